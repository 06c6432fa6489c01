"""What each PTX opcode does, as a call of a method of `Warp`, and which of `card.COSTS` it has.

Only what NVRTC makes of the kernels is here. Any other opcode is refused by name.
"""

from typing import NamedTuple

C_TYPES = {"pred": "bool", "f32": "float", "f64": "double"} | {
    f"{letter}{bits}": f"{sign}int{bits}_t" for letter, sign in ("bu", "uu", ("s", "")) for bits in (8, 16, 32, 64)
}
SPACES = ("global", "shared", "local", "const")

# In terms of the operands a, b and c, which have the opcode's type T.
ARITHMETIC = {
    "mov": "a",
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "mul.lo": "a * b",
    "mul.hi": "T(wide(a) * wide(b) >> 8 * sizeof(T))",
    "mul.wide": "wide(a) * wide(b)",
    "mad.lo": "a * b + c",
    "div": "quotient(a, b)",
    "rem": "a - quotient(a, b) * b",
    "rcp": "T(1) / a",
    "sqrt": "std::sqrt(a)",
    "neg": "-a",
    "abs": "std::abs(a)",
    "min": "least(a, b)",
    "max": "greatest(a, b)",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "inverted(a)",
    "shl": "shifted_left(a, b)",
    "shr": "shifted_right(a, b)",
    "popc": "std::popcount(a)",
    "clz": "std::countl_zero(a)",
    "brev": "reversed(a)",
    "bfind.shiftamt": "a ? std::countl_zero(a) : -1",
    "bfi": "inserted(a, b, c, d)",
    "selp": "c != T() ? a : b",
}
COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
ATOMICS = {"add": "a + b", "or": "a | b", "and": "a & b", "inc": "a >= b ? 0 : a + 1"}
SHUFFLES = {"idx": "b & 31", "bfly": "lane ^ b", "down": "lane + b < 32 ? lane + b : lane"}
VOTES = {"ballot": "ayes", "any": "ayes != 0", "all": "ayes == voters"}
REDUCTIONS = {"add": "a + b", "min": "least(a, b)", "max": "greatest(a, b)", "or": "a | b"}


class Meaning(NamedTuple):
    call: str
    cost: str


def _lambda(parameters, expression):
    return f"[]({parameters}) {{ return {expression}; }}"


def _computed(operand_type, result_type, expression, cost):
    if result_type != "auto":
        expression = f"{result_type}({expression})"
    function = f"[]<typename T>(T a, T b, T c, T d) {{ return {expression}; }}"
    return Meaning(f"compute<{operand_type}>(now, {function})", cost)


def _comparison(words, of_type):
    test = f"a {COMPARISONS[words[1][:2]]} b"
    if of_type.startswith("f"):  # a last letter "u" makes the test true of a NaN, and otherwise it is false
        test = f"std::isunordered(a, b) ? {int(len(words[1]) == 3)} : {test}"
    return _computed(C_TYPES[of_type], "bool", test, "DOUBLE" if of_type == "f64" else "ALU")


def _conversion(words):
    to_type, from_type = words[-2:]
    value = "std::rint(a)" if "rni" in words else "std::trunc(a)" if "rzi" in words else "a"
    if from_type.startswith("f") and not to_type.startswith("f"):
        value = f"saturated<{C_TYPES[to_type]}>({value})"
    cost = "DOUBLE" if "f64" in words else "ALU" if "f32" in words else "FREE"
    return _computed(C_TYPES[from_type], C_TYPES[to_type], value, cost)


def _arithmetic(words, of_type):
    name = ".".join(word for word in words[:-1] if word not in ("rn", "ftz"))
    is_division = name in ("div", "rem", "rcp", "sqrt")
    if name == "mov" or (name in ("neg", "abs") and of_type.startswith("f")):
        cost = "FREE"
    elif of_type == "f64" and name != "selp":
        cost = "DOUBLE_DIVISION" if is_division else "DOUBLE"
    else:
        cost = "DIVISION" if is_division else "ALU"
    if name in ("mov", "selp"):  # they pass bits on, whatever those stand for
        return _computed("uint64_t", "T", ARITHMETIC[name], cost)
    return _computed(C_TYPES[of_type], "auto" if name == "mul.wide" else "T", ARITHMETIC[name], cost)


def _access(words, of_type):
    space = next((word.upper() for word in words if word in SPACES), "GENERIC")
    element = C_TYPES[of_type.replace("f", "b")]
    count = next((int(word[1]) for word in words if word in ("v2", "v4")), 1)
    if "argument" in words:  # a real card passes those of a function in registers
        return Meaning(f"pass_argument<{element}, {count}, {int(words[0] == 'st')}>(now)", "FREE")
    if words[0] == "st":
        return Meaning(f"store<{element}, {count}>(now, {space})", "STORE")
    if words[0] == "ld":
        is_read_only = "nc" in words or space == "CONST"
        cost = "ALU" if "immediate" in words else "READ_ONLY_LOAD" if is_read_only else "LOAD"
        return Meaning(f"load<{element}, {count}>(now, {space}, {int(is_read_only)})", cost)
    update = _lambda(f"{element} a, {element} b", ATOMICS[words[-2]])
    return Meaning(f"atomic<{element}>(now, {space}, {int(words[-2] == 'inc')}, {update})", "LOAD")


def _meaning(words):
    kind, of_type = words[0], words[-1]
    if kind in ("bra", "call", "ret", "trap"):
        return Meaning(f"{kind}(now)", "BRANCH")
    if kind in ("ld", "st", "atom"):
        return _access(words, of_type)
    if kind == "cvta":
        space = words[-2].replace("param", "const").upper()
        return _computed("uint64_t", "T", f"a {'-' if 'to' in words else '+'} window({space})", "FREE")
    if kind == "pack":
        return _computed("uint32_t", "uint64_t", "a | uint64_t(b) << 32", "FREE")
    if kind == "unpack":
        return Meaning("unpack(now)", "FREE")
    if kind == "setp":
        return _comparison(words, of_type)
    if kind == "cvt":
        return _conversion(words)
    if words == ["bar", "warp", "sync"]:
        return Meaning("synchronise(now)", "STORE")
    if kind == "shfl":
        return Meaning(f"shuffle(now, {_lambda('int lane, int b', SHUFFLES[words[2]])})", "ACROSS_LANES")
    if kind == "vote":
        return Meaning(f"vote(now, {_lambda('Lanes ayes, Lanes voters', VOTES[words[2]])})", "ACROSS_LANES")
    if kind == "redux":
        pair = f"{C_TYPES[of_type]} a, {C_TYPES[of_type]} b"
        return Meaning(f"reduce<{C_TYPES[of_type]}>(now, {_lambda(pair, REDUCTIONS[words[2]])})", "ACROSS_LANES")
    return _arithmetic(words, of_type)


def meaning_of(opcode):
    """Raises NotImplementedError for an opcode that is not known here."""
    try:
        return _meaning(opcode.split("."))
    except KeyError:
        raise NotImplementedError(f"the simulator does not know {opcode}") from None
