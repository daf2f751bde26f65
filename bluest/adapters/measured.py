"""An input that is known by a table of tests."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..laws.empirical import Empirical
from ..support import checks
from ..support.errors import InputError
from .spreadsheets.cells import read_text
from .spreadsheets.columns import Column, find_column
from .spreadsheets.numbers import MARKS, is_number
from .spreadsheets.units import is_unit

SUMMARY = re.compile(
    r"(grand )?(totals?|sum(me)?|mean|average|avg|mittel(wert)?|median|std\.?( ?dev\.?)?|stdev|sd"
    r"|standard deviation|min(imum)?|max(imum)?|count|cov):?",
    re.IGNORECASE,
)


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
        try:
            found = _numbers(find_column(text, column), decimal)
        except ValueError as error:
            raise InputError(f"Cannot read {path}: {error}.") from None
        source = f" of {column!r}" * (column is not None) + f" in {path.name}"
        super().__init__(_checked(list(found.values()), str(path)), str(path.resolve()), source)
        self._rows = np.array(list(found))


def checked_column(column: Any) -> Any:
    if column is None or isinstance(column, str):
        return column
    return checks.whole(column, "A column's number, which counts from 1,", 1)


def _numbers(column: Column, decimal: str | None) -> dict[int, float]:
    """By line."""
    marks = list(MARKS.values())
    mark = decimal and list(MARKS)[checks.position(decimal, marks, "decimal")]
    notation, found = column.notation(mark), dict[int, float]()
    for k, (line, cells) in enumerate(column.rows):
        cell = column.cell(line, cells)
        if not k and is_unit(cell) and not any(map(is_number, cells)):
            continue
        for label in filter(SUMMARY.fullmatch, cells):
            raise ValueError(
                f"line {line} is labelled {label!r}, so it is no test. Delete that row"
            )
        try:
            value = notation.read(cell)
        except ValueError as error:
            fault = str(error).replace("--decimal point or --decimal comma", "`decimal`")
            raise ValueError(
                f"line {line}: {cell!r:.80} {fault.partition(', or choose')[0]}"
            ) from None
        if not np.isnan(value):
            found[line] = value
    _refuse_a_bare_total(column, found)
    return found


def _refuse_a_bare_total(column: Column, found: dict[int, float]) -> None:
    """A last number that stands alone in its row, and sums up the others."""
    if len(found) < 3:
        return
    *tests, (line, last) = found.items()
    filled = {number: sum(map(bool, cells)) for number, cells in column.rows}
    total = sum(value for _, value in tests)
    alone = filled[line] == 1 and all(filled[number] > 1 for number, _ in tests)
    if alone and np.isclose(last, [total, total / len(tests)], rtol=1e-3, atol=0).any():
        raise ValueError(f"line {line} has the others' sum or mean, so it is no test. Delete it")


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
