"""Years through the kernels. The host reads their notes, and answers their questions."""

import numpy as np

from gpu_narp.dispatch import Hours
from gpu_narp.engines.devices.device import Device
from gpu_narp.engines.host import Host
from gpu_narp.engines.launcher import KernelBatch, Launcher, Wishes
from gpu_narp.model import Array, Model, States
from gpu_narp.model.constants import Note
from gpu_narp.rules.storage import StoreStep


class Notes:
    """The notes of a launch, by kind. `origin` is the batch recorder's position of the batch's first step."""

    def __init__(self, table: Array, origin: int) -> None:
        self._table, self._origin = table, origin
        self._kind = table[:, 1].astype(np.uint8)

    def of(self, kind: Note) -> tuple[Array, Array, Array]:
        """Their positions in the batch recorder, their indices and their values."""
        position, _, index, value = self._table.compress(self._kind == kind, axis=0).T
        return position.astype(np.int64) + self._origin, index.astype(np.int64), value

    def matrix(self, kind: Note, rows: int) -> tuple[Array, Array]:
        """For a kind that has every index in each step: the positions in rising order, and [index, step]."""
        position, _, value = self.of(kind)
        order = position[::rows].argsort()
        return position[::rows][order], value.reshape(-1, rows)[order].T


class KernelYears:
    """The cuda engine or the compiled one."""

    def __init__(self, model: Model, device: Device) -> None:
        self.model, self.launcher = model, Launcher(model, device)

    @property
    def batch_years(self) -> int:
        """The most years that `simulate` should be given."""
        return self.launcher.batch_years

    def runs(self, first_year: int, count: int) -> list[range]:
        """The runs of some years, counted from the first, that no batch may cross."""
        return self.launcher.runs_of_held_years(first_year, count)

    def shrink(self) -> bool:
        """Use less memory from now on. Says whether that is possible."""
        return self.launcher.shrink()

    def simulate(self, host: Host, years: slice) -> None:
        """Add some of its years to the host's batch recorder."""
        recorded, audit_sampler = host.recorded, host.recorded.audit_sampler
        lossless = recorded.plan.lossless_years
        wishes = Wishes(
            uses_simplex=not recorded.plan.solves_by_cvxpy,
            asks_about_losses=host.wants_every_loss,
            audits_losses=audit_sampler.wanted_losses > 0,
            audited_year=0 if audit_sampler.wanted_cleared else -1,
            traces_stores=recorded.plan.traces_stores,
            passes_over=None if lossless is None else lossless[recorded.first_year :][years],
        )
        with recorded.timing("sample"):
            batch = KernelBatch(self.launcher, recorded.first_year + years.start, recorded.time_offset[years], wishes)
            batch.search()
        with recorded.timing("screen"):
            for table in batch.follow():
                notes = Notes(table, int(self.model.index.position(years.start)))
                position, place_and_cause, shed_w = notes.of(Note.SHED)
                recorded.shed.add(position, place_and_cause >> 1, place_and_cause & 1, shed_w)
                recorded.binding_ways.add(*notes.of(Note.BINDING)[:2])
                recorded.debts.notes.add(*notes.of(Note.UNPAID), notes.of(Note.UNPAID_SHARE)[2])
                audit_sampler.states.add(*notes.of(Note.AUDIT_STORAGE))
                audit_sampler.outputs_mw.add(*notes.of(Note.AUDIT_OUTPUT))
                if wishes.traces_stores:
                    recorded.trace.states.add(*notes.of(Note.TRACED_STORAGE))
                    recorded.trace.outputs_mw.add(*notes.of(Note.TRACED_OUTPUT))
                self._answer(host, batch, notes, years.start)
            recorded.add_totals(years, *batch.totals())
            recorded.uses[years] = batch.uses()

    def _answer(self, host: Host, batch: KernelBatch, notes: Notes, first_of_batch: int) -> None:
        model = self.model
        position, matrix = notes.matrix(Note.QUESTION_STATE, model.state_rows)
        if not len(position):
            return
        year, level, step = model.index.split(position)
        hours, states = model.index.hour(year, step), Hours.of(model, matrix, level=None)
        if not model.stores.count:
            host.solve_later(hours, level, states)
            return
        _, storage_state = notes.matrix(Note.QUESTION_STORAGE, model.stores.storage_rows)
        time = host.recorded.time_offset[year] + step
        stores = StoreStep(model.stores, time, storage_state, States.of(model, matrix).store_out)
        dispatch = host.solve(hours, level, states, stores.bounds(states.load, states.unheld_reserve))
        batch.answer(year - first_of_batch, level, dispatch.shed, dispatch.output)
