"""The sums of one stream's samples. A worker, a journal and the root each keep their own."""

from collections.abc import Mapping
from functools import partial, reduce
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import OVERFLOW, ModelError
from ..values.layout import Layout
from .blocks import Blocks
from .design import Stream
from .sums import Subtrees, Sums, join_entries, join_models, stretches


class Summary(NamedTuple):
    """Some samples of a stream, as they are sent and saved."""

    trees: tuple[Subtrees, ...]  # a thin design has second ones, with every entry of the fields
    numbers: np.ndarray  # of the successful samples whose values are kept
    values: np.ndarray  # those samples × the outputs that are numbers
    # By model: seconds and samples of warm calls, the same of first calls, and seconds to draw.
    timings: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        """NumPy is slow to pickle many small arrays, and the root gets one for every task."""
        arrays = (*self[1:], *chain(*self.trees))
        return _unpacked, tuple((each.tobytes(), each.dtype.char, each.shape) for each in arrays)


def _unpacked(*parts: Any) -> Summary:
    numbers, values, timings, *rest = (np.ndarray(s, d, content) for content, d, s in parts)
    trees = tuple(Subtrees(*part) for part in (rest[:5], rest[5:]) if part)
    return Summary(trees, numbers, values, timings)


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

    The latter also keeps the values of its first `kept` samples. If it is thin, the blocks hold
    only some entries of large fields, and all entries get one block for each doubling of the count.
    """

    def __init__(self, stream: Stream, layout: Layout, kept: int = 0) -> None:
        self._design, self._layout, self._models = stream.design, layout, len(stream.models)
        join = join_entries if self._design.shared else partial(join_models, layout)
        self._sums = [Sums(join, grain) for grain in (self._design.grain, *[1] * self._design.thin)]
        self.kept, self._values = kept * self._design.shared, list[tuple[np.ndarray, np.ndarray]]()
        self.timings, self.notes = np.zeros((5, self._models)), set[str]()

    def summarise(
        self, numbers: np.ndarray, values: np.ndarray, succeeded: np.ndarray, timings: np.ndarray
    ) -> Summary:
        """`values` is samples × models × width, and the samples' `numbers` rise."""
        if not succeeded.all():
            values = np.where(succeeded[:, None, None], values, 0)
        rows = np.flatnonzero(succeeded[: np.searchsorted(numbers, self.kept)])
        scalars = values[rows, 0, : self._layout.scalars]
        means = [values[:, 0, self._layout.thin_columns]] if self._design.thin else []
        means.append(values[:, 0] if self._design.shared else np.asfortranarray(values))
        products = (len(values), len(self._layout.order), self._models, self._models)
        trees = []
        for sums, own in zip(self._sums, means):
            none = np.broadcast_to(0.0, own.shape if self._design.shared else products)
            leaves = Subtrees(numbers, np.ones_like(numbers), 1.0 * succeeded, own, none)
            trees.append(sums.summarise(leaves) if len(numbers) else leaves)
        return Summary(tuple(trees), numbers[rows], scalars, timings)

    def add(self, summary: Summary) -> None:
        for sums, trees in zip(self._sums, summary.trees):
            sums.add(trees)
        self.add_values(summary.numbers, summary.values)
        self.timings = self.timings + summary.timings

    def add_values(self, numbers: np.ndarray, values: np.ndarray) -> None:
        if len(numbers):
            self._values.append((numbers, values))

    def add_failures(self, numbers: np.ndarray) -> None:
        nothing = np.broadcast_to(0.0, (len(numbers), self._models, self._layout.width))
        self.add(self.summarise(numbers, nothing, np.zeros(len(numbers), bool), 0 * self.timings))

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the samples that have their values, in order, and those values."""
        if len(self._values) > 1:
            numbers, values = map(np.concatenate, zip(*self._values))
            numbers, rows = np.unique(numbers, return_index=True)
            self._values = [(numbers, values[rows])]
        none = np.zeros(0, int), np.zeros((0, self._layout.scalars))
        return self._values[0] if self._values else none

    def value(self, sample: int) -> np.ndarray:
        """Return one of the kept samples; NaN if it failed, and in fields that are summed up."""
        (numbers, values), trees = self.values(), self._sums[0].trees()
        found = np.full(trees.means.shape[1], np.nan)
        alone = (trees.starts == sample) & (trees.sizes == 1)
        for row in np.flatnonzero(alone & (trees.counts > 0)):
            found[:] = trees.means[row]
        for row in np.flatnonzero(numbers == sample):
            found[: self._layout.scalars] = values[row]
        return found

    def summary(self) -> Summary:
        return Summary(tuple(sums.trees() for sums in self._sums), *self.values(), self.timings)

    def stretches(self) -> list[range]:
        """Of finished samples."""
        return stretches(*self._sums[0].trees()[:2])

    def counts(self) -> tuple[int, int]:
        """Of the finished samples, and of the successes among them."""
        trees = self._sums[0].trees()
        return (int(trees.sizes.sum()), int(trees.counts.sum())) if len(trees.starts) else (0, 0)

    def missing(self, first: int, stop: int) -> list[range]:
        finished = self.stretches()
        starts = [first, *(max(each.stop, first) for each in finished)]
        stops = [*(min(each.start, stop) for each in finished), stop]
        return [gap for gap in map(range, starts, stops) if gap]

    def blocks(self, stop: int, *, whole: bool = False) -> Blocks:
        """Of the samples before `stop`. Later ones may be here too, as probes or from a store."""
        trees = self._sums[-1 if whole else 0].trees()
        trees = trees.take(slice(np.searchsorted(trees.starts, stop)))
        if not len(trees.starts):
            thin = self._design.thin and not whole
            none = np.zeros((0, len(self._layout.thin_columns) if thin else self._layout.width))
            trees = trees._replace(means=none, squares=none)
        (numbers, known), count = self.values(), min(stop, self.kept)
        values = np.full((count, self._layout.scalars), np.nan)
        values[numbers[numbers < count]] = known[numbers < count]
        return Blocks(trees.counts, trees.means, trees.squares, values)

    def total(self) -> Subtrees:
        """All of a group's samples, as one row."""
        trees = self._sums[0].trees()
        rows = (trees.take(slice(row, row + 1)) for row in range(len(trees.starts)))
        return reduce(self._sums[0].join, rows)

    def moments(self, samples: int) -> Moments:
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
        """The seconds that warm calls of all the models took, and how many samples they were."""
        return float(self.timings[[0, 4]].sum()) + 1e-9, int(self.timings[1, 0])

    def seconds(self) -> np.ndarray:
        """One evaluation of each model, with and without a share of the sampler's time."""
        warm, warm_count, first, first_count, drawing = self.timings
        if warm_count.all():  # a first call may have compiled or imported something
            return np.maximum([(warm + drawing) / warm_count, warm / warm_count], 1e-9)
        return np.maximum([first / np.maximum(first_count, 1)] * 2, 1e-9)
