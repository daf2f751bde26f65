"""A run is a row. Samples, probes, targeted runs and imported runs all have this one form."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .columns import Columns, joined, select
from .design import Stream
from .sums import Subtrees

MOST_ROWS = 1 << 20  # runs of one stream that a store lists; of further ones it has only sums
MOST_ENTRIES = 1 << 20  # in a stream's first rows, which have their fields too


class Rows(NamedTuple):
    """Some runs of one model on one design, in the order of their sample numbers.

    `values` has the outputs that are numbers, and may have the fields after them. It is NaN for a
    run that failed, and 0 for an output that the model lacks.
    """

    numbers: np.ndarray
    values: np.ndarray
    failed: np.ndarray
    inputs: Columns = {}
    causes: Sequence[tuple[int, str]] = ()  # each failure's sample number, and why it failed

    @classmethod
    def of(
        cls, numbers: np.ndarray, values: np.ndarray, inputs: Mapping[str, np.ndarray] = {}
    ) -> "Rows":
        """Return the rows of runs that have all succeeded."""
        return cls(numbers, values, np.zeros(len(numbers), bool), dict(inputs))

    def take(self, rows: np.ndarray | slice) -> "Rows":
        inputs = select(self.inputs, rows)
        return Rows(self.numbers[rows], self.values[rows], self.failed[rows], inputs, self.causes)

    def cut(self, stop: int, width: int) -> "Rows":
        """Return the runs before the sample `stop`, with the first `width` of their values."""
        rows = self.take(slice(np.searchsorted(self.numbers, stop)))
        return rows._replace(values=rows.values[:, :width])


def stacked(parts: Sequence[Rows], width: int) -> Rows:
    """Return these rows one after another."""
    none = Rows.of(np.zeros(0, int), np.zeros((0, width)))
    numbers, values, failed, inputs, causes = zip(none, *(p for p in parts if len(p.numbers)))
    return Rows(
        np.concatenate(numbers),
        np.concatenate(values),
        np.concatenate(failed),
        joined(inputs, list(map(len, numbers))),
        [cause for part in causes for cause in part],
    )


def merged(parts: Sequence[Rows], width: int) -> Rows:
    """Return each of one model's runs once, and in order.

    Of a run that is there twice, we take a success before a failure, and then one with inputs.
    """
    parts = sorted(parts, key=lambda rows: not rows.inputs)
    every = stacked([rows._replace(inputs={}) for rows in parts], width)
    order, chosen = np.lexsort((every.failed, every.numbers)), np.zeros(len(every.numbers), bool)
    chosen[order[np.diff(every.numbers[order], prepend=-1) > 0]] = True
    ends = np.cumsum([len(rows.numbers) for rows in parts], dtype=int)
    whole = stacked(list(map(Rows.take, parts, np.split(chosen, ends))), width)
    return whole.take(np.argsort(whole.numbers))


def aligned(by_model: Sequence[Rows]) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that any model has run, and their values (samples × models × width).

    A value is NaN where that model has failed or has not run.
    """
    if len(by_model) == 1:
        return by_model[0].numbers, by_model[0].values[:, None]
    numbers = np.unique(np.concatenate([rows.numbers for rows in by_model]))
    values = np.full((len(numbers), len(by_model), by_model[0].values.shape[1]), np.nan)
    for place, rows in enumerate(by_model):
        values[np.searchsorted(numbers, rows.numbers), place] = rows.values
    return numbers, values


def complete(by_model: Sequence[Rows]) -> tuple[np.ndarray, np.ndarray]:
    """Return the same for the samples on which all the models have succeeded."""
    numbers, values = aligned(by_model)
    good = np.isfinite(values).all(axis=(1, 2))
    return numbers[good], values[good]


class Record(NamedTuple):
    """Some samples of a stream, as a worker sends them and as a store saves them.

    Sums stand only for what rows cannot hold, which is large fields and millions of runs. A thin
    design has a second set of them, with every entry of its fields.
    """

    stream: Stream
    rows: Sequence[Rows] = ()  # by model
    sums: Sequence[Subtrees] = ()
    # By model: seconds and samples of warm calls, the same of first calls, and seconds to draw.
    timings: np.ndarray = np.zeros(1)
    keep: bool | str = False  # what the user asked to keep
    drawn: Mapping[str, np.ndarray] = {}  # if that was all: the whole inputs of the first rows
