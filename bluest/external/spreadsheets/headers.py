"""Where a table begins: at the header that has some names, or else at its first row of numbers."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from .footers import form, identifies, label_of
from .grid import Grid
from .lines import (
    CAPTION,
    COMMENT,
    VECTOR,
    WHOLE,
    delimiter_of,
    is_sentence,
    lines_of,
    split,
    split_header,
    uncommented,
)
from .names import columns_called, plain
from .numbers import DECIMAL, is_number, plain_value
from .units import is_word

LONGEST_PREAMBLE = 1000  # lines above the header
CLOCK = re.compile(r"(?:t|time|step|iter(?:ation)?s?)\b", re.IGNORECASE)
ONLY_NUMBERS = re.compile(r"[-+.,;()\d\seE]*+")
TAGGED = re.compile(r"\s*+#(?: ?\d++|[A-Z]*+[-\d]*+)(?:\s*+[,;\t|]|\s++[-\d])")  # as in #A1,10.5
BOUND = "<>≤≥~≈ "  # before a number that was not quite measured

Lines = Sequence[tuple[int, str]]
Score = Callable[[list[str], str], int]  # of a line's cells and their delimiter; 0 for no header


def grid_with(text: str, names: Sequence[str], *, log: bool = False) -> Grid:
    """The table whose header has all these columns. In a program's `log`, the last such table."""

    def has_all(cells: list[str], _: str) -> bool:
        return all(columns_called(name, cells) for name in names)

    found = find_grid(text, names, has_all, log)
    if not found:
        raise ValueError(f"it has no header with a column {' and '.join(map(repr, names))}")
    return found


def find_grid(text: str, names: Sequence[str], score: Score, log: bool = False) -> Grid | None:
    """A title may hold the names too, so the header is the last that fits the numbers below it."""
    lines = _filled(text, None if log else LONGEST_PREAMBLE)
    key = plain(names[0]).casefold() if log else ""  # it saves splitting every line of a long file
    found, fitted = None, False
    for k, (number, line) in enumerate(lines):
        if key not in plain(line).casefold() or (log and k and ONLY_NUMBERS.fullmatch(line)):
            continue
        options = [o for o in _readings(line, names) if score(*o) and not _is_row(lines, k, *o)]
        if options:
            below = next((x for _, x in lines[k + 1 : k + 50] if _has_number(x)), "")
            cells, delimiter = max(options, key=lambda each: (_fits(below, *each), score(*each)))
            grid = Grid(text, number, cells, delimiter, len(_trimmed(cells)), log)
            fits = _fits(below, cells, delimiter)
            if not found or (below and _displaces(grid, found, line, fits, fitted)):
                found, fitted = grid, fits
                continue
        if found and not log and not COMMENT.match(line):
            cells = split(line, found.delimiter)
            if _is_numeric(line) or (len(cells) == found.width and any(map(is_number, cells))):
                break
    return found


def _filled(text: str, most: int | None) -> Lines:
    return list(itertools.islice(((n, x) for n, x in lines_of(text) if x.strip()), most))


def _readings(line: str, names: Sequence[str]) -> Iterator[tuple[list[str], str]]:
    bare = uncommented(line)
    caption = CAPTION.match(bare)
    start = caption.end() if caption else 0
    for text in dict.fromkeys([bare, bare[start:], line]):
        for delimiter in (*(mark for mark in ";\t,|" if mark in text), WHOLE):
            yield split(text, delimiter), delimiter
        if text in (bare, bare[start:]) and not is_sentence(text, names):
            yield split_header(text, " ", names), " "
            if VECTOR.search(text):
                yield split(text, " "), " "


def _is_row(lines: Lines, k: int, cells: list[str], delimiter: str) -> bool:
    """A column may be called 1 or 28, and a row may hold that number."""
    if not k or COMMENT.match(lines[k][1]) or not any(map(is_number, cells)):
        return False
    above = split(lines[k - 1][1], delimiter)
    if len(above) == len(cells) and _is_numeric(lines[k - 1][1]) and is_number(above[-1]):
        return True
    below = split(lines[min(k + 1, len(lines) - 1)][1], delimiter)
    return identifies(cells[0]) and list(map(form, cells)) == list(map(form, below))


def _fits(row: str, cells: list[str], delimiter: str) -> bool:
    below = split(row, delimiter)
    whole = len(below) > 1 or is_number(row)
    return whole and len(_trimmed(below)) <= len(_trimmed(cells)) <= len(below)


def _displaces(new: Grid, old: Grid, line: str, fits: bool, fitted: bool) -> bool:
    """A remark may mention a name, and have as many words as the table has columns."""
    if new.header == old.header and new.width > 1:
        return new.log
    if any(map(is_number, new.header)) and fitted:
        return fits and bool(COMMENT.match(line)) and any(map(is_number, old.header))
    timed = new.width == old.width and CLOCK.match(old.header[0])
    remark = timed and new.header[0] in old.header[1:] and set(new.header) != set(old.header)
    return not fitted or (fits and not remark and (new.width > 1 or old.width == 1))


def grid_at(text: str, column: int | None, *, log: bool = False) -> Grid:
    """The table that has this column, counted from 1, or else only one. It needs no header."""
    lines = [(n, x) for n, x in _filled(text, None) if not COMMENT.match(x) or TAGGED.match(x)]
    numeric = [k for k, (_, line) in enumerate(lines) if _is_numeric(line)]
    numeric = numeric or [k for k, (_, x) in enumerate(lines) if _has_number(x) and not log]
    if not numeric:
        raise ValueError("it has no row of numbers")
    # In a log the last two rows decide, so that one that was cut short does not pass.
    first, telling = numeric[0], [lines[k][1] for k in (numeric[-2:] if log else numeric[:1])]
    delimiter, place = delimiter_of(telling[-1]), (column or 1) - 1
    if delimiter == "," and first and not re.search("[,;\t]", lines[first - 1][1]):
        if not log:
            delimiter = WHOLE  # the header has one cell, so the commas mark decimals
        elif column == 1 and DECIMAL.fullmatch(telling[-1]) and " " not in lines[first - 1][1]:
            raise ValueError(f"line {lines[first][0]} may have two cells or a decimal comma")
    width = max(len(split(line, delimiter)) for line in telling)
    if column is None and width > 1:
        raise ValueError(f"it has {width} columns. Say which `column` you mean")
    if place >= width:
        raise ValueError(f"it has only {width} column(s), so there is no column {column}")
    above: list[str] = []
    while first:
        above = split(lines[first - 1][1], delimiter)
        if len(above) != width or not is_number(above[place].lstrip(BOUND)):
            break
        first, above = first - 1, []
    headed = len(above) == width and is_word(above[place]) and above.count(above[place]) == 1
    grid = Grid(
        text, lines[first][0] - 1, above if headed and not log else [], delimiter, width, log
    )
    if not (log or headed):
        _refuse_numeric_header(grid, place)
    return grid


def _refuse_numeric_header(grid: Grid, place: int) -> None:
    """Such as `cube,7,28` for ages in days. Its label or its whole numbers are unlike the rest."""
    rows = [r for r in grid.rows() if len(r.cells) > place and is_number(r.cells[place])][:1000]
    if len(rows) < 2:
        return
    label, *labels = (label_of(cells, place) for _, cells in rows)
    # Rows are counted 1, 2, 3 or called A, B, C, while ages in days are 7 and 28.
    counts_on = plain_value(labels[0]) == plain_value(label) + 1
    named = identifies(label) and not is_number(label)
    if counts_on or (named and form(label) in map(form, labels)):
        return
    serial = all(is_number(each) or identifies(each) for each in labels)
    unlike = serial and not is_number(label) and not (named and label.isupper())
    if unlike or _stand_out(rows[0].cells, rows[1].cells, [cells[place] for _, cells in rows]):
        raise ValueError(
            f"line {rows[0].line} may be a header or a row. Give the column by its name, or put "
            "a header of words above the table"
        )


def _stand_out(first: list[str], second: list[str], column: list[str]) -> bool:
    """Whether the first row has only whole numbers, which do not go with those below it."""
    numbers = list(filter(is_number, first))
    if not all(map(str.isdecimal, numbers)):
        return False
    own, *values = map(plain_value, column)
    distance, span = min(abs(own - value) for value in values), max(values) - min(values)
    if all(map(DECIMAL.fullmatch, column[1:])):
        only_whole_row = len(numbers) > 1 and not any(map(str.isdecimal, second))
        return only_whole_row or own == 0 or distance > 2 * span > 0
    return len(values) > 2 and distance > 5 * span > 0


def _trimmed(cells: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell, reversed(cells)))


def _has_number(line: str) -> bool:
    remark = COMMENT.match(line) and not TAGGED.match(line)
    return not remark and any(map(is_number, split(line, delimiter_of(line))))


def _is_numeric(line: str) -> bool:
    """Between spaces most cells must be numbers, since a title may have a year in it."""
    delimiter = delimiter_of(line)
    cells = split(line, delimiter)
    return sum(map(is_number, cells)) > (delimiter == " ") * len(cells) / 2
