"""In `two_areas`, East lacks 50 MW in a fifth of 100 hours, and the link brings 30."""

import json
import shutil

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, InputError, Store, Study, Unit, load_study, save_study
from gpu_narp.analyses.ac.case import AcData
from gpu_narp.analyses.ac.power_flow import AcNetwork
from gpu_narp.analyses.common.variants import with_tie_limits
from tests.checks import agrees, run
from tests.systems import CASES, two_areas

HERE = {"backend": "cpu", "workers": 1}


def test_corridors_by_hand():
    forward, reverse = gpu_narp.corridors(two_areas(), years=300, **HERE).corridors
    assert (forward.utilisation_pct.mean, forward.binding_pct.mean) == pytest.approx((100, 100))
    agrees(forward.eue_saved_per_mw, 20)
    assert (
        reverse.from_area,
        reverse.utilisation_pct.mean,
        reverse.binding_pct.mean,
        reverse.eue_saved_per_mw.mean,
    ) == ("East", 0, 0, 0)
    roomy = gpu_narp.corridors(two_areas(200), years=20, **HERE).corridors[0]
    assert (roomy.utilisation_pct.mean, roomy.binding_pct.mean) == pytest.approx((25, 0))


def test_an_open_tie_gives_no_nan():
    study = two_areas()
    study = study.replace(ties=[*study.ties, study.ties[0].replace(name="Out", forced_outage_rate=1)])
    assert [each.utilisation_pct.mean for each in gpu_narp.corridors(study, years=5, **HERE).corridors[2:]] == [0, 0]


@pytest.mark.long
@pytest.mark.parametrize("stores", [[], [Store(name="S", area="SOU", discharge_mw=20, energy_mwh=40)]])
def test_the_value_of_a_megawatt_is_the_finite_difference(stores):
    study = load_study(CASES / "exact" / "plain-mesh")
    study = study.replace(areas=[area.replace(load_mw=area.load_mw[:100]) for area in study.areas], stores=stores)
    found, base = gpu_narp.corridors(study, years=4, seed=1, **HERE).corridors, run(study, 4).pool.eue.mean
    assert max(corridor.eue_saved_per_mw.mean for corridor in found) > 1
    for at, corridor in enumerate(found):
        wider = with_tie_limits(study, study.ties[at // 2], add_mw=(1 - at % 2, at % 2))
        assert corridor.eue_saved_per_mw.mean == pytest.approx(base - run(wider, 4).pool.eue.mean, abs=1e-4)


def test_binding_hours_count_the_hours_that_screens_settle():
    results = run(two_areas(), 50)
    assert results.hours.gathered == 0 and results.study.ties["Link"].binding_hours == (results.pool.hlole.mean, 0)


@pytest.mark.parametrize("loss_sharing", [False, True])
def test_zone_to_zone_by_hand(loss_sharing):
    answer = gpu_narp.zone_to_zone(two_areas().with_settings(loss_sharing=loss_sharing), years=300, **HERE)
    agrees(answer.rise["East"]["West"]["eue"], 20 * 30)
    agrees(answer.isolated["East"]["eue"], 20 * 50)
    assert answer.rise["East"]["West"]["hlole"].mean == answer.rise["West"]["East"]["eue"].mean == 0


def test_sweeps_by_hand():
    for over, values, extra, shed in (
        ("tie", [0, 40, 60], {"tie": "Link"}, [50, 10, 0]),
        ("capacity", [-5, 15], {"area": "East"}, [25, 5]),
        ("load", [0.5, 1.2], {}, [0, 30]),
    ):
        answer = gpu_narp.sweep(two_areas(), over, values, years=200, **extra, **HERE)
        for point, megawatts in zip(answer.points, shed, strict=True):
            agrees(point.pool["eue"], 20 * megawatts)


@pytest.mark.parametrize(("target", "firm_mw"), [(100, 15), (500, -5)])
def test_firm_capacity_by_hand(target, firm_mw):
    answer = gpu_narp.firm_capacity(two_areas(), target, index="eue", area="East", years=400, **HERE)
    agrees(answer.firm_mw, firm_mw)
    agrees(answer.reserve_margin_pct, 100 * ((60 + firm_mw) / 50 - 1))
    assert answer.firm_mw.stderr < 0.5


def test_a_study_compared_with_itself_gives_exactly_zero():
    answer = gpu_narp.compare("five-area", "five-area", years=200, **HERE)
    for place in (answer.pool, *answer.areas.values()):
        assert all(
            change.difference.mean == change.difference.stderr == change.effectiveness.mean == 0
            for change in place.values()
        )


def test_a_paired_difference_is_far_more_precise_than_two_runs():
    study = load_study("five-area")
    added = study.replace(units=[*study.units, Unit(name="New", area="A1", capacity_mw=50, forced_outage_rate=0.05)])
    change = gpu_narp.compare(study, added, years=1500, **HERE).pool["eue"]
    assert change.difference.stderr < 0.2 * np.hypot(change.before.stderr, change.after.stderr)
    assert (
        change.effectiveness.mean == pytest.approx(1 - change.after.mean / change.before.mean)
        and change.effectiveness.interval[0] > 0
    )


def test_a_firm_unit_is_worth_its_size_and_noise_is_admitted():
    study = load_study("rts79")
    firm = study.replace(units=[*study.units, Unit(name="Firm", area="RTS", capacity_mw=100)])
    credit = gpu_narp.capacity_credit(firm, ["firm"], years=100, **HERE)
    assert (credit.elcc.mean, credit.efc.mean) == pytest.approx((100, 100), abs=0.3) and credit.conclusive
    noisy = gpu_narp.capacity_credit(study, ["U400-1", "U350-1"], years=3, **HERE)
    assert not noisy.conclusive and noisy.years_needed > 3 and "Noise hides" in noisy.notes[0]
    with pytest.raises(InputError, match="U400-1"):
        gpu_narp.capacity_credit(study, "U4000-1")


@pytest.mark.parametrize(
    ("hours", "score", "band"),
    [
        (0, 100, "excellent"),
        (1, 80, "good"),
        (2, 60, "good"),
        (3, 40, "fair"),
        (5, 0, "fair"),
        (10, 0, "poor"),
        (11, 0, "critical"),
    ],
)
def test_the_score_without_ac_data(hours, score, band):
    answer = gpu_narp.deliverability_score(Study(areas=[Area(name="A", load_mw=[1] * hours + [0])]), years=2, **HERE)
    assert (answer.score.mean, answer.band, answer.terms["hlole"].weight) == (pytest.approx(score), band, 1)
    assert "HLOLE alone" in answer.notes[0]


@pytest.mark.long
def test_the_score_with_an_ac_power_flow(tmp_path):
    case = shutil.copy(CASES / "three-bus.m", tmp_path)
    answer = gpu_narp.deliverability_score(
        case, ac_samples=12, years=2, limits={"hlole": 1000}, weights={"voltage": 1.4}, **HERE
    )
    assert [term.weight for term in answer.terms.values()] == pytest.approx([1 / 3, 1.4 / 3, 0.2]) and not answer.notes
    assert answer.score.mean == pytest.approx(
        100 * (1 - sum(term.weight * min(1, term.value.mean / term.limit) for term in answer.terms.values()))
    )


def test_the_ac_states_are_drawn_by_the_weights_of_the_weather_years():
    study = load_study(CASES / "three-bus.m")
    areas = [area.replace(load_mw=[[0.0] * 2, [170.0 * (area is study.areas[2])] * 2]) for area in study.areas]
    perfect = {
        table: [part.replace(forced_outage_rate=0) for part in getattr(study, table)] for table in ("units", "ties")
    }
    for weights, overloads in (([1, 0], 0), ([0, 1], 1)):
        weighted = study.replace(areas=areas, **perfect).with_settings(weather_weights=weights)
        weighted = weighted.replace(ties=[tie.replace(forward_mw=None) for tie in weighted.ties])
        answer = gpu_narp.deliverability_score(weighted, ac_case=CASES / "three-bus.m", ac_samples=3, years=2, **HERE)
        assert answer.terms["thermal"].value.mean == overloads


@pytest.mark.long_except("long way round")
@pytest.mark.parametrize(
    ("load", "closed", "expected"),
    [
        (40, [1, 1, 1], (False, False)),
        (170, [1, 1, 1], (False, True)),
        (90, [1, 0, 1], (True, False)),
        (3000, [1, 1, 1], (True, True)),
        (0, [1, 0, 0], (False, False)),
    ],
    ids=["light", "overloaded", "long way round", "no solution", "island"],
)
@pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
def test_ac_violations(load, closed, expected):
    study = load_study(CASES / "three-bus.m")
    state = np.array([200.0, 0, 0]), np.array([0, 0, load]), np.array([load, 0, 0]), np.array(closed, bool)
    assert AcNetwork(AcData.of(study, CASES / "three-bus.m")).violations(*state) == expected


@pytest.mark.long_except("corridors")
@pytest.mark.parametrize(
    "command",
    [
        "corridors",
        "zone-to-zone",
        "sweep --values 1,1.1",
        "firm-capacity --index eue --target 50",
        "compare study",
        "score",
        "capacity-credit Shaky",
        "maintenance --coordinated",
    ],
)
def test_each_command_has_json_and_out(cli, tmp_path, command):
    save_study(two_areas(), "study")
    name, *rest = command.split()
    arguments = (name, "study", *rest, "--years", 20, "--backend", "cpu", "--out", "out")
    printed = json.loads(cli(*arguments, "--json").out)
    assert printed["years"] == 20 and printed == json.loads(next((tmp_path / "out").glob("*.json")).read_text())
    assert list((tmp_path / "out").glob("*.csv")) and "--overwrite" in cli(*arguments, status=2).err
    assert (tmp_path / "out" / f"{name.replace('-', '_')}.html").read_text().startswith("<!DOCTYPE html>")
    if name == "score":
        assert "20 years" in cli(*arguments, "--overwrite").out
