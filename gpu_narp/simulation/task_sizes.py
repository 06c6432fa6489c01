"""How many years a worker takes at a time."""

from gpu_narp.prepare import Plan

TASK_SECONDS = 0.6
STORAGE_TASK_SECONDS = 2.0
LONG_TASK_SECONDS = 3.0
MAX_TASK_CELLS = 32_768  # years x levels x places; a store or a redrawn unit is a part of a place
CACHED_LOSSES = 2**16  # of a task, for the host's passes over them to stay in the processor's cache
MIN_CACHED_YEARS = 256
# A large GPU runs about 2,000 trajectories at once, and needs several times as many to stay full while they end.
GPU_TASK_TRAJECTORIES = 16_384
MAX_GPU_TASK_CELLS = 2**20


def max_task_years(plan: Plan, is_gpu: bool) -> int:
    """The most years of a task, which bounds the memory of its results."""
    model = plan.model
    redraws = any(recorder.redraws_states for recorder in plan.recorders)
    redrawn_units = sum(map(len, plan.source_units)) * redraws
    cells = model.level_count * (model.areas.count + 1 + model.stores.count // 4) + redrawn_units // 64
    on_gpu = min(GPU_TASK_TRAJECTORIES // model.level_count, MAX_GPU_TASK_CELLS // cells)
    return max(1, MAX_TASK_CELLS // cells, on_gpu * is_gpu)


class TaskSize:
    """The years that one worker is to take next. They start few, and grow until a task takes about a second."""

    def __init__(self, plan: Plan, is_gpu: bool) -> None:
        model = plan.model
        self.max_years, self._is_gpu = max_task_years(plan, is_gpu), is_gpu
        self.years = max(1, (2048 if model.stores.count else 64) // (model.level_count * model.areas.count))
        if any(recorder.is_slow for recorder in plan.recorders):
            self.years = 1
        self._wanted_seconds = STORAGE_TASK_SECONDS if model.stores.count else TASK_SECONDS
        self._quickest = float("inf")

    def learn(self, years: int, seconds: float, losses: int = 0) -> None:
        """Take account of a finished task, and of the steps in which its areas and the pool lost load."""
        if not self._is_gpu and losses > CACHED_LOSSES:
            self.max_years = min(self.max_years, max(years * CACHED_LOSSES // losses, MIN_CACHED_YEARS))
        self._quickest = quickest = min(self._quickest, seconds)
        # In a large study even the smallest task takes long, and most of that does not grow with its years.
        wanted = max(self._wanted_seconds, min(6 * quickest, max(LONG_TASK_SECONDS, 3 * quickest)))
        self.years = max(self.years, int(years * min(8, wanted / seconds)))
