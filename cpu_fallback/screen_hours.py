"""Settle hours by DC flow.

If the only limits were the islands and what each area can send or take in all, the least shed and its sharing would
have a closed form. If the real network carries any dispatch that sheds just that, it is the answer. The first dispatch
tried is pro rata; each later one moves output away from the worst overload.
"""

from typing import NamedTuple

import numpy as np

from gpu_narp.model import Array, Model, States, load_at_level
from gpu_narp.model.constants import MAX_LOSS_ROUNDS
from gpu_narp.rules.dc_flow import Factors, losses_by_area
from gpu_narp.rules.schedules import scheduled_exports, stores_back_schedule
from gpu_narp.rules.shed import full_ties, outcome_rows

DISPATCHES = 6
AREAS_PER_EXTRA_DISPATCH = 64
OVERSHOOT = 1.5
SHARING_ROUNDS = 3
TOLERANCE_KW = 1e-4
TINY = 1e-300

NO_LOSS, LOSS, UNSETTLED = range(3)


def _fraction(part: Array, whole: Array) -> Array:
    """`part / whole`, at most 1, and 0 where there is no whole."""
    return np.asarray(np.minimum(part, whole) / (whole + TINY))


def _columns(which: Array, *matrices: Array) -> list[Array]:
    return [matrix.take(which, axis=1) for matrix in matrices]


def _overload(model: Model, states: States, injection: Array, flow: Array) -> tuple[Array, Array]:
    """Each tie's excess flow, and whether each hour keeps every limit."""
    excess = np.maximum(flow - states.forward, -flow - states.reverse)
    fits = excess.max(axis=0, initial=0) <= TOLERANCE_KW
    fits &= (np.abs(injection) <= model.areas.net_limit_kw[:, None] + TOLERANCE_KW).all(axis=0)
    for interface in range(model.network.interface_count):
        members = slice(model.network.interface_start[interface], model.network.interface_start[interface + 1])
        total = (flow[model.network.interface_tie[members]] * model.network.interface_weight[members, None]).sum(axis=0)
        if interface < model.network.flow_limit_count:
            total = model.network.export_factor[interface] @ injection
        fits &= total <= states.interface_forward[interface] + TOLERANCE_KW
        fits &= -total <= states.interface_reverse[interface] + TOLERANCE_KW
    return excess, fits


def _deliver_schedule(model: Model, states: States, network: Factors, margin: Array) -> tuple[Array, Array]:
    wanted = np.minimum(scheduled_exports(states, margin), states.capacity)  # an exporter gives no more than it has
    exports, imports = np.maximum(wanted, 0), np.maximum(-wanted, 0)
    offered, asked = network.island_sum(exports), network.island_sum(imports)
    delivered = exports * _fraction(asked, offered) - imports * _fraction(offered, asked)
    return delivered, _overload(model, states, delivered, network.shifted_flows_kw(delivered))[1]


class Attempt(NamedTuple):
    """A dispatch: the injections are `fixed + output`."""

    fixed: Array
    output: Array  # of the helpers
    surplus: Array
    overshoot: Array  # [1, hour]


def _shift_output(network: Factors, attempt: Attempt, flow: Array, excess: Array) -> Array:
    """Move output between helpers, against their effect on the worst tie, without changing an island's total."""
    _, output, surplus, overshoot = attempt
    model, columns = network.model, np.arange(flow.shape[1])
    worst = excess.argmax(axis=0)
    unit = np.zeros_like(output)
    unit[model.network.tie_from[worst], columns] = np.sign(flow[worst, columns]) * network.admittance[worst, columns]
    unit[model.network.tie_to[worst], columns] = -unit[model.network.tie_from[worst], columns]
    effect = network.angles(unit)
    # A helper that has reached a bound stays there, so that the next step can be exact.
    movable = surplus * (((output > 0) & (output < surplus)) | (overshoot > 1))
    effect -= network.island_sum(movable * effect) / (network.island_sum(movable) + TINY)
    step = overshoot * excess[worst, columns] / ((movable * effect * effect).sum(axis=0) + 1e-9)
    moved = np.minimum(np.maximum(output - step * movable * effect, 0), surplus)
    # Whatever the bounds cut off is made up by the helpers that are still between them.
    is_free = (moved > 0) & (moved < surplus) | (overshoot > 1)
    gap = network.island_sum(output - moved)
    room = np.where(gap > 0, surplus - moved, moved) * is_free
    return np.asarray(moved + np.sign(gap) * room * _fraction(np.abs(gap), network.island_sum(room)))


def _with_losses(network: Factors, attempt: Attempt) -> tuple[Array, Array, Array]:
    """The injections and flows once the helpers have made up the losses, and the imbalance that is left."""
    injection = attempt.fixed + attempt.output
    flow, lost = network.shifted_flows_kw(injection), np.zeros_like(injection)
    if not network.model.network.has_losses:
        return injection, flow, np.abs(network.island_sum(injection)).max(axis=0)
    room = attempt.surplus - attempt.output
    for _ in range(MAX_LOSS_ROUNDS):
        lost_before, lost = lost, losses_by_area(network.model, flow)
        if (unsettled := np.abs(lost - lost_before).max(axis=0)).max() <= TOLERANCE_KW:
            break
        injection = attempt.fixed + attempt.output + room * _fraction(*map(network.island_sum, (lost, room)))
        flow = network.shifted_flows_kw(injection - lost)
    imbalance = np.abs(network.island_sum(injection - lost)).max(axis=0) / len(injection)
    return injection, flow, np.maximum(unsettled, imbalance)


def _is_carried(network: Factors, states: States, attempt: Attempt) -> tuple[Array, Array]:
    """Whether some dispatch keeps every limit, and the flows of the last one tried."""
    carried, last_flow = np.zeros(attempt.output.shape[1], bool), np.empty_like(states.forward)
    left = np.arange(len(carried))
    dispatches = DISPATCHES + network.model.areas.count // AREAS_PER_EXTRA_DISPATCH
    for number in range(1, dispatches + 1):
        injection, flow, imbalance = _with_losses(network, attempt)
        excess, fits = _overload(network.model, states, injection, flow)
        is_balanced = imbalance <= TOLERANCE_KW
        carried[left], last_flow[:, left if number > 1 else slice(None)] = fits & is_balanced, flow
        again = np.flatnonzero(is_balanced & (excess.max(axis=0, initial=0) > TOLERANCE_KW))
        if number == dispatches or not len(again):
            break
        left, network = left[again], network.take(again)
        states, attempt = States(*_columns(again, *states)), Attempt(*_columns(again, *attempt))
        attempt = attempt._replace(output=_shift_output(network, attempt, *_columns(again, flow, excess)))
    return carried, last_flow


def _reach(model: Model, states: States) -> tuple[Array, Array]:
    """The most that the ties of each area can carry out of it, and into it."""
    send, take = np.zeros((2, *states.load.shape))
    for tie, (first, second) in enumerate(
        zip(model.network.tie_from.tolist(), model.network.tie_to.tolist(), strict=True)
    ):
        send[first] += states.forward[tie]
        take[second] += states.forward[tie]
        send[second] += states.reverse[tie]
        take[first] += states.reverse[tie]
    return send, take


def _share(network: Factors, total: Array, weight: Array, least: Array, most: Array) -> Array:
    """Share each island's total in proportion to weight, within bounds. If this misses the total, nothing balances."""
    shed = least
    is_free = weight > 0
    for _ in range(SHARING_ROUNDS):
        rest = np.maximum(total - network.island_sum(shed * ~is_free), 0)
        pro_rata = weight * _fraction(rest, network.island_sum(weight * is_free))
        shed = np.minimum(np.maximum(pro_rata, least), most)
        is_free &= shed == pro_rata
    return shed


def _all_bind(model: Model, full: Array, is_cut_off: Array) -> Array:
    """Whether every full tie leads into an area that needs all it can import. Any other may be full only by chance."""
    certain = is_cut_off[model.network.tie_to] + is_cut_off[model.network.tie_from] * np.uint8(2)
    return np.asarray((full & ~certain == 0).all(axis=0))


def screen_hours(model: Model, matrix: Array, level: int) -> tuple[Array, Array, Array]:
    """For each hour: its status, whether any area is short, and its `outcome_rows` followed by its `full_ties`."""
    states = States.of(model, matrix)
    load = load_at_level(model, states.load, level)
    own_margin = margin = states.capacity - load
    is_short = np.asarray((margin < 0).any(axis=0))
    network = Factors(model, states.admittance)
    proven: Array = network.is_sound.copy()
    delivered = np.zeros((model.areas.count, 1))
    if model.has_schedule:
        delivered, is_delivered = _deliver_schedule(model, states, network, margin)
        proven &= is_delivered & ~stores_back_schedule(model, states)
        if model.network.has_losses:  # exporters then send more than arrives
            proven &= ~delivered.any(axis=0)
        margin = margin - delivered

    deficit = np.maximum(-margin, 0)
    max_outflow, max_inflow = _reach(model, states)
    send, take = (np.minimum(most, model.areas.net_limit_kw[:, None]) for most in (max_outflow, max_inflow))
    room = np.maximum(send - delivered, 0) * model.areas.gives_help[:, None]
    surplus, least = np.minimum(margin + deficit, room), np.maximum(deficit - delivered - take, 0)
    supply, demand, cut_off = map(network.island_sum, (surplus, deficit, least))
    lacking = np.maximum(demand - supply, cut_off)
    shed = np.zeros_like(deficit)
    if len(shedding := np.flatnonzero(lacking.any(axis=0))):
        weight, most = (load, np.minimum(load, room - surplus + deficit)) if model.loss_sharing else (deficit, deficit)
        shed[:, shedding] = _share(network.take(shedding), *_columns(shedding, lacking, weight, least, most))
    output = surplus * _fraction(np.maximum(demand - lacking, 0), supply)
    # Behind a saturated cut the ties must be exactly full, so there a shift must not overshoot.
    overshoot = np.where(cut_off.any(axis=0, keepdims=True), 1.0, OVERSHOOT)
    carried, flow = _is_carried(network, states, Attempt(delivered + shed - deficit, output, surplus, overshoot))

    outcome = outcome_rows(shed * 1000.0, own_margin.sum(axis=0) < 0)
    loses_load = np.asarray(outcome[:-1].any(axis=0))
    is_full = full_ties(flow, states.forward, states.reverse, states.admittance)
    if model.network.has_losses or model.network.flow_limit_count:  # these shed more, or may be full only by chance
        proven[shedding] = False
    elif len(shedding):
        imports = (deficit - delivered - shed)[:, shedding]
        is_cut_off = (deficit[:, shedding] > 0) & (imports >= max_inflow[:, shedding] - TOLERANCE_KW)
        proven[shedding] &= ~loses_load[shedding] | _all_bind(model, is_full[:, shedding], is_cut_off)
    status = np.where(proven & carried, loses_load, UNSETTLED) * is_short
    return status, is_short, np.vstack([outcome, is_full])
