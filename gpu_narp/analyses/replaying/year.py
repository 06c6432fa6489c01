"""A simulated year, and what it holds in any of its steps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from gpu_narp.analyses.replaying.records import Absence, PowerBalance, StoredEnergy
from gpu_narp.dispatch import Hours, solve_dispatch
from gpu_narp.dispatch.objectives import per_area, wanted_transfers
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.engine import Engine
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.engines.year_block import Events
from gpu_narp.model import Array, States, StorageBounds
from gpu_narp.model.constants import MILLION
from gpu_narp.prepare import Plan
from gpu_narp.prepare.causes import causes_in_order
from gpu_narp.prepare.sources import rating_kw
from gpu_narp.rules.dc_flow import net_exports
from gpu_narp.rules.storage import StoreStep
from gpu_narp.sampling.components import (
    Clock,
    component_state,
    own_capacity,
    profile_ratings_kw,
    source_capacity,
    stores_out,
)
from gpu_narp.sampling.sequential_outages import outage_sojourns
from gpu_narp.statistics.event_labels import EventLabels
from gpu_narp.statistics.event_recorders import worst_first
from gpu_narp.study import DemandResponse, HydroPlant, Study, Unit
from gpu_narp.study.resolved import resolved
from gpu_narp.study.storage_order import stores_in_order

ROUNDING_MW = 1e-4
MAX_AREAS_SHARING_HELP = 64  # in proportion to surplus. Beyond that it takes seconds a step, so any helpers will do.


def _rounded(values: Array) -> list[float]:
    return list((values.round(3) + 0.0).tolist())


class Year:
    """One simulated year of a study, with the trace of its stores."""

    def __init__(self, study: Study, plan: Plan, engine: str, year: int) -> None:
        self.study, self.model, self.number = resolved(study), plan.model, year
        self.plan = replace(plan, traces_stores=True, recorders=(), audited_hours=0, logs_hours=False)
        self.recorded: BatchRecorder = Engine(self.plan, engine).record(year, 1)
        sojourns = list(outage_sojourns(self.model, year, self.recorded.time_offset))
        self.batch = NumpyBatch(self.model, year, self.recorded.time_offset, sojourns)
        self.labels = EventLabels(study, plan)

    def events(self, place: int, level: int | None) -> Events:
        """Of a place, worst first: at one level, or at all that have a weight."""
        events = self.recorded.events
        is_wanted = self.plan.levels.weight[events.level] > 0 if level is None else events.level == level
        events = events.take(is_wanted & (events.place == place % (self.model.areas.count + 1)))
        return events.take(worst_first(events))._replace(year=np.full(len(events.year), self.number))

    def tightest_step(self, place: int, level: int) -> int:
        """That in which a place has least to spare."""
        margin = Hours.of(self.model, self.batch.states(np.arange(self.model.step_count)), level).margin
        return int((margin.sum(axis=1) if place < 0 else margin[:, place]).argmin())

    def _shed_mw(self, level: int, steps: Array) -> Array:
        losses, shed_mw = self.recorded.losses, np.zeros((len(steps), self.model.areas.count + 1))
        own = losses.take((losses.level == level) & np.isin(losses.step, steps))
        shed_mw[own.step - steps[0], own.place] = own.shed_w / 1e6
        return shed_mw[:, :-1]

    def _rating_kw(self, names: list[str], time: Array) -> Array:
        units = (unit for unit in self.study.units if unit.name in names)
        return np.asarray(sum(rating_kw(unit, self.plan.calendar, self.plan.maintenance)[time] for unit in units))

    def source_ratings_kw(self, clock: Clock) -> Array:
        """[source, step], with the planned maintenance taken off."""
        model, ratings = self.model, np.zeros((self.model.sources.count, len(clock.time)))
        for source, profile in enumerate(model.sources.profile.tolist()):
            if profile < 0:
                ratings[source] = self._rating_kw(self.plan.source_units[source], clock.time)
            else:
                (ratings[source],) = profile_ratings_kw(model, np.array([source]), clock.time)
        return ratings

    def _storage(self, position: Array, time: Array, matrix: Array, hours: Hours) -> StorageBounds:
        """What the stores could do in some steps."""
        model = self.model
        if not model.stores.count:
            return StorageBounds.none(len(hours))
        storage_state = self.recorded.trace.storage_state(position)
        stores = StoreStep(model.stores, time, storage_state, States.of(model, matrix).store_out)
        return stores.bounds(hours.load, hours.unheld_reserve)

    def _flows_mw(self, hours: Hours, added_mw: Array) -> Array:
        """[tie, step], given what stores and shed added to each area, [area, step]."""
        margin = hours.margin + added_mw.T
        margin = np.where(margin < 0, np.minimum(margin + ROUNDING_MW, 0), margin)
        shares_help = self.model.areas.count <= MAX_AREAS_SHARING_HELP
        return solve_dispatch(self.model, replace(hours, margin=margin), with_flows=shares_help).flow.T

    def balances(self, level: int, steps: Array) -> list[PowerBalance]:
        """Of each area, and then of the pool."""
        model, position = self.model, self.recorded.model.index.position_of_hour(steps, level)
        clock, matrix = Clock.of(model, self.batch.years, steps), self.batch.states(steps)
        hours = Hours.of(model, matrix, level)
        storage = self._storage(position, clock.time, matrix, hours)
        surplus_mw = per_area(model, model.stores.area, storage.surplus_inflow)
        hours = replace(hours, margin=hours.margin + surplus_mw, wanted=wanted_transfers(model, hours, storage))
        out_kw, stores_mw = np.zeros((2, model.areas.count, len(steps)))
        if model.stores.count:
            np.add.at(stores_mw, model.stores.area, self.recorded.trace.outputs(position))
        available_kw = source_capacity(model, self.batch.years, np.arange(model.sources.count), clock)
        np.add.at(out_kw, model.sources.area, self.source_ratings_kw(clock) - available_kw)
        flow = self._flows_mw(hours, stores_mw + self.recorded.shed_w_in(position) / 1e6)
        imports_mw, shed_mw = -net_exports(model, flow), self._shed_mw(level, steps)
        available_mw = hours.margin + hours.load
        columns = np.array([hours.load.T, available_mw.T, out_kw / 1000, imports_mw, stores_mw, shed_mw.T])
        places = (*columns.swapaxes(0, 1), columns.sum(axis=1))
        return [PowerBalance(**dict(zip(PowerBalance.model_fields, map(_rounded, own), strict=True))) for own in places]

    def levels(self, level: int, steps: Array) -> dict[str, StoredEnergy]:
        """Of every store after each step."""
        stores, found = self.model.stores, {}
        if stores.count:
            position = self.model.index.position_of_hour(steps, level)
            storage_state = self.recorded.trace.storage_state(position, is_after=True)
            left = StoreStep(stores, self.recorded.time_offset + steps, storage_state, np.zeros((1, 1))).budget_left
        for number, part in enumerate(stores_in_order(self.study)):
            energy = left[number] if isinstance(part, HydroPlant) else storage_state[number]
            prefix = "demand" if isinstance(part, DemandResponse) else "hydro"
            name = f"{prefix}:{part.name}" if part.name in found else part.name
            found[name] = StoredEnergy(area=part.area, level_mwh=_rounded(energy * self.plan.calendar.step_hours))
        return found

    @cached_property
    def sequential_units(self) -> list[Unit]:
        """Those whose outages have durations, in the order of their chains."""
        is_sequential, unit_of = self.model.outages.table_row < 0, {unit.name: unit for unit in self.study.units}
        return [unit_of[name] for names in compress(self.plan.source_units, is_sequential) for name in names]

    def unit_outages(self, steps: Array) -> Iterator[tuple[int, int, int, int]]:
        """The chain, first step, end and severity of each outage of those units that touches some consecutive steps."""
        for sojourns in self.batch.sojourns:
            is_unit = sojourns.chain < len(self.sequential_units)
            overlaps = is_unit & (sojourns.first <= steps[-1]) & (sojourns.end > steps[0])
            for chain, _, first, end, severity in np.column_stack(sojourns)[overlaps].tolist():
                yield chain, first, end, severity

    def _sequential_units_out(self, clock: Clock) -> list[Absence]:
        sequential, lost_mw = self.sequential_units, dict[int, float]()
        for chain, first, end, severity in self.unit_outages(clock.step):
            time = clock.time[(clock.step >= first) & (clock.step < end)]
            max_kw = rating_kw(sequential[chain], self.plan.calendar, self.plan.maintenance)[time].max()
            lost_mw[chain] = max(lost_mw.get(chain, 0), max_kw * severity // MILLION / 1000)
        units_out = [(sequential[at], mw) for at, mw in lost_mw.items() if mw]
        return [Absence(name=unit.name, what="unit", area=unit.area, lost_mw=mw) for unit, mw in units_out]

    def absences(self, steps: Array) -> list[Absence]:
        """All that is out in any of some consecutive steps."""
        model, study, years = self.model, self.study, self.batch.years
        clock = Clock.of(model, years, steps)
        lost_kw = self.source_ratings_kw(clock) - own_capacity(model, years, np.arange(model.sources.count), clock)
        found = self._sequential_units_out(clock)
        for source in (source for source in model.sources.drawn.tolist() if lost_kw[source].any()):
            names, area = self.plan.source_units[source], study.areas[model.sources.area[source]].name
            name, what = (names[0], "unit") if len(names) == 1 else (f"some of {len(names):,} units", "pooled units")
            found.append(Absence(name=name, what=what, area=area, lost_mw=lost_kw[source].max() / 1000))
        others: list[tuple[str, str, str | None]] = [(tie.name, "tie", None) for tie in study.ties]
        others += [(part.name, "store", part.area) for part in stores_in_order(study)]
        others += [(cause.name, "common cause", None) for cause in causes_in_order(study)]
        is_out = component_state(model, years, model.sources.count + np.arange(len(others)), clock)
        is_out[len(study.ties) : len(study.ties) + model.stores.count] = stores_out(model, years, clock)
        others_out = compress(others, map(np.any, is_out))
        return found + [Absence(name=name, what=what, area=area, lost_mw=None) for name, what, area in others_out]
