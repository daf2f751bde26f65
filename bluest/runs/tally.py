"""The samples of one stream so far: their sums, and the rows of the first ones."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..support.errors import OVERFLOW, ModelError
from .blocks import MOST_SAMPLES, Blocks
from .design import Stream
from .layout import Layout
from .rows import Record, Rows, merged
from .sums import Subtrees, Sums, is_within, join_entries, join_models, stretches


class Moments(NamedTuple):
    """One group's successful samples: by output, the models' means and their covariance.

    `seconds` is one evaluation of each model, with and without a share of the sampler's time.
    """

    samples: int
    failures: int
    means: Mapping[str, np.ndarray]
    covariances: Mapping[str, np.ndarray]
    seconds: np.ndarray | None = None


class Tally:
    """A group's samples are summed all together, and those of a shared design block by block.

    Of the first `kept` samples it keeps the successful rows too, with the inputs and the fields
    that `inputs` names. If the design is thin, the blocks hold only some entries of large fields,
    and all entries get one block for each doubling of the count.
    """

    def __init__(
        self, stream: Stream, layout: Layout, kept: int = 0, inputs: Sequence[str] = ()
    ) -> None:
        self.stream, self.kept, self.inputs = stream, kept, inputs
        self._design, self._layout, self._models = stream.design, layout, len(stream.models)
        join = join_entries if self._design.shared else partial(join_models, layout)
        self._sums = [Sums(join, self._design.grain)]
        if self._design.thin:
            self._sums.append(Sums(join, 1))
        self._rows: list[Rows] = []
        self.timings = np.zeros((5, self._models))

    def summarise(
        self, numbers: np.ndarray, values: np.ndarray, succeeded: np.ndarray | None = None
    ) -> list[Subtrees]:
        """Return the sums of samples whose `numbers` rise. `values` is samples × models × width."""
        if not len(numbers):
            return []
        counts = np.ones(len(numbers))
        if succeeded is not None and not succeeded.all():
            values, counts = np.where(succeeded[:, None, None], values, 0), 1.0 * succeeded
        means = [values[:, 0, self._layout.thin_columns]] if self._design.thin else []
        means.append(values[:, 0] if self._design.shared else np.asfortranarray(values))
        products = (len(values), len(self._layout.order), self._models, self._models)
        trees = []
        for sums, own in zip(self._sums, means):
            none = np.broadcast_to(0.0, own.shape if self._design.shared else products)
            trees.append(
                sums.summarise(Subtrees(numbers, np.ones_like(numbers), counts, own, none))
            )
        return trees

    def add(self, record: Record) -> None:
        for sums, trees in zip(self._sums, record.sums):
            sums.add(trees)
        if self.kept and record.rows:
            rows = self._layout.with_fields(record.rows[0], self.inputs)
            rows = rows.cut(self.kept, self._layout.scalars)
            inputs = {name: rows.inputs[name] for name in self.inputs if name in rows.inputs}
            self._rows.append(rows._replace(inputs=inputs, causes=()).take(~rows.failed))
        self.timings = self.timings + record.timings

    def add_failures(self, numbers: np.ndarray) -> None:
        """Count these samples as failed, unless they have succeeded since."""
        numbers = np.unique(numbers[~is_within(numbers, self.stretches())])
        nothing = np.broadcast_to(0.0, (len(numbers), self._models, self._layout.width))
        sums = self.summarise(numbers, nothing, np.zeros(len(numbers), bool))
        self.add(Record(self.stream, sums=sums))

    def rows(self) -> Rows:
        if len(self._rows) != 1:
            self._rows = [merged(self._rows, self._layout.scalars)]
        return self._rows[0]

    def first_without_a_row(self) -> int:
        """Return the first sample of which only sums are known."""
        trees = self._sums[0].trees()
        listed = trees.count_among(self.rows().numbers)
        return int(trees.starts[listed < trees.counts].min(initial=MOST_SAMPLES))

    def value(self, sample: int) -> np.ndarray:
        """Return one of the kept samples; NaN if it failed, and in fields that are summed up."""
        rows, trees = self.rows(), self._sums[0].trees()
        found = np.full(trees.means.shape[1], np.nan)
        alone = (trees.starts == sample) & (trees.sizes == 1)
        for row in np.flatnonzero(alone & (trees.counts > 0)):
            found[:] = trees.means[row]
        for row in np.flatnonzero(rows.numbers == sample):
            found[: self._layout.scalars] = rows.values[row]
        return found

    def record(self) -> Record:
        """Return all that it has, in the fewest parts."""
        rows = [self.rows()] if self._rows else []
        return Record(self.stream, rows, [sums.trees() for sums in self._sums], self.timings)

    def stretches(self) -> list[range]:
        """Return the ranges of sample numbers that have finished."""
        return stretches(*self._sums[0].trees()[:2])

    def counts(self) -> tuple[int, int]:
        """Return the number of finished samples, and of the successes among them."""
        trees = self._sums[0].trees()
        return int(trees.sizes.sum()), int(trees.counts.sum())

    def missing(self, first: int, stop: int) -> list[range]:
        """Return the ranges from `first` to before `stop` that have not finished."""
        finished = self.stretches()
        starts = [first, *(max(each.stop, first) for each in finished)]
        stops = [*(min(each.start, stop) for each in finished), stop]
        return [gap for gap in map(range, starts, stops) if gap]

    def blocks(self, stop: int, *, whole: bool = False) -> Blocks:
        """Return the blocks of the samples before `stop`, and leave out any later ones."""
        trees = self._sums[-1 if whole else 0].trees()
        trees = trees.take(slice(np.searchsorted(trees.starts, stop)))
        if not len(trees.starts):
            thin = self._design.thin and not whole
            none = np.zeros((0, len(self._layout.thin_columns) if thin else self._layout.width))
            trees = trees._replace(means=none, squares=none)
        count = min(stop, self.kept)
        rows = self.rows().cut(count, self._layout.scalars)
        values = np.full((count, self._layout.scalars), np.nan)
        values[rows.numbers] = rows.values
        return Blocks(trees.counts, trees.means, trees.squares, values)

    def total(self) -> Subtrees:
        """Return all the samples as one row, with every entry of their fields."""
        trees = self._sums[-1].trees()
        rows = (trees.take(slice(row, row + 1)) for row in range(len(trees.starts)))
        return reduce(self._sums[0].join, rows)

    def moments(self, samples: int) -> Moments:
        """Return a group's means and covariances, of which so many `samples` were tried."""
        total, layout = self.total(), self._layout
        count = int(total.counts[0])
        means = {
            output: total.means[0, :, columns].reshape(-1, *layout.shapes[output])
            for output, columns in layout.columns.items()
        }
        covariances = np.ascontiguousarray(total.squares[0]) / max(count - 1, 1)
        if not np.isfinite(covariances).all():
            raise ModelError(OVERFLOW)
        by_output = dict(zip(layout.order, covariances))
        return Moments(count, samples - count, means, by_output, self.seconds())

    def timed(self) -> tuple[float, int]:
        """Return the seconds that all the models' warm calls took, and their number of samples."""
        return float(self.timings[[0, 4]].sum()) + 1e-9, int(self.timings[1, 0])

    def seconds(self) -> np.ndarray:
        """Return the seconds of each model, with and without a share of the sampler's time."""
        warm, warm_count, first, first_count, drawing = self.timings
        if warm_count.all():  # a first call may have compiled or imported something
            return np.maximum([(warm + drawing) / warm_count, warm / warm_count], 1e-9)
        return np.maximum([first / np.maximum(first_count, 1)] * 2, 1e-9)
