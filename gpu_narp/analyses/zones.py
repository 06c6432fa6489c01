"""How much each area depends on each other one."""

from typing import Unpack

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, estimates, indices_of
from gpu_narp.analyses.common.variants import keeping_its_maintenance, without_ties
from gpu_narp.formats import StudyLike
from gpu_narp.results.estimate import Estimate

ByArea = dict[str, dict[str, Estimate]]


class ZoneToZone(Simulated):
    """What `zone_to_zone` returns."""

    command, title = "zone_to_zone", "Who relies on whom"
    coverage = AS_A_RUN

    connected: ByArea
    """The indices of each area in the study as it is."""
    isolated: ByArea
    """The same with no ties."""
    rise: dict[str, ByArea]
    """By area, then by the area that gives no help, and then by index."""

    def tables(self) -> dict[str, Table]:
        """The rises, and the areas in isolation."""
        names = list(next(iter(self.connected.values())))
        pairs = [
            (area, helper, *own.values()) for area, by_helper in self.rise.items() for helper, own in by_helper.items()
        ]
        alone = [(area, *own.values(), *self.isolated[area].values()) for area, own in self.connected.items()]
        return {
            "zone_to_zone": [("area", "without_help_from", *(f"{name}_rise" for name in names)), *pairs],
            "isolation": [("area", *names, *(f"isolated_{name}" for name in names)), *alone],
        }


@simulates
def zone_to_zone(study: StudyLike, **options: Unpack[RunOptions]) -> ZoneToZone:
    """The rise in each area's indices when another gives no help, and its indices with no ties at all.

    An area that gives no help still passes power through, takes help, and honours its contracts.

    Args:
        study: a `Study`, or what `load_study` takes.

    Returns:
        The indices as they are, in isolation, and the rise for each pair of areas.

    Raises:
        InputError: for a bad study or option.
    """
    base = keeping_its_maintenance(study_asked_for(study, options))
    runs, names = PairedRuns(base, 2 + len(base.areas), **options), indices_of(base)
    isolated = runs.run(without_ties(base))
    rise: dict[str, ByArea] = {area.name: {} for area in base.areas}
    for helper in base.areas if len(base.areas) > 1 else ():
        areas = [area.replace(gives_help=False) if area is helper else area for area in base.areas]
        unhelped = runs.run(base.replace(areas=areas))
        for at, area in enumerate(base.areas):
            if area is not helper:
                rises = {name: unhelped.sample(name, at) - runs.base.sample(name, at) for name in names}
                rise[area.name][helper.name] = {name: rises[name].estimate(runs.period.unit(name)) for name in names}
    return ZoneToZone(
        **runs.header,
        connected={area.name: estimates(runs.base, at, names) for at, area in enumerate(base.areas)},
        isolated={area.name: estimates(isolated, at, names) for at, area in enumerate(base.areas)},
        rise=rise,
    )
