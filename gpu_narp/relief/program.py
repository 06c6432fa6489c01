"""The network in each hour as linear rows with bounds, in the form that both solvers take."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from cpu_fallback.model import Array, Model, expand
from gpu_narp.relief.hours import Hours, megawatts


@dataclass
class Program:
    """`low <= A x <= high` in each hour. The first rows are the variables themselves, and `start` is feasible."""

    row: Array  # [hour, entry] of A; repeated entries add up
    column: Array
    value: Array
    low: Array  # [hour, row]
    high: Array
    start: Array  # [hour, variable]

    def rows_at(self, variables: Array) -> Array:
        return self._sum_into(self.row, self.value * np.take_along_axis(variables, self.column, 1), self.low.shape[1])

    def transposed_at(self, multipliers: Array) -> Array:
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

    def __init__(self, program: Program) -> None: ...

    def minimise(self, rows: slice, cost: Array) -> None: ...

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None: ...


class Layout:
    """Variables are angles, transport flows and outlets. An outlet adds power to an area: shed load, or a store."""

    def __init__(self, model: Model, shed_count: int, store_count: int) -> None:
        self.model = model
        self.transport = np.flatnonzero(model.tie_is_transport)
        self.capped = np.flatnonzero(np.isfinite(megawatts(model.net_limit_kw)) | ~model.gives_help)
        sizes = [model.area_count, len(self.transport), shed_count, store_count, model.area_count]
        ends = np.cumsum([0, *sizes, model.tie_count + model.interface_count, len(self.capped)]).tolist()
        self.angles, self.transport_flows, self.shed, self.stores, self.supply, self.flows, self.exports = (
            slice(first, last) for first, last in pairwise(ends)
        )
        self.network = slice(0, self.shed.start)
        self.variable_count, self.row_count = self.stores.stop, self.exports.stop

    def _flow_terms(self, hours: Hours) -> tuple[Array, Array, Array]:
        """Each tie's flow as terms: its number, a variable, and the coefficient in each hour."""
        model = self.model
        direct = np.flatnonzero(~model.tie_is_transport)
        ties, areas = np.tile(direct, 2), np.concatenate([model.tie_from[direct], model.tie_to[direct]])
        admittance = hours.admittance[:, ties]
        strength = np.zeros((model.area_count, len(hours)))
        np.add.at(strength, areas, admittance.T)
        # Angles are scaled so that one unit moves one MW at its area, whatever the admittances.
        scaled = admittance / np.where(strength > 0, strength, 1)[areas].T * np.repeat([1.0, -1.0], len(direct))
        return (
            np.concatenate([ties, self.transport]),
            np.concatenate([areas, model.area_count + np.arange(len(self.transport))]),
            np.hstack([scaled, np.ones((len(hours), len(self.transport)))]),
        )

    def _row_weights(self) -> tuple[Array, Array, Array]:
        """The rows that each tie's flow enters: its own, its interfaces', and its areas' supply and exports."""
        model, ties = self.model, np.arange(self.model.tie_count)
        interface = np.repeat(np.arange(model.interface_count), np.diff(model.interface_start))
        terms: list[tuple[Any, Any, Any]] = [
            (ties, self.flows.start + ties, 1.0),
            (model.interface_tie, self.flows.start + model.tie_count + interface, model.interface_sign),
        ]
        for areas, sign in ((model.tie_from, 1.0), (model.tie_to, -1.0)):
            capped = np.isin(areas, self.capped)
            terms.append((ties, self.supply.start + areas, sign))
            terms.append((ties[capped], self.exports.start + self.capped.searchsorted(areas[capped]), sign))
        tie, row, weight = (
            np.concatenate(part) for part in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        )
        return tie, row, weight

    def program(self, hours: Hours, outlet_area: Array) -> Program:
        """The network's rows and limits. The caller bounds supply and outlets, and sets their start."""
        count = len(hours)
        term_tie, term_column, term_value = self._flow_terms(hours)
        tie, row, weight = self._row_weights()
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
        high[:, self.exports] = megawatts(self.model.net_limit_kw[self.capped])
        low = -high
        low[:, self.flows], high[:, self.flows] = -hours.reverse, hours.forward
        rows, columns, values = (np.hstack(part) for part in zip(*entries, strict=True))
        return Program(rows, columns, values, low, high, np.zeros((count, self.variable_count)))
