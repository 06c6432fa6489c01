"""Which backend runs. CUDA is trusted only after its kernels have compiled and matched NumPy."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

from cpu_fallback.model import Array, Model
from gpu_narp.backends.cpu import CpuBackend
from gpu_narp.backends.protocol import Backend
from gpu_narp.errors import BackendError, log, refusal
from gpu_narp.prepare import prepare
from gpu_narp.study import Area, Study, Tie, Unit

BACKENDS = ("auto", "cuda", "cpu")
HOW_TO_INSTALL = (
    "It needs an NVIDIA GPU and driver, and the cuda13 extra: run pip install '.[cuda13]' in the gpu-narp folder "
    "(cuda12 for drivers before 580 or cards before Turing). Or use --backend cpu."
)


class Choice(NamedTuple):
    name: str
    devices: int = 0
    why_not_cuda: str = ""


def open_backend(name: str, model: Model, device: int = 0) -> Backend:
    if name == "cpu":
        return CpuBackend(model)
    from gpu_narp.backends.cuda import CudaBackend

    return CudaBackend(model, device)


def _probe_answers(name: str) -> list[Array]:
    """A tiny study that draws, walks, screens, accumulates and gathers."""
    study = Study(
        areas=tuple(Area(name=area, load_mw=np.linspace(40, 130, 48)) for area in "ab"),
        units=(
            Unit(name="drawn", area="a", capacity_mw=150.0, forced_outage_rate=0.2),
            Unit(name="walked", area="b", capacity_mw=170.0, mttf_hours=20, mttr_hours=5),
        ),
        ties=(Tie(name="tie", from_area="a", to_area="b", admittance=1, forward_mw=70.0, forced_outage_rate=0.1),),
    )
    batch = open_backend(name, prepare(study, seed=1).model).start(0, np.zeros(4, np.int64))
    gathered = np.concatenate([part.hours for part in batch.screen()])
    return [np.sort(gathered), *batch.totals(), batch.states(np.arange(4 * 48))]


@cache
def probe_cuda() -> Choice:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cupy
    except ImportError as error:
        return Choice("cpu", 0, "CuPy is not installed" if error.name == "cupy" else "CuPy cannot load its libraries")
    try:
        devices = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return Choice("cpu", 0, f"no usable NVIDIA driver or GPU ({str(error).partition(':')[0]})")
    if not devices:
        return Choice("cpu", 0, "no GPU is visible")
    try:
        answers = _probe_answers("cuda")
    except Exception as error:  # CuPy's compile, driver and library errors share no base class
        return Choice(
            "cpu", 0, f"the kernels could not run ({type(error).__name__}: {' '.join(str(error).split())[:200]})"
        )
    pairs = zip(answers, _probe_answers("cpu"), strict=True)
    if not all(ours.shape == twin.shape and np.allclose(ours, twin, rtol=1e-7, atol=0) for ours, twin in pairs):
        return Choice("cpu", 0, "the kernels gave other results than NumPy")
    return Choice("cuda", devices)


def check_backend_name(wanted: str) -> None:
    if wanted not in BACKENDS:
        raise refusal(f"'{wanted}' is not a backend", "Use auto, cuda or cpu", field="backend")


@cache
def _say_once(why_not_cuda: str) -> None:
    log.warning("Using the CPU: %s.", why_not_cuda)


def choose_backend(wanted: str) -> Choice:
    check_backend_name(wanted)
    choice = Choice("cpu") if wanted == "cpu" else probe_cuda()
    if wanted == "cuda" and choice.name != "cuda":
        raise BackendError(f"The CUDA backend cannot run: {choice.why_not_cuda}. {HOW_TO_INSTALL}")
    if choice.why_not_cuda:
        _say_once(choice.why_not_cuda)
    return choice
