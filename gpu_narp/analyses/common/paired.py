"""Runs of a study's variants on the same random numbers."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar, Unpack

from gpu_narp.analyses.common.options import RunOptions, with_defaults
from gpu_narp.errors import log, refusal
from gpu_narp.indices import CHOICES, INDICES
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.progress import watching
from gpu_narp.simulation.runner import Compute, Run, check_count, seed_of
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import Season, Study
from gpu_narp.study.limits import MAX_YEARS

MIN_PAIRED_YEARS = 100

T = TypeVar("T", bound=Accumulator)


def indices_of(*studies: Study) -> list[str]:
    """The indices that an analysis of all these studies can go by."""
    has_every_hour = not any(study.settings.peak_hours_only for study in studies)
    return [name for name in CHOICES if has_every_hour or not INDICES[name].needs_every_hour]


def check_index(study: Study, index: str) -> None:
    """Raises InputError unless an analysis of this study can go by this index."""
    if index not in indices_of(study):
        raise refusal(f"this study has no index '{index}'", f"Use {' or '.join(indices_of(study))}", field="index")


def estimates(run: Accumulator, place: int, names: Iterable[str]) -> dict[str, Estimate]:
    """Some indices of an area, by its number, or of the pool (-1)."""
    return {name: run.sample(name, place).as_index(run.plan.calendar.period.unit(name)) for name in names}


def _plain_accumulator(study: Study, seed: int) -> Accumulator:
    return Accumulator(study, plan_run(study, seed), keep_years=True)


def judged_accumulator(study: Study, seed: int) -> Accumulator:
    """One that also keeps whatever the study's criteria need."""
    criteria, plan = study.settings.criteria, plan_run(study, seed)
    has_events = criteria.long_event_hours is not None or criteria.deep_event_mw is not None
    return Accumulator(
        study, plan, keep_years=True, has_details=has_events, has_breakdowns=bool(study.settings.seasons)
    )


class PairedRuns:
    """Runs a study, and then variants of it for as many years. `variants` is about how many, itself included.

    With a `season`, only the losses in its months count, in every run.
    """

    def __init__(
        self,
        study: Study,
        variants: int,
        fewest_years: int = MIN_PAIRED_YEARS,
        new_accumulator: Callable[[Study, int], Accumulator] = _plain_accumulator,
        min_asked_years: int = 2,
        season: Season | None = None,
        **options: Unpack[RunOptions],
    ) -> None:
        options = with_defaults(options)
        check_count("years", options["years"], min_asked_years, MAX_YEARS)
        self.seed, self.period, self.is_random = seed_of(study, options["seed"]), study.period, is_random(study)
        self._compute = Compute(options["backend"], options["workers"], options["scheduler"])
        self._progress, self._variants, self._begun = options["progress"], variants, 1
        self.base, self.season = new_accumulator(study, self.seed), season
        strata = self.base.strata
        if options["years"] is None and self.is_random:
            self._extend(self.base, None)
        self.years = options["years"] or strata.whole_rounds(max(self.base.years, fewest_years, 2 * len(strata)))
        self._extend(self.base, self.years)
        if self.years < len(strata):
            log.warning("Only %d of the %d weather years are simulated. Give more years.", self.years, len(strata))

    def _extend(self, accumulator: Accumulator, years: int | None) -> Accumulator:
        if self.season is not None:
            accumulator.plan = replace(accumulator.plan, counted_steps=accumulator.plan.calendar.is_in(self.season))
        expected = max(self._variants, self._begun)
        with watching(self._progress, f"variant {self._begun} of about {expected}", expected - self._begun) as watchers:
            return Run(accumulator, years, self._compute).finish(*watchers)

    def extend(self, empty: T, years: int | None = None) -> T:
        """Simulate the variant of an accumulator that has no years yet: for all the years, or for the first few."""
        self._begun += 1
        self._extend(empty, years or self.years)
        return empty

    def run(self, variant: Study) -> Accumulator:
        """Simulate a variant."""
        return self.extend(_plain_accumulator(variant, self.seed))

    def smallest_step(self, index: str) -> float:
        """By how much one more loss would change the mean of an index that counts them. 0 if none can happen."""
        calendar = self.base.plan.calendar
        size = {"hlole": calendar.step_hours, "eue": 0.0}.get(index, calendar.days_per_step)
        return float(size * self.is_random * self.base.strata.year_weights(self.years).max())

    @property
    def header(self) -> dict[str, Any]:
        """The fields of `Simulated`."""
        season = self.season and self.season.name
        of_study = {"period_hours": self.period.hours, "target_year": self.base.study.settings.target_year}
        return {"years": self.years, "seed": self.seed, "backend": self.base.backend, "season": season, **of_study}
