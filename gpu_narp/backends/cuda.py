"""The CUDA backend: launches the kernels through CuPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import cupyx
import numpy as np

from cpu_fallback.model import INTACT, NEIGHBOURS, Array, Model
from cpu_fallback.screen_hours import LOSS, UNSETTLED
from gpu_narp.backends.kernel_source import BLOCK, COMPILE_OPTIONS, KERNELS, SCRATCH_ROWS, kernel_source, model_fields
from gpu_narp.backends.protocol import Gathered, totals_shape

# Two batches are alive at a time, and several workers may share a device.
SHARE_OF_FREE_MEMORY = 1 / 16
# These keep each launch far below the two seconds after which a display driver resets the device.
MOST_BATCH_DRAWS = 2**30
MOST_PIECE_CELLS = 2**25
GATHER_BYTES = 16 * 2**20

FIRST_SCREENS = {NEIGHBOURS: "screen_neighbours", INTACT: "screen_intact"}

DeviceArray = Any


def describe_devices() -> list[str]:
    runtime = cupy.cuda.runtime
    cards = [runtime.getDeviceProperties(number) for number in range(runtime.getDeviceCount())]
    return [
        f"GPU {number}: {card['name'].decode()}, sm_{card['major']}{card['minor']}, {card['totalGlobalMem'] >> 20} MB"
        for number, card in enumerate(cards)
    ]


class CudaBackend:
    name = "cuda"
    works_ahead = True

    def __init__(self, model: Model, device: int = 0) -> None:
        self.model = model
        self.device = cupy.cuda.Device(device)
        self._kernels = {name: cupy.RawKernel(kernel_source(), name, options=COMPILE_OPTIONS) for name in KERNELS}
        with self.device:
            self._streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(2)]
            with self._streams[0] as stream:
                self.device_model = self._upload_model()
                stream.synchronize()
            self._budget = int(cupy.cuda.runtime.memGetInfo()[0] * SHARE_OF_FREE_MEMORY)
            self.pinned = cupyx.empty_pinned(max(GATHER_BYTES // 8, model.state_rows + 1), np.float64)
        self.outcome_rows = model.area_count + 1 + model.tie_count
        self.scratch_rows = SCRATCH_ROWS * model.area_count + model.slot_count
        year_bytes = 8 * (model.step_count * (2 + model.channel_count) + int(np.prod(totals_shape(model, 1))))
        year_draws = model.step_count * (1 + model.source_count)
        self.batch_years = max(1, min(self._budget // year_bytes, MOST_BATCH_DRAWS // year_draws))
        self._full_batch_years = self.batch_years

    def _upload_model(self) -> DeviceArray:
        self._arrays, words = [], []
        for name, dtype in model_fields():
            value = getattr(self.model, name)
            if dtype is not None:
                self._arrays.append(cupy.asarray(np.ascontiguousarray(value.astype(dtype, casting="safe"))))
                value = self._arrays[-1].data.ptr
            words.append(int(value))
        return cupy.asarray(np.array(words, np.uint64))

    @property
    def piece_hours(self) -> int:
        """Shrinks with the batch, so that running out of memory relieves both."""
        rows = self.model.state_rows + self.scratch_rows + self.outcome_rows + 1
        cells = min(self._budget // 8, MOST_PIECE_CELLS) * min(self.batch_years / self._full_batch_years, 1)
        return max(BLOCK, int(cells / rows))

    def launch(self, kernel: str, threads: int, *arguments: Any) -> None:
        if threads:  # CuPy would run an empty grid as one block
            typed = tuple(np.int64(value) if isinstance(value, int) else value for value in arguments)
            self._kernels[kernel]((-(-threads // BLOCK),), (BLOCK,), typed)

    def start(self, first_year: int, time_offset: Array) -> "CudaBatch":
        self._streams.reverse()
        return CudaBatch(self, self._streams[0], first_year, time_offset)


class CudaBatch:
    """Sampling is queued on creation and nothing waits for it, so it runs while the host solves the batch before."""

    def __init__(self, backend: CudaBackend, stream: Any, first_year: int, time_offset: Array) -> None:
        self.backend, self.model, self.stream = backend, backend.model, stream
        model, count = self.model, len(time_offset)
        with self._on_device():
            self._time_offset = cupy.asarray(time_offset)
            amount_out = cupy.zeros(max(1, model.channel_count * model.step_count * count), np.int64)
            self._batch = (backend.device_model, first_year, count, self._time_offset, amount_out)
            self._totals = cupy.zeros(totals_shape(model, count), np.int64)
            self._short = cupy.zeros(count, np.int64)
            self._hours, self._hour_count = cupy.empty(count * model.step_count, np.int64), cupy.zeros(1, np.int64)
            backend.launch("walk_outages", model.walker_count * count, *self._batch)
            threads = -(-model.step_count // 32) * count
            backend.launch("find_short_hours", threads, *self._batch, self._hours, self._hour_count)

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        with self.backend.device, self.stream:
            yield

    def _pieces(self, hours: DeviceArray, count: DeviceArray) -> list[DeviceArray]:
        length, size = int(count.get()[0]), self.backend.piece_hours
        return [hours[first : min(first + size, length)] for first in range(0, length, size)]

    def _after_first_screen(self, pieces: list[DeviceArray]) -> list[DeviceArray]:
        pending, count = cupy.empty(max(1, sum(map(len, pieces))), np.int64), cupy.zeros(1, np.int64)
        for hours in pieces:
            scratch = cupy.empty(3 * self.model.area_count * len(hours), np.float64)
            arguments = (hours, len(hours), scratch, self._short, pending, count)
            self.backend.launch(FIRST_SCREENS[self.model.first_screen], len(hours), *self._batch, *arguments)
        return self._pieces(pending, count)

    def _sample(self, hours: DeviceArray) -> DeviceArray:
        matrix = cupy.empty((self.model.state_rows, len(hours)), np.float64)
        self.backend.launch("sample_states", len(hours), *self._batch, hours, len(hours), matrix)
        return matrix

    def _gather(self, status: DeviceArray, wanted: int, hours: DeviceArray, matrix: DeviceArray) -> tuple[Array, Array]:
        width = len(matrix) + 1
        most = min(len(self.backend.pinned) // width, len(hours))
        records = cupy.empty(most * width, np.float64)
        parts, left = [np.empty(0)], 1
        while left > 0:
            found = cupy.zeros(1, np.int64)
            arguments = (status, wanted, hours, len(hours), matrix, len(matrix), records, most, found)
            self.backend.launch("gather_hours", len(hours), *arguments)
            left = int(found.get()[0])
            if size := min(left, most) * width:
                parts.append(records[:size].get(out=self.backend.pinned[:size]).copy())
            left -= most
        table = np.concatenate(parts).reshape(-1, width)
        table = table[table[:, 0].argsort()]
        return table[:, 0].astype(np.int64), table[:, 1:].T

    def _screen_level(self, hours: DeviceArray, matrix: DeviceArray, level: int) -> list[Gathered]:
        backend, count = self.backend, len(hours)
        scratch = cupy.empty(backend.scratch_rows * count, np.float64)
        status, outcome = cupy.empty(count, np.uint8), cupy.empty((backend.outcome_rows, count), np.float64)
        arguments = (hours, count, matrix, level, scratch, status, outcome, self._short)
        backend.launch("screen_hours", count, backend.device_model, *arguments)
        settled = (self._time_offset, hours, count, level, status, outcome, self._totals)
        backend.launch("accumulate_hours", count, backend.device_model, *settled)
        return [
            Gathered(True, level, *self._gather(status, LOSS, hours, outcome)),
            Gathered(False, level, *self._gather(status, UNSETTLED, hours, matrix)),
        ]

    def screen(self) -> Iterator[Gathered]:
        with self._on_device():
            pieces = self._pieces(self._hours, self._hour_count)
            if self.model.first_screen in FIRST_SCREENS:
                pieces = self._after_first_screen(pieces)
        for hours in pieces:
            with self._on_device():
                matrix = self._sample(hours)
            for level in range(self.model.level_count):
                with self._on_device():
                    gathered = self._screen_level(hours, matrix, level)
                yield from gathered

    def totals(self) -> tuple[Array, Array]:
        with self._on_device():
            return self._totals.get(), self._short.get()

    def candidates(self) -> Array:
        with self._on_device():
            return np.sort(self._hours[: int(self._hour_count.get()[0])].get())

    def states(self, hours: Array) -> Array:
        with self._on_device():
            return np.asarray(self._sample(cupy.asarray(np.ascontiguousarray(hours, np.int64))).get())
