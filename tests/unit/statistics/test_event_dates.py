"""An event has its weather year's own date, or no year at all."""

from datetime import datetime

import numpy as np
import pytest

from gpu_narp import Area, Study, load_study, replay
from tests.checks import run


def short_on(day, days=365, weather_years=2, **settings):
    """In steps of a day. Only the last weather year loses load."""
    load = np.zeros((weather_years, days))
    load[-1, day] = 1
    return Study(areas=[Area(name="A", load_mw=load)], settings={"step_minutes": 1440, **settings})


@pytest.mark.parametrize(
    ("study", "start"),
    [
        (short_on(30, weather_names=["2012", "2013"]), "2013-01-31 00:00"),
        (short_on(30, weather_names=["2012", "2013"], start=datetime(2030, 1, 1)), "2013-01-31 00:00"),
        (short_on(59, weather_names=["2012", "2013"], start=datetime(2012, 1, 1)), "2013-03-01 00:00"),
        (short_on(59, weather_names=["2011", "2012"]), "2012-03-01 00:00"),  # it has no leap day
        (short_on(59, 366, weather_names=["2012", "2016"]), "2016-02-29 00:00"),
        (short_on(92, weather_names=["2012", "2013"], start=datetime(2011, 10, 1)), "2013-01-01 00:00"),
        (short_on(184, weather_names=["2012", "2013"], start=datetime(2012, 7, 1)), "2014-01-01 00:00"),
        (short_on(30, weather_years=1, start=datetime(2030, 1, 1)), "2030-01-31 00:00"),
        (short_on(30, weather_names=["mild", "cold"], start=datetime(2030, 1, 1)), "01-31 00:00"),
        (short_on(30), "01-31 00:00"),
        (short_on(365, 366), "12-31 00:00"),
        (short_on(395, 730), "year 2, 01-31 00:00"),
    ],
)
def test_an_event_is_dated_by_its_weather_year(study, start):
    event = run(study, 2).events.worst[0]
    assert event.start == start and start in replay(study, event.year, start=start, backend="cpu").times


def test_a_start_from_an_earlier_release_still_finds_its_event():
    assert replay(short_on(30), 2, start="2001-01-31 00:00", backend="cpu").event.start == "01-31 00:00"


def test_a_single_weather_year_keeps_its_label(tmp_path):
    (tmp_path / "study.toml").write_text("format_version = 1")
    (tmp_path / "areas.csv").write_text("name\nA")
    (tmp_path / "units.csv").write_text("name,area,capacity_mw\nGas,A,5")
    (tmp_path / "load.csv").write_text("weather_year,A\n2013,1\n2013,9")
    assert run(load_study(tmp_path), 2).events.worst[0].start == "2013-01-01 01:00"
