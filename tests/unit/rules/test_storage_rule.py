"""Inflow, refilling, reserve, budgets and the order of stores, on systems that can be solved by hand."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import (
    Area,
    Contract,
    HydroPlant,
    PlannedOutage,
    Settings,
    Store,
    Study,
    Tie,
    Unit,
    load_study,
    maintenance_schedule,
    replay,
    save_study,
)
from gpu_narp.analyses.replaying.year import Year
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.study.storage_order import stores_in_order
from tests.by_hand import EMPTY, dam, flex, store, system, with_neighbour
from tests.checks import agrees, edit, on_every_engine, refused, run
from tests.mixed import mixed_study
from tests.systems import CASES

TIES = pytest.mark.parametrize("admittance", [None, 1], ids=["transport", "dc"])


def simulated(study):
    return on_every_engine(study, 1, ["cpu"])


def shed(study):
    return pytest.approx(simulated(study).pool.eue.mean, abs=1e-5)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (store("River", 0, 0, inflow_mw=[4, 4, 0]), 10 - 8),
        (store("River", 0, 0, inflow_mw=[4, 4, 0], grid_injection_mw=3), 10 - 6),
        # The lake would last longer, so the battery has the first claim on its inflow.
        (store("Lake", 1, 20, initial_level=0.5, inflow_mw=[4, 4, 0]), 10 - 8 - 1),
    ],
)
def test_spare_inflow_charges_any_store(other, expected):
    assert shed(system([0, 0, 10], EMPTY, other)) == expected


def test_inflow_with_no_room_is_used_before_inflow_that_can_be_kept():
    full = store("Full", 0, 0, inflow_mw=[10, 0])
    assert shed(system([10, 10], full, store("Pond", 10, 20, initial_level=0, inflow_mw=[10, 0], charge_mw=0))) == 0


@pytest.mark.parametrize(
    ("from_store", "margin", "expected"),
    [
        (store("Cavern", 10, 270), 24, 0),
        (store("Cavern", 10, 260), 24, 10),  # 26 hours are not more than 2 + 24
        (store("Cavern", 10, 260), 23, 0),
        (store("Cavern", 10, 9000), np.inf, 10),
        (store("Cavern", 10, 520, minimum_level=0.5), 24, 10),
        (dam(10, 20, budget_period="day"), 24, 0),  # it has water for both hours that are left
        (dam(10, 19, budget_period="day"), 24, 10),
        (dam(10, 9000), np.inf, 10),
    ],
)
def test_a_long_store_refills_a_short_one_beyond_the_margin(from_store, margin, expected):
    assert shed(system([0, 20], EMPTY, from_store, refill_margin_hours=margin)) == expected


@TIES
def test_refilling_goes_as_far_as_the_network_allows(cuda, admittance):
    study = with_neighbour(system([0, 0, 20], EMPTY), 3, admittance).replace(hydro_plants=[dam(50, 9000, "B")])
    results = on_every_engine(study, 1, audit=3)
    assert (results.pool.eue.mean, results.hydro_plants["Dam"].energy.mean) == pytest.approx((20 - 3 - 6, 9))


def test_debt_is_refilled_first_and_the_longest_gives_first():
    from_stores = store("Long", 4, 800), store("Longer", 4, 4000)
    study = system([18, 2], EMPTY, flex(payback_hours=1), *from_stores)
    results = simulated(study)
    assert (results.pool.unrepaid.mean, results.stores["Longer"].energy.mean) == pytest.approx((10 - 6, 8))
    results = simulated(system([0], store("Battery", 5, 10, initial_level=0), *from_stores))
    assert [results.stores[name].energy.mean for name in ("Longer", "Long")] == pytest.approx([4, 1])


def test_no_store_gives_and_takes_in_one_step():
    """The cavern fills the battery's power and tops up the lake, so the lake cannot pass anything on."""
    lake, batteries = store("Lake", 10, 900, initial_level=0.9), [EMPTY.replace(name=at) for at in range(2)]
    results = simulated(system([0], store("Cavern", 25, 25_000), lake, *batteries))
    assert [results.stores[name].energy.mean for name in ("Cavern", "Lake")] == pytest.approx([25, 0])


def test_priority_goes_before_duration():
    long, short = store("Long", 10, 30), store("Short", 10, 10)
    assert (shed(system([10, 20], long, short)), shed(system([10, 20], long.replace(priority=1), short))) == (0, 10)


@pytest.mark.parametrize(("of_store", "of_demand", "first"), [(0, 0, "S"), (0, 1, "S"), (1, 1, "Flex"), (2, 1, "Flex")])
def test_demand_response_of_priority_zero_still_follows_the_stores(of_store, of_demand, first):
    results = simulated(system([5], store("S", 10, 10, priority=of_store), flex(priority=of_demand)))
    assert (results.stores | results.demand_response)[first].energy.mean == pytest.approx(5)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_of_equal_durations_the_larger_power_goes_first(names):
    results = simulated(system([5], store(names[0], 10, 20), store(names[1], 30, 60)))
    assert results.stores[names[1]].energy.mean == pytest.approx(5)


def test_a_store_is_not_drained_to_save_a_trickle(cuda):
    """A MW from the battery lets 0.01 MW more reach Far, where the direct tie is full."""
    ties = {
        "Direct": ("Plant", "Far", 1, 50.25),
        "Round": ("Near", "Far", 1, None),
        "Short": ("Plant", "Near", 0.01, None),
    }
    study = Study(
        areas=[Area(name="Plant"), Area(name="Near", load_mw=[0, 100]), Area(name="Far", load_mw=[101, 0])],
        units=[Unit(name="Gas", area="Plant", capacity_mw=[900, 0])],
        ties=[
            Tie(name=name, from_area=a, to_area=b, reactance=x, forward_mw=mw) for name, (a, b, x, mw) in ties.items()
        ],
        stores=[store("Cell", 100, 100, "Near")],
    )
    assert on_every_engine(study, 1, audit=2).pool.eue.mean == pytest.approx(101 - 50.25 * 2.01 / 1.01, abs=1e-4)


@TIES
@pytest.mark.parametrize(("power_mw", "cause"), [(30, "transmission"), (29, "generation")])
def test_the_cause_counts_what_stores_could_give(admittance, power_mw, cause):
    study = with_neighbour(system([30]), 10, admittance).replace(stores=[store("S", power_mw, 99, "B")])
    assert simulated(study).pool.by_cause[cause].eue.mean == pytest.approx(20)


def test_the_cause_of_a_debt_is_judged_without_demand_response():
    study = with_neighbour(system([10, 0], flex(payback_hours=1)), 0)
    for stores, cause in (([], "generation"), ([store("S", 10, 99, "B")], "transmission")):
        assert simulated(study.replace(stores=stores)).pool.by_cause[cause].unrepaid.mean == pytest.approx(10)


@TIES
def test_an_area_drops_and_sheds_at_most_its_load(admittance):
    mill = [flex(at, 3, "B") for at in range(3)]
    study = with_neighbour(system([1000], loss_sharing=True), None, admittance, load_mw=10).replace(
        demand_response=mill
    )
    assert [area.eue.mean for area in simulated(study).areas.values()] == pytest.approx([1000, 1])
    assert shed(study.replace(demand_response=[each.replace(power_mw=10) for each in mill])) == 1000


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([dam(120, 9000)], 100 - 90),
        ([dam(20, 9000)], 100),
        ([dam(120, 50)], 100 - 20),  # it holds 30 MW of the 50 that its water allows
        ([store("River", 0, 0, inflow_mw=70)], 100 - 40),
        ([dam(120, 9000), EMPTY], 10),
    ],
)
def test_stores_hold_the_reserve_that_units_cannot(cuda, parts, expected):
    assert on_every_engine(system([0], *parts, reserve_mw=130), 1, audit=1).pool.eue.mean == pytest.approx(expected)


def test_the_store_that_is_called_last_holds_the_reserve():
    results = simulated(system([-80], store("Long", 20, 80), store("Short", 20, 20), reserve_mw=125))
    assert [results.stores[name].energy.mean for name in ("Long", "Short")] == pytest.approx([15, 0])


@TIES
def test_a_dam_backs_its_areas_contract(admittance):
    study = with_neighbour(system([60]), 99, admittance, gives_help=False).replace(
        hydro_plants=[dam(100, 9000, "B")], contracts=[Contract(from_area="B", to_area="A", power_mw=50)]
    )
    assert (shed(study), shed(study.replace(hydro_plants=[dam(100, 30, "B")]))) == (10, 30)
    assert replay(study, 1, backend="cpu").areas["A"].imports_mw == [50]


@pytest.mark.parametrize(
    ("period", "start", "days", "periods"),
    [
        ("day", "2030-03-05T07:00", 3, 3),
        ("week", "2030-03-05", 3, 1),
        ("week", "2030-03-05", 10, 10 / 7),
        ("month", "2030-01-30", 3, 2 / 31 + 1 / 28),
        ("year", "2030-03-05", 60, 1),
        ("year", "2030-12-31", 2, 2 / 365),
    ],
)
def test_a_budget_is_for_its_period(period, start, days, periods):
    study = system(np.full(24 * days, 1000), dam(1000, 500, budget_period=period), start=start)
    assert run(study, 1).hydro_plants["Dam"].energy.mean == pytest.approx(500 * periods)


def test_a_budget_that_changes_inside_its_period_gets_a_warning(caplog):
    plant = dam(30, np.repeat([240, 300], 24))
    assert run(
        system(np.full(48, 20), plant.replace(budget_period="day")), 1
    ).pool.eue.mean == 420 and not caplog.text.count("inside")
    assert run(system(np.full(48, 20), plant), 1).pool.eue.mean == 720 and "changes inside a budget" in caplog.text


def test_a_minimum_flow_beyond_a_part_of_a_month_is_not_refused(caplog):
    study = system(np.full(72, 5), dam(9, 126, minimum_mw=2), start="2030-01-30")
    assert shed(study) == 72 * 3 and "only its minimum flow" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("minimum_mw", [0, 3])
def test_a_hydro_plant_follows_daily_draws(cuda, minimum_mw):
    plant = dam(20, 14_000, minimum_mw=minimum_mw, forced_outage_rate=0.1)
    pool = on_every_engine(system(np.full(72, 10), plant, daily_draws=True), 64).pool
    agrees(pool.loss_days, 0.3)
    assert (pool.hlole.mean, pool.xlol_hourly.mean) == pytest.approx((24 * pool.loss_days.mean, 10))


def test_storage_beside_outages_with_no_duration_gets_a_warning(caplog):
    shaky = Unit(name="Shaky", area="A", capacity_mw=5, forced_outage_rate=0.1)
    for units, stores in (([shaky], []), ([shaky.replace(mttr_hours=9)], [EMPTY]), ([shaky], [EMPTY])):
        assert "flatter" not in caplog.text
        load_study(system([0]).replace(units=units, stores=stores))
    assert "'Shaky' has no repair time" in caplog.text


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"minimum_level": 0.25}, 15),
        ({"minimum_level": [0.75, 0.75, 0]}, 15),
        ({"minimum_level": 0.5, "initial_level": 0.2}, 30),
    ],
)
def test_a_store_does_not_discharge_below_its_floor(fields, expected):
    assert shed(system([10, 10, 10], store("Lake", 10, 20, **fields))) == expected


@pytest.mark.parametrize(
    ("deficits", "energy_mwh", "expected"),
    [
        ([10, -50, 0], 20, 0),
        ([10, -50, 4], 20, 4),  # it ends at 16, 12, 8 and then always 6 MWh
        ([10, -9.5], 1e6, 0.5),  # it is empty after two million years
    ],
)
def test_a_cyclic_store_starts_where_its_year_leaves_it(deficits, energy_mwh, expected):
    study = system(deficits, store("Lake", 10, energy_mwh, initial_level="cyclic"))
    assert simulated(study).pool.eue.mean == pytest.approx(expected, abs=1e-3)


def test_the_cycle_has_each_weather_year_with_expected_capacity():
    study = Study(
        areas=[Area(name="A", load_mw=[[100, 84], [100, 0]])],
        units=[Unit(name="U", area="A", capacity_mw=100, forced_outage_rate=0.1)],
        stores=[store("Lake", 10, 40, initial_level="cyclic")],
    )
    assert plan_run(study, 1).model.stores.initial_level.ravel() == pytest.approx([6 / 40, 1])


@pytest.mark.parametrize(
    ("minutes", "limits", "hours"),
    [
        (60, {"hours_per_call": 2}, 7),
        (15, {"hours_per_call": 2}, 7),
        (60, {"hours_per_call": 2, "rest_hours": 2.5}, 4),
        (60, {"hours_per_call": 2, "rest_hours": 0, "calls_per_year": 3}, 6),
        (30, {"hours_per_year": 6.7}, 6.5),
    ],
)
def test_rests_and_hours_of_calls(cuda, minutes, limits, hours):
    study = system(np.full(600 // minutes, 10), flex(**limits), step_minutes=minutes)
    assert on_every_engine(study, 1).demand_response["Flex"].hours.mean == hours


@pytest.mark.parametrize("source", ["wind", "dam", "river"])
@pytest.mark.parametrize("coordination", [None, {}])
def test_maintenance_avoids_the_calm_and_the_dry_weeks(source, coordination):
    """Load is lowest in the first week, when the wind or the water is too."""
    load, output_mw = np.repeat([90.0, 100, 100], 7), np.repeat([0.0, 50, 60], 7)
    big = Unit(name="Big", area="A", capacity_mw=50, forced_outage_rate=0.01, maintenance=[PlannedOutage(weeks=1)])
    parts = {
        "wind": {"units": [big, Unit(name="Wind", area="A", capacity_mw=output_mw)]},
        "dam": {"hydro_plants": [dam(60, 168 * output_mw, budget_period="week")]},
        "river": {"stores": [store("River", 0, 0, inflow_mw=output_mw)]},
    }
    own = Settings(step_minutes=1440, coordination=coordination)
    study = Study(areas=[Area(name="A", load_mw=load)], settings=own, **{"units": [big]} | parts[source])
    study = study.replace(units=[*study.units, Unit(name="Base", area="A", capacity_mw=45)])
    answer = maintenance_schedule(study)
    assert answer.study.maintenance[0].first_week == 3
    assert answer.to_frame("weekly_net_load").net_peak_mw.tolist()[:3] == [90, 50, 40]


@pytest.mark.parametrize("name", ["study", "study.xlsx"])
def test_the_new_fields_are_saved_and_read_back(tmp_path, name, cli):
    lake = store("Lake", 10, 20, initial_level="cyclic", minimum_level=[0.1, 0.2], priority=2)
    parts = lake, dam(5, 9, budget_period="week", priority=1), flex(rest_hours=3, hours_per_year=40)
    save_study(study := system([1, 2], *parts, refill_margin_hours=np.inf), tmp_path / name)
    assert load_study(tmp_path / name) == study
    assert json.loads(cli("check", name, "--json").out)["settings"]["refill_margin_hours"] == "inf"


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("stores.csv", "cyclic", "cyclical", ["row 2, initial_level", '"cyclic"']),
        ("stores.csv", "cyclic", "1.2", ["row 2, initial_level", "above 1"]),
        ("hydro_plants.csv", "week", "fortnight", ["row 2, budget_period", "day, week, month or year"]),
        ("study.toml", "= 24.0", "= -1", ["refill_margin_hours", "inf"]),
        ("study.toml", "= 24.0", "= nan", ["refill_margin_hours", "inf"]),
    ],
)
def test_wrong_values_of_the_new_fields_are_refused(tmp_path, file, old, new, words):
    save_study(system([1, 2], store("Lake", 10, 20, initial_level="Cyclic"), dam(5, 9, budget_period="Week")), tmp_path)
    edit(tmp_path / file, old, new)
    refused(tmp_path, file, *words)


def test_a_pras_study_does_not_refill():
    assert load_study(CASES / "pras" / "storage.pras").settings.refill_margin_hours == np.inf


@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_energy_balances_in_every_store(seed):
    """Each step's energy follows from the one before, the ratings and the output. Only inflow may be spilt."""
    study = mixed_study(seed, days=2)
    year, (_, steps), hours = (
        Year(study, plan_run(study, 1), "compiled", 0),
        study.shape,
        study.settings.step_minutes / 60,
    )
    if not study.energy_limited:
        return
    trace, position = year.recorded.trace, np.arange(steps)
    for number, part in enumerate(stores_in_order(study)):
        before, after = (trace.storage_state(position, is_after)[number] * hours for is_after in (False, True))
        given_mwh = trace.outputs(position)[number] * hours
        if isinstance(part, HydroPlant):
            water = part.water(study.settings, study.shape)
            used_mwh = np.add.reduceat(given_mwh * (given_mwh > 0.01 * hours), water.periods.first_step)
            assert (given_mwh >= 0).all() and (used_mwh <= water.spare_mwh[0] + 1e-6).all()
        elif isinstance(part, Store):

            def first_year(series):
                return np.broadcast_to(series, study.shape)[0]

            def change_mwh(net_mwh, part=part):
                return np.where(net_mwh > 0, net_mwh * part.charge_efficiency, net_mwh / part.discharge_efficiency)

            change, top_up = after - before * part.carryover, part.energy_mwh * (1 - part.carryover) * (after == before)
            assert (change <= change_mwh(first_year(part.inflow_mw) * hours - given_mwh) + top_up + 1e-5).all()
            assert (change >= change_mwh(-given_mwh) - 1e-5).all() and (after <= part.energy_mwh + 1e-9).all()
            assert (after >= first_year(part.minimum_level) * part.energy_mwh - 1e-5)[change < -1e-5].all()


@pytest.mark.long
@given(st.integers(0, 10**6), st.randoms())
@settings(max_examples=20)
def test_names_and_order_of_stores_decide_nothing(seed, random):
    study = mixed_study(seed, certain=True, everything=True, days=2)
    study = study.replace(
        stores=[*study.stores, *(each.replace(name=f"Twin of {each.name}", area="A0") for each in study.stores)]
    )
    renamed = {}
    for table in ("stores", "hydro_plants", "demand_response"):
        parts = random.sample(getattr(study, table), len(getattr(study, table)))
        renamed[table] = [part.replace(name=f"{table} {number}") for number, part in enumerate(parts)]
    assert run(study.replace(**renamed), 2).pool.eue.mean == pytest.approx(run(study, 2).pool.eue.mean, abs=1e-6)


@pytest.mark.long_except("0")
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 40))])
def test_engines_agree_on_studies_that_mix_every_feature(cuda, seed):
    study = mixed_study(seed, days=2)
    by_numpy, by_kernels = on_every_engine(study, 2, audit=4), run(study, 2)
    for table in ("stores", "hydro_plants", "demand_response"):
        for name, use in getattr(by_numpy, table).items():
            assert getattr(by_kernels, table)[name].energy.mean == pytest.approx(use.energy.mean, abs=1e-4)
