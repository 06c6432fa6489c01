"""A compiled CUDA source on the simulator, which keeps a record of each launch."""

import ctypes
import pickle
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.emulator.compiler import compiled, kept_file
from tests.emulator.nvrtc import compile_for
from tests.simulator import card
from tests.simulator.assembler import assemble
from tests.simulator.instructions import meaning_of
from tests.simulator.ptx import ARCHITECTURE, compile_to_ptx, parse

FOLDER = Path(__file__).parent
FLAGS = ("-std=c++20", "-O3", "-march=native", "-ffp-contract=off", "-fwrapv", "-fno-math-errno", "-shared", "-fPIC")
COUNTS = np.dtype([(name, float) for name in ("cycles", "instructions", "active_lanes", "doubles", "missed_sectors")])


class KernelFault(AssertionError):
    """A kernel did what a card would refuse, or what has no defined result there."""


class LaunchRequest(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("program", "register_values", "allocations", "profile")),
        *((name, ctypes.c_uint64) for name in ("constants", "constant_bytes", "register_count", "allocation_count")),
        *((name, ctypes.c_uint64) for name in ("entry", "blocks", "threads", "shared_bytes", "local_bytes")),
        *((name, ctypes.c_uint64) for name in ("l1_bytes", "l2_bytes", "jobs", "job_count")),
        ("fault", ctypes.c_char_p),
        ("faulty_instruction", ctypes.c_int),
    )


class Launched(NamedTuple):
    kernel: str
    jobs: np.ndarray  # of COUNTS
    resident_warps: int  # on a multiprocessor


def _with_includes(name):
    lines = (FOLDER / name).read_text().splitlines()
    return "\n".join(_with_includes(line.split('"')[1]) if line.startswith('#include "') else line for line in lines)


def _executor_source(opcodes):
    costs = ", ".join(f"{{{issue}, {latency}, {doubles}}}" for issue, latency, doubles in card.COSTS.values())
    return "\n".join(
        [
            f"enum {{ {', '.join(card.COSTS)} }};",
            f"constexpr struct Cost {{ double issue, latency, doubles; }} COSTS[] = {{{costs}}};",
            *(f"constexpr double {name}_LATENCY = {cycles};" for name, cycles in card.LATENCIES.items()),
            *(
                f"constexpr auto {name} = {getattr(card, name)};"
                for name in ("SECTOR_BYTES", "L2_BYTES", "CYCLES_PER_SECTOR")
            ),
            _with_includes("warp.h"),
            "void Warp::execute(const Instruction& now) { switch (now.opcode) {",
            *(f"case {number}: return {meaning_of(opcode).call};" for number, opcode in enumerate(opcodes)),
            "} }",
        ]
    )


@cache
def _build(source, options):
    """The program, and the registers of each kernel on a card."""

    def compile_both(path):
        usage = compile_for(f"sm_{ARCHITECTURE}", source)
        path.write_bytes(
            pickle.dumps((compile_to_ptx(source, options), {name: usage[name].registers for name in usage}))
        )

    ptx, registers = pickle.loads(kept_file((source, options, ARCHITECTURE), ".ptx", compile_both).read_bytes())
    return assemble(*parse(ptx)), registers


class SimulatedModule:
    """Has the methods of `tests.emulator.compiler.EmulatedModule`. `profile` sums the counts of each instruction."""

    def __init__(self, source, options=()):
        self.program, self.registers = _build(source, options)
        self._executor = ctypes.PyDLL(compiled(_executor_source(self.program.opcodes), FLAGS))
        self._constants = np.full(self.program.sizes["const"], 0xFF, np.uint8)
        self.profile, self.launches = np.zeros(len(self.program.instructions), COUNTS), []

    def variable(self, name):
        """The bytes of a variable in constant memory."""
        return self._constants[self.program.addresses[name] :][: self.program.sizes[name]]

    def resident_blocks(self, kernel, threads, shared_bytes):
        return card.resident_blocks(self.registers[kernel], threads, self.program.sizes["shared"] + shared_bytes)

    def launch(self, kernel, blocks, threads, shared_bytes, arguments, allocations):
        """`arguments` are the bytes of each, and `allocations` are all the arrays that are in global memory."""
        program = self.program
        for number, argument in enumerate(arguments):
            parameter = self.variable(f"{kernel}_param_{number}")
            assert len(parameter) == len(argument), "the argument does not fit"
            parameter[:] = np.frombuffer(argument, np.uint8)
        resident = self.resident_blocks(kernel, threads, shared_bytes)
        shared_bytes += self.program.sizes["shared"]
        spans = np.array(sorted((each.ctypes.data, each.nbytes) for each in allocations if each.nbytes), np.uint64)
        request = LaunchRequest(
            *(array.ctypes.data for array in (program.instructions, program.register_values, spans, self.profile)),
            *(self._constants.ctypes.data, self._constants.nbytes, len(program.register_values), len(spans)),
            *(program.entries[kernel], blocks, threads, shared_bytes, program.sizes["local"]),
            *card.cache_bytes_of_a_warp(resident, threads, shared_bytes),
        )
        self._executor.launch(ctypes.byref(request))
        if request.fault:
            function, line = program.origins[request.faulty_instruction]
            raise KernelFault(f"{request.fault.decode()}, at {line} in {function}")
        jobs = np.frombuffer(ctypes.string_at(request.jobs, request.job_count * COUNTS.itemsize), COUNTS)
        self.launches.append(Launched(kernel, jobs, resident * threads // 32))
