"""Operators' load files, and the pairing of a study's series by time."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_narp
from gpu_narp import Area, Study, Tie, Unit, load_study, save_study
from gpu_narp.formats.series.timestamps import as_datetime, readings
from tests import operators
from tests.checks import edit, on_every_engine, refused, run
from tests.operators import AUTUMN, HOUR, SPRING, moments, table, write_study
from tests.systems import STORED

SUN = "name,area,capacity_mw,capacity_profile\nPV,Vale,1,sun"


def load_of(folder):
    return load_study(folder).areas[0].load_mw


def sun_of(folder):
    return load_study(folder).units[0].capacity_mw


@pytest.mark.parametrize("season", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("form", "region", "zone", "minutes"),
    [
        (operators.ercot, "US", "America/Chicago", 60),
        (operators.pjm, "US", "America/New_York", 60),
        (operators.caiso, "US", "America/Los_Angeles", 60),
        (operators.entsoe, "EU", "Europe/Berlin", 60),
        (operators.entsoe, "EU", "Europe/Berlin", 15),
        (operators.eia, "US", "UTC", 60),
        (operators.opsd, "EU", "Europe/Berlin", 60),
        (operators.smard, "EU", "Europe/Berlin", 15),
        (operators.iso_ne, "US", "America/New_York", 60),
        (operators.rte, "EU", "Europe/Paris", 15),
        (operators.nyiso, "US", "America/New_York", 5),
        (operators.ninja, "EU", "Europe/Berlin", 60),
        (operators.ferc_714, "US", "America/New_York", 60),
        (operators.neso, "EU", "Europe/London", 30),
        (operators.gmlc, "US", "UTC", 60),
        (operators.gmlc, "US", "UTC", 5),
        (operators.day_rows, "US", "UTC", 60),
    ],
)
def test_every_real_step_of_an_operators_file_counts_once(form, region, zone, minutes, season, tmp_path):
    times = moments(season[region], zone, step=timedelta(minutes=minutes))
    study = load_study(write_study(tmp_path, load=form(times)))
    assert study.areas[0].load_mw.tolist() == list(range(100, 100 + len(times)))
    assert (study.settings.start, study.settings.step_minutes) == (season[region], minutes)


@pytest.mark.long_except("ercot")
@pytest.mark.parametrize("form", [operators.ercot, operators.pjm, operators.caiso, operators.entsoe])
def test_a_whole_year_with_both_clock_changes(form, tmp_path):
    times = moments(datetime(2030, 1, 1), "Europe/Berlin" if form is operators.entsoe else "America/New_York", 365)
    assert load_of(write_study(tmp_path, load=form(times))).tolist() == list(range(100, 8860))


def hourly(start, values, spelling="%Y-%m-%d %H:%M", header="timestamp,Vale", step=HOUR):
    return table(header, (f"{start + at * step:{spelling}},{value}" for at, value in enumerate(values)))


def test_a_missing_hour_is_no_clock_change_on_a_weekday(tmp_path):
    write_study(tmp_path, load=hourly(datetime(2030, 3, 12), range(48)))
    edit(tmp_path / "load.csv", "2030-03-13 02:00,26\n", "")
    refused(tmp_path, "2030-03-13 02:00 is missing")


@pytest.mark.parametrize(
    ("old", "new", "words"), [("26-OCT-2030", "soon", "'soon' is not a date"), (",1,", ",n/a,", "'n/a' is not a whole")]
)
def test_a_damaged_first_time_does_not_hide_its_column(old, new, words, tmp_path):
    write_study(tmp_path, load=operators.neso(moments(AUTUMN["EU"], "Europe/London", step=HOUR / 2)))
    edit(tmp_path / "load.csv", old, new)
    refused(tmp_path, "row 2", words)


def test_periods_with_no_date_are_not_taken_for_hours_in_silence(tmp_path, caplog):
    load_study(write_study(tmp_path, load=table("Period,Vale", (f"{at % 48 + 1},5" for at in range(144)))))
    assert "look 30 minutes long" in caplog.text


def test_short_gaps_are_interpolated_only_if_asked(tmp_path, caplog):
    write_study(tmp_path, load=hourly(datetime(2030, 1, 1), [10, "N/A", "-", 40, 50, 60, 70, ""]))
    refused(tmp_path, "row 3, Vale: the value is missing at 2030-01-01 01:00", "interpolate_hours = 2")
    edit(tmp_path / "load.csv", "2030-01-01 05:00,60\n", "")
    edit(tmp_path / "study.toml", "\n", "\n[files]\ninterpolate_hours = 2")
    assert load_of(tmp_path).tolist() == [10, 20, 30, 40, 50, 60, 70] and "3 missing" in caplog.text


def test_unused_columns_may_hold_anything_and_are_listed_once(tmp_path, caplog):
    assert load_of(write_study(tmp_path, load="market,Vale,price,price\nWEST,1,N/A,\nWEST,2,?,")).tolist() == [1, 2]
    assert caplog.text.count("nothing uses 'market', 'price'") == 1


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("110\n80\n80", [110, 80, 80]),
        ("2030-01-15 00:00,110\n2030-01-15 01:00,80", [110, 80]),
        (",0\n2030-01-15 00:00,110\n2030-01-15 01:00,80", [110, 80]),
        (",Vale\n0,110\n1,80", [110, 80]),
        ("0\n" + "80\n" * 24, [80] * 24),
        ("Vale;Bay\n1,5;2\n2,5;2\n;\n;", [1.5, 2.5]),
        ("Zeit,Stunde,Vale\n" + "".join(f"15.01.2030,{at + 1},{at}\n" for at in range(24)), list(range(24))),
        ("Year,Month,Day,Hour,Minute,GHI\n2030,1,1,0,30,5\n2030,1,1,1,30,6\n2030,1,1,2,30,7", [5, 6, 7]),
        ("when,zone,mw,price\n2030-01-15 00:00,Vale,1,9\n2030-01-15 01:00,Vale,2,9", [1, 2]),
        (
            "when,zone,mw\n2030-01-15 00:00,Bay,9\n2030-01-15 01:00,Bay,9\n"
            "2030-01-15 00:00,Vale,1\n2030-01-15 01:00,Vale,2",
            [1, 2],
        ),
    ],
)
def test_other_shapes_of_a_file(content, expected, tmp_path):
    assert load_of(write_study(tmp_path, areas="name,load\nVale,own.csv", own=content)).tolist() == expected


def test_columns_that_only_look_like_time_stay_series(tmp_path):
    numbered = [str(at) for at in range(1, 25)]
    content = table(f"date,HE,{','.join(numbered)}", (f"2030-01-1{day},7,{','.join(numbered)}" for day in (3, 4, 5)))
    study = load_study(write_study(tmp_path, areas=table("name", ["HE", *numbered]), load=content))
    assert (study.shape, study.settings.step_minutes, study.areas[24].peak_mw) == ((1, 3), 1440, 24)


def test_a_cell_can_name_a_column_of_any_file(tmp_path):
    units = "name,area,capacity_mw,capacity_profile\nA,Vale,10,wind.csv:East\nWest,Vale,10,wind.csv\nC,Vale,sun.csv,"
    study = load_study(
        write_study(
            tmp_path,
            "",
            "name,load\nVale,all.csv:mw",
            units,
            all="mw,x\n1,9\n2,9",
            wind="East,West\n0.1,0.3\n0.2,0.4",
            sun="pv\n5\n6",
        )
    )
    assert [unit.capacity_mw.tolist() for unit in study.units] == [[1, 2], [3, 4], [5, 6]]
    edit(tmp_path / "units.csv", "wind.csv:East", "wind.csv:Easst")
    refused(tmp_path, "wind.csv has no series 'Easst'", "'East'")


@pytest.mark.parametrize(
    ("spelling", "header", "settings"),
    [
        ("%Y-%m-%dT%H:%M-05:00", "time,Vale", ""),
        ("%Y-%m-%d %H:%M", "Time (EST),Vale", ""),
        ("%Y-%m-%d %H:%M", "time,Vale", '[files]\ntime_zone = "America/Chicago"'),
    ],
)
def test_sun_in_utc_is_shifted_to_the_loads_clock(spelling, header, settings, tmp_path, caplog):
    start, shares = datetime(2030, 6, 1), np.arange(48) / 100
    profiles = hourly(start, shares, header="utc_timestamp,sun")
    write_study(tmp_path, settings, units=SUN, load=hourly(start, range(48), spelling, header), profiles=profiles)
    assert sun_of(tmp_path) == pytest.approx(np.roll(shares, -5))
    assert "+5 h" in caplog.text and "5 step(s)" in caplog.text and "wrap round" in caplog.text


def test_a_zone_on_one_side_only_gets_a_warning(tmp_path, caplog):
    start = datetime(2030, 6, 1)
    load_study(
        write_study(tmp_path, units=SUN, load=hourly(start, [1, 2]), profiles=hourly(start, [0, 1], header="utc,sun"))
    )
    assert "set time_zone" in caplog.text


def daily(year, count, header="date,Vale", first=0):
    return hourly(
        datetime(year, 1, 1) + timedelta(first),
        np.arange(first, first + count) / 1000,
        "%Y-%m-%d",
        header,
        timedelta(1),
    )


def test_a_profile_of_another_year_pairs_by_the_calendar(tmp_path, caplog):
    write_study(tmp_path, units=SUN, load=daily(2030, 3, first=59), profiles=daily(2012, 366, "date,sun"))
    assert sun_of(tmp_path).tolist() == [0.06, 0.061, 0.062]
    write_study(tmp_path, units=SUN, load=daily(2028, 366), profiles=daily(2013, 365, "date,sun"))
    assert len(sun_of(tmp_path)) == 365 and 0.059 not in load_of(tmp_path) and "29 February is dropped" in caplog.text
    write_study(tmp_path, units=SUN, load=daily(2030, 365, first=181), profiles=daily(2013, 365, "date,sun"))
    assert sun_of(tmp_path) == pytest.approx(np.roll(np.arange(365), -181) / 1000)


def test_series_of_different_months_are_named(tmp_path, caplog):
    write_study(tmp_path, units=SUN, load=daily(2030, 20), profiles=daily(2030, 20, "date,sun", first=181))
    assert (
        sun_of(tmp_path)[0] == 0.181
        and "profiles.csv: it covers 2030-07-01" in caplog.text
        and "load.csv covers" in caplog.text
    )
    write_study(tmp_path, units=SUN, load=daily(2030, 21), profiles=daily(2030, 20, "date,sun", first=181))
    refused(tmp_path, "load.csv covers")


def by_label(name, years):
    return table(f"weather_year,{name}", (f"{year},{(year - 2000) / 100}" for year in years for _ in range(2)))


@pytest.mark.parametrize(
    ("years", "names", "sun", "words"),
    [
        ((2013, 2011, 2012), ("2011", "2012", "2013"), [0.11, 0.12, 0.13], ""),
        ((2012, 2013, 2014), ("2011", "2012", "2013"), [0.14, 0.12, 0.13], "paired in order"),
        ((2013, 2011), ("2011", "2013"), [0.11, 0.13], "Only those that both have"),
    ],
)
def test_weather_years_are_matched_by_label(years, names, sun, words, tmp_path, caplog):
    study = load_study(
        write_study(tmp_path, units=SUN, load=by_label("Vale", (2011, 2012, 2013)), profiles=by_label("sun", years))
    )
    assert (study.settings.weather_names, study.units[0].capacity_mw[:, 0].tolist()) == (names, sun)
    assert words in caplog.text and ("load.csv are '2011'" in caplog.text) == bool(words)
    assert tuple(each.name for each in run(study, 6).weather_years) == names
    save_study(study, tmp_path / "copy")
    assert load_study(tmp_path / "copy").settings == study.settings


def test_dated_years_become_weather_years_unless_one_period_is_asked_for(tmp_path, caplog):
    study = load_study(write_study(tmp_path, load=daily(2026, 10 + 1096 + 20, first=355)))
    assert study.shape == (3, 365) and study.settings.weather_names == ("2027", "2028", "2029")
    assert study.areas[0].load_mw[:, 59].tolist() == [0.424, 0.79, 1.155]
    assert "weather years, and 30 steps" in caplog.text and "29 February is dropped" in caplog.text
    edit(tmp_path / "study.toml", "\n", "\n[files]\none_period = true")
    assert load_study(tmp_path).shape == (1, 1126)


def test_a_study_that_opened_by_row_still_opens_with_a_warning(tmp_path, caplog):
    write_study(tmp_path, load=operators.gmlc(moments(datetime(2030, 1, 1), "UTC")))
    edit(tmp_path / "load.csv", "2030,1,2,5,128\n", "")
    assert (
        len(load_of(tmp_path)) == 71 and "may mislead" in caplog.text and "2030-01-02 04:00 is missing" in caplog.text
    )
    write_study(tmp_path, units=SUN, load=daily(2029, 730), profiles=table("sun", ["1"] * 730))
    assert load_study(tmp_path).shape == (1, 730)


def test_a_checkpoint_whose_series_were_paired_by_row_is_set_aside(tmp_path, caplog, no_html):
    folder = shutil.copytree(STORED / "v1-by-row", tmp_path / "study")
    assert run(folder, 4, out=folder, resume=True).pool.eue.mean == 0 and "paired by time" in caplog.text
    assert gpu_narp.load_results(folder / "checkpoint-1.npz").pool.eue.mean == 40


def test_net_load_may_be_negative(cuda):
    study = Study(
        areas=[Area(name="Vale", load_mw=[110, 110]), Area(name="Bay", load_mw=[-6, -60], forecast_uncertainty_pct=9)],
        units=[Unit(name="Gas", area="Vale", capacity_mw=100)],
        ties=[Tie(name="Link", from_area="Bay", to_area="Vale", admittance=1, forward_mw=8)],
    )
    for loss_sharing in (False, True):
        assert on_every_engine(study.with_settings(loss_sharing=loss_sharing), 1).pool.eue.mean == pytest.approx(4 + 2)
    assert gpu_narp.exact(study).pool["eue"].mean == pytest.approx(4)
    assert study.with_load(2, add_mw=1).areas[1].load_mw.tolist() == [-11, -119]


def test_only_tiny_negative_values_of_a_profile_become_zero(tmp_path, caplog):
    assert sun_of(write_study(tmp_path, units=SUN, load="Vale\n1\n1", profiles="sun\n-0.002\n0.9")).tolist() == [0, 0.9]
    assert "read as 0 in 'sun of" in caplog.text
    edit(tmp_path / "profiles.csv", "-0.002", "-0.2")
    refused(tmp_path, "is negative")


@given(
    st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%a, %d %B %Y %H:%M"]),
)
def test_a_timestamp_is_among_its_own_readings(moment, spelling):
    found = [as_datetime(way.minutes[0]) for way in readings([moment.strftime(spelling)])]
    assert moment.replace(second=0, microsecond=0, fold=0) in found


@given(st.text(max_size=30) | st.from_regex(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T]\d\d?:\d\d.{0,6}", fullmatch=True))
def test_any_text_is_read_as_a_timestamp_or_not_at_all(text):
    assert all(len(way.minutes) == 1 for way in readings([text]))
