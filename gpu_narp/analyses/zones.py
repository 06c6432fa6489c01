"""How much each area depends on each other one."""

from typing import Unpack

from gpu_narp.analyses.common import PairedRuns, RunOptions, Simulated, Table, estimates, indices_of
from gpu_narp.formats import StudyLike, as_study
from gpu_narp.results.estimate import Estimate

ByArea = dict[str, dict[str, Estimate]]


class ZoneToZone(Simulated):
    connected: ByArea
    isolated: ByArea
    rise: dict[str, ByArea]  # by area, then by the area that gives no help

    def tables(self) -> dict[str, Table]:
        names = list(next(iter(self.connected.values())))
        pairs = [
            (area, helper, *own.values()) for area, by_helper in self.rise.items() for helper, own in by_helper.items()
        ]
        alone = [(area, *own.values(), *self.isolated[area].values()) for area, own in self.connected.items()]
        return {
            "zone_to_zone": [("area", "without_help_from", *(f"{name}_rise" for name in names)), *pairs],
            "isolation": [("area", *names, *(f"isolated_{name}" for name in names)), *alone],
        }


def zone_to_zone(study: StudyLike, **options: Unpack[RunOptions]) -> ZoneToZone:
    """The rise in each area's indices when another gives no help, and its indices with no ties at all.

    An area that gives no help still passes power through, takes help, and honours its contracts.
    """
    base = as_study(study)
    runs, names = PairedRuns(base, **options), indices_of(base)
    connected, isolated = runs.base.annual, runs.run(base.replace(ties=(), interfaces=(), deratings=())).annual
    rise: dict[str, ByArea] = {area.name: {} for area in base.areas}
    for helper in base.areas if len(base.areas) > 1 else ():
        areas = [area.replace(gives_help=False) if area is helper else area for area in base.areas]
        difference = runs.run(base.replace(areas=areas)).annual - connected
        for at, area in enumerate(base.areas):
            if area is not helper:
                rise[area.name][helper.name] = estimates(difference[:, at], names)
    return ZoneToZone(
        **runs.header,
        connected={area.name: estimates(connected[:, at], names) for at, area in enumerate(base.areas)},
        isolated={area.name: estimates(isolated[:, at], names) for at, area in enumerate(base.areas)},
        rise=rise,
    )
