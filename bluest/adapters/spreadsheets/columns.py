"""One column of a table, by its name or its number, from text as people and solvers write it."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .headers import LONGEST_PREAMBLE
from .names import find, plain
from .numbers import Notation, is_number

COMMENT = re.compile(r"\s*+(?:#(?![A-Z/0]++[!?,;\t]|N/A|#)|[%!]|//)")
RULE = re.compile(r"[-=+|:_\s]{3,}+")
SPACED = re.compile(  # a name, perhaps with a node as in v(n1), and then perhaps a unit
    r'"([^"]*+)"|([^\s(\[]++(?:\([^()\s]*+\))?+(?:\s*+(?:\([^()\d]*+\)|\[[^\[\]]*+\]))?+)'
)
UNIT = re.compile(r"[(\[][^()\[\]]*+[)\]]$")
DECIMAL = re.compile(r"[+-]?\d++[.,]\d++")  # and so no date
WHOLE = "\0"  # as a delimiter: a line is one cell


class Column(NamedTuple):
    """`rows` has each row's line number and cells. The ValueErrors here complete a sentence."""

    place: int
    width: int
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def notation(self, mark: str | None = None) -> Notation:
        own = [cells[self.place] for _, cells in self.rows if len(cells) > self.place]
        others = [
            cell for _, cells in self.rows[:1000] for cell in cells if DECIMAL.fullmatch(cell)
        ]
        return Notation([own, others], self.delimiter, mark)

    def cell(self, line: int, cells: Sequence[str]) -> str:
        surplus = any(cells[self.width :]) or (self.delimiter == " " and len(cells) > self.width)
        if surplus or len(cells) < self.width:
            hint = ". Decimal commas need quotes or semicolons" * (
                surplus and self.delimiter == ","
            )
            raise ValueError(
                f"line {line} has {len(cells)} cells, where {self.width} are due{hint}"
            )
        return cells[self.place]


def find_column(text: str, column: str | int | None, *, last: bool = False) -> Column:
    """Columns are numbered from 1. With `last`, a header that comes again begins a new table."""
    lines = [(k, line) for k, line in enumerate(re.split(r"\r\n?|\n", text), 1) if line.strip()]
    if isinstance(column, str):
        return _by_name(lines, column, last)
    rows = [(k, line) for k, line in lines if not COMMENT.match(line)]
    numeric = [k for k, (_, line) in enumerate(rows) if _holds_numbers(line)]
    if not numeric:
        raise ValueError("it has no row of numbers")
    first, delimiter = numeric[0], _delimiter(rows[numeric[-1 if last else 0]][1])
    if delimiter == "," and first and not re.search("[,;\t]", rows[first - 1][1]) and not last:
        delimiter = WHOLE  # the header has one cell, so the commas mark decimals
    found = list(_rows(rows[first:], delimiter, brackets=True))
    width = len(found[0][1]) if not last else len(_split(rows[numeric[-1]][1], delimiter, True))
    if last and len(numeric) > 1:  # a last row that was cut short must not pass
        width = max(width, len(_split(rows[numeric[-2]][1], delimiter, True)))
    if column is None and width > 1:
        raise ValueError(f"it has {width} columns. Say which `column` you mean")
    if (column or 1) > width:
        raise ValueError(f"it has only {width} column(s), so there is no column {column}")
    return Column((column or 1) - 1, width, found, delimiter)


def _by_name(lines: list[tuple[int, str]], name: str, last: bool) -> Column:
    found, key = None, plain(name).casefold()
    for k, (_, line) in enumerate(lines if last else lines[:LONGEST_PREAMBLE]):
        header = _header(line, name) if key in plain(line).casefold() else None
        if header and (last or not found or _still_above(lines[found[0] + 1 : k])):
            below = next(_rows(lines[k + 1 : k + 50], header[1]), (0, []))[1]
            # A remark that only mentions the name does not displace a header that fits its rows.
            found = (k, *header) if not found or len(below) == len(header[0]) else found
    if not found:
        raise ValueError(f"it has no header with a column {name!r}")
    start, cells, delimiter = found
    places = _places(name, cells)
    if len(places) > 1:
        raise ValueError(f"it has {len(places)} columns {name!r}. Give the column's number")
    rows = [row for row in _rows(lines[start + 1 :], delimiter) if row[1][: len(cells)] != cells]
    return Column(places[0], len(cells), rows, delimiter)


def _still_above(between: list[tuple[int, str]]) -> bool:
    """A title may name the column too, so the header is the last such line above the numbers."""
    return not any(_holds_numbers(line) for _, line in between)


def _header(line: str, name: str) -> tuple[list[str], str] | None:
    text = re.sub(r"^\s*+(?:[#%!]++|//) *+(?![,;])", "", line)
    for delimiter in (*(mark for mark in ";\t,|" if mark in text), WHOLE, " "):
        cells = _split(text, delimiter)
        if delimiter == " ":
            cells = [quoted or bare for quoted, bare in SPACED.findall(text)]
        while cells and not cells[-1]:
            cells.pop()
        if _places(name, cells):
            return cells, delimiter
    return None


def _places(name: str, cells: Sequence[str]) -> list[int]:
    return find(name, cells) or find(name, [UNIT.sub("", cell) for cell in cells])


def _rows(
    lines: list[tuple[int, str]], delimiter: str, brackets: bool = False
) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        if not (COMMENT.match(line) or RULE.fullmatch(line)):
            cells = _split(line, delimiter, brackets)
            if any(cells):
                yield number, cells


def _split(line: str, delimiter: str, brackets: bool = False) -> list[str]:
    if delimiter == " ":  # OpenFOAM puts its vectors in brackets
        return (re.sub(r"[()]", " ", line) if brackets else line).replace('"', "").split()
    try:
        marks = "\x1f" if delimiter == WHOLE else delimiter
        return [
            plain(cell) for cell in next(csv.reader([line], delimiter=marks, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise ValueError(f"a line cannot be read ({error})") from None


def _delimiter(row: str) -> str:
    bare = re.sub(r'"[^"]*+"', "", row)
    for mark in ";\t|":
        if mark in bare and "(" not in bare:
            return mark
    return "," if "," in bare and not re.search(r"\d\s++[-+\d]", bare) else " "


def _holds_numbers(line: str) -> bool:
    """Whether most of its cells do, which a title with a year in it does not."""
    cells = list(filter(None, _split(line, _delimiter(line), True)))
    spaced = _delimiter(line) == " "
    return bool(cells) and sum(map(is_number, cells)) > spaced * len(cells) / 2
