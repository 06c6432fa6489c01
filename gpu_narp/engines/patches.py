"""Cuts up the work of the kernels that have a thread for each patch, so that no launch can take long.

Work is counted as in `Allowance`. These are bounds, and most patches need far less.
"""

from typing import NamedTuple

from gpu_narp.engines.devices.device import Device
from gpu_narp.engines.screens import SCREENS
from gpu_narp.model import Model
from gpu_narp.model.constants import CELL_YEARS, MAX_IDLE_ROUNDS, MAX_LINKS_USED
from gpu_narp.model.launch import is_settled_by_patch


class PatchKernel(NamedTuple):
    """How a kernel is launched."""

    name: str
    steps: int  # of a patch
    max_threads: int  # of a launch


def _search_work(model: Model, settles: bool) -> int:
    """Of one step of `find_short_hours`, if every source is suspect in every year."""
    sources, links = model.sources.drawn_count, 2 * model.network.tie_count
    return sources * (2 * CELL_YEARS + model.weather_count) + 4 * links + settles * CELL_YEARS * 20 * (sources + links)


def _screen_work(model: Model, kernel: str) -> int:
    """Of one step of a first screen's kernel."""
    areas, ties = model.areas.count, model.network.tie_count
    if kernel == "find_tie_outages":
        return 2 * CELL_YEARS * ties
    flow_work = 10 * areas + 6 * model.elimination.slot_count + 4 * ties
    flows = 1 if model.arcs.suffice else 1 + 2 * MAX_IDLE_ROUNDS  # a GPU's thread redispatches one hour at a time
    return CELL_YEARS * model.level_count * (flows * flow_work + 12 * model.sources.count)


def _help_work(model: Model) -> int:
    """Of one thread of `help_listed_hours`."""
    links = 2 * model.network.tie_count
    return (
        model.areas.count + links + model.level_count * (40 * model.sources.count + 8 * min(MAX_LINKS_USED, 24 * links))
    )


class Patches:
    """The launches that come before `follow_years`. That does the work of any screen whose step would take too long.

    Attributes:
        search: `find_short_hours`, if any source is drawn.
        settles: whether that tries help from near by.
        local_help: `help_listed_hours`.
        screens: those of the first screen.
    """

    def __init__(self, model: Model, device: Device) -> None:
        self._device, most = device, device.allowance.step_work
        self.settles = is_settled_by_patch(model) and _search_work(model, settles=True) <= most
        search = self._kernel("find_short_hours", _search_work(model, self.settles))
        self.search = search if model.sources.drawn_count else None
        self.local_help = self._kernel("help_listed_hours", _help_work(model), max_steps=1)
        self.screens = [
            self._kernel(name, _screen_work(model, name))
            for name in SCREENS[model.first_screen].kernels(model)
            if name != "screen_intact" or _screen_work(model, name) <= most
        ]

    def _kernel(self, name: str, work_of_a_step: int, max_steps: int | None = None) -> PatchKernel:
        allowance, steps = self._device.allowance, max_steps or self._device.target.max_patch_steps
        while steps > 1 and steps * work_of_a_step > allowance.patch_work:
            steps //= 2
        return PatchKernel(
            name, steps, max(1, allowance.threads * allowance.patch_work // max(steps * work_of_a_step, 1))
        )

    def runs(self, screen: str) -> bool:
        """Whether a screen's kernel is launched."""
        return any(kernel.name == screen for kernel in self.screens)
