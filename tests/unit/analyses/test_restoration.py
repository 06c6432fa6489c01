"""The feeder runs Substation - Mill (4 MW) - Village (3) - Farms (2). A backup of 4 MW joins its two ends."""

import json

import numpy as np
import pytest

from gpu_narp import (
    CommonCause,
    DemandResponse,
    HydroPlant,
    InputError,
    Store,
    Tie,
    TieState,
    load_study,
    restoration,
    save_study,
)
from tests.checks import agrees, run
from tests.systems import CASES

FEEDER = load_study("feeder")


def with_tie(study, name, **fields):
    return study.replace(ties=[tie.replace(**fields) if tie.name == name else tie for tie in study.ties])


def before_and_after(change):
    return pytest.approx((change.before.mean, change.after.mean))


def test_a_backup_that_carries_part_of_the_load():
    """The head fails 0.5 times a year for 8 h. All 9 MW wait half an hour, and 5 of them the other 7.5."""
    answer = restoration(FEEDER, "Head")
    (fault,) = answer.faults
    assert (fault.cut_off_mw, fault.restored_mw, fault.closed, answer.switching_minutes) == (9, 4, ["Backup"], 30)
    assert before_and_after(fault.eue) == (0.5 * 8 * 9, 0.5 * (0.5 * 9 + 7.5 * 5))
    assert before_and_after(fault.hlole) == (4, 4) and fault.outages == pytest.approx(0.5)
    assert fault.eue.effectiveness.mean == pytest.approx(15 / 36) and not fault.eue.after.stderr
    assert sum(area.restored_mw for area in fault.areas.values()) == pytest.approx(4, abs=1e-3)
    assert list(fault.areas) == ["Mill", "Village", "Farms"] and "still counts in HLOLE" in answer.notes[0]


def test_every_tie_is_ranked():
    """The end fails twice a year for 4 h, and its 2 MW are all restored after a quarter of an hour."""
    answer = restoration(FEEDER, detect_minutes=1, isolate_minutes=4, restore_minutes=10)
    assert {fault.tie: fault.eue.before.mean for fault in answer.faults} == pytest.approx(
        {"Head": 36, "Middle": 30, "End": 16}
    )
    end = answer.faults[-1]
    assert end.tie == "End" and before_and_after(end.hlole) == (8, 0.5) and before_and_after(end.eue) == (16, 1)
    assert end.hlole.effectiveness.mean == pytest.approx(7.5 / 8) and answer.samples is None


def test_the_best_tie_is_closed_unless_some_are_named():
    spare = Tie(name="Spare", from_area="Substation", to_area="Mill", forward_mw=4.5, normally_open=True)
    study = FEEDER.replace(ties=[*FEEDER.ties, spare])
    assert [fault.closed for fault in restoration(study).faults] == [["Spare"], ["Backup"], ["Backup"]]
    assert restoration(study, "Head", close=["backup", "Spare"]).faults[0].restored_mw == 8.5
    assert restoration(study, "End", close="Spare").faults[0].eue.effectiveness.mean == 0


def test_load_that_varies_is_restored_hour_by_hour():
    """At half load the backup lacks only 0.5 MW, and at a third it carries all."""
    shape = np.tile([1, 1 / 2, 1 / 3], 2920)
    study = FEEDER.replace(areas=[area.replace(load_mw=shape * area.peak_mw) for area in FEEDER.areas])
    (fault,) = restoration(study, "Head").faults
    assert before_and_after(fault.eue) == (4 * 5.5, 0.25 * 5.5 + 3.75 * (5 + 0.5) / 3)
    assert before_and_after(fault.hlole) == (4, 0.25 + 3.75 * 2 / 3) and fault.cut_off_mw == 9


def test_load_that_is_lost_anyway_is_not_the_faults():
    study = FEEDER.replace(units=[FEEDER.units[0].replace(forced_outage_rate=0.25)])
    answer = restoration(study, "Head", samples=2000)
    agrees(answer.faults[0].eue.before, 0.75 * 36)
    assert answer.samples == 2000 and answer.faults[0].cut_off_mw == 9


@pytest.mark.parametrize("backend", ["cpu", "numpy", "cuda"])
def test_a_normally_open_tie_carries_nothing_in_a_run(backend, cuda):
    study = FEEDER.replace(areas=[area.replace(load_mw=[area.peak_mw] * 10) for area in FEEDER.areas])
    failed = Tie(name="Head", from_area="Substation", to_area="Mill", forced_outage_rate=1)
    study = study.replace(ties=[failed, *(tie.replace(mttf_hours=None, mttr_hours=None) for tie in study.ties[1:])])
    assert run(study, 2, backend=backend).pool.eue.mean == pytest.approx(90)
    assert run(with_tie(study, "Backup", normally_open=False), 2, backend=backend).pool.eue.mean == pytest.approx(50)


def test_a_mesh_agrees_with_the_simulation():
    """With switching at once, a run in which the backup is always closed is the case after."""
    study = FEEDER.replace(areas=[area.replace(load_mw=[area.peak_mw, area.peak_mw / 2] * 50) for area in FEEDER.areas])
    ties = [tie.replace(admittance=10, mttf_hours=None, mttr_hours=None) for tie in study.ties]
    loop = Tie(name="Loop", from_area="Substation", to_area="Village", admittance=3, forward_mw=3)
    study = study.replace(ties=[*ties, loop]).with_settings(loss_sharing=True)
    failing = with_tie(study, "Head", mttf_hours=30, mttr_hours=10)
    (fault,) = restoration(failing, "Head", detect_minutes=0, isolate_minutes=0, restore_minutes=0).faults
    out = with_tie(study, "Head", forced_outage_rate=1)
    simulated = [run(each, 2).pool.eue.mean / 4 for each in (out, with_tie(out, "Backup", normally_open=False))]
    assert before_and_after(fault.eue) == tuple(simulated) and simulated[0] > simulated[1] > 0


def test_a_matpower_branch_that_is_out_of_service_can_be_closed(tmp_path):
    text = (CASES / "three-bus.m").read_text()
    case = tmp_path / "radial.m"
    case.write_text(
        text.replace("0.1\t0\t120\t0\t0\t0\t0\t1", "0.1\t0\t60\t0\t0\t0\t0\t0").replace("0.1\t0\t120", "0.1\t0\t20")
    )
    (tmp_path / "radial.branches.csv").write_text("branch,outages_per_year,duration_hours\n2,1,10\n")
    answer = restoration(case, samples=50)
    (fault,) = answer.faults
    assert (fault.tie, fault.closed, fault.cut_off_mw, fault.restored_mw) == ("L2 1-3", ["L3 2-3"], 100, 60)
    assert fault.repair_hours == 10 and "'L1 1-2' is left out" in answer.notes[0] and len(load_study(case).ties) == 2


@pytest.mark.parametrize(
    "source",
    [
        {"hydro_plants": [HydroPlant(name="Dam", area="Substation", turbine_mw=20, energy_mwh=10_000)]},
        {"hydro_plants": [HydroPlant(name="Dam", area="Substation", turbine_mw=9, minimum_mw=9, energy_mwh=7000)]},
        {"stores": [Store(name="Dam", area="Substation", discharge_mw=0, energy_mwh=0, inflow_mw=9)]},
        {"stores": [Store(name="Dam", area="Substation", discharge_mw=20, energy_mwh=1e6)]},
    ],
)
def test_water_feeds_the_load_as_a_unit_does(source):
    answer = restoration(FEEDER.replace(units=[], **source), "Head")
    assert answer.faults[0].cut_off_mw == 9 and before_and_after(answer.faults[0].eue) == (36, 21)
    assert "'Dam'" in " ".join(answer.notes)


def test_a_battery_behind_the_fault_gives_what_it_holds():
    """Its 6 MWh are taken off the 72 MWh of an outage of the head, and off the 8 MWh of one of the end."""
    study = FEEDER.replace(stores=[Store(name="S", area="Farms", discharge_mw=2, energy_mwh=6)])
    found = {fault.tie: fault.eue.before.mean for fault in restoration(study).faults}
    assert (found["Head"], found["End"]) == pytest.approx((0.5 * 66, 2 * 2))


@pytest.mark.long
def test_two_circuits_on_one_tower_fail_together():
    """The tower is out for 10 hours a year."""
    tower = CommonCause(name="Tower", ties=["Head", "Twin"], mttf_hours=8750, mttr_hours=10)
    study = FEEDER.replace(ties=[*FEEDER.ties, FEEDER.ties[0].replace(name="Twin")], common_causes=[tower])
    first, *_, last = restoration(study).faults
    assert (first.tie, first.is_common_cause, first.closed, last.eue.before.mean) == ("Tower", True, ["Backup"], 0)
    assert before_and_after(first.eue) == (90, 0.5 * 9 + 9.5 * 5)
    assert "common cause 'Tower'" in restoration(study, "Head").notes[0]

    def eue_of_tower(**changes):
        return before_and_after(
            restoration(study.replace(common_causes=[tower.replace(**changes)]), "tower").faults[0].eue
        )

    assert eue_of_tower(ties=["Head", "Twin", "Backup"]) == (90, 90)
    assert eue_of_tower(units=[FEEDER.units[0].name]) == (90, 90)
    left_mw = 2 * FEEDER.ties[0].forward_mw * 0.25
    assert eue_of_tower(derating_pct=75) == (10 * (9 - left_mw), 0.5 * (9 - left_mw))


def test_a_tie_with_states_fails_when_it_is_open():
    states = [TieState(probability=0.99, forward_mw=12), TieState(probability=0.01, forward_mw=0)]
    study = FEEDER.replace(
        ties=[Tie(name="Head", from_area="Substation", to_area="Mill", states=states), *FEEDER.ties[1:]]
    )
    assert restoration(study, "Head", repair_hours=5).faults[0].hlole.before.mean == pytest.approx(87.6)


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (FEEDER, {"restore_minutes": 600}, "repaired before any switching"),
        (FEEDER.replace(ties=FEEDER.ties[:3]), {}, "No tie is normally open"),
        (
            FEEDER.replace(demand_response=[DemandResponse(name="D", area="Mill", power_mw=1)]),
            {"restore_minutes": 600},
            "leaves out demand response ('D')",
        ),
    ],
)
def test_it_says_why_nothing_is_restored(study, options, words):
    answer = restoration(study, "Head", **options)
    assert words in " ".join(answer.notes) and before_and_after(answer.faults[0].eue) == (36, 36)


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (FEEDER, {"fault": "Backup"}, "normally open"),
        (FEEDER, {"close": ["End"]}, "closed already"),
        (FEEDER, {"detect_minutes": float("nan")}, "detect_minutes"),
        (FEEDER, {"repair_hours": 0}, "repair_hours"),
        (with_tie(FEEDER, "End", mttf_hours=None, mttr_hours=None), {"fault": "End"}, "never fails"),
        (
            with_tie(FEEDER, "End", mttf_hours=None, mttr_hours=None, forced_outage_rate=0.1),
            {"fault": "End"},
            "--repair-hours",
        ),
    ],
)
def test_what_cannot_be_worked_out_is_refused(study, options, words):
    with pytest.raises(InputError, match=words):
        restoration(study, **options)


def test_the_command(cli, tmp_path):
    save_study(FEEDER, "study")
    printed = json.loads(
        cli("restoration", "study", "--fault", "Head", "--close", "Backup", "--json", "--out", "out").out
    )
    assert printed == json.loads(restoration(FEEDER, "Head").to_json())
    assert "Backup" in (tmp_path / "out/restoration.html").read_text()
