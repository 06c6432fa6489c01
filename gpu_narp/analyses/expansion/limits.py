"""The criteria that a build must meet, as a list of limits on the indices of places."""

from collections.abc import Iterator
from dataclasses import dataclass

from gpu_narp.analyses.common.criterion import Goal
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import IndexEstimate
from gpu_narp.statistics.summary import Summary
from gpu_narp.study import Season, Study

POOL = -1
EVENT_SHARES = {"long_event_share": "Years with a long event", "deep_event_share": "Years with a deep event"}


@dataclass(frozen=True)
class Limit:
    """The most that an index may be over the study's whole period."""

    index: str
    most: float
    place: int = POOL
    season: Season | None = None  # if the run counts the whole year, and this only a part

    def value_in(self, summary: Summary) -> IndexEstimate:
        """What a run gives for it."""
        if self.season is not None:
            seasons = summary.seasons_of(self.place)["by_season"]
            value: IndexEstimate = getattr(seasons[self.season.name], self.index)
        elif self.index in EVENT_SHARES:
            assert summary.details is not None
            value = summary.details.of_place(self.place)[self.index]
        else:
            value = summary.index(self.index, self.place)
        return value

    def in_words(self, study: Study) -> str:
        """What it is a limit on."""
        label = EVENT_SHARES.get(self.index) or INDICES[self.index].label
        where = "" if self.place == POOL else f" of {study.areas[self.place].name}"
        return label + where + (f" in {self.season.name}" if self.season else "")


def _further_limits(study: Study, days_index: str) -> Iterator[Limit]:
    """No area has more hours or events than the pool, so only a share of demand needs a limit in each."""
    criteria, years = study.settings.criteria, study.period.whole_years or 1
    if criteria.hlole_hours is not None:
        yield Limit("hlole", criteria.hlole_hours * years)
    if criteria.eue_ppm is not None:
        places = [at for at, area in enumerate(study.areas) if area.peak_mw and len(study.areas) > 1]
        yield from (Limit("eue_ppm", criteria.eue_ppm, place) for place in (POOL, *places))
    yield from (Limit(name, most) for name in EVENT_SHARES if (most := getattr(criteria, name)) is not None)
    for season in study.settings.seasons:
        for index, most in ((days_index, season.lole_criterion_days), ("hlole", season.hlole_hours)):
            yield from [Limit(index, most * years, POOL, season)] if most else []


def limits_of(study: Study, goal: Goal | None, days_index: str, is_seasonal: bool) -> list[Limit]:
    """The goal, if there is one, and then the study's further criteria, which a search within a season goes without."""
    main = [] if goal is None else [Limit(goal.index or days_index, goal.target)]
    return main if is_seasonal else [*main, *_further_limits(study, days_index)]
