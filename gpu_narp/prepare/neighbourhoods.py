"""What the search for short hours draws together with each source: its area's ties, and the sources beyond them."""

import numpy as np

from gpu_narp.model.constants import WIDEST_PACK
from gpu_narp.model.groups import Neighbourhoods, Network, Outages, Sources
from gpu_narp.prepare.streams import integers, starts_of


def prepare_neighbourhoods(
    sources: Sources, network: Network, outages: Outages, has_plain_margins: bool
) -> Neighbourhoods:
    """If the study is not plain enough for the neighbours' proof in the kernel, each source is drawn alone."""
    are_plain = (
        sources.drawn_count == sources.count == len(set(sources.area.tolist()))
        and bool((sources.profile < 0).all())
        and has_plain_margins
        and not network.has_varying_limits
    )
    source_of = np.where(np.diff(sources.start) > 0, sources.start[:-1], -1)
    members = []
    for source, area in enumerate(sources.area.tolist()):
        links = slice(network.incident_start[area], network.incident_start[area + 1])
        pairs = np.column_stack([source_of[network.incident_area[links]], sources.count + network.incident_tie[links]])
        own = [source, source, *(pairs.ravel().tolist() if are_plain else ())]
        members.append(own + [source] * (-len(own) % WIDEST_PACK))
    keys = outages.stream_key[integers([member for own in members for member in own])]
    start, salt = starts_of(members), keys[:, 1].copy()
    salt[start[:-1] + 1] ^= np.uint64(1 << 32)  # which turns one half of a cell into the other

    is_outward = network.tie_from[network.incident_tie] != network.incident_area
    normal_state = network.state_start[network.incident_tie]
    return Neighbourhoods(
        are_plain=are_plain,
        start=start,
        key=keys[:, 0].copy(),
        salt=salt,
        helper_source=source_of[network.incident_area],
        admittance=network.state_admittance[normal_state].astype(np.float32),
        inward_limit_kw=network.state_limit_kw[normal_state, is_outward.astype(np.int64)].astype(np.float32),
    )
