"""Random numbers, capacity tables and outage durations."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import Area, PlannedOutage, Settings, Study, Tie, TieDerating, TieState, Unit, exact, load_study
from gpu_narp.engines import numpy_batch
from gpu_narp.engines.devices import compiled
from gpu_narp.model import States
from gpu_narp.prepare import prepare
from gpu_narp.prepare.capacity_tables import Block, convolve
from gpu_narp.sampling.philox import philox2x32
from gpu_narp.sampling.sequential_outages import exponential
from tests.checks import agrees, run, same_indices
from tests.systems import CASES, every_feature, two_areas


def sampled(study, years=1):
    """States with the shape [row, year, step], in MW."""
    plan = prepare(study, 1)
    batch = numpy_batch.NumpyBatch(plan.model, 0, plan.time_offsets(0, years))
    matrix = batch.states(np.arange(years * plan.model.step_count))
    return States.of(plan.model, matrix.reshape(len(matrix), years, -1) / 1000)


def one_unit(steps=2000, load=50.0, **fields):
    return Study(
        areas=[Area(name="A", load_mw=np.full(steps, load))],
        units=[Unit(**{"name": "U", "area": "A", "capacity_mw": 100} | fields)],
    )


def near(by_year, expected):
    assert abs(by_year.mean() - expected) <= 4 * by_year.std(ddof=1) / len(by_year) ** 0.5


@pytest.mark.parametrize(
    ("left", "right", "key", "expected"),
    [
        (0, 0, 0, 0xFF1DAE59_6CD10DF2),
        (2**32 - 1, 2**32 - 1, 2**32 - 1, 0x2C3F628B_AB4FD7AD),
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0xDD7CE038_F62A4C12),
    ],
)
def test_philox_gives_the_published_vectors(left, right, key, expected):
    assert philox2x32(*(np.array([word], np.uint64) for word in (key, left, right)))[0] == expected


@given(st.integers(0, 2**32 - 1))
def test_the_integer_logarithm(bits):
    value = exponential(MODEL, np.array([bits], np.uint64))[0] / 2**32
    assert value >= 0 and value == pytest.approx(-np.log((bits + 0.5) / 2**32), abs=2e-8)


MODEL = prepare(two_areas(), 1).model
BLOCKS = st.builds(
    lambda size, share, out, derated: Block(size, int(size * share), out, derated),
    st.integers(1, 10**6),
    st.floats(0, 1),
    st.floats(0, 0.5),
    st.floats(0, 0.5),
)


@given(st.lists(BLOCKS, max_size=5))
def test_tables_are_exact(blocks):
    expected = {}
    for states in product(*(block.states for block in blocks)):
        size = sum(size for size, _ in states)
        expected[size] = expected.get(size, 0) + np.prod([chance for _, chance in states])
    table = dict(zip(*convolve(blocks), strict=True))
    assert all(table.get(size, 0) == pytest.approx(chance, abs=1e-14) for size, chance in expected.items())


def test_odd_sizes_split_the_fleet_and_are_not_rounded():
    sizes = np.random.default_rng(1).integers(10_000, 60_000, 40) / 1000
    units = [Unit(name=at, area="A", capacity_mw=size, forced_outage_rate=0.05) for at, size in enumerate(sizes)]
    study = Study(areas=[Area(name="A", load_mw=np.full(2000, sizes.sum() - 150))], units=units)
    assert prepare(study, 1).model.sources.count > 1
    assert sampled(study).capacity.max() == pytest.approx(sizes.sum(), abs=1e-9)
    agrees(run(study, 40).pool.eue, exact(study).pool["eue"].mean)


@pytest.mark.parametrize(
    "study", [every_feature(), load_study("five-area").with_load(0.97), load_study("solar-wind-battery")], ids=repr
)
def test_no_short_hour_escapes_the_search(study):
    plan = prepare(study, 1)
    batch = numpy_batch.NumpyBatch(plan.model, 0, plan.time_offsets(0, 12))
    states = States.of(plan.model, batch.states(np.arange(12 * plan.model.step_count)))
    short = np.flatnonzero((states.capacity < np.rint(states.load * plan.levels.factor[0, :, None])).any(axis=0))
    assert len(short) and np.isin(short, batch.candidates()).all()
    assert run(study, 12).hours.short == len(short)


@pytest.mark.long_except("cpu")
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_results_do_not_depend_on_batches_or_the_order_of_rows(monkeypatch, backend):
    study = every_feature()
    expected = run(study, 3)
    monkeypatch.setattr(numpy_batch, "STORAGE_BATCH_BYTES", 1)
    monkeypatch.setattr(compiled, "ALLOWANCE", compiled.ALLOWANCE._replace(memory_bytes=1, launch_work=500))
    tables = {table: getattr(study, table)[::-1] for table in ("areas", "units", "ties", "stores")}
    same_indices(run(study.replace(**tables), 3, backend=backend), expected)


def test_editing_one_area_leaves_the_draws_of_the_others():
    study = load_study("five-area")
    before, after = sampled(study), sampled(study.replace(units=study.units[1:]).with_load(1.2, area="A1"))
    assert np.array_equal(before.capacity[1:], after.capacity[1:]) and np.array_equal(before.forward, after.forward)
    assert not np.array_equal(before.capacity[0], after.capacity[0])


def test_seeds_and_areas_are_independent():
    assert run("five-area", 50, seed=1).pool.eue != run("five-area", 50, seed=2).pool.eue
    capacity = sampled(load_study("five-area"), 2).capacity.reshape(10, -1)
    assert np.abs(np.corrcoef(capacity) - np.eye(10)).max() < 4.5 / 8760**0.5


def test_daily_draws_hold_all_day_and_peak_runs_see_the_same_peaks():
    study = load_study(CASES / "exact" / "plain-mesh")
    daily = sampled(study.with_settings(daily_draws=True))
    for rows in (daily.capacity, daily.forward):
        by_day = rows.reshape(len(rows), 365, 24)
        assert not np.ptp(by_day, axis=2).any() and np.ptp(by_day, axis=1).any()
    whole, peaks = run(study, 3), run(study.with_settings(peak_hours_only=True), 3)
    assert (peaks.pool.lole, peaks.pool.hlole, peaks.hours.simulated) == (whole.pool.lole, None, 3 * 365)


def test_the_peak_hour_is_the_pools_first_highest():
    areas = [Area(name="A", load_mw=[9, 5, 1, 5] + [0] * 20), Area(name="B", load_mw=[0, 5, 8, 5] + [0] * 20)]
    assert run(Study(areas=areas), 1).pool.xlol_peak.mean == 10
    assert np.flatnonzero(prepare(Study(areas=areas), 1).model.is_peak).tolist() == [1]


@pytest.mark.parametrize(
    "durations", [{}, {"mttr_hours": 20}, {"mttr_hours": 20, "weibull_shape": 3}, {"mttr_hours": 0.2}]
)
def test_three_states_keep_their_probabilities_from_the_first_hour(durations):
    capacity = sampled(
        one_unit(300, forced_outage_rate=0.1, derated_rate=0.2, derating_pct=40, **durations), 1500
    ).capacity[0]
    for value, chance in ((0, 0.1), (60, 0.2), (100, 0.7)):
        near((capacity == value).mean(axis=1), chance)
        for step in (0, 25):
            near(capacity[:, step] == value, chance)


@pytest.mark.long_except("None-0.98")
@pytest.mark.parametrize(("shape", "spread"), [(None, 0.98), (3, 0.36)])
def test_sojourns_have_their_mean_times_and_shape(shape, spread):
    is_up = sampled(one_unit(300_000, mttf_hours=40, mttr_hours=10, weibull_shape=shape)).capacity[0, 0] > 0
    changes = np.flatnonzero(np.diff(is_up)) + 1
    lengths, was_up = np.diff(changes), is_up[changes[:-1]]
    near(lengths[was_up], 40)
    near(lengths[~was_up], 10)
    assert lengths[was_up].std() / 40 == pytest.approx(spread, abs=0.05)


def test_rates_that_vary_in_time_match_the_recursion():
    cold = np.where(np.arange(48) % 24 < 6, 0.3, 0.0)
    study = one_unit(48, failure_probability=cold, repair_probability=0.2, capacity_mw=np.tile([100, 40], 24))
    agrees(run(study, 20_000).pool.eue, exact(study).pool["eue"].mean)


def test_ties_with_durations_keep_their_states():
    states = [
        TieState(probability=chance, admittance=mw, forward_mw=mw) for chance, mw in ((0.1, 0), (0.6, 30), (0.3, 10))
    ]
    study = two_areas().replace(ties=[Tie(name="T", from_area="West", to_area="East", states=states, mttr_hours=8)])
    limit = sampled(study, 1000).forward[0]
    for state in states:
        near((limit == state.forward_mw).mean(axis=1), state.probability)
    assert (np.diff(limit) != 0).mean() < 0.15


def test_weather_years_are_drawn_whole_and_by_weight():
    study = Study(
        areas=[Area(name="A", load_mw=[[10, 10], [30, 30]])],
        units=[Unit(name="wind", area="A", capacity_mw=[[10, 10], [25, 20]])],
        settings=Settings(weather_weights=(0.8, 0.2)),
    )
    pool = run(study, 4000).pool
    agrees(pool.eue, 0.2 * 15)
    assert pool.distributions["hlole"][1] == 0 and exact(study).pool["eue"].mean == pytest.approx(3)


def test_load_varies_over_a_uniform_range():
    study = Study(
        areas=[Area(name="A", load_mw=np.full(500, 100.0), load_variation_pct=20)],
        units=one_unit(capacity_mw=110).units,
    )
    pool = run(study, 200).pool
    agrees(pool.hlole, 500 * (0.25 - 0.01 / 40))
    agrees(pool.eue, 500 * 0.25 * 5)


@pytest.mark.parametrize(("minutes", "steps", "days"), [(15, 192, 2), (1440, 3, 3), (2880, 2, 4)])
def test_other_time_steps(minutes, steps, days):
    pool = run(one_unit(steps, load=110).with_settings(step_minutes=minutes), 2).pool
    assert (pool.hlole.mean, pool.eue.mean, pool.lole.mean, pool.loss_days.mean) == (24 * days, 240 * days, days, days)


def test_the_derating_rule_with_most_units_wins_and_then_the_last():
    out = [PlannedOutage(weeks=1, start_week=1)]
    units = [Unit(name=name, area="West", capacity_mw=5, maintenance=out) for name in "xy"]
    rules = [(["x", "y"], 0.1), (["y", "x"], 0.2), (["x"], 0.3), (["x", "y", "Firm"], 0.4)]
    base = two_areas(100, steps=200)
    study = base.replace(
        units=[*base.units, *units],
        deratings=[
            TieDerating(tie="Link", units=names, forward_factor=factor, reverse_factor=1) for names, factor in rules
        ],
    )
    assert sampled(study).forward[0, 0].tolist() == [20] * 168 + [100] * 32
