"""The few calls of CuPy that the backend may use. Whatever CuPy would let pass unnoticed is an error here."""

import ctypes
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np

from tests.emulator.compiler import build, kernels

C_TYPES = {"i64": np.int64, "u8": np.uint8, "double": np.float64, "Model": np.uint64}


def new_machine():
    """What tests may set and inspect."""
    return SimpleNamespace(devices=1, free_bytes=2**32, largest_allocation=2**40, launches=Counter())


machine = new_machine()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class ndarray:
    """Device memory: the host cannot read it but through `get`."""

    def __init__(self, memory):
        self._memory = memory

    def __len__(self):
        return len(self._memory)

    def __getitem__(self, part):
        assert isinstance(part, slice)
        return ndarray(self._memory[part])

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    @property
    def data(self):
        return SimpleNamespace(ptr=self._memory.ctypes.data)

    def get(self, out=None):
        if out is None:
            return self._memory.copy()
        assert (out.shape, out.dtype) == (self._memory.shape, self._memory.dtype)
        out[...] = self._memory
        return out


def empty(shape, dtype):
    if np.prod(shape) * np.dtype(dtype).itemsize > machine.largest_allocation:
        raise OutOfMemoryError
    memory = np.empty(shape, dtype)
    memory.view(np.uint8)[...] = 0xFF  # NaN or -1, to expose reads of what was never written
    return ndarray(memory)


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array._memory[...] = 0
    return array


def asarray(a):
    assert isinstance(a, np.ndarray)
    return ndarray(a.copy(order="K"))


class RawKernel:
    def __init__(self, code, name, options=()):
        assert isinstance(options, tuple)
        self._code, self._name = code, name

    def __call__(self, grid, block, args):
        library, (signature, shuffles) = build(self._code), kernels(self._code)[self._name]
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31 and 0 < threads <= 1024 and threads % 32 == 0
        assert isinstance(args, tuple) and len(args) == len(signature), f"{self._name} takes {len(signature)} arguments"
        words = []
        for at, (value, (c_type, is_pointer)) in enumerate(zip(args, signature, strict=True)):
            wrong = f"argument {at} of {self._name} must be {c_type}{'*' * is_pointer}"
            if is_pointer:
                assert isinstance(value, ndarray) and value._memory.dtype == C_TYPES[c_type], wrong
                assert value._memory.flags.c_contiguous, f"argument {at} of {self._name} is not contiguous"
            else:
                assert type(value) is C_TYPES[c_type], wrong
            words.append(np.array(value.data.ptr, np.uint64) if is_pointer else np.array(value))
        pointers = (ctypes.c_void_p * len(words))(*(word.ctypes.data for word in words))
        machine.launches[self._name] += 1
        library.launch(getattr(library, f"call_{self._name}"), blocks, threads, pointers, ctypes.c_bool(shuffles))


class _Scope:
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


class Device(_Scope):
    def __init__(self, device):
        assert 0 <= device < machine.devices


class Stream(_Scope):
    def __init__(self, non_blocking=False):
        pass

    def synchronize(self):
        pass


runtime = SimpleNamespace(
    getDeviceCount=lambda: machine.devices,
    getDeviceProperties=lambda device: {"name": b"Emulator", "major": 8, "minor": 0, "totalGlobalMem": 2**33},
    memGetInfo=lambda: (machine.free_bytes, 2 * machine.free_bytes),
    CUDARuntimeError=CUDARuntimeError,
)
MODULES = {
    "cupy": SimpleNamespace(
        ndarray=ndarray,
        empty=empty,
        zeros=zeros,
        asarray=asarray,
        RawKernel=RawKernel,
        cuda=SimpleNamespace(Device=Device, Stream=Stream, runtime=runtime),
    ),
    "cupyx": SimpleNamespace(empty_pinned=lambda shape, dtype: np.empty(shape, dtype)),
}


def install():
    sys.modules.update(MODULES)
