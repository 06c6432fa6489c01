"""What the solvers need to know of a network's shape: an order of elimination, PTDFs, and arcs."""

import heapq

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import UNLIMITED_KW, ScreenedTie
from gpu_narp.model.groups import Arcs, Elimination, Intact, Network, Substitution
from gpu_narp.prepare.streams import integers, starts_of
from gpu_narp.rules.dc_flow import Factors, intact_network

MAX_PTDF_AREAS = 500
ANGLE_ROUNDING_SHARE = 2e-5  # of the widest angle, in single precision
_NONE = np.zeros(0, np.float32)
NO_FACTORS = Intact(_NONE, _NONE, _NONE, np.zeros(0, np.int32), has_ptdf=False, ptdf=np.zeros(0))


def _ends(network: Network) -> list[tuple[int, int]]:
    return list(zip(network.tie_from.tolist(), network.tie_to.tolist(), strict=True))


def _in_rounds(terms_of: dict[int, list[tuple[int, int]]]) -> Substitution:
    """From the slot and the other area of each area's terms. An area must come after all those that it reads."""
    last_round: dict[int, int] = {}
    terms = []
    for area, own in terms_of.items():
        current = -1
        for ready, slot, other in sorted((last_round[other], slot, other) for slot, other in own):
            current = max(current, ready) + 1
            terms.append((current, slot, other, area))
        last_round[area] = current
    rounds, slots, from_areas, to_areas = np.array(sorted(terms), np.int32).reshape(-1, 4).T.copy()
    count = int(rounds.max(initial=-1)) + 1
    return Substitution(count, rounds.searchsorted(np.arange(count + 1)).astype(np.int32), slots, from_areas, to_areas)


def _substitutions(order: list[int], links: list[tuple[int, int]]) -> tuple[Substitution, Substitution]:
    """Forward, each area adds to those eliminated after it. Backward, it takes from them."""
    forward: dict[int, list[tuple[int, int]]] = {area: [] for area in order}
    backward: dict[int, list[tuple[int, int]]] = {area: [] for area in reversed(order)}
    for slot, (earlier, later) in enumerate(links):
        forward[later].append((slot, earlier))
        backward[earlier].append((slot, later))
    return _in_rounds(forward), _in_rounds(backward)


def elimination_order(network: Network, area_count: int) -> Elimination:
    """Fewest neighbours first, which keeps the links that elimination adds few."""
    neighbours: list[set[int]] = [set() for _ in range(area_count)]
    for first, second in _ends(network):
        neighbours[first].add(second)
        neighbours[second].add(first)
    queue = sorted((len(linked), area) for area, linked in enumerate(neighbours))
    later: dict[int, list[int]] = {}
    while queue:
        degree, area = heapq.heappop(queue)
        if area in later or degree != len(neighbours[area]):
            continue
        later[area] = sorted(neighbours[area])
        for other in later[area]:
            neighbours[other] |= neighbours[area]
            neighbours[other] -= {area, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    links = [(area, other) for area, others in later.items() for other in others]
    slot = {pair: number for number, link in enumerate(links) for pair in (link, link[::-1])}
    fills = [slot[one, other] for others in later.values() for at, one in enumerate(others) for other in others[:at]]
    forward, backward = _substitutions(list(later), links)
    return Elimination(
        slot_count=len(links),
        fill_count=len(fills),
        pivot_area=integers(list(later)),
        slot_start=starts_of(later.values()),
        slot_pivot=integers([area for area, _ in links]),
        slot_area=integers([other for _, other in links]),
        fill_slot=integers(fills),
        tie_slot=integers([slot[pair] for pair in _ends(network)]),
        forward=forward,
        backward=backward,
    )


def _error_growth(model: Model, share: Array) -> float:
    """The most by which a substitution multiplies an error. It is 1 without negative admittances."""
    order, growth = model.elimination, np.ones(model.areas.count)
    for position in reversed(range(model.areas.count * model.network.has_negative_admittance)):
        slots = slice(order.slot_start[position], order.slot_start[position + 1])
        growth[order.pivot_area[position]] = max(1.0, float(np.abs(share[slots]) @ growth[order.slot_area[slots]]))
    return float(growth.max())


def _screened_ties(model: Model, factors: Factors) -> Array:
    """[tie, ScreenedTie]. A tie that is open keeps any limit."""
    admittance = factors.admittance[:, 0]
    forward, reverse = np.where(admittance, model.network.state_limit_kw[model.network.state_start].T, UNLIMITED_KW)
    shifted = factors.shifted_flows_kw(np.zeros((model.areas.count, 1)))[:, 0]
    columns = {
        ScreenedTie.ADMITTANCE: admittance,
        ScreenedTie.HIGHEST_FLOW: forward - shifted,
        ScreenedTie.LOWEST_FLOW: -reverse - shifted,
        ScreenedTie.ROUNDING: np.abs(admittance) * ANGLE_ROUNDING_SHARE * _error_growth(model, factors.share[:, 0]),
        ScreenedTie.SHIFTED_FLOW: shifted,
    }
    return np.column_stack([columns[column] for column in ScreenedTie]).astype(np.float32)


def intact_factors(model: Model) -> Intact:
    """The factors of the network with every tie in its normal state."""
    network, areas, factors = model.network, model.areas, intact_network(model)
    if network.has_dc_losses or len(factors.split) or not factors.is_sound.all():
        return NO_FACTORS
    has_ptdf = areas.count <= MAX_PTDF_AREAS and not network.has_transport
    return Intact(
        share=factors.share[:, 0].astype(np.float32),
        inverse=factors.inverse[:, 0].astype(np.float32),
        tie=_screened_ties(model, factors),
        margin_kw=NO_FACTORS.margin_kw,
        has_ptdf=has_ptdf,
        ptdf=factors.flows(np.eye(areas.count)) if has_ptdf else np.zeros(0),
    )


def _bundles(network: Network) -> list[tuple[int, list[int]]] | None:
    """Each arc's interface or -1, and its members. None if some interface is no bundle of parallel ties."""
    if not network.tie_is_transport.all() or len(set(network.interface_tie.tolist())) < len(network.interface_tie):
        return None
    if network.flow_limit_count or (np.abs(network.interface_weight) != 1).any():
        return None
    ends, bundles = _ends(network), []
    for interface in range(network.interface_count):
        places = slice(network.interface_start[interface], network.interface_start[interface + 1])
        members = (2 * network.interface_tie[places] + (network.interface_weight[places] < 0)).tolist()
        if len({_directed(ends, member) for member in members}) > 1:
            return None
        bundles.append((interface, members))
    alone = np.setdiff1d(np.arange(network.tie_count), network.interface_tie)
    return bundles + [(-1, [2 * tie]) for tie in alone.tolist()]


def _directed(ends: list[tuple[int, int]], member: int) -> tuple[int, int]:
    tie, is_reversed = divmod(member, 2)
    return ends[tie][::-1] if is_reversed else ends[tie]


def transport_arcs(network: Network, area_count: int) -> Arcs:
    """The network as a graph with capacities, if it is no more than that."""
    bundles, ends = _bundles(network), _ends(network)
    arcs = [_directed(ends, members[0]) for _, members in bundles or ()]
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(area_count)]
    for arc, (first, second) in enumerate(arcs):
        leaving[first].append((2 * arc, second))
        leaving[second].append((2 * arc + 1, first))
    return Arcs(
        exist=bundles is not None,
        suffice=bundles is not None and not network.has_losses,
        count=len(arcs),
        from_area=integers([first for first, _ in arcs]),
        to_area=integers([second for _, second in arcs]),
        interface=integers([interface for interface, _ in bundles or ()]),
        efficiency=np.array([1 - network.tie_loss[np.array(members) // 2].max() for _, members in bundles or ()]),
        member_start=starts_of(members for _, members in bundles or ()),
        member=integers([member for _, members in bundles or () for member in members]),
        leaving_start=starts_of(leaving).astype(np.int32),
        leaving=np.array([way for ways in leaving for way in ways], np.int32).reshape(-1, 2),
    )
