"""A table of runs as people have it: a text file, a DataFrame or a mapping of columns."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..runs.columns import Columns
from ..support.errors import InputError
from .spreadsheets.grid import Grid
from .spreadsheets.headers import find_grid
from .spreadsheets.lines import read_text
from .spreadsheets.names import columns_called, plain

MOST_ROWS = 1_000_000


class RunTable:
    """`lines` say where the user finds each row. `names` help to find a file's header."""

    def __init__(self, source: Any, names: Sequence[str]) -> None:
        self._grid: Grid | None = None
        self.label, self._row = "The table", "row"
        if isinstance(source, str | os.PathLike):
            self._read(Path(source), names)
        elif hasattr(source, "keys"):
            self._columns = [np.asarray(source[key]) for key in source.keys()]  # noqa: SIM118
            self.header = [str(key) for key in source.keys()]  # noqa: SIM118
            if len({column.shape for column in self._columns}) != 1 or self._columns[0].ndim != 1:
                raise InputError("The table's columns must be lists of the same length.")
            self.lines = np.arange(len(self._columns[0]))
        else:
            raise InputError("The runs must be a file, a DataFrame or a mapping of columns.")
        if len(self.lines) > MOST_ROWS:
            raise InputError(f"{self.label} has over {MOST_ROWS:,} rows. Import a part of them.")

    def _read(self, path: Path, names: Sequence[str]) -> None:
        def matches(cells: list[str], _: str) -> int:
            return sum(bool(columns_called(name, cells)) for name in names)

        self.label, self._row, text = str(path), "line", read_text(path, None, names)[0]
        try:
            self._grid = find_grid(text, names, matches)
            if not self._grid:
                raise ValueError(f"it has no header with any of the columns {list(names)}")
            self._cells = {line: cells for line, cells in self._grid.rows() if any(cells)}
        except ValueError as error:
            raise InputError(f"Cannot read {path}: {error}.") from None
        self.header, self.lines = self._grid.header, np.array(list(self._cells), int)

    def where(self, row: Any) -> str:
        return f"{self._row} {self.lines[row]}"

    def place(self, *names: str) -> int | None:
        """Of the column that has the first of these names; None if there is none."""
        for name in names:
            if len(places := columns_called(name, self.header)) > 1:
                raise InputError(f"{self.label} has {len(places)} columns called {name!r}.")
            if places:
                return places[0]
        return None

    def texts(self, place: int) -> np.ndarray:
        if not self._grid:
            return self._columns[place].astype(str)
        return np.array([plain("".join(row[place : place + 1])) for row in self._cells.values()])

    def numbers(self, place: int) -> np.ndarray:
        """NaN for an empty cell, and in a row of units."""
        try:
            if not self._grid:
                return np.array([np.nan if _is_gap(x) else x for x in self._columns[place]], float)
            found = self._grid.numbers(place + 1)
            return np.array([found.get(line, np.nan) for line in self.lines.tolist()])
        except (ValueError, TypeError) as error:
            column = self.header[place]
            raise InputError(
                f"Cannot read the column {column!r} of {self.label}: {error}."
            ) from None

    def columns(self, places: Mapping[str, int], like: Columns) -> Columns:
        """Text where the column of that name has it in `like`, and else numbers."""
        texts = {name for name, column in like.items() if column.dtype.kind == "U"}
        return {n: (self.texts if n in texts else self.numbers)(k) for n, k in places.items()}


def _is_gap(value: Any) -> bool:
    return value is None or str(value) in ("", "<NA>")
