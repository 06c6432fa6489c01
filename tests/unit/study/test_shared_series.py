"""Each distinct series is kept once, and nobody can tell."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest

from gpu_narp import Area, PlannedOutage, Study, Tie, Unit, load_study, save_study
from gpu_narp.prepare import prepare
from tests.checks import on_every_engine, refused, run, same_indices
from tests.operators import table, write_study

WIND = np.random.default_rng(1).uniform(0, 0.9, 8760).round(3)


def farms(folder, count):
    units = table("name,area,capacity_mw,capacity_profile", (f"W{at},Vale,{1 + at / 8},wind" for at in range(count)))
    return write_study(folder, areas="name,peak_mw\nVale,9", units=units, profiles=table("wind", map(str, WIND)))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.long
def test_a_unit_costs_far_less_than_its_profile(tmp_path):
    def whole_run(count):
        return peak_bytes(lambda: run(farms(tmp_path / str(count), count), 1, audit=0))

    whole_run(1)  # which imports what is needed
    assert whole_run(220) - whole_run(20) < 200 * WIND.nbytes / 5


def failing_farms(count, weather_years, capacity, **settings):
    random = np.random.default_rng(2)
    wind, load = random.random((weather_years, 96)), random.uniform(0.2, 0.7, (weather_years, 96)) * count
    farms = [
        Unit(name=f"W{at}", area="AB"[at > 0], forced_outage_rate=0.1 + at / 1e4, **capacity(1 + at / 7e3, wind))
        for at in range(count)
    ]
    areas = [Area(name="A", load_mw=0.3), Area(name="B", load_mw=load)]
    gas = Unit(name="Gas", area="B", capacity_mw=0.3 * count, mttf_hours=40, mttr_hours=4)
    tie = Tie(name="AB", from_area="A", to_area="B", forward_mw=0.2)
    return Study(areas=areas, units=[*farms, gas], ties=[tie]).with_settings(**settings)


def shared(size, wind):
    return {"capacity_mw": size, "capacity_profile": wind}


@pytest.mark.parametrize("settings", [{}, {"peak_hours_only": True}, {"daily_draws": True, "loss_sharing": True}])
def test_units_that_fail_give_the_same_years_whether_or_not_they_share(settings, emulator):
    apart = run(failing_farms(6, 3, lambda size, wind: {"capacity_mw": size * wind}, **settings), 6)
    same_indices(on_every_engine(failing_farms(6, 3, shared, **settings), 6), apart)
    assert apart.pool.lole.mean > 0


def test_units_that_fail_cost_far_less_than_their_profile():
    few, many = (peak_bytes(lambda count=count: prepare(failing_farms(count, 400, shared), 1)) for count in (10, 110))
    assert many - few < 100 * (400 * 96 * 8) / 5


def test_equal_arrays_become_one_that_the_caller_cannot_change():
    own = WIND.copy()
    one, other = (Unit(name="W", area="A", capacity_mw=5, capacity_profile=each) for each in (own, list(WIND)))
    own[0] = 0.0
    assert one.capacity_profile is other.capacity_profile and np.array_equal(one.capacity_profile, WIND)
    assert Area(name="A", load_mw=WIND.reshape(2, -1)).load_mw.shape == (2, 4380)


def test_it_reads_like_a_unit_whose_capacity_is_multiplied_out(tmp_path):
    study = load_study(farms(tmp_path, 3))
    unit, plain = study.units[2], Unit(name="W2", area="Vale", capacity_mw=1.25 * WIND, nameplate_mw=1.25)
    copies = [unit.replace(kind=None), pickle.loads(pickle.dumps(unit)), copy.deepcopy(unit), Unit(**dict(unit))]
    assert all(each == plain and each.highest_mw == plain.highest_mw for each in [unit, *copies])
    series = [values for *_, values in study.series()]
    for values in (unit.capacity_mw, dict(unit)["capacity_mw"], unit.model_dump()["capacity_mw"], series[2]):
        assert type(values) is np.ndarray and np.array_equal(values, plain.capacity_mw)
    assert study.replace(units=[*study.units[:2], plain]).fingerprint == study.fingerprint
    with pytest.raises(ValueError, match="frozen"):
        unit.capacity_mw = 1


def test_a_subclass_of_unit_has_the_usual_default():
    class Tagged(Unit):
        """A user's own kind of unit."""

        tag: str = ""
        """Any text."""

    assert Tagged(name="G", area="A", seasonal_capacity_mw=(1, 2, 3, 4)).capacity_mw is None


def test_a_saved_study_has_the_profile_once(tmp_path):
    study = load_study(farms(tmp_path / "first", 5))
    save_study(study, tmp_path / "copy")
    assert (tmp_path / "copy" / "profiles.csv").read_text().partition("\n")[0].count(",") == 1
    assert load_study(tmp_path / "copy").units == study.units


@pytest.mark.parametrize(("size", "words"), [("-5", "is negative"), ("1e12", "is above 1,000,000,000")])
def test_a_size_out_of_range_is_still_refused(size, words, tmp_path):
    units = f"name,area,capacity_mw,capacity_profile\nW,Vale,{size},wind"
    refused(write_study(tmp_path, areas="name,peak_mw\nVale,9", units=units, profiles="wind\n0.5\n1"), "row 2", words)


@pytest.mark.long
def test_the_last_of_a_thousand_weather_years_counts():
    load = np.full((1000, 8760), 90.0)
    load[-1, -1] = 1100
    unit = Unit(name="G", area="A", capacity_mw=100, mttf_hours=1e14, mttr_hours=2)
    study = Study(areas=[Area(name="A", load_mw=load)], units=[unit])
    for backend in ("cpu", "numpy"):
        assert run(study, 1000, backend=backend).pool.eue.mean == pytest.approx(1)


def test_the_refusal_of_too_many_steps_says_how_many_fit():
    load = np.broadcast_to(np.float64(1), (116, 8760))
    with pytest.raises(ValueError, match=r"116 weather year\(s\) of 8,760 steps.*250 area\(s\).*at most 114 weather"):
        Study(areas=[Area(name=f"A{at}", load_mw=load if at == 0 else 1) for at in range(250)])


@pytest.mark.parametrize("outages", [{"mttr_hours": 6}, {"maintenance": [PlannedOutage(weeks=1, start_week=2)]}])
def test_so_do_units_with_repair_times_or_maintenance(outages, emulator):
    def study(capacity):
        random = np.random.default_rng(3)
        wind, load = random.random((2, 400)), random.uniform(1, 3, (2, 400))
        sizes = [1 + at / 7 for at in range(5)]
        units = [Unit(name=str(mw), area="A", forced_outage_rate=0.1, **outages, **capacity(mw, wind)) for mw in sizes]
        return Study(areas=[Area(name="A", load_mw=load)], units=units)

    apart = run(study(lambda size, wind: {"capacity_mw": size * wind}), 4)
    same_indices(on_every_engine(study(shared), 4), apart)
    assert apart.pool.eue.mean > 0
