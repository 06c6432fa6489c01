"""The network in each hour as linear rows with bounds, in the form that both solvers take."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from gpu_narp.dispatch.hours import Hours, megawatts
from gpu_narp.model import Array, Model, expand

WHOLE_SHIFT = 100.0  # of the size of the other variables, which are in MW


@dataclass
class Program:
    """`low <= A x <= high` in each hour. The first rows are the variables themselves, and `start` is feasible."""

    row: Array  # [hour, entry] of A; repeated entries add up
    column: Array
    value: Array
    low: Array  # [hour, row]
    high: Array
    start: Array  # [hour, variable]
    ends: Array  # [from or to, DC tie] the angles that each joins; the angles are the first variables
    is_closed: Array  # [hour, DC tie]
    angle_count: int

    @cached_property
    def is_reference(self) -> Array:
        """[hour, angle]: the first of each island. Only differences count, so a solver may hold these still."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        hour, tie = np.nonzero(self.is_closed)
        size = len(self.is_closed) * self.angle_count
        links = coo_array((np.ones(len(tie)), self.ends[:, tie] + hour * self.angle_count), shape=(size, size))
        is_first = np.zeros(size, bool)
        is_first[np.unique(connected_components(links, directed=False)[1], return_index=True)[1]] = True
        return is_first.reshape(-1, self.angle_count)

    def rows_at(self, variables: Array) -> Array:
        """[hour, row], from [hour, variable]."""
        return self._sum_into(self.row, self.value * np.take_along_axis(variables, self.column, 1), self.low.shape[1])

    def transposed_at(self, multipliers: Array) -> Array:
        """[hour, variable]: the rows summed with multipliers, which are [hour, row]."""
        terms = self.value * np.take_along_axis(multipliers, self.row, 1)
        return self._sum_into(self.column, terms, self.start.shape[1])

    def _sum_into(self, index: Array, terms: Array, width: int) -> Array:
        hours = len(index)
        flat = (index + np.arange(hours)[:, None] * width).ravel()
        return np.bincount(flat, terms.ravel(), hours * width).reshape(hours, width)


class Solver(Protocol):
    """Each `minimise` narrows the program's bounds to its own optimum, so that later ones only break its ties."""

    values: Array  # [hour, row]
    failed: Array  # [hour]
    has_used_cvxpy: bool

    def minimise(self, rows: slice, cost: Array) -> None:
        """Minimise the sum of cost x value over some rows, and keep that optimum. `cost` is [hour, row]."""

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """Minimise the sum of weight x (value - target)² over some rows, and fix those rows."""


class Layout:
    """Variables are angles, transport flows, the phase shifts' setting, and outlets.

    An outlet adds power to an area: shed load, a store, or a store's inflow.
    The setting scales all shifts, and is whole at WHOLE_SHIFT.
    """

    def __init__(self, model: Model, shed_count: int = 0, store_count: int = 0, inflow_count: int = 0) -> None:
        self.model = model
        self.transport = np.flatnonzero(model.network.tie_is_transport)
        self.capped = np.flatnonzero(np.isfinite(megawatts(model.areas.net_limit_kw)) | ~model.areas.gives_help)
        sizes = [
            model.areas.count,
            len(self.transport),
            int(model.network.has_shifts),
            shed_count,
            store_count,
            inflow_count,
            model.areas.count,
        ]
        link_count = model.network.tie_count + model.network.interface_count
        ends = np.cumsum([0, *sizes, link_count, len(self.capped)]).tolist()
        parts = [slice(first, last) for first, last in pairwise(ends)]
        self.angles, self.transport_flows, self.shift, self.shed, self.stores, self.inflows = parts[:6]
        self.supply, self.flows, self.exports = parts[6:]
        self.storage = slice(self.stores.start, self.inflows.stop)
        self.ties = slice(self.flows.start, self.flows.start + model.network.tie_count)
        self.network = slice(0, self.shed.start)
        self.variable_count, self.row_count = self.inflows.stop, self.exports.stop

    def _flow_terms(self, hours: Hours) -> tuple[Array, Array, Array]:
        """Each tie's flow as terms: its number, a variable, and the coefficient in each hour."""
        model = self.model
        direct = np.flatnonzero(~model.network.tie_is_transport)
        ties, areas = np.tile(direct, 2), np.concatenate([model.network.tie_from[direct], model.network.tie_to[direct]])
        admittance = hours.admittance[:, ties]
        strength = np.zeros((model.areas.count, len(hours)))
        np.add.at(strength, areas, np.abs(admittance.T))
        # Angles are scaled so that one unit moves one MW at its area, whatever the admittances.
        scaled = admittance / np.where(strength > 0, strength, 1)[areas].T * np.repeat([1.0, -1.0], len(direct))
        shifted = np.flatnonzero(model.network.tie_shift)
        by_setting = -hours.admittance[:, shifted] * model.network.tie_shift[shifted] / WHOLE_SHIFT
        transport_columns = self.transport_flows.start + np.arange(len(self.transport))
        return (
            np.concatenate([ties, self.transport, shifted]),
            np.concatenate([areas, transport_columns, np.full(len(shifted), self.shift.start)]),
            np.hstack([scaled, np.ones((len(hours), len(self.transport))), by_setting]),
        )

    @cached_property
    def _row_weights(self) -> tuple[Array, Array, Array]:
        """The rows that each tie's flow enters: its own, its interfaces', and its areas' supply and exports."""
        model, ties = self.model, np.arange(self.model.network.tie_count)
        interface = np.repeat(np.arange(model.network.interface_count), np.diff(model.network.interface_start))
        terms: list[tuple[Any, Any, Any]] = [
            (ties, self.flows.start + ties, 1.0),
            (
                model.network.interface_tie,
                self.flows.start + model.network.tie_count + interface,
                model.network.interface_sign,
            ),
        ]
        for areas, sign in ((model.network.tie_from, 1.0), (model.network.tie_to, -1.0)):
            capped = np.isin(areas, self.capped)
            terms.append((ties, self.supply.start + areas, sign))
            terms.append((ties[capped], self.exports.start + self.capped.searchsorted(areas[capped]), sign))
        by_term = [np.broadcast_arrays(*term) for term in terms]
        tie, row, weight = (np.concatenate(part) for part in zip(*by_term, strict=True))
        return tie, row, weight

    def program(self, hours: Hours, outlet_area: Array) -> Program:
        """The network's rows and limits. The caller bounds supply and outlets, and sets their start."""
        count = len(hours)
        term_tie, term_column, term_value = self._flow_terms(hours)
        tie, row, weight = self._row_weights
        order = np.argsort(term_tie, kind="stable")
        first, last = (term_tie[order].searchsorted(tie, side=side) for side in ("left", "right"))
        use, term = expand(first, last - first)
        term = order[term]
        variables = np.arange(self.variable_count)
        parts: list[tuple[Any, Any, Any]] = [
            (variables, variables, 1.0),
            (row[use], term_column[term], term_value[:, term] * weight[use]),
            (self.supply.start + outlet_area, variables[self.shed.start :], -1.0),
        ]
        entries = [[np.broadcast_to(item, (count, np.shape(part[1])[-1])) for item in part] for part in parts]
        high = np.full((count, self.row_count), np.inf)
        high[:, self.exports] = megawatts(self.model.areas.net_limit_kw[self.capped])
        low = -high
        low[:, self.shift], high[:, self.shift] = 0, WHOLE_SHIFT
        low[:, self.flows], high[:, self.flows] = -hours.reverse, hours.forward
        rows, columns, values = (np.hstack(part) for part in zip(*entries, strict=True))
        network, start = self.model.network, np.zeros((count, self.variable_count))
        is_dc = ~network.tie_is_transport
        ends, is_closed = np.array([network.tie_from[is_dc], network.tie_to[is_dc]]), hours.admittance[:, is_dc] != 0
        return Program(rows, columns, values, low, high, start, ends, is_closed, self.model.areas.count)
