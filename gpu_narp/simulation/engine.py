"""Simulates a run of years in one process: the backend screens them, and the host solves what is left."""

from collections.abc import Iterator

import numpy as np

from cpu_fallback.model import Array
from gpu_narp.backends import Batch, Gathered, open_backend
from gpu_narp.errors import BackendError
from gpu_narp.prepare import Plan
from gpu_narp.relief import Hours, relieve
from gpu_narp.results.block import YearBlock
from gpu_narp.simulation.ledger import Ledger, outcome_of
from gpu_narp.simulation.storage import StorageWalk

MOST_WAITING_CELLS = 2_000_000
OUT_OF_MEMORY = "There is not enough {} memory to simulate one year of this study. Free some, or use another backend."


class Engine:
    def __init__(self, plan: Plan, backend: str, device: int = 0) -> None:
        self.plan, self.model = plan, plan.model
        try:
            self.backend = open_backend(backend, plan.model, device)
        except MemoryError:
            raise BackendError(OUT_OF_MEMORY.format(backend.upper())) from None

    def __call__(self, first_year: int, count: int) -> YearBlock:
        while True:
            try:
                return self._simulate(Ledger(self.plan, first_year, count))
            except MemoryError:  # CuPy's OutOfMemoryError is one
                if self.backend.batch_years == 1:
                    raise BackendError(OUT_OF_MEMORY.format(self.backend.name.upper())) from None
                self.backend.batch_years = max(1, min(self.backend.batch_years, count) // 2)

    def _batches(self, ledger: Ledger) -> Iterator[tuple[slice, Batch]]:
        count = len(ledger.time_offset)
        most = min(self.backend.batch_years, -(-count // 2) if self.backend.works_ahead else count)
        size = -(-count // -(-count // most))
        started: list[tuple[slice, Batch]] = []
        for first in range(0, count, size):
            years = slice(first, first + size)
            with ledger.timing("sample"):
                started.append((years, self.backend.start(ledger.first_year + first, ledger.time_offset[years])))
            if len(started) > self.backend.works_ahead:
                yield started.pop(0)
        yield from started

    def _simulate(self, ledger: Ledger) -> YearBlock:
        waiting: list[Gathered] = []
        has_stores = len(self.plan.reservoirs) > 0
        for years, batch in self._batches(ledger):
            origin = years.start * self.model.step_count
            shortfalls: list[Array] | None = [] if has_stores else None
            with ledger.timing("screen"):
                for part in batch.screen():
                    part = part._replace(hours=part.hours + origin)
                    if not part.is_settled:
                        waiting.append(part)
                    elif shortfalls is None:
                        ledger.note_settled(part)
                    else:
                        shortfalls.append(part.hours * self.model.level_count + part.level)
                    if len(part.hours) and sum(each.columns.size for each in waiting) > MOST_WAITING_CELLS:
                        self._solve(ledger, waiting, shortfalls)
                totals, ledger.hours[years, 0] = batch.totals()
            if has_stores or self.backend.works_ahead:
                self._solve(ledger, waiting, shortfalls)
            if shortfalls is None:
                ledger.totals[years] += totals
            elif shortfalls:
                with ledger.timing("storage"):
                    hours, level = np.divmod(np.concatenate(shortfalls), self.model.level_count)
                    StorageWalk(ledger, batch, origin).run(hours - origin, level)
        self._solve(ledger, waiting, None)
        return ledger.close(self.backend.name)

    def _solve(self, ledger: Ledger, waiting: list[Gathered], shortfalls: list[Array] | None) -> None:
        """Empty `waiting`. With storage, hours that lose load are only listed in `shortfalls`, for a second look."""
        parts = [part for part in waiting if len(part.hours)]
        waiting.clear()
        if not parts:
            return
        with ledger.timing("solve"):
            hours = np.concatenate([part.hours for part in parts])
            level = np.concatenate([np.full(len(part.hours), part.level) for part in parts])
            states = Hours.of(self.model, np.hstack([part.columns for part in parts]), level)
            dispatch = relieve(self.model, states, with_flows=self.plan.logs_hours and shortfalls is None)
            ledger.count_solves(hours, dispatch)
            outcome = outcome_of(dispatch.shed, states)
            if shortfalls is None:
                ledger.add_losses(hours, level, outcome)
                ledger.add_dispatch(hours, level, states, dispatch)
            else:
                shortfalls.append((hours * self.model.level_count + level)[outcome[:-1].any(axis=0)])
