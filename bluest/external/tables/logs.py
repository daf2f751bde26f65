"""The last rows of a table that a solver wrote, perhaps among other text."""

import math
import re

from .headers import (
    LINE,
    MARK,
    RULE,
    WHOLE,
    Header,
    error_at,
    headers_in,
    line_at,
    separator_of,
    split,
    without_closing_remarks,
)
from .names import Names, folded
from .numbers import WORDS, NumberFormat, format_shown, has_number, is_number
from .table import STATISTIC

CLOCK = re.compile(r"(?:t|time|step|iter(?:ation)?s?)\b", re.IGNORECASE)
ONLY_NUMBERS = re.compile(r"[-+.,;()\d\seE]*+")
NO_ROW = re.compile(rf"{MARK.pattern}| *+{RULE}$|[,;\s]++$")

Line = re.Match[str]


def last_values(text: str, column: str | int, count: int) -> list[float]:
    """Return the last `count` values in a column, or raise a ValueError that says why not.

    The column is given by its name, or by its number from 1.
    """
    lines = list(LINE.finditer(without_closing_remarks(text)))
    rows = [line for line in lines if not NO_ROW.match(line[0])]
    if not rows:
        raise ValueError("it has no row of numbers")
    if isinstance(column, str):
        header = _header_with(column, lines, rows[-1])
        place = _place(column, header)
        _refuse_second_table(header, lines)
    else:
        header = _nameless_header(rows)
        place = column - 1
        if place >= len(header.names):
            raise ValueError(f"its last row has no column {column}")
    rows = [row for row in rows if row.start() >= header.end]
    if len(rows) < count:
        raise ValueError(f"its table has {len(rows)} row(s), where {count} are due")
    for row in rows[-count:]:
        if not _fits(row, header):
            cells = split(row[0], header.separator)
            raise error_at(row, f"it has {len(cells)} cells, where {len(header.names)} are due")
    earlier = [row for row in rows[-count - 100 : -count] if _fits(row, header)]
    return _values(earlier, rows[-count:], header.separator, place)


def _fits(line: Line, header: Header) -> bool:
    """Tell whether a line has a cell for each column, and no further one but for a stray end."""
    cells = split(MARK.sub("", line[0]), header.separator)
    return len(cells) >= len(header.names) and not any(cells[len(header.names) :])


def _place(column: str, header: Header) -> int:
    places = Names(header.names).find(column)
    if len(places) > 1:
        raise ValueError(f"it has {len(places)} columns {column!r}. Give the column's number")
    return places[0]


def _header_with(column: str, lines: list[Line], last: Line) -> Header:
    """Return the last header that has this column and fits the last row."""
    found = [
        header
        for line in lines
        if line.start() < last.start()
        and not ONLY_NUMBERS.fullmatch(line[0])
        and folded(column) in folded(line[0])
        for header in headers_in(line)
        if Names(header.names).find(column) and (header.separator != WHOLE or is_number(last[0]))
    ]
    if not found:
        raise ValueError(f"it has no header with a column {column!r}")
    found = [header for header in found if _fits(last, header)] or found[-1:]
    # A remark may mention the name, and have as many words as the table has columns.
    *rivals, header = [header for header in found if CLOCK.match(header.names[0])] or found
    for rival in rivals:
        if set(rival.names) != set(header.names) and _place(column, rival) != _place(
            column, header
        ):
            first, second = (line_at(last.string, each.start) for each in (rival, header))
            raise ValueError(
                f"line {first} or {second} may be the header. Give the column's number"
            )
    return header


def _nameless_header(rows: list[Line]) -> Header:
    """Return a header as wide as the last two rows, so that one that was cut short does not fit."""
    last = rows[-1]
    separator = separator_of(last[0])
    if separator == "," and is_number(last[0]) and not re.search(r"[^\W\d]\W*,", last.string):
        raise error_at(last, "it may have two cells or a decimal comma. Give the column's name")
    width = len(split(last[0].rstrip(separator), separator))
    before = split(rows[-2:][0][0].rstrip(separator), separator)
    if has_number(before[:1]):
        width = max(width, len(before))
    return Header([""] * width, separator, 0, 0)


def _refuse_second_table(header: Header, lines: list[Line]) -> None:
    """Refuse words between the rows if they begin as the header does, or if the count restarts."""
    count = -math.inf
    words = None
    for line in lines:
        if line.start() < header.end or not _fits(line, header):
            continue
        cells = split(MARK.sub("", line[0]), header.separator)
        if not has_number(cells) and count > -math.inf:
            words = line
        elif is_number(cells[0]) and not MARK.match(line[0]):
            previous = count
            count = NumberFormat("," if "," in cells[0] else ".").read(cells[0])
            if words and (count <= previous or header.names[0] in re.findall(r"\w+", words[0])[:1]):
                raise error_at(words, "it may be the header of another table")
            words = None


def _values(earlier: list[Line], rows: list[Line], separator: str, place: int) -> list[float]:
    """Read a cell of each row. The `earlier` rows show the decimal mark and the kind of label."""
    table = [split(row[0], separator) for row in earlier + rows]
    # A program marks no thousands, so between semicolons either mark is a decimal one.
    column = [cells[place] for cells in table]
    usual = "," if separator == ";" and "," in "".join(column) else "."
    written = format_shown(column) or NumberFormat(usual)
    labels = ["".join((cells[:place] + cells[place + 1 :])[:1]) for cells in table]
    is_numbered = any(re.search(r"\d", label) for label in labels[:-1])
    values = []
    for row, cell, label in zip(rows, column[-len(rows) :], labels[-len(rows) :]):
        is_odd = is_numbered and not re.search(r"\d", label) and label.lower() not in WORDS
        if is_odd or (STATISTIC.search(label) and not STATISTIC.search(labels[0])):
            raise error_at(row, f"it is labelled {label!r:.40}, as a footer is")
        try:
            values.append(written.read(cell))
        except ValueError as error:
            raise error_at(row, error) from None
    return values
