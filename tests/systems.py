"""Studies that several tests and the benchmark share."""

from pathlib import Path

import numpy as np

from gpu_narp import (
    Area,
    Contract,
    DemandResponse,
    ForecastLevel,
    Interface,
    PlannedOutage,
    Settings,
    Store,
    Study,
    Tie,
    TieDerating,
    TieState,
    Unit,
    load_study,
)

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


def every_feature(steps=120):
    """Small, short of power, and with a little of everything that the model has."""
    random = np.random.default_rng(5)

    def series(low, high, *shape):
        return random.uniform(low, high, (*shape, steps)).round(2)

    halved = [
        TieState(probability=p, admittance=y, forward_mw=mw)
        for p, y, mw in ((0.8, 20, 40), (0.15, 10, 20), (0.05, 0, 0))
    ]
    return Study(
        title='Every feature: "quoted", é\nand a second line',
        areas=[
            Area(name="Nörd", load_mw=series(60, 160, 2), forecast_uncertainty_pct=4, forbidden_weeks=(20, 22)),
            Area(name="NA", load_mw=series(50, 130), load_variation_pct=10, net_flow_limit_mw=55),
            Area(name="001", load_mw=series(10, 60, 2), maintenance_window=(1, 40), gives_help=False),
            Area(name="=hub"),
        ],
        units=[
            Unit(
                name="derated", area="Nörd", capacity_mw=90, forced_outage_rate=0.1, derated_rate=0.2, derating_pct=33
            ),
            Unit(name="shared", area="Nörd", capacity_mw=60, forced_outage_rate=0.2, owners_pct={"Nörd": 40, "NA": 60}),
            Unit(name="aging", area="Nörd", capacity_mw=40.001, mttf_hours=30, mttr_hours=6, weibull_shape=2.5),
            Unit(name="cold", area="NA", capacity_mw=70, failure_probability=series(0, 0.1, 2), repair_probability=0.3),
            Unit(
                name="wind",
                area="NA",
                capacity_mw=series(0, 50, 2),
                mttf_hours=20,
                mttr_hours=4,
                derated_rate=0.1,
                derating_pct=50,
            ),
            Unit(name="sun", area="001", capacity_mw=series(0, 30), forced_outage_rate=series(0, 0.3)),
            Unit(name="seasonal", area="001", seasonal_capacity_mw=(30, 20, 10, 5), forced_outage_rate=0.1),
            Unit(name="serviced", area="001", capacity_mw=9, plant="P", maintenance=[PlannedOutage(weeks=1)]),
        ],
        ties=[
            Tie(name="a", from_area="Nörd", to_area="NA", states=halved, mttr_hours=5),
            Tie(name="b", from_area="NA", to_area="=hub", admittance=5, forward_mw=series(10, 40), reverse_mw=25),
            Tie(name="c", from_area="=hub", to_area="Nörd", admittance=8, forced_outage_rate=series(0, 0.2)),
            Tie(name="d", from_area="001", to_area="=hub", forward_mw=30, mttf_hours=40, mttr_hours=4),
        ],
        contracts=[Contract(from_area="Nörd", to_area="001", power_mw=10, first_day=2, last_day=4)],
        deratings=[TieDerating(tie="a", units=["cold", "derated"], forward_factor=0.5, reverse_factor=0)],
        interfaces=[Interface(name="out", ties=["a", "c"], forward_mw=series(20, 50), reverse_mw=45)],
        stores=[
            Store(
                name="battery",
                area="NA",
                discharge_mw=20,
                energy_mwh=40,
                charge_efficiency=0.9,
                carryover=0.99,
                forced_outage_rate=0.1,
            ),
            Store(
                name="dam",
                area="Nörd",
                discharge_mw=15,
                charge_mw=0,
                energy_mwh=90,
                inflow_mw=series(0, 5),
                initial_level=0.3,
                mttf_hours=50,
                mttr_hours=5,
            ),
        ],
        demand_response=[DemandResponse(name="shift", area="NA", power_mw=8, energy_mwh=16, payback_hours=4)],
        settings=Settings(
            weather_weights=(0.25, 0.75), forecast_levels=[ForecastLevel(z=z, weight=0.5) for z in (-1, 1)]
        ),
    )
