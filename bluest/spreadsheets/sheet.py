"""A file of evaluations as arrays: one row for each sample and model."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks, files
from ..errors import InputError
from . import names
from .cells import KEYS, Cells, check_outputs, read_cells
from .numbers import Notation, holds_numbers

MOST_NAMED = 8  # in one message


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` is samples × models: a row of `values` and `lines`, or −1 where there is none.

    The samples are sorted by their `labels`, so the order of a file's rows changes no bit.
    """

    path: str
    labels: np.ndarray
    models: tuple[str, ...]
    outputs: tuple[str, ...]
    rows: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    notes: tuple[str, ...]

    def refuse_empty(self, needed: np.ndarray) -> None:
        """`needed` is models × outputs, for all samples or for each."""
        rows = self.rows
        empty = np.argwhere(np.isnan(self.values)[rows] & needed)
        if len(empty):
            places = (f"line {self.lines[rows[i, j]]}, {self.outputs[s]!r}" for i, j, s in empty)
            raise InputError(
                f"{self.path} lacks {len(empty):,} value(s): {some(places, len(empty))}. Run them "
                "again on the same input; leaving out failed runs would bias the result."
            )


def some(items: Iterable[str], count: int) -> str:
    rest = f"; and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
    return "; ".join(itertools.islice(items, MOST_NAMED)) + rest


def read_sheet(
    path: files.PathLike,
    models: Sequence[str],
    outputs: Sequence[str] | None,
    *,
    encoding: str | None = None,
    mark: str | None = None,
) -> Sheet:
    """Read the rows of these models. Without `outputs`, every named column of numbers is one."""
    cells = read_cells(path, encoding, [*models, *(outputs or ())])
    found, notes = (outputs, []) if outputs else _output_columns(cells, path)
    chosen = checks.names(found, f"the output columns of {path}")
    check_outputs(chosen)
    samples, model_cells, *columns = (_column(cells, name, path) for name in (*KEYS, *chosen))
    notation = Notation(columns, cells.delimiter, mark)
    values = np.column_stack([_numbers(column, notation, cells, path) for column in columns])
    labels, sample_of = np.unique(_labels(samples, notation, cells, path), return_inverse=True)
    model_of = _models(model_cells, models, cells, path)
    lines, order = np.array(cells.lines), np.arange(len(values))
    rows = np.full((len(labels), len(models)), -1)
    rows[sample_of, model_of] = order
    if (repeated := np.flatnonzero(rows[sample_of, model_of] != order)).size:
        places = (
            f"sample {labels[sample_of[k]]} of {models[model_of[k]]!r} on lines {lines[k]} and "
            f"{lines[rows[sample_of[k], model_of[k]]]}"
            for k in repeated
        )
        raise InputError(
            f"{path} has {len(repeated):,} repeated row(s): {some(places, len(repeated))}. "
            "Keep one of each."
        )
    if cells.guess and outputs is None and not "".join(chosen).isascii():
        notes.append(
            f"{path} is not UTF-8, so it was read as {cells.guess}. If the names {list(chosen)} "
            "look wrong, give --encoding."
        )
    return Sheet(str(path), labels, tuple(models), chosen, rows, values, lines, tuple(notes))


def _output_columns(cells: Cells, path: files.PathLike) -> tuple[list[str], list[str]]:
    """Their names, and a note on each column that is left out, such as one of remarks."""
    # An unnamed first column is the row index that pandas and R write.
    for k, (name, column) in enumerate(zip(cells.header, cells.columns)):
        if k and not name and (filled := next(filter(str.strip, column), None)):
            raise InputError(
                f"{path}, line {cells.lines[column.index(filled)]}: column {k + 1} holds "
                f"{filled!r} but has no name. Name it, or choose the columns with --outputs."
            )
    outputs, notes = [], []
    for name, column in zip(cells.header, cells.columns):
        if name and name not in KEYS:
            if holds_numbers(column):
                outputs.append(name)
            else:
                notes.append(f"The column {name!r} holds no numbers, so it is not an output.")
    if not outputs:
        raise InputError(f"{path} has no column of numbers beside 'sample' and 'model'.")
    return outputs, notes


def _column(cells: Cells, name: str, path: files.PathLike) -> list[str]:
    places = names.find(name, cells.header)
    if len(places) != 1:
        raise InputError(f"{path} needs one column {name!r}, but its header is {cells.header}.")
    return cells.columns[places[0]]


def _numbers(
    column: list[str], notation: Notation, cells: Cells, path: files.PathLike
) -> np.ndarray:
    found: list[float] = []
    try:
        found.extend(map(notation.read, column))
    except ValueError as error:
        row, fault = len(found), str(error)
    else:
        numbers = np.array(found)
        if not np.isinf(numbers).any():
            return numbers
        row, fault = int(np.isinf(numbers).argmax()), "is infinite. Run that sample again"
    raise InputError(f"{path}, line {cells.lines[row]}: {column[row].strip()!r:.80} {fault}.")


def _labels(
    column: list[str], notation: Notation, cells: Cells, path: files.PathLike
) -> np.ndarray:
    """Whole numbers if all of them are, so that 7, 007 and 7.0 are one sample; else text."""

    def label(cell: str) -> int | str:
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        if not (text := names.plain(cell).casefold()) or len(text) > 100:
            line = cells.lines[column.index(cell)]
            raise InputError(f"{path}, line {line}: the sample needs a number, or a short label.")
        try:
            number = notation.read(text)
        except ValueError:
            return text
        return int(number) if number.is_integer() and abs(number) < 2**53 else text

    return np.array(list(map(label, column)))


def _models(
    column: list[str], models: Sequence[str], cells: Cells, path: files.PathLike
) -> np.ndarray:
    places = {}
    for cell in dict.fromkeys(column):
        if len(found := names.find(cell, models)) != 1:
            fault = f"the model {cell!r:.80} is not one of {list(models)}"
            if not cell.strip():
                fault = "the model is missing. Fill it in, or delete a row of units or totals"
            raise InputError(f"{path}, line {cells.lines[column.index(cell)]}: {fault}.")
        places[cell] = found[0]
    return np.array(list(map(places.__getitem__, column)))
