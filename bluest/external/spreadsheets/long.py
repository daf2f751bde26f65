"""The long layout, with a row for each sample and model. The others are turned into it."""

from collections.abc import Sequence

from ...support.errors import InputError
from . import names
from .cells import Cells
from .indices import is_index, may_be_index
from .layouts import KEYS
from .numbers import holds_numbers
from .units import are_units


def without_units(cells: Cells, models: Sequence[str]) -> Cells:
    first = list(zip(cells.header, cells.row(0)))
    labels = [cell for name, cell in first if name in KEYS]
    values = [cell for name, cell in first if name not in KEYS and not may_be_index(name)]
    if any(names.find(cell, models) for cell in labels) or not are_units(values, labels):
        return cells
    return cells.without_units()


def output_columns(cells: Cells, models: int) -> tuple[list[str], list[str]]:
    """Their names, and a note on each column that is left out, such as one of remarks."""
    outputs, notes = [], []
    for k, (name, column) in enumerate(zip(cells.header, cells.columns)):
        if (index := is_index(cells.header, k, column, models)) is None:
            raise InputError(
                f"{cells.path}: the column {name!r} may be a row index or an output. Delete it, or "
                "choose the columns with --outputs."
            )
        if index:
            notes += [f"The column {name!r} numbers the rows, so it is not an output."] * bool(name)
        elif not name and (filled := next(filter(str.strip, column), None)):
            raise InputError(
                f"{cells.place(column.index(filled))}: column {k + 1} holds {filled!r} but has no "
                "name. Name it, or choose the columns with --outputs."
            )
        elif name and name not in KEYS:
            if holds_numbers(column):
                outputs.append(name)
            else:
                notes.append(f"The column {name!r} holds no numbers, so it is not an output.")
    if not outputs:
        raise InputError(f"{cells.path} has no column of numbers beside 'sample' and 'model'.")
    return outputs, notes
