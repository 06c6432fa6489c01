"""Compiles CUDA C++ to PTX as CuPy would, and parses that into functions and statements."""

import re
from pathlib import Path
from typing import NamedTuple

ARCHITECTURE = 89
FUNCTION = re.compile(
    r"^(?:\.visible )?\.(func|entry)\s+(?:\([^)]*\)\s*)?(\w+)\(([^)]*)\)\s*(?:\.\w+[ \d,]*\s*)*\{\n(.*?)^\}",
    re.S | re.M,
)
VARIABLE = re.compile(r"\.(const|shared|local|param)\s+(?:\.align \d+ )?\.[a-z](\d+)\s+([\w$]+)(?:\[(\d*)\])?")
OPERAND = re.compile(r"\{[^}]*\}|\[[^\]]*\]|\([^)]*\)|[^,\s][^,]*")


class Variable(NamedTuple):
    space: str
    name: str
    size: int  # in bytes; 0 for shared memory whose size is given at the launch


class Statement(NamedTuple):
    guard: str  # such as "%p1" or "!%p1", or empty
    opcode: str  # such as "add.s32"
    operands: list[str]
    origin: str  # the file and line of C++


class Function(NamedTuple):
    name: str
    is_kernel: bool
    parameters: list[Variable]
    locals: list[Variable]
    statements: list[Statement]
    labels: dict[str, int]  # the statement that each stands before


def compile_to_ptx(source, options):
    """With the options that CuPy adds to those it is given. `cuda.core` would need a driver for PTX."""
    from cuda.bindings import nvrtc

    added = ("-ftz=true", "--device-as-default-execution-space", f"-arch=compute_{ARCHITECTURE}", "-lineinfo")
    flags = [option.encode() for option in (*options, *added)]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernels.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), flags)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, status
    ptx = bytes(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    nvrtc.nvrtcDestroyProgram(program)
    return ptx.decode()


def _variables(text):
    for match in VARIABLE.finditer(text):
        space, bits, name, count = match.groups()
        yield Variable(space, name, int(bits) // 8 * (1 if count is None else int(count or 0)))


def _statements(body, files):
    statements, labels, origin = [], {}, ""
    for piece in re.findall(r"\.loc\s[^\n]*|[\w$]+:|[@.\w][^;]*;", body):
        if place := re.match(r"\.loc\s+(\d+) (\d+)", piece):
            origin = f"{files[place[1]]}:{place[2]}"
        elif piece.endswith(":"):
            labels[piece[:-1]] = len(statements)
        elif not piece.startswith("."):
            guard, opcode, operands = re.fullmatch(r"(?:@(\S+)\s+)?([\w.:]+)\s*(.*);", piece, re.S).groups()
            statements.append(
                Statement(guard or "", opcode, [each.strip() for each in OPERAND.findall(operands)], origin)
            )
    return statements, labels


def parse(ptx):
    """The module's own variables, and its functions."""
    files = {number: Path(path).name for number, path in re.findall(r'\.file\s+(\d+) "([^"]*)"', ptx)}
    code = re.sub("//.*", "", ptx.partition(".section")[0])
    variables = [variable for variable in _variables(code) if variable.space in ("const", "shared")]
    functions = []
    for kind, name, parameters, body in FUNCTION.findall(code):
        own = [variable for variable in _variables(body) if variable.space == "local"]
        functions.append(Function(name, kind == "entry", list(_variables(parameters)), own, *_statements(body, files)))
    return variables, functions
