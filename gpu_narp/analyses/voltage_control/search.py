"""Finds settings by successive linearisations, each solved by cvxpy within a region that it can be trusted in.

Taps and shunts first move freely. They are then put at whole positions, and the voltages are found again.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_narp.analyses.ac.case import VMAX, VMIN
from gpu_narp.analyses.voltage_control.equations import Equations, Readings
from gpu_narp.errors import SolverError
from gpu_narp.formats.matpower.case import RATE_A
from gpu_narp.model import Array

BREAKING_COST = 300.0  # for a per unit past a limit that held
MENDING_COSTS = (30.0, 1.0, 0.0)  # past one broken as given. The next is tried if mending would break another.
MARGIN_PU = 1e-4  # a step aims this far inside the limits, since its model is not exact
TOLERANCE_PU = 1e-7
FIRST_REACH, MIN_REACH = 0.25, 1e-4  # as a share of each setting's range
MIN_GAIN = 1e-6
MAX_STEPS = 60
MAX_TRIED_ONE_BY_ONE = 8
SMALLEST_LOSS_PU, SMALLEST_DEVIATION_PU = 1e-9, 1e-4  # a term cannot be relative to nothing


class Point(NamedTuple):
    """Some settings, solved."""

    values: Array
    voltage: Array
    readings: Readings


class Bounds(NamedTuple):
    """On the limited readings, with the cost of a per unit beyond them."""

    low: Array
    high: Array
    cost: float

    def excess(self, limited: Array) -> Array:
        """How far each is outside."""
        return np.asarray(np.maximum(np.maximum(self.low - limited, limited - self.high), 0))


def _shortened(sensitivities: Array, here: Array, change: Any) -> Any:
    """A vector as long as `here + sensitivities @ change`, with no more entries than it needs."""
    triangle = np.asarray(np.linalg.qr(np.column_stack([sensitivities, here]), mode="r"))
    return triangle[:, :-1] @ change + triangle[:, -1]


class Search:
    """No limit may be newly broken or made worse. Voltages and reactive powers that are out of range are mended."""

    def __init__(self, equations: Equations, given_voltage: Array) -> None:
        self.equations, self.controls = equations, equations.controls
        data, generators = self.controls.data, self.controls.generators
        values = self.controls.given.copy()
        values[self.controls.is_voltage] = np.abs(given_voltage[generators])  # one at its reactive limit has let go
        self.given = self._solved(values, given_voltage)
        rating = np.tile(np.where(data.branch[:, RATE_A] > 0, data.branch[:, RATE_A], np.inf), 2) / data.base_mva
        low = np.concatenate([data.bus[:, VMIN], data.q_min[generators] / data.base_mva, rating * -np.inf])
        high = np.concatenate([data.bus[:, VMAX], data.q_max[generators] / data.base_mva, rating])
        as_given = self.given.readings.limited
        self.allowed = Bounds(np.minimum(low, as_given), np.maximum(high, as_given), BREAKING_COST)
        high[len(high) - len(rating) :] = np.inf  # an overload is for the dispatch to mend
        self.proper = Bounds(
            np.where(as_given < low, low, -np.inf), np.where(as_given > high, high, np.inf), MENDING_COSTS[0]
        )
        self.margin = np.minimum(MARGIN_PU, (self.allowed.high - self.allowed.low) / 2)
        self.margin[generators] = 0  # their voltages are settings, and so exact
        self.loss_scale = max(float(np.sum(self.given.readings.losses**2)), SMALLEST_LOSS_PU)
        least_deviation = SMALLEST_DEVIATION_PU * len(given_voltage) ** 0.5
        self.deviation_scale = max(float(np.linalg.norm(self.given.readings.deviations)), least_deviation)

    def _point(self, values: Array, start: Array) -> Point | None:
        voltage = self.equations.solve(values, start)
        return None if voltage is None else Point(values, voltage, self.equations.readings(values, voltage))

    def _solved(self, values: Array, start: Array) -> Point:
        if (point := self._point(values, start)) is None:
            raise SolverError("The AC equations could not be solved again at the case's own settings.")
        return point

    def _cost(self, point: Point | None, loss_weight: float) -> float:
        if point is None:
            return np.inf
        losses, deviations, limited = point.readings
        loss, deviation = np.sum(losses**2) / self.loss_scale, np.linalg.norm(deviations) / self.deviation_scale
        penalty = sum(bounds.cost * bounds.excess(limited).sum() for bounds in (self.allowed, self.proper))
        return float(loss_weight * loss + (1 - loss_weight) * deviation + penalty)

    def _best_change(
        self, point: Point, sensitivities: Readings, low: Array, high: Array, loss_weight: float
    ) -> Array | None:
        import cvxpy as cp

        change, here = cp.Variable(len(low)), point.readings
        losses = _shortened(sensitivities.losses, here.losses, change) / self.loss_scale**0.5
        deviations = _shortened(sensitivities.deviations, here.deviations, change) / self.deviation_scale
        cost = loss_weight * cp.sum_squares(losses) + (1 - loss_weight) * cp.norm(deviations)
        swing = np.abs(sensitivities.limited) @ np.maximum(-low, high)
        for bounds in (self.allowed, self.proper):
            for sign, limit in ((1, bounds.high - self.margin), (-1, bounds.low + self.margin)):
                beyond = sign * (here.limited - limit)
                if (is_near := beyond + swing > 0).any():
                    cost += bounds.cost * cp.sum(
                        cp.pos(beyond[is_near] + sign * sensitivities.limited[is_near] @ change)
                    )
        try:
            cp.Problem(cp.Minimize(cost), [change >= low, change <= high]).solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
        return None if change.value is None else np.clip(change.value, low, high)

    def _descend(self, point: Point, is_free: Array, loss_weight: float) -> Point:
        which = np.flatnonzero(is_free & (self.controls.high > self.controls.low))
        low, high, reach, sensitivities = self.controls.low[which], self.controls.high[which], FIRST_REACH, None
        for _ in range(MAX_STEPS if len(which) else 0):
            sensitivities = sensitivities or self.equations.sensitivities(point.values, point.voltage, which)
            values, room = point.values.copy(), reach * (high - low)
            least, most = np.maximum(low - values[which], -room), np.minimum(high - values[which], room)
            trial = None
            if (change := self._best_change(point, sensitivities, least, most, loss_weight)) is not None:
                values[which] += change
                trial = self._point(values, point.voltage)
            gain = self._cost(point, loss_weight) - self._cost(trial, loss_weight)
            if trial is not None and gain > 0:
                point, sensitivities, reach = trial, None, min(1.5 * reach, FIRST_REACH)
            else:
                reach /= 4
            if abs(gain) < MIN_GAIN or reach < MIN_REACH:
                break
        return point

    def _from(self, values: Array, start: Point, is_free: Array, loss_weight: float) -> Point | None:
        point = self._point(np.clip(values, self.controls.low, self.controls.high), start.voltage)
        return point and self._descend(point, is_free, loss_weight)

    def _at_whole_positions(self, loss_weight: float) -> Point | None:
        controls = self.controls
        is_free = np.ones(len(controls.given), bool)
        point = self._from(self.given.values, self.given, is_free, loss_weight)
        for is_rounded in (controls.is_shunt, controls.is_tap):
            if point is not None and is_rounded.any():
                is_free &= ~is_rounded
                point = self._from(controls.rounded(point.values, is_rounded), point, is_free, loss_weight)
        return point

    def _with_best_neighbours(self, point: Point, loss_weight: float) -> Point:
        """Move one tap or shunt by one position, for as long as that gains."""
        controls = self.controls
        moves = np.diag(controls.step)[controls.step > 0]
        while len(moves) <= MAX_TRIED_ONE_BY_ONE:
            trials = [
                self._from(values, point, controls.is_voltage, loss_weight)
                for values in point.values + np.vstack([moves, -moves])
                if np.all((values > controls.low - TOLERANCE_PU) & (values < controls.high + TOLERANCE_PU))
            ]
            best = self._best_allowed(trials, loss_weight)
            if best is None or self._cost(best, loss_weight) > self._cost(point, loss_weight) - MIN_GAIN:
                break
            point = best
        return point

    def _best_allowed(self, points: list[Point | None], loss_weight: float) -> Point | None:
        allowed = [own for own in points if own and self.allowed.excess(own.readings.limited).max() < TOLERANCE_PU]
        return min(allowed, key=lambda own: self._cost(own, loss_weight), default=None)

    def settings(self, loss_weight: float) -> Array | None:
        """The best that are found, with the rest of the weight on voltage. None if all break a limit."""
        for cost in MENDING_COSTS:
            self.proper = self.proper._replace(cost=cost)
            best = self._best_allowed([self._at_whole_positions(loss_weight)], loss_weight)
            if best is None or self._cost(best, loss_weight) > self._cost(self.given, loss_weight):
                voltages_alone = self._from(self.given.values, self.given, self.controls.is_voltage, loss_weight)
                best = self._best_allowed([best, voltages_alone], loss_weight)
            if best is not None:
                return self._with_best_neighbours(best, loss_weight).values
        return None
