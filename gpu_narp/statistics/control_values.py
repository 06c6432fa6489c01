"""The control variates of simulated years, from the steps that lose load."""

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.redrawing import redrawn
from gpu_narp.model import Array
from gpu_narp.prepare.controls import FAMILIES, Controls, lacking_kw, negligible_kw, yearly_terms
from gpu_narp.sampling.components import Clock, component_state, own_capacity
from gpu_narp.statistics.recorders import YearlyRecorder


class ControlValues(YearlyRecorder):
    """The value of each control variate in each year."""

    def __init__(self, controls: Controls) -> None:
        super().__init__()
        self.controls = controls

    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year, family, cut]."""
        plan, model, network = recorded.plan, recorded.model, recorded.model.network
        values = np.zeros((len(recorded.time_offset), len(FAMILIES), len(self.controls.cuts)))
        for years in redrawn(recorded, recorded.loss_positions()):
            year, level, _ = model.index.split(years.position)
            batch = years.batch_for(years.position)
            clock = Clock.of(model, batch.years, years.hours(years.position))
            capacity_kw = own_capacity(model, batch.years, np.arange(model.sources.count), clock)
            state = component_state(model, batch.years, model.sources.count + np.arange(network.tie_count), clock)
            state = state + network.state_start[:, None]
            need_kw = lacking_kw(model, self.controls.sure_kw, clock.time, level)
            for number, cut in enumerate(self.controls.cuts):
                import_kw = np.minimum(network.state_limit_kw[state[cut.ties], cut.inward[:, None]], cut.max_import_kw)
                points = cut.on_grid(capacity_kw[cut.sources]).sum(axis=0) + cut.on_grid(import_kw).sum(axis=0)
                short_kw = need_kw[cut.areas].sum(axis=0) - points * cut.grid_kw
                short = np.flatnonzero(short_kw > negligible_kw(model))
                terms = yearly_terms(plan, clock.time[short], np.ones(len(short)), short_kw[short])
                np.add.at(values[..., number], year[short], (terms * plan.levels.weight[level[short]]).T)
        return values
