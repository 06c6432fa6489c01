"""The network in each hour as linear rows with bounds, in the form that both solvers take."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, TypeAlias

import numpy as np

from gpu_narp.dispatch.hours import Hours, megawatts
from gpu_narp.model import Array, Model, expand

WHOLE_SHIFT = 100.0  # of the size of the other variables, which are in MW

Terms: TypeAlias = tuple[Any, Any, Any]  # a tie or a column, a row, and a factor, which broadcast


def _joined(terms: list[Terms]) -> tuple[Array, Array, Array]:
    source, row, factor = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
    return source, row, factor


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

    @property
    def values(self) -> Array:
        """[hour, row]."""

    @property
    def failed(self) -> Array:
        """[hour]."""

    @property
    def has_used_cvxpy(self) -> bool:
        """In any hour."""

    def minimise(self, rows: slice, cost: Array) -> None:
        """Minimise the sum of cost x value over some rows, and keep that optimum. `cost` is [hour, row]."""

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """Minimise the sum of weight x (value - target)² over some rows, and fix those rows."""


class Layout:
    """Variables are angles, transport flows, what is sent on ties with losses, the phase shifts' setting, and outlets.

    A tie with losses has a variable for each direction, and its limits are on those. If it is a DC tie, a *split* row
    makes their difference follow the angles. An outlet adds power to an area: shed load, a store, or a store's inflow.
    The setting scales all shifts, and is whole at WHOLE_SHIFT.
    """

    def __init__(self, model: Model, shed_count: int = 0, store_count: int = 0, inflow_count: int = 0) -> None:
        self.model, network = model, model.network
        self.lossy = np.flatnonzero(network.tie_loss)
        self.transport = np.flatnonzero(network.tie_is_transport & (network.tie_loss == 0))
        self.capped = np.flatnonzero(np.isfinite(megawatts(model.areas.net_limit_kw)) | ~model.areas.gives_help)
        self._is_split = ~network.tie_is_transport[self.lossy]
        of_network = [model.areas.count, len(self.transport), 2 * len(self.lossy), int(network.has_shifts)]
        link_count = network.tie_count + network.interface_count
        of_rows = [model.areas.count, link_count, len(self.capped), self._is_split.sum()]
        ends = np.cumsum([0, *of_network, shed_count, store_count, inflow_count, *of_rows]).tolist()
        parts = [slice(first, last) for first, last in pairwise(ends)]
        self.angles, self.transport_flows, self.sent, self.shift, self.shed, self.stores, self.inflows = parts[:7]
        self.supply, self.flows, self.exports, self.splits = parts[7:]
        self.storage = slice(self.stores.start, self.inflows.stop)
        self.ties = slice(self.flows.start, self.flows.start + network.tie_count)
        self.reported = slice(self.flows.start, self.flows.start + network.reported_count)
        self.network = slice(0, self.shed.start)
        self.variable_count, self.row_count = self.inflows.stop, self.splits.stop
        self._sent_columns = np.arange(self.sent.start, self.sent.stop).reshape(-1, 2)

    def by_direction(self, rows: Array) -> Array:
        """[..., tie with losses, direction], from values that are [..., row]."""
        return rows[..., self.sent].reshape(*rows.shape[:-1], len(self.lossy), 2)

    def by_tie_limit(self, by_low: Array, by_high: Array) -> Array:
        """[tie, direction]: what a higher limit adds, from what raising each row's low and high bound does."""
        found = np.column_stack([by_high[self.ties], -by_low[self.ties]])
        found[self.lossy] = self.by_direction(by_high)
        return found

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
        two_way, two_columns = self.lossy[~self._is_split], self._sent_columns[~self._is_split]
        by_direction = np.tile([1.0, -1.0], (len(hours), len(two_way)))
        return (
            np.concatenate([ties, self.transport, two_way.repeat(2), shifted]),
            np.concatenate([areas, transport_columns, two_columns.ravel(), np.full(len(shifted), self.shift.start)]),
            np.hstack([scaled, np.ones((len(hours), len(self.transport))), by_direction, by_setting]),
        )

    def _export_terms(self, source: Array, area: Array, amount: Array | float) -> list[Terms]:
        """The rows that the net export of each `area` enters, when its `source` adds so much to that."""
        amount, capped = np.broadcast_to(amount, area.shape), np.isin(area, self.capped)
        factor = self.model.network.export_factor[:, area]
        limit, at = np.nonzero(factor)
        return [
            (source, self.supply.start + area, amount),
            (source[capped], self.exports.start + self.capped.searchsorted(area[capped]), amount[capped]),
            (source[at], self.ties.stop + limit, factor[limit, at] * amount[at]),
        ]

    @cached_property
    def _sent_entries(self) -> tuple[Array, Array, Array]:
        """The column, row and value of each entry for losses, which the receiving area bears, and for splits."""
        network, splits = self.model.network, np.arange(self.splits.start, self.splits.stop)
        receiver = np.column_stack([network.tie_to, network.tie_from])[self.lossy].ravel()
        terms = self._export_terms(self._sent_columns.ravel(), receiver, network.tie_loss[self.lossy].repeat(2))
        forward, reverse = self._sent_columns[self._is_split].T
        return _joined([*terms, (forward, splits, -1.0), (reverse, splits, 1.0)])

    @cached_property
    def _row_weights(self) -> tuple[Array, Array, Array]:
        """The rows that each tie's flow enters: its own, its split, its interfaces', and its areas' exports."""
        network, ties = self.model.network, np.arange(self.model.network.tie_count)
        interface = np.repeat(np.arange(network.interface_count), np.diff(network.interface_start))
        terms: list[Terms] = [
            (ties, self.flows.start + ties, 1.0),
            (self.lossy[self._is_split], np.arange(self.splits.start, self.splits.stop), 1.0),
            (network.interface_tie, self.ties.stop + interface, network.interface_weight),
            *self._export_terms(ties, network.tie_from, 1.0),
            *self._export_terms(ties, network.tie_to, -1.0),
        ]
        return _joined(terms)

    def program(self, hours: Hours, outlet_area: Array) -> Program:
        """The network's rows and limits. The caller bounds supply and outlets, and sets their start."""
        count = len(hours)
        term_tie, term_column, term_value = self._flow_terms(hours)
        tie, row, weight = self._row_weights
        order = np.argsort(term_tie, kind="stable")
        first, last = (term_tie[order].searchsorted(tie, side=side) for side in ("left", "right"))
        use, term = expand(first, last - first)
        term = order[term]
        variables, (sent_column, sent_row, sent_value) = np.arange(self.variable_count), self._sent_entries
        parts: list[tuple[Any, Any, Any]] = [
            (variables, variables, 1.0),
            (row[use], term_column[term], term_value[:, term] * weight[use]),
            (sent_row, sent_column, sent_value),
            (self.supply.start + outlet_area, variables[self.shed.start :], -1.0),
        ]
        entries = [[np.broadcast_to(item, (count, np.shape(part[1])[-1])) for item in part] for part in parts]
        high = np.full((count, self.row_count), np.inf)
        high[:, self.exports] = megawatts(self.model.areas.net_limit_kw[self.capped])
        low = -high
        low[:, self.shift], high[:, self.shift] = 0, WHOLE_SHIFT
        low[:, self.flows], high[:, self.flows] = -hours.reverse, hours.forward
        if len(self.lossy):
            low[:, self.ties.start + self.lossy], high[:, self.ties.start + self.lossy] = -np.inf, np.inf
            low[:, self.sent] = low[:, self.splits] = high[:, self.splits] = 0
            high[:, self._sent_columns] = np.stack([hours.forward[:, self.lossy], hours.reverse[:, self.lossy]], axis=2)
        rows, columns, values = (np.hstack(part) for part in zip(*entries, strict=True))
        network, start = self.model.network, np.zeros((count, self.variable_count))
        is_dc = ~network.tie_is_transport
        ends, is_closed = np.array([network.tie_from[is_dc], network.tie_to[is_dc]]), hours.admittance[:, is_dc] != 0
        return Program(rows, columns, values, low, high, start, ends, is_closed, self.model.areas.count)
