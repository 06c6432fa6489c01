"""The few calls of CuPy that the backend may use. Whatever CuPy would let pass unnoticed is an error here.

As in CuPy, each thread has a current device, which is 0 at first, and a current stream on each device.
"""

import sys
import threading
import weakref
from collections import Counter
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from tests.emulator.compiler import EmulatedModule


def new_machine():
    """What tests may set and inspect. `fault` is called with each event and its device, and may raise."""
    return SimpleNamespace(
        devices=1,
        multiprocessors=1,
        multiprocessor_share=1.0,  # of the blocks that each holds
        module_type=EmulatedModule,  # or the simulator's
        free_bytes=2**28,
        largest_allocation=2**40,
        fault=lambda event, device: None,
        launches=Counter(),  # by device and kernel
        contexts=set(),  # the devices that have one
        selections=Counter(),  # by thread
        streams=[],
        modules=[],
        allocations=weakref.WeakValueDictionary(),
        copies=[],  # the bytes of each, between the host and a device
        cleared=[],  # the bytes of each array of zeros
    )


machine = new_machine()


class Current(threading.local):
    def __init__(self):
        self.device, self.streams = 0, {}


current = Current()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


def _touch(event):
    """Any call that needs the current device opens a context on it."""
    if current.device not in machine.contexts:
        machine.fault("context", current.device)
        machine.contexts.add(current.device)
    machine.fault(event, current.device)


def _place():
    stream = current.streams.get(current.device)
    assert stream is not None, "work on the default stream would wait for every other"
    return current.device, stream


def _array_in(memory, place):
    if memory.base is None:
        machine.allocations[id(memory)] = memory
    return ndarray(memory.shape, memory.dtype, SimpleNamespace(memory=memory, place=place))


class ndarray:
    """Device memory: the host cannot reach it but through `get` and `set`."""

    def __init__(self, shape, dtype, memptr):
        self._memory, self._place = memptr.memory.view(dtype), memptr.place
        assert self._memory.shape == shape, "the array does not fit its memory"

    def __len__(self):
        return len(self._memory)

    def __getitem__(self, part):
        assert isinstance(part, slice)
        return _array_in(self._memory[part], self._place)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    @property
    def data(self):
        assert self._place == _place(), "the array belongs to another device or stream"
        return SimpleNamespace(ptr=self._memory.ctypes.data)

    def get(self):
        assert self._place == _place(), "the array belongs to another device or stream"
        _touch("copy")
        machine.copies.append(self._memory.nbytes)
        return self._memory.copy()

    def set(self, arr, stream=None):
        assert self._place == _place() and stream in (None, _place()[1]), (
            "the array belongs to another device or stream"
        )
        assert (arr.shape, arr.dtype) == (self._memory.shape, self._memory.dtype)
        _touch("copy")
        machine.copies.append(0)  # a few kilobytes, however many years a batch has
        self._memory[...] = arr


def empty(shape, dtype):
    _touch("allocation")
    if np.prod(shape) * np.dtype(dtype).itemsize > machine.largest_allocation:
        raise OutOfMemoryError
    memory = np.empty(shape, dtype)
    memory.view(np.uint8)[...] = 0xFF  # NaN or -1, to expose reads of what was never written
    return _array_in(memory, _place())


def zeros(shape, dtype):
    array = empty(shape, dtype)
    array._memory[...] = 0
    machine.cleared.append(array._memory.nbytes)
    return array


def asarray(a):
    assert isinstance(a, np.ndarray) and a.flags.c_contiguous
    _touch("allocation")
    machine.copies.append(a.nbytes)
    return _array_in(a.copy(), _place())


class RawKernel:
    def __init__(self, module, name):
        self._module, self._name = module, name

    @property
    def kernel(self):
        return SimpleNamespace(ptr=(self._module, self._name))

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        assert 0 < blocks < 2**31 and 0 < threads <= 1024 and threads % 32 == 0
        assert args == () and shared_mem <= 48 * 1024
        _place()
        _touch("launch")
        machine.launches[current.device, self._name] += 1
        self._module.launch(self._name, blocks, threads, shared_mem, [], list(machine.allocations.values()))


class RawModule:
    def __init__(self, *, code, options=()):
        assert isinstance(options, tuple)
        self._code, self._options = code, options

    def compile(self):
        _touch("compile")
        self._module = machine.module_type(self._code, self._options)
        machine.modules.append(self._module)

    def get_function(self, name):
        return RawKernel(self._module, name)

    def get_global(self, name):
        return SimpleNamespace(memory=self._module.variable(name), place=_place())


def _resident_blocks(function, threads, shared_bytes):
    module, kernel = function
    return max(1, round(module.resident_blocks(kernel, threads, shared_bytes) * machine.multiprocessor_share))


driver = SimpleNamespace(occupancyMaxActiveBlocksPerMultiprocessor=_resident_blocks)


class Device:
    def __init__(self, device):
        assert 0 <= device < machine.devices
        self._number = device

    def use(self):
        machine.selections[threading.current_thread()] += 1
        current.device = self._number
        _touch("selection")

    def __enter__(self):
        self.use()

    def __exit__(self, *_):
        Device(0).use()


class Stream:
    def __init__(self, non_blocking=False):
        _touch("stream")
        self._device = current.device
        machine.streams.append(self)

    def use(self):
        assert self._device == current.device
        current.streams[self._device] = self


class Event:
    def __init__(self, block=False, disable_timing=False):
        assert block, "waiting would spin"

    def record(self, stream):
        assert stream is _place()[1]

    def synchronize(self):
        _touch("synchronisation")


def _memory_info():
    _touch("query")
    return machine.free_bytes, 2 * machine.free_bytes


CARD = {"name": b"Emulator", "major": 8, "minor": 0, "totalGlobalMem": 2**33}
runtime = SimpleNamespace(
    getDeviceCount=lambda: machine.devices,
    getDeviceProperties=lambda device: CARD | {"multiProcessorCount": machine.multiprocessors},
    memGetInfo=_memory_info,
    CUDARuntimeError=CUDARuntimeError,
)
MODULES = {
    "cupy": SimpleNamespace(
        ndarray=ndarray,
        empty=empty,
        zeros=zeros,
        asarray=asarray,
        RawKernel=RawKernel,
        RawModule=RawModule,
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        cuda=SimpleNamespace(Device=Device, Event=Event, Stream=Stream, driver=driver, runtime=runtime),
    )
}


def install():
    sys.modules.update(MODULES)


@contextmanager
def installed():
    """For a while. `cupyx` is hidden too, since it loads when it is touched and needs the real CuPy."""
    with pytest.MonkeyPatch.context() as patch:
        for name, module in MODULES.items():
            patch.setitem(sys.modules, name, module)
        patch.delitem(sys.modules, "cupyx", raising=False)
        yield
