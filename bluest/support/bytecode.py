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

# These come and go with the layout of the lines, as does the sense of a branch.
IDLE = ("NOP", "NOT_TAKEN", "EXTENDED_ARG", "PUSH_NULL", "JUMP_FORWARD", "JUMP_BACKWARD")
FILLER = r"\.(append|extend|add|insert|update|setdefault|pop|clear|remove|sort|fill)(left|item)?$"
VIEWS = (".get", ".flat", ".T", ".loc", ".iloc", ".__dict__")  # each stands for what it is of
# How some functions of the libraries use their arguments.
CALLS = {
    **dict.fromkeys(("copyto#0", "heappush#0", "shuffle#0"), "filled"),
    **{"setattr#1": "rebound", "len#0": "spread"},
}


class Instruction(NamedTuple):
    """An instruction. Its expression begins at `start`, and it may jump to the offset `target`."""

    operation: str
    argument: Any
    start: tuple[int, ...]
    offset: int
    target: int | None


def steps_of(code: CodeType) -> list[Instruction]:
    """Return the instructions, in the same words for all versions of Python where that matters."""
    steps: list[Instruction] = []
    each: Any
    for each in dis.get_instructions(code):
        operation = re.sub(
            "_BORROW|_CHECK|_NO_INTERRUPT", "", each.opname.replace("SMALL_INT", "CONST")
        )
        argument, target = each.argval, None
        if each.opcode in dis.hasconst:
            argument = code.co_consts[each.arg]
        elif each.opcode in dis.hasjrel:
            argument, target = None, each.argval
        elif operation == "BINARY_OP":
            argument = each.argrepr
            operation = "BINARY_SUBSCR" if argument == "[]" else operation
        start = each.positions.lineno or 0, each.positions.col_offset or 0
        step = Instruction(operation, argument, start, each.offset, target)
        if both := re.fullmatch("(.*_FAST)_(.*_FAST)", operation):
            # Python joins two within a line, and forgets where the second one began.
            steps.append(step._replace(operation=both[1], argument=argument[0]))
            steps.append(step._replace(operation=both[2], argument=argument[1], start=(*start, 0)))
        elif operation == "STORE_NAME" and argument in ("__doc__", "__firstlineno__"):
            steps.pop()
        else:
            steps.append(step)
    return steps


def is_stand_in(code: CodeType) -> bool:
    """Return whether this code can be no model, as it only raises or reads no variable at all."""
    operations = " ".join(step.operation for step in steps_of(code))
    is_blind = not re.search("_FAST|_DEREF|MAKE_FUNCTION", operations)
    return "RETURN" not in operations or (is_blind and {*code.co_names} <= {*dir(builtins)})


def program_of(code: CodeType) -> Iterator[Any]:
    """Yield the parameters, and then each instruction with those that may follow it."""
    steps = steps_of(code)
    places = {step.offset: k for k, step in reversed(list(enumerate(steps)))}
    active = [k for k, step in enumerate(steps) if step.operation not in IDLE]
    numbers = dict(zip([*active, len(steps), None], itertools.count()))

    def reached(k: Any) -> int:
        if k in numbers:
            return numbers[k]
        return reached(places.get(steps[k].target, k + 1))

    yield code.co_varnames[: code.co_argcount]
    for k in active:
        operation, argument, _, _, target = steps[k]
        following = [reached(k + 1), reached(places.get(target))]
        if re.match("POP_JUMP.*(TRUE|NOT_NONE)", operation):
            following.reverse()
        if isinstance(argument, CodeType):
            argument = list(program_of(argument))
        yield re.sub("POP_JUMP.*(TRUE|FALSE|(NONE))", r"IF\2", operation), argument, following


def vocabulary_of(code: CodeType) -> Iterator[Any]:
    """Yield the names, numbers and operators, which are the same in all versions of Python."""
    for operation, argument, *_ in steps_of(code):
        if isinstance(argument, CodeType):
            yield from vocabulary_of(argument)
        elif re.search("GLOBAL|ATTR$|METHOD|BINARY_OP", operation):
            yield argument
        elif operation.endswith("_CONST"):
            yield from _numbers_in(argument)


def _numbers_in(constant: Any) -> Iterator[float]:
    """The compiler has uses of its own for 0, 1 and 2, so these are left out."""
    if isinstance(constant, slice):
        constant = constant.start, constant.stop, constant.step
    if isinstance(constant, tuple):
        for entry in constant:
            yield from _numbers_in(entry)
    elif isinstance(constant, float | int) and constant not in (0, 1, 2):
        yield constant


def definitions_in(module: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield by name a module's plain constants, and the code of its functions and classes."""
    for (operation, argument, *_), after in itertools.pairwise(steps_of(module)):
        if isinstance(argument, CodeType):
            yield argument.co_name, argument
        elif operation == "LOAD_CONST" and after.operation == "STORE_NAME":
            yield after.argument, argument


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
    for before, (operation, argument, start, _, _) in itertools.pairwise(steps):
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
            yield from (("named", name), ("named", owner.lstrip(".") + name))
            if "CONST" in operation:
                names[start] = name
            elif re.match(FILLER, name):
                yield "filled", owner
            if "CONST" not in operation and name not in VIEWS:
                latest = names[start] = name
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
