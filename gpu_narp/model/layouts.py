"""The arrays in which the kernels work. Each field is a number of elements.

A trajectory's *state* lasts from launch to launch. The *scratch* of a team or a thread holds nothing between launches.
"""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import (
    CELL_YEARS,
    HEADERS_PER_BLOCK,
    MARK_BITS,
    WIDEST_PACK,
    WINDOW_STEPS,
    FirstScreen,
    Progress,
    ScreenedRow,
    StorageState,
)
from gpu_narp.model.groups import Model
from gpu_narp.model.launch import Target, is_screened_by_patch, window_chains

IndexCount: TypeAlias = Annotated[int, np.int32]
IntegerCount: TypeAlias = Annotated[int, np.int64]
BitsCount: TypeAlias = Annotated[int, np.uint64]
SingleCount: TypeAlias = Annotated[int, np.float32]
RealCount: TypeAlias = Annotated[int, np.float64]


@dataclass(frozen=True)
class State:
    """What a trajectory carries from step to step."""

    progress: IndexCount  # [Progress]
    marks: BitsCount  # [word of the window] steps that need a look
    cause_marks: BitsCount  # [any cause and then each one, word of the window] steps in which it lasts
    window_out: IntegerCount  # [step of the window, area] kW out, and a last column that is not 0 if a tie is
    sojourn_first: IndexCount  # [chain] the outage that the window has come to
    sojourn_end: IndexCount
    sojourn_cycle: IndexCount
    own_sojourn: IndexCount  # [component, first or end or cycle] of one that is followed by itself
    storage_state: RealCount  # [StorageState, store]
    deadline: RealCount  # [store] the step at which a debt falls due
    generation_share: RealCount  # [store] of its debt: what was borrowed while the pool as a whole was short
    active: IndexCount  # the stores that are not at rest, and then those that the step has called on


@dataclass(frozen=True)
class SearchScratch:
    """What a thread needs for a patch, or for an hour that is listed for local help."""

    header_words: BitsCount  # [source, word]
    near_draws: BitsCount  # [suspect, half of a cell, stream of its neighbourhood]
    draw_bits: BitsCount  # [step of a patch]
    suspect_steps: BitsCount  # [source]
    suspect_years: IndexCount  # [suspect]
    suspects: IndexCount  # areas
    order: IndexCount  # those of them that may be short in one year
    short_kw: IntegerCount  # their margins
    # The intact screen
    screened: SingleCount  # [ScreenedRow, area, gathered hour]
    open_tie: IndexCount  # [gathered hour]
    gathered_kw: IndexCount  # [area, gathered hour] its margin
    gathered_hours: IndexCount  # step of the patch x CELL_YEARS + year
    cell_capacity_kw: IndexCount  # [source, year of a cell]
    patch_coarse: BitsCount  # [source, half of a cell, step of a patch]
    step_years: IndexCount  # [unmarked or disturbed, step of a patch]
    year_words: BitsCount  # [served or short, year of a cell]
    # Local help
    tie_state: IndexCount  # [tie] among those of all ties
    ties_drawn_in: IndexCount  # [area] the last search that drew its ties
    seen: IndexCount  # [area] the last search that reached it
    queue: IndexCount  # areas
    angle: RealCount  # [area]
    spare: RealCount  # [area]
    need: RealCount  # [area]


@dataclass(frozen=True)
class Scratch:
    """What a team needs within a step. Power is in MW.

    A GPU keeps as many of the first arrays in shared memory as fit. So those come first for which one lane waits while
    the others are idle. An array that a study has no use for is empty.
    """

    # Searches through the network
    seen: IndexCount  # [area] the last search that reached it
    dead: IndexCount  # [area] the last phase in which no path led on from it
    queue: IndexCount  # areas
    spare: RealCount  # [area]
    need: RealCount  # [area]
    angle: RealCount  # [area]
    # Augmenting paths
    came_by: IndexCount  # [area] the way from the area before
    came_from: IndexCount  # [area]
    arriving: RealCount  # [area] the share of what it sends that reaches the start of the search
    exchange_room: RealCount  # [export or import, area]
    residual: RealCount  # [arc, direction]
    # The rows of the simplex
    listed_rows: IndexCount
    row_factor: RealCount  # [row]
    room: RealCount  # [row]
    slot_gradient: RealCount  # [slot]
    # The step
    listed_areas: IndexCount
    charged_margin: RealCount  # [area] the margin less all that its stores would take
    margin: RealCount  # [area]
    margin_kw: IntegerCount  # [area] capacity less load
    delivered: RealCount  # [area] scheduled exports
    cut_off: IndexCount  # areas
    point: RealCount  # each area's supply, each area's shed, each outlet's output, and the ties' flows
    # Stores
    order: IndexCount  # stores that discharge or charge, and then those that refill others
    listed_stores: IndexCount
    duration: RealCount  # [store] remaining, in DURATION_TICKS
    power: RealCount  # [store] its discharge rating
    from_grid: RealCount  # [store]
    max_output: RealCount  # [outlet] each store, and then the inflow that each could keep
    called_at: IndexCount  # [store] the last step that called on it
    offered_at: IndexCount  # [area] the last step for which its stores' offers were worked out
    works: IndexCount  # [store]
    carried: RealCount  # [store] its state of charge at the start of the step
    inflow: RealCount  # [store]
    intake: RealCount  # [store] the most that it can take, from inflow and the grid together
    overdue: RealCount  # [store] debt beyond its limit
    surplus: RealCount  # [store] inflow that it has no room for, and that can reach the grid
    area_surplus: RealCount  # [area] of its stores together
    unheld_reserve_kw: IntegerCount  # [area] operating reserve that its units cannot hold
    next_storage_state: RealCount  # [StorageState, store]
    next_deadline: RealCount  # [store]
    next_share: RealCount  # [store]
    unpaid: RealCount  # [store] debt that falls due in the step
    # Ties
    capacity: RealCount  # [arc, direction]
    admittance: RealCount  # [tie]
    limit: RealCount  # [tie and then interface, direction]
    tie_state: IndexCount  # [tie]
    # DC flow
    share: RealCount  # [slot of the elimination]
    inverse: RealCount  # [area]
    island: IndexCount  # [area] the last area of its island
    injection: RealCount  # [area]
    imbalance: RealCount  # [area] of the island that it is last in
    flow: RealCount  # [tie]
    broken: IndexCount  # limits
    # The columns of the simplex
    reduced_gradient: RealCount  # [position that is not basic]
    slot: IndexCount  # [position]
    value: RealCount  # [position]
    low: RealCount
    high: RealCount
    cost: RealCount
    curvature: RealCount
    move: RealCount
    scale: RealCount  # [position that is not basic]
    variable: IndexCount  # [position]
    position: IndexCount  # [variable]
    listed_columns: IndexCount
    candidates: IndexCount  # positions, of the dual simplex
    column_low: RealCount  # [column]
    column_high: RealCount  # [column]
    column_point: IndexCount  # [column]
    column_area: IndexCount  # [column]
    column_injection: IndexCount  # [column]
    area_injection: IndexCount  # [area]
    injection_area: IndexCount  # [injection]
    slot_injection: IndexCount  # [slot]
    watched: IndexCount  # [row] its limit
    watched_row: IndexCount  # [limit] or -1
    effects_of: IndexCount  # [row, the limit or the factoring] that they were made for
    basic_at: IndexCount  # [part of `point`] the last step in whose least shed it was basic
    binding_at: IndexCount  # [limit] the last step in whose least shed its row was not
    last_point: RealCount  # the simplex's last dispatch
    tableau: RealCount  # [row, slot]
    original: RealCount  # [row, injection]
    effects: RealCount  # [row, area] the PTDFs of its limit
    # Steps that lose load, or that have a schedule
    sheddable: RealCount  # [area]
    group_end: IndexCount  # [area]
    binding: IndexCount  # [tie and then flow limit] 1 at its forward limit, plus 2 at its reverse limit
    wanted: RealCount  # [area] scheduled exports, before the network has its say
    # Draws
    header_block: IndexCount  # [source] the block whose headers it has
    header_words: BitsCount  # [source, word]
    screened: SingleCount  # [ScreenedRow, area, step of a block]
    due: IndexCount  # chains
    draw_key: BitsCount  # of draws that are made together
    draw_bits: BitsCount
    mean_steps: SingleCount  # [due chain, to repair or to failure]
    sojourn_lengths: IndexCount


def uses_dc_flow(model: Model) -> bool:
    """Whether any step can need the power flow and the simplex. On transport ties only a schedule can."""
    return not model.arcs.suffice or model.has_schedule


def injection_capacity(model: Model) -> int:
    """The most injections that the simplex can have, in whole vectors."""
    network = model.network
    flow_columns = int(np.where(network.tie_loss > 0, 2, network.tie_is_transport).sum())
    return ceil_div(model.areas.count + flow_columns, WIDEST_PACK) * WIDEST_PACK


def limit_count(model: Model) -> int:
    """As kernels/dispatch/limits.cuh numbers them."""
    network = model.network
    return network.tie_count * (1 + network.has_dc_losses) + network.interface_count + 2 * model.areas.count


def trajectory_state(model: Model) -> State:
    """The state of a trajectory. It grows with the areas and with the window, but not with the steps of a year."""
    sequential, stores = window_chains(model), model.stores.count
    return State(
        progress=len(Progress),
        marks=WINDOW_STEPS // MARK_BITS,
        cause_marks=(1 + model.causes.count) * WINDOW_STEPS // MARK_BITS,
        window_out=(WINDOW_STEPS + 1) * model.areas.window_width if sequential else 0,
        sojourn_first=sequential,
        sojourn_end=sequential,
        sojourn_cycle=sequential,
        own_sojourn=3 * len(model.outages.chance) if model.sequential.count else 0,
        storage_state=len(StorageState) * stores,
        deadline=stores,
        generation_share=stores,
        active=stores,
    )


def search_scratch(model: Model, target: Target) -> SearchScratch:
    """The scratch of a thread that takes a patch."""
    areas, sources = model.areas.count, model.sources.count
    screened_hours = HEADERS_PER_BLOCK * is_screened_by_patch(model)
    return SearchScratch(
        header_words=sources * target.max_patch_steps // 4,
        near_draws=2 * len(model.neighbourhoods.key),
        suspect_steps=sources,
        suspect_years=areas,
        suspects=areas,
        screened=areas * len(ScreenedRow) * screened_hours,
        open_tie=screened_hours,
        gathered_kw=areas * screened_hours,
        gathered_hours=screened_hours,
        cell_capacity_kw=sources * CELL_YEARS * is_screened_by_patch(model),
        patch_coarse=2 * target.max_patch_steps * sources * is_screened_by_patch(model),
        year_words=2 * CELL_YEARS,
        step_years=2 * target.max_patch_steps,
        order=areas,
        short_kw=areas,
        draw_bits=target.max_patch_steps,
        tie_state=model.network.tie_count,
        ties_drawn_in=areas,
        seen=areas,
        queue=areas,
        angle=areas,
        spare=areas,
        need=areas,
    )


def _arrays(count: int, names: str) -> dict[str, int]:
    return dict.fromkeys(names.split(), count)


def _store_arrays(model: Model) -> dict[str, int]:
    stores = model.stores.count
    return (
        _arrays(stores, "listed_stores duration power from_grid called_at works carried inflow intake overdue surplus")
        | _arrays(2 * stores, "order max_output")
        | _arrays(stores * model.stores.has_demand, "next_deadline next_share unpaid")
        | _arrays(len(StorageState) * stores, "next_storage_state")
        | _arrays(model.areas.count, "offered_at area_surplus unheld_reserve_kw")
    )


def _path_arrays(model: Model) -> dict[str, int]:
    areas = model.areas.count * model.arcs.exist
    return (
        _arrays(areas, "dead came_by came_from cut_off group_end")
        | _arrays(2 * areas * model.areas.has_exchange_limits, "exchange_room")
        | _arrays(areas * model.network.has_losses, "arriving")
        | _arrays(2 * model.arcs.count, "capacity residual")
    )


def _dc_arrays(model: Model, points: int, rows: int) -> dict[str, int]:
    areas, network, injections = model.areas.count, model.network, injection_capacity(model)
    columns = injections + areas + model.stores.count + model.stores.inflow_count
    arrays = (
        _arrays(areas, "angle inverse island injection imbalance area_injection injection_area")
        | _arrays(limit_count(model), "broken watched_row binding_at")
        | _arrays(rows, "listed_rows row_factor room watched")
        | _arrays(columns, "reduced_gradient scale listed_columns candidates")
        | _arrays(columns, "column_low column_high column_point column_area column_injection")
        | _arrays(columns + rows, "slot value low high cost curvature move variable position")
        | _arrays(injections + rows, "slot_gradient slot_injection")
        | _arrays(rows * injections, "tableau original")
        | {"share": model.elimination.slot_count, "flow": network.tie_count, "last_point": points}
        | {"basic_at": points}
        | {"effects": rows * areas, "effects_of": 2 * rows}
    )
    return arrays if uses_dc_flow(model) else dict.fromkeys(arrays, 0)


def trajectory_scratch(model: Model, row_capacity: int) -> Scratch:
    """The scratch of a team of `follow_years`."""
    areas, ties, sources = model.areas.count, model.network.tie_count, model.sources.count
    points = 2 * (areas + model.stores.count) + ties * (uses_dc_flow(model) + model.network.has_losses)
    return Scratch(
        **_arrays(areas, "seen queue spare need listed_areas charged_margin margin margin_kw"),
        **_arrays(areas, "delivered sheddable wanted"),
        **_arrays(ties, "admittance tie_state"),
        **_arrays(window_chains(model), "due"),
        **_arrays(2 * window_chains(model), "mean_steps sojourn_lengths"),
        **_arrays(max(window_chains(model), ties), "draw_key draw_bits"),
        **_store_arrays(model),
        **_path_arrays(model),
        **_dc_arrays(model, points, row_capacity),
        point=points,
        binding=model.network.reported_count,
        limit=2 * (ties + model.network.interface_count),
        header_block=sources,
        header_words=sources * HEADERS_PER_BLOCK // 4,
        screened=areas * len(ScreenedRow) * HEADERS_PER_BLOCK * (model.first_screen == FirstScreen.INTACT),
    )
