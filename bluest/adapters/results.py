"""A solver's results, from text to outputs. The message of a ValueError says what is wrong."""

import contextlib
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..evaluation import labels
from ..evaluation.external import Shapes
from .spreadsheets.numbers import EITHER_WAY, FORTRAN, SPELLING

NUMBER = (
    r"[+\-−]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdDqQ][+\-−]?\d+|(?<=\d)[+-]\d{3})?|(?i:nan|inf(?:inity)?))"
)
BARE = re.compile(rf"{NUMBER}(?:[\s,;]+{NUMBER})*[,;]?")
NAME_FIRST = re.compile(rf"(.+?)(?:\s*[=:,;]\s*|\s+)({NUMBER}(?:[\s,;]+{NUMBER})*)")
NAME_LAST = re.compile(rf"({NUMBER})\s+(\S+)")  # as Dakota's drivers write
DECIMAL_COMMA = re.compile(r"[+\-−]?\d+,\d+(?:[eEdD][+\-]?\d+)?")
LONGEST_LINE = 200  # in which a name is looked for


def parse(text: str, shapes: Shapes | None) -> Any:
    """Numbers in order, lines of a name and its value, or JSON. Other lines are passed over."""
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", "%", "!"))]
    if not lines:
        raise ValueError("its results are empty")
    if lines[0].lower() == "fail":
        raise ValueError("its results say that it failed")
    with contextlib.suppress(ValueError):
        if lines[0].startswith(("{", "[")):
            return json.loads(text)
    if all(map(BARE.fullmatch, lines)):
        return [number for line in lines for number in _numbers(line)]
    named: dict[str, Any] = {}
    for name, found in filter(None, (_named(line, shapes) for line in lines)):
        if named.setdefault(name, found) != found and name in (shapes or ()):
            raise ValueError(
                f"its results give {name!r} as {named[name]} and as {found}. Write it once"
            )
    if not named:
        raise ValueError("its results are not numbers alone, lines of `name value`, or JSON")
    return named


def _named(line: str, shapes: Shapes | None) -> tuple[str, Any] | None:
    name, values = "", ""
    # An output's own name comes first, since it may end in a number, as in `mode 2`.
    for output in sorted(shapes or (), key=len, reverse=True):
        rest = line[len(output) :]
        if (
            line.startswith(output)
            and rest[:1] in tuple(" \t=:,;")
            and BARE.fullmatch(rest := rest.lstrip(" \t=:,;"))
        ):
            name, values = output, rest
            break
    else:
        if found := NAME_LAST.fullmatch(line):
            values, name = found.groups()
        elif len(line) <= LONGEST_LINE and (found := NAME_FIRST.fullmatch(line)):
            name, values = found.groups()
    single = (shapes or {}).get(name) == ()
    if single and DECIMAL_COMMA.fullmatch(values) and not EITHER_WAY.fullmatch(values):
        values = values.replace(",", ".")
    numbers = _numbers(values)
    return (name, numbers[0] if len(numbers) == 1 else numbers) if name else None


def _numbers(line: str) -> list[float]:
    words = re.findall(r"[^\s,;]+", line)
    return [float(FORTRAN.sub(r"\1e\2", word.translate(SPELLING))) for word in words]


def as_outputs(answer: Any, shapes: Shapes | None) -> Any:
    """By name, in the outputs' shapes, and finite. Numbers in a row are split among the outputs."""
    if shapes is None:
        return answer
    if hasattr(answer, "_asdict"):
        answer = answer._asdict()
    if not hasattr(answer, "keys"):
        flat = (
            np.concatenate([_real(each).ravel() for each in answer])
            if isinstance(answer, list | tuple) and answer
            else _real(answer).ravel()
        )
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        if len(flat) != ends[-1]:
            raise ValueError(
                f"it gave {len(flat)} number(s), where the outputs {list(shapes)} need {ends[-1]}"
            )
        answer = dict(zip(shapes, np.split(flat, ends)))
    return {output: _output(answer, output, shape) for output, shape in shapes.items()}


def _output(answer: Mapping[str, Any], output: str, shape: tuple[int, ...]) -> Any:
    if output not in answer:
        raise ValueError(f"it gave no {output!r}, only {list(answer.keys())!s:.300}")
    values = _real(answer[output])
    if values.shape != shape and (values.ndim > 1 or values.size != math.prod(shape)):
        raise ValueError(f"it gave {output!r} in the shape {values.shape}, not {shape}")
    if not np.isfinite(values).all():
        raise ValueError(f"it gave {values[~np.isfinite(values)][0]} for {output!r}")
    return values.reshape(shape) if shape else values.item()


def _real(value: Any) -> np.ndarray:
    return labels.numbers(value).astype(float)
