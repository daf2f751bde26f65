"""A file of evaluations as arrays: one row for each sample and model."""

import itertools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...support import checks, files
from ...support.errors import InputError
from . import dakota, ensembles, long, names
from .cells import Cells, check_outputs, read_cells
from .layouts import KEYS
from .numbers import Notation, refuse_unset
from .wide import from_wide

MOST_NAMED = 8  # in one message
OTHER_COLUMNS = "Correct it, or choose other columns with --outputs"


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` is samples × models: a row of `values` and `lines`, or −1 where there is none.

    The samples are sorted by their `labels`, so the order of a file's rows changes no bit.
    `numbered` is false if we made up the labels, which then mean nothing to the user.
    """

    path: str
    labels: np.ndarray
    models: tuple[str, ...]
    outputs: tuple[str, ...]
    rows: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    notes: tuple[str, ...]
    numbered: bool

    def sample(self, place: int) -> str:
        """In the words by which the user can find it."""
        if self.numbered:
            return f"sample {self.labels[place]}"
        model = int(np.argmax(self.rows[place] >= 0))
        line = self.lines[self.rows[place, model]]
        return f"the input that {self.models[model]!r} has on line {line}"

    def refuse_empty(self, needed: np.ndarray) -> None:
        """`needed` is models × outputs, for all samples or for each."""
        rows = self.rows
        empty = np.argwhere(np.isnan(self.values)[rows] & needed)
        if len(empty):
            places = (
                f"line {self.lines[rows[i, j]]}, {self.outputs[s]!r} of {self.models[j]!r}"
                for i, j, s in empty
            )
            raise InputError(
                f"{self.path} lacks {len(empty):,} value(s): {some(places, len(empty))}. Run them "
                "again on the same input; leaving out failed runs would bias the result."
            )


def some(items: Iterable[str], count: int) -> str:
    rest = f"; and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
    return "; ".join(itertools.islice(items, MOST_NAMED)) + rest


def read_sheet(
    source: files.PathLike | Sequence[tuple[str | None, files.PathLike]],
    models: Sequence[str],
    outputs: Sequence[str] | None,
    *,
    inputs: Sequence[str] | None = None,
    encoding: str | None = None,
    mark: str | None = None,
) -> Sheet:
    """Read the rows of these models. Without `outputs`, every named column of numbers is one.

    `source` is a file, or Dakota's files as (model or None, file). `inputs` pair Dakota's rows.
    """
    sources = [(None, source)] if isinstance(source, str | os.PathLike) else source
    tables = [(m, read_cells(file, encoding, models, outputs or ())) for m, file in sources]
    cells = _as_long(tables, models, outputs, inputs)
    found, notes = (outputs, []) if outputs else long.output_columns(cells, len(models))
    path, notes = cells.path, [*cells.notes, *notes]
    chosen = checks.names(found, f"the output columns of {path}")
    check_outputs(chosen)
    samples, model_cells, *columns = map(cells.column, (*KEYS, *chosen))
    notation = Notation(columns, cells.delimiter, mark)
    values = np.column_stack([_numbers(column, notation, cells) for column in columns])
    labels, sample_of = np.unique(_labels(samples, notation, cells), return_inverse=True)
    model_of = _models(model_cells, models, cells)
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
    return Sheet(
        path, labels, tuple(models), chosen, rows, values, lines, tuple(notes), cells.numbered
    )


def _as_long(
    tables: Sequence[tuple[str | None, Cells]],
    models: Sequence[str],
    outputs: Sequence[str] | None,
    inputs: Sequence[str] | None,
) -> Cells:
    if outputs:
        check_outputs(checks.names(outputs, "the outputs"))
    model, cells = tables[0]
    alone = len(tables) == 1 and model is None
    if alone and not inputs:
        if cells.layout == "long":
            cells = long.without_units(cells, models)
            cells.refuse_footers(cells.header.index("sample"), strict=False)
            return cells
        if cells.layout == "wide" or dakota.is_wide(cells, models):
            return from_wide(cells, models, outputs)
    if alone and ensembles.is_ensemble(cells, models):
        return from_wide(ensembles.with_model_names(cells, models), models, outputs)
    for _, cells in tables:
        if cells.layout != "dakota":
            raise InputError(
                f"{cells.path} does not begin with %eval_id. Several files, MODEL=FILE and "
                "--inputs are for Dakota's files; put other tables in one file."
            )
    return dakota.from_dakota(tables, models, outputs, inputs)


def _numbers(column: list[str], notation: Notation, cells: Cells) -> np.ndarray:
    found: list[float] = []
    try:
        found.extend(map(refuse_unset, map(notation.read, column)))
    except ValueError as error:
        remedy = (
            "Give --decimal point or --decimal comma"
            if "ambiguous" in str(error)
            else OTHER_COLUMNS
        )
        row, fault = len(found), f"{error}. {remedy}"
    else:
        numbers = np.array(found)
        if not np.isinf(numbers).any():
            return numbers
        row, fault = int(np.isinf(numbers).argmax()), "is infinite. Run that sample again"
    raise InputError(f"{cells.place(row)}: {column[row].strip()!r:.80} {fault}.")


def _labels(column: list[str], notation: Notation, cells: Cells) -> np.ndarray:
    """Whole numbers if all of them are, so that 7, 007 and 7.0 are one sample; else text."""

    def label(cell: str) -> int | str:
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        if not (text := names.plain(cell).casefold()) or len(text) > 100:
            place = cells.place(column.index(cell))
            raise InputError(f"{place}: the sample needs a number, or a short label.")
        try:
            number = notation.read(text)
        except ValueError:
            return text
        return int(number) if number.is_integer() and abs(number) < 2**53 else text

    return np.array(list(map(label, column)))


def _models(column: list[str], models: Sequence[str], cells: Cells) -> np.ndarray:
    places = {}
    for cell in dict.fromkeys(column):
        if len(found := names.find(cell, models)) != 1:
            fault = f"the model {cell!r:.80} is not one of {list(models)}"
            if not cell.strip():
                fault = "the model is missing. Fill it in, or delete a row of units or totals"
            raise InputError(f"{cells.place(column.index(cell))}: {fault}.")
        places[cell] = found[0]
    return np.array(list(map(places.__getitem__, column)))
