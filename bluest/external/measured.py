"""An input that is known by a table of tests."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.empirical import Empirical
from ..support import checks
from ..support.errors import InputError
from .spreadsheets.headers import grid_at, grid_with
from .spreadsheets.lines import read_text
from .spreadsheets.numbers import MARKS


class Measured(Empirical):
    """An input that takes each of some measured values with the same chance, just as they are.

    Columns of one file are drawn by the row, together. Empty cells are left out.

    Args:
        values: An array of numbers, or a file of text such as CSV.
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
        path, column = Path(values), checked_column(column)
        text = read_text(path, encoding, [column] * isinstance(column, str))[0]
        mark = decimal and list(MARKS)[checks.position(decimal, list(MARKS.values()), "decimal")]
        try:
            grid = grid_with(text, [column]) if isinstance(column, str) else grid_at(text, column)
            cells = grid.numbers(column or 1, mark)
        except ValueError as error:
            remedy = " Give `decimal`." * ("is ambiguous" in str(error))
            raise InputError(f"Cannot read {path}: {error}.{remedy}") from None
        found = {line: value for line, value in cells.items() if not np.isnan(value)}
        source = f" of {column!r}" * (column is not None) + f" in {path.name}"
        super().__init__(_checked(list(found.values()), str(path)), str(path.resolve()), source)
        self._rows = np.array(list(found))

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
        inputs, table = {}, object()
        for name, values in columns.items():
            if name in inputs:
                raise InputError(f"Two of the measured columns are called {name!r}. Rename one.")
            inputs[name] = cls(_checked(values, f"The measured values of {name!r}"))
            inputs[name]._table = table
        lengths = {name: len(each.values) for name, each in inputs.items()}
        if len(set(lengths.values())) > 1:
            raise InputError(f"Columns that are drawn by the row need one length, not {lengths}.")
        return inputs


def checked_column(column: Any) -> Any:
    if column is None or isinstance(column, str):
        return column
    return checks.whole(column, "A column's number, which counts from 1,", 1)


def _checked(values: Any, what: str) -> np.ndarray:
    try:
        array = np.ma.filled(np.ma.array(values, float, copy=True), np.nan).squeeze()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers.") from None
    if array.ndim != 1 or len(array) < 2:
        raise InputError(f"{what} must give a list of two or more values, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but one is {array[~np.isfinite(array)][0]}.")
    return array
