"""What a cell shows counts, and not only the value behind it."""

from datetime import datetime

import pytest
import xlsxwriter
import xlwt
from odf import opendocument, text
from odf.table import Table, TableCell, TableRow

from gpu_narp import load_study
from tests.checks import refused
from tests.operators import write_study

AREAS = [["name", "peak_mw", "forecast_uncertainty_pct"], ["Vale", 100, 0]]
UNITS = [["name", "area", "capacity_mw", "forced_outage_rate"], ["Mill", "Vale", 150, 0]]


# In these tests, text that begins with # is an error, and text that ends in % is a number that is shown so.
def write_xlsx(path, sheets, hidden=()):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.hide() if name in hidden else sheet.activate()
            for row, column, cell in cells(rows):
                if str(cell).startswith("#"):
                    sheet.write_formula(row, column, "=NA()", None, cell)
                elif str(cell).endswith("%"):
                    sheet.write(row, column, float(cell[:-1]) / 100, book.add_format({"num_format": "0.0%"}))
                else:
                    sheet.write(row, column, cell)


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, column, cell in cells(rows):
            if str(cell).startswith("#"):
                sheet.row(row).set_cell_error(column, {"#N/A": 0x2A, "#DIV/0!": 0x07}[cell])
            elif str(cell).endswith("%"):
                sheet.write(row, column, float(cell[:-1]) / 100, xlwt.easyxf(num_format_str="0%"))
            else:
                sheet.write(row, column, cell)
    book.save(path)


def ods_cell(value):
    if str(value).startswith("#"):
        cell = TableCell(valuetype="string", formula="of:=NA()", stringvalue="")
    elif str(value).endswith("%"):
        cell = TableCell(valuetype="percentage", value=float(value[:-1]) / 100)
    else:
        cell = TableCell(valuetype="string") if isinstance(value, str) else TableCell(valuetype="float", value=value)
    cell.addElement(text.P(text=str(value)))
    return cell


def write_ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := Table(name=name))
        for values in rows:
            sheet.addElement(row := TableRow())
            for value in values:
                row.addElement(ods_cell(value))
    book.save(path)


def cells(rows):
    return [(row, at, cell) for row, own in enumerate(rows) for at, cell in enumerate(own) if cell is not None]


def with_last(rows, cell):
    return [rows[0], [*rows[1][:-1], cell]]


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def workbook(request, tmp_path):
    def write(**sheets):
        path = tmp_path / request.param.__name__.replace("_", ".")
        request.param(path, {"areas": AREAS, "units": UNITS} | sheets)
        return path

    return write


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_an_error_is_no_blank(workbook, error):
    refused(workbook(units=with_last(UNITS, error)), "sheet units", "forced_outage_rate (cell D2)", error)
    ties = [["name", "from_area", "to_area", "forward_mw"], ["Link", "Vale", "Hill", error]]
    refused(workbook(areas=[*AREAS, ["Hill", 1, 0]], ties=ties), "sheet ties", "(cell D2)", error)
    refused(workbook(load=[["hour", "Vale"], [1, 90], [2, error]]), "sheet load", "(cell B3)", error)


def test_a_percentage_is_what_it_shows(workbook):
    study = load_study(workbook(areas=with_last(AREAS, "5%"), units=with_last(UNITS, "5%")))
    assert (study.areas[0].forecast_uncertainty_pct, study.units[0].forced_outage_rate) == pytest.approx((5, 0.05))


def test_a_visible_sheet_comes_before_a_hidden_one(tmp_path):
    sheets = {name: [["hour", "Vale"], [1, load], [2, load]] for name, load in (("old", 1), ("new", 2))}
    write_xlsx(tmp_path / "own.xlsx", sheets, hidden=["old"])
    assert load_study(write_study(tmp_path, areas="name,load\nVale,own.xlsx")).areas[0].peak_mw == 2
    assert load_study(write_study(tmp_path, areas="name,load\nVale,own.xlsx:old")).areas[0].peak_mw == 1


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("has_header", [True, False])
def test_settings_may_stand_anywhere(order, has_header, tmp_path):
    pairs = [["key", "value"]] * has_header + [["seed", 7], ["start", 47665], ["convergence.index", "EUE"]]
    settings = [[], [], *([None, None, *pair[::order]] for pair in pairs)]
    write_xlsx(path := tmp_path / "study.xlsx", {"settings": settings, "areas": AREAS, "units": UNITS})
    own = load_study(path).settings
    assert (own.seed, own.start, own.convergence.index) == (7, datetime(2030, 7, 1), "eue")
