"""The wide layout: a row for each sample, and a column for each model and output."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ...support.errors import InputError
from . import names
from .cells import Cells
from .indices import may_be_index
from .layouts import KEYS
from .levels import second_level
from .numbers import holds_numbers, is_absent
from .units import are_units

LONE_OUTPUT = "y"
OUTPUT_NAMES = re.compile(r"outputs?|quantity|qoi|response|variable|metric", re.IGNORECASE)

Places = dict[tuple[str, str], int]  # the column of each model and output


def from_wide(cells: Cells, models: Sequence[str], outputs: Sequence[str] | None) -> Cells:
    cells, meanings = second_level(cells, models, outputs)
    places = _places(cells, meanings or _meanings(cells, models, outputs), outputs)
    cells = _without_units(cells, places)
    others = [k for k in range(len(cells.header)) if k not in places.values()]
    _refuse_other_rows(cells, others)
    notes = [
        f"The column {name!r} is not one of a model's outputs, so it is left out."
        for name in map(cells.header.__getitem__, others)
        if name != "sample" and not may_be_index(name) and not outputs
    ]
    count, numbered = len(cells.lines), "sample" in cells.header
    labels = cells.column("sample") if numbered else [str(i + 1) for i in range(count)]
    chosen = list(outputs or dict.fromkeys(output for _, output in places))
    blocks = [
        [cells.columns[places[m, s]] if (m, s) in places else [""] * count for s in chosen]
        for m in models
    ]
    ran = [[not all(map(is_absent, row)) for row in zip(*block)] for block in blocks]
    # A sample with no values at all has failed. It stays, so that it is reported.
    runs = [
        (i, j) for i, row in enumerate(zip(*ran)) for j, on in enumerate(row) if on or not any(row)
    ]
    return replace(
        cells,
        header=[*KEYS, *chosen],
        columns=[
            [labels[i] for i, _ in runs],
            [models[j] for _, j in runs],
            *([blocks[j][s][i] for i, j in runs] for s in range(len(chosen))),
        ],
        lines=[cells.lines[i] for i, _ in runs],
        notes=(*cells.notes, *notes),
        numbered=numbered,
    )


def _meanings(
    cells: Cells, models: Sequence[str], outputs: Sequence[str] | None
) -> dict[int, tuple[str, str]]:
    meanings = {}
    for k, name in enumerate(cells.header):
        found = names.readings(name, models)
        if outputs:
            found = [(model, s) for model, s in found if not s or names.find(s, outputs)]
        else:  # fine_2_drag belongs to fine_2, and not to fine
            found = [(m, s) for m, s in found if not any(m != n and m in n for n, _ in found)]
        if len(found) > 1:
            raise InputError(
                f"{cells.path}: the column {name!r} may be {found[0][1]!r} of {found[0][0]!r} or "
                f"{found[1][1]!r} of {found[1][0]!r}. Rename it, or give --outputs."
            )
        if found:
            meanings[k] = found[0]
    return meanings


def _places(
    cells: Cells, meanings: dict[int, tuple[str, str]], outputs: Sequence[str] | None
) -> Places:
    known = list(outputs or ())
    if not outputs:
        useful = {s for k, (_, s) in meanings.items() if holds_numbers(cells.columns[k])}
        for _, output in meanings.values():
            if output in useful and not (known and names.find(output, known)):
                known.append(output)
    places: Places = {}
    for k, (model, output) in meanings.items():
        if not output and len(known) > 1:
            raise InputError(
                f"{cells.path}: the column {cells.header[k]!r} does not say which output it holds. "
                f"Name it like {model}_{max(known)}."
            )
        for match in names.find(output, known)[:1] if output else range(len(known)):
            key = model, known[match] or LONE_OUTPUT
            if places.setdefault(key, k) != k:
                raise InputError(
                    f"{cells.path}: columns {places[key] + 1} and {k + 1} both hold {key[1]!r} of "
                    f"{model!r}. Give each column the names of its model and its output."
                )
    for output in known or [LONE_OUTPUT]:
        if (output or LONE_OUTPUT) not in {s for _, s in places}:
            raise InputError(
                f"{cells.path} has no model's column of numbers for {output!r}. Its header is "
                f"{cells.header}."
            )
    return places


def _without_units(cells: Cells, places: Places) -> Cells:
    row = [cell.strip() for cell in cells.row(0)]
    labels = [cell for name, cell in zip(cells.header, row) if name == "sample"]
    if not are_units([row[k] for k in places.values()], labels):
        return cells
    units: dict[str, str] = {}
    for (_, output), k in places.items():
        if (unit := row[k].strip("[]()")) and units.setdefault(output, unit) != unit:
            raise InputError(
                f"{cells.place(0)}: {output!r} is in {units[output]} for one model and in {unit} "
                "for another. Convert them to one unit."
            )
    return cells.without_units()


def _refuse_other_rows(cells: Cells, others: Sequence[int]) -> None:
    """With no model to name in each row, any row of numbers would pass for a sample."""
    for k in others:
        name, column = cells.header[k], cells.columns[k]
        if OUTPUT_NAMES.fullmatch(name) and len(set(column)) > 1 and not holds_numbers(column):
            raise InputError(
                f"{cells.path}: by its column {name!r}, the rows hold different outputs. Give each "
                "model and output a column of its own."
            )
        if name == "sample" or k == 0:
            cells.refuse_footers(k, strict=True)
    gaps = [line for line in cells.empty_lines if line > cells.lines[0] or len(others) == 0]
    if gaps and "sample" not in cells.header:
        raise InputError(
            f"{cells.path}, line {gaps[0]}: every cell is empty. If that sample failed, run it "
            "again on the same input; otherwise delete the row."
        )
