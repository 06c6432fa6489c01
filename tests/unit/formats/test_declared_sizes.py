"""Small files that declare a great deal are refused before any room is made for it."""

import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import tomlkit
import xlsxwriter
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import load_study, save_study
from gpu_narp.formats.native.settings import _line_of_deep_key
from gpu_narp.formats.tables import workbook
from tests.checks import refused
from tests.systems import CASES, two_areas

ODS = '<d xmlns:t="t" xmlns:o="o"><t:table t:name="units">{}</t:table></d>'
ODS_ROW = '<t:table-row t:number-rows-repeated="{}"><t:table-cell t:number-columns-repeated="{}" {}/></t:table-row>'


@pytest.fixture(autouse=True)
def in_little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def rewritten(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content) if name == part else content)
    return path


def with_row(tmp_path, sheet, row):
    save_study(two_areas(), path := tmp_path / "study.xlsx")
    return rewritten(
        path, f"xl/worksheets/sheet{sheet}.xml", lambda xml: xml.replace(b"</sheetData>", row + b"</sheetData>")
    )


@pytest.mark.parametrize(
    "row",
    [
        b'<row r="1048576"><c r="AT1048576"><v>1</v></c></row>',
        b'<row r="1048576">' + b"<c/>" * 45 + b"<c><v>1</v></c></row>",
    ],
    ids=["named", "by position"],
)
def test_a_stray_cell_is_named(row, tmp_path):
    refused(with_row(tmp_path, 2, row), "sheet areas", "cell AT1048576", "nearly all of them empty")


def test_a_cell_with_only_a_style_or_on_a_sheet_that_is_not_read_is_harmless(tmp_path):
    assert load_study(with_row(tmp_path, 2, b'<row r="1048576"><c r="AT1048576" s="1"/></row>')) == two_areas()
    with xlsxwriter.Workbook(path := tmp_path / "notes.xlsx") as book:
        book.add_worksheet("units").write_row(0, 0, ["name"])
        book.add_worksheet("notes").write("XFD1048576", "stray")
    assert workbook.Workbook(path).sheet("units") == ("units", [["name"]])


def test_a_long_text_that_is_stated_once_and_used_often(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "study.xlsx") as book:
        book.add_worksheet("settings").write_column(0, 0, ["x" * 30_000] * 10_000)
    refused(path, "sheet settings", "its text comes to 286 MB")


def test_a_stray_cell_in_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("units").write(65_535, 255, 1)
    book.save(path := str(tmp_path / "study.xls"))
    refused(path, "sheet units", "cell IV65536")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (ODS_ROW.format(10**6, 90, 'o:value="1"'), "repeated as far as CL1000000"),
        (ODS_ROW.format(10**30, 1, 'o:value="1"'), "repeated as far as"),
        (ODS_ROW.format(10**6, 1, "") + ODS_ROW.format(1, 90, 'o:value="1"'), "cell CL1000001"),
        (ODS_ROW.format(10**5, 9, f'o:string-value="{"x" * 999}"'), "its text comes to"),
    ],
    ids=["repeated", "beyond any sheet", "stray", "long text"],
)
def test_repeats_in_an_open_document(rows, words, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "study.ods", "w") as archive:
        archive.writestr("content.xml", ODS.format(rows))
    refused(path, "sheet units", words)


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a b" ', "'#'"])
def test_a_key_with_thousands_of_dots(line, part, tmp_path):
    save_study(two_areas(), tmp_path)
    (tmp_path / "study.toml").write_text("format_version = 1\n" + line.format(".".join([part] * 30_000)))
    refused(tmp_path, "study.toml, row 2", "more than 16 parts")


@given(st.text(alphabet="a.#'\"\\ \n", max_size=20), st.booleans())
def test_dots_in_text_are_no_key(text, is_multiline):
    assert _line_of_deep_key(tomlkit.dumps({"title": tomlkit.string(text + "a." * 40, multiline=is_multiline)})) is None


def test_such_a_key_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "study.xlsx") as book:
        book.add_worksheet("settings").write_row(0, 0, ["convergence" + ".a" * 10_000, 1])
    refused(path, "cell A1", "more than 16 parts")


@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [
        ("snapshots", (190_000_000,), "snapshots: it declares 190,000,000 entries"),
        ("generators_i", (5_000_000,), "generators_i: it declares 5,000,000 entries"),
        ("loads_t_p_set", (8760, 100_000), "876,000,000 values"),
        ("loads_t_p_set", (8760, 10_000), "does not store them"),
    ],
)
def test_netcdf(name, shape, words, tmp_path):
    with h5py.File(path := tmp_path / "network.nc", "w") as file:
        file.create_dataset(name, shape, float, chunks=True)
    refused(path, words)


def test_classic_netcdf(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(path := tmp_path / "network.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("snapshots", None)
        file.createVariable("snapshots", float, ["snapshots"])[0] = 1
    path.write_bytes(path.read_bytes()[:4] + (9_000_000).to_bytes(4, "big") + path.read_bytes()[8:])
    refused(path, "9,000,000 values, but does not store them")


@pytest.mark.parametrize(
    ("name", "declared", "words"),
    [
        ("generators/_core", {"shape": (100_000,), "dtype": [("name", "S100000")], "chunks": (1,)}, "100,000 bytes"),
        ("generators/capacity", {"shape": (9, 9), "dtype": "S100000", "chunks": (1, 1)}, "100,000 bytes"),
        (
            "generators/capacity",
            {"shape": (9, 9), "dtype": float, "maxshape": (None, None), "chunks": (9, 10**7)},
            "chunks of 686 MB",
        ),
    ],
)
def test_pras(name, declared, words, tmp_path):
    (path := tmp_path / "system.pras").write_bytes((CASES / "pras" / "one-region.pras").read_bytes())
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, **declared)
    refused(path, name, words)


def test_a_parquet_table_of_too_many_rows(tmp_path):
    save_study(two_areas(), tmp_path)
    (tmp_path / "units.csv").unlink()
    pd.DataFrame({"capacity_mw": np.zeros(1_000_000, np.int8)}).to_parquet(tmp_path / "units.parquet")
    refused(tmp_path, "units.parquet", "1,000,000 rows")


def test_a_count_of_a_billion(tmp_path):
    save_study(two_areas(), tmp_path)
    (tmp_path / "units.csv").write_text("name,area,capacity_mw,count\nG,West,1,1000000000")
    refused(tmp_path, "units.csv, row 2", "count")
