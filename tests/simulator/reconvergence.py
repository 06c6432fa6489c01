"""Where the lanes that part at a branch meet again: at the first statement that every path from it must pass."""


def _successors(function, at):
    statement, end = function.statements[at], len(function.statements)
    if statement.opcode.startswith("bra"):
        jump = function.labels[statement.operands[0]]
    elif statement.opcode in ("ret", "trap"):
        jump = end
    else:
        return [at + 1]
    return [jump, at + 1] if statement.guard else [jump]


def immediate_post_dominators(function):
    """For each statement, the number of that one. The number after the last stands for the function's end."""
    end = len(function.statements)
    successors = [_successors(function, at) for at in range(end)]
    # Each set of statements is the bits of an integer. A set shrinks until it holds only what all successors share.
    everything = (1 << end + 1) - 1
    must_pass, has_changed = [everything] * end + [1 << end], True
    while has_changed:
        has_changed = False
        for at in reversed(range(end)):
            shared = everything
            for successor in successors[at]:
                shared &= must_pass[successor]
            has_changed |= must_pass[at] != shared | 1 << at
            must_pass[at] = shared | 1 << at
    # The nearest of a statement's post-dominators is the one that must itself pass all the others.
    owner = {statements: at for at, statements in enumerate(must_pass)}
    return [owner.get(must_pass[at] ^ 1 << at, end) for at in range(end)]
