"""The row names and row counts that R and pandas add to a table. They are not outputs."""

import re
from collections.abc import Sequence

from .numbers import is_number

NAMELESS = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")  # as pandas and readr rename it
FIRST_NAMELESS = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1")
RENAMED = re.compile(r"X(\.\d+)?|index|level_\d+")  # an output could be called so too


def may_be_index(name: str) -> bool:
    return bool(NAMELESS.fullmatch(name) or RENAMED.fullmatch(name))


def is_index(header: Sequence[str], place: int, column: Sequence[str], models: int) -> bool | None:
    """None if the column could be either an index or an output."""
    name, leading = header[place], all(map(may_be_index, header[:place]))
    if FIRST_NAMELESS.fullmatch(name) or (leading and NAMELESS.fullmatch(name)):
        return True
    if not RENAMED.fullmatch(name) or not all(cell.strip().isdecimal() for cell in column):
        return False
    numbers = [int(cell[:30]) for cell in map(str.strip, column)]
    start = min(numbers)  # 0 in pandas and 1 in R, or one more below a row of units
    if start <= 2 and (sorted(numbers) if leading else numbers) == _count(start, len(numbers)):
        return True
    # Fewer values than samples cannot number the rows, not even those of each model.
    if not leading or len(set(numbers)) * models < len(numbers):
        return False
    joined = all(after in (before + 1, start) for before, after in zip(numbers, numbers[1:]))
    return True if joined and start <= 1 and max(numbers) > start + 1 else None


def _count(start: int, length: int) -> list[int]:
    return list(range(start, start + length))


def could_be_row_names(rows: Sequence[Sequence[str]], header: Sequence[str], quoted: bool) -> bool:
    """R's write.table puts a name before each row, and nothing for it in the header."""
    if not rows or any(len(row) != len(header) + 1 for row in rows):
        return False
    # Were the surplus cell at the end instead, values would now stand where labels belong.
    places = [0] * (not quoted) + [k + 1 for k, name in enumerate(header) if name == "sample"]
    labels = (row[k].strip() for row in rows for k in places)
    return all(re.fullmatch(r"\d+|\de\+\d+", cell) or not is_number(cell) for cell in labels)
