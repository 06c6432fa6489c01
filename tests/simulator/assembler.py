"""Lays parsed PTX out as one table of instructions, with a number for each register and an address for each variable.

No function calls itself, so each has its own registers and its own part of local memory, and needs no stack.
"""

import re
from typing import NamedTuple

import numpy as np

from tests.simulator.card import COSTS
from tests.simulator.instructions import meaning_of
from tests.simulator.reconvergence import immediate_post_dominators

# As `Instruction` and `SpecialRegister` in warp.h.
INSTRUCTION = np.dtype(
    [(name, np.int32) for name in ("opcode", "cost", "guard", "is_negated", "offset", "target", "reconvergence")]
    + [("results", np.int32, 4), ("operands", np.int32, 5)]
)
SPECIAL_REGISTERS = ("unused", "%tid.x", "%ctaid.x", "%ntid.x", "%nctaid.x")
FUNCTION_END = -1
ARGUMENT_BYTES = 64  # the room for a function's result
ALIGNMENT = 64


class Program(NamedTuple):
    instructions: np.ndarray
    opcodes: list[str]
    origins: list[tuple[str, str]]  # the function, and the file and line, of each instruction
    register_values: np.ndarray  # literals are registers that nothing writes
    entries: dict[str, int]
    addresses: dict[str, int]  # of each variable, within its space
    sizes: dict[str, int]  # of each variable, and of the const, shared and local spaces


def _literal(text):
    return int(text[2:], 16) if text[:2] in ("0d", "0f") else int(text.rstrip("U"), 0) % 2**64


def _items(operand):
    """The registers of "{%r1, %r2}", of "%r1|%p1" or of "%r1"."""
    return re.split(r"\s*[,|]\s*", operand.strip("{} "))


class Assembler:
    def __init__(self, variables, functions):
        self.registers = {name: number for number, name in enumerate(SPECIAL_REGISTERS)}
        self.opcodes, self.addresses, self.sizes = {}, {}, {"const": 0, "shared": 0, "local": 0}
        self.kernel_parameters = {each.name for own in functions if own.is_kernel for each in own.parameters}
        for variable in sorted(variables, key=lambda variable: not variable.size):  # dynamic shared memory is last
            self._place(variable.space, variable.name, variable.size)
        self.entries, first = {}, 0
        for function in functions:
            self.entries[function.name], first = first, first + len(function.statements)
            for variable in function.parameters + function.locals:
                space = "const" if variable.name in self.kernel_parameters else "local"
                self._place(space, variable.name, variable.size)
            self._place("local", f"{function.name}_result", ARGUMENT_BYTES)

    def _place(self, space, name, size):
        self.addresses[name], self.sizes[name] = -(-self.sizes[space] // ALIGNMENT) * ALIGNMENT, size
        self.sizes[space] = self.addresses[name] + size

    def _register(self, function, text):
        if text in SPECIAL_REGISTERS or text == "_":
            return self.registers.get(text, 0)
        if text in self.addresses or re.match(r"-?\d", text):
            key = self.addresses[text] if text in self.addresses else _literal(text)
        else:
            key = function.name, text
        return self.registers.setdefault(key, len(self.registers))

    def _argument(self, function, at, name):
        """A caller's names for the arguments and the result of a call, as the variables of the function called."""
        if name == "func_retval0":
            return f"{function.name}_result"
        if not re.fullmatch(r"retval0|param\d+", name):
            return name
        is_result = name == "retval0"
        nearest_first = reversed(range(at)) if is_result else range(at, len(function.statements))
        statements = (function.statements[other] for other in nearest_first)
        callee = self._callee(next(each for each in statements if each.opcode.startswith("call")))
        return f"{callee}_result" if is_result else f"{callee}_param_{name[5:]}"

    @staticmethod
    def _callee(call):
        return next(operand for operand in call.operands if not operand.startswith("("))

    def _access(self, function, at):
        """The opcode, results, operands and offset of a load, a store or an atomic. Operand 0 is the address."""
        _, opcode, operands, _ = function.statements[at]
        is_store = opcode.startswith("st")
        base, _, offset = operands[not is_store].strip("[]").partition("+")
        if ".param" in opcode:
            base = self._argument(function, at, base)
            is_of_kernel = base in self.kernel_parameters or base.startswith("%")
            opcode = opcode.replace("param", "const" if is_of_kernel else "argument")
        if ".const" in opcode and not base.startswith("%"):  # a real card takes it as an operand
            opcode = opcode.replace("const", "const.immediate")
        values = _items(operands[1]) if is_store else operands[2:]
        return opcode, [] if is_store else _items(operands[0]), [base, *values], int(offset or 0)

    def _parts(self, function, at):
        _, opcode, operands, _ = function.statements[at]
        kind = opcode.partition(".")[0]
        if kind in ("ld", "st", "atom"):
            return self._access(function, at)
        if kind in ("bra", "call", "ret", "trap"):
            return opcode, [], [], 0
        if kind == "bar":
            return opcode, [], operands, 0
        if kind == "mov" and operands[1].startswith("{"):
            return "pack", operands[:1], _items(operands[1]), 0
        return "unpack" if operands[0].startswith("{") else opcode, _items(operands[0]), operands[1:], 0

    def instructions_of(self, function):
        first, end = self.entries[function.name], len(function.statements)
        for at, meeting in enumerate(immediate_post_dominators(function)):
            statement = function.statements[at]
            opcode, results, operands, offset = self._parts(function, at)
            target = 0
            if opcode.startswith("bra"):
                target = first + function.labels[statement.operands[0]]
            elif opcode.startswith("call"):
                target = self.entries[self._callee(statement)]
            yield (
                self.opcodes.setdefault(opcode, len(self.opcodes)),
                list(COSTS).index(meaning_of(opcode).cost),
                self._register(function, statement.guard.lstrip("!") or "_"),
                statement.guard.startswith("!"),
                offset,
                target,
                FUNCTION_END if meeting == end else first + meeting,
                [self._register(function, name) for name in (results + ["_"] * 4)[:4]],
                [self._register(function, name) for name in (operands + ["_"] * 5)[:5]],
            )


def assemble(variables, functions):
    """The `Program` of what `ptx.parse` returns."""
    assembler = Assembler(variables, functions)
    table = np.array([row for function in functions for row in assembler.instructions_of(function)], INSTRUCTION)
    origins = [(function.name, statement.origin) for function in functions for statement in function.statements]
    values = np.array([key if isinstance(key, int) else 0 for key in assembler.registers], np.uint64)
    return Program(
        table, list(assembler.opcodes), origins, values, assembler.entries, assembler.addresses, assembler.sizes
    )
