"""Commands about this machine: what it has, and how fast it is."""

import json as json_format
import platform
import sys
from importlib import metadata
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_narp.cli import options as opt
from gpu_narp.errors import BackendError, log
from gpu_narp.version import __version__

if TYPE_CHECKING:
    from gpu_narp.statistics.accumulator import Accumulator
    from gpu_narp.study import Study

LIBRARIES = (
    "numpy",
    "scipy",
    "cvxpy",
    "clarabel",
    "pydantic",
    "cupy-cuda13x",
    "cupy-cuda12x",
    "distributed",
    "pyarrow",
    "pandapower",
)
STAGES = ("sample", "screen", "solve", "storage", "tally")
BENCH_SECONDS = 4.0
DOCTOR_YEARS = 5000


def _timed(study: "Study", years: int, backend: str, workers: int | None) -> tuple["Accumulator", float]:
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


def _measure(study: "Study", years: int | None, backend: str, workers: int | None) -> dict[str, Any]:
    accumulator, seconds = _timed(study, years or 2, backend, workers)
    while years is None and seconds < BENCH_SECONDS / 2:
        accumulator, seconds = _timed(
            study, min(int(accumulator.years * min(30, BENCH_SECONDS / seconds)), 10**7), backend, workers
        )
        if accumulator.years == 10**7:
            break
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
    json: opt.Json = False,
) -> None:
    """Measure years a second, the time in each stage, and memory."""
    from gpu_narp.engines.devices.choice import probe_cuda
    from gpu_narp.formats import load_study
    from gpu_narp.reports.terminal import print_table, say
    from gpu_narp.simulation.runner import check_count
    from gpu_narp.study.limits import MAX_YEARS

    check_count("years", years, 1, MAX_YEARS)
    study = load_study(source)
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


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def doctor() -> None:
    """Report the GPU and libraries. With a GPU, check it against the CPU and time both."""
    import numpy as np

    from gpu_narp.engines.devices.choice import HOW_TO_INSTALL, probe_cuda, why_not_compiled
    from gpu_narp.engines.devices.compiled import load_library
    from gpu_narp.formats import load_study
    from gpu_narp.reports.terminal import print_table, say
    from gpu_narp.simulation.pool import core_count

    machine = [("gpu-narp", __version__), ("Python", platform.python_version()), ("Cores", str(core_count()))]
    machine.append(
        ("CPU engine", f"NumPy: {why_not_compiled()}" if why_not_compiled() else f"compiled, {load_library()[1]}")
    )
    print_table([("Component", "Found"), *machine, *((library, _version(library)) for library in LIBRARIES)])
    devices, why_not_cuda = probe_cuda()
    if not devices:
        say(f"GPU: not used, because {why_not_cuda}. Studies run on the CPU, with the same results.")
        say(f"About the CUDA backend: {HOW_TO_INSTALL}")
        return
    from gpu_narp.engines.devices.cuda import describe_devices

    for line in describe_devices():
        say(line)
    study = load_study("five-area")
    runs = {name: _timed(study, DOCTOR_YEARS, name, None) for name in ("cpu", "cuda")}
    print_table(
        [("Backend", "Five-area years a second"), *((name, round(DOCTOR_YEARS / run[1])) for name, run in runs.items())]
    )
    on_cpu, on_gpu = (accumulator.means_and_errors()[0] for accumulator, _ in runs.values())
    if not np.allclose(on_cpu, on_gpu, rtol=1e-6, atol=0):
        raise BackendError("The GPU's results differ from the CPU's. Use --backend cpu, and report this.")
    say(f"The GPU and the CPU agree on every index over {DOCTOR_YEARS:,} years.")
