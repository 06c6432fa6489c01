"""Takes a batch of years through the kernels, on any device."""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.engines.devices.device import Buffer, Device
from gpu_narp.engines.screens import SCREENS
from gpu_narp.model import Array, Model, launch
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import CELL_YEARS, MARK_BITS, NOTE_WIDTH, Counter
from gpu_narp.model.device import as_elements, layout_words, words_of

NOTE_CAPACITY = 2**18
MIN_ROWS, MAX_ROWS = 64, 512  # of the simplex tableau, beside the balances of transport ties
MIN_PIVOTS = 16  # that must fit in a step's work, for a tableau to be worth its memory
MAX_REPEATED_CHAINS = 2_000  # a part of a year samples its outages from the year's start


class Wishes(NamedTuple):
    """What the host wants of a batch, beside its totals."""

    uses_simplex: bool = True
    asks_about_losses: bool = False
    audits_losses: bool = False
    audited_year: int = -1
    traces_stores: bool = False


def _row_capacity(model: Model, step_work: int) -> int:
    if model.arcs.suffice and not model.has_schedule:
        return 0
    areas, network = model.areas.count, model.network
    rows = min(MIN_ROWS + areas // 4, MAX_ROWS) + areas * network.has_transport
    every_limit = network.tie_count + network.interface_count + 2 * areas
    return min(rows, every_limit, step_work // (MIN_PIVOTS * launch.column_capacity(model)))


class Launcher:
    """A study on a device."""

    def __init__(self, model: Model, device: Device) -> None:
        self.model, self.device = model, device
        self._tables: list[Buffer] = []
        self.model_words = words_of(model, self._upload)
        self.row_capacity = _row_capacity(model, device.allowance.step_work)
        self.state_layout = layout_words(launch.trajectory_state(model, device.target))
        self.trajectory_layout = layout_words(launch.trajectory_scratch(model, self.row_capacity))
        self.search_layout = layout_words(launch.search_scratch(model))
        self.words_per_year = ceil_div(model.step_count, MARK_BITS)
        max_notes_of_a_step = model.state_rows + 4 * model.stores.count + 2 * model.stores.storage_rows + 1
        self.note_capacity = max(NOTE_CAPACITY, max_notes_of_a_step)
        self.notes = device.empty(self.note_capacity * NOTE_WIDTH, np.float64)
        self.memory_bytes = device.allowance.memory_bytes  # is halved if the device runs out
        self._kept: dict[str, Buffer] = {}

    def _upload(self, array: Array, element: Any) -> int:
        self._tables.append(self.device.upload(as_elements(array, element)))
        return self.device.address(self._tables[-1])

    def threads_within(self, bytes_each: int) -> int:
        """The most threads that can run at a time, if each needs so much memory."""
        return max(1, min(self.device.allowance.threads, self.memory_bytes // bytes_each))

    @property
    def max_trajectories(self) -> int:
        """Of a batch."""
        scratch_bytes = 0 if self.device.target.shares_scratch else self.trajectory_layout[-1]
        sums = prod(self.model.totals_shape(1)[2:]) + prod(self.model.uses_shape(1)[2:])
        results_bytes = 8 * (2 * self.words_per_year + sums)
        return self.threads_within(self.state_layout[-1] + scratch_bytes + results_bytes)

    @property
    def batch_years(self) -> int:
        """The most years of a batch: whole cells if they fit, since the years of a cell share their draws."""
        years = max(1, self.max_trajectories // self.model.level_count)
        return years - years % CELL_YEARS if years > CELL_YEARS else years

    def in_warps(self, threads: int) -> int:
        """Interleaved memory is laid out for whole warps."""
        return ceil_div(threads, self.device.target.interleave) * self.device.target.interleave

    def memory(self, purpose: str, bytes_each: int, threads: int) -> Buffer:
        """Memory for some threads. It is kept from batch to batch, and so stays in the CPU's caches."""
        size = bytes_each * self.in_warps(threads)
        if purpose not in self._kept or len(self._kept[purpose]) < size:
            self._kept.pop(purpose, None)
            self._kept[purpose] = self.device.empty(size, np.uint8)
        return self._kept[purpose]

    def scratch(self, layout: list[int], threads: int) -> Buffer:
        """The scratch of a launch."""
        return self.memory("scratch", layout[-1], 1 if self.device.target.shares_scratch else threads)

    def shrink(self) -> bool:
        """Use less memory from now on. Says whether that is possible."""
        could_shrink = self.max_trajectories > self.model.level_count
        self._kept.clear()
        self.memory_bytes //= 2
        return could_shrink


class KernelBatch:
    """Some years on their way through the kernels. Call `search`, and then go through `follow`."""

    def __init__(self, launcher: Launcher, first_year: int, time_offset: Array, wishes: Wishes) -> None:
        self.launcher, self.model, self.device = launcher, launcher.model, launcher.device
        model, device, years = self.model, self.device, len(time_offset)
        part_steps = self._part_steps(years * model.level_count)
        self.trajectory_count = years * model.level_count * ceil_div(model.step_count, part_steps)
        self._screen_kernels = SCREENS[model.first_screen].kernels(model)
        is_screened, marks_ties = launch.is_screened_by_patch(model), "find_tie_outages" in self._screen_kernels
        mark_words = launcher.in_warps(years) * launcher.words_per_year
        self.batch = launch.Batch(
            first_year=first_year,
            year_count=years,
            time_offset=device.upload(time_offset),
            marks=device.zeros(mark_words if model.sources.drawn_count or is_screened else 0, np.uint64),
            tie_marks=device.zeros(mark_words if marks_ties else 0, np.uint64),
            totals=device.zeros(prod(model.totals_shape(years)), np.int64),
            uses=device.zeros(prod(model.uses_shape(years)), np.int64),
            short_hours=device.zeros(years, np.int64),
            counters=device.zeros(len(Counter), np.int64),
            notes=launcher.notes,
            note_capacity=launcher.note_capacity,
            answer_row=device.empty(0, np.int64),
            answers=device.empty(0, np.float64),
            state=launcher.memory("state", launcher.state_layout[-1], self.trajectory_count),
            scratch=device.empty(0, np.uint8),
            is_screened=is_screened,
            part_steps=part_steps,
            row_capacity=launcher.row_capacity if wishes.uses_simplex else 0,
            max_step_work=device.allowance.step_work,
            asks_about_losses=wishes.asks_about_losses,
            audits_losses=wishes.audits_losses,
            audited_year=wishes.audited_year,
            traces_stores=wishes.traces_stores,
        )

    def _part_steps(self, runs: int) -> int:
        """Without stores a year can be cut into parts, which gives a GPU more threads."""
        model, target = self.model, self.device.target
        if target.shares_scratch or model.stores.count or model.sequential.count > MAX_REPEATED_CHAINS:
            return model.step_count
        parts = max(1, self.launcher.max_trajectories // runs)
        return ceil_div(model.step_count, parts * target.window_steps) * target.window_steps

    def _launch(self, kernel: str, threads: int, scratch_layout: list[int]) -> None:
        batch, launcher = self.batch, self.launcher
        batch.thread_count, batch.scratch = threads, launcher.scratch(scratch_layout, threads)
        batch.max_launch_work = self.device.allowance.launch_work
        batch_words = words_of(batch, lambda buffer, _: self.device.address(buffer))
        words = np.array([*launcher.model_words, *batch_words, *launcher.state_layout, *scratch_layout], np.int64)
        self.device.launch(kernel, threads, words.view(np.uint64))

    def search(self) -> None:
        """Mark the steps that what is drawn may make short, and those in which a drawn tie is out."""
        batch, layout = self.batch, self.launcher.search_layout
        cells = (batch.first_year + batch.year_count - 1) // CELL_YEARS - batch.first_year // CELL_YEARS + 1
        patches = cells * self.launcher.words_per_year
        most = patches if self.device.target.shares_scratch else self.launcher.threads_within(layout[-1])
        finding = ["find_short_hours"] if self.model.sources.drawn_count else []
        for kernel in finding + self._screen_kernels:
            for batch.first_thread in range(0, patches, most):
                self._launch(kernel, min(most, patches - batch.first_thread), layout)

    def follow(self) -> Iterator[Array]:
        """The notes of each launch, [note, NOTE_WIDTH]. Questions about stores need an `answer` before the next."""
        batch, unfinished = self.batch, self.trajectory_count
        while unfinished:
            batch.counters = self.device.zeros(len(Counter), np.int64)
            self._launch("follow_years", self.trajectory_count, self.launcher.trajectory_layout)
            batch.begins_years = False
            counters = self.device.download(batch.counters)
            unfinished = int(counters[Counter.UNFINISHED_TRAJECTORIES])
            if written := int(counters[Counter.NOTES_WRITTEN]):
                yield self.device.download(batch.notes[: written * NOTE_WIDTH]).reshape(-1, NOTE_WIDTH)

    def answer(self, year: Array, level: Array, shed_mw: Array, output_mw: Array) -> None:
        """Give each waiting trajectory its shed by area and its output by store."""
        row = np.zeros(self.trajectory_count, np.int64)
        row[level * self.batch.year_count + year] = np.arange(len(year))
        self.batch.answer_row = self.device.upload(row)
        self.batch.answers = self.device.upload(np.hstack([shed_mw, output_mw]).ravel())

    def uses(self) -> Array:
        """At the end: `Model.uses_shape`."""
        return self.device.download(self.batch.uses).reshape(self.model.uses_shape(self.batch.year_count))

    def totals(self) -> tuple[Array, Array]:
        """At the end: `Model.totals_shape` of the steps that were finished, and the short hours of each year."""
        totals = self.device.download(self.batch.totals).reshape(self.model.totals_shape(self.batch.year_count))
        return totals, self.device.download(self.batch.short_hours)
