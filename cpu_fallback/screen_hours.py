"""Settle hours by DC flow.

With no limits but the islands, the least shed and its sharing have a closed form. If the network carries any dispatch
that sheds just that, it is the answer. The first dispatch tried is pro rata; each later one moves output away from the
worst overload.
"""

import numpy as np

from cpu_fallback.dc_flow import Network
from cpu_fallback.model import NEGLIGIBLE_SHED_W, Array, Model, States, load_at_level

DISPATCHES = 6
OVERSHOOT = 1.5
TOLERANCE_KW = 1e-4
TINY = 1e-300

NO_LOSS, LOSS, UNSETTLED = range(3)


def _fraction(part: Array, whole: Array) -> Array:
    """`part / whole`, at most 1, and 0 where there is no whole."""
    return np.asarray(np.minimum(part, whole) / (whole + TINY))


def _overload(model: Model, states: States, injection: Array, flow: Array) -> tuple[Array, Array]:
    """Each tie's excess flow, and whether each hour keeps every limit."""
    excess = np.maximum(flow - states.forward, -flow - states.reverse)
    fits = excess.max(axis=0, initial=0) <= TOLERANCE_KW
    fits &= (np.abs(injection) <= model.net_limit_kw[:, None] + TOLERANCE_KW).all(axis=0)
    for interface in range(model.interface_count):
        members = slice(model.interface_start[interface], model.interface_start[interface + 1])
        total = (flow[model.interface_tie[members]] * model.interface_sign[members, None]).sum(axis=0)
        fits &= total <= states.interface_forward[interface] + TOLERANCE_KW
        fits &= -total <= states.interface_reverse[interface] + TOLERANCE_KW
    return excess, fits


def wanted_transfers(states: States, margin: Array) -> Array:
    """An importer takes only what it lacks, and an exporter gives no more than it has."""
    return np.asarray(np.minimum(np.maximum(states.schedule, np.minimum(margin, 0)), states.capacity))


def _deliver_schedule(model: Model, states: States, network: Network, margin: Array) -> tuple[Array, Array]:
    wanted = wanted_transfers(states, margin)
    exports, imports = np.maximum(wanted, 0), np.maximum(-wanted, 0)
    offered, asked = network.island_sums(exports, imports)
    delivered = exports * _fraction(asked, offered) - imports * _fraction(offered, asked)
    return delivered, _overload(model, states, delivered, network.flows(delivered))[1]


def _shift_output(network: Network, surplus: Array, supply: Array, output: Array, flow: Array, excess: Array) -> Array:
    """Move output between helpers, against their effect on the worst tie, without changing an island's total."""
    model, columns = network.model, np.arange(flow.shape[1])
    worst = excess.argmax(axis=0)
    unit = np.zeros_like(output)
    unit[model.tie_from[worst], columns] = np.sign(flow[worst, columns]) * network.admittance[worst, columns]
    unit[model.tie_to[worst], columns] = -unit[model.tie_from[worst], columns]
    effect = network.angles(unit)
    effect -= network.island_sums(surplus * effect)[0] / (supply + TINY)
    gain = (surplus * effect * effect).sum(axis=0)
    step = OVERSHOOT * np.maximum(excess[worst, columns], 0) / (gain + 1e-9)
    moved = np.minimum(np.maximum(output - step * surplus * effect, 0), surplus)
    before, after = network.island_sums(output, moved)
    spare = _fraction(np.maximum(before - after, 0), np.maximum(supply - after, 0))
    return np.asarray(moved * _fraction(before, after) + (surplus - moved) * spare)


def _is_carried(network: Network, states: States, fixed: Array, surplus: Array, supply: Array, output: Array) -> Array:
    model = network.model
    carried = np.zeros(output.shape[1], bool)
    left = np.arange(output.shape[1])
    for attempt in range(1, DISPATCHES + 1):
        injection = fixed + output
        flow = network.flows(injection)
        excess, fits = _overload(model, states, injection, flow)
        carried[left] = fits
        again = np.flatnonzero(~fits & (excess.max(axis=0, initial=0) > TOLERANCE_KW))
        if attempt == DISPATCHES or not len(again):
            break
        left = left[again]
        network.keep(again)
        states = States(*(rows.take(again, axis=1) for rows in states))
        fixed, surplus, supply, output, flow, excess = (
            rows.take(again, axis=1) for rows in (fixed, surplus, supply, output, flow, excess)
        )
        output = _shift_output(network, surplus, supply, output, flow, excess)
    return carried


def outcome_rows(shed_w: Array, margin_kw: Array) -> Array:
    """Each area's shed in whole watts, then a row that is 1 where the pool has enough generation."""
    shed_w = np.rint(shed_w)
    return np.vstack([shed_w * (shed_w > NEGLIGIBLE_SHED_W), margin_kw.sum(axis=0) >= 0])


def screen_hours(model: Model, matrix: Array, level: int) -> tuple[Array, Array, Array]:
    """For each hour: its status, whether any area is short, and its outcome (see `outcome_rows`)."""
    states = States.of(model, matrix)
    load = load_at_level(model, states.load, level)
    own_margin = margin = states.capacity - load
    is_short = (margin < 0).any(axis=0)
    network = Network(model, states.admittance)
    proven = np.ones(len(is_short), bool)
    delivered = np.zeros((model.area_count, 1))
    if model.has_schedule:
        delivered, proven = _deliver_schedule(model, states, network, margin)
        margin = margin - delivered

    deficit = np.maximum(-margin, 0)
    room = np.maximum(model.net_limit_kw[:, None] - delivered, 0) * model.gives_help[:, None]
    surplus = np.minimum(margin + deficit, room)
    supply, demand = network.island_sums(surplus, deficit)
    lacking = np.maximum(demand - supply, 0)
    if not model.loss_sharing:
        shed = deficit * _fraction(lacking, demand)
    elif lacking.any():
        shed = load * _fraction(lacking, network.island_sums(load)[0])
        proven &= ~((lacking > 0) & (margin > surplus)).any(axis=0)  # a capped exporter cannot share pro rata
    else:
        shed = lacking
    fixed = delivered + shed - deficit
    proven &= _is_carried(network, states, fixed, surplus, supply, surplus * _fraction(demand, supply))

    outcome = outcome_rows(shed * 1000.0, own_margin)
    status = np.where(proven, outcome[:-1].any(axis=0), UNSETTLED) * is_short
    return status, is_short, outcome
