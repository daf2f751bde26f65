"""Headers of two rows, with the models in one and the outputs in the other, as pandas writes."""

from collections.abc import Sequence
from dataclasses import replace

from . import names
from .cells import Cells
from .layouts import as_header
from .numbers import is_number
from .units import is_unit, is_word


def second_level(
    cells: Cells, models: Sequence[str], outputs: Sequence[str] | None
) -> tuple[Cells, dict[int, tuple[str, str]]]:
    """The rows under the whole header, and the (model, output) of columns; none with one level."""
    owners = [names.find(name, models) for name in cells.header]
    places = [k for k, found in enumerate(owners) if len(found) == 1]
    if not places:
        return cells, {}
    repeated = len({owners[k][0] for k in places}) < len(places)
    level, below = as_header(cells.above), as_header(cells.row(0))
    if len(level) == len(owners) and repeated and level[places[0]]:
        for k in places:  # a merged cell has its text in the first of its columns
            level[k] = level[k] or level[k - 1]
    if len(level) != len(owners) or not all(is_word(level[k]) for k in places):
        level, words = below, [below[k] for k in places]
        asked = any(names.find(word, outputs or ()) for word in words)
        if not asked and (
            not all(map(is_word, words)) or (not repeated and all(map(is_unit, words)))
        ):
            return cells, {}
        cells = cells.select(range(1, len(cells.lines)))
        for k in range(places[0] + 1, len(owners)):  # merged cells again
            if not cells.header[k] and level[k] not in ("", "sample"):
                owners[k] = owners[k - 1]
    found = {k: (models[each[0]], level[k]) for k, each in enumerate(owners) if len(each) == 1}
    header = [
        "sample" if "sample" in pair else " ".join(filter(None, pair))
        for pair in zip(cells.header, level)
    ]
    return _with_index_names(replace(cells, header=header), list(found)), found


def _with_index_names(cells: Cells, places: Sequence[int]) -> Cells:
    """pandas gives the name of the index a third row, which is empty under the models."""
    row = as_header(cells.row(0))
    if any(row[k] for k in places) or any(map(is_number, row)):
        return cells
    if "sample" not in row and not all(map(is_number, cells.columns[0][1:])):
        return cells  # the label of a sample that failed
    header = [new or old for new, old in zip(row, cells.header)]
    return replace(cells.select(range(1, len(cells.lines))), header=header)
