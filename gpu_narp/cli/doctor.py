"""The command that reports what this machine has, and checks and times its GPU."""

import platform
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_narp.cli.bench import timed, timed_for
from gpu_narp.errors import BackendError
from gpu_narp.processes import core_count
from gpu_narp.version import __version__

if TYPE_CHECKING:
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
COMPARED_YEARS = 256
TIMED_SECONDS = 4.0


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def _processor() -> str:
    """Linux names it only in /proc."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()


def _studies() -> dict[str, "Study"]:
    """A small study, one with storage, and one that needs the simplex in most of its short hours."""
    import numpy as np

    from gpu_narp.formats import load_study

    zones = load_study("twelve-zones")
    dc_ties = [tie.replace(admittance=float(np.asarray(tie.forward_mw).max())) for tie in zones.ties]
    return {
        "five-area (small)": load_study("five-area"),
        "twelve-zones (storage)": zones,
        "twelve-zones with DC ties": zones.replace(ties=dc_ties),
    }


def _check_against_cpu(name: str, study: "Study") -> None:
    import numpy as np

    on_cpu, on_gpu = (
        timed(study, COMPARED_YEARS, backend, None)[0].means_and_errors()[0] for backend in ("cpu", "cuda")
    )
    if not np.allclose(on_cpu, on_gpu, rtol=1e-6, atol=0):
        raise BackendError(f"The GPU's results for {name} differ from the CPU's. Use --backend cpu, and report this.")


def _years_a_second(study: "Study", backend: str) -> float:
    accumulator, seconds = timed_for(study, TIMED_SECONDS, backend, None)
    return accumulator.years / seconds


def _print_timings() -> None:
    """As a Markdown table, which keeps its columns when it is pasted into a report."""
    from gpu_narp.simulation.pool import keeping_workers

    print(f"\n| {'Years a second':25} | {f'CPU, {core_count()} cores':>14} | {'GPU':>10} | GPU over CPU |")
    print(f"|{'-' * 27}|{'-' * 15}:|{'-' * 11}:|{'-' * 13}:|", flush=True)
    with keeping_workers():  # so that no timed run has to start a process
        for name, study in _studies().items():
            _check_against_cpu(name, study)
            on_cpu, on_gpu = _years_a_second(study, "cpu"), _years_a_second(study, "cuda")
            print(f"| {name:25} | {on_cpu:14,.0f} | {on_gpu:10,.0f} | {on_gpu / on_cpu:12.2f} |", flush=True)
    print()


def doctor() -> None:
    """Report the GPU and libraries. With a GPU, check it against the CPU and time both on three studies."""
    from gpu_narp.engines.devices.choice import HOW_TO_INSTALL, probe_cuda, why_not_compiled
    from gpu_narp.engines.devices.compiled import load_library
    from gpu_narp.reports.terminal import print_table, say

    machine = [("gpu-narp", __version__), ("Python", platform.python_version()), ("System", platform.platform())]
    machine += [("Processor", _processor()), ("Cores", str(core_count()))]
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
    _print_timings()
    say(f"The GPU and the CPU agree on every index over {COMPARED_YEARS:,} years of each study.")
