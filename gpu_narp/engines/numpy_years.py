"""Years in NumPy. Hours are screened, the host solves those that are left, and then storage is simulated."""

from functools import partial

import numpy as np

from cpu_fallback.follow_stores import Stepped, StorageSimulation
from gpu_narp.dispatch import Hours
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.host import Host
from gpu_narp.engines.numpy_batch import NumpyBatch, batch_years
from gpu_narp.model import Array, Model, States, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW, StorageState
from gpu_narp.rules.schedules import stores_back_schedule
from gpu_narp.rules.shed import as_directions, has_loss
from gpu_narp.rules.storage import storage_rows


class NumpyYears:
    """The numpy engine."""

    def __init__(self, model: Model) -> None:
        self.model, self.batch_years = model, batch_years(model)

    def runs(self, first_year: int, count: int) -> list[range]:
        """As for the kernels. Here a batch may have any years."""
        return [range(count)]

    def shrink(self) -> bool:
        """Use less memory from now on. Says whether that is possible."""
        could_shrink, self.batch_years = self.batch_years > 1, max(1, self.batch_years // 2)
        return could_shrink

    def simulate(self, host: Host, years: slice) -> None:
        """Add some of its years to the host's batch recorder."""
        recorded, origin = host.recorded, int(self.model.index.hour(years.start))
        with recorded.timing("sample"):
            batch = NumpyBatch(self.model, recorded.first_year + years.start, recorded.time_offset[years])
        with recorded.timing("screen"):
            (self._with_stores if self.model.stores.count else self._without_stores)(host, batch, origin)
        totals, short_hours = batch.totals()
        recorded.add_totals(years, totals * (not self.model.stores.count), short_hours)

    def _without_stores(self, host: Host, batch: NumpyBatch, origin: int) -> None:
        for part in batch.screen(settles_losses=not host.wants_every_loss):
            hours = origin + part.hours
            if part.is_settled:
                outcome, full = np.split(part.columns, [self.model.areas.count + 1])
                host.recorded.note_outcomes(hours, part.level, outcome)
                host.recorded.note_bindings(hours, part.level, as_directions(full))
            elif len(hours):
                host.solve_later(hours, np.full(len(hours), part.level), Hours.of(self.model, part.columns, part.level))

    def _shortfalls(self, host: Host, batch: NumpyBatch, origin: int) -> tuple[Array, Array]:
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

    def _with_stores(self, host: Host, batch: NumpyBatch, origin: int) -> None:
        recorded, shortfalls = host.recorded, self._shortfalls(host, batch, origin)
        solve = partial(self._solve, host, origin)
        storage = StorageSimulation(self.model, batch.years, solve, recorded.plan.traces_stores)
        with recorded.timing("storage"):
            for step in storage.run(*shortfalls):
                self._add_step(recorded, origin + step.hours, step)

    def _add_step(self, recorded: BatchRecorder, hours: Array, step: Stepped) -> None:
        position, stores = recorded.model.index.position_of_hour(hours, step.load_level), self.model.stores
        if step.shed_mw.any():
            recorded.add_losses(hours, step.load_level, step.shed_mw, step.lacks_generation)
        if step.unpaid_mw.any():
            store, trajectory = unpaid = np.nonzero(step.unpaid_mw)
            recorded.debts.notes.add(position[trajectory], store, step.unpaid_mw[unpaid], step.generation_share[unpaid])
        discharges = step.drawn_mw > NEGLIGIBLE_OUTPUT_MW
        calls = step.after[StorageState.CALLS] - step.before[StorageState.CALLS]
        uses = [calls, discharges, np.rint(step.drawn_mw * 1e6) * discharges]
        recorded.uses[self.model.index.year_of_hour(hours), step.load_level] += np.array(uses, np.int64).T
        before = storage_rows(stores, step.before)
        recorded.audit_sampler.note_steps(position, has_loss(step.shed_mw), before, step.output_mw)
        if recorded.plan.traces_stores:
            recorded.trace.note_steps(position, before, storage_rows(stores, step.after), step.output_mw)
