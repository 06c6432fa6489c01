"""What the launcher asks of the place where the kernels run."""

from typing import Any, NamedTuple, Protocol, TypeAlias

from gpu_narp.model import Array
from gpu_narp.model.launch import Target

Buffer: TypeAlias = Any  # an array in the device's memory


class Allowance(NamedTuple):
    """How much a batch may take. Work is counted in memory accesses, roughly."""

    memory_bytes: int
    threads: int  # at a time, and trajectories of a batch
    shared_bytes: int  # of one team
    patch_work: int  # of one thread, if all `threads` are launched
    launch_work: int  # of one team
    step_work: int  # of one team, on one step
    series_bytes: int = 2**62  # of the model's arrays that go through the weather years


class Device(Protocol):
    """A GPU, or the CPU. It belongs to the thread that opened it."""

    target: Target
    allowance: Allowance

    def upload(self, array: Array) -> Buffer:
        """The device's copy of an array, or the array itself if the device can read it."""

    def empty(self, count: int, dtype: Any) -> Buffer:
        """Memory that may hold anything."""

    def zeros(self, count: int, dtype: Any) -> Buffer:
        """Memory that is cleared."""

    def download(self, buffer: Buffer) -> Array:
        """A buffer's content, once all launches have finished. It may change with the next launch."""

    def address(self, buffer: Buffer) -> int:
        """Where a buffer starts."""

    def team_count(self, shared_bytes: int) -> int:
        """The teams of `follow_years` that run at once, if each has so much shared memory."""

    def launch_threads(self, kernel: str, threads: int, words: Array) -> None:
        """Run a kernel that has a thread for each piece of work, with the words of its `Launch`."""

    def launch_teams(self, teams: int, shared_bytes: int, words: Array) -> None:
        """Run `follow_years`."""
