"""Capacity credit and firm capacity: where the MW go, what the notes say, and how far the intervals can be trusted."""

import json

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, PlannedOutage, Store, Study, Tie, TieState, Unit, load_study, save_study
from gpu_narp.analyses.common.variants import keeping_its_maintenance
from tests.checks import run
from tests.systems import RTS_MAINTENANCE_WEEKS, two_areas

HERE = {"backend": "cpu", "workers": 1}


def credit(study, name="New", years=2, **options):
    return gpu_narp.capacity_credit(study, name, years=years, **options, **HERE)


def megawatts(answer):
    return pytest.approx((answer.elcc.mean, answer.efc.mean), abs=0.25)


def behind_a_tie(*others, tie_mw=10):
    """Vale lacks 50 MW. The new 100 MW stand in Bay."""
    return Study(
        areas=[Area(name="Vale", load_mw=[150]), Area(name="Bay")],
        units=[Unit(name="Gas", area="Vale", capacity_mw=100), Unit(name="New", area="Bay", capacity_mw=100), *others],
        ties=[Tie(name="Link", from_area="Bay", to_area="Vale", forward_mw=tie_mw)],
    )


def test_a_unit_behind_a_tie_is_worth_what_gets_through():
    answer = credit(behind_a_tie())
    assert megawatts(answer) == (10, 10) and answer.placed == {"Vale": 1} and "went to Vale" in str(answer)
    assert answer.conclusive and megawatts(credit(behind_a_tie(), area="Vale")) == (10, 10)
    assert megawatts(credit(behind_a_tie(), at="bay")) == (100, 10)


def test_load_goes_to_the_resources_area_if_that_is_short_and_else_by_eue(cli):
    study = behind_a_tie()
    study = study.replace(areas=[*study.areas, Area(name="Isle", load_mw=25)])
    assert credit(study).placed == pytest.approx({"Vale": 2 / 3, "Isle": 1 / 3})
    assert credit(study, "Gas").placed == {"Vale": 1}
    save_study(study, "study")
    printed = cli("capacity-credit", "study", "New", "--at", "Vale=3", "--at", "Isle", "--years", 2, "--json").out
    assert json.loads(printed)["placed"] == {"Vale": 0.75, "Isle": 0.25}


def test_a_resource_that_changes_nothing_gets_nothing():
    study = behind_a_tie(Unit(name="Old", area="Bay", capacity_mw=500))
    for at in (None, "Bay"):
        answer = credit(study, at=at)
        assert (answer.elcc.mean, answer.efc.mean) == (0, 0) and "change nothing" in answer.notes[0]


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (behind_a_tie().with_load(0.5), {}, "never needed"),
        (behind_a_tie(), {"index": "hlole"}, "change nothing in HLOLE"),
        (behind_a_tie(tie_mw=60), {"index": "hlole"}, "no load there makes HLOLE worse"),
    ],
)
def test_with_nothing_random_the_reason_is_never_noise(study, options, words):
    answer = credit(study, **options)
    assert words in str(answer) and "oise" not in str(answer) and answer.years_needed is None


def test_firm_capacity_that_cannot_reach_the_target_says_why():
    answer = gpu_narp.firm_capacity(behind_a_tie(), 5, years=2, **HERE)
    assert answer.firm_mw is None and "too short to have more" in answer.notes[0]


@pytest.mark.long
def test_a_tie_is_valued_too(caplog):
    answer = credit(behind_a_tie(), "Link")
    assert megawatts(answer) == (10, 10) and answer.nameplate_mw == 10
    states = [TieState(probability=0.5, admittance=1, forward_mw=mw) for mw in (30, 10)]
    study = behind_a_tie().replace(ties=[Tie(name="New", from_area="Bay", to_area="Vale", states=states)])
    answer = credit(study, "tie:New", years=2000)
    assert answer.nameplate_mw == 30 and answer.efc.interval[0] < 20 < answer.efc.interval[1] < 21
    assert credit(study).nameplate_mw == 100 and "unit:New or tie:New" in caplog.text


def test_a_hybrids_nameplate_is_what_it_can_inject():
    hybrid = Store(name="Hybrid", area="Vale", discharge_mw=10, energy_mwh=40, inflow_mw=30, grid_injection_mw=35)
    answer = credit(behind_a_tie().replace(stores=[hybrid]), "Hybrid")
    assert answer.nameplate_mw == 35 and megawatts(answer) == (35, 35)


@pytest.mark.long
def test_paired_runs_keep_the_maintenance_weeks():
    study = load_study("rts79")
    serviced = [
        unit.replace(maintenance=[PlannedOutage(weeks=RTS_MAINTENANCE_WEEKS[unit.installed_mw])])
        for unit in study.units
    ]
    study = study.replace(units=serviced)
    fixed = keeping_its_maintenance(study)
    assert all(outage.start_week for unit in fixed.units for outage in unit.maintenance)
    assert run(study, 20).pool == run(fixed, 20).pool
    assert credit(study, "U400-1", 20) == credit(fixed, "U400-1", 20)

    def retired(whole):
        return whole.replace(units=[unit for unit in whole.units if unit.name != "U400-1"])

    compared = gpu_narp.compare(study, retired(study), years=20, **HERE)
    assert "31 unit(s) keep" in compared.notes[0]
    assert compared.pool["eue"].after.mean == pytest.approx(run(retired(fixed), 20).pool.eue.mean)
    assert run(retired(study), 20).pool.eue != run(retired(fixed), 20).pool.eue


def staircase():
    """Days whose peaks fall on a few values, served by units of one size, so that LOLE moves in large steps."""
    load = np.repeat([300.0, 330, 355, 385], 10)
    units = [Unit(name=at, area="A", capacity_mw=50, forced_outage_rate=0.06) for at in range(9)]
    new = Unit(name="New", area="A", capacity_mw=60, forced_outage_rate=0.2)
    return Study(areas=[Area(name="A", load_mw=load)], units=[*units, new], settings={"step_minutes": 1440})


def exactly(study, index, firm_mw):
    return gpu_narp.exact(study.with_load(add_mw=-firm_mw)).pool[index].mean


def least_mw(is_enough):
    from scipy.optimize import bisect

    return bisect(lambda megawatts: is_enough(megawatts) - 0.5, -100, 200, xtol=0.001)


@pytest.mark.long
@pytest.mark.parametrize("index", ["lole", "eue"])
def test_intervals_of_credits_and_of_firm_capacity_cover_as_they_claim(index):
    study = staircase()
    reduced = study.replace(units=study.units[:-1])
    present, absent, target = exactly(study, index, 0), exactly(reduced, index, 0), exactly(study, index, 21) * 1.05
    truths = [
        least_mw(lambda firm: exactly(reduced, index, firm) <= present),
        least_mw(lambda load: exactly(study, index, -load) > absent),
        least_mw(lambda firm: exactly(study, index, firm) <= target),
    ]
    covered = np.zeros(3)
    for seed in range(40):
        valued = credit(study, years=100, index=index, seed=seed)
        firm = gpu_narp.firm_capacity(study, target, index=index, years=100, seed=seed, **HERE)
        found = (valued.efc, valued.elcc, firm.firm_mw)
        covered += [each.interval[0] <= truth <= each.interval[1] for each, truth in zip(found, truths, strict=True)]
    assert covered.min() >= 35  # 95% claims 38, and fewer than 35 has a chance of 1.4%


def test_progress_shows_variants_years_and_time_left(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    gpu_narp.sweep(two_areas(), "load", [1, 2], years=50, progress=True, **HERE)
    shown = capsys.readouterr().err
    assert "variant 3 of about 3  50 of 50 years" in shown and " s left" in shown
    gpu_narp.exact(two_areas(), progress=True)
    assert "convolving" in capsys.readouterr().err
    gpu_narp.sweep(two_areas(), "load", [1], years=50, **HERE)
    assert not capsys.readouterr().err


def test_printed_tables_have_headings_with_units_and_frames_keep_their_keys():
    answer = gpu_narp.zone_to_zone(two_areas(steps=8760), years=2, **HERE)
    assert "Rise in EUE, MWh/yr" in str(answer) and "Isolated HLOLE, h/yr" in str(answer) and "_" not in str(answer)
    assert "eue_rise" in answer.to_frame()
    assert "Credit, MW" in str(credit(behind_a_tie())) and "credit_mw" in credit(behind_a_tie()).to_frame()
