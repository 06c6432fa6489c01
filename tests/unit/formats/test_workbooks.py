"""Studies, series and results in spreadsheets and Parquet files."""

import random
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xlsxwriter
import xlwt

from gpu_narp import InputError, load_study, save_study
from gpu_narp.formats.tables.sheet_writing import workbook_bytes
from gpu_narp.formats.tables.workbook import Workbook
from tests.checks import refused, run
from tests.operators import write_study
from tests.systems import every_feature, two_areas
from tests.unit.formats.test_limits import mutated

FRAME = pd.DataFrame(
    {"Hour Ending": pd.date_range("2030-01-15 01:00", periods=48, freq="h"), "Vale": np.arange(48) + 0.25}
)


def sheets_of(path):
    book = Workbook(path)
    return {name: book.sheet(name)[1] for name in book.names}


def test_a_study_as_one_workbook_gives_the_same_results(cli):
    study = every_feature().with_settings(seed=2**63 + 1, start=datetime(2030, 5, 1), coordination={})
    save_study(study, "folder")
    cli("convert", "folder", "study.xlsx")
    again = load_study("study.xlsx")
    assert (again.title, again.settings) == (study.title, study.settings)
    assert run(again, 2, seed=None).areas == run(study, 2, seed=None).areas
    assert "--overwrite" in cli("convert", "folder", "study.xlsx", status=2).err


@pytest.mark.parametrize(
    ("sheet", "row", "column", "value", "words"),
    [
        ("units", 2, 2, "lots", "sheet units, row 3, capacity_mw (cell C3)"),
        ("units", 2, 3, 7, "forced_outage_rate (cell D3): 7 is above 1"),
        ("load", 4, 1, "n/a", "sheet load, row 5, West (cell B5): the value is missing"),
        ("settings", 3, 1, -1, "sheet settings, row 4, seed (cell B4)"),
        ("settings", 3, 0, "sed", "sed (cell B4): unknown key"),
    ],
)
def test_errors_name_the_sheet_and_the_cell(sheet, row, column, value, words, tmp_path):
    save_study(two_areas(), path := tmp_path / "study.xlsx")
    sheets = sheets_of(path)
    sheets[sheet][row][column] = value
    path.write_bytes(workbook_bytes(sheets))
    refused(path, words)


def write_xls(path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Load by hour")
    sheet, dated = book.add_sheet("2030"), xlwt.easyxf(num_format_str="M/D/YYYY h:mm")
    for row, (moment, load) in enumerate([FRAME.columns, *FRAME.to_numpy()]):
        sheet.write(row, 0, moment, dated)
        sheet.write(row, 1, load)
    book.save(path)


@pytest.mark.parametrize(
    ("cell", "write"),
    [
        ("own.xlsx", lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1)),
        ("own.ods:Sheet1:Vale", lambda path: FRAME.to_excel(path, index=False)),
        ("own.xls:2030", write_xls),
        ("own.parquet:Vale", lambda path: FRAME.set_index("Hour Ending").to_parquet(path)),
    ],
)
def test_a_series_in_a_file_of_any_kind(cell, write, tmp_path):
    write(tmp_path / cell.partition(":")[0])
    study = load_study(write_study(tmp_path, areas=f"name,load\nVale,{cell}"))
    assert study.areas[0].load_mw.tolist() == FRAME.Vale.tolist() and study.settings.start == datetime(2030, 1, 15)


@pytest.mark.long
def test_the_size_limit_counts_unpacked_data(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "study.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(257 * 2**20))
    refused(path, "unpacked", "256 MB")
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("settings")
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    refused(path, "XFD1048576", "nearly all of them empty")


def test_results_have_a_workbook_in_which_names_stay_text(tmp_path, no_html):
    results = run(every_feature(), 2, out=tmp_path)
    header, *rows = sheets_of(tmp_path / "results.xlsx")["indices"]
    assert {row[0] for row in rows} == {"Nörd", "NA", "001", "=hub", "Pool"}
    assert ["Pool", "all", "eue", pytest.approx(results.pool.eue.mean)] in [row[:4] for row in rows] and header[
        3
    ] == "mean"
    with zipfile.ZipFile(tmp_path / "results.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@pytest.mark.parametrize("metadata", [b"{", b"[]", b'{"columns": 3}', b'{"columns": [], "index_columns": [{}]}'])
def test_damaged_metadata_in_a_parquet_file_is_refused(metadata, tmp_path):
    table = pyarrow.table({"Vale": [1.0, 2.0]}).replace_schema_metadata({"pandas": metadata})
    pyarrow.parquet.write_table(table, tmp_path / "own.parquet")
    refused(write_study(tmp_path, areas="name,load\nVale,own.parquet"), "own.parquet", "not a whole Parquet file")


@pytest.mark.long
@pytest.mark.parametrize("form", ["zip", "xml", "xls", "parquet"])
def test_fuzz_finds_only_clean_refusals(form, tmp_path):
    chance, refusals = random.Random(form), 0
    if form in ("zip", "xml"):
        save_study(every_feature(12), path := tmp_path / "study.xlsx")
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
    else:
        (write_xls if form == "xls" else FRAME.to_parquet)(path := tmp_path / f"own.{form}")
        write_study(tmp_path, areas=f"name,load\nVale,{path.name}{':2030' * (form == 'xls')}")
    original = path.read_bytes()
    for _ in range(60):
        path.write_bytes(mutated(original, chance))
        if form == "xml":
            damaged = chance.choice([name for name in parts if "sheet" in name])
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in parts.items():
                    archive.writestr(name, mutated(content, chance) if name == damaged else content)
        try:
            load_study(path if path.stem == "study" else tmp_path)
        except InputError as error:
            refusals += 1
            assert all(problem.cause and problem.remedy for problem in error.problems)
    assert refusals > 10
