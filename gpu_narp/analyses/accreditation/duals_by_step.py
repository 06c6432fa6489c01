"""Steps in which a MW more would save shed, with their duals."""

from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch import Hours, solve_dispatch
from gpu_narp.dispatch.marginal_values import NO_STORES, DualSolver
from gpu_narp.dispatch.schedule_changes import jointly_owned
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.redrawing import Redrawn
from gpu_narp.model import Array, Model, States, StorageBounds

MAX_AREAS_SOLVED = 24  # of transport ties. In a small system, round figures make ties fill together.


class DualsByStep(NamedTuple):
    """Arrays have a row for each step. Duals are the MW of shed that a MW saves."""

    position: Array  # of the batch recorder
    area: Array
    ownership: Array  # [step, jointly owned source] beyond the dual of its area
    tie: Array  # [step, tie, direction] of its limit
    limit: Array  # [step, tie, direction] in MW, and 0 for none
    store: Array  # [step, store] what it saves to scale it up, for each time its own size

    @classmethod
    def joined(cls, parts: list["DualsByStep"]) -> "DualsByStep":
        """In rising order."""
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = columns[0].argsort()
        return cls(*(column[order] for column in columns))


def _reach(model: Model, found: Array, has_room: Array) -> Array:
    """[area, step]: whether power can get from it to one that is `found`. `has_room` is [tie, direction, step]."""
    ends = list(zip(model.network.tie_from.tolist(), model.network.tie_to.tolist(), has_room, strict=True))
    found = found.copy()
    while True:
        count_before = found.sum()
        for first, second, (forward, reverse) in ends:
            found[first] |= found[second] & forward
            found[second] |= found[first] & reverse
        if found.sum() == count_before:
            return found
        ends.reverse()


def _limits(hours: Hours, ties: int) -> Array:
    """[step, tie, direction] in MW, and 0 for none."""
    return np.asarray(np.nan_to_num(np.stack([hours.forward, hours.reverse], axis=-1)[..., :ties, :], posinf=0))


class Stretch:
    """Some steps of a batch recorder, with their states drawn again."""

    def __init__(self, recorded: BatchRecorder, years: Redrawn, position: Array) -> None:
        model, self.position = recorded.model, position
        year, level, step = model.index.split(position)
        matrix = years.batch_for(position).states(years.hours(position))
        self.time, self.hours = recorded.time_offset[year] + step, Hours.of(model, matrix, level)
        self.store_out = States.of(model, matrix).store_out
        self.model, self.limits = model, _limits(self.hours, model.network.tie_count)

    def delivered(self, storage: StorageBounds | None = None) -> Array:
        """[step, area]: the scheduled transfers."""
        if not self.model.has_schedule:
            return np.zeros(self.hours.load.shape)
        return solve_dispatch(self.model, self.hours, storage).delivered


def _by_reach(recorded: BatchRecorder, steps: Stretch, is_binding: Array) -> tuple[Array, Array]:
    """Where nothing but the binding ties stands in the way, a MW saves a MW if it can get to an area that sheds."""
    model, network = recorded.model, recorded.model.network
    has_room = (steps.hours.admittance != 0)[..., None] & ~is_binding
    has_room = np.ascontiguousarray(has_room.transpose(1, 2, 0))
    saves = _reach(model, recorded.shed_w_in(steps.position) > 0, has_room)
    is_fed = _reach(model, (steps.hours.margin.T > 0) & ~saves, has_room[:, ::-1])
    first, second = network.tie_from, network.tie_to
    gains = np.stack([is_fed[first] & saves[second], is_fed[second] & saves[first]])
    return saves.T * 1.0, gains.T * is_binding * 1.0


def without_stores(recorded: BatchRecorder, dual_solver: DualSolver, steps: Stretch) -> DualsByStep:
    """The duals of steps that shed, in a study in which no step depends on another."""
    model, is_binding = recorded.model, recorded.binds_in(steps.position)
    area, tie = _by_reach(recorded, steps, is_binding)
    has_other_limits = model.areas.has_exchange_limits or model.network.interface_count or model.has_schedule
    needs_program = bool(has_other_limits or model.network.has_losses)
    is_large_graph = model.arcs.suffice and model.areas.count > MAX_AREAS_SOLVED
    delivered, ownership = steps.delivered(), np.zeros((len(area), len(jointly_owned(model))))
    for at in np.flatnonzero(needs_program | (is_binding.any(axis=(1, 2)) & (not is_large_graph))).tolist():
        duals = dual_solver(steps.hours.take(slice(at, at + 1)), StorageBounds.none(1), delivered[[at]], NO_STORES)
        area[at], ownership[at], tie[at] = duals.area, duals.ownership, duals.tie
    return DualsByStep(steps.position, area, ownership, tie, steps.limits, np.zeros((len(area), 0)))
