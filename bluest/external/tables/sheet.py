"""A table of runs, arranged by sample and model."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...support import checks, files
from ...support.errors import InputError
from . import dakota
from .headers import header_with
from .layouts import KEYS, LABELS, Melted, meanings, melt, with_plain_header
from .names import folded
from .reading import read_table
from .table import DataTable

MOST_NAMED = 8  # in one message


@dataclass(frozen=True, eq=False)
class Sheet:
    """The runs of some samples, which are sorted so that the order of a file's rows changes no bit.

    Attributes:
        labels: What each sample is called.
        numbered: Whether those labels are the user's own.
        rows: Samples × models. Each entry is a row of `values` and `lines`, or −1 if there is none.
    """

    path: str
    labels: np.ndarray
    numbered: bool
    models: Sequence[str]
    outputs: Sequence[str]
    rows: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    notes: Sequence[str]

    def sample(self, place: int) -> str:
        """Name a sample in words by which the user can find it."""
        if self.numbered:
            return f"sample {self.labels[place]}"
        return f"the input on line {self.lines[self.rows[place].max()]}"

    def refuse_empty(self, needed: np.ndarray) -> None:
        """Refuse a lacking value that is `needed`: models × outputs, for all samples or each."""
        empty = np.argwhere(~np.isfinite(self.values)[self.rows] & needed)
        if len(empty):
            places = (
                f"line {self.lines[self.rows[i, j]]}, {self.outputs[s]!r} of {self.models[j]!r}"
                for i, j, s in empty
            )
            raise InputError(
                f"{self.path} lacks {len(empty):,} value(s): {some(places, len(empty))}. Run "
                "them again on the same input; leaving out failed runs would bias the result."
            )


def some(items: Iterable[str], count: int) -> str:
    """List the first few of `count` items."""
    rest = f"; and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
    return "; ".join(itertools.islice(items, MOST_NAMED)) + rest


def check_outputs(outputs: Sequence[str]) -> None:
    for output in checks.names(outputs, "the outputs"):
        if folded(output) in KEYS:
            raise InputError(f"An output cannot be called {output!r} in a table. Rename it.")


def read_sheet(
    sources: Sequence[tuple[str | None, files.PathLike]],
    models: Sequence[str],
    outputs: Sequence[str] | None,
    *,
    inputs: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sheet:
    """Read the runs of these models.

    Args:
        sources: One file, or several of Dakota's. Each comes after its model's name, or after None.
        outputs: By default, every named column of numbers is one.
        inputs: The variables that pair Dakota's rows.
    """
    tables = [(model, _read(path, models, encoding, decimal)) for model, path in sources]
    model, table = tables[0]
    is_long = dakota.is_dakota(table.names) and not _has_each_model(table.names, models)
    is_paired = is_long or model or inputs or len(tables) > 1
    if is_paired:
        table = dakota.joined(tables, models)
        outputs = outputs or dakota.responses(table)
    if outputs:
        check_outputs(outputs)
    runs = melt(table, models, outputs)
    if absent := [output for output in outputs or () if output not in runs.outputs]:
        raise InputError(f"{table.source} has no column for {absent[0]!r}, only {table.names}.")
    outputs = outputs or runs.outputs
    labels = dakota.samples(table, runs, inputs) if is_paired else _labels(table)
    labels, samples = np.unique(labels[runs.rows], return_inverse=True)
    return Sheet(
        table.source,
        labels,
        not is_paired and table.place("sample") is not None,
        models,
        outputs,
        _pivot(table, runs, samples, models),
        runs.values[:, [runs.outputs.index(output) for output in outputs]],
        table.lines[runs.rows],
        table.notes,
    )


def _read(
    path: files.PathLike, models: Sequence[str], encoding: str | None, decimal: str | None
) -> DataTable:
    def is_header(names: list[str]) -> bool:
        is_long = set(KEYS) <= set(map(folded, names))
        return is_long or dakota.is_dakota(names) or _has_each_model(names, models)

    wanted = (
        "header with the columns 'sample' and 'model' (sample,model,drag,lift), nor one with "
        f"columns for each of the models {list(models)} (sample,{models[0]}_drag,…), nor Dakota's "
        "(%eval_id interface …)"
    )
    table = read_table(
        path,
        lambda text: header_with(text, is_header),
        wanted,
        encoding=encoding,
        decimal=decimal,
        texts=LABELS,
    )
    return with_plain_header(table, models)


def _has_each_model(names: Sequence[str], models: Sequence[str]) -> bool:
    return {model for name in names for model, _ in meanings(name, models)} == set(models)


def _labels(table: DataTable) -> np.ndarray:
    """Return the sample of each row. If all are numbers, then 7, 007 and 7.0 are the same."""
    place = table.place("sample")
    if place is None:
        if table.empty_line:
            raise InputError(
                f"{table.source}, line {table.empty_line}: every cell is empty. If that sample "
                "failed, run it again on the same input; otherwise delete the row."
            )
        return table.lines
    if "_" not in "".join(table.columns[place]):  # Python would read both 1_11 and 11_1 as 111
        with contextlib.suppress(ValueError, OverflowError):
            return table.columns[place].astype(np.int64)
    with contextlib.suppress(InputError):
        numbers = table.numbers(place)
        if np.all((numbers == numbers.round()) & (abs(numbers) < 2**53)):
            return numbers.astype(np.int64)
    labels = [folded(cell) for cell in table.columns[place]]
    if "" in labels:
        raise table.error(labels.index(""), "the sample needs a number or a label")
    return np.array(labels, object)


def _pivot(
    table: DataTable, runs: Melted, samples: np.ndarray, models: Sequence[str]
) -> np.ndarray:
    """Return the place of each sample's run of each model, or −1 if there is none."""
    rows = np.full((samples.max() + 1, len(models)), -1)
    rows[samples, runs.models] = np.arange(len(samples))
    last = rows[samples, runs.models]
    repeated = np.flatnonzero(last != np.arange(len(samples)))
    if len(repeated):
        lines = table.lines[runs.rows]
        places = (
            f"{models[runs.models[run]]!r} on lines {lines[run]} and {lines[last[run]]}"
            for run in repeated
        )
        raise InputError(
            f"{table.source} has {len(repeated):,} run(s) of a sample twice: "
            f"{some(places, len(repeated))}. Keep one of each."
        )
    return rows
