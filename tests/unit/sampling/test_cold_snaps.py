"""Outage curves, common causes and operating reserve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import Area, CommonCause, CurvePoint, InputError, Study, Tie, Unit, exact, load_study, save_study
from gpu_narp.study.weather import chances_that_follow
from tests.checks import agrees, edit, on_every_engine, refused, run
from tests.systems import first_weeks, random_study, two_areas, with_winter_features

STEP_CURVE = [CurvePoint(curve="step", temperature_c=at, outage_rate=rate) for at, rate in ((-10, 0.5), (0, 0))]
A_TENTH_OF_THE_TIME = {"mttf_hours": 45, "mttr_hours": 5}


def one_unit(temperature_c, **outages):
    """An hour is lost whenever the unit is out."""
    return Study(
        areas=[Area(name="A", load_mw=np.ones(len(temperature_c)), temperature_c=temperature_c)],
        units=[Unit(name="U", area="A", capacity_mw=1, **outages)],
        outage_curves=STEP_CURVE,
    )


def test_a_curve_is_interpolated_and_its_ends_are_held(cuda, caplog):
    study = one_unit([-40, -12.5, 10, 50], outage_curve="Combined cycle")
    assert exact(study).pool["hlole"].mean == pytest.approx(0.149 + 0.115 + 0.025 + 0.072)
    assert "from -40 to 50 °C, outside the range" in caplog.text
    agrees(on_every_engine(study, 2000).pool.hlole, 0.361)


@pytest.mark.long
def test_outages_rise_with_the_curve_and_fall_as_repairs_allow(cuda):
    cold_day, kept = np.repeat([0, -10, 0], 24), 47 / 48
    after = 0.5 * sum(kept**hour for hour in range(1, 25))
    study = one_unit(cold_day, outage_curve="step", mttr_hours=48)
    assert exact(study).pool["hlole"].mean == pytest.approx(12 + after)
    agrees(on_every_engine(study, 2000).pool.hlole, 12 + after)


def test_a_plain_profile_of_rates_lags():
    study = one_unit([0] * 25, forced_outage_rate=[0] + [0.5] * 24, mttr_hours=48)
    assert exact(study).pool["hlole"].mean == pytest.approx(4.6, abs=0.05)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30), st.floats(0.001, 5))
def test_the_chances_in_a_step_give_the_chance_of_being_out(rates, repair_share):
    failure, repair = chances_that_follow(np.array(rates), repair_share)
    assert (repair <= repair_share).all()
    out = wanted = rates[0]
    for step in range(1, len(rates)):
        out = out * (1 - repair[step]) + (1 - out) * failure[step]
        wanted = max(rates[step], wanted * (1 - repair[step]))
        assert out == pytest.approx(wanted, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("repair", [{}, {"mttr_hours": 3}])
def test_a_cause_derates_its_units_together_on_top_of_their_own_outages(cuda, repair):
    study = Study(
        areas=[Area(name="A", load_mw=np.full(50, 100.0))],
        units=[
            Unit(name="Firm", area="A", capacity_mw=100),
            Unit(name="Shaky", area="A", capacity_mw=60, forced_outage_rate=0.2, **repair),
        ],
        common_causes=[CommonCause(name="Pipe", units=["Firm", "Shaky"], derating_pct=50, **A_TENTH_OF_THE_TIME)],
    )
    pool = on_every_engine(study, 600).pool
    agrees(pool.hlole, 5)
    agrees(pool.eue, 5 * (0.8 * 20 + 0.2 * 50))
    agrees(pool.events, 0.1 + 49 * 0.9 / 45)
    with pytest.raises(InputError, match="independently"):
        exact(study)


@pytest.mark.long
@pytest.mark.parametrize(("derating_pct", "shed_mw"), [(100, 50), (75, 20)])
def test_a_shared_tower_takes_both_circuits(cuda, derating_pct, shed_mw):
    study = Study(
        areas=[Area(name="West"), Area(name="East", load_mw=np.full(50, 50.0))],
        units=[Unit(name="Firm", area="West", capacity_mw=100)],
        ties=[Tie(name=name, from_area="West", to_area="East", admittance=1, forward_mw=60) for name in "ab"],
        common_causes=[CommonCause(name="Tower", ties=["a", "b"], derating_pct=derating_pct, **A_TENTH_OF_THE_TIME)],
    )
    pool = on_every_engine(study, 400).pool
    agrees(pool.by_cause["transmission"].hlole, 5)
    assert pool.xlol_hourly.mean == pytest.approx(shed_mw)


def test_a_cause_in_a_bus_level_study(cuda):
    study = first_weeks("rts79-composite")
    tower = CommonCause(name="Tower", ties=[tie.name for tie in study.ties[:3]], **A_TENTH_OF_THE_TIME)
    pipe = CommonCause(name="Pipe", units=["U400-1", "U400-2"], derating_pct=70, **A_TENTH_OF_THE_TIME)
    exposed = study.replace(common_causes=[tower, pipe])
    assert on_every_engine(exposed, 3).pool.eue.mean > run(study, 3).pool.eue.mean


def test_an_area_keeps_its_reserve_while_it_sheds_but_sheds_no_more_than_its_load(cuda):
    area = Area(name="A", load_mw=[80, 90, 40], operating_reserve_mw=10, operating_reserve_pct=10)
    study = Study(areas=[area], units=[Unit(name="U", area="A", capacity_mw=[100, 100, 5])])
    assert on_every_engine(study, 1, audit=3).pool.eue.mean == pytest.approx(0 + 9 + 40)


def test_a_helper_keeps_its_reserve_too(cuda):
    study = two_areas(limit_mw=80)
    keeping = study.replace(areas=[study.areas[0].replace(operating_reserve_mw=65), study.areas[1]])
    assert on_every_engine(keeping, 20).areas["East"].xlol_hourly.mean == pytest.approx(15)


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=12)
def test_every_engine_agrees_on_random_studies(cuda, seed):
    on_every_engine(with_winter_features(random_study(seed, steps=40), seed), 2)


@pytest.mark.parametrize("name", ["study", "study.xlsx"])
def test_the_new_parts_are_saved_and_read(name, tmp_path):
    for seed in range(6):
        study = with_winter_features(random_study(seed, has_chance=False, steps=20), seed)
        save_study(study, tmp_path / name, overwrite=True)
        read = load_study(tmp_path / name)
        for table in ("areas", "stores", "demand_response", "hydro_plants", "common_causes", "outage_curves"):
            assert getattr(read, table) == getattr(study, table)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("units.csv", "step", "steem", ("row 2", "outage_curve", "'steam'")),
        ("areas.csv", "A temperature_c", "", ("units.csv", "no temperature")),
        ("areas.csv", "A temperature_c", "273", ("temperature_c", "in °C")),
        ("outage_curves.csv", "-10", "0", ("row 3", "two points")),
        ("outage_curves.csv", "0.5", "50", ("row 2", "outage_rate", "fraction")),
        ("common_causes.csv", ",U", ",V", ("row 2", "unknown unit 'V'")),
        ("common_causes.csv", "45,5", ",", ("row 2", "a rate and a duration")),
    ],
)
def test_bad_input_is_named(file, old, new, words, tmp_path):
    cause = CommonCause(name="Pipe", units=["U"], **A_TENTH_OF_THE_TIME)
    save_study(one_unit([0, -5], outage_curve="step").replace(common_causes=[cause]), tmp_path)
    edit(tmp_path / file, old, new)
    refused(tmp_path, *words)


def test_a_curve_and_a_rate_contradict():
    with pytest.raises(ValueError, match="curve gives"):
        one_unit([0], outage_curve="step", forced_outage_rate=0.1)


def test_a_kind_changes_no_fingerprint():
    study = two_areas()
    labelled = study.replace(units=[unit.replace(kind="gas") for unit in study.units])
    assert labelled != study and labelled.fingerprint == study.fingerprint
