"""Simulates a run of years in one process, on any engine."""

from collections.abc import Iterator

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.devices import open_device
from gpu_narp.engines.host import Host
from gpu_narp.engines.kernel_years import KernelYears
from gpu_narp.engines.numpy_years import NumpyYears
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import BackendError
from gpu_narp.model.constants import CELL_YEARS
from gpu_narp.prepare import Plan


class Engine:
    """`name` is cuda, compiled or numpy. Use it only in the thread that made it."""

    def __init__(self, plan: Plan, name: str, device: int = 0) -> None:
        self.plan, self.name = plan, name
        self._audited: list[int] = []  # the year of each loss that this engine has kept for the audit
        try:
            model = plan.model
            self.years = NumpyYears(model) if name == "numpy" else KernelYears(model, open_device(name, device))
        except MemoryError:
            raise self._out_of_memory() from None

    def _out_of_memory(self) -> BackendError:
        where = "CUDA" if self.name == "cuda" else "CPU"
        cause = f"There is not enough {where} memory to simulate one year of this study."
        return BackendError(f"{cause} Free some, or use another backend.")

    def __call__(self, first_year: int, count: int) -> YearBlock:
        """Simulate `count` years, in smaller batches if memory runs out."""
        while True:
            try:
                return self._simulate(first_year, count)
            except MemoryError:
                if not self.years.shrink():
                    raise self._out_of_memory() from None

    def _batches(self, first_year: int, count: int) -> Iterator[slice]:
        for run in self.years.runs(first_year, count):
            first = run.start
            while first < run.stop:
                last = min(first + self.years.batch_years, run.stop)
                if last < run.stop and last - first > CELL_YEARS:  # the years of a cell share their draws
                    last -= (first_year + last) % CELL_YEARS
                yield slice(first, last)
                first = last

    def record(self, first_year: int, count: int) -> BatchRecorder:
        """Simulate some years, and keep all that is known of their steps."""
        audited_before = sum(year < first_year for year in self._audited)
        host = Host(BatchRecorder(self.plan, first_year, count, max(self.plan.audited_hours - audited_before, 0)))
        for years in self._batches(first_year, count):
            self.years.simulate(host, years)
        host.solve_waiting()
        return host.recorded

    def _simulate(self, first_year: int, count: int) -> YearBlock:
        block = self.record(first_year, count).close(self.name)
        self._audited += block.lost_samples[:, 0].tolist()
        return block
