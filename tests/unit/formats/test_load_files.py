"""EEI records and hourly CSV."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

from gpu_narp import load_study
from tests.checks import edit, refused

LOAD = (12_000 + 3000 * np.sin(np.arange(8784) / 24 * 2 * np.pi) + np.arange(8784) % 97).round()


def records(load, stamp="{day:%m%d%y}{half}"):
    first = date(2020 if len(load) == 8784 else 2021, 1, 1)
    return "".join(
        stamp.format(day=first + timedelta(at // 2), half=at % 2 + 1).ljust(20)
        + "".join(f"{value:5.0f}" for value in values)
        + "\n"
        for at, values in enumerate(np.reshape(load, (-1, 12)))
    )


def native(folder, name, content):
    (folder / "study.toml").write_text("format_version = 1")
    (folder / "units.csv").write_text("name,area,capacity_mw")
    (folder / "areas.csv").write_text(f"name,load\nA,{'' if name == 'load.csv' else name}")
    (folder / name).write_text(content)
    return folder


def with_first_area(cards, content):
    others = (cards / "LEEI").read_text().partition("AREA:EAST")
    (cards / "LEEI").write_text("".join(others[1:]).rstrip("\n") + "\nAREA: nor\n" + content)
    return cards


def test_touching_values_in_another_order_are_scaled_to_the_peak(cards):
    load = load_study(with_first_area(cards, records(LOAD[:8760]))).areas[0].load_mw
    assert load == pytest.approx(LOAD[:8760] * 178 / LOAD[:8760].max())


def test_9999_means_no_load(cards):
    assert not load_study(with_first_area(cards, "9999\n")).areas[0].load_mw.any()


def test_a_card_study_drops_the_leap_day_and_says_so(cards, caplog):
    load = load_study(with_first_area(cards, records(LOAD))).areas[0].load_mw
    assert load == pytest.approx(np.delete(LOAD, range(1416, 1440)) * 178 / LOAD.max()) and "29 February" in caplog.text


@pytest.mark.parametrize(
    "stamp", ["{day:%m%d%y}{half}", "{day.month:2}{day.day:2}{day:%y}{half} 4711  3", "{day:%m%d%Y}{half}00212"]
)
def test_a_utilitys_file_with_its_clock_changes(tmp_path, stamp, caplog):
    spring, autumn = 67 * 24 + 2, 305 * 24 + 1
    load = LOAD.copy()
    load[spring], load[autumn] = 0, 2 * load[autumn]
    read = load_study(native(tmp_path, "utility.eei", records(load, stamp))).areas[0].load_mw
    assert np.array_equal(np.delete(read, spring), np.delete(LOAD, spring)) and read[spring] == pytest.approx(
        LOAD[spring], rel=0.01
    )
    assert "spring" in caplog.text and "autumn" in caplog.text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda lines: lines[:-2], "too few load records: 728"),
        (lambda lines: [line[20:].rjust(80) for line in lines + lines[:1]], "too many load records: 731"),
        (lambda lines: lines[:100] + lines[101:], "one for 02/20 is due"),
        (lambda lines: [lines[1], lines[0], *lines[2:]], "halves of the day"),
        (lambda lines: [" " + lines[0], *lines[1:]], "column 81"),
        (lambda lines: [lines[0][:25] + "  -12" + lines[0][30:], *lines[1:]], "columns 26-30: '  -12' is negative"),
        (lambda lines: ["9999", *lines], "records follow 9999"),
        (lambda lines: [*lines, "AREA:NOR", *lines], "duplicate area"),
    ],
)
def test_eei_refusals(cards, change, words):
    refused(with_first_area(cards, "\n".join(change(records(LOAD[:8760]).splitlines()))), "LEEI, row", words)


def hourly(sojourn, hours=24 * 14, step=timedelta(hours=1), header="Timestamp,A"):
    return header + "\n" + "".join(f"{sojourn(datetime(2030, 3, 1) + at * step)},{at}\n" for at in range(hours))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M+01:00",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%m/%d/%y %H:%M",
        "%d-%b-%Y %H:%M",
        '"%B %d, %Y %H:%M"',
        "%Y%m%d%H%M",
        "serial",
        "two columns",
    ],
)
def test_timestamps_in_their_usual_spellings(tmp_path, spelling):
    content = {
        "serial": lambda: hourly(lambda moment: round((moment - datetime(1899, 12, 30)) / timedelta(1), 5)),
        "two columns": lambda: hourly(
            lambda moment: f"{moment:%Y-%m-%d},{moment.hour + 1}", header="Date,Hour ending,A"
        ),
    }.get(spelling, lambda: hourly(lambda moment: moment.strftime(spelling)))()
    study = load_study(native(tmp_path, "load.csv", content))
    assert (study.settings.start, study.areas[0].load_mw.tolist()) == (datetime(2030, 3, 1), list(range(24 * 14)))


def test_timestamps_give_the_step(tmp_path):
    assert load_study(native(tmp_path, "mine.csv", hourly(str, step=timedelta(minutes=15)))).settings.step_minutes == 15
    edit(tmp_path / "study.toml", "1", "1\nstep_minutes = 60")
    refused(tmp_path, "15 minutes")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2030-03-02 05:00:00,29\n", "", "row 31, Timestamp: there is a gap: 2030-03-02 05:00 is missing"),
        ("03-02 05:", "03-02 04:", "row 31, Timestamp: 2030-03-02 04:00 is a duplicate"),
        ("03-02 05:", "03-32 05:", "row 31, Timestamp: '2030-03-32 05:00:00' is not a date"),
        (",29\n", ",\n", "row 31, A: the value is missing at 2030-03-02 05:00"),
        (",29\n", ",N/A\n", "row 31, A: the value is missing at 2030-03-02 05:00"),
        (",29\n", ",inf\n", "row 31, A: 'inf' is not a finite number"),
        (",29\n", ",2,900\n", "row 31: the row does not have"),
    ],
)
def test_hourly_refusals(tmp_path, old, new, words):
    edit(native(tmp_path, "load.csv", hourly(str)) / "load.csv", old, new)
    refused(tmp_path, words)


def test_one_day_whose_date_could_be_either_is_refused(tmp_path):
    refused(native(tmp_path, "load.csv", hourly(lambda moment: f"{moment:%d/%m/%Y %H:%M}", hours=24)), "ambiguous")
