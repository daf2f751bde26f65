"""Results as rows of numbers, where the names in a header decide which number is which."""

import math
import re
from collections.abc import Sequence
from typing import Any

from ..execution.external import Shapes
from .spreadsheets.lines import BRACKETS, CAPTION, is_sentence, split, split_header, uncommented
from .spreadsheets.numbers import numbers, value

UNIT = re.compile(rf"\s*+(?:{BRACKETS})?")
LETTER = re.compile(r"[^\W\d_]")
HUMP = r"(?-i:(?<=[a-z]{2})(?=[A-Z]))"  # between the words of liftForce, but not within kN


def by_header(header: str, rows: Sequence[str], shapes: Shapes) -> dict[str, Any] | None:
    """None unless the header has a cell for each column, and a column for each output."""
    if set(_mentions(header, shapes)) != set(shapes):
        return None
    cells, delimiter = _cells(header, shapes)
    columns = [_output_in(cell, shapes) for cell in cells]
    if not set(shapes) <= set(columns) or (delimiter == " " and is_sentence(header, list(shapes))):
        return None
    table = [_row(row, delimiter, len(columns)) for row in rows]
    if any(len(row) != len(columns) for row in table):
        return None
    found: dict[str, Any] = {}
    for output in shapes:
        places = [k for k, column in enumerate(columns) if column == output]
        indices = [re.findall(r"\d{1,18}", cells[k][len(output) :]) for k in places]
        order = [list(map(int, each)) for each in indices]
        places = [k for _, k in sorted(zip(order, places))]  # u[1] may come before u[0]
        found[output] = [row[k] for row in table for k in places]
        if not all(isinstance(each, float) for each in found[output]):
            raise ValueError(f"its results lack a number in the column {output!r}")
    return found


def in_order(comments: Sequence[str], rows: Sequence[str], shapes: Shapes) -> Any:
    """Numbers alone are in the outputs' order, unless the comments among them say otherwise."""
    naming = [comment for comment in comments if _mentions(comment, shapes)]
    complete = [line for line in naming if set(_mentions(line, shapes)) == set(shapes)]
    for header in reversed(complete[-3:]):  # a title or a remark may name the outputs too
        found = by_header(header, rows, shapes)
        if found:
            return found
    flat = [number for row in rows for number in numbers(row) or ()]
    naming = complete[-1:] or naming
    order = list(dict.fromkeys(name for line in naming for name in _mentions(line, shapes)))
    cells = [cell for line in naming for cell in _cells(line, shapes)[0]]
    columns = [_output_in(cell, shapes) for cell in cells]
    sizes = {output: math.prod(shape) for output, shape in shapes.items()}
    if columns == order and len(order) == len(shapes) and len(flat) == sum(sizes.values()):
        rest = iter(flat)
        return {output: [next(rest) for _ in range(sizes[output])] for output in order}
    due = [output for output, size in sizes.items() for _ in range(size)]
    misplaced = len(columns) == len(due) and any(c not in (None, d) for c, d in zip(columns, due))
    interleaved = _side_by_side(cells, rows, shapes)
    reordered = order != [output for output in shapes if output in order]
    if misplaced or interleaved or reordered:
        raise ValueError(
            f"the header {naming[-1]!r:.100} of its results does not fit the outputs "
            f"{list(shapes)}. Give each column its output's name, or write lines of `name value`"
        )
    last = next(filter(LETTER.search, reversed(comments)), "")  # a rule may lie under a header
    if not complete and len(shapes) > 1 and _heads(last, rows[0], shapes):
        raise ValueError(
            f"we took the comment {last!r:.100} in its results for a header, since it has "
            f"a word for each number, and it does not fit the outputs {list(shapes)}. If it is a "
            "header, give each column its output's name. If it is not, end it with a colon, or "
            "delete it"
        )
    return flat


def _heads(comment: str, row: str, shapes: Shapes) -> bool:
    """Tell whether a comment has a label for each of a row's numbers.

    Plain words may be labels, so only a sentence or a caption is known to be none.
    """
    if comment.endswith((":", "...")):
        return False
    cells, delimiter = _cells(comment, shapes)
    if delimiter == " " and is_sentence(comment, list(shapes)):
        return False
    return len(cells) == len(numbers(row) or ()) > 1


def _side_by_side(cells: Sequence[str], rows: Sequence[str], shapes: Shapes) -> bool:
    """Whether each output seems to have a column. Reading row by row would then mix them."""
    if len(rows) < 2 or len(shapes) < 2:
        return False
    if any(len(numbers(row) or ()) != len(cells) for row in rows):
        return False
    return {name for cell in cells for name in _mentions(cell, shapes)} == set(shapes)


def _names(shapes: Shapes) -> str:
    return "|".join(map(re.escape, sorted(shapes, key=len, reverse=True)))


def _spelled(name: str, shapes: Shapes) -> str | None:
    alike = [output for output in shapes if output.casefold() == name.casefold()]
    return name if name in shapes else next(iter(alike), None)


def _mentions(line: str, shapes: Shapes) -> list[str]:
    """The outputs in the order that the line has them, also in `Lift_N`, `lift/N` or `maxLift`."""
    word = rf"(?:(?<![^\W_])|{HUMP})(?:{_names(shapes)})(?:(?![^\W_])|{HUMP})"
    found = re.findall(word, line, re.IGNORECASE)
    return list(filter(None, (_spelled(name, shapes) for name in found)))


def _cells(header: str, shapes: Shapes) -> tuple[list[str], str]:
    """A header's cells, and the delimiter between them."""
    text = uncommented(header)
    caption = CAPTION.match(text)
    if caption and not _mentions(caption[0], shapes):
        text = text[caption.end() :]
    delimiter = next((mark for mark in ";,\t" if mark in re.sub(BRACKETS, "", text)), " ")
    cells = split_header(text.replace("|", " "), delimiter, list(shapes))
    return [cell.strip("'") for cell in cells], delimiter


def _output_in(cell: str, shapes: Shapes) -> str | None:
    """The output that a cell names, with a unit or an index in brackets or without."""
    for length in sorted(set(map(len, shapes)), reverse=True):
        output = _spelled(cell[:length], shapes)
        if output and UNIT.fullmatch(cell[length:]):
            return output
    return None


def _row(row: str, delimiter: str, width: int) -> list[Any]:
    cells = split(row, delimiter)
    if len(cells) == width:  # so that an empty cell keeps its place
        return [value(cell, single=True) for cell in cells]
    return numbers(row) or []
