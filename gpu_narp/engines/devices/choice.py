"""Which engine runs. A GPU is trusted only after its kernels have compiled and matched NumPy."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

from gpu_narp.engines.devices.compiled import CpuDevice, load_library
from gpu_narp.engines.devices.device import Device
from gpu_narp.engines.devices.gpu_count import count_gpus
from gpu_narp.errors import BackendError, DeviceError, log, refusal

BACKENDS = ("auto", "cuda", "cpu", "numpy")
HOW_TO_INSTALL = (
    'It needs an NVIDIA GPU and driver, and the cuda13 extra: run pip install ".[cuda13]" in the gpu-narp folder '
    "(cuda12 for drivers before 580 or cards before Turing). Or use --backend cpu."
)


class Choice(NamedTuple):
    """An engine: cuda, compiled or numpy."""

    engine: str
    devices: int = 0  # GPUs


@cache
def _check_gpu(number: int) -> None:
    """Runs in a thread that may select this GPU. A pass is remembered."""
    count, why_none = count_gpus()
    if not count:
        raise DeviceError(number, why_none)
    from gpu_narp.engines.devices.cuda import CudaDevice
    from gpu_narp.engines.devices.probe import matches_numpy

    if not matches_numpy(CudaDevice(number)):
        raise DeviceError(number, "the kernels gave other results than NumPy")


def open_device(engine: str, number: int = 0) -> Device:
    """The device of the cuda or the compiled engine, for the calling thread."""
    if engine == "compiled":
        return CpuDevice()
    _check_gpu(number)
    from gpu_narp.engines.devices.cuda import CudaDevice

    return CudaDevice(number)


@cache
def probe_cuda() -> tuple[int, str]:
    """The number of GPUs if the first one works, or else 0 and the reason. Workers check the others."""
    devices, why_none = count_gpus()
    if not devices:
        return 0, why_none
    try:
        with ThreadPoolExecutor(1) as apart:  # so that the caller's own device and stream stay selected
            apart.submit(_check_gpu, 0).result()
    except (DeviceError, MemoryError) as error:
        return 0, f"the kernels could not run ({error.cause if isinstance(error, DeviceError) else 'out of memory'})"
    return devices, ""


@cache
def why_not_compiled() -> str:
    """Empty if the compiled CPU engine is there."""
    try:
        load_library()
    except BackendError as error:
        return str(error)
    return ""


def check_backend_name(wanted: str) -> None:
    """Refuse a name that is not a backend."""
    if wanted not in BACKENDS:
        raise refusal(f"'{wanted}' is not a backend", "Use auto, cuda, cpu or numpy", field="backend")


@cache
def say_once(message: str) -> None:
    """Log a warning, unless this process has done so before."""
    log.warning("%s", message)


def choose_backend(wanted: str) -> Choice:
    """The engine that a backend starts on. For auto that is the CPU's, and a long run adds any GPUs later."""
    check_backend_name(wanted)
    if wanted == "numpy":
        return Choice("numpy")
    if wanted == "cuda":
        devices, why_not_cuda = probe_cuda()
        if not devices:
            raise BackendError(f"The CUDA backend cannot run: {why_not_cuda}. {HOW_TO_INSTALL}")
        return Choice("cuda", devices)
    if why_not := why_not_compiled():
        say_once(f"Using NumPy, which is slower: {why_not}. Install a C++ compiler, and then gpu-narp again.")
        return Choice("numpy")
    return Choice("compiled")
