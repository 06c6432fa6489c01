"""The most that a DC network lets zones send to each other.

The network is intact, and units may be redispatched within their capacities. Every zone but the one that receives
serves its peak load, as far as it can. So that only the network sets a limit, those zones may have any more generation,
spread like their capacity, and the one that receives any more load, spread like its peak. A zone that has none to go by
has them spread over the buses on its border.
"""

from collections.abc import Collection, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from gpu_narp.analyses.common.grid_program import Grid, bounded_variable, find_least_shift_share, optimum, sparse_matrix
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array, States
from gpu_narp.prepare import prepare
from gpu_narp.prepare.network import tie_states
from gpu_narp.study import Area, Study, Tie
from gpu_narp.study.outages import Failing
from gpu_narp.study.resolved import resolved

PEAK_TOLERANCE_MW = 1e-5


def _at_its_mean(part: Any) -> Any:
    return part.replace(**{name: float(value.mean()) for name, value in part if isinstance(value, np.ndarray)})


def _intact(tie: Tie) -> Tie:
    states = (tie_states(tie)[0].replace(probability=1),) if tie.states else ()
    never_fails = {field: None for field in Failing.model_fields if field != "name"}
    intact: Tie = _at_its_mean(tie.model_copy(update=never_fails | {"states": states}))
    return intact


def _bare_network(study: Study) -> Study:
    """One step with no load or units."""
    return Study(
        areas=tuple(Area(name=area.name, load_mw=np.zeros(1)) for area in study.areas),
        ties=tuple(map(_intact, study.ties)),
        interfaces=tuple(map(_at_its_mean, study.interfaces)),
        flow_limits=tuple(map(_at_its_mean, study.flow_limits)),
    )


def _capacity_mw(study: Study) -> Array:
    """[bus]: the most that all in it could give."""
    capacity_mw = {area.name: max(-float(np.min(area.load_mw)), 0.0) for area in study.areas}
    sizes = [(unit.area, unit.highest_mw) for unit in study.units]
    sizes += [(store.area, float(np.max(store.max_output_mw))) for store in study.stores]
    sizes += [(plant.area, float(np.max(plant.turbine_mw))) for plant in study.hydro_plants]
    for area, size_mw in sizes:
        capacity_mw[area] += size_mw
    return np.array(list(capacity_mw.values()))


def _shares(zone: Array, *choices: Array) -> Array:
    """[bus]: its share of its zone, by the first of some sizes of which the zone has any, or else an equal one."""
    shares = np.zeros(len(zone))
    for sizes in (np.ones(len(zone)), *reversed(choices)):
        total = np.bincount(zone, sizes)[zone]
        np.divide(sizes, total, out=shares, where=total > 0)
    return shares


class Transfers:
    """Of a study whose buses have the zones `zone_of`.

    Attributes:
        unserved_mw: by zone, the part of its peak that the network could not deliver, however much was generated.
    """

    def __init__(self, study: Study, zone_of: Mapping[str, str]) -> None:
        self.zones = list(dict.fromkeys(zone_of[area.name] for area in study.areas))
        zone = np.array([self.zones.index(zone_of[area.name]) for area in study.areas])
        model = prepare(_bare_network(resolved(study)), 0).model
        states = States.of(model, NumpyBatch(model, 0, np.zeros(1, np.int64)).states(np.zeros(1, np.int64)))
        self._grid = grid = Grid.of(model, states, find_least_shift_share(model, states))

        capacity_mw, peak_mw = _capacity_mw(study), np.array([area.peak_mw for area in study.areas])
        buses, shape = np.arange(len(zone)), (len(self.zones), len(zone))
        on_border = np.zeros(len(zone))
        crosses = zone[model.network.tie_from] != zone[model.network.tie_to]
        on_border[model.network.tie_from[crosses]] = on_border[model.network.tie_to[crosses]] = 1
        generation, served = (bounded_variable(0, most, most.shape) for most in (capacity_mw, peak_mw))
        self._more = cp.Variable(len(self.zones), nonneg=True)
        self._more_load = cp.Variable(len(self.zones), nonneg=True)
        more = self._more @ sparse_matrix(zone, buses, shape, _shares(zone, capacity_mw, on_border))
        more -= self._more_load @ sparse_matrix(zone, buses, shape, _shares(zone, peak_mw, on_border))
        self._constraints = [*grid.constraints, generation - served + more == grid.export[0]]

        optimum(-cp.sum(served), [*self._constraints, self._more_load == 0])
        self.unserved_mw = dict(zip(self.zones, np.bincount(zone, peak_mw - served.value).tolist(), strict=True))
        self._served = sparse_matrix(zone, buses, shape) @ served
        self._least_served_mw = self._served.value - PEAK_TOLERANCE_MW

    def most_mw(self, weights: Array, receivers: Collection[str]) -> float:
        """The highest weighted sum of the ties' flows, toward some zones. It may be infinite."""
        receives = np.array([zone in receivers for zone in self.zones])
        own = [cp.multiply(~receives, self._more_load) == 0, self._served >= self._least_served_mw * ~receives]
        return max(-optimum(-self._grid.flow[0] @ weights, [*self._constraints, *own, self._more[receives] == 0]), 0.0)
