"""Takes a batch of years through the kernels, on any device."""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.engines.devices.device import Buffer, Device
from gpu_narp.engines.patches import Patches, PatchKernel
from gpu_narp.model import Array, Model, launch, layouts
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import CELL_YEARS, LISTED_WIDTH, MARK_BITS, NOTE_WIDTH, WINDOW_STEPS, Counter, Stage
from gpu_narp.model.device import as_elements, layout_words, words_of
from gpu_narp.model.pages import Page, page_of, weather_years_within

NOTE_CAPACITY = 2**18
MIN_ROWS, MAX_ROWS = 64, 512  # of the simplex tableau, beside the equations of transport ties and of losses
MIN_PIVOTS = 16  # that must fit in a step's work, for a tableau to be worth its memory
MAX_REPEATED_CHAINS = 2_000  # a part of a year samples its outages from the year's start
PARTS_PER_TEAM = 4  # so that the teams end at about the same time
LISTED_HOURS_A_YEAR = 256  # on average. `follow_years` settles those that find no room.


class Wishes(NamedTuple):
    """What the host wants of a batch, beside its totals."""

    uses_simplex: bool = True
    asks_about_losses: bool = False
    audits_losses: bool = False
    audited_year: int = -1
    traces_stores: bool = False
    passes_over: Array | None = None  # [year of the batch] those that are not to be followed


def _row_capacity(model: Model, device: Device) -> int:
    if not layouts.uses_dc_flow(model):
        return 0
    areas, network = model.areas.count, model.network
    rows = min(MIN_ROWS + areas // 4, MAX_ROWS) + areas * network.has_transport
    rows += int(np.count_nonzero(network.tie_loss * ~network.tie_is_transport))
    work_of_a_row = ceil_div(layouts.injection_capacity(model), device.target.lanes)
    return min(rows, layouts.limit_count(model), device.allowance.step_work // (MIN_PIVOTS * work_of_a_row))


class Launcher:
    """A study on a device."""

    def __init__(self, model: Model, device: Device) -> None:
        self.model, self.device = model, device
        self.held_years = weather_years_within(model, device.allowance.series_bytes)
        self._tables: dict[int, Buffer] = {}  # by the id of the model's array
        self._pages: list[Buffer] = []
        self._first_held: int | None = None
        self.model_words: list[int] = []
        self.hold(0)
        self.patches = Patches(model, device)
        self.row_capacity = _row_capacity(model, device)
        self.state_layout = layout_words(layouts.trajectory_state(model), device.target)
        self.team_layout = layout_words(layouts.trajectory_scratch(model, self.row_capacity), device.target)
        self.search_layout = layout_words(layouts.search_scratch(model, device.target), device.target)
        self.shared_bytes = max(offset for offset in self.team_layout if offset <= device.allowance.shared_bytes)
        self._resident_teams = device.team_count(self.shared_bytes)
        self.words_per_year = ceil_div(model.step_count, MARK_BITS)
        max_notes_of_a_step = model.state_rows + 4 * model.stores.count + 2 * model.stores.storage_rows + 1
        self.note_capacity = max(NOTE_CAPACITY, max_notes_of_a_step)
        self.notes = device.empty(self.note_capacity * NOTE_WIDTH, np.float64)
        self.memory_bytes = device.allowance.memory_bytes  # is halved if the device runs out
        self._kept: dict[str, Buffer] = {}

    def _upload(self, array: Array | Page, element: Any) -> int:
        if isinstance(array, Page):
            self._pages.append(self.device.upload(as_elements(array.values, element)))
            return self.device.address(self._pages[-1]) - array.skipped * int(np.dtype(element).itemsize)
        if id(array) not in self._tables:
            self._tables[id(array)] = self.device.upload(as_elements(array, element))
        return self.device.address(self._tables[id(array)])

    def hold(self, weather_year: int) -> None:
        """Have the device hold a weather year, among the `held_years` that go with it."""
        first = weather_year - weather_year % self.held_years
        if first != self._first_held:
            self._first_held = None  # until the upload has succeeded
            self._pages.clear()
            years = range(first, min(first + self.held_years, self.model.weather_count))
            self.model_words, self._first_held = words_of(page_of(self.model, years), self._upload), first

    def runs_of_held_years(self, first_year: int, count: int) -> list[range]:
        """Splits some years into runs whose weather is held together, in an order that uploads each only once."""
        if self.held_years == self.model.weather_count:
            return [range(count)]
        page = (first_year + np.arange(count)) % self.model.weather_count // self.held_years
        starts = np.flatnonzero(np.diff(page, prepend=-1)).tolist()
        return sorted(map(range, starts, [*starts[1:], count]), key=lambda run: page[run.start])

    def threads_within(self, bytes_each: int, most: int) -> int:
        """How many threads, teams or trajectories can run at a time, if each needs so much memory."""
        return max(1, min(most, self.memory_bytes // bytes_each))

    @property
    def max_teams(self) -> int:
        """Of a launch."""
        return self.threads_within(self.team_layout[-1], self._resident_teams)

    @property
    def listed_hours_a_year(self) -> int:
        """The room for hours that `find_short_hours` leaves to `help_listed_hours`. The CPU leaves none."""
        return (
            LISTED_HOURS_A_YEAR if self.device.target.lanes > 1 and self.patches.search and self.patches.settles else 0
        )

    @property
    def open_tie_bytes(self) -> int:
        """Of one year."""
        return 2 * self.model.step_count * self.patches.runs("find_tie_outages")

    @property
    def max_trajectories(self) -> int:
        """Of a batch."""
        sums = prod(self.model.totals_shape(1)[2:]) + prod(self.model.uses_shape(1)[2:])
        results_bytes = 8 * (2 * self.words_per_year + sums) + 4 * LISTED_WIDTH * self.listed_hours_a_year
        results_bytes += self.open_tie_bytes
        return self.threads_within(self.state_layout[-1] + results_bytes, self.device.allowance.threads)

    @property
    def batch_years(self) -> int:
        """The most years of a batch: whole cells if they fit, since the years of a cell share their draws."""
        years = max(1, self.max_trajectories // self.model.level_count)
        return years - years % CELL_YEARS if years > CELL_YEARS else years

    def memory(self, purpose: str, size: int) -> Buffer:
        """Some bytes that are kept from batch to batch, and so stay in the CPU's caches."""
        if purpose not in self._kept or len(self._kept[purpose]) < size:
            self._kept.pop(purpose, None)
            self._kept[purpose] = self.device.empty(size, np.uint8)
        return self._kept[purpose]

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
        trajectories = years * model.level_count * ceil_div(model.step_count, part_steps)
        launcher.hold(int(time_offset[0]) // model.step_count)
        self._answers: Array | None = None
        passed_over = np.resize(False if wishes.passes_over is None else wishes.passes_over, trajectories)
        self._unfinished = trajectories - int(passed_over.sum())
        is_screened, marks_ties = launcher.patches.runs("screen_intact"), launcher.patches.runs("find_tie_outages")
        mark_words = years * launcher.words_per_year
        self.batch = launch.Batch(
            first_year=first_year,
            year_count=years,
            time_offset=device.upload(time_offset),
            marks=device.zeros(mark_words if model.sources.drawn_count or is_screened else 0, np.uint64),
            tie_marks=device.zeros(mark_words if marks_ties else 0, np.uint64),
            open_ties=launcher.memory("open ties", years * launcher.open_tie_bytes),
            totals=device.zeros(prod(model.totals_shape(years)), np.int64),
            uses=device.zeros(prod(model.uses_shape(years)), np.int64),
            short_hours=device.zeros(years, np.int64),
            counters=device.zeros(len(Counter), np.int64),
            notes=launcher.notes,
            note_capacity=launcher.note_capacity,
            listed_hours=device.empty(years * launcher.listed_hours_a_year * LISTED_WIDTH, np.int32),
            listed_capacity=years * launcher.listed_hours_a_year,
            answers=device.empty(0, np.float64),
            trajectory_count=trajectories,
            stage=device.upload(passed_over * np.uint8(Stage.FINISHED)),
            state=launcher.memory("state", launcher.state_layout[-1] * trajectories),
            scratch=device.empty(0, np.uint8),
            shared_bytes=launcher.shared_bytes,
            is_screened=is_screened,
            settles_in_patches=launcher.patches.settles,
            part_steps=part_steps,
            row_capacity=launcher.row_capacity if wishes.uses_simplex else 0,
            max_step_work=device.allowance.step_work,
            asks_about_losses=wishes.asks_about_losses,
            audits_losses=wishes.audits_losses,
            audited_year=wishes.audited_year,
            traces_stores=wishes.traces_stores,
        )

    def _part_steps(self, runs: int) -> int:
        """Without stores a year can be cut into parts, which gives every team of a GPU some work."""
        model, teams = self.model, self.launcher.max_teams
        if teams == 1 or model.stores.count or model.sequential.count > MAX_REPEATED_CHAINS:
            return model.step_count
        parts = max(1, min(self.launcher.max_trajectories, PARTS_PER_TEAM * teams) // runs)
        return ceil_div(model.step_count, parts * WINDOW_STEPS) * WINDOW_STEPS

    def _launch_words(self, scratch_bytes: int) -> Array:
        batch, launcher = self.batch, self.launcher
        batch.scratch, batch.max_launch_work = (
            launcher.memory("scratch", scratch_bytes),
            self.device.allowance.launch_work,
        )
        batch_words = words_of(batch, lambda buffer, _: self.device.address(buffer))
        offsets = [*launcher.state_layout, *launcher.team_layout, *launcher.search_layout]
        return np.array([*launcher.model_words, *batch_words, *offsets], np.int64)

    def _launch_threads(self, kernel: PatchKernel, threads: int) -> None:
        batch, bytes_each, lanes = self.batch, self.launcher.search_layout[-1], self.device.target.lanes
        batch.patch_steps = kernel.steps
        most = kernel.max_threads if lanes == 1 else self.launcher.threads_within(bytes_each, kernel.max_threads)
        for batch.first_thread in range(0, threads, most):
            batch.thread_count = min(most, threads - batch.first_thread)
            # The CPU's threads all use one scratch, and a GPU's is laid out for whole warps.
            scratches = 1 if lanes == 1 else ceil_div(batch.thread_count, lanes) * lanes
            self.device.launch_threads(kernel.name, batch.thread_count, self._launch_words(scratches * bytes_each))

    def search(self) -> None:
        """Mark the steps that what is drawn may make short, and those in which a drawn tie is out."""
        batch, patches = self.batch, self.launcher.patches
        cells = (batch.first_year + batch.year_count - 1) // CELL_YEARS - batch.first_year // CELL_YEARS + 1
        if patches.search:
            self._launch_threads(patches.search, cells * ceil_div(self.model.step_count, patches.search.steps))
        if batch.listed_capacity:
            listed = int(self.device.download(batch.counters)[Counter.LISTED_HOURS])
            self._launch_threads(patches.local_help, min(listed, batch.listed_capacity))
        for kernel in patches.screens:
            self._launch_threads(kernel, cells * ceil_div(self.model.step_count, kernel.steps))

    def follow(self) -> Iterator[Array]:
        """The notes of each launch, [note, NOTE_WIDTH]. Questions about stores need an `answer` before the next."""
        batch, launcher, unfinished = self.batch, self.launcher, self._unfinished
        while unfinished:
            batch.counters = self.device.zeros(len(Counter), np.int64)
            teams = min(launcher.max_teams, unfinished)
            self.device.launch_teams(teams, launcher.shared_bytes, self._launch_words(teams * launcher.team_layout[-1]))
            counters = self.device.download(batch.counters)
            unfinished -= int(counters[Counter.FINISHED_TRAJECTORIES])
            if written := int(counters[Counter.NOTES_WRITTEN]):
                yield self.device.download(batch.notes[: written * NOTE_WIDTH]).reshape(-1, NOTE_WIDTH)

    def answer(self, year: Array, level: Array, shed_mw: Array, output_mw: Array) -> None:
        """Give each waiting trajectory its shed by area and its output by store.

        Earlier answers are kept, since the next launch may end before their trajectories have used them.
        """
        if self._answers is None:
            self._answers = np.zeros((self.batch.trajectory_count, shed_mw.shape[1] + output_mw.shape[1]))
        self._answers[level * self.batch.year_count + year] = np.hstack([shed_mw, output_mw])
        self.batch.answers = self.device.upload(self._answers.ravel())

    def uses(self) -> Array:
        """At the end: `Model.uses_shape`."""
        return self.device.download(self.batch.uses).reshape(self.model.uses_shape(self.batch.year_count))

    def totals(self) -> tuple[Array, Array]:
        """At the end: `Model.totals_shape` of the steps that were finished, and the short hours of each year."""
        totals = self.device.download(self.batch.totals).reshape(self.model.totals_shape(self.batch.year_count))
        return totals, self.device.download(self.batch.short_hours)
