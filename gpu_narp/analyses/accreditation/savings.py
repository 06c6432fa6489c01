"""The EUE that a MW more of each resource, and a perfect MW in each area, would have saved in each year."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpu_narp.analyses.accreditation.backward_pass import backward_passes
from gpu_narp.analyses.accreditation.duals_by_step import DualsByStep, Stretch, without_stores
from gpu_narp.analyses.accreditation.unit_savings import UnitSavings
from gpu_narp.analyses.common.resources import PREFIXES, Resource, nameplates_mw
from gpu_narp.dispatch.marginal_values import DualSolver
from gpu_narp.dispatch.schedule_changes import jointly_owned
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.engines.redrawing import Redrawn, redrawn
from gpu_narp.model import Array
from gpu_narp.prepare import Plan
from gpu_narp.sampling.components import Clock, capacity_less_reserve, source_capacity
from gpu_narp.statistics.recorders import YearlyRecorder
from gpu_narp.study import Study
from gpu_narp.study.resolved import resolved
from gpu_narp.study.storage_order import stores_in_order

MAX_STEP_CELLS = 2_000_000  # of the states that are drawn at once


def _is_held_back(batch: NumpyBatch, hours: Array) -> Array:
    """[hour, area]: whether its operating reserve would swallow a MW more."""
    model = batch.model
    clock = Clock.of(model, batch.years, hours)
    by_source = source_capacity(model, batch.years, np.arange(model.sources.count), clock)
    return np.asarray(capacity_less_reserve(model, by_source, clock).T < 0)


def valued_steps(
    recorded: BatchRecorder, counts: Callable[[Array], Array] | None = None
) -> Iterator[tuple[Redrawn, DualsByStep]]:
    """The steps of a batch in which a MW more would save shed, some years at a time.

    `counts` says whether the losses of some steps count. By default those do that count in the indices.
    """
    counts = counts or recorded.counts
    model, dual_solver, losses = recorded.model, DualSolver(recorded.model), recorded.loss_positions()
    starts = np.union1d(losses, recorded.debts.positions())
    for years in redrawn(recorded, starts[counts(starts)]):
        if model.stores.count:
            parts = list(backward_passes(recorded, dual_solver, years, losses))
        else:
            pieces = np.array_split(years.position, 1 + len(years.position) * model.state_rows // MAX_STEP_CELLS)
            parts = [without_stores(recorded, dual_solver, Stretch(recorded, years, piece)) for piece in pieces]
        if parts:
            yield years, DualsByStep.joined(parts)


def hours_of(recorded: BatchRecorder, level: Array) -> Array:
    """[step, 1]: the hours that a step at each of some load levels counts for."""
    return np.asarray(recorded.plan.levels.weight[level, None] * recorded.plan.calendar.step_hours)


class Savings(YearlyRecorder):
    """Its columns are the `resources`, and then the areas."""

    def __init__(self, study: Study, plan: Plan) -> None:
        super().__init__()
        self.resources: list[tuple[str, Resource]] = [
            (prefix, part) for prefix, table in PREFIXES.items() for part in getattr(study, table)
        ]
        self.nameplate_mw = np.array(nameplates_mw(study, [part for _, part in self.resources]))
        self.width = len(self.resources) + len(study.areas)
        column_of = {id(part): column for column, (_, part) in enumerate(self.resources)}
        self._store_columns = np.array([column_of[id(part)] for part in stores_in_order(study)], np.int64)
        self._tie_columns = np.array([column_of[id(tie)] for tie in study.ties], np.int64)
        self._units = UnitSavings(resolved(study), plan)
        of_name = {part.name: column_of[id(part)] for part in (*study.units, *study.hydro_plants)}
        self._unit_columns = np.array([of_name[unit.name] for unit in self._units.units], np.int64)
        self._per_mw = np.divide(1, self.nameplate_mw, out=np.zeros(len(self.resources)), where=self.nameplate_mw > 0)
        # A unit may never reach its nameplate, and a minimum flow is only a part of its plant.
        highest_mw, per_mw = np.array([unit.highest_mw for unit in self._units.units]), self._per_mw[self._unit_columns]
        self._unit_share = np.where(per_mw > 0, highest_mw * per_mw, 1)

    def counts(self, recorded: BatchRecorder, positions: Array) -> Array:
        """Whether the losses of some rising steps are among those that are to be saved."""
        return recorded.counts(positions)

    def _add(self, saved: Array, recorded: BatchRecorder, redrawn_years: Redrawn, steps: DualsByStep) -> None:
        model, batch = recorded.model, redrawn_years.batch_for(steps.position)
        year, level, _ = model.index.split(steps.position)
        weight = hours_of(recorded, level)
        dual, hours = steps.area * weight, redrawn_years.hours(steps.position)
        earned = np.hstack([(steps.tie * steps.limit).sum(axis=2), steps.store]) * weight
        home = model.sources.area[jointly_owned(model)]
        owned_dual = dual[:, home] + steps.ownership * weight
        if model.areas.keeps_reserve and not model.stores.holds_reserve:
            is_free = ~_is_held_back(batch, hours)
            dual, owned_dual = dual * is_free, owned_dual * is_free[:, home]
        columns = np.append(self._tie_columns, self._store_columns)
        years, starts = np.unique(year, return_index=True)
        saved[years[:, None], columns] = np.add.reduceat(earned, starts) * self._per_mw[columns]
        saved[years, len(self.resources) :] = np.add.reduceat(dual, starts)
        in_order = hours.argsort(kind="stable")
        of_units = self._units(batch, hours[in_order], np.hstack([dual, owned_dual])[in_order]) * self._unit_share
        saved[years[:, None], self._unit_columns] += of_units[years - redrawn_years.first_year]

    def _take_off_debts(self, saved: Array, recorded: BatchRecorder) -> None:
        """Demand response that is scaled up also leaves more unpaid."""
        due = recorded.debts.positions()
        due = due[self.counts(recorded, due)]
        year, level, _ = recorded.model.index.split(due)
        unpaid_mwh = recorded.debts.unpaid_in(due).T * hours_of(recorded, level) * self._per_mw[self._store_columns]
        np.subtract.at(saved, (year[:, None], self._store_columns), unpaid_mwh)

    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year, column] in MWh for each MW."""
        saved = np.zeros((len(recorded.time_offset), self.width))
        for years, steps in valued_steps(recorded, partial(self.counts, recorded)):
            self._add(saved, recorded, years, steps)
        self._take_off_debts(saved, recorded)
        return saved
