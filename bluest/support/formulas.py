"""Arithmetic on named numbers. Its text may come from anyone's file, and is never executed.

Python's parser only builds the tree, from tokens that we have checked and with every name replaced.
"""

import ast
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .errors import InputError

LONGEST, MOST_TOKENS = 4000, 400
TOKEN = re.compile(
    r"\s*+(?:(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    r"|(?P<word>[^\W\d]\w*+)(?P<call>(?=\s*+\())?|`(?P<quoted>(?:[^`]|``)++)`"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/(),<>])|(?P<other>\S))"
)
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos")},
    **{"min": np.minimum, "max": np.maximum},
}
OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
}
FAULTS = {
    np.divide: "divides by zero, or nearly so",
    np.power: "has a power that is too large, or not real",
    np.sqrt: "takes the root of a negative number",
    np.log: "takes the logarithm of a number that is not positive",
}
HINTS = {"^": " Write ** for a power.", "=": " Write == to compare."}
Values = Callable[[str], Any]


def quoted(name: str) -> str:
    return f"`{name.replace('`', '``')}`"


class Formula:
    """`names` are those that it needs values for."""

    def __init__(self, text: str) -> None:
        self.text, self.names = text, list[str]()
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
        if other := token["other"]:
            hint = HINTS.get(other, " Put a name that has such a sign in backticks.")
            raise self._error(f"has a {other!r}", hint)
        if token["number"]:
            if np.isinf(number := float(token["number"])):
                raise self._error("has a number that is too large")
            return repr(number)
        if token["call"] is not None and token["word"] not in FUNCTIONS:
            raise self._error(
                f"calls {token['word']!r:.80}", f" It may call {', '.join(FUNCTIONS)}."
            )
        if token["call"] is not None or token["sign"]:
            return token["word"] or token["sign"]
        name = token["word"] or token["quoted"].replace("``", "`")
        self.names += [name] * (name not in self.names)
        return f"_{self.names.index(name)}"

    def __call__(self, given: Mapping[str, Any]) -> np.ndarray:
        """NaN wherever a name is, or a step has no finite value."""
        return self._value(self._tree, given, [])

    def fault(self, given: Mapping[str, Any]) -> str:
        """What the first such step does; or nothing."""
        self._value(self._tree, given, faults := list[str]())
        return "".join(faults[:1])

    def _value(self, node: ast.expr, given: Mapping[str, Any], faults: list[str]) -> np.ndarray:
        def apply(function: Any, *parts: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                found, known = function(*parts) * 1.0, ~np.isnan(parts[0]) & ~np.isnan(parts[-1])
            if np.any(known & ~np.isfinite(found)):
                faults.append(FAULTS.get(function, "has a value that is too large"))
            return np.where(known & np.isfinite(found), found, np.nan)

        match node:
            case ast.Constant(value=float(number)):
                return np.array(number)
            case ast.Name(id=name) if name not in FUNCTIONS:
                return np.asarray(given[self.names[int(name[1:])]], float)
            case ast.UnaryOp(op=sign, operand=operand):
                return apply(OPERATORS[type(sign)], self._value(operand, given, faults))
            case ast.BinOp(left=left, op=operator, right=right):
                first, second = self._value(left, given, faults), self._value(right, given, faults)
                return apply(OPERATORS[type(operator)], first, second)
            case ast.Compare(left=left, ops=signs, comparators=others):
                parts = [self._value(each, given, faults) for each in (left, *others)]
                tests = map(apply, (OPERATORS[type(each)] for each in signs), parts, parts[1:])
                return functools.reduce(np.multiply, tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
                function, parts = (
                    FUNCTIONS[name],
                    [self._value(a, given, faults) for a in arguments],
                )
                if function.nin == 1 == len(parts):
                    return apply(function, *parts)
                if function.nin == 2 <= len(parts):
                    return functools.reduce(functools.partial(apply, function), parts)
                raise self._error(f"gives {name} {len(parts)} argument(s)")
        raise self._error("has a comma, a bracket or a sign where none can be")


formula_of = functools.lru_cache(maxsize=256)(Formula)
