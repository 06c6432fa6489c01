"""Collects what the hours of a run of years come to."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from cpu_fallback.accumulate_hours import accumulate_hours
from cpu_fallback.model import Array
from cpu_fallback.screen_hours import full_ties, outcome_rows
from gpu_narp.backends.protocol import Gathered, totals_shape
from gpu_narp.prepare import Plan
from gpu_narp.relief import Dispatch, Hours
from gpu_narp.results.block import HOUR_COUNTS, YearBlock
from gpu_narp.results.tally import MOST_LOGGED_HOURS


def _directions(full: Array) -> Array:
    return (full.T[..., None].astype(np.uint8) & np.array([1, 2], np.uint8)).astype(bool)


def at_limit(flow: Array, states: Hours) -> Array:
    """[hour, tie, direction]."""
    flow_kw, forward_kw, reverse_kw = (
        1000 * megawatts.T[: flow.shape[1]] for megawatts in (flow, states.forward, states.reverse)
    )
    return _directions(full_ties(flow_kw, forward_kw, reverse_kw, states.admittance.T))


def outcome_of(shed_mw: Array, states: Hours) -> Array:
    return outcome_rows(shed_mw.T * 1e6, np.rint(states.margin.T * 1000))


def _listed(values: Array) -> list[float | None]:
    return [value + 0.0 if abs(value) < np.inf else None for value in values.round(3).tolist()]


class Ledger:
    """Hours are counted from the first of its years."""

    def __init__(self, plan: Plan, first_year: int, count: int) -> None:
        self.plan, self.model, self.first_year = plan, plan.model, first_year
        self.time_offset = plan.time_offsets(first_year, count)
        self.totals = np.zeros(totals_shape(plan.model, count), np.int64)
        self.hours = np.zeros((count, len(HOUR_COUNTS)), np.int64)
        self.seconds: Counter[str] = Counter()
        self._losses = [np.zeros((3, 0), np.int64)]
        self._bindings = [np.zeros((0, 3), np.int64)]
        self._log: list[dict[str, Any]] = []

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Time spent in a stage inside this one counts for that stage alone."""
        started = perf_counter() - sum(self.seconds.values())
        yield
        self.seconds.update({stage: perf_counter() - sum(self.seconds.values()) - started})

    def _position(self, hours: Array, level: int | Array) -> Array:
        year, step = np.divmod(hours, self.model.step_count)
        return np.asarray((year * self.model.level_count + level) * self.model.step_count + step)

    def _note_losses(self, hours: Array, level: int | Array, outcome: Array) -> None:
        shed = np.vstack([outcome[:-1], outcome[:-1].sum(axis=0)])
        place, column = np.nonzero(shed)
        self._losses.append(np.array([self._position(hours, level)[column], place, shed[place, column]], np.int64))

    def _note_bindings(self, hours: Array, level: Array, is_full: Array) -> None:
        at, tie, direction = np.nonzero(is_full)
        self._bindings.append(np.column_stack([hours[at] // self.model.step_count, level[at], 2 * tie + direction]))

    def note_settled(self, part: Gathered) -> None:
        """For hours that the backend has in its totals already."""
        outcome, full = np.split(part.columns, [self.model.area_count + 1])
        self._note_losses(part.hours, part.level, outcome)
        self._note_bindings(part.hours, np.full(len(part.hours), part.level), _directions(full))

    def add_losses(self, hours: Array, level: Array, outcome: Array) -> None:
        accumulate_hours(self.model, self.time_offset, hours, level, outcome, self.totals)
        self._note_losses(hours, level, outcome)

    def count_solves(self, hours: Array, dispatch: Dispatch) -> None:
        year = hours // self.model.step_count
        for name, years in (("gathered", year), ("solved", year[dispatch.needed_cvxpy])):
            np.add.at(self.hours[:, HOUR_COUNTS.index(name)], years, 1)

    def add_dispatch(self, hours: Array, level: Array, states: Hours, dispatch: Dispatch) -> None:
        """Keep the ties that bind in hours of loss, and the log if it is wanted."""
        has_loss = np.asarray(outcome_of(dispatch.shed, states)[:-1].any(axis=0))
        self._note_bindings(hours, level, at_limit(dispatch.flow, states) & has_loss[:, None, None])
        if not self.plan.logs_hours:
            return
        year, step = np.divmod(hours, self.model.step_count)
        ties = slice(self.model.tie_count)
        self._log += [
            {
                "year": self.first_year + int(year[at]) + 1,
                "step": int(step[at]) + 1,
                "z": float(self.plan.levels.z[level[at]]),
                "areas": {
                    "capacity_mw": _listed(states.margin[at] + states.load[at]),
                    "load_mw": _listed(states.load[at]),
                    "shed_mw": _listed(dispatch.shed[at]),
                },
                "ties": {
                    "forward_limit_mw": _listed(states.forward[at, ties]),
                    "reverse_limit_mw": _listed(states.reverse[at, ties]),
                    "flow_mw": _listed(dispatch.flow[at]),
                },
            }
            for at in np.lexsort((level, hours))[:MOST_LOGGED_HOURS]
        ]
        if len(self._log) > 2 * MOST_LOGGED_HOURS:
            self._log = self._first_logged()

    def _first_logged(self) -> list[dict[str, Any]]:
        return sorted(self._log, key=lambda entry: (entry["year"], entry["step"], -entry["z"]))[:MOST_LOGGED_HOURS]

    def _spells(self, position: Array, place: Array) -> Array:
        """Days with loss, and events (runs of consecutive steps), for each year, level and place."""
        steps, shape = self.model.step_count, self.totals.shape[:3]
        run, step = np.divmod(position, steps)
        series, step = np.divmod(np.sort((run * shape[2] + place) * steps + step), steps)
        is_first = np.diff(series, prepend=-1) != 0
        begins = (np.diff(self.plan.calendar.day[step], prepend=0) != 0, np.diff(step, prepend=0) != 1)
        counts = [np.bincount(series[is_first | new], minlength=int(np.prod(shape))) for new in begins]
        return np.stack(counts, axis=1).reshape(*shape, 2)

    def close(self, backend: str) -> YearBlock:
        with self.timing("tally"):
            position, place, shed = np.hstack(self._losses)
            spells = self._spells(position, place)
            pool = np.flatnonzero(place == self.model.area_count)
            pool = pool[position[pool].argsort()]
            when = np.unravel_index(position[pool], (*self.totals.shape[:2], self.model.step_count))
            bindings = np.vstack(self._bindings)
        return YearBlock(
            first_year=self.first_year,
            backend=backend,
            totals=self.totals,
            spells=spells,
            hours=self.hours,
            losses=np.column_stack([*when, shed[pool]]),
            bindings=bindings[np.lexsort(bindings.T[::-1])],
            log=self._first_logged(),
            seconds=dict(self.seconds),
        )
