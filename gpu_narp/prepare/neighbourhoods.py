"""What the search for short hours draws together with each source: its area's ties, and the sources beyond them."""

import numpy as np

from gpu_narp.model.constants import WIDEST_PACK, LinkFigure, LinkNumber
from gpu_narp.model.groups import Areas, Neighbourhoods, Network, Outages, Sources
from gpu_narp.prepare.streams import integers, starts_of


def prepare_neighbourhoods(
    areas: Areas, sources: Sources, network: Network, outages: Outages, has_plain_margins: bool
) -> Neighbourhoods:
    """If the study is not plain enough for the neighbours' proof in the kernel, each source is drawn alone."""
    are_plain = (
        sources.drawn_count == sources.count == len(set(sources.area.tolist()))
        and bool((sources.profile < 0).all())
        and has_plain_margins
        and not network.has_varying_limits
    )
    source_of = np.where(np.diff(sources.start) > 0, sources.start[:-1], -1)
    members, counts = [], []
    for source, area in enumerate(sources.area.tolist()):
        links = slice(network.incident_start[area], network.incident_start[area + 1])
        pairs = np.column_stack([source_of[network.incident_area[links]], sources.count + network.incident_tie[links]])
        own = [source, source, *(pairs.ravel().tolist() if are_plain else ())]
        counts.append(len(own))
        members.append(own + [source] * (-len(own) % WIDEST_PACK))
    keys = outages.stream_key[integers([member for own in members for member in own])]
    start, salt = starts_of(members), keys[:, 1].copy()
    salt[start[:-1] + 1] ^= np.uint64(1 << 32)  # which turns one half of a cell into the other

    is_outward = network.tie_from[network.incident_tie] != network.incident_area
    normal_state = network.state_start[network.incident_tie]
    helper = network.incident_area
    numbers = {
        LinkNumber.HELPER: helper,
        LinkNumber.HELPER_SOURCE: source_of[helper],
        LinkNumber.HELPER_TABLE_ROW: outages.table_row[source_of[helper]],
        LinkNumber.LAST_ODD_BYTE: outages.last_odd_byte[sources.count + network.incident_tie],
    }
    figures = {
        LinkFigure.LINK_ADMITTANCE: network.state_admittance[normal_state],
        LinkFigure.INWARD_LIMIT_KW: network.state_limit_kw[normal_state, is_outward.astype(np.int64)],
        LinkFigure.MAX_HELP_KW: areas.max_help_kw[helper],
        LinkFigure.LONE_CLAIMS: network.max_parallel[helper],
        LinkFigure.ALL_CLAIMS: np.diff(network.incident_start)[helper],
    }
    return Neighbourhoods(
        are_plain=are_plain,
        start=start,
        stream_count=np.array(counts, np.int32),
        key=keys[:, 0].copy(),
        salt=salt,
        link_numbers=np.column_stack([numbers[column] for column in LinkNumber]).astype(np.int32),
        link_figures=np.column_stack([figures[column] for column in LinkFigure]).astype(np.float32),
    )
