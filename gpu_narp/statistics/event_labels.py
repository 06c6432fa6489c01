"""Events as users read them."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from gpu_narp.engines.year_block import Events
from gpu_narp.indices import CAUSES, HOURS_PER_LEAP_YEAR
from gpu_narp.prepare import Plan
from gpu_narp.results.places import with_pool
from gpu_narp.results.records import Event
from gpu_narp.statistics.event_recorders import worst_events
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.study import Study
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import STAND_IN_LEAP_YEAR


def weather_names(study: Study, count: int) -> Sequence[str]:
    """What reports call each of a study's weather years: its label, or its number from 1."""
    names = study.settings.weather_names or ()
    return names if len(names) == count else [str(number + 1) for number in range(count)]


def _is_year(label: str) -> bool:
    return len(label) == 4 and label.isascii() and label.isdigit() and label >= "1000"


class EventLabels:
    """Puts names and times to the numbers of a study's events."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.calendar, self.z, self.settings = plan.calendar, plan.levels.z, study.settings
        self.weather = weather_names(study, plan.calendar.weather_years)
        self.places = [name for name, _ in with_pool(dict.fromkeys(area.name for area in study.areas), None)]
        self._precision: Literal["s", "m"] = "s" if plan.calendar.step_seconds % 60 else "m"

    def _calendar_year(self, weather_year: int) -> int | None:
        """That in which a weather year begins, if the study says."""
        label, start = self.weather[weather_year], self.settings.start
        if not _is_year(label):
            return start.year if start and start.year > STAND_IN_LEAP_YEAR and len(self.weather) == 1 else None
        is_named_by_its_end = start and (start.month, start.day) != (1, 1) and self.weather[0] == str(start.year + 1)
        return int(label) - bool(is_named_by_its_end)

    def _texts(self, weather_year: int, step: Array) -> list[str]:
        year, hours = self._calendar_year(weather_year), self.calendar.period.hours
        is_undated_leap_year = year is None and self.settings.start is None and hours == HOURS_PER_LEAP_YEAR
        moments = self.settings.moments(self.calendar.steps, STAND_IN_LEAP_YEAR if is_undated_leap_year else year)
        texts = [text.replace("T", " ") for text in np.datetime_as_string(moments[step], self._precision).tolist()]
        if year is not None:
            return texts
        if hours <= HOURS_PER_LEAP_YEAR:
            return [text[len("2001-") :] for text in texts]
        first_year = moments[0].item().year
        return [f"year {int(text[:4]) - first_year + 1}, {text[len('2001-') :]}" for text in texts]

    def times(self, year: Array, step: Array) -> list[str]:
        """When steps of simulated years begin: "2007-01-31 18:00", or "01-31 18:00" if their weather has no year."""
        weather_year, texts = year % len(self.weather), np.empty(len(step), object)
        for each in np.unique(weather_year).tolist():
            texts[weather_year == each] = self._texts(each, step[weather_year == each])
        return list(texts)

    def columns(self, events: Events) -> dict[str, list[Any]]:
        """The fields of `Event`."""
        step_hours = self.calendar.step_hours
        return {
            "year": (events.year + 1).tolist(),
            "weather_year": [self.weather[year % len(self.weather)] for year in events.year.tolist()],
            "area": [self.places[place] for place in events.place.tolist()],
            "start": self.times(events.year, events.first_step),
            "duration_hours": (events.steps * step_hours).tolist(),
            "peak_mw": (events.peak_w / WATTS_PER_MW).tolist(),
            "energy_mwh": (events.shed_w / WATTS_PER_MW * step_hours).tolist(),
            "cause": [CAUSES[cause] for cause in events.cause.tolist()],
            "z": self.z[events.level].tolist(),
        }

    def records(self, events: Events) -> list[Event]:
        """In the order given."""
        columns = self.columns(events)
        return [Event(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]

    def rows(self, sums: dict[str, Array]) -> Iterator[Sequence[Any]]:
        """The events that a run kept, in order of time. Only a study with forecast levels has a column for them."""
        events = worst_events(sums)
        columns = self.columns(events.take(np.lexsort((events.place, events.level, events.first_step, events.year))))
        if len(self.z) == 1:
            del columns["z"]
        yield list(columns)
        yield from zip(*columns.values(), strict=True)
