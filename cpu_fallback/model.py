"""The flat arrays that kernels and twins read. `kernels/model.cuh` declares the same names for the device.

A *time* is `weather year x steps + step`. An *hour* is `year of the batch x steps + step`, whatever a step's length.
A *component* is anything with a random state: first the sources of capacity, by area, then ties, then stores.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

DRAW_BITS = 40  # a coarse byte, then 32 bits that are drawn only when the byte leaves the state in doubt
GUIDE_WIDTH = 257
HEADERS_PER_BLOCK = 16
MILLION = 1_000_000
UNLIMITED_KW = 10**15
NEGLIGIBLE_SHED_W = 10_000
NO_SCREEN, NEIGHBOURS, INTACT = range(3)
TOTALS = ("loss_steps", "shed_w", "peak_loss_steps", "peak_shed_w")


@dataclass(frozen=True)
class Model:
    area_count: int
    source_count: int
    tie_count: int
    store_count: int
    interface_count: int
    walker_count: int
    channel_count: int
    level_count: int
    slot_count: int
    step_count: int
    time_count: int
    steps_per_draw: int
    blocks_per_cell: int
    table_width: int
    loss_sharing: int
    has_schedule: int
    bounds_suffice: int  # every hour is short and any area may back down, so too little capacity still proves no loss
    first_screen: int  # NO_SCREEN, NEIGHBOURS or INTACT

    # Areas
    load_kw: Array  # [area, time]
    firm_kw: Array  # [area, time] capacity that never fails
    level_factor: Array  # [level, area], highest load first
    load_variation: Array  # [area] half-width of a uniform factor on load
    load_key: Array  # [area, 2]
    net_limit_kw: Array  # [area]
    gives_help: Array  # [area]
    is_peak: Array  # [time]
    is_evaluated: Array  # [time]
    always_short: Array  # [time] some area may be short with nothing on outage

    # Components
    stream_key: Array  # [component, 2]
    table_row: Array  # [component] row of table_of, or -1 if outages have durations
    channel: Array  # [component] where its walkers add up, or -1
    table_of: Array  # [row, table_width] by time, or one for the whole year
    table_key: Array  # [entry] table << DRAW_BITS, plus the draw at which the entry ends
    table_value: Array  # [entry] kW, parts per million of a profile, or a state number
    table_guide: Array  # [table, GUIDE_WIDTH] the first entry for each leading byte
    guide_value: Array  # [table, GUIDE_WIDTH] the value of that entry
    last_odd_byte: Array  # [table] the leading byte above which the value is always 0
    profile_kw: Array  # [row, time]

    # Sources of capacity
    source_start: Array  # [area + 1]
    source_area: Array  # [source]
    source_profile: Array  # [source] row of profile_kw, or -1
    trigger: Array  # [source, time] an area is short only if a draw is below this, or outages exceed it in kW
    trigger_header: Array  # [source, time] the highest header of a cell that can hold a draw below the trigger

    # Scheduled transfers
    contract_kw: Array  # [area, time] net exports; empty without a schedule
    share_start: Array  # [source + 1]
    share_area: Array  # [share]
    share_fraction: Array  # [share]

    # Outages with duration
    walker_key: Array  # [walker, 2]
    walker_channel: Array  # [walker]
    walker_starts_out: Array  # [walker, weather year] threshold on 32 bits
    walker_hazard: Array  # [walker, 3] first failure, failure, repair: a rate, or -1 - row of cumulative_hazard
    walker_ages: Array  # [walker] whether failure hazards run on time since repair
    walker_severity: Array  # [walker] table of parts per million lost
    cumulative_hazard: Array  # [row, time + 1], rising from row to row
    log_table: Array  # -ln of 4097 points from 1/2 to 1, times 2**32
    rating_start: Array  # [walker + 1]
    rating_key: Array  # [piece] walker x time_count + the time at which the piece starts
    rating_kw: Array  # [piece]

    # Network
    tie_from: Array  # [tie]
    tie_to: Array  # [tie]
    tie_is_transport: Array  # [tie]
    state_start: Array  # [tie]
    state_admittance: Array  # [state] 0 if open; a stand-in for transport ties
    state_limit_kw: Array  # [state, 2] forward, reverse
    tie_profile: Array  # [tie, 2] row of profile_kw that caps the limit, or -1
    derating_start: Array  # [tie + 1] rules by rising precedence
    derating_factor: Array  # [rule, 2]
    rule_start: Array  # [rule + 1]
    rule_source: Array
    interface_start: Array  # [interface + 1]
    interface_tie: Array
    interface_sign: Array
    interface_profile: Array  # [interface, 2]
    incident_start: Array  # [area + 1]
    incident_tie: Array
    most_parallel: Array  # [area] the most ties to any one neighbour

    # The order in which areas are eliminated to solve DC flow
    pivot_area: Array  # [area]
    slot_start: Array  # [area + 1] by position in the order
    slot_area: Array  # [slot] the neighbour, eliminated later
    fill_slot: Array  # the slot of each pair of a pivot's neighbours, pivot after pivot
    tie_slot: Array  # [tie]
    flow_factor: Array  # [tie, area] flow per injection with every tie in its normal state; only for INTACT

    @property
    def state_rows(self) -> int:
        return 3 * self.area_count + 3 * self.tie_count + 2 * self.interface_count + self.store_count


class States(NamedTuple):
    """Views of the rows of a state matrix, which has a column for each hour. Power is in kW."""

    capacity: Array
    load: Array
    schedule: Array
    admittance: Array
    forward: Array
    reverse: Array
    interface_forward: Array
    interface_reverse: Array
    store_out: Array

    @classmethod
    def of(cls, model: Model, matrix: Array) -> "States":
        views, first = [], 0
        for rows in [model.area_count] * 3 + [model.tie_count] * 3 + [model.interface_count] * 2 + [model.store_count]:
            views.append(matrix[first : first + rows])
            first += rows
        return cls(*views)


class History(NamedTuple):
    """Outages with duration, as steps: `amount[i]` is out from `key[i]` until `key[i + 1]`."""

    key: Array  # (channel x years + year) x steps + step
    amount: Array


class Years(NamedTuple):
    """A batch of years, with the draws that are made for all its hours."""

    first: int
    time_offset: Array  # [year] the first time of its weather year
    headers: list[Array]  # by source: [cell of years, draw]
    history: History


def load_at_level(model: Model, load_kw: Array, level: int | Array) -> Array:
    if model.level_count == 1:
        return load_kw
    return np.asarray(np.rint(load_kw * model.level_factor[level].T.reshape(model.area_count, -1)))


def expand(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Flatten ranges: for each member, the range that it belongs to, and its own number."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]
