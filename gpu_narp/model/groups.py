"""A study as flat arrays, in typed groups. The comment beside an array gives its shape.

A *time* is `weather year x steps + step`. An *hour* is `year of the batch x steps + step`, whatever a step's length.
A *component* is anything with a random state: first the sources of capacity, by area, then ties, stores and causes.
A field named `..._start` gives where each owner's members start in a flat list, and then where the last one ends.
"""

from dataclasses import dataclass
from typing import Annotated

from gpu_narp.model.arrays import Array, Bits, Bytes, Flags, Headers, Integers, Reals, Singles, SmallIntegers, TimeAxis
from gpu_narp.model.constants import FirstScreen, StorageState, Total, Use
from gpu_narp.model.step_index import StepIndex


@dataclass(frozen=True)
class TimeRows:
    """Rows with a value for each time. If none changes with the weather, or at all, only one period is kept."""

    period: int  # 1, the steps of a year, or all times
    stride: int  # from row to row
    values: Annotated[Integers, TimeAxis(1)]  # [row, time of the period]

    def at(self, rows: Array, time: Array) -> Array:
        """The values of some rows at some times. The two broadcast."""
        values: Array = self.values[rows, time % self.period]
        return values


@dataclass(frozen=True)
class Areas:
    """Load, the capacity that is not drawn, and the limits on each area's exchange."""

    count: int
    load_kw: Annotated[Integers, TimeAxis(1)]  # [area, time]
    window_width: int  # the areas and one more, in whole groups
    keeps_reserve: bool  # so that a sum of capacity may come to less than nothing, which counts as nothing
    # [time, area] what never fails and the whole of the sequential sources, less the reserve and the forecast load
    margin_kw: Annotated[Integers, TimeAxis(0)]
    level_factor: Reals  # [level, area], highest load first
    load_variation: Reals  # [area] half-width of a uniform factor on load
    load_key: Bits  # [area, 2]
    has_plain_load: bool  # one level, and no variation
    net_limit_kw: Reals  # [area]
    gives_help: Flags  # [area]
    max_help_kw: Singles  # [area] its net limit if it gives help, else 0
    all_give_help: bool
    has_exchange_limits: bool  # of either kind
    contract_kw: Annotated[Integers, TimeAxis(1)]  # [area, time] net exports; empty without a schedule


@dataclass(frozen=True)
class Sources:
    """Units that can fail, pooled into as few random sources of capacity as the study allows."""

    count: int
    start: Integers  # [area + 1]
    area: Integers  # [source]
    profile: Integers  # [source] row that rates it, or -1: of Model.output_share if it has a size, else profile_kw
    size_mw: Reals  # [source] or 0
    weeks_out: Bits  # [source] a bit for each week in which one with a size has maintenance
    drawn_count: int
    drawn: Integers  # [drawn source]
    headroom: SmallIntegers  # [HEADER_LEVELS + 1] one minus the lowest draw of a cell, rounded down in fixed point
    trigger: Annotated[Integers, TimeAxis(1)]  # [row, time] a drawn source makes its area short only below this draw
    trigger_row: Integers  # [source] or -1 if it makes do with its highest, as one of many that share a profile does
    highest_trigger: Integers  # [source, step] of all weather years
    trigger_header: Headers  # [source, step of whole words] the highest header that can hold a draw below the trigger
    # [group, time, area of the group] what an area's sequential sources may lose before it may be short
    allowance_kw: Annotated[Integers, TimeAxis(1)]
    min_allowance_kw: Integers  # [group, weather year, block of ALLOWANCE_STEPS, area of the group]
    always_short: Flags  # [time] some area may be short with nothing on outage
    always_short_marks: Bits  # [weather year, word] the same, a bit for each step
    share_start: Integers  # [source + 1] parts that other areas own
    share_area: Integers  # [share]
    share_fraction: Reals  # [share]


@dataclass(frozen=True)
class Tables:
    """Probability tables, end to end. A draw picks the first entry whose key is above it."""

    key: Integers  # [entry] table << DRAW_BITS, plus the draw at which the entry ends
    value: Integers  # [entry] kW, parts per million of a profile, or a state number
    guide: Integers  # [table, GUIDE_WIDTH] the first entry for each leading byte
    guide_value: Integers  # [table, GUIDE_WIDTH] the value of that entry
    tail_value: Integers  # [table, 256] the value at each second byte, of draws whose leading byte is 0
    last_odd_byte: Bytes  # [table] the leading byte above which the value is always 0


@dataclass(frozen=True)
class Sequential:
    """Units, ties, stores and causes whose outages have durations, in that order. Each is a chain."""

    count: int
    unit_count: int
    tie_count: int
    channel_count: int
    key: Bits  # [chain, 2]
    channel: Integers  # [chain]
    area: Integers  # [chain] of a unit; for the others, the number of areas
    starts_out: Integers  # [chain, weather year] threshold on 32 bits
    hazard: Integers  # [chain, Sojourn] a rate times 2**32, or -1 - row of cumulative_hazard
    mean_steps: Singles  # [chain, failure or repair] one over that rate, or 0 if there is none
    ages: Flags  # [chain] whether failure hazards run on time since repair
    severity: Integers  # [chain] table of parts per million lost
    sure_loss: Integers  # [chain] what each of its outages loses, or -1 if that varies
    cumulative_hazard: Annotated[Integers, TimeAxis(1)]  # [row, time + 1], rising from row to row
    log_table: Integers  # -ln of 4097 points from 1/2 to 1, times 2**32
    size_row: Integers  # [chain] of size_mw
    size_mw: Reals  # [row, week] a unit's rating, apart from any profile. What is no unit has 1,000.
    profile: Integers  # [chain] row of Model.output_share, or -1


@dataclass(frozen=True)
class Outages:
    """How each component gets its state."""

    chance: Integers  # [component] a Chance
    stream_key: Bits  # [component, 2]
    table_row: Integers  # [component] row of table_of, or -1 if it is sequential
    table_of: TimeRows
    last_odd_byte: Bytes  # [component] that of any of its tables
    channel: Integers  # [component] where its sequential components add up, or -1
    first_chain: Integers  # [component] or -1


@dataclass(frozen=True)
class Network:
    """Ties, their states, and what else limits them. A direction is 0 forward and 1 in reverse.

    The flow limits are the first of the interfaces. They have factors for areas in place of members.
    """

    tie_count: int
    tie_from: Integers  # [tie]
    tie_to: Integers  # [tie]
    tie_is_transport: Flags  # [tie]
    tie_shift: Reals  # [tie] the MW that its phase shift takes off its flow, per unit of admittance
    tie_loss: Reals  # [tie] the share of what it sends
    flow_ends: SmallIntegers  # [direction, tie, sending or receiving area]
    flow_injection: Reals  # the same: what a MW sent adds there, apart from any flow that follows the angles
    least_efficiency: Reals  # [1] of any path, but no less than DISCHARGE_COST
    has_losses: bool
    has_dc_losses: bool
    has_transport: bool
    has_shifts: bool
    has_negative_admittance: bool
    has_drawn_ties: bool
    has_varying_limits: bool  # by profile or derating
    state_start: Integers  # [tie]
    state_admittance: Reals  # [state] 0 if open; a stand-in for transport ties
    state_limit_kw: Reals  # [state, direction]
    tie_profile: Integers  # [tie, direction] row of Model.profile_kw that caps the limit, or -1
    derating_start: Integers  # [tie + 1] rules by rising precedence
    derating_factor: Reals  # [rule, direction]
    rule_start: Integers  # [rule + 1]
    rule_source: Integers
    interface_count: int
    interface_start: Integers  # [interface + 1]
    interface_tie: Integers
    interface_weight: Reals
    interface_profile: Integers  # [interface, direction]
    flow_limit_count: int
    export_factor: Reals  # [flow limit, area]
    incident_start: Integers  # [area + 1]
    incident_tie: Integers
    incident_area: Integers  # at the tie's other end
    max_parallel: Integers  # [area] the most ties to any one neighbour

    @property
    def reported_count(self) -> int:
        """Of the limits of which a run says how often they bind: the ties, and then the flow limits."""
        return self.tie_count + self.flow_limit_count


@dataclass(frozen=True)
class Causes:
    """Common causes. While one lasts, each of the sources and ties that are exposed to it keeps a share of itself."""

    count: int
    first_component: int
    kept_ppm: Integers  # [cause]
    start: Integers  # [source and then tie + 1] the causes that each is exposed to
    cause: Integers
    source_count: int
    source: Integers  # those that are exposed to any


@dataclass(frozen=True)
class Neighbourhoods:
    """The streams that are drawn together for one half of a cell.

    They are a source's own, the same for the other half, and then for each link its helper's source and its tie.
    A link is an entry of `Network.incident_tie`. Each source's streams are padded to whole vectors.
    """

    are_plain: bool  # no area has more than one source, and that reads a table of kW; or else links are left out
    start: Integers  # [source + 1]
    stream_count: SmallIntegers  # [source] without the padding
    key: Bits
    salt: Bits
    link_numbers: SmallIntegers  # [link, LinkNumber]
    link_figures: Singles  # [link, LinkFigure]


@dataclass(frozen=True)
class Substitution:
    """One half of a DC solve. Each term adds a slot's share of one area's value to another's.

    The terms of a round write different areas, and read only those that earlier rounds have finished.
    """

    round_count: int
    round_start: SmallIntegers  # [round + 1]
    slot: SmallIntegers  # [term]
    from_area: SmallIntegers  # [term]
    to_area: SmallIntegers  # [term]


@dataclass(frozen=True)
class Elimination:
    """The order in which areas are eliminated to solve DC flow. A slot links an area to one eliminated later."""

    slot_count: int
    fill_count: int
    pivot_area: Integers  # [area]
    slot_start: Integers  # [area + 1] by position in the order
    slot_pivot: Integers  # [slot] the area
    slot_area: Integers  # [slot] its neighbour
    fill_slot: Integers  # the slot of each pair of a pivot's neighbours, pivot after pivot
    tie_slot: Integers  # [tie]
    forward: Substitution
    backward: Substitution


@dataclass(frozen=True)
class Intact:
    """The factors of the network with every tie in its normal state. Empty if it then has islands."""

    share: Singles  # [slot]
    inverse: Singles  # [area]
    tie: Singles  # [tie, ScreenedTie]
    # [weather year, block, area, step of the block] Areas.margin_kw, for the intact screen
    margin_kw: Annotated[SmallIntegers, TimeAxis(0, is_by_year=True)]
    has_ptdf: bool
    ptdf: Reals  # [tie, area] flow per injection; only for small networks of DC ties


@dataclass(frozen=True)
class TransferRoom:
    """What the intact network can carry beyond the pro-rata help of a step in which nothing is out."""

    is_known: bool  # or else the rest is empty
    by_step: Singles  # [step, kW that is offered or lacked]
    by_source: Singles  # [step, source, SourceRoom]


@dataclass(frozen=True)
class Arcs:
    """A network of transport ties as a graph for augmenting paths. An arc is a tie, or the ties of an interface."""

    exist: bool  # false with DC ties, or interfaces that are no arc; the rest is then empty
    suffice: bool  # paths can settle any step, since no tie has losses either
    count: int
    from_area: Integers  # [arc]
    to_area: Integers  # [arc]
    interface: Integers  # [arc] or -1
    efficiency: Reals  # [arc] the share that arrives, on the worst of its ties
    member_start: Integers  # [arc + 1]
    member: Integers  # 2 x tie + the tie's direction that runs with the arc
    leaving_start: SmallIntegers  # [area + 1]
    leaving: SmallIntegers  # [way out, 2 x arc + its direction or the area that it leads to]


@dataclass(frozen=True)
class Rating:
    """One rating of every store."""

    value: Reals  # [store] if it is constant
    row: Integers  # [store] of Stores.series, or -1


@dataclass(frozen=True)
class Stores:
    """Stores, hydro plants and demand response: each has a state of charge, in MW x steps."""

    count: int
    area: Integers  # [store]
    area_start: Integers  # [area + 1]
    by_area: Integers
    is_demand: Flags  # [store]
    tier: Integers  # [store] lower ones discharge first. It follows from the priority.
    source: Integers  # [store] the drawn source that it fails with, which is a hydro plant's minimum flow; or -1
    has_demand: bool
    holds_reserve: bool  # some area with a store or hydro plant keeps an operating reserve
    has_call_limits: bool  # some store has a budget, or a limit on its calls
    max_calls: Reals  # [store]
    max_call_steps: Reals  # [store]
    rest_steps: Reals  # [store] after a call of that length
    max_year_steps: Reals  # [store]
    must_repay: Flags  # [store]
    inflow_count: int
    with_inflow: Integers  # the stores that have any
    long_count: int
    long_stores: Integers  # those of the first tier that may last far longer than all the rest
    short_duration: Reals  # [1] in DURATION_TICKS, which none of the rest can pass
    may_refill: bool  # some store can ever refill another
    refill_margin: Reals  # [store] in DURATION_TICKS; infinite if it refills no other
    initial_level: Reals  # [weather year, store] as a share of its energy
    rest: Integers  # [store] a Rest
    some_are_topped_up: bool
    series: Annotated[Reals, TimeAxis(1)]  # [row, time]
    discharge_mw: Rating
    charge_mw: Rating
    energy: Rating
    minimum_energy: Rating  # below which it does not discharge
    charge_efficiency: Rating
    discharge_efficiency: Rating
    carryover: Rating  # of the energy of a store, and of the debt of demand response
    inflow_mw: Rating
    injection_mw: Rating
    intake_mw: Rating
    payback_steps: Rating  # infinite where nothing is owed
    budget: Rating  # the most that it gives in a period
    period: Rating  # the number of the budget's period
    steps_left: Rating  # in a hydro plant's period, with this one; infinite for the others

    @property
    def storage_rows(self) -> int:
        """The rows of the storage state that decide a step: all of it, or only the states of charge."""
        return self.count * (len(StorageState) if self.has_call_limits else 1)


@dataclass(frozen=True)
class Model:
    """All that an engine reads."""

    step_count: int
    weather_count: int
    time_count: int
    level_count: int
    steps_per_draw: int
    blocks_per_cell: int
    loss_sharing: bool
    has_schedule: bool
    bounds_suffice: bool  # every hour is short and any area may back down, so too little capacity still proves no loss
    first_screen: FirstScreen
    allows_local_help: bool  # nothing but the limits of ties and areas stands between neighbours
    is_peak: Flags  # [time]
    is_evaluated: Flags  # [time]
    week: SmallIntegers  # [step]
    week_start: SmallIntegers  # [week + 1] its first step
    profile_kw: TimeRows
    output_share: Annotated[Reals, TimeAxis(1)]  # [row, time] profiles, which units of different sizes may share
    areas: Areas
    sources: Sources
    outages: Outages
    tables: Tables
    sequential: Sequential
    network: Network
    neighbourhoods: Neighbourhoods
    elimination: Elimination
    intact: Intact
    transfer_room: TransferRoom
    arcs: Arcs
    stores: Stores
    causes: Causes

    @property
    def index(self) -> StepIndex:
        """Packs and unpacks years, load levels and steps."""
        return StepIndex(self.level_count, self.step_count)

    @property
    def state_rows(self) -> int:
        """The rows of a state matrix."""
        network_rows = 3 * (self.areas.count + self.network.tie_count) + 2 * self.network.interface_count
        return network_rows + self.stores.count + self.areas.count * self.stores.holds_reserve

    def totals_shape(self, years: int) -> tuple[int, ...]:
        """[year, level, area or pool, cause, Total]."""
        return years, self.level_count, self.areas.count + 1, 2, len(Total)

    def uses_shape(self, years: int) -> tuple[int, ...]:
        """[year, level, store, Use]."""
        return years, self.level_count, self.stores.count, len(Use)
