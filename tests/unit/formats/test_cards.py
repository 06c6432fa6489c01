"""Cards as planners save them give the clean study; wrong ones are refused with file, row, field and remedy."""

import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import load_study
from gpu_narp.formats.tables.cells import BadCell, Decimals, parse_number
from tests.checks import edit, refused, run, same_indices
from tests.systems import CASES

CLEAN = load_study(CASES / "exact" / "everything")


def rewritten(change=lambda rows: rows, delimiter=","):
    def rewrite(text):
        csv.writer(out := io.StringIO(), delimiter=delimiter).writerows(change(list(csv.reader(io.StringIO(text)))))
        return out.getvalue()

    return rewrite


def decimal_commas(rows):
    return [[cell if "," in cell else cell.replace(".", ",") for cell in row] for row in rows]


def lists_as_columns(rows):
    return [[item for cell in row for item in cell.split(",")] for row in rows]


ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
}
LAYOUTS = {
    "semicolons and decimal commas": rewritten(decimal_commas, ";"),
    "semicolons and columns": rewritten(lambda rows: decimal_commas(lists_as_columns(rows)), ";"),
    "tabs": rewritten(delimiter="\t"),
    "lists as columns": rewritten(lists_as_columns),
    "empty rows and columns": rewritten(lambda rows: [[*row, "", ""] for row in [*rows, [""] * 5]]),
    "a title": lambda text: "Winter study, final\n\n" + text,
    "reordered": rewritten(lambda rows: [row[::-1] for row in rows]),
    "other headers": rewritten(lambda rows: [[f" {cell.lower().replace(' ', '_')} " for cell in rows[0]], *rows[1:]]),
    "no quotes": lambda text: text.replace("'", ""),
    "closing quotes": lambda text: re.sub(r"'(\w+')", r"\1", text),
    "spaces": rewritten(lambda rows: [[f" {cell} " for cell in row] for row in rows]),
    "integers with a point": lambda text: re.sub(r"(?m)(^|,)(\d+)(?=,\d+,|,')", r"\1\2.", text),
}


@pytest.mark.parametrize("form", ENCODINGS)
def test_encodings_and_line_ends(cards, form):
    for path in cards.glob("[ZL]*"):
        path.write_bytes(ENCODINGS[form](path.read_text()))
    assert load_study(cards) == CLEAN


@pytest.mark.parametrize("form", LAYOUTS)
def test_layouts(cards, form):
    for path in set(cards.glob("ZZ*")) - {cards / "ZZTC.csv"}:
        path.write_text(LAYOUTS[form](path.read_text()))
    assert load_study(cards) == CLEAN


@pytest.mark.parametrize(
    ("card", "old", "new"),
    [
        ("ZZUD", "0.07", "7%"),
        ("ZZUD", "0.07,35", "0.07,35%"),
        ("ZZUD", "SN,NAME", "S.N.,UN NAME"),
        ("ZZUD", "'NOR',164", "' nor ',164"),
        ("ZZLD", "LFU", "LFU (%)"),
        ("ZZLD", "30000", '"30,000"'),
        ("ZZMC", "END WK1", "W1"),
        ("ZZMC", "0.025", "0"),
        ("ZZOD", '35,0"', "35" + ",0" * 12 + '"'),
        ("ZZOD", "PERCENT OWNED BY AREA\n1,'NOR101',\"40,25,35,0\"", "SOU,ISLE,NOR,EAST\n1,NOR101,35,,40,25"),
        ("ZZDD", ",,,0.5", ",'XX',xx,0.5"),
    ],
)
def test_other_spellings(cards, card, old, new):
    edit(cards / f"{card}.csv", old, new)
    assert load_study(cards) == CLEAN


def test_file_names_in_any_case_and_no_title(cards):
    for old, new in (
        ("ZZUD.csv", "zzud.CSV"),
        ("LEEI", "LEEI.txt"),
        ("ZZTD.csv", "ZZTD.txt"),
        ("ZZLD.csv", "ZZLD.csv.txt"),
    ):
        (cards / old).rename(cards / new)
    (cards / "ZZTC.csv").unlink()
    assert load_study(cards) == CLEAN.replace(title="")


def test_the_case_of_a_name_changes_no_draw(cards):
    edit(cards / "ZZLD.csv", "'ISLE'", "'isle'")
    edit(cards / "ZZUD.csv", "'NOR101'", "'nor 101'")
    assert run(cards, 1).pool == run(CLEAN, 1).pool


@pytest.mark.parametrize(("name", "encoding"), [("NA", "utf-8"), ("001", "utf-8"), ("Île", "cp1252"), ("Île", "utf-8")])
def test_awkward_area_names(cards, name, encoding):
    for path in cards.glob("[ZL]*"):
        path.write_text(path.read_text().replace("'ISLE'", name).replace("AREA:ISLE", f"AREA:{name}"), encoding)
    study = load_study(cards)
    assert study.areas[3] == CLEAN.areas[3].replace(name=name) and study.units[5].area == name


def test_a_later_contract_replaces_an_earlier_one(cards, caplog):
    edit(cards / "ZZFC.csv", "2,'EAST','ISLE'", "2,'NOR','SOU'")
    days = [(contract.first_day, contract.last_day, contract.power_mw) for contract in load_study(cards).contracts]
    assert days == [(1, 113, 31), (114, 221, 57), (222, 365, 31)] and "row 3 overlaps row 2" in caplog.text


def test_options_have_their_meanings(cards):
    edit(
        cards / "ZZMC.csv",
        "1234,1,13,26,39,2,1,1,1,1,0.025,200,1,1,100000,0,0,0,50,1,1",
        "5,0,13,26,39,0,2,2,2,3,0.1,99,24,24,500,1,1,1,7,0,0",
    )
    settings = load_study(cards).settings
    assert (settings.seed, settings.loss_sharing, settings.daily_draws, settings.peak_hours_only) == (
        5,
        True,
        True,
        True,
    )
    assert list(dict(settings.convergence).values()) == ["peak_shed", "SOU", False, 0.1, 99]
    assert list(dict(settings.reporting).values()) == [500, 0.1, None, None, False, False, True, True, True, 7]


def test_one_area_needs_no_ties(cards):
    for card in ("ZZTD", "ZZFC", "ZZOD", "ZZDD"):
        (cards / f"{card}.csv").unlink()
    refused(cards, "ZZTD is missing")
    for card, rows in (("ZZLD", 2), ("ZZUD", 3)):
        (cards / f"{card}.csv").write_text("\n".join((cards / f"{card}.csv").read_text().split("\n")[:rows]))
    same_indices(run(cards, 1), run(load_study(cards).replace(title=""), 1))
    assert [area.name for area in load_study(cards).areas] == ["NOR"]


@pytest.mark.parametrize(
    ("shares", "is_accepted"),
    [
        ("33.3,33.3,33.3,0", True),
        ("33,33,33,0", True),
        ("50,40,0,0", False),
        ("50,49,0,0", False),
        ("33.3,33.3,33.1,0", False),
    ],
)
def test_rounding_in_the_last_typed_digit(cards, shares, is_accepted):
    edit(cards / "ZZOD.csv", "40,25,35,0", shares)
    assert load_study(cards).units[0].owners_pct if is_accepted else refused(cards, "add up to")


@pytest.mark.parametrize(
    ("card", "old", "new", "place", "words"),
    [
        ("ZZUD", "'EAST',135", "'EASt2',135", "row 4, LOC", "nearest valid name is 'EAST'"),
        ("ZZUD", "'NOR201'", "'nor101'", "row 3, NAME", "duplicate"),
        ("ZZUD", "0.07", "7", "row 2, FOR", "above 1"),
        ("ZZUD", "0.07", "0.9", "row 2, DFOR", "FOR + DFOR"),
        ("ZZUD", "79,79,79", "79,-79,79", "row 3, CAP2", "negative"),
        ("ZZUD", "79,79,79", "79,79,NaN", "row 3, CAP3", "finite"),
        ("ZZUD", "79,79,79", "1e999,79,79", "row 3, CAP1", "finite"),
        ("ZZUD", "79,79,79", "79,,79", "row 3, CAP2", "missing"),
        ("ZZUD", "0.12,0.07", ",0.07", "row 2, DFOR", "missing"),
        ("ZZUD", "35,0,0,0,0,0", "35,1,9,,,", "row 2, D1", "missing"),
        ("ZZUD", "79,79,79", "79,79", "row 3, D2", "14 cells"),
        ("ZZUD", "79,79,79", "1,079,79,79", "row 3", "no header"),
        ("ZZUD", "35,0,0,0,0,0", "35,1,0,0,53,2", "row 2, B2", "above 52"),
        ("ZZUD", ",DFOR,FOR,", ",FOR,XOR,", "row 1, DFOR", "column is missing"),
        ("ZZLD", "178,", "-178,", "row 2, PEAK (MW)", "negative"),
        ("ZZLD", "'ISLE'", "'ISLA'", "row 5, AREA NAME", "no load for area 'ISLA'"),
        ("ZZMC", "13,26,39", "26,13,39", "row 2, END WK1", "out of order"),
        ("ZZMC", "13,26,39", "13,26,60", "row 2, END WK3", "above 52"),
        ("ZZMC", "200,1,1", "200,12,1", "row 2, STEP", "1 or 24"),
        ("ZZMC", "39,2,1,1,1,1", "39,1,1,1,1,9", "row 2, KVL", "no area number 9"),
        ("ZZMC", ",200,", ",2000000000,", "row 2, FIN", "1,000,000,000"),
        ("ZZFC", "114,221", "114,366", "row 3, END DAY", "365"),
        ("ZZOD", "NOR101", "NOR109", "row 2, UNIT NAME", "unknown unit"),
        ("ZZOD", "35,0", "35", "row 2, PERCENT", "3 shares for 4 areas"),
        ("ZZTD", "0.85", "0.8", "row 2, PROB", "add up to 0.95"),
        ("ZZTD", "-127,51", "-127,-51", "row 3, CAP of state 1", "negative"),
        ("ZZTD", "'EAST','SOU'", "'SOU','SOU'", "row 3, TO AREA", "itself"),
        ("ZZTD", "4,4,", "4,1,", "row 5, LINE NUMBER", "duplicate"),
        ("ZZTD", '0,0"\n2', "0,0\n2", "row 2", "quote"),
        ("ZZDD", "1,2,", "1,9,", "row 2, LINE NUMBER", "unknown tie"),
        ("ZZDD", "0.5,", "50,", "row 2, FORWARD", "above 1"),
    ],
)
def test_refusals(cards, card, old, new, place, words):
    edit(cards / f"{card}.csv", old, new)
    refused(cards, f"{card}.csv, {place}:", words)


@pytest.mark.parametrize(
    ("content", "words"), [(b"", "empty"), (b"PK\x03\x04\x14\x00\x06\x00\x08", "binary"), (b"1,2,3\n", "no header")]
)
def test_files_that_are_no_table(cards, content, words):
    (cards / "ZZUD.csv").write_bytes(content)
    assert len(refused(cards, "ZZUD.csv", words).problems) == 1


def test_a_number_that_could_mean_two_things_is_refused(cards):
    path = cards / "ZZLD.csv"
    path.write_text(path.read_text().replace(",", ";").replace("178", "1.780"))
    refused(cards, "row 2, PEAK (MW)", "ambiguous")


def test_two_studies_or_two_copies_of_a_card(cards):
    (cards / "ZZUD.txt").write_text((cards / "ZZUD.csv").read_text())
    refused(cards, "ZZUD.csv and ZZUD.txt")
    (cards / "INPUTB").write_text("ZZND")
    refused(cards, "different studies")


def test_check_reports_all_problems_at_once(cards, cli):
    edit(cards / "ZZUD.csv", "0.07", "7")
    edit(cards / "ZZUD.csv", "'EAST',63", "'EST',63")
    edit(cards / "ZZTD.csv", "0.85", "x")
    edit(cards / "LEEI", "  510", "  5l0")
    message = cli("check", cards, status=2).err
    assert len(message.splitlines()) == 5 and all(
        word in message for word in ("FOR", "'EAST'", "PROB of state 1", "LEEI, row 2")
    )


def test_check_shows_a_wrong_unit_of_measure(cards, cli):
    edit(cards / "ZZLD.csv", "178", "178000")
    shown = cli("check", cards)
    assert "178,000" in shown.out and "-99.9%" in shown.out and "both in MW" in shown.err


@given(st.floats(-1e9, 1e9), st.integers(0, 6))
def test_numbers_read_back_in_either_convention(value, digits):
    text = f"{value:,.{digits}f}"
    expected = float(text.replace(",", ""))
    assert (
        parse_number(text, Decimals.POINT)
        == parse_number(text.translate(str.maketrans(",.", ".,")), Decimals.COMMA)
        == expected
    )


@given(st.text("0123456789,.%e+- nainf_", max_size=9), st.sampled_from(Decimals))
def test_any_text_is_a_finite_number_or_a_clean_refusal(text, decimals):
    try:
        assert abs(parse_number(text, decimals, "fraction")) < float("inf")
    except BadCell as error:
        assert len(error.args) == 2
