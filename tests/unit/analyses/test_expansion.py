"""The cheapest additions, against hand calculations and against every build."""

import json

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, Candidate, Criteria, InputError, Season, Settings, Study, Tie, Unit
from gpu_narp.analyses.expansion import neighbours
from gpu_narp.formats.native.candidates import read_candidates
from tests.checks import agrees, edit, run
from tests.expansion import every_build, sixty_candidates, small_problem

HERE = {"backend": "cpu", "workers": 1}
TABLES = {
    "units": "name,area,capacity_mw,capacity_profile,annual_cost,max_count\n"
    "Gas,Town,20,,100,3\nPanels,Town,40,sun,30,1",
    "stores": "name,area,discharge_mw,storage_hours,annual_cost,max_count\nCell,Town,10,1,25,2",
    "demand_response": "name,area,power_mw,annual_cost\nMill,town,5,15",
    "ties": "name,from_area,to_area,forward_mw,annual_cost,max_count\nCable,Hills,Town,15,50,2",
}


@pytest.fixture
def files(tmp_path):
    """The town lacks 40 MW at noon and 30 MW in the next hour, when the sun has gone. The hills can spare 15 MW."""
    tables = {
        "study/areas": "name,load\nTown,Town\nHills,0",
        "study/load": "Town\n50\n140\n130",
        "study/profiles": "sun\n0\n1\n0",
        "study/units": "name,area,capacity_mw\nOld,Town,100\nDam,Hills,15",
    } | {f"new/{name}": text for name, text in TABLES.items()}
    for name, text in tables.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.csv").write_text(text + "\n")
    return tmp_path / "study", tmp_path / "new"


def built(answer):
    return {name: own.count for name, own in answer.build.items() if own.count}


def test_every_kind_of_candidate_by_hand(cli, files):
    """The panels cover noon. The last 30 MW cost 90 from a cell, a cable and the mill, and 100 with two cells."""
    printed = cli("expand", *files, "--workers", 1, "--json", "--save", "expanded", "--out", "out")
    answer = json.loads(printed.out)
    counts = {name: own["count"] for name, own in answer["build"].items()}
    assert counts == {"Gas": 0, "Panels": 1, "Cell": 1, "Mill": 1, "Cable": 1} and answer["annual_cost"] == 120
    assert answer["is_proven"] and answer["meets_target"] and answer["check"]["eue"]["mean"] == 0
    assert answer["runners_up"][0]["annual_cost"] == 130 and answer["curve"][0]["annual_cost"] == 0
    assert run("expanded", 1).pool.eue.mean == 0
    assert "data:image/svg" in (files[0].parent / "out" / "expand.html").read_text("utf-8")


def test_the_least_total_cost_by_hand(files):
    """At 2.8 a MWh the panels save 112 for 30, and a cell 28 for 25. The mill then saves 14, and a cable 42."""
    answer = gpu_narp.expand(*files, value_of_lost_load=2.8, **HERE)
    assert (built(answer), answer.target) == ({"Panels": 1, "Cell": 2}, None)
    assert answer.total_cost.mean == pytest.approx(80 + 2.8 * 10)


def test_a_target_that_cannot_be_met_gives_the_best_that_can(files):
    edit(files[1] / "units.csv", "100,3", "100,0")
    (files[1] / "stores.csv").unlink()
    answer = gpu_narp.expand(*files, index="eue", target=1, **HERE)
    assert (built(answer), answer.after["eue"].mean) == ({"Panels": 1, "Mill": 1, "Cable": 1}, 10)
    assert not answer.meets_target and answer.notes[0].startswith("No build meets the criterion on 'EUE'")


def test_nothing_is_built_for_a_study_that_meets_its_target(files):
    answer = gpu_narp.expand(*files, index="eue", target=70, **HERE)
    assert (built(answer), answer.annual_cost, answer.is_proven) == ({}, 0, True) and gpu_narp.plot(answer)


@pytest.mark.long
def test_the_criteria_of_areas_and_seasons_are_met_too():
    """The pool may lose 10 MWh. The city lacks 20 MW for an hour in January, and the village 4 MW in February."""
    city, village = np.full((2, 48), [[1000], [10]])
    city[0], village[30] = 1020, 14
    study = Study(
        areas=[Area(name="City", load_mw=city), Area(name="Village", load_mw=village)],
        units=[Unit(name="C", area="City", capacity_mw=1000), Unit(name="V", area="Village", capacity_mw=10)],
        settings=Settings(start="2030-01-31T00:00"),
    )
    candidates = [
        Candidate(resource=Unit(name=area, area=area, capacity_mw=2), annual_cost=cost, max_count=20)
        for area, cost in (("City", 1), ("Village", 3))
    ]

    def build(**settings):
        return built(gpu_narp.expand(study.with_settings(**settings), candidates, index="eue", target=10, **HERE))

    assert build() == {"City": 7}
    assert build(criteria=Criteria(eue_ppm=5000)) == {"City": 6, "Village": 1}
    assert build(seasons=[Season(name="Late", months=[2], hlole_hours=0.5)]) == {"City": 5, "Village": 2}


def test_a_dc_tie_that_would_make_things_worse_is_not_built():
    """Half the flow would take the weak line, so 10 MW in all could pass."""
    study = Study(
        areas=[Area(name="A"), Area(name="B", load_mw=[100])],
        units=[Unit(name="U", area="A", capacity_mw=200)],
        ties=[Tie(name="Old", from_area="A", to_area="B", admittance=1, forward_mw=80)],
    )
    weak, gas = study.ties[0].replace(name="Weak", forward_mw=5), Unit(name="Gas", area="B", capacity_mw=20)
    answer = gpu_narp.expand(
        study, [Candidate(resource=weak, annual_cost=1), Candidate(resource=gas, annual_cost=9)], **HERE
    )
    assert built(answer) == {"Gas": 1} and answer.meets_target


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_small_systems_come_within_three_percent_of_the_least(seed, monkeypatch):
    """The later half are searched as a large problem is, with no list of all builds."""
    if seed >= 3:
        monkeypatch.setattr(neighbours, "MAX_ENUMERATED", 0)
    study, candidates = small_problem(seed)
    index, target, value = [("hlole", 0.5, 0), ("eue", 20, 0), (None, None, 3000)][seed % 3]
    exact = every_build(study, candidates)
    totals = {build: own["cost"] + value * own["eue"] for build, own in exact.items() if value or own[index] <= target}
    answer = gpu_narp.expand(
        study, candidates, index=index, target=target, value_of_lost_load=value or None, years=1000, **HERE
    )
    build = tuple(own.count for own in answer.build.values())
    assert totals[build] <= 1.03 * min(totals.values()) and not (answer.is_proven and seed >= 3)
    agrees(answer.check[answer.index], exact[build][answer.index])


@pytest.mark.long
def test_sixty_candidates_take_few_runs():
    study = gpu_narp.load_study("twelve-zones").with_load(1.03)
    answer = gpu_narp.expand(study, sixty_candidates(study), target=0.2, years=200, **HERE)
    assert answer.meets_target and not answer.is_proven and answer.runs < 50
    assert run(answer.study, 200).pool.loss_days.mean == pytest.approx(answer.after["loss_days"].mean)
    assert answer.after["loss_days"].mean <= 0.2 < answer.before["loss_days"].mean


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("units", "20,,100", "20,,", ["units.csv, row 2, annual_cost", "missing"]),
        ("units", "20,,100", "20,,0", ["units.csv, row 2, annual_cost", "above 0"]),
        ("units", "Panels,Town", "Panels,Tovn", ["units.csv, row 3, area", "'Town'"]),
        ("units", "sun", "moon", ["row 3, capacity_profile", "moon"]),
        ("units", "max_count", "count", ["row 2, count", "max_count"]),
        ("ties", "50,2", "50,2.5", ["ties.csv, row 2, max_count"]),
        ("ties", "Cable", "gas", ["ties.csv, row 2, name", "duplicate"]),
        ("demand_response", "annual_cost", "notes", ["demand_response.csv, row 1, annual_cost"]),
    ],
)
def test_bad_candidates_are_refused_with_their_row(files, file, old, new, words):
    edit(files[1] / f"{file}.csv", old, new)
    with pytest.raises(InputError) as caught:
        gpu_narp.expand(*files)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_profile_is_the_candidates_own_or_the_studys_or_a_units(files, tmp_path):
    def panels_mw(study, source):
        return read_candidates(files[1], study, source)[1].resource.capacity_mw.tolist()

    study = gpu_narp.load_study(files[0])
    assert panels_mw(study, files[0]) == [0, 40, 0]
    like = study.replace(units=[Unit(name="Sun", area="Town", capacity_mw=10, capacity_profile=[0.1, 0.5, 0.2])])
    assert panels_mw(like, like) == pytest.approx([4, 20, 8])
    (files[1] / "profiles.csv").write_text("sun\n0.5\n0.5\n1\n")
    assert panels_mw(study, files[0]) == [20, 20, 40]
    (files[1] / "profiles.csv").write_text("sun\n0.5\n1\n")
    with pytest.raises(InputError, match=r"row 3.*the study has 1 x 3"):
        panels_mw(study, study)
    (files[1] / "profiles.csv").write_text("time,sun\n" + "".join(f"2030-01-01 0{hour}:00,1\n" for hour in (5, 6, 7)))
    with pytest.raises(InputError, match="begin at"):
        panels_mw(study.with_settings(start="2030-01-01T00:00"), study)


def test_candidates_in_a_workbook_and_with_dates(files, tmp_path):
    import pandas as pd

    units = pd.read_csv(files[1] / "units.csv").assign(in_service_year=[2030, 2035])
    units.to_excel(tmp_path / "new.xlsx", sheet_name="units", index=False, engine="xlsxwriter")
    answer = gpu_narp.expand(files[0], tmp_path / "new.xlsx", index="eue", target=31, target_year=2030, **HERE)
    assert built(answer) == {"Gas": 1}
    with pytest.raises(InputError, match="cannot be built"):
        gpu_narp.expand(files[0], files[0])
