"""An input that is known by a table of tests."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.empirical import Empirical
from ..support import checks
from ..support.errors import InputError
from .tables.headers import header_above_numbers, header_with
from .tables.names import Names
from .tables.reading import read_table
from .tables.table import DataTable

# A first value such as <9, ca. 10.5 or #DIV/0! must not pass for the header.
SPOILT_VALUE = re.compile(r"^[<>≤≥~≈ +-]*+(?:\d|inf$)|^#[A-Z/0]++[!?]|(?<![\w.])\d++[.,]\d")


class Measured(Empirical):
    """An input that takes each of some measured values with the same chance, just as they are.

    Columns of one file are drawn by the row, together. Empty cells are left out.

    Args:
        values: An array of numbers, a file of text such as CSV, or a workbook.
        column: In a file with several columns, its name, or its number from 1.
        decimal: "point" or "comma", for a file that could have either.
        encoding: The file's, if it is neither Unicode nor Windows' Western code page.
    """

    def __init__(
        self,
        values: Any,
        column: str | int | None = None,
        *,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if not isinstance(values, str | os.PathLike):
            if column is not None:
                raise InputError("column is for a file. Give the array of that column alone.")
            super().__init__(_checked(values, "The measured values"))
            return
        path = Path(values)
        numbers, table = read_column(path, column, decimal=decimal, encoding=encoding)
        rows = np.flatnonzero(~np.isnan(numbers))
        source = f" in {path.name}" if column is None else f" of {column!r} in {path.name}"
        super().__init__(_checked(numbers[rows], str(path)), str(path.resolve()), source)
        self._rows = table.lines[rows]
        table.refuse_total(numbers, only_apart=False)

    @classmethod
    def jointly(cls, columns: Any) -> dict[str, "Measured"]:
        """Return inputs that are drawn by the row, together, so that each test stays whole.

        Args:
            columns: A mapping of names to arrays of one length, or a DataFrame.
        """
        if not hasattr(columns, "items") or not list(columns.items()):
            raise InputError(
                "Measured.jointly needs a mapping of names to values, or a DataFrame, "
                f"not {checks.shown(columns)}."
            )
        inputs = {}
        table = object()
        for name, values in columns.items():
            if name in inputs:
                raise InputError(f"Two of the measured columns are called {name!r}. Rename one.")
            inputs[name] = cls(_checked(values, f"The measured values of {name!r}"))
            inputs[name]._table = table
        lengths = {name: len(each.values) for name, each in inputs.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"Columns that are drawn by the row need one length, not {lengths}.")
        return inputs


def read_column(
    path: str | Path, column: Any = None, *, decimal: str | None = None, encoding: str | None = None
) -> tuple[np.ndarray, DataTable]:
    """Return a file's column with NaN for its empty cells, and its table."""
    table, place = _read(Path(path), checked_column(column), decimal, encoding)
    table.refuse_footer([other for other in range(len(table.names)) if other != place])
    return table.numbers(place), table


def _read(
    path: Path, column: str | int | None, decimal: str | None, encoding: str | None
) -> tuple[DataTable, int]:
    """Return the table in a file, and the place of this column in it."""
    if isinstance(column, str):
        table = read_table(
            path,
            lambda text: header_with(text, lambda names: Names(names).find(column)),
            f"header with a column {column!r}",
            decimal=decimal,
            encoding=encoding,
        )
        return table.without_units(), table.place(column) or 0
    table = read_table(
        path, header_above_numbers, "rows of numbers", decimal=decimal, encoding=encoding
    )
    width = len(table.names)
    if (column is None and width > 1) or (column or 1) > width:
        raise InputError(f"{path} has {width} column(s). Say which of them is the `column`.")
    place = (column or 1) - 1
    if SPOILT_VALUE.search(table.names[place]):
        raise InputError(
            f"{path}: {table.names[place]!r:.80} may be the header, or a first value that is not a "
            "number. Correct it, or give the column by its name."
        )
    if not any(table.names):
        # A header may be numbers, as in `cube,7,28` for ages in days.
        cells = table.row(0)
        is_whole = [cell.isdecimal() for cell in table.texts(place).tolist() if cell]
        if re.search(r"^$|[^\W\d]{3}", cells[0]) or (is_whole[0] and not all(is_whole)):
            raise table.error(
                0,
                "it may be a header or a row. Give the column by its name, or put a header of "
                "words above the table",
            )
    return table, place


def checked_column(column: Any) -> Any:
    """Return a column's name, its number from 1, or None."""
    if column is None or isinstance(column, str):
        return column
    return checks.whole(column, "A column's number, which counts from 1,", 1)


def _checked(values: Any, what: str) -> np.ndarray:
    """Return the values as an array of two or more finite numbers."""
    array = checks.array(values, what).squeeze()
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{what} must give a list of two or more values, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but one is {array[~np.isfinite(array)][0]}.")
    return array
