"""Studies that several tests and the benchmark share."""

from pathlib import Path

import numpy as np

from gpu_narp import (
    Area,
    CommonCause,
    Contract,
    CurvePoint,
    DemandResponse,
    ForecastLevel,
    HydroPlant,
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

ROOT = Path(__file__).parents[1]
CASES, STORED = ROOT / "tests" / "cases", ROOT / "tests" / "stored"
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


def first_weeks(name, load_scale=1.0, steps=336):
    """The start of an example's year."""
    study = load_study(name).with_load(load_scale)

    def cut(part):
        return part.replace(**{field: value[..., :steps] for field, value in part if isinstance(value, np.ndarray)})

    return study.replace(**{table: [cut(part) for part in getattr(study, table)] for table in ("areas", "units")})


def random_study(seed, has_chance=True, steps=70):
    """Small, often short, and with a random choice of the model's features, on either kind of tie or on both."""
    random = np.random.default_rng(seed)
    names = [f"a{at}" for at in range(random.integers(1, 8))]
    transport_share, has_durations = random.choice([0, 1, 1, 0.4]), random.random() < 0.6
    weather_years = random.choice([1, 1, 2]) if has_chance else 1

    def maybe(chance, value, otherwise=None):
        return value if random.random() < chance else otherwise

    def amount(low, high):
        return round(random.uniform(low, high), 2)

    def varying(low, high, chance=0.2):
        return maybe(chance, random.uniform(low, high, (weather_years, steps)).round(2), amount(low, high))

    def failing(rate):
        repair = maybe(0.8 * has_durations, 4.0)
        return maybe(0.8 * has_chance, {"forced_outage_rate": rate, "mttr_hours": repair}, {})

    def place():
        return str(random.choice(names))

    def pair():
        return dict(zip(("from_area", "to_area"), map(str, random.choice(names, 2, replace=False)), strict=True))

    def tie(name, ends):
        admittance = maybe(1 - transport_share, amount(1, 60))
        limits = {"forward_mw": varying(0, 70, 0.05), "reverse_mw": amount(0, 70)}
        return Tie(name=name, admittance=admittance, **ends, **limits, **failing(0.05))

    def store(name):
        return Store(
            name=name,
            area=place(),
            discharge_mw=varying(5, 30),
            charge_mw=maybe(0.5, amount(0, 30)),
            energy_mwh=varying(10, 90, 0.1),
            charge_efficiency=amount(0.6, 1),
            discharge_efficiency=maybe(0.5, amount(0.6, 1), 1),
            carryover=maybe(0.3, 0.99, 1),
            initial_level=maybe(0.5, amount(0, 1), 1),
            inflow_mw=maybe(0.25, varying(0, 9, 0.5), 0),
            grid_injection_mw=maybe(0.2, amount(5, 25)),
            intake_mw=maybe(0.2, amount(0, 20)),
            **failing(0.1),
        )

    def response(name):
        sizes = {"power_mw": amount(3, 15), "energy_mwh": amount(10, 60), "borrow_efficiency": amount(0.7, 1)}
        return DemandResponse(
            name=name, area=place(), payback_hours=maybe(0.7, 4), interest=maybe(0.3, 0.02, 0), **sizes
        )

    has_pairs, has_schedule, reserve = len(names) > 1, random.random() < 0.35, random.choice([0.8, 1.1, 1.5])
    ties = [tie(f"t{at}", pair()) for at in range(random.integers(1, 2 * len(names)) * has_pairs)]
    ties += [tie("beside", {"from_area": ties[0].to_area, "to_area": ties[0].from_area})] if ties else []
    units = [
        Unit(
            name=f"{name}/{at}",
            area=name,
            capacity_mw=varying(15 * reserve, 45 * reserve, 0.1),
            owners_pct=maybe(0.15 * has_schedule * has_pairs, dict.fromkeys(names[:2], 50)),
            **failing(0.1),
        )
        for name in names
        for at in range(maybe(0.85, 3, 0))
    ]
    grouped = maybe(0.6, ["t0", "beside"], [each.name for each in ties[:2]])
    return Study(
        areas=[
            Area(
                name=name,
                load_mw=varying(20, 100, 1),
                forecast_uncertainty_pct=maybe(0.03, 4, 0),
                load_variation_pct=maybe(0.05 * has_chance, 10, 0),
                net_flow_limit_mw=maybe(0.15, amount(10, 60)),
                gives_help=maybe(0.9, True, False),
            )
            for name in names
        ],
        units=units,
        ties=ties,
        interfaces=maybe(0.3, [Interface(name="i", ties=grouped, forward_mw=varying(5, 50))], []) if ties else [],
        contracts=[Contract(power_mw=amount(5, 30), **pair()) for _ in range(2 * has_schedule * has_pairs)],
        deratings=[
            TieDerating(tie="t0", units=[unit.name], forward_factor=0.5, reverse_factor=0)
            for unit in units[: maybe(0.15 * has_pairs, 1, 0)]
        ],
        stores=[store(f"s{at}") for at in range(maybe(0.75, random.integers(1, 6), 0))],
        demand_response=[response(f"d{at}") for at in range(maybe(0.4, 2, 0))],
        settings=Settings(loss_sharing=maybe(0.4, True, False), daily_draws=maybe(0.1, True, False)),
    )


def with_winter_features(study, seed):
    """A random study with temperatures, common causes, reserves, call limits, hydro and a store on maintenance."""
    random, shape = np.random.default_rng([seed, 1]), study.shape

    def maybe(value, otherwise=None, chance=0.5):
        return value if random.random() < chance else otherwise

    def some(parts):
        return [part.name for part in parts if random.random() < 0.4]

    def area(part):
        reserves = {"operating_reserve_mw": maybe(12, 0, 0.2), "operating_reserve_pct": maybe(5, 0, 0.2)}
        return part.replace(temperature_c=random.uniform(-15, 30, shape).round(), **reserves)

    def unit(part):
        return maybe(part.replace(forced_outage_rate=None, outage_curve=maybe("diesel", "own")), part, 0.2)

    def response(part):
        limits = {"daily_energy_mwh": maybe(25), "calls_per_year": maybe(4), "hours_per_call": maybe(2)}
        return part.replace(priority=int(random.integers(3)), energy_mwh=maybe(part.energy_mwh), **limits)

    exposed = [(some(study.units), some(study.ties)) for _ in range(random.integers(3))]
    plant = HydroPlant(
        name="dam",
        area=study.areas[0].name,
        turbine_mw=21.3,
        minimum_mw=maybe(3, 0),
        energy_mwh=3 * shape[1] + 70,
        forced_outage_rate=maybe(0.1),
    )
    return study.replace(
        areas=list(map(area, study.areas)),
        units=list(map(unit, study.units)),
        stores=[maybe(part.replace(maintenance=[PlannedOutage(weeks=1)]), part, 0.1) for part in study.stores],
        demand_response=list(map(response, study.demand_response)),
        hydro_plants=maybe([plant], []),
        common_causes=[
            CommonCause(name=at, units=units, ties=ties, derating_pct=maybe(100, 37), mttf_hours=15, mttr_hours=4)
            for at, (units, ties) in enumerate(exposed)
            if units or ties
        ],
        outage_curves=[
            CurvePoint(curve="own", temperature_c=at, outage_rate=rate) for at, rate in ((-20, 0.15), (40, 0))
        ],
        settings=study.settings.replace(start="2001-01-31T08:00"),
    )
