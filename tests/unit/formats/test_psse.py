"""PSS/E RAW files."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import InputError, load_study, reduce_to_zones
from gpu_narp.formats.psse.records import SECTIONS
from tests.checks import refused, run, same_indices

pytest.importorskip("pypowsybl")
OWNERS = "1,1.0,0,1.0,0,1.0,0,1.0"


def ratings(version, mva):
    return ",".join([str(mva)] + ["0"] * (11 if version == 35 else 2))


def winding(version, tap, mva, angle=0):
    return f"{tap},0,{angle},{ratings(version, mva)},0,0,{'0,' * (version == 35)}1.1,0.9,1.1,0.9,33,0,0,0,0"


def raw_text(version=33, **changes):
    """A unit at bus 1 serves 300 MW at bus 3, over a line and through bus 2."""
    new = version == 35

    def line(ends, x, mva):
        return f"{ends},'1',0,{x},0,{new * chr(39) * 2}{',' * new}{ratings(version, mva)},0,0,0,0,1,1,0,{OWNERS}"

    def unit(bus, status, most):
        return f"{bus},'1',0,0,99,-99,1,0,{'0,' * new}100,0,1,0,0,1,{status},100,{most},0,{'0,' * new}{OWNERS},0,1"

    buses = ((1, 230, 3, 1, 7), (2, 230, 1, 1, 8), (3, 115, 1, 2, 8))
    sections = {
        "bus": [
            f"{at},'Bus, {at}/',{kv},{kind},{area},{zone},1,1,0,1.1,0.9,1.1,0.9" for at, kv, kind, area, zone in buses
        ],
        "load": ["3,'1',1,1,1,280,0,15,0,5,0,1,1,0", "3,'2',0,1,1,999,0,0,0,0,0,1,1,0"],
        "generator": [unit(1, 1, 500), unit(2, 0, 70)],
        "branch": [line("1,2", 0.1, 200), line("1,3", 0.1, 120)],
        "transformer": [f"2,3,0,'1',1,1,1,0,0,2,'T',1,{OWNERS}", "0,0.1,100", winding(version, 1, 90), "1,0"],
    } | {name.replace("_", " "): own for name, own in changes.items()}
    records = [own for name in SECTIONS[version] for own in (*sections.get(name, ()), f"0 / end of {name} data")]
    return "\n".join([f"0, 100.0, {version}, 0, 0, 60.0 / by hand", "Title", "", *records, "Q", ""])


@pytest.fixture
def case(tmp_path):
    def written(text):
        (tmp_path / "tiny.raw").write_text(text)
        (tmp_path / "tiny.load.csv").write_text("load\n1\n")
        (tmp_path / "tiny.generators.csv").write_text("generator,forced_outage_rate\n1,0\n2,0\n")
        (tmp_path / "tiny.branches.csv").write_text("branch,forced_outage_rate\n1,0\n2,0\n3,0\n")
        return tmp_path / "tiny.raw"

    return written


@pytest.mark.parametrize("version", [33, 35])
def test_a_case_sheds_what_its_dc_flow_gives(case, caplog, version):
    path = case(raw_text(version))
    assert run(path, 1).pool.eue.mean == pytest.approx(300 - 180)  # two thirds take the line of 120 MW
    assert load_study(path.parent) == load_study(path)
    assert "1 generator(s) with 70 MW are out of service" in caplog.text


def test_taps_and_phase_shifts_are_as_in_matpower(case):
    lines = [f"2,3,0,'1',1,1,1,0,0,2,'T',1,{OWNERS}", "0,0.1,100", winding(33, 1.25, 90, angle=-3), "1,0"]
    tie = load_study(case(raw_text(transformer=lines))).ties[2]
    assert (tie.admittance, tie.phase_shift_deg, tie.forward_mw) == pytest.approx((8, -3, 90))


def test_three_windings_meet_at_a_star_point(case):
    lines = [f"1,2,3,'1',1,1,1,0,0,2,'T',1,{OWNERS}", "0,0.3,100,0,0.5,100,0,0.4,100,1,0"]
    path = case(raw_text(branch=[], transformer=lines + [winding(33, 1, mva) for mva in (250, 60, 170)]))
    study = load_study(path)
    assert [(tie.name, round(1 / tie.admittance, 9), tie.forward_mw) for tie in study.ties] == [
        ("L1 1-11", 0.1, 250),
        ("L2 2-11", 0.2, 60),
        ("L3 3-11", 0.3, 170),
    ]
    assert run(study, 1).pool.eue.mean == pytest.approx(130)


def test_a_dc_line_carries_its_set_point_and_loses_its_share(case, caplog):
    converters = [f"{bus},2,90,10,0,0.5,230,0.5,1,1,1,0.00625,0,0,0,'1',0" for bus in (1, 3)]
    path = case(raw_text(**{"two-terminal_DC": ["'Pole',1,25,50,250,0,0,0,'I',0,20,1", *converters]}))
    assert run(path, 1).pool.eue.mean == pytest.approx(120 - 50 * (1 - 50 * 25 / 250**2))
    assert "set point is its limit, in: 'Pole'" in caplog.text


def test_what_pypowsybl_passes_over_is_read_or_named(case, caplog):
    more = {
        "switching_device": [f"1,3,'@1',0.1,{ratings(35, 0)},1,1,1,2,'Breaker'"],
        "load": ["3,'1',1,1,1,300,0,0,0,0,0,1,1,0,20,0,1"],
        "FACTS": ["'F',1,0,1,0,0,1,204,0,0.9,1.1,1,0,0.05,100,1,0,0,0"],
    }
    study = load_study(case(raw_text(35, **more).replace(",500,", ",9999,")))
    assert (study.areas[2].peak_mw, study.ties[3].admittance, study.ties[3].forward_mw) == (280, 10, None)
    for words in ("distributed generation", "no rating, so the flow has no limit, in: 'L4'", "placeholder", "'FACTS'"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("100.0, 33", "100.0, 30", ["row 1, REV", "33 or 35"]),
        ("1,3,'1',0,", "1,9,'1',0,", ["row 16, J", "unknown bus 9"]),
        (",280,", ",2B0,", ["row 8, PL", "'2B0'"]),
        ("2,'Bus", "1,'Bus", ["row 5, I", "duplicate"]),
        ("\n1,0\n", "\n", ["row 18", "lacks some of its lines"]),
    ],
)
def test_a_fault_is_refused_with_its_place(case, old, new, words):
    assert old in raw_text()
    refused(case(raw_text().replace(old, new, 1)), "tiny.raw", *words)


def test_a_file_that_is_cut_short_is_refused(case, monkeypatch):
    refused(case(raw_text().partition("1,3,'1'")[0]), "middle of its branch data")
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    refused(case(raw_text()), "[psse]")


@given(st.integers(0, 620), st.integers(0, 5), st.sampled_from(["", "0", "-1", "1e400", "x", ",", "'", "/", "\n", "Q"]))
@settings(max_examples=60)
def test_fuzz_finds_only_clean_refusals(case, start, length, text):
    try:
        load_study(case(raw_text()[:start] + text + raw_text()[start + length :]))
    except InputError as error:
        assert all(problem.file and problem.remedy for problem in error.problems)


def test_its_buses_have_areas_and_zones(case):
    path = case(raw_text())
    for column, expected in (("area", ("1-2", 180)), ("zone", ("7-8", 180))):
        (tie,) = reduce_to_zones(path, column).ties
        assert (tie.name, tie.forward_mw) == expected


def test_the_rts_sheds_what_it_does_in_matpowers_form(data):
    from_raw, from_m = (load_study(data / name) for name in ("psse/case24.raw", "pglib/pglib_opf_case24_ieee_rts.m"))
    name_of = {}

    def alike(study):
        """The files have other orders, and random numbers go by names. pglib also limits one angle."""
        keys = [(unit.area, unit.capacity_mw) for unit in study.units]
        keys += [tuple(sorted((tie.from_area, tie.to_area))) for tie in study.ties]
        names = iter(name_of.setdefault((key, keys[:at].count(key)), f"P{len(name_of)}") for at, key in enumerate(keys))
        units = [unit.replace(name=next(names)) for unit in study.units]
        ties = [tie.replace(name=next(names), forward_mw=round(tie.forward_mw / 25) * 15) for tie in study.ties]
        return study.replace(units=units, ties=ties)

    one, other = (run(alike(study), 10) for study in (from_raw, from_m))
    same_indices(one, other)
    assert len(name_of) == 32 + 38 and one.pool.by_cause["transmission"].eue.mean > 0


@pytest.mark.parametrize(
    ("name", "buses", "load_mw", "ties"),
    [("RTS-GMLC.RAW", 73, 8550, 120), ("frankenstein_70.raw", 10, 36, 9), ("IEEE_14_bus_rev35.raw", 14, 259, 20)],
)
def test_public_cases_are_whole(data, name, buses, load_mw, ties):
    study = load_study(data / "psse" / name)
    assert (len(study.areas), round(sum(area.peak_mw for area in study.areas)), len(study.ties)) == (
        buses,
        load_mw,
        ties,
    )
