"""Events as users read them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpu_narp.engines.year_block import Events
from gpu_narp.indices import CAUSES
from gpu_narp.prepare import Plan
from gpu_narp.results.places import with_pool
from gpu_narp.results.records import Event
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.study import Study
from gpu_narp.study.fields import Array


def weather_names(study: Study, count: int) -> Sequence[str]:
    """What reports call each of a study's weather years: its label, or its number from 1."""
    names = study.settings.weather_names or ()
    return names if len(names) == count else [str(number + 1) for number in range(count)]


class EventLabels:
    """Puts names and times to the numbers of a study's events."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.plan, self.moments = plan, study.settings.moments(plan.calendar.steps)
        self.weather = weather_names(study, plan.calendar.weather_years)
        self.places = [name for name, _ in with_pool(dict.fromkeys(area.name for area in study.areas), None)]
        is_dated = study.settings.start is not None and all(len(name) == 4 and name.isdigit() for name in self.weather)
        self._years_later = [int(name) - int(self.weather[0]) if is_dated else 0 for name in self.weather]

    def times(self, year: Array, step: Array) -> list[str]:
        """When steps begin, as "2007-01-31 18:00". Weather years that are named by their dates keep those."""
        texts = np.datetime_as_string(self.moments[step], "s" if self.plan.calendar.step_seconds % 60 else "m").tolist()
        later = np.take(self._years_later, year % len(self.weather)).tolist()
        return [f"{int(text[:4]) + years:04}{text[4:10]} {text[11:]}" for text, years in zip(texts, later, strict=True)]

    def columns(self, events: Events) -> dict[str, list[Any]]:
        """The fields of `Event`."""
        step_hours = self.plan.calendar.step_hours
        return {
            "year": (events.year + 1).tolist(),
            "weather_year": [self.weather[year % len(self.weather)] for year in events.year.tolist()],
            "area": [self.places[place] for place in events.place.tolist()],
            "start": self.times(events.year, events.first_step),
            "duration_hours": (events.steps * step_hours).tolist(),
            "peak_mw": (events.peak_w / WATTS_PER_MW).tolist(),
            "energy_mwh": (events.shed_w / WATTS_PER_MW * step_hours).tolist(),
            "cause": [CAUSES[cause] for cause in events.cause.tolist()],
            "z": self.plan.levels.z[events.level].tolist(),
        }

    def records(self, events: Events) -> list[Event]:
        """In the order given."""
        columns = self.columns(events)
        return [Event(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]

    def rows(self, events: Events) -> Iterator[Sequence[Any]]:
        """A table in order of time. Only a study with forecast levels has a column for them."""
        columns = self.columns(events.take(np.lexsort((events.place, events.level, events.first_step, events.year))))
        if self.plan.model.level_count == 1:
            del columns["z"]
        yield list(columns)
        yield from zip(*columns.values(), strict=True)
