"""Years through the NumPy twins: they screen the hours, the host solves what is left, and stores are then followed."""

from functools import partial

import numpy as np

from cpu_fallback.follow_stores import Stepped, StoreWalk
from gpu_narp.dispatch import Hours
from gpu_narp.engines.batch_recorder import Ledger
from gpu_narp.engines.host import Host
from gpu_narp.engines.numpy_batch import TwinBatch, batch_years
from gpu_narp.model import Array, Model, States, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW, Fact
from gpu_narp.rules.schedules import stores_back_schedule
from gpu_narp.rules.shed import as_directions, has_loss
from gpu_narp.rules.storage import fact_rows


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
        """The hours that would lose load with no stores, or whose contracts need them; and their load levels."""
        hours, levels = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for part in batch.screen():
            own = part.hours
            if len(own) and not part.is_settled:
                loses_load = host.loses_load(origin + own, Hours.of(self.model, part.columns, part.level))
                own = own[loses_load | stores_back_schedule(self.model, States.of(self.model, part.columns))]
            hours.append(own)
            levels.append(np.full(len(own), part.level))
        return np.concatenate(hours), np.concatenate(levels)

    def _solve(
        self, host: Host, origin: int, hours: Array, level: Array, matrix: Array, storage: StorageBounds
    ) -> tuple[Array, Array]:
        dispatch = host.solve(origin + hours, level, Hours.of(self.model, matrix, level), storage)
        return dispatch.shed, dispatch.output

    def _with_stores(self, host: Host, batch: TwinBatch, origin: int) -> None:
        ledger, shortfalls = host.ledger, self._shortfalls(host, batch, origin)
        walk = StoreWalk(self.model, batch.years, partial(self._solve, host, origin), ledger.plan.traces_stores)
        with ledger.timing("storage"):
            for step in walk.run(*shortfalls):
                self._add_step(ledger, origin + step.hours, step)

    def _add_step(self, ledger: Ledger, hours: Array, step: Stepped) -> None:
        position, stores = ledger.position(hours, step.load_level), self.model.stores
        if step.shed_mw.any():
            ledger.add_losses(hours, step.load_level, step.shed_mw, step.lacks_generation)
        if step.unpaid_mw.any():
            store, lane = unpaid = np.nonzero(step.unpaid_mw)
            ledger.debts.note(position[lane], store, step.unpaid_mw[unpaid], step.generation_share[unpaid])
        gives = step.drawn_mw > NEGLIGIBLE_OUTPUT_MW
        uses = [step.after[Fact.CALLS] - step.before[Fact.CALLS], gives, np.rint(step.drawn_mw * 1e6) * gives]
        ledger.uses[hours // self.model.step_count, step.load_level] += np.array(uses, np.int64).T
        before = fact_rows(stores, step.before)
        ledger.witnesses.note_steps(position, has_loss(step.shed_mw), before, step.output_mw)
        if ledger.plan.traces_stores:
            ledger.trace.note_steps(position, before, fact_rows(stores, step.after), step.output_mw)
