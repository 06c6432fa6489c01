"""The command that measures how fast this machine simulates a study."""

import json as json_format
import sys
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_narp.cli import options as opt
from gpu_narp.errors import log

if TYPE_CHECKING:
    from gpu_narp.statistics.accumulator import Accumulator
    from gpu_narp.study import Study

STAGES = ("sample", "screen", "solve", "storage", "tally")
BENCH_SECONDS = 4.0
MAX_TIMED_YEARS = 10**7


def timed(study: "Study", years: int, backend: str, workers: int | None) -> tuple["Accumulator", float]:
    """A run of so many years, and its seconds."""
    from gpu_narp.simulation.runner import Compute, simulate

    started = perf_counter()
    accumulator = simulate(study, years, study.settings.seed, Compute(backend, workers))
    return accumulator, perf_counter() - started


def _peak_memory_mb() -> float | None:
    """Of the largest process so far: this one or a worker."""
    if sys.platform == "win32":
        return None
    import resource

    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return round(peak / (2**20 if sys.platform == "darwin" else 2**10))


def timed_for(study: "Study", wanted_seconds: float, backend: str, workers: int | None) -> tuple["Accumulator", float]:
    """Longer and longer runs, until one takes about so long. Gives that run and its seconds."""
    accumulator, seconds = timed(study, 2, backend, workers)
    while seconds < wanted_seconds / 2 and accumulator.years < MAX_TIMED_YEARS:
        years = min(int(accumulator.years * min(30, wanted_seconds / seconds)), MAX_TIMED_YEARS)
        accumulator, seconds = timed(study, years, backend, workers)
    return accumulator, seconds


def _measure(study: "Study", years: int | None, backend: str, workers: int | None) -> dict[str, Any]:
    accumulator, seconds = (
        timed(study, years, backend, workers) if years else timed_for(study, BENCH_SECONDS, backend, workers)
    )
    short, gathered, solved = accumulator.arrays["hours"].tolist()
    return {
        "engine": "+".join(accumulator.engines),
        "years": accumulator.years,
        "years_per_second": round(accumulator.years / seconds, 1),
        **{
            f"{stage}_ms_per_year": float(f"{1000 * accumulator.seconds[stage] / accumulator.years:.3g}")
            for stage in STAGES
        },
        "short_hours_per_year": round(short / accumulator.years, 3),
        "host_hours_per_year": round(gathered / accumulator.years, 4),
        "cvxpy_hours_per_year": round(solved / accumulator.years, 5),
        "pct_of_short_hours_solved_on_host": round(100 * gathered / max(short, 1), 4),
        "peak_memory_mb": _peak_memory_mb(),
    }


def bench(
    source: opt.Source = "five-area",
    years: Annotated[
        int | None, typer.Option(help="Default: enough for a few seconds.", rich_help_panel=opt.RUNNING)
    ] = None,
    backend: Annotated[
        opt.BackendName, typer.Option(help="auto measures each that works.", rich_help_panel=opt.RUNNING)
    ] = opt.BackendName.auto,
    workers: opt.Workers = None,
    target_year: opt.TargetYear = None,
    json: opt.Json = False,
) -> None:
    """Measure years a second, the time in each stage, and memory."""
    from gpu_narp.engines.devices.choice import probe_cuda
    from gpu_narp.formats import study_to_assess
    from gpu_narp.reports.terminal import print_table, say
    from gpu_narp.simulation.runner import check_count
    from gpu_narp.study.limits import MAX_YEARS

    check_count("years", years, 1, MAX_YEARS)
    study = study_to_assess(source, target_year)
    if backend == "auto":
        devices, why_not_cuda = probe_cuda()
        names = ["cpu", "cuda"] if devices else ["cpu"]
        if not devices:
            log.warning("Using the CPU: %s.", why_not_cuda)
    else:
        names = [backend.value]
    figures = {name: _measure(study, years, name, workers) for name in names}
    if json:
        print(json_format.dumps({"format_version": 1, "backends": figures}))
        return
    rows = [(key.replace("_", " "), *(own[key] for own in figures.values())) for key in figures[names[0]]]
    print_table([("", *figures), *rows], study.title.partition("\n")[0])
    say("Stage times are summed over the workers. Memory is that of the largest process.")
