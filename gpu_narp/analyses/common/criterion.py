"""The criterion that a search goes by: its season, its index, its target, and the years that it takes to see it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_narp.analyses.common.paired import check_index
from gpu_narp.errors import refusal, suggest
from gpu_narp.indices import INDICES
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.results.overview import is_random, median_peak_of
from gpu_narp.study import Area, Season, Study
from gpu_narp.study.fields import fold
from gpu_narp.study.grid import median_peak_mw

LOSSES_AT_TARGET = 400  # gives about 5% error in a count
HOURS_OF_A_LOSS_DAY = 4  # about
FEWEST_YEARS, USUAL_YEARS, MAX_TARGET_YEARS = 1000, 4000, 20_000
SMALL_STUDY_STEPS = 200_000_000  # of all areas in a run, which then takes about a second
MAX_FACTOR_FOR_SMALL = 4


def season_of(study: Study, name: str | None) -> Season | None:
    """The season of this name. Raises InputError if there is none, or if none of the study's steps is in it."""
    if name is None:
        return None
    by_name = {fold(season.name): season for season in study.settings.reported_seasons}
    wanted = "autumn" if fold(str(name)) == "fall" and "fall" not in by_name else fold(str(name))
    if wanted not in by_name:
        raise refusal(
            f"unknown season '{name}'", suggest(str(name), (each.name for each in by_name.values())), field="season"
        )
    if not Calendar.of(study).is_in(by_name[wanted]).any():
        raise refusal(f"none of the study's steps is in '{name}'", "Choose another, or set start", field="season")
    return by_name[wanted]


def peak_in(study: Study, areas: Sequence[Area], season: Season | None) -> float:
    """The 50/50 peak of some areas together, in a season or in the whole year."""
    if season is None:
        return median_peak_of(study, areas)
    calendar = Calendar.of(study)
    load_mw = calendar.by_weather(sum(area.load_mw for area in areas))[:, calendar.is_in(season)]
    return median_peak_mw(load_mw, study.settings.weather_weights)


def _default_index(study: Study, season: Season | None) -> str | None:
    """The criterion's index, if the study alone decides it."""
    if study.settings.peak_hours_only:
        return "lole"
    if season is not None and season.hlole_hours and not season.lole_criterion_days:
        return "hlole"
    return study.settings.reporting.criterion_index or ("loss_days" if study.energy_limited else None)


def _own_target(study: Study, index: str | None, season: Season | None) -> float:
    target: float | None = None
    if index == "hlole":
        target = (season.hlole_hours if season else None) or study.settings.criteria.hlole_hours
    elif index != "eue":
        target = (season.lole_criterion_days if season else None) or study.settings.reporting.lole_criterion_days
    if target is None:
        raise refusal(f"the study has no criterion on {INDICES[index or ''].label}", "Give --target", field="target")
    return target * (study.period.whole_years or 1)


@dataclass(frozen=True)
class Goal:
    """A target for an index, over the study's whole period. With no index, a run must choose how days are counted."""

    index: str | None
    target: float
    season: Season | None = None

    @classmethod
    def of(cls, study: Study, index: str | None, target: float | None, season: str | None) -> "Goal":
        """What the options ask for. The target is by default the season's criterion, or else the year's.

        Raises InputError for a bad option.
        """
        own_season = season_of(study, season)
        index = index or _default_index(study, own_season)
        check_index(study, index or "lole")
        if target is not None and not 0 < target < np.inf:
            raise refusal(f"{target} is not above 0", "Give a target such as 0.1", field="target")
        return cls(index, _own_target(study, index, own_season) if target is None else target, own_season)

    def in_words(self, study: Study) -> str:
        """Such as "0.1 d/yr of LOLE in summer"."""
        index, when = self.index or "lole", f" in {self.season.name}" if self.season else ""
        return f"{self.target:g} {study.period.unit(index)} of {INDICES[index].words}{when}"

    def years_to_see(self, study: Study) -> int:
        """Enough to meet about 400 days with a loss at the target, and up to four times as many in a small study."""
        weather_years, steps = study.shape
        if not is_random(study):
            return 2 * weather_years
        days = self.target / HOURS_OF_A_LOSS_DAY if self.index == "hlole" else self.target
        wanted = (
            USUAL_YEARS if self.index == "eue" else np.clip(LOSSES_AT_TARGET / days, FEWEST_YEARS, MAX_TARGET_YEARS)
        )
        affordable = SMALL_STUDY_STEPS // (len(study.areas) * steps)
        years = max(int(np.clip(affordable, wanted, MAX_FACTOR_FOR_SMALL * wanted)), 2 * weather_years)
        return years + -years % weather_years
