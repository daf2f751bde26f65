"""Which layout of runs a file's header announces."""

import itertools
from collections.abc import Sequence
from typing import Literal

from ...support.errors import InputError
from .grid import Grid
from .headers import find_grid
from .indices import may_be_index
from .lines import uncommented
from .names import find, plain, readings
from .numbers import is_number

KEYS = ("sample", "model")

Layout = Literal["long", "wide", "dakota"]


def as_header(row: Sequence[str]) -> list[str]:
    keys = [uncommented(plain(cell)).casefold() for cell in row]
    return [key if key in (*KEYS, "eval_id") else plain(cell) for key, cell in zip(keys, row)]


def find_layout(text: str, path: str, models: Sequence[str]) -> tuple[Layout, Grid]:
    lacking: list[list[str]] = []
    quoted = all(f'"{key}"' in text[:100_000].lower() for key in KEYS)

    def long(cells: list[str], delimiter: str) -> bool:
        names = as_header(cells)
        # Bare words with spaces between them are a header only if they begin like one.
        if delimiter == " " and not quoted:
            names = list(itertools.dropwhile(may_be_index, names))[:2]
        return set(KEYS) <= set(names)

    def wide(cells: list[str], _: str) -> int:
        if any(is_number(cell) and not find(cell, models) for cell in cells):
            return 0
        named = [each for name in as_header(cells) if (each := readings(name, models))]
        absent = set(models) - {model for each in named for model, _ in each}
        if named and absent:
            lacking.append(sorted(absent))
        return len(named) if not absent and len(named) >= len(models) else 0

    if (grid := find_grid(text, (), long)) and not _names_a_level(grid, models):
        return "long", grid
    if grid := find_grid(text, (), lambda cells, _: as_header(cells[:1]) == ["eval_id"]):
        return "dakota", grid
    if grid := find_grid(text, (), wide):
        return "wide", grid
    hint = f" It has no column for {lacking[-1]}." if lacking else ""
    raise InputError(
        f"{path} has no header with the columns 'sample' and 'model' (sample,model,drag,lift), "
        f"nor one with columns for each model (sample,{models[0]}_drag,…), nor Dakota's "
        f"(%eval_id interface …).{hint}"
    )


def _names_a_level(grid: Grid, models: Sequence[str]) -> bool:
    """pandas writes the name of a header's level, such as model, over the row index."""
    names = as_header(grid.header)
    if names[0] != "model" or not all(find(model, names) for model in models):
        return False
    return not find(next((cells[0] for _, cells in grid.rows() if any(cells)), ""), models)
