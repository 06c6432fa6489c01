"""Studies that several tests and the benchmark share."""

from pathlib import Path

import numpy as np

from gpu_narp.formats import load_study
from gpu_narp.study import Area, Contract, PlannedOutage, Settings, Store, Study, Tie, Unit

CASES = Path(__file__).parent / "cases"
EXACT = sorted(path.name for path in (CASES / "exact").iterdir())
RTS_MAINTENANCE_WEEKS = {12: 2, 20: 2, 50: 2, 76: 3, 100: 3, 155: 4, 197: 4, 350: 5, 400: 6}


def one_hour(case):
    """A study of one hour with no chance in it, from a line of single-hours.jsonl."""
    names = [f"a{number}" for number in range(len(case["load"]))]
    exports = zip(names[1:], case["scheduled_export"][1:], strict=True)
    return Study(
        areas=[
            Area(name=name, load_mw=[load], net_flow_limit_mw=limit)
            for name, load, limit in zip(names, case["load"], case["net_flow_limit"], strict=True)
        ],
        units=[Unit(name=name, area=name, capacity_mw=mw) for name, mw in zip(names, case["capacity"], strict=True)],
        ties=[
            Tie(name=at, from_area=names[a], to_area=names[b], admittance=y, forward_mw=forward, reverse_mw=reverse)
            for at, (a, b, y, forward, reverse) in enumerate(case["lines"])
        ],
        contracts=[
            Contract(from_area=name if mw > 0 else "a0", to_area="a0" if mw > 0 else name, power_mw=abs(mw))
            for name, mw in exports
            if mw
        ],
        settings=Settings(loss_sharing=case["loss_sharing"]),
    )


def five_areas_with_maintenance():
    study = load_study("five-area")
    return study.replace(
        areas=[area.replace(forbidden_weeks=(31, 32)) for area in study.areas],
        units=[
            unit.replace(maintenance=[PlannedOutage(weeks=RTS_MAINTENANCE_WEEKS[unit.installed_mw])])
            for unit in study.units
        ],
    )


def five_areas_with_durations_and_battery():
    study = load_study("five-area")
    repair = {unit.installed_mw: unit.mttr_hours for unit in load_study("rts79").units}
    return study.replace(
        units=[unit.replace(mttr_hours=repair[unit.installed_mw]) for unit in study.units],
        stores=[Store(name="Battery", area="A1", discharge_mw=200, energy_mwh=800, charge_efficiency=0.85)],
    )


def mesh(count):
    """Areas and ties of the fifty-area kind: a ring, with a chord from every other area."""
    fifty = load_study("fifty-area")
    names = [f"A{number + 1}" for number in range(count)]
    ends = [(at, (at + 1) % count) for at in range(count)] + [(at, (at + 7) % count) for at in range(0, count, 2)]
    return Study(
        areas=[fifty.areas[at * 50 // count].replace(name=name) for at, name in enumerate(names)],
        units=[unit.replace(name=f"{name}/{unit.name}", area=name) for name in names for unit in fifty.units[:32]],
        ties=[fifty.ties[0].replace(name=at, from_area=names[a], to_area=names[b]) for at, (a, b) in enumerate(ends)],
    )


def importers(count=10):
    """Every other area has no unit, so it imports in every hour."""
    study = mesh(count)
    bare = {area.name for area in study.areas[1::2]}
    return study.replace(
        areas=[area.replace(load_mw=area.load_mw * (0.1 if area.name in bare else 0.85)) for area in study.areas],
        units=[unit for unit in study.units if unit.area not in bare],
    )


def two_areas(limit_mw=30.0, steps=100):
    """West always has 100 MW to spare. East lacks 50 MW whenever its unit is out, a fifth of the time."""
    return Study(
        areas=[Area(name="West", load_mw=np.full(steps, 100.0)), Area(name="East", load_mw=np.full(steps, 50.0))],
        units=[
            Unit(name="Firm", area="West", capacity_mw=200),
            Unit(name="Shaky", area="East", capacity_mw=60, forced_outage_rate=0.2),
        ],
        ties=[Tie(name="Link", from_area="West", to_area="East", admittance=10, forward_mw=limit_mw, reverse_mw=80)],
    )
