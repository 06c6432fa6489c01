"""The native format, conversion into it, and the other formats."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gpu_narp import Area, Study, Unit, load_study, save_study
from gpu_narp.formats.examples import examples
from tests.checks import edit, refused, run
from tests.systems import CASES, EXACT, every_feature, two_areas
from tests.unit.formats.test_cards import ENCODINGS, LAYOUTS


@pytest.fixture
def folder(tmp_path):
    save_study(every_feature(), tmp_path / "study")
    return tmp_path / "study"


def test_a_study_can_be_saved_by_its_name(tmp_path):
    save_study("rts79", tmp_path)
    assert load_study(tmp_path) == load_study("rts79")


@given(st.text(st.characters(max_codepoint=0x2030)))
@example('\x1b\x7f"\\\n')
def test_any_title_survives_study_toml(tmp_path, title):
    save_study(Study(title=title, areas=[Area(name="A", load_mw=[1, 2])]), tmp_path, overwrite=True)
    assert load_study(tmp_path).title == title


def test_load_is_changed_only_in_an_area_that_exists():
    study = every_feature()
    assert study.with_load(2, area="na").areas[1].peak_mw == 2 * study.areas[1].peak_mw
    with pytest.raises(ValueError, match="unknown area 'Typo'"):
        study.with_load(2, area="Typo")


def test_a_saved_study_reads_back_whole(folder):
    again = load_study(folder)
    assert run(again, 2).areas == run(every_feature(), 2).areas
    assert (again.title, again.settings) == (every_feature().title, every_feature().settings)
    assert "\n=hub" not in (folder / "areas.csv").read_text()


@pytest.mark.long_except("three-bus.m")
@pytest.mark.parametrize(
    "source", [*(f"exact/{name}" for name in EXACT), "pras/storage.pras", "pras/three-regions.pras", "three-bus.m"]
)
def test_a_converted_study_gives_the_same_results(source, cli):
    cli("convert", CASES / source, "native")
    years = 500 if "pras" in source else 1
    assert run("native", years, seed=None).areas == run(CASES / source, years, seed=None).areas
    assert "--overwrite" in cli("convert", CASES / source, "native", status=2).err


@pytest.mark.parametrize(
    "form",
    [*ENCODINGS, "semicolons and decimal commas", "tabs", "empty rows and columns", "a title", "reordered", "spaces"],
)
def test_native_tables_take_the_same_forms_as_cards(folder, form):
    clean = load_study(folder)
    for path in folder.glob("*" if form in ENCODINGS else "*.csv"):
        text = path.read_text("utf-8")
        path.write_bytes(ENCODINGS[form](text) if form in ENCODINGS else LAYOUTS[form](text).encode())
    assert load_study(folder) == clean


def test_the_smallest_study_takes_defaults(tmp_path):
    for name, content in {
        "study.toml": "format_version = 1",
        "areas.csv": "name,peak_mw\nA,50",
        "units.csv": "name,area,capacity_mw\nU,a,60",
    }.items():
        (tmp_path / name).write_text(content)
    assert load_study(tmp_path) == Study(
        areas=[Area(name="A", load_mw=50)], units=[Unit(name="U", area="A", capacity_mw=60)]
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "study.toml",
            "loss_sharing",
            "los_sharing",
            "row 8, los_sharing: unknown key. The nearest valid name is 'loss_sharing'",
        ),
        ("study.toml", "tolerance", "tolerence", "convergence.tolerence: unknown key"),
        ("study.toml", "0.025", "nan", "convergence.tolerance"),
        ("study.toml", "format_version = 1", "format_version = 2", "Upgrade"),
        ("study.toml", "format_version = 1", "", "version is missing"),
        ("study.toml", "seed = 1", "seed = one", "not valid TOML"),
        ("study.toml", "[0.25, 0.75]", "[1.0]", "1 weights for 2 weather"),
        ("units.csv", "mttf_hours", "mtf_hours", "nearest valid name is 'mttf_hours'"),
        ("units.csv", "40.001,,30", "40.001,0.3,30", "forced_outage_rate: 0.3 contradicts"),
        ("units.csv", "sun capacity_mw", "sun capasity_mw", "nearest valid name is 'sun capacity_mw'"),
        ("ties.csv", "0.15", "0.25", "probability: the state probabilities add up to 1.1"),
        ("stores.csv", "0.9,", "0,", "row 2, charge_efficiency"),
        ("ownership.csv", "60", "50", "add up to 90%"),
        ("load.csv", "\n1,7,", "\n1,6,", "row 8, step: 6 is a duplicate"),
        ("areas.csv", "NA,NA", "NA,Nörth", "column of load.csv"),
    ],
)
def test_refusals(folder, file, old, new, words):
    edit(folder / file, old, new)
    refused(folder, file, words)


def test_a_misnamed_table_is_pointed_out(folder, caplog):
    (folder / "stores.csv").rename(folder / "store.csv")
    assert not load_study(folder).stores and "save it as stores.csv" in caplog.text


@pytest.mark.long_except("feeder")
@pytest.mark.parametrize("name", examples())
def test_examples_are_valid_and_copy(name, cli):
    cli("example", name, "copy")
    assert load_study("copy") == load_study(name) and "is valid" in cli("check", "copy").out


@pytest.fixture
def pras(tmp_path):
    return Path(shutil.copyfile(CASES / "pras" / "three-regions.pras", tmp_path / "system.pras"))


def test_pras_names_need_differ_only_within_a_group_and_by_case(pras, caplog):
    with h5py.File(pras, "r+") as file:
        core = file["generators/_core"][()]
        core["name"][:2] = b"Unit", b"UNIT"
        file["generators/_core"][...] = core
    assert [unit.name for unit in load_study(pras).units[:2]] == ["Unit", "UNIT (generator)"]
    assert "get a suffix" in caplog.text


def test_pras_units_and_demand_response(pras):
    megawatts = load_study(pras)
    with h5py.File(pras, "r+") as file:
        file.attrs.update(power_unit="GW", energy_unit="kWh", timestep_unit="min", timestep_length=30)
        region = file["regions/_core"][0]["name"]
        file["demandresponses/_core"] = np.array(
            [(b"D", b"", region)], [(name, "S64") for name in ("name", "category", "region")]
        )
        values = {
            "borrowcapacity": 2,
            "paybackcapacity": 4294967295,
            "energycapacity": 5000,
            "allowablepaybackperiod": 6,
            "repairprobability": 1,
        }
        for name in (*values, "borrowefficiency", "paybackefficiency", "borrowedenergyinterest", "failureprobability"):
            file[f"demandresponses/{name}"] = np.full((4, 1), values.get(name, "efficiency" in name), float)
    study = load_study(pras)
    assert (
        np.array_equal(study.areas[0].load_mw, 1000 * megawatts.areas[0].load_mw) and study.settings.step_minutes == 30
    )
    response = study.demand_response[0]
    assert (response.power_mw, response.energy_mwh, response.payback_hours, response.payback_mw) == (2000, 5, 3, 1e9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.attrs.update(pras_dataversion="v0.4.0"), "0.5 or later"),
        (lambda file: file.attrs.update(timestep_count=5), "its shape is"),
        (lambda file: file.attrs.update(timestep_count=10**9), "limit"),
        (lambda file: file.attrs.update(power_unit="hp"), "unknown unit"),
        (lambda file: file.pop("lines/forwardcapacity"), "lines/forwardcapacity: the dataset is missing"),
        (
            lambda file: file["generators/failureprobability"].__setitem__((1, 2), 1.5),
            "row 3, generators/failureprobability",
        ),
    ],
)
def test_pras_refusals(pras, change, words):
    with h5py.File(pras, "r+") as file:
        change(file)
    refused(pras, words)


def test_a_pras_file_that_is_cut_short(pras):
    pras.write_bytes(pras.read_bytes()[:3000])
    refused(pras, "not a whole PRAS file")


def test_matpower_defaults_are_stated_and_side_tables_used(tmp_path, caplog):
    case = Path(shutil.copyfile(CASES / "three-bus.m", tmp_path / "grid.m"))
    study = load_study(case)
    at_30_degrees = pytest.approx(100 * 10 * np.pi / 6)
    assert [(tie.admittance, tie.forward_mw) for tie in study.ties] == [(10, at_30_degrees), (20, 120), (10, 120)]
    assert (
        [unit.installed_mw for unit in study.units] == [200]
        and study.areas[2].peak_mw == 100
        and caplog.text.count("default") == 3
    )
    (tmp_path / "grid.generators.csv").write_text("generator,forced_outage_rate\n1,0\n2,2%")
    (tmp_path / "grid.branches.csv").write_text(
        "branch,forced_outage_rate,outages_per_year,duration_hours\n1,,1,8760\n2,1,,\n3,1,,\n4,0,,"
    )
    (tmp_path / "grid.load.csv").write_text("shape\n1\n2\n")
    case.write_text(case.read_text(), "utf-16")
    caplog.clear()
    study = load_study(tmp_path)
    assert not caplog.text and study.ties[0].forced_outage_rate == 0.5
    assert run(study, 3).areas["3"].eue.mean == 150  # cut off by the outages
    edit(tmp_path / "grid.generators.csv", "1,0", "1,5")
    refused(case, "grid.generators.csv, row 2, forced_outage_rate")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.05", "Inf", "row 2, x"),
        ("\t100\t25", "\tx\t25", "row 3, mpc.bus"),
        ("mpc.gen =", "gen =", "mpc.gen"),
        ("\t1\t2\t0.01", "\t1\t7\t0.01", "unknown area '7'"),
    ],
)
def test_matpower_refusals(tmp_path, old, new, words):
    case = Path(shutil.copyfile(CASES / "three-bus.m", tmp_path / "grid.m"))
    edit(case, old, new)
    refused(case, words)


@pytest.mark.parametrize(("name", "buses"), [("case24", 24), ("case73", 73)])
def test_pglib_cases_load_and_run(data, name, buses):
    results = run(data / "pglib" / f"pglib_opf_{name}_ieee_rts.m", 1)
    assert len(results.areas) == buses and results.hours.short == 8736


@pytest.mark.parametrize("letter", ["\0", "\a", "\x1b"])
def test_a_control_character_in_a_cell_is_named_with_its_row(letter, tmp_path):
    save_study(two_areas(), tmp_path)
    edit(tmp_path / "units.csv", "Shaky,East", f"Shaky,Ea{letter}st")
    refused(tmp_path, "units.csv, row 3, area", f"control character (U+{ord(letter):04X}) after 'Shaky,Ea'")
