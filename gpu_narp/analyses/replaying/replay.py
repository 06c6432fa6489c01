"""Chooses the event and the steps that a replay shows."""

import re
from collections.abc import Callable
from math import ceil

import numpy as np

from gpu_narp.analyses.common.variants import place_of
from gpu_narp.analyses.replaying.explanation import Explainer, rarity
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.analyses.replaying.supply import Supply
from gpu_narp.analyses.replaying.year import Year
from gpu_narp.engines.devices import choose_backend
from gpu_narp.engines.year_block import Events
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.prepare import Plan
from gpu_narp.results.overview import is_random
from gpu_narp.results.records import Event
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.runner import Compute, Run, check_count, seed_of
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study.limits import MAX_YEARS

HOURS_AROUND = 12
MAX_STEPS_SHOWN = 500
RARITY_YEARS, RARITY_STEPS = (10, 1000), 30_000_000  # the second is of all areas together


def _level_of(plan: Plan, z: float | None) -> int | None:
    if z is not None and z not in (known := plan.levels.z.tolist()):
        cause = f"the study has no forecast level {z}"
        raise refusal(cause, f"Use one of {', '.join(f'{own:g}' for own in known)}", field="z")
    return None if z is None else plan.levels.z.tolist().index(z)


def _without_year(time: str) -> str:
    return re.sub(r"^(\d{4}-|year \d+, )", "", time)


def _chosen(year: Year, events: Events, start: str | None) -> Events:
    """The worst event, or the worst that begins then; or none."""
    if start is None:
        return events.take(np.arange(min(len(events.year), 1)))
    starts = year.labels.times(events.year, events.first_step)
    wanted = str(start).strip().replace("T", " ")
    if wanted not in starts:  # earlier releases gave every event a year, which was not always its own
        wanted = next((own for own in starts if _without_year(own) == _without_year(wanted)), wanted)
    if wanted not in starts:
        remedy = f"Use {listed(starts)}, as events.csv gives it" if starts else "Check the seed, the year and the area"
        raise refusal(f"no event begins at '{start}' there in year {year.number + 1}", remedy, field="start")
    return events.take(np.array([starts.index(wanted)]))


def replay_year(
    year: Year,
    seed: int,
    place: int = -1,
    z: float | None = None,
    start: str | None = None,
    hours: float = HOURS_AROUND,
    run: Callable[[], Accumulator] | None = None,
) -> Replay:
    """`replay` explains the arguments. `run` gives the years that show how rare the event is."""
    plan, level = year.plan, _level_of(year.plan, z)
    chosen, area = _chosen(year, year.events(place, level), start), None if place < 0 else year.study.areas[place].name
    event = next(iter(year.labels.records(chosen)), None)
    if event is None:
        level = plan.levels.no_error if level is None else level
        during = np.array([year.tightest_step(place, level)])
        name = area or "The pool"
        notes = [f"{name} loses no load in year {year.number + 1}. These are the steps around its tightest."]
    else:
        level, during = int(chosen.level[0]), chosen.first_step[0] + np.arange(chosen.steps[0])
        notes = [_event_sentence(event, area or "the pool")]
    around = min(ceil(hours / plan.calendar.step_hours), MAX_STEPS_SHOWN // 3)
    steps = np.arange(max(during[0] - around, 0), min(during[-1] + 1 + around, plan.calendar.steps))
    notes += [f"Only the first {MAX_STEPS_SHOWN} steps are shown."] * (len(steps) > MAX_STEPS_SHOWN)
    steps = steps[:MAX_STEPS_SHOWN]
    *areas, pool = year.balances(level, steps)
    answer = Replay(
        target_year=year.study.settings.target_year,
        supply_by_kind=Supply(year, steps).by_area_and_kind(),
        notes=notes,
        period_hours=plan.calendar.period.hours,
        year=year.number + 1,
        seed=seed,
        z=plan.levels.z[level],
        event=event,
        area=area,
        times=year.labels.times(np.full(len(steps), year.number), steps),
        pool=pool,
        areas={each.name: balance for each, balance in zip(year.study.areas, areas, strict=True)},
        stores=year.levels(level, steps),
        out=sorted(
            year.absences(during),
            key=lambda each: (
                each.what != "common cause",
                each.area != area and area is not None,
                -(each.lost_mw or 0),
            ),
        ),
    )
    if event is None:
        return answer
    explanation, period = Explainer(year, answer, level, steps, during).sentences(), None
    if run is not None:
        period, explanation["How rare"] = rarity(chosen, run())
    explained = {"explanation": explanation, "return_period_years": period, "notes": [*notes, *explanation.values()]}
    return answer.model_copy(update=explained)


def _event_sentence(event: Event, place: str) -> str:
    amounts = f"{event.energy_mwh:,.1f} MWh in {event.duration_hours:g} h"
    return f"In year {event.year:,}, {place} sheds {amounts} from {event.start}, and up to {event.peak_mw:,.1f} MW."


def replay(
    study: StudyLike,
    year: int,
    *,
    area: str | None = None,
    start: str | None = None,
    z: float | None = None,
    hours: float = HOURS_AROUND,
    seed: int | None = None,
    backend: str = "auto",
    target_year: int | None = None,
    rarity_years: int | None = None,
) -> Replay:
    """One simulated year, step by step around its worst event. It is exactly that year of any run with this seed.

    Args:
        study: a `Study`, or what `load_study` takes.
        year: counted from 1, as in events.csv.
        area: show this area and its events. By default the pool.
        start: show the event that begins then, as events.csv gives it. By default the one that sheds most.
        z: the level of the load forecast. By default that of the worst event.
        hours: how many to show before and after the event.
        seed: by default the study's own.
        backend: where the year runs, as for `assess`.
        target_year: study the fleet and the load of this year.
        rarity_years: how many years to simulate to say how rare the event is. By default up to 1,000, by the study's
            size. 0 is none.

    Returns:
        Load, capacity, imports, stores and shed in each step, what is out, and the event in words.

    Raises:
        InputError: for a bad study or option, or an event that the year does not have.

    >>> import gpu_narp
    >>> worst = gpu_narp.assess("five-area", years=20, audit=0).events.worst[0]
    >>> replay("five-area", worst.year).event == worst
    True
    """
    base = study_to_assess(study, target_year)
    check_count("year", year if year is not None else 0, 1, MAX_YEARS)
    if not 0 <= hours < np.inf:
        raise refusal(f"{hours} is not a number of hours", "Give 0 or more, such as 24", field="hours")
    check_count("rarity_years", rarity_years, 0, MAX_YEARS)
    Replay.coverage.check(base)
    place, own_seed = place_of(base, area), seed_of(base, seed)
    plan = plan_run(base, own_seed)

    def run() -> Accumulator:
        empty = Accumulator(base, plan, has_details=True)
        affordable = np.clip(RARITY_STEPS // (len(base.areas) * plan.calendar.steps), *RARITY_YEARS)
        years = rarity_years or empty.strata.whole_rounds(int(affordable) if is_random(base) else 1)
        return Run(empty, years, Compute("cpu", 1)).finish()

    simulated = Year(base, plan, choose_backend(backend).engine, int(year) - 1)
    return replay_year(simulated, own_seed, place, z, start, hours, None if rarity_years == 0 else run)
