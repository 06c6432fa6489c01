"""Series as people keep them: with units, footers, holes, and dates of several kinds."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import load_study
from tests import operators
from tests.checks import refused
from tests.operators import HOUR, moments, table, write_study
from tests.unit.formats.test_load_files import records

JULY, QUARTER = datetime(2030, 7, 13), timedelta(minutes=15)
SUN = "name,area,capacity_mw,capacity_profile\nPV,Vale,1,sun"


def rows(count=48, start=JULY, step=HOUR, spelling="%Y-%m-%d %H:%M"):
    return [f"{start + at * step:{spelling}},{100 + at}" for at in range(count)]


def read(folder, lines, header="timestamp,Vale", **options):
    return load_study(write_study(folder, load=table(header, lines), **options))


def load_of(*arguments, **options):
    return read(*arguments, **options).areas[0].load_mw.tolist()


@pytest.mark.parametrize("form", [operators.eraa_columns, operators.eraa_blocks])
def test_climate_years(form, tmp_path):
    study = load_study(write_study(tmp_path, load=form(moments(JULY, "UTC", 2), [1982, 1995, 2009])))
    assert study.settings.weather_names == ("1982", "1995", "2009")
    assert study.areas[0].load_mw.tolist() == [list(range(year, year + 48)) for year in (1982, 1995, 2009)]
    assert (study.settings.start.month, study.settings.start.day) == (7, 13)


@pytest.mark.parametrize("form", [operators.nyiso, operators.ferc_714, operators.iso_ne])
def test_columns_may_come_in_reverse(form, tmp_path):
    times = moments(JULY, "UTC", 2, HOUR / 12 if form is operators.nyiso else HOUR)
    header, *lines = (",".join(line.split(",")[::-1]) for line in form(times).splitlines())
    assert load_of(tmp_path, lines, header) == list(range(100, 100 + len(times)))


@pytest.mark.parametrize("name", ["VA", "Vale", "VA mw", "Vale mw"])
def test_a_zone_is_found_by_its_code_or_its_name(name, tmp_path):
    lines = (f"{zone},{line}{digit},7" for line in rows() for zone, digit in (("BA,Bay", 1), ("VA,Vale", 0)))
    (tmp_path / "zones.csv").write_text(table("code,zone,timestamp,mw,price", lines))
    study = load_study(write_study(tmp_path, areas=f"name,load\nVale,zones.csv:{name}"))
    assert study.areas[0].load_mw.tolist() == list(range(1000, 1480, 10))


def test_text_that_is_named_like_a_workbook(tmp_path):
    (tmp_path / "eco.xls").write_text(operators.rte(moments(JULY, "Europe/Paris", 1, QUARTER)), "latin-1")
    study = load_study(write_study(tmp_path, areas="name,load\nVale,eco.xls"))
    assert study.areas[0].load_mw.tolist() == list(range(100, 196))


@pytest.mark.parametrize(
    ("header", "factor"),
    [("Vale [MWh]", 4), ("Vale (kW)", 1e-3), ("vale_kwh", 4e-3), ("Vale in GW", 1e3), ("Vale (MW)", 1)],
)
def test_a_headers_unit_is_honoured(header, factor, tmp_path, caplog):
    assert load_of(tmp_path, rows(8, step=QUARTER), f"timestamp,{header}") == pytest.approx(np.r_[100:108] * factor)
    assert ("going by its header" in caplog.text) == (factor != 1)


@given(st.permutations(rows(30)))
def test_rows_may_come_in_any_order(tmp_path_factory, shuffled):
    assert load_of(tmp_path_factory.mktemp("study"), shuffled) == list(range(100, 130))


@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M", "%d %b %Y %H:%M", "%Y-%m-%dT%H:%M:%S"])
@pytest.mark.parametrize("at", [0, 20])
def test_one_date_in_another_spelling(spelling, at, tmp_path):
    lines = rows()
    lines[at] = rows(spelling=spelling)[at]
    study = read(tmp_path, lines)
    assert (study.settings.start, study.areas[0].load_mw.tolist()) == (JULY, list(range(100, 148)))


@pytest.mark.parametrize(
    "footer", [["Total,5928"], ["", "Source: the operator"], ["Average,123.5", "All rights kept,"]]
)
def test_a_footer_is_named_and_not_read(footer, tmp_path, caplog):
    assert load_of(tmp_path, rows() + footer) == list(range(100, 148)) and "footer" in caplog.text


@pytest.mark.parametrize("word", ["", "-", "MISSING", "EMPTY", "n/e"])
def test_a_gap_inside_is_refused_and_one_at_the_end_left_out(word, tmp_path, caplog):
    def with_gaps(places):
        return [f"{line.split(',')[0]},{word}" if at in places else line for at, line in enumerate(rows())]

    assert load_of(tmp_path, with_gaps(range(40, 48))) == list(range(100, 140)) and "not filled in" in caplog.text
    refused(write_study(tmp_path, load=table("timestamp,Vale", with_gaps([5]))), "row 7, Vale: the value is missing")


@pytest.mark.parametrize(("step", "missing"), [(HOUR, 3), (QUARTER, 1), (QUARTER, 7), (HOUR, 20)])
@pytest.mark.parametrize("keeps_the_rows", [True, False])
def test_the_advice_on_a_gap_works(step, missing, keeps_the_rows, tmp_path):
    lines = rows(96, step=step)
    lines[30 : 30 + missing] = [line.split(",")[0] + "," for line in lines[30 : 30 + missing]] * keeps_the_rows
    message = str(refused(write_study(tmp_path, load=table("timestamp,Vale", lines))))
    advice = re.search(r"interpolate_hours = [\d.]*\d", message)[0]
    assert load_of(tmp_path, lines, settings=f"[files]\n{advice}") == list(range(100, 196))


def test_a_gap_too_long_to_interpolate_is_not_advised_to_be(tmp_path):
    lines = rows(2000)
    del lines[100:1000]
    assert "interpolate_hours" not in str(refused(write_study(tmp_path, load=table("timestamp,Vale", lines))))


def test_dates_that_are_not_understood_are_never_taken_for_hours(tmp_path, caplog):
    lines = rows(96, step=QUARTER, spelling="%Y Heumond %d %H:%M")
    refused(write_study(tmp_path, load=table("when,Vale", lines)), "row 2, when", "not understood", "step_minutes")
    assert read(tmp_path, lines, "when,Vale", settings="step_minutes = 15").period.hours == 24
    assert "not understood" in caplog.text


def test_months_are_right_after_a_dropped_leap_day(tmp_path):
    lines = [line for line in rows(24 * 4, datetime(2028, 2, 27)) if "02-29" not in line]
    settings = read(tmp_path, lines).settings
    assert settings.moments(72)[48].item() == datetime(2028, 3, 1)


def test_numbered_periods_on_a_day_when_the_clocks_change(tmp_path):
    london = moments(datetime(2030, 3, 31), "Europe/London", 2, timedelta(minutes=30))
    sun = [
        f"{t:%Y-%m-%dT%H:%MZ},{at / 1000}" for at, t in enumerate(moments(datetime(2030, 3, 30), "UTC", 4, QUARTER * 2))
    ]
    folder = write_study(
        tmp_path,
        '[files]\ntime_zone = "Europe/London"',
        units=SUN,
        load=operators.neso(london),
        profiles=table("time,sun", sun),
    )
    assert load_study(folder).units[0].capacity_mw * 1000 == pytest.approx(np.arange(48, 48 + 94))


def test_the_dates_of_eei_records_count(tmp_path):
    (tmp_path / "vale.eei").write_text(records(np.arange(8784) + 1000.0))
    from_july = [datetime(2021, 7, 1) + at * HOUR for at in range(8760)]
    sun = table("timestamp,sun", (f"{t},{t.month / 100}" for t in from_july))
    study = load_study(write_study(tmp_path, areas="name,load\nVale,vale.eei", units=SUN, profiles=sun))
    first_of_march = 59 * 24
    assert study.shape == (1, 8760) and study.areas[0].load_mw[first_of_march] == 1000 + 60 * 24
    assert study.units[0].capacity_mw[[0, first_of_march, -1]].tolist() == [0.01, 0.03, 0.12]
