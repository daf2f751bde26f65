"""Reads a solver's results: JSON, lines of `name value`, or numbers with or without a header.

Nothing is guessed. Other text raises a ValueError, whose message says what is wrong with it.
"""

import contextlib
import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..execution import labels
from ..execution.external import Shapes
from ..support import files
from .tables.numbers import EXPONENT, UNSET_MEANING, is_unset

# The quantifiers are possessive or bounded, so that reading takes linear time.
NUMBER = (
    r"[+-]?(?:\d*+\.\d++[+-]\d{3}"  # Fortran drops the letter of a long exponent
    r"|(?:\d++(?:\.\d*+)?|\.\d++)(?:[eEdDqQ][+-]?\d++)?|(?ai:nan|inf(?:inity)?))"
)
NUMBERS = rf"{NUMBER}(?:[\s,;]++{NUMBER})*+[,;]?"
ANY_NAME = r"(?!(?i:fail(?:ed|ure)?)\b)[^\W\d][^\s=:,;]*+(?: [^\W\d][^\s=:,;]*+){,8}?"
COMMENT = re.compile(r"(?!#N/A|#[A-Z/0]++[!?])(?:[#%!]++|//)")  # but not Excel's #NUM!
DECORATION = re.compile(r'^[#%!/]++| \([^()]*+\)| \[[^\[\]]*+\]|"')  # of a header: units and quotes
PROSE = re.compile(r" (?:is|are|of|the|and|with|by|from) ")
FAILED = re.compile(r"fail(?:ed|ure)?[.!]*", re.IGNORECASE)
TERMINAL_CODE = re.compile(r"\x1b(?:\[[0-?]*+[ -/]*+[@-~]|\(B)")  # such as a colour
SHOWN_LINES = 15
SHOWN_LENGTH = 4000  # characters at the end of a file, from which those lines are taken
REMEDY = "Have it print each output once, as in `drag 1.5`, or give a pattern or a column in `read`"


def written_text(folder: Path, name: str) -> str:
    """Return the text of a file that the solver should have written in its folder."""
    if not (folder / name).is_file():
        raise ValueError(f"it wrote no {name}")
    return files.decode_leniently(files.read_bytes(folder / name))


def last_lines(text: str) -> str:
    """Return the end of a text for a message, with an indent after each line break."""
    return "\n  ".join(text[-SHOWN_LENGTH:].strip().splitlines()[-SHOWN_LINES:])


def parse(text: str, shapes: Shapes | None) -> Any:
    """Return the numbers in a solver's text, by name if it names them.

    `shapes` is None if the outputs are not known, as when a user calls a Command.
    """
    text = TERMINAL_CODE.sub("", text).strip()
    if text.startswith(("{", "[")):
        with contextlib.suppress(json.JSONDecodeError, RecursionError):
            return _from_json(text, shapes)
    all_lines = [line.strip() for line in text.splitlines() if line.strip()]
    lines = [line for line in all_lines if not COMMENT.match(line)]
    if not lines:
        raise ValueError("its results are empty")
    names = _any_of(shapes or _names_in(lines))
    _refuse_failure(lines, names)
    if all(map(_numbers, lines)):
        comments = [line for line in all_lines if COMMENT.match(line) and re.search(r"\w", line)]
        return _from_numbers(comments, lines, shapes or {})
    return _from_table(lines[0], lines[1:], shapes or {}) or _from_pairs(all_lines, names, shapes)


def _numbers(text: str) -> list[float]:
    """Return the numbers of a text that has nothing else, and otherwise an empty list."""
    separator = ";" if ";" in text else ","  # so that 1,5;2 is not three numbers
    words = text.replace(separator, " ").split()
    if not all(re.fullmatch(NUMBER, word) for word in words):
        return []
    return [float(EXPONENT.sub("e", word)) for word in words]


def _any_of(names: Iterable[str]) -> str:
    """Return a pattern for any of the names as a whole word, and so not for drag_x or drag.txt.

    A number may follow without a space, as it does when it fills a field of Fortran's.
    """
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return rf"(?<!\w)(?:{choices})(?=\W|$|\d++\.\d)(?![./][^\W\d])"


def _pair(line: str, names: str) -> re.Match[str] | None:
    """Match `name value`, or `value name` as Dakota's drivers write it."""
    name_first = re.fullmatch(rf"(?P<name>{names})[\s=:,;]++(?P<value>{NUMBERS})", line)
    return name_first or re.fullmatch(rf"(?P<value>{NUMBER})\s++(?P<name>{names})", line)


def _names_in(lines: Sequence[str]) -> set[str]:
    return {pair["name"] for line in lines if (pair := _pair(line, ANY_NAME))}


def _refuse_failure(lines: Sequence[str], names: str) -> None:
    """Refuse a line that says only FAILED. Like Dakota, refuse results that begin with "fail"."""
    marks = list(filter(FAILED.fullmatch, lines))
    if lines[0].lower().startswith("fail") and not re.match(names, lines[0]):
        marks = [lines[0]]
    if marks:
        raise ValueError(f"its results say that it failed: {marks[0]!r:.100}")


def _from_json(text: str, shapes: Shapes | None) -> Any:
    document = json.loads(text, object_pairs_hook=_without_repeats)
    says_fail = isinstance(document, dict) and str(document.get("fail")).lower() in ("true", "1")
    if says_fail and "fail" not in (shapes or ()):
        raise ValueError('its results say that it failed: "fail" is true')
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    for name, value in pairs:
        if repr(found[name]) != repr(value):
            raise ValueError(f"its results give two values for {name!r}. Write it once")
    return found


def _from_numbers(comments: Sequence[str], rows: Sequence[str], shapes: Shapes) -> Any:
    """Read numbers by the last comment as their header, or else in the outputs' order."""
    if comments and (table := _from_table(comments[-1], rows, shapes)):
        return table
    for comment in comments:
        names_one = any(output.casefold() in comment.casefold() for output in shapes)
        if len(shapes) > 1 and (names_one or not comment.endswith(":")):
            raise ValueError(
                f"the comment {comment!r:.100} in its results may be a header, and does not fit "
                f"the outputs {list(shapes)}. Give each column its output's name. If it is no "
                "header, delete it, or end it with a colon and name no output in it"
            )
    return [number for row in rows for number in _numbers(row)]


def _from_table(header: str, rows: Sequence[str], shapes: Shapes) -> dict[str, Any]:
    """Return each output's column, or nothing unless the header names each output once."""
    header = DECORATION.sub("", header).strip()
    separator = next((mark for mark in ";,\t" if mark in header), None)
    cells = [cell.strip() for cell in header.split(separator)]
    if any(cells.count(output) != 1 for output in shapes) or any(map(_numbers, cells)):
        return {}
    table = list(map(_numbers, rows))
    flat = [number for row in table for number in row]
    is_one_row = len(flat) == len(cells)  # numpy.savetxt gives each number a line of its own
    fits = all(row and (is_one_row or len(row) == len(cells)) for row in table)
    if not (flat and fits) or (not separator and PROSE.search(header)):
        return {}
    return {output: flat[cells.index(output) :: len(cells)] for output in shapes}


def _from_pairs(lines: Sequence[str], names: str, shapes: Shapes | None) -> dict[str, Any]:
    """Read the lines that give a name and its value, among the other lines of a log.

    A name is unclear if another line begins with it, or if any later line has it, since that
    may hold a later value. If the outputs are not known, an unclear name is only left out.
    """
    given: dict[str, list[float]] = {}
    unclear: dict[str, str] = {}  # by name, the line that is to blame
    for line in filter(re.compile(names).search, lines):
        pair = _pair(line, names)
        if pair and (values := _numbers(pair["value"])):
            if repr(given.setdefault(pair["name"], values)) != repr(values):  # NaN equals NaN here
                unclear[pair["name"]] = line
            continue
        for name in re.finditer(names, line):
            if name.start() == 0 or name[0] in given:
                unclear[name[0]] = line
    for output, line in unclear.items():
        if shapes:
            raise ValueError(
                f"its line {line!r:.100} names {output!r}, and may give another value of it, or "
                f"one that is not numbers alone. {REMEDY}"
            )
        given.pop(output, None)
    if not given:
        raise ValueError(f"its results are not numbers alone, `name value` or JSON. {REMEDY}")
    return {name: values[0] if len(values) == 1 else values for name, values in given.items()}


def as_outputs(answer: Any, shapes: Shapes | None) -> Any:
    """Return an answer by output, in the outputs' shapes, or refuse it.

    Numbers without names are divided among the outputs in their order.
    """
    if shapes is None:
        _refuse_unset(answer)
        return answer
    is_lone_array = len(shapes) == 1 and any(shapes.values()) and labels.axes_of(answer)
    if not is_lone_array:  # whose labels are those of its entries
        answer = labels.by_name(answer, list(shapes))
    if not hasattr(answer, "keys"):
        parts = answer if isinstance(answer, list | tuple) else [answer]
        flat = np.concatenate([[], *(labels.numbers(part).ravel() for part in parts)])
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        if len(flat) != ends[-1]:
            raise ValueError(
                f"it gave {len(flat)} number(s), where the outputs {list(shapes)} need {ends[-1]}"
            )
        answer = dict(zip(shapes, np.split(flat, ends)))
    return {output: _output(answer, output, shape) for output, shape in shapes.items()}


def _output(answer: Any, output: str, shape: tuple[int, ...]) -> Any:
    if output not in answer:
        raise ValueError(f"it gave no {output!r}, only {list(answer.keys())!s:.300}")
    values = labels.numbers(answer[output]).astype(float)
    if values.shape != shape and (values.ndim > 1 or values.size != math.prod(shape)):
        raise ValueError(f"it gave {output!r} in the shape {values.shape}, not {shape}")
    if not np.isfinite(values).all():
        raise ValueError(f"it gave {values[~np.isfinite(values)][0]} for {output!r}")
    _refuse_unset(values[values < -1e36].tolist())
    return values.reshape(shape) if shape else values.item()


def _refuse_unset(given: Any) -> None:
    if isinstance(given, dict | list):
        for each in given.values() if isinstance(given, dict) else given:
            _refuse_unset(each)
    elif isinstance(given, float) and is_unset(given):
        raise ValueError(f"it gave {given}, {UNSET_MEANING}")
