"""Reads compiled code: what it computes, and how it uses the names in it.

The source would be easier to read, but it may be absent, or edited since it was imported.
Here `k` is the name of a variable, and `.k` that of an attribute or of a key.
"""

import builtins
import dis
import itertools
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

# These stand between the instructions that belong together.
IDLE = ("NOP", "NOT_TAKEN", "EXTENDED_ARG", "PUSH_NULL", "JUMP_FORWARD", "JUMP_BACKWARD")
FILLER = r"\.(append|extend|add|insert|update|setdefault|pop|clear|remove|sort|fill)(left|item)?$"
VIEWS = (".get", ".flat", ".T", ".loc", ".iloc", ".__dict__")  # each stands for what it is of
# How some functions of the libraries use their arguments.
CALLS = {
    "copyto#0": "filled",
    "heappush#0": "filled",
    "shuffle#0": "filled",
    "setattr#1": "rebound",
    "len#0": "spread",
}


class Instruction(NamedTuple):
    """An instruction, whose expression begins at the line and the column `start`."""

    operation: str
    argument: Any
    start: tuple[int, ...]


def steps_of(code: CodeType) -> list[Instruction]:
    """Return the instructions, in the same words for all versions of Python where that matters."""
    steps: list[Instruction] = []
    each: Any
    for each in dis.get_instructions(code):
        operation = re.sub("_BORROW|_CHECK", "", each.opname.replace("SMALL_INT", "CONST"))
        argument = each.argval
        if each.opcode in dis.hasconst:
            argument = code.co_consts[each.arg]
        elif operation == "BINARY_OP":
            argument = each.argrepr
            if argument == "[]":
                operation = "BINARY_SUBSCR"
        start = each.positions.lineno or 0, each.positions.col_offset or 0
        if both := re.fullmatch("(.*_FAST)_(.*_FAST)", operation):
            # Python joins two within a line, and forgets where the second one began.
            steps += map(Instruction, both.groups(), argument, [start, (*start, 0)])
        elif operation == "STORE_NAME" and argument in ("__doc__", "__firstlineno__"):
            steps.pop()
        else:
            steps.append(Instruction(operation, argument, start))
    return steps


def is_stand_in(code: CodeType) -> bool:
    """Return whether this code can be no model, as it only raises or reads no variable at all."""
    operations = " ".join(step.operation for step in steps_of(code))
    is_blind = not re.search("_FAST|_DEREF|MAKE_FUNCTION", operations)
    return "RETURN" not in operations or (is_blind and {*code.co_names} <= {*dir(builtins)})


def program_of(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield the parameters and then each operation with its argument, also of nested functions."""
    yield "PARAMETERS", code.co_varnames[: code.co_argcount]
    for operation, argument, _ in steps_of(code):
        if isinstance(argument, CodeType):
            yield from program_of(argument)
        else:
            yield operation, argument


def vocabulary_of(code: CodeType) -> Iterator[Any]:
    """Yield the names, numbers and operators, which are the same in all versions of Python."""
    for operation, argument in program_of(code):
        if re.search("GLOBAL|ATTR$|METHOD|BINARY_OP", operation):
            yield argument
        elif operation.endswith("_CONST"):
            yield from _numbers_in(argument)


def _numbers_in(constant: Any) -> Iterator[float]:
    """Yield a constant's numbers, except 0, 1 and 2, for which the compiler has its own uses."""
    if isinstance(constant, slice):
        constant = constant.start, constant.stop, constant.step
    if isinstance(constant, tuple):
        for entry in constant:
            yield from _numbers_in(entry)
    elif isinstance(constant, float | int) and constant not in (0, 1, 2):
        yield constant


def uses_in(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield each way in which the code uses a name, with that name.

    | Use | Meaning |
    |---|---|
    | global, imported | The variable is read from the module, or the module is imported. |
    | named | `.k` is read. So is `args.k`, if it is read from `args`. |
    | rebound, filled | It gets a new value, or its value is changed in place. |
    | picked, spread | Single entries are taken from it, or all of them. |
    | alias | To fill the first of two is to fill the second. `f#0` is the first argument of f. |
    """
    parameters = [name for name in code.co_varnames[: code.co_argcount] if name != "self"]
    for k, parameter in enumerate(parameters):
        yield "alias", (parameter, f"{code.co_name}#{k}")
    names: dict[Any, str] = {}  # the last one in the expression that begins at each place
    latest = ""
    steps = [step for step in steps_of(code) if step.operation not in IDLE]
    for before, (operation, argument, start) in itertools.pairwise(steps):
        owner = names.get(start, latest)
        follows_a_text = before.operation == "LOAD_CONST" and isinstance(before.argument, str)
        if follows_a_text and re.search("SUBSCR|COPY$", operation):  # a key is like an attribute
            owner = names[start] = f".{before.argument}"
        if isinstance(argument, CodeType):
            yield from uses_in(argument)
        elif re.match("LOAD_(GLOBAL|NAME|DEREF|FAST)", operation):
            latest = names[start] = argument
            if operation == "LOAD_GLOBAL":
                yield "global", argument
        elif re.match("LOAD_|IMPORT_FROM|RETURN_CONST", operation) and isinstance(argument, str):
            name = f".{argument}"  # of an attribute, or a text that may be a key
            yield "named", name
            yield "named", owner.lstrip(".") + name
            if "CONST" in operation:
                names[start] = name
            elif name not in VIEWS:
                latest = names[start] = name
                if re.match(FILLER, name):
                    yield "filled", owner
        elif operation == "STORE_ATTR" and not (owner == "self" and "init__" in code.co_name):
            yield "rebound", f".{argument}"
        elif operation == "BINARY_OP" and argument.endswith("="):
            yield "filled", owner
        elif operation in ("STORE_SUBSCR", "STORE_SLICE"):
            joined = [names[place] for place in names if len(place) > 2 and place[0] == start[0]]
            for name in [owner] if start in names else joined:
                yield "rebound" if name.startswith(".") else "filled", name
        elif operation == "STORE_GLOBAL" or ("STORE" in operation and argument in code.co_freevars):
            yield "rebound", argument
        elif operation in ("STORE_FAST", "STORE_DEREF"):
            if re.match("LOAD_|BINARY_SUBSCR", before.operation):
                yield "alias", (argument, names.get(before.start))
        elif operation == "BINARY_SUBSCR":
            yield "picked", owner
        elif operation == "DICT_MERGE":
            yield "spread", latest
        elif operation == "IMPORT_NAME":
            yield "imported", argument
        elif isinstance(argument, tuple) and "out" in argument:  # as in np.add(a, b, out=work)
            yield "filled", latest
        elif operation == "CALL":
            for k, place in enumerate(sorted(place for place in names if place > start)):
                position = f"{owner.lstrip('.')}#{k}"
                yield "alias", (position, names[place])
                if position in CALLS:
                    yield CALLS[position], names[place]
