"""Years through the NumPy twins: they screen the hours, the host solves what is left, and stores are then followed."""

from functools import partial

import numpy as np

from cpu_fallback.follow_stores import StoreWalk
from cpu_fallback.screen_hours import as_directions, has_loss
from gpu_narp.backends.twins import TwinBatch, batch_years
from gpu_narp.model import Array, Model, Reserve
from gpu_narp.relief import Hours
from gpu_narp.simulation.host import Host


class TwinYears:
    """The numpy engine."""

    def __init__(self, model: Model) -> None:
        self.model, self.batch_years = model, batch_years(model)

    def shrink(self) -> bool:
        """Use less memory from now on. Says whether that is possible."""
        could_shrink, self.batch_years = self.batch_years > 1, max(1, self.batch_years // 2)
        return could_shrink

    def simulate(self, host: Host, years: slice) -> None:
        """Add some of its years to the host's ledger."""
        ledger, origin = host.ledger, years.start * self.model.step_count
        with ledger.timing("sample"):
            batch = TwinBatch(self.model, ledger.first_year + years.start, ledger.time_offset[years])
        with ledger.timing("screen"):
            (self._with_stores if self.model.stores.count else self._without_stores)(host, batch, origin)
        totals, short_hours = batch.totals()
        ledger.add_totals(years, totals * (not self.model.stores.count), short_hours)

    def _without_stores(self, host: Host, batch: TwinBatch, origin: int) -> None:
        for part in batch.screen(settles_losses=not host.wants_every_loss):
            hours = origin + part.hours
            if part.is_settled:
                outcome, full = np.split(part.columns, [self.model.areas.count + 1])
                host.ledger.note_outcomes(hours, part.level, outcome)
                host.ledger.note_bindings(hours, part.level, as_directions(full))
            elif len(hours):
                host.solve_later(hours, np.full(len(hours), part.level), Hours.of(self.model, part.columns, part.level))

    def _shortfalls(self, host: Host, batch: TwinBatch, origin: int) -> tuple[Array, Array]:
        """The hours that would lose load with no stores, and their load levels."""
        hours, levels = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for part in batch.screen():
            own = part.hours
            if len(own) and not part.is_settled:
                own = own[host.loses_load(origin + own, Hours.of(self.model, part.columns, part.level))]
            hours.append(own)
            levels.append(np.full(len(own), part.level))
        return np.concatenate(hours), np.concatenate(levels)

    def _solve(
        self, host: Host, origin: int, hours: Array, level: Array, matrix: Array, reserve: Reserve
    ) -> tuple[Array, Array]:
        dispatch = host.solve(origin + hours, level, Hours.of(self.model, matrix, level), reserve)
        return dispatch.shed, dispatch.output

    def _with_stores(self, host: Host, batch: TwinBatch, origin: int) -> None:
        ledger, shortfalls = host.ledger, self._shortfalls(host, batch, origin)
        with ledger.timing("storage"):
            for step in StoreWalk(self.model, batch.years, partial(self._solve, host, origin)).run(*shortfalls):
                hours = origin + step.hours
                position = ledger.position(hours, step.load_level)
                if step.shed_mw.any():
                    ledger.add_losses(hours, step.load_level, step.shed_mw, step.margin_kw)
                if step.unpaid_mw.any():
                    store, lane = unpaid = np.nonzero(step.unpaid_mw)
                    ledger.debts.note(position[lane], store, step.unpaid_mw[unpaid], step.generation_share[unpaid])
                ledger.witnesses.note_steps(position, has_loss(step.shed_mw), step.level_before, step.output_mw)
