"""What a kernel is launched with: the batch, and the lists that it fills.

A *trajectory* is one year at one load level, or on a GPU a part of one.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from gpu_narp.model.constants import HEADERS_PER_BLOCK, MARK_BITS, WARP_LANES, FirstScreen
from gpu_narp.model.groups import Model


class Target(NamedTuple):
    """What differs between the kernels on a GPU and on a CPU."""

    lanes: int  # the threads that follow a trajectory together, and whose own arrays are interleaved
    alignment: int  # bytes, at a multiple of which each array of a state or a scratch starts
    max_patch_steps: int  # that one thread screens


# Patches differ widely in their work, and a GPU waits for the longest. The CPU aligns to cache lines.
GPU = Target(lanes=WARP_LANES, alignment=8, max_patch_steps=HEADERS_PER_BLOCK)
CPU = Target(lanes=1, alignment=64, max_patch_steps=MARK_BITS)

ByteBuffer: TypeAlias = Annotated[Any, np.uint8]
TieBuffer: TypeAlias = Annotated[Any, np.uint16]
IndexBuffer: TypeAlias = Annotated[Any, np.int32]
IntegerBuffer: TypeAlias = Annotated[Any, np.int64]
BitBuffer: TypeAlias = Annotated[Any, np.uint64]
RealBuffer: TypeAlias = Annotated[Any, np.float64]


@dataclass
class Batch:
    """The years of a launch, and the device memory that it reads and writes."""

    first_year: int
    year_count: int
    time_offset: IntegerBuffer  # [year] the first time of its weather year
    marks: BitBuffer  # [year, word] steps in which a drawn source may make its area short
    tie_marks: BitBuffer  # [year, word] steps in which a drawn tie is not in its normal state
    open_ties: TieBuffer  # [year, step] of those steps: the one tie that is open, or NO_SINGLE_TIE
    totals: IntegerBuffer  # Model.totals_shape
    uses: IntegerBuffer  # Model.uses_shape
    short_hours: IntegerBuffer  # [year]
    counters: IntegerBuffer  # [Counter]
    notes: RealBuffer  # [note, NOTE_WIDTH]: (year x levels + level) x steps + step, a Note, its index, its value
    note_capacity: int
    listed_hours: IndexBuffer  # [hour, LISTED_WIDTH] for `help_listed_hours`
    listed_capacity: int
    answers: RealBuffer  # [trajectory, each area's shed and then each store's output] in MW, for those that wait
    trajectory_count: int
    stage: ByteBuffer  # [trajectory] a Stage
    state: ByteBuffer
    scratch: ByteBuffer
    shared_bytes: int  # the first part of a warp's scratch, which is in shared memory
    is_screened: bool  # by `screen_intact`, so that the marks are all there is to look at
    settles_in_patches: bool  # `find_short_hours` tries help from near by
    part_steps: int  # that a trajectory takes
    row_capacity: int  # of the simplex tableau; 0 leaves every such step to the host
    max_step_work: int  # memory accesses, roughly, after which a step is left to the host
    asks_about_losses: bool  # the host is to solve each step that loses load
    audits_losses: bool  # note the storage state and the outputs in each step that loses load
    audited_year: int  # and, in this year, in each step in which one discharges
    traces_stores: bool  # note every change of a store
    max_launch_work: int = 0  # after which a team stops until the next launch
    patch_steps: int = 0  # a power of two
    first_thread: int = 0
    thread_count: int = 0


def window_chains(model: Model) -> int:
    """The number of sequential components that are sampled a window at a time."""
    return model.sequential.unit_count + model.sequential.tie_count * (model.first_screen == FirstScreen.INTACT)


def _has_only_draws(model: Model) -> bool:
    """Whether a step can be screened without following its year up to it."""
    has_sequential = model.sequential.unit_count or model.sequential.tie_count or model.causes.count
    return not has_sequential and not model.stores.some_are_topped_up


def is_settled_by_patch(model: Model) -> bool:
    """Whether `find_short_hours` can prove that help from near by serves an hour."""
    return model.first_screen == FirstScreen.NEIGHBOURS and _has_only_draws(model)


def is_screened_by_patch(model: Model) -> bool:
    """Whether the `screen_intact` kernel can run. Otherwise `follow_years` applies that screen."""
    return model.first_screen == FirstScreen.INTACT and _has_only_draws(model)
