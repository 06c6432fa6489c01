"""What a kernel is launched with: the batch, the lists that it fills, and the layout of each thread's memory.

A *trajectory* is one year at one load level, or on a GPU a part of one. Its *state* lasts from launch to launch.
A thread's *scratch* holds nothing between launches. In the two layouts each field is a number of elements.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import (
    CELL_YEARS,
    HEADERS_PER_BLOCK,
    MARK_BITS,
    WIDEST_PACK,
    FirstScreen,
    Progress,
    ScreenedRow,
    StorageState,
)
from gpu_narp.model.groups import Model


class Target(NamedTuple):
    """What differs between the kernels on a GPU and on a CPU."""

    interleave: int  # threads whose arrays are interleaved, so that a warp's accesses coalesce
    window_steps: int  # for which the outages of sequential units are sampled together
    shares_scratch: bool  # threads run one after another, so all use the same


GPU = Target(interleave=32, window_steps=64, shares_scratch=False)
CPU = Target(interleave=1, window_steps=256, shares_scratch=True)

ByteBuffer: TypeAlias = Annotated[Any, np.uint8]
IntegerBuffer: TypeAlias = Annotated[Any, np.int64]
BitBuffer: TypeAlias = Annotated[Any, np.uint64]
RealBuffer: TypeAlias = Annotated[Any, np.float64]

IndexCount: TypeAlias = Annotated[int, np.int32]
IntegerCount: TypeAlias = Annotated[int, np.int64]
BitsCount: TypeAlias = Annotated[int, np.uint64]
SingleCount: TypeAlias = Annotated[int, np.float32]
RealCount: TypeAlias = Annotated[int, np.float64]


@dataclass
class Batch:
    """The years of a launch, and the device memory that it reads and writes."""

    first_year: int
    year_count: int
    time_offset: IntegerBuffer  # [year] the first time of its weather year
    marks: BitBuffer  # [year, word] steps in which a drawn source may make its area short
    tie_marks: BitBuffer  # [year, word] steps in which a drawn tie is not in its normal state
    totals: IntegerBuffer  # Model.totals_shape
    uses: IntegerBuffer  # Model.uses_shape
    short_hours: IntegerBuffer  # [year]
    counters: IntegerBuffer  # [Counter]
    notes: RealBuffer  # [note, NOTE_WIDTH]: (year x levels + level) x steps + step, a Note, its index, its value
    note_capacity: int
    answer_row: IntegerBuffer  # [trajectory] of answers, for the trajectories that wait
    answers: RealBuffer  # [row, each area's shed and then each store's output] in MW
    state: ByteBuffer
    scratch: ByteBuffer
    is_screened: bool  # by `screen_intact`, so that the marks are all there is to look at
    part_steps: int  # that a trajectory takes
    row_capacity: int  # of the simplex tableau; 0 leaves every such step to the host
    max_step_work: int  # memory accesses, roughly, after which a step is left to the host
    asks_about_losses: bool  # the host is to solve each step that loses load
    audits_losses: bool  # note the storage state and the outputs in each step that loses load
    audited_year: int  # and, in this year, in each step in which one discharges
    traces_stores: bool  # note every change of a store
    max_launch_work: int = 0  # after which a trajectory stops until the next launch
    first_thread: int = 0
    thread_count: int = 0
    begins_years: bool = True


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
class Scratch:
    """What a thread needs within a step. Power is in MW."""

    # Draws
    header_words: BitsCount = 0  # [source, word]
    header_block: IndexCount = 0  # [source] which block those are
    near_draws: BitsCount = 0  # [stream of Neighbourhoods, half of a cell]
    suspect_steps: BitsCount = 0  # [source]
    suspect_years: IndexCount = 0  # [area]
    suspects: IndexCount = 0  # areas
    due: IndexCount = 0  # sequential components
    failure_hazard: IntegerCount = 0  # [due chain]
    repair_hazard: IntegerCount = 0
    in_service: IndexCount = 0  # [due chain] steps
    in_repair: IndexCount = 0
    draw_key: BitsCount = 0  # of draws that are made together
    draw_bits: BitsCount = 0
    screened: SingleCount = 0  # [area and then ScreenedRow, step of a block]
    screened_kw: IndexCount = 0  # [step of a block]
    screened_byte: IndexCount = 0  # [year of a cell]
    patch_coarse: BitsCount = 0  # [source, half of a cell, step of a patch]
    year_words: BitsCount = 0  # [hopeful or served or short, year of a cell]
    # The step
    margin_kw: IntegerCount = 0  # [area] capacity less load
    margin: RealCount = 0  # [area]
    wanted: RealCount = 0  # [area] scheduled exports, before the network has its say
    charged_margin: RealCount = 0  # [area] the margin less all that its stores would take
    delivered: RealCount = 0  # [area] scheduled exports
    sheddable: RealCount = 0  # [area]
    tie_state: IndexCount = 0  # [tie]
    admittance: RealCount = 0  # [tie]
    limit: RealCount = 0  # [tie and then interface, direction]
    binding: IndexCount = 0  # [tie] 1 at its forward limit, plus 2 at its reverse limit
    point: RealCount = 0  # each area's supply, each area's shed, each outlet's output, each tie's flow
    # Stores
    called_at: IndexCount = 0  # [store] the last step that called on it
    works: IndexCount = 0  # [store]
    carried: RealCount = 0  # [store] its state of charge at the start of the step
    overdue: RealCount = 0  # [store] debt beyond its limit
    inflow: RealCount = 0  # [store]
    intake: RealCount = 0  # [store] the most that it can take, from inflow and the grid together
    from_grid: RealCount = 0  # [store]
    surplus: RealCount = 0  # [store] inflow that it has no room for, and that can reach the grid
    duration: RealCount = 0  # [store] remaining, in DURATION_TICKS
    power: RealCount = 0  # [store] its discharge rating
    max_output: RealCount = 0  # [outlet] each store, and then the inflow that each could keep
    offered_at: IndexCount = 0  # [area] the last step for which its stores' offers were worked out
    area_surplus: RealCount = 0  # [area] of its stores together
    unheld_reserve_kw: IntegerCount = 0  # [area] operating reserve that its units cannot hold
    order: IndexCount = 0  # outlets, or areas
    next_storage_state: RealCount = 0  # [StorageState, store]
    next_deadline: RealCount = 0  # [store]
    next_share: RealCount = 0  # [store]
    unpaid: RealCount = 0  # [store] debt that falls due in the step
    # Searches through the network
    seen: IndexCount = 0  # [area] the last search that reached it
    queue: IndexCount = 0  # areas
    angle: RealCount = 0  # [area]
    spare: RealCount = 0  # [area]
    need: RealCount = 0  # [area]
    # Augmenting paths
    capacity: RealCount = 0  # [arc, direction]
    residual: RealCount = 0  # [arc, direction]
    exchange_room: RealCount = 0  # [area, export or import]
    came_by: IndexCount = 0  # [area] the way from the area before
    came_from: IndexCount = 0  # [area]
    dead: IndexCount = 0  # [area] the last phase in which no path led on from it
    cut_off: IndexCount = 0  # areas
    group_end: IndexCount = 0  # [area]
    # DC flow
    share: RealCount = 0  # [slot]
    inverse: RealCount = 0  # [area]
    island: IndexCount = 0  # [area] the last area of its island
    injection: RealCount = 0  # [area]
    imbalance: RealCount = 0  # [area] of the island that it is last in
    flow: RealCount = 0  # [tie]
    # The simplex
    broken: IndexCount = 0  # limits
    column_low: RealCount = 0  # [column]
    column_high: RealCount = 0  # [column]
    column_point: IndexCount = 0  # [column]
    column_area: IndexCount = 0  # [column]
    watched: IndexCount = 0  # [row] its limit
    watched_row: IndexCount = 0  # [limit] or -1
    effects: RealCount = 0  # [row, area] the PTDFs of its limit
    effects_of: IndexCount = 0  # [row, the limit or the factoring] that they were made for
    last_point: RealCount = 0  # the simplex's last dispatch
    original: RealCount = 0  # [row, column]
    tableau: RealCount = 0  # [row, column]
    variable: IndexCount = 0  # [position]
    position: IndexCount = 0  # [variable]
    value: RealCount = 0  # [position]
    low: RealCount = 0
    high: RealCount = 0
    cost: RealCount = 0
    curvature: RealCount = 0
    move: RealCount = 0
    reduced_gradient: RealCount = 0  # [column]
    scale: RealCount = 0  # [column]
    moving: IndexCount = 0  # columns
    room: RealCount = 0  # [row]


def _window_chains(model: Model) -> int:
    return model.sequential.unit_count + model.sequential.tie_count * (model.first_screen == FirstScreen.INTACT)


def is_screened_by_patch(model: Model) -> bool:
    """Whether the `screen_intact` kernel runs. With sequential components, `follow_years` screens the steps."""
    has_sequential = model.sequential.unit_count or model.sequential.tie_count or model.causes.count
    return model.first_screen == FirstScreen.INTACT and not has_sequential and not model.stores.some_are_topped_up


def column_capacity(model: Model) -> int:
    """The most columns that the simplex can have, in whole vectors."""
    columns = 2 * (model.areas.count + model.stores.count) + int(model.network.tie_is_transport.sum())
    return ceil_div(columns, WIDEST_PACK) * WIDEST_PACK


def trajectory_state(model: Model, target: Target) -> State:
    """The state of a trajectory. It grows with the areas and with the window, but not with the steps of a year."""
    sequential, stores = _window_chains(model), model.stores.count
    return State(
        progress=len(Progress),
        marks=target.window_steps // MARK_BITS,
        cause_marks=(1 + model.causes.count) * target.window_steps // MARK_BITS,
        window_out=(target.window_steps + 1) * model.areas.window_width if sequential else 0,
        sojourn_first=sequential,
        sojourn_end=sequential,
        sojourn_cycle=sequential,
        own_sojourn=3 * len(model.outages.chance) if model.sequential.count else 0,
        storage_state=len(StorageState) * stores,
        deadline=stores,
        generation_share=stores,
        active=stores,
    )


def search_scratch(model: Model) -> Scratch:
    """The scratch of a thread that takes a patch."""
    areas, sources = model.areas.count, model.sources.count
    return Scratch(
        header_words=sources * MARK_BITS // 4,
        near_draws=2 * len(model.neighbourhoods.key),
        suspect_steps=sources,
        suspect_years=areas,
        suspects=areas,
        screened=(areas + len(ScreenedRow)) * CELL_YEARS * is_screened_by_patch(model),
        screened_kw=CELL_YEARS,
        screened_byte=CELL_YEARS,
        patch_coarse=2 * MARK_BITS * sources * is_screened_by_patch(model),
        year_words=3 * CELL_YEARS,
        order=areas,
        draw_bits=MARK_BITS,
        tie_state=2 * model.network.tie_count,
        seen=areas,
        queue=areas,
        angle=areas,
        spare=areas,
        need=areas,
    )


def trajectory_scratch(model: Model, row_capacity: int) -> Scratch:
    """The scratch of a thread of `follow_years`."""
    areas, ties, stores, arcs = model.areas.count, model.network.tie_count, model.stores.count, model.arcs.count
    links, draws = ties + model.network.interface_count, max(_window_chains(model), ties, HEADERS_PER_BLOCK)
    points, columns = 2 * (areas + stores) + ties, column_capacity(model)
    positions = columns + row_capacity
    return Scratch(
        header_words=model.sources.count * HEADERS_PER_BLOCK // 4,
        header_block=model.sources.count,
        due=draws,
        failure_hazard=draws,
        repair_hazard=draws,
        in_service=draws,
        in_repair=draws,
        draw_key=draws,
        draw_bits=draws,
        screened_kw=HEADERS_PER_BLOCK,
        screened=(areas + len(ScreenedRow)) * HEADERS_PER_BLOCK * (model.first_screen == FirstScreen.INTACT),
        margin_kw=areas,
        margin=areas,
        wanted=areas,
        charged_margin=areas,
        delivered=areas,
        sheddable=areas,
        tie_state=ties,
        admittance=ties,
        limit=2 * links,
        binding=ties,
        point=points,
        called_at=stores,
        works=stores,
        carried=stores,
        overdue=stores,
        inflow=stores,
        intake=stores,
        from_grid=stores,
        surplus=stores,
        duration=stores,
        power=stores,
        offered_at=areas,
        area_surplus=areas,
        unheld_reserve_kw=areas,
        max_output=2 * stores,
        order=2 * stores,
        next_storage_state=len(StorageState) * stores,
        next_deadline=stores,
        next_share=stores,
        unpaid=stores,
        seen=areas,
        queue=areas,
        angle=areas,
        spare=areas,
        need=areas,
        capacity=2 * arcs,
        residual=2 * arcs,
        exchange_room=2 * areas,
        came_by=areas,
        came_from=areas,
        dead=areas,
        cut_off=areas,
        group_end=areas,
        share=model.elimination.slot_count,
        inverse=areas,
        island=areas,
        injection=areas,
        imbalance=areas,
        flow=ties,
        broken=links + 2 * areas,
        column_low=columns,
        column_high=columns,
        column_point=columns,
        column_area=columns,
        watched=row_capacity,
        watched_row=links + 2 * areas,
        effects=row_capacity * areas,
        effects_of=2 * row_capacity,
        last_point=points,
        original=row_capacity * columns,
        tableau=row_capacity * columns,
        variable=positions,
        position=positions,
        value=positions,
        low=positions,
        high=positions,
        cost=positions,
        curvature=positions,
        move=positions,
        reduced_gradient=columns,
        scale=columns,
        moving=columns,
        room=row_capacity,
    )
