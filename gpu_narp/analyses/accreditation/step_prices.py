"""What a MW more is worth in one step: in each area, on each tie, and in each store.

The step's rules are one linear program, whose costs are so far apart that they act in stages. Its optimal basis says
what would give way to a little more of anything. That is then priced with other costs: 1 for shed, and for stored
energy what it saves later on.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import SolverError
from gpu_narp.model import Array, Model, Reserve
from gpu_narp.relief import Hours
from gpu_narp.relief.hours import megawatts
from gpu_narp.relief.sparse_simplex import OPTIONS

SHED_COST, GIVING_COST, TAKING_GAIN = 1e5, 1e2, 1e-1
NUDGE_MW = 1e-5  # of supply, so that at a kink the basis is that of more and not of less
WIDENING_MW = 0.1  # of a tie that is full together with another


class StepPrices(NamedTuple):
    """The shed that a MW more saves, in this step and later ones."""

    area: Array
    tie: Array  # [tie, direction] of its limit
    give: Array  # [outlet] of what it can give
    take: Array  # [outlet] of what it can take


class Pricer:
    """Keeps one program for a model, and starts each step from the basis of the last.

    All rows are equalities, so a step changes little but the bounds of the columns.
    """

    def __init__(self, model: Model) -> None:
        self.model, network, areas = model, model.network, model.areas.count
        self.outlet_area = np.append(model.stores.area, model.stores.area[model.stores.has_inflow])
        self.dc = np.flatnonzero(~network.tie_is_transport)
        outlets, links = len(self.outlet_area), network.tie_count + network.interface_count
        sizes = [areas, areas, outlets, outlets, links, areas, areas * bool(len(self.dc)), len(self.dc)]
        columns = np.split(np.arange(sum(sizes), dtype=np.int32), np.cumsum(sizes)[:-1])
        self.supply, self.shed, self.give, self.take, self.link, self.export, self.angle, self.gap = columns
        self.flow, self.columns = self.link[: network.tie_count], np.arange(sum(sizes), dtype=np.int32)
        normal = np.abs(network.state_admittance[network.state_start[self.dc]])
        self.usual_admittance = float(np.median(normal[normal > 0])) if normal.any() else 1.0
        self._reactance = np.ones(len(self.dc))
        self.rows = self._rows()
        self.highs = self._new_solver()

    def _rows(self) -> Any:
        """The balance of each area, its exports, each interface, and the flow law of each DC tie."""
        from scipy.sparse import coo_array

        network, areas, dc = self.model.network, self.model.areas.count, self.dc
        area, interface = np.arange(areas), 2 * areas + np.arange(network.interface_count)
        self.law = law = 2 * areas + network.interface_count + np.arange(len(dc))
        terms: list[tuple[Any, Any, Any]] = [
            (area, self.supply, 1.0),
            (area, self.shed, 1.0),
            (self.outlet_area, self.give, 1.0),
            (self.outlet_area, self.take, -1.0),
            (area, self.export, -1.0),
            (areas + area, self.export, -1.0),
            (areas + network.tie_from, self.flow, 1.0),
            (areas + network.tie_to, self.flow, -1.0),
            (interface, self.link[network.tie_count :], -1.0),
            (
                interface.repeat(np.diff(network.interface_start)),
                self.flow[network.interface_tie],
                network.interface_sign,
            ),
            (law, self.angle[network.tie_from[dc]], -1.0),
            (law, self.angle[network.tie_to[dc]], 1.0),
            (law, self.gap, 1.0),
            (law, self.flow[dc], 1.0),  # its reactance, which each step sets
        ]
        row, column, value = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True))
        shape = (2 * areas + network.interface_count + len(dc), len(self.columns))
        return coo_array((value, (row, column)), shape=shape).tocsr()

    def _new_solver(self) -> Any:
        import highspy

        highs, rows, zeros = highspy.Highs(), self.rows, np.zeros(self.rows.shape[0])
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        highs.addVars(len(self.columns), np.zeros(len(self.columns)), np.zeros(len(self.columns)))
        highs.addRows(len(zeros), zeros, zeros, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        self._transposed = rows.T.tocsr()
        return highs

    def _set_reactances(self, admittance: Array) -> None:
        reactance = np.divide(self.usual_admittance, admittance, out=self._reactance.copy(), where=admittance != 0)
        for at in np.flatnonzero(reactance != self._reactance):
            self.highs.changeCoeff(int(self.law[at]), int(self.flow[self.dc[at]]), float(reactance[at]))
        self._reactance = reactance

    def _bounds(self, hour: Hours, reserve: Reserve, delivered: Array, may_give_more: Array) -> tuple[Array, Array]:
        model, (low, high) = self.model, np.zeros((2, len(self.columns)))
        margin = hour.margin + NUDGE_MW * (1 + np.arange(len(hour.margin)) / len(hour.margin))
        low[self.supply] = -hour.load if model.loss_sharing else np.minimum(margin, delivered)
        high[self.supply] = margin
        high[self.shed] = hour.load if model.loss_sharing else np.maximum(delivered - hour.margin, 0)
        high[self.give], high[self.take] = reserve.give + NUDGE_MW * may_give_more, reserve.take_room
        low[self.link], high[self.link] = -hour.reverse, hour.forward
        net_limit = megawatts(model.areas.net_limit_kw)
        low[self.export], high[self.export] = -net_limit, np.where(model.areas.gives_help, net_limit, delivered)
        low[self.angle], high[self.angle] = -np.inf, np.inf
        is_open, shift = hour.admittance[self.dc] == 0, self.usual_admittance * model.network.tie_shift[self.dc]
        low[self.gap], high[self.gap] = np.where(is_open, -np.inf, shift), np.where(is_open, np.inf, shift)
        return low, high

    def _solve(self, low: Array, high: Array) -> bool:
        import highspy

        self.highs.changeColsBounds(len(self.columns), self.columns, low, high)
        for _ in range(2):
            self.highs.run()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return True
            self.highs.clearSolver()  # the second try starts afresh
        return False

    def _savings(self, worth: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """By column: what raising its lower bound saves, what raising its upper bound saves, and its value."""
        basic = np.asarray(self.highs.getBasicVariables()[1])  # a negative number stands for a row
        prices = np.asarray(self.highs.getBasisTransposeSolve(np.where(basic >= 0, worth[basic * (basic >= 0)], 0))[1])
        saving = self._transposed @ prices - worth
        saving[self.flow[self.dc]] += (self._reactance - 1) * prices[self.law]
        saving[basic[basic >= 0]] = 0
        value = np.array(self.highs.getSolution().col_value)
        is_high = (value >= high) & (value > low)
        return saving * ~is_high, saving * is_high, value

    def _tie_savings(self, at_low: Array, at_high: Array, hour: Hours) -> Array:
        can_carry = np.column_stack([hour.forward, hour.reverse])[: len(self.flow)] > 0
        return np.asarray(np.column_stack([at_high[self.flow], -at_low[self.flow]]) * can_carry)

    def _has_needless_limit(self, value: Array, low: Array, high: Array) -> bool:
        """Whether the basis passes over a limit that is reached. Widening another one alone may then save nothing."""
        basic = np.asarray(self.highs.getBasicVariables()[1])
        is_reached = np.zeros(len(value), bool)
        is_reached[self.link] = ((np.minimum(high - value, value - low) < WIDENING_MW / 2) & (low < high))[self.link]
        is_reached[self.gap] = (low == high)[self.gap]
        first_law = self.rows.shape[0] - len(self.law)
        return bool((-1 - basic >= first_law).any() or is_reached[basic[basic >= 0]].any())

    def __call__(
        self,
        hour: Hours,
        reserve: Reserve,
        delivered: Array,
        give_worth: Array,
        take_worth: Array,
        may_give_more: Array,
    ) -> StepPrices:
        """For one hour. The worths are what a MW from or to each outlet costs or saves in later steps."""
        cost, worth = np.zeros((2, len(self.columns)))
        spacing = 2 * len(self.outlet_area) + 1
        cost[self.shed], cost[self.give] = SHED_COST, GIVING_COST * (1 + reserve.give_rank / spacing)
        cost[self.take] = -TAKING_GAIN * (1 - reserve.take_rank / spacing)
        worth[self.shed], worth[self.give], worth[self.take] = 1.0, give_worth, -take_worth
        self.highs.changeColsCost(len(self.columns), self.columns, cost)
        self._set_reactances(hour.admittance[self.dc])
        low, high = self._bounds(hour, reserve, delivered, may_give_more)
        if not self._solve(low, high):  # as in the simulation, phase shifts may then fall
            low[self.gap], high[self.gap] = np.minimum(low[self.gap], 0), np.maximum(high[self.gap], 0)
            if not self._solve(low, high):
                raise SolverError("No solver could price an hour, so no credit is reported. Check the ties' data.")
        at_low, at_high, value = self._savings(worth, low, high)

        is_short = low[self.supply] == high[self.supply]  # a MW more then moves both bounds, and leaves less to shed
        area = at_high[self.supply] + (at_low[self.supply] - at_high[self.shed]) * is_short
        tie = self._tie_savings(at_low, at_high, hour)
        is_priced = np.abs(tie).sum(axis=1) > 1e-9
        for doubtful in np.flatnonzero(is_priced) if self._has_needless_limit(value, low, high) else ():
            widening = WIDENING_MW * (self.columns == self.flow[doubtful])
            wider = low - widening * (low < 0), high + widening * (high > 0)
            if self._solve(*wider):
                tie[doubtful] = self._tie_savings(*self._savings(worth, *wider)[:2], hour)[doubtful]
        return StepPrices(area, tie, at_high[self.give], at_high[self.take])
