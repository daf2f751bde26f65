"""From a file's bytes to columns of text under a header."""

import itertools
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...support import files
from ...support.errors import InputError
from .footers import labelled
from .grid import Grid
from .indices import could_be_row_names, may_be_index
from .layouts import KEYS, Layout, as_header, find_layout
from .lines import lines_of, read_text, split, uncommented
from .names import find, readings

TELLING_LINES = 200  # that decide whether the rows begin with names


@dataclass(frozen=True)
class Cells:
    """`lines` holds each row's line, and `sources` its file if there are several.

    `guess` is the code page, if it was guessed. `empty_lines` hold delimiters and nothing else.
    `numbered` says whether the samples' labels are the user's own.
    """

    path: str
    layout: Layout
    header: list[str]
    columns: list[list[str]]
    lines: Sequence[int]
    delimiter: str
    guess: str | None
    above: Sequence[str]
    empty_lines: Sequence[int]
    sources: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    numbered: bool = True

    def place(self, row: int) -> str:
        return f"{self.sources[row] if self.sources else self.path}, line {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]

    def column(self, name: str) -> list[str]:
        if len(places := find(name, self.header)) != 1:
            raise InputError(
                f"{self.path} needs one column {name!r}, but its header is {self.header}."
            )
        return self.columns[places[0]]

    def select(self, rows: Sequence[int]) -> "Cells":
        if not rows:
            raise InputError(f"{self.path} has no rows of numbers under its header.")
        columns = [[column[i] for i in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[i] for i in rows])

    def refuse_footers(self, column: int, *, strict: bool) -> None:
        for row in labelled(self.columns[column], strict=strict):
            raise InputError(
                f"{self.place(row)}: {self.columns[column][row]!r:.80} does not look like a "
                "sample's number. Number it, or delete a row of totals or means."
            )

    def without_units(self) -> "Cells":
        """Without the first row, and without its copies where files were joined."""
        named = [c for name, c in zip(self.header, self.columns) if not may_be_index(name)]
        units = tuple(column[0] for column in named)
        kept = self.select([i for i, row in enumerate(zip(*named)) if row != units])
        return replace(kept, notes=(*self.notes, f"{self.place(0)} is taken for a row of units."))


def check_outputs(outputs: Sequence[str]) -> None:
    if clashing := [output for output in outputs if output.casefold() in KEYS]:
        raise InputError(f"An output cannot be called {clashing[0]!r} in a table. Rename it.")


def read_cells(
    path: files.PathLike, encoding: str | None, models: Sequence[str], outputs: Sequence[str]
) -> Cells:
    """The names that the file should hold tell its layout, and one code page from another."""
    text, guess = read_text(path, encoding, [*models, *outputs])
    layout, grid = find_layout(text, str(path), models)
    cells: list[str] = []
    lines, empty = array("q"), []
    try:
        named = layout != "dakota" and _has_row_names(grid, layout, models)
        header = [""] * named + as_header(grid.header)
        width = len(header)
        for line, row in grid.rows():
            if any(row):
                cells += row if len(row) == width else _fitted(line, row, width, grid, named)
                lines.append(line)
            elif len(row) == width > 1:
                empty.append(line)
    except ValueError as error:
        raise InputError(f"{path}, {error}.") from None
    if not lines:
        raise InputError(f"{path} has no rows under its header, which is on line {grid.line}.")
    columns = [cells[k::width] for k in range(width)]
    return Cells(
        str(path), layout, header, columns, lines, grid.delimiter, guess, _above(grid), empty
    )


def _above(grid: Grid) -> list[str]:
    """The cells over the header, which may be a second level of it."""
    preamble = itertools.takewhile(lambda each: each[0] < grid.line, lines_of(grid.text))
    *_, (_, line) = (0, ""), *preamble
    above = split(uncommented(line), grid.delimiter)
    is_title = grid.delimiter == " " and len(set(above)) == len(above)
    return [] if is_title else above


def _has_row_names(grid: Grid, layout: Layout, models: Sequence[str]) -> bool:
    """Whether each row has one cell more than the header, and surely at its beginning."""
    telling = dict(itertools.islice((row for row in grid.rows() if any(row.cells)), TELLING_LINES))
    texts = (line for number, line in lines_of(grid.text) if number in telling)
    lines, rows = list(itertools.islice(texts, len(telling))), list(telling.values())
    names, quoted = as_header(grid.header), any(line.lstrip().startswith('"') for line in lines)
    if layout == "wide" and grid.delimiter == " ":
        _refuse_blank_cells(lines, names, models)
    if layout == "wide" and rows and all(row[len(names) :] == [""] for row in rows):
        return _ends_in_empty_column(lines, rows, names, models)
    if not could_be_row_names(rows, names, quoted):
        return False
    if layout == "long":
        if not any(find(row[names.index("model") + 1], models) for row in rows):
            return False
        if set(names[:2]) == set(KEYS):
            return True
    elif not (quoted or names[0] == "sample" or readings(names[0], models)):
        return False
    # A decimal comma also makes one cell into two.
    return grid.delimiter != "," or quoted or any("." in line for line in lines)


def _ends_in_empty_column(
    lines: list[str], rows: list[list[str]], names: list[str], models: Sequence[str]
) -> bool:
    """Rows with a surplus empty cell have a row name and an empty last column, or a stray end."""
    if _surely_named(lines, rows, names, models):
        return True
    labels = [0, *(k + 1 for k, name in enumerate(names) if name == "sample")]
    distinct = all(len({row[k] for row in rows}) == len(rows) for k in labels)
    possible = distinct and could_be_row_names(rows, names, quoted=False)
    if possible or not readings(names[-1], models):
        raise ValueError(
            "each row has one cell more than the header, so it begins with a row name or ends "
            "with a stray delimiter. Give the header a cell for every column"
        )
    return False


def _surely_named(
    lines: list[str], rows: list[list[str]], names: list[str], models: Sequence[str]
) -> bool:
    """Whether each row begins with its sample's number, or with a quoted number as R writes it."""
    if not could_be_row_names(rows, names, quoted=False):
        return False
    if "sample" in names and all(row[0] == row[names.index("sample") + 1] for row in rows):
        return True
    numeric = names[0] == "sample" or bool(readings(names[0], models))
    return numeric and all(re.match(r' *"\d+".(?!")', line) for line in lines)


def _refuse_blank_cells(lines: list[str], names: list[str], models: Sequence[str]) -> None:
    """Between spaces an empty cell vanishes, and a row name would then fill its place."""
    rows = [[cell.strip('"') for cell in line.split(" ")] for line in lines]
    if not all("" in row[1:] for row in rows):
        return
    # Without quotes, row names show as rising whole numbers where a model's values are due.
    counts = [int(row[0][:30]) for row in rows if row[0].isdecimal()]
    rising = len(counts) == len(rows) > 2 and counts == sorted(set(counts))
    counted = rising and readings(names[0], models)
    possible = could_be_row_names(rows, names, quoted=False)
    if (counted and possible) or _surely_named(lines, rows, names, models):
        raise ValueError(
            "the rows begin with a row name, and have empty cells. With spaces between the "
            "cells, write NaN for an empty one"
        )


def _fitted(line: int, row: list[str], width: int, grid: Grid, named: bool) -> list[str]:
    if any(row[width:]):
        commas = grid.delimiter == ","
        hint = ". Decimal commas need quotes, or semicolons between the cells" * commas
        raise ValueError(f"line {line}: it has {len(row)} cells, but the header has {width}{hint}")
    if named and len(row) < width:
        raise ValueError(f"line {line}: it lacks a cell, or the row name that the other rows have")
    if grid.delimiter == " " and len(row) < width:
        raise ValueError(f"line {line}: with spaces between the cells, write NaN for an empty one")
    return row[:width] + [""] * (width - len(row))
