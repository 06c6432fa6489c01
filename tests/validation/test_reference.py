"""Published and exact values."""

import json
from collections import Counter
from fractions import Fraction
from itertools import accumulate, product
from math import ceil

import numpy as np
import pytest

from gpu_narp import ForecastLevel, InputError, Tie, capacity_credit, exact, load_study
from gpu_narp.indices import HEADLINES
from tests.checks import agrees, run
from tests.modern import modern_study
from tests.systems import CASES, EXACT, five_areas_with_maintenance

SEVEN_LEVELS = [ForecastLevel(z=z, weight=(0.382, 0.242, 0.061, 0.006)[abs(z)]) for z in range(-3, 4)]


@pytest.mark.parametrize("source", ["packaged", "cards"])
def test_five_areas(source, request):
    path = "five-area" if source == "packaged" else request.getfixturevalue("data") / "narp-five-area" / "cards"
    results = run(path, 20_000)
    expected = [
        (results.pool, (1.844, 0.004), (244.8, 0.8), (0.375, 0.002)),
        (results.pool.by_cause["generation"], (0.2495, 0.0016), (75.3, 0.6), (0.0826, 0.0009)),
        *((area, (0.508, 0.001), (48.96, 0.17), (0.1126, 0.0006)) for area in results.areas.values()),
    ]
    for place, *values in expected:
        for index, value in zip(("hlole", "eue", "lole"), values, strict=True):
            agrees(place[index], *value)
    assert results.hours.short / results.years == pytest.approx(109, abs=0.5)
    assert results.hours.solved / results.years < 0.02


def years_for_one_percent(expected):
    """So that four standard errors of each of the pool's indices are under 1% of it."""
    return max(
        ceil((4 * expected[index]["sd_per_year"] / (0.01 * expected[index]["mean"])) ** 2) for index in HEADLINES
    )


@pytest.mark.long_except("loss-sharing-False")
@pytest.mark.parametrize("is_precise", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", EXACT)
def test_studies_with_exact_answers(name, is_precise):
    expected = json.loads((CASES / "exact" / name / "expected.json").read_text())
    years = years_for_one_percent(expected["pool"]) if is_precise else 40
    results = run(CASES / "exact" / name, years)
    places = [(results.pool, expected["pool"]), *((results.areas[key], own) for key, own in expected["areas"].items())]
    causes = [(ours.by_cause[key], own) for ours, theirs in places for key, own in theirs.get("by_cause", {}).items()]
    for (ours, theirs), index in product(places + causes, HEADLINES):
        assert abs(ours[index].mean - theirs[index]["mean"]) <= 4 * theirs[index]["sd_per_year"] / years**0.5 + 1e-9


def rts(peak=2850, uncertainty=0, copies=1):
    study = load_study("rts79").with_load(peak / 2850).with_settings(forecast_levels=SEVEN_LEVELS)
    names = "ABC"[:copies]
    return study.replace(
        areas=[study.areas[0].replace(name=name, forecast_uncertainty_pct=uncertainty) for name in names],
        units=[unit.replace(name=name + unit.name, area=name) for name in names for unit in study.units],
        ties=[Tie(name=name, from_area="A", to_area=name) for name in names[1:]],
    )


# With forecast uncertainty LOLE is published as 1.45111 and 1.91130; the test below shows the values used here.
RTS_ROWS = [
    ({}, "1.36886", "9.39418", "1176"),
    ({"peak": 3135}, "6.68051", "49.1540", "7327"),
    ({"peak": 2394}, "0.04756", "0.29305", "27"),
    ({"uncertainty": 2}, "1.45110", "10.0196", "1271"),
    ({"uncertainty": 5}, "1.91129", "13.5523", "1842"),
    ({"copies": 3}, "0.037999", "0.138914", "24"),
]


@pytest.mark.long
@pytest.mark.parametrize("row", RTS_ROWS, ids=lambda row: str(row[0]))
def test_rts79_by_convolution_and_by_simulation(row):
    study = rts(**row[0])
    convolved = exact(study).pool
    independent = study.replace(units=[unit.replace(mttf_hours=None, mttr_hours=None) for unit in study.units])
    simulated = run(independent, 3000).pool
    for index, printed in zip(("lole", "hlole", "eue"), row[1:], strict=True):
        decimals = len(printed.partition(".")[2])
        assert f"{convolved[index].mean:.{decimals}f}" == printed
        agrees(simulated[index], float(printed), 0.5 * 10**-decimals / 3**0.5)


@pytest.mark.parametrize("uncertainty", [2, 5])
def test_rts79_lole_with_uncertainty_in_rational_arithmetic(uncertainty):
    study, chance = rts(uncertainty=uncertainty), Counter({0: Fraction(1)})
    for unit in study.units:
        size, out = int(unit.capacity_mw), Fraction(str(unit.forced_outage_rate))
        chance = Counter({mw: p * out for mw, p in chance.items()}) + Counter(
            {mw + size: p * (1 - out) for mw, p in chance.items()}
        )
    below = [0, *accumulate(chance[mw] for mw in range(3406))]
    peaks = [Fraction(str(peak)) for peak in study.areas[0].load_mw.reshape(-1, 24).max(axis=1)]
    lole = sum(
        Fraction(str(level.weight)) * below[ceil(peak * (1 + Fraction(int(level.z) * uncertainty, 100)))]
        for level in SEVEN_LEVELS
        for peak in peaks
    )
    assert exact(study).pool["lole"].mean == pytest.approx(float(lole), rel=1e-12)


def test_five_areas_by_convolution(data):
    answer = exact(data / "narp-five-area" / "cards")
    assert [round(answer.pool[index].mean, digits) for index, digits in (("hlole", 6), ("eue", 3), ("lole", 6))] == [
        0.250204,
        60.848,
        0.081526,
    ]
    assert (round(answer.areas["A1"]["hlole"].mean, 5), round(answer.areas["A1"]["eue"].mean, 2)) == (23.43337, 3205.28)


def test_convolution_refuses_storage():
    with pytest.raises(InputError, match="storage"):
        exact("solar-wind-battery")


def hourly_events(study):
    """Exactly, from the joint table of the MW out in two consecutive hours."""
    joint = np.zeros((1700, 1700))
    joint[0, 0] = 1
    for unit in study.units:
        size, out, fails, repair = int(unit.capacity_mw), unit.unavailability, 1 / unit.mttf_hours, 1 / unit.mttr_hours
        before, joint = joint, joint * (1 - out) * (1 - fails)
        joint[:, size:] += before[:, :-size] * (1 - out) * fails
        joint[size:] += before[:-size] * out * repair
        joint[size:, size:] += before[:-size, :-size] * out * (1 - repair)
    spare, within = np.minimum(3405.01 - study.areas[0].load_mw, 1699).astype(int), joint.cumsum(0).cumsum(1)
    return (within[spare[:-1], -1] - within[spare[:-1], spare[1:]]).sum()


@pytest.mark.long
def test_rts79_with_outage_durations():
    study = load_study("rts79")
    pool = run(study, 15_000).pool
    agrees(pool.hlole, 9.39418)
    agrees(pool.eue, 1176, 0.3)
    agrees(pool.events, hourly_events(study))


@pytest.mark.long
def test_short_steps_give_the_event_frequency_of_continuous_time():
    """Hourly steps miss the events that begin and end within an hour."""
    study = load_study("rts79").with_settings(step_minutes=5)
    agrees(
        run(study.replace(areas=[study.areas[0].replace(load_mw=study.areas[0].load_mw.repeat(12))]), 8000).pool.events,
        2.02,
    )


def hlole_alone(study, schedule, area):
    """By a convolution of this test's own, week by week."""
    load, total = area.load_mw, 0.0
    for week in range(1, 53):
        resting = {outage.unit for outage in schedule if outage.first_week <= week <= outage.last_week}
        chance = np.ones(1)
        for unit in (unit for unit in study.units if unit.area == area.name and unit.name not in resting):
            gap, out = np.zeros(int(unit.capacity_mw)), unit.forced_outage_rate
            chance = np.append(chance, gap) * out + np.append(gap, chance) * (1 - out)
        hours = load[168 * (week - 1) : None if week == 52 else 168 * week]
        total += np.append(0, chance.cumsum())[np.minimum(np.ceil(hours).astype(int), len(chance))].sum()
    return total


@pytest.mark.long
def test_automatic_maintenance_gives_the_risk_of_its_schedule_to_one_percent():
    study = five_areas_with_maintenance()
    results = run(study.replace(ties=[]), 5000)
    for area in study.areas:
        hlole = results.areas[area.name].hlole
        assert 4 * hlole.stderr < 0.01 * hlole.mean
        agrees(hlole, hlole_alone(study, results.study.maintenance, area))


@pytest.mark.long
def test_automatic_maintenance_is_as_good_as_the_first_releases_and_better_than_the_fortran_programs():
    study = five_areas_with_maintenance()
    assert exact(study).pool["hlole"].mean == pytest.approx(0.2650011, rel=1e-6)
    assert run(study, 1500).pool.hlole.interval[1] < 4.384


@pytest.mark.long_except("1.0-0.001211-0.1483")
@pytest.mark.parametrize(("rating", "probability", "shed_mw"), [(1.0, 0.001211, 0.1483), (0.8, 0.001457, 0.1863)])
def test_rts79_with_its_network(rating, probability, shed_mw):
    study = load_study("rts79-composite")
    pool = run(study.replace(ties=[tie.replace(forward_mw=tie.forward_mw * rating) for tie in study.ties]), 120).pool
    agrees(pool.hlole, probability * 8736, 0.000034 * 8736)
    agrees(pool.eue, shed_mw * 8736, 0.0015 * 8736)


@pytest.mark.parametrize("name", ["one-region", "storage", "three-regions"])
def test_small_pras_systems(name):
    pool = run(CASES / "pras" / f"{name}.pras", 60_000).pool
    for index, value in json.loads((CASES / "pras" / f"{name}.json").read_text()).items():
        agrees(pool[index], value)


@pytest.mark.parametrize(
    ("change", "hlole", "eue"), [({"scale": 1.25}, (27, 1), (6900, 600)), ({"add_mw": 700}, (85, 2), (26_400, 1100))]
)
def test_pras_rts(data, change, hlole, eue):
    pool = run(load_study(data / "pras" / "rts.pras").with_load(**change), 150).pool
    agrees(pool.hlole, *hlole)
    agrees(pool.eue, *eue)


def test_pras_toy_model_has_five_minute_steps(data):
    results = run(data / "pras" / "toymodel.pras", 30)
    assert (results.study.steps, results.study.settings["step_minutes"], results.hours.simulated) == (288, 5, 30 * 288)


@pytest.mark.long
def test_pras_capacity_credits():
    study = load_study(CASES / "pras" / "one-region.pras")
    study = study.replace(units=[*study.units, study.units[0].replace(name="New")])
    credit = capacity_credit(study, "New", years=30_000, backend="cpu", workers=1)
    assert credit.conclusive and 8 < credit.efc.mean < 9 and 7 < credit.elcc.mean < 8


@pytest.mark.long
@pytest.mark.parametrize(
    ("zones", "years", "hlole", "eue"),
    [(12, 2000, (0.90, 0.04), (350, 24)), pytest.param(134, 100, (3.9, 0.4), (1960, 240), marks=pytest.mark.long)],
)
def test_zones_with_batteries_agree_with_a_separate_simulator(zones, years, hlole, eue):
    results = run(modern_study(zones), years)
    agrees(results.pool.hlole, *hlole)
    agrees(results.pool.eue, *eue)
    assert results.hours.gathered == 0


@pytest.mark.long_except("preston-printed0")
@pytest.mark.parametrize(
    ("name", "printed"),
    [("preston", (0.236470, 37, 0.100005, 0.100005)), ("preston-renewables", (0.282378, 58, 0.096205, 0.100048))],
)
def test_rts_gmlc(data, name, printed):
    study = load_study(data / "rts-gmlc" / name)
    convolved, simulated = exact(study).pool, run(study, 20_000).pool
    assert [round(value.mean, 0 if index == "eue" else 6) for index, value in convolved.items()] == list(printed)
    for index in HEADLINES:
        agrees(simulated[index], convolved[index].mean)


def test_a_tight_year_with_hydro_loses_no_more_than_pras_does(data):
    """PRAS 0.8.1 loses 922 MWh of this year, in which nothing is random."""
    assert 0 < run(data / "nem" / "tight-year.pras", 1, audit=4).pool.eue.mean <= 922
