"""A solver's results, from text to outputs. The message of a ValueError says what is wrong."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..execution import labels
from ..execution.external import Shapes
from .result_lines import NAME_WORD, named, reports_broken, tries_to_give
from .result_tables import by_header, in_order
from .spreadsheets.lines import BRACKETS, COMMENT, RULE
from .spreadsheets.numbers import numbers, refuse_unset, value

FAILED = re.compile(r"fail(?:ed|ure)?[.!]*", re.IGNORECASE)
TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\(B)")  # such as a colour
UNDER_HEADER = re.compile(rf"{RULE.pattern}|[-=]++|(?:[\s,;]*+(?:{BRACKETS}))++")  # or units


def parse(text: str, shapes: Shapes | None) -> Any:
    """Numbers in order or under a header, lines of a name and its value among others, or JSON."""
    text = TERMINAL_CODE.sub("", text)
    stripped = list(filter(None, map(str.strip, text.splitlines())))
    comments = [line for line in stripped if COMMENT.match(line)]
    lines = [line for line in stripped if not COMMENT.match(line)]
    if not lines:
        raise ValueError("its results are empty")
    _refuse_failure(lines, shapes)
    document = _json(text, shapes) if lines[0].startswith(("{", "[")) else None
    if document is not None:
        return document
    if all(map(numbers, lines)):
        if shapes and comments:
            return in_order(comments, lines, shapes)
        return [number for line in lines for number in numbers(line) or ()]
    found = _outputs(lines, shapes) if shapes else _all_names(lines)
    if not found:
        raise ValueError("its results are not numbers alone, lines of `name value`, or JSON")
    return found


def _refuse_failure(lines: Sequence[str], shapes: Shapes | None) -> None:
    """For Dakota, results that begin with "fail" in any case have failed, whatever follows."""
    marks = [line for line in lines if FAILED.fullmatch(line) and line not in (shapes or ())]
    first = lines[0]
    if first[:4].lower() == "fail":
        if shapes:  # an output may be called failure_load
            words = NAME_WORD.findall(first)
            is_output = words[0] in shapes or first.startswith(tuple(f"{s} " for s in shapes))
        else:
            is_output = bool(named(first, ())) and not FAILED.fullmatch(NAME_WORD.findall(first)[0])
        marks = marks if is_output else [first]
    if marks:
        raise ValueError(f"its results say that it failed: {marks[0]!r:.100}")


def _json(text: str, shapes: Shapes | None) -> Any:
    """None if the text is not JSON."""
    outermost: list[tuple[str, Any]] = []

    def as_dict(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        outermost[:] = pairs  # it is the last to be closed
        return dict(pairs)

    try:
        document = json.loads(text, object_pairs_hook=as_dict)
    except (ValueError, RecursionError):
        return None
    if isinstance(document, dict):
        given: dict[str, Any] = {}
        for name, found in outermost:
            if shapes is None or name in shapes:
                _give(given, name, found)
            elif name.lower() == "fail" and str(found).lower() in ("true", "1"):
                raise ValueError(f"its results say that it failed: {name!r} is {found!r}")
    return document


def _give(given: dict[str, Any], name: str, found: Any) -> None:
    earlier = given.setdefault(name, found)
    if earlier is found or earlier == found:
        return
    for each in (earlier, found):
        for number in each if isinstance(each, list) else [each]:
            if isinstance(number, float) and not math.isfinite(number):
                raise ValueError(f"it gave {number} for {name!r}")
    raise ValueError(
        f"its results give {name!r} as {earlier!s:.100} and as {found!s:.100}. Write it once"
    )


def _outputs(lines: Sequence[str], shapes: Shapes) -> dict[str, Any]:
    """The outputs, and the other names too, which a message may list."""
    outputs = sorted(shapes, key=len, reverse=True)
    start, table = _last_table(lines, shapes)
    given: dict[str, Any] = {}
    for line in lines[:start]:
        name, values = named(line, outputs) or ("", "")
        if name in shapes:
            _give(given, name, value(values, single=shapes[name] == ()))
            continue
        for output in filter(line.__contains__, outputs):
            # Before its value is given, a log may well show the output as NaN.
            if tries_to_give(line, output) or (output in given and reports_broken(line, output)):
                raise ValueError(
                    f"its line {line!r:.100} names {output!r}, and what it gives is not numbers "
                    f"alone. Have it print `{output} 1.5`, or give a function as `results`"
                )
        if name:
            given.setdefault(name, None)
    # A table below lines that give the outputs may be their history, and is then not read.
    for output, column in table.items():
        if output not in given or len(column) == math.prod(shapes[output]):
            _give(given, output, column[0] if len(column) == 1 else column)
    return given


def _last_table(lines: Sequence[str], shapes: Shapes) -> tuple[int, dict[str, Any]]:
    """The place of a header with only rows of numbers below it, and the outputs' columns."""
    first_row = len(lines)
    while numbers(lines[first_row - 1]):
        first_row -= 1
    start = first_row - 1 - bool(UNDER_HEADER.fullmatch(lines[first_row - 1]))
    table = None
    if start >= 0 and first_row < len(lines) and not named(lines[start], ()):
        table = by_header(lines[start], lines[first_row:], shapes)
    return (start, table) if table else (len(lines), {})


def _all_names(lines: Sequence[str]) -> dict[str, Any]:
    """With no outputs to look for, any name may be a log's, so an unclear one is only left out."""
    given: dict[str, Any] = {}
    unclear = set()
    for line in lines:
        name, values = named(line, ()) or ("", "")
        if name:
            found = value(values, single=False)
            earlier = given.setdefault(name, found)
            if earlier is not found and earlier != found:
                unclear.add(name)
        else:
            words = NAME_WORD.findall(line)
            unclear.update(word for word in words[:1] + words[-1:] if tries_to_give(line, word))
    if given and given.keys() <= unclear:
        raise ValueError(f"its results give no one value for {min(given)!r}. Write it once")
    return {name: found for name, found in given.items() if name not in unclear}


def as_outputs(answer: Any, shapes: Shapes | None) -> Any:
    """By name, in the outputs' shapes, and finite. Numbers in a row are split among the outputs."""
    if shapes is None:
        _refuse_unset(answer, "an output")
        return answer
    is_lone_array = len(shapes) == 1 and any(shapes.values()) and labels.axes_of(answer)
    if not is_lone_array:  # whose labels are those of its entries
        answer = labels.by_name(answer, list(shapes))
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
    _refuse_unset(values[values < -1e36].tolist(), repr(output))
    return values.reshape(shape) if shape else values.item()


def _refuse_unset(given: Any, what: str) -> None:
    if isinstance(given, dict | list):
        for each in given.values() if isinstance(given, dict) else given:
            _refuse_unset(each, what)
    elif isinstance(given, float):
        try:
            refuse_unset(given)
        except ValueError as error:
            raise ValueError(f"it gave {given} for {what}, which {error}") from None


def _real(given: Any) -> np.ndarray:
    return labels.numbers(given).astype(float)
