"""Arithmetic on named numbers and arrays. Its text may come from anyone, and is never executed.

Python's parser only builds the tree, from tokens that we have checked and with every name replaced.
The last axis of each value counts the runs, and any axes before it are those of a field.
"""

import ast
import contextlib
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError

LONGEST = 4000  # characters
MOST_TOKENS = 400
TOKEN = re.compile(
    r"\s*+(?:(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    r"|(?P<word>[^\W\d]\w*+)(?P<call>(?=\s*+\())?|`(?P<quoted>(?:[^`]|``)++)`"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/(),<>:\[\]])|(?P<other>\S))"
)
FUNCTIONS: dict[str, Any] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
    "mean": np.mean,
    "sum": np.sum,
}
REDUCTIONS: dict[str, Any] = {"min": np.min, "max": np.max, "mean": np.mean, "sum": np.sum}
OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
FAULTS = {
    np.divide: "divides by zero, or nearly so",
    np.power: "has a power that is too large, or not real",
    np.sqrt: "takes the root of a negative number",
    np.log: "takes the logarithm of a number that is not positive",
}
HINTS = {"^": " Write ** for a power.", "=": " Write == to compare."}


def quoted(name: str) -> str:
    """Return a name in backticks, within which a formula may have any signs."""
    return f"`{name.replace('`', '``')}`"


class Formula:
    """A parsed formula. Its `names` are those that it needs values for."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        if len(text) > LONGEST or len(tokens := list(TOKEN.finditer(text))) > MOST_TOKENS:
            raise self._error(f"is too long: the limit is {MOST_TOKENS} names, numbers and signs")
        try:
            self._tree = ast.parse(" ".join(map(self._spelled, tokens)), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise self._error("lacks a number, a sign or a bracket, or has one too many") from None
        if fault := self.fault(dict.fromkeys(self.names, np.nan)):  # of its constants alone
            raise self._error(fault)

    def _error(self, cause: str, hint: str = "") -> InputError:
        return InputError(f"The formula {self.text!r:.200} {cause}.{hint}")

    def _spelled(self, token: re.Match[str]) -> str:
        """Return a token as Python's parser gets it, with `_0`, `_1` and so on for the names."""
        if other := token["other"]:
            hint = HINTS.get(other, " Put a name that has such a sign in backticks.")
            raise self._error(f"has a {other!r}", hint)
        if token["sign"]:
            return token["sign"]
        if token["number"]:
            if np.isinf(number := float(token["number"])):
                raise self._error("has a number that is too large")
            return repr(number)
        name = token["word"] or token["quoted"].replace("``", "`")
        if token["call"] is not None:
            if name not in FUNCTIONS:
                raise self._error(f"calls {name!r:.80}", f" It may call {', '.join(FUNCTIONS)}.")
            return name
        if name not in self.names:
            self.names.append(name)
        return f"_{self.names.index(name)}"

    def __call__(self, given: Mapping[str, Any]) -> np.ndarray:
        """Return its values, which are NaN wherever a name is, or a step has no finite value."""
        return self._evaluate(given)[0]

    def fault(self, given: Mapping[str, Any]) -> str:
        """Return what the first step without a finite value does, or "" if there is none."""
        return next(iter(self._evaluate(given)[1]), "")

    def _evaluate(self, given: Mapping[str, Any]) -> tuple[np.ndarray, list[str]]:
        """Return its values, and a description of each step that had no finite value."""
        faults = []

        def apply(function: Any, *operands: np.ndarray) -> np.ndarray:
            if len({each.shape[:-1] for each in operands} - {()}) > 1:
                raise self._error("combines arrays of different shapes")
            with np.errstate(all="ignore"):
                found = function(*operands)
            known = ~np.isnan(operands[0]) & ~np.isnan(operands[-1])
            if np.any(known & ~np.isfinite(found)):
                faults.append(FAULTS.get(function, "has a value that is too large"))
            return np.where(known & np.isfinite(found), found, np.nan)

        def value(node: ast.expr) -> np.ndarray:
            match node:
                case ast.Constant(float(number)):
                    return np.array(number)
                case ast.Name(name) if name not in FUNCTIONS:
                    return np.asarray(given[self.names[int(name[1:])]], float)
                case ast.UnaryOp(sign, operand):
                    return apply(OPERATORS[type(sign)], value(operand))
                case ast.BinOp(left, sign, right):
                    return apply(OPERATORS[type(sign)], value(left), value(right))
                case ast.Compare(left, signs, others):
                    sides = [value(each) for each in (left, *others)]
                    tests = map(apply, (OPERATORS[type(each)] for each in signs), sides, sides[1:])
                    return functools.reduce(np.multiply, tests)
                case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                    function = FUNCTIONS[name]
                    operands = [value(each) for each in arguments]
                    if len(operands) == 1 and name in REDUCTIONS:
                        return self._reduced(name, *operands)
                    if len(operands) == 1:
                        return apply(function, *operands)
                    if operands and name in ("min", "max"):
                        return functools.reduce(functools.partial(apply, function), operands)
                    raise self._error(f"gives {name} {len(operands)} argument(s)")
                case ast.Subscript(array, index):
                    return self._part(value(array), index)
            raise self._error("has a comma, a bracket or a sign where none can be")

        return value(self._tree), faults

    def _reduced(self, name: str, array: np.ndarray) -> np.ndarray:
        """Return the least, the greatest, the mean or the sum of each run's entries."""
        if array.ndim == 1:
            raise self._error(f"gives {name} 1 argument, which is not an array")
        return REDUCTIONS[name](array, axis=tuple(range(array.ndim - 1)))

    def _part(self, array: np.ndarray, index: ast.expr) -> np.ndarray:
        """Return the entries at this index. An array without axes is not yet known."""
        parts = index.elts if isinstance(index, ast.Tuple) else [index]
        places = [
            slice(*map(self._place, (part.lower, part.upper, part.step)))
            if isinstance(part, ast.Slice)
            else self._place(part)
            for part in parts
        ]
        if array.ndim == 1:
            hint = " An input's entry is a name, and goes in backticks as a whole."
            raise self._error("has an index on what is not an array", hint)
        with contextlib.suppress(IndexError, ValueError):
            found = array[*places, ..., :] if array.ndim else array
            if all(found.shape[:-1]):
                return found
        raise self._error(f"has an index that selects nothing of the shape {array.shape[:-1]}")

    def _place(self, node: ast.expr | None) -> int | None:
        """Return the whole number that stands in an index, or None for an open end."""
        match node:
            case None:
                return None
            case ast.Constant(float(number)) if number % 1 == 0 and number < 2**53:
                return int(number)
            case ast.UnaryOp(ast.USub(), ast.Constant() as number):
                return -(self._place(number) or 0)
        raise self._error("has an index that is not a whole number")


formula_of = functools.lru_cache(maxsize=256)(Formula)
