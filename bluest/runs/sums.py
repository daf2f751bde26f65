"""Means and squared deviations whose bits do not depend on who summed what.

Samples are merged pairwise along one fixed binary tree over their numbers. Any range of samples
is a few whole subtrees, so ranks can take ranges of any length in any order. Pairwise merging of
centred moments (Chan, Golub and LeVeque) is also stable when the mean dwarfs the spread.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .layout import Layout

MOST_PARTS, MOST_NUMBERS = 256, 1 << 22  # that wait to be merged


class Subtrees(NamedTuple):
    """Whole subtrees, one in each row, with the sums of their successful samples."""

    starts: np.ndarray
    sizes: np.ndarray  # a power of two that divides the start
    counts: np.ndarray
    means: np.ndarray  # rows × width; for a group, rows × models × width
    squares: np.ndarray  # the same; for a group, rows × outputs × models × models

    def take(self, rows: np.ndarray | slice) -> "Subtrees":
        starts, sizes, counts, means, squares = self  # this is on the hot path
        return Subtrees(starts[rows], sizes[rows], counts[rows], means[rows], squares[rows])

    def count_among(self, numbers: np.ndarray) -> np.ndarray:
        """Return how many of each subtree's samples are among these sorted numbers."""
        first, stop = np.searchsorted(numbers, [self.starts, self.starts + self.sizes])
        return stop - first


Join = Callable[[Subtrees, Subtrees], Subtrees]


def join_entries(left: Subtrees, right: Subtrees) -> Subtrees:
    """Join pairs of one model's subtrees, in which each entry has its own squares."""
    counts, shift = left.counts + right.counts, right.means - left.means
    step = shift * (right.counts / np.maximum(counts, 1))[:, None]
    squares = left.squares + right.squares + shift * step * left.counts[:, None]
    return Subtrees(left.starts, 2 * left.sizes, counts, left.means + step, squares)


def join_models(layout: Layout, left: Subtrees, right: Subtrees) -> Subtrees:
    """Join pairs of a group's subtrees, which have each output's products between the models."""
    counts, shift = left.counts + right.counts, right.means - left.means
    portion = right.counts / np.maximum(counts, 1)
    scalars = shift[..., : layout.scalars].swapaxes(1, 2)
    squares = np.empty(left.squares.shape, order="F")  # the rows are many, and the models few
    np.multiply(scalars[..., None], scalars[:, :, None], out=squares[:, : layout.scalars])
    for s, field in enumerate(layout.fields, layout.scalars):
        for row, vectors in enumerate(shift[..., layout.columns[field.name]]):
            squares[row, s] = field.gram(np.ascontiguousarray(vectors))
    squares *= (left.counts * portion)[:, None, None, None]
    squares += left.squares
    squares += right.squares
    shift *= portion[:, None, None]
    shift += left.means
    return Subtrees(left.starts, 2 * left.sizes, counts, shift, squares)


class Sums:
    """Subtrees, merged only within the blocks of a `grain`. With 0 they merge as far as they go."""

    def __init__(self, join: Join, grain: int) -> None:
        self.join, self._grain = join, grain
        self._parts, self._waiting = list[Subtrees](), 0  # the numbers in all but the first

    def summarise(self, leaves: Subtrees) -> Subtrees:
        """Merge single samples, in rising order, into the fewest subtrees."""
        before, after, level = [], [], leaves
        # Most samples come in long runs, whose pairs can be found without a search.
        unbroken = leaves.starts[-1] - leaves.starts[0] == len(leaves.starts) - 1
        while unbroken and self._may_join(level.starts[0], level.sizes[0]):
            first = int(level.starts[0] // level.sizes[0] % 2)
            if first == (last := first + (len(level.starts) - first) // 2 * 2):
                break
            before += [level.take(slice(first))] if first else []
            after += [level.take(slice(last, None))] if last < len(level.starts) else []
            pairs = level.take(slice(first, last, 2)), level.take(slice(first + 1, last, 2))
            level = self.join(*pairs)
        whole = _stacked([*before, level, *after[::-1]])
        return whole if unbroken and not self._grain else self._merged(whole)

    def _may_join(self, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return 2 * self._grain * sizes <= starts

    def add(self, trees: Subtrees) -> None:
        """Take more subtrees, which may repeat those that are here."""
        if len(trees.starts):
            if self._parts:
                self._waiting += trees.means.size
            self._parts.append(trees)
        if len(self._parts) > MOST_PARTS or self._waiting > MOST_NUMBERS:
            self.trees()

    def trees(self) -> Subtrees:
        """Merge all that has been added, and return it."""
        if not self._parts:
            return Subtrees(*np.zeros((5, 0), int))
        if len(self._parts) > 1:
            whole, self._parts = _stacked(self._parts), []
            order = np.lexsort((-whole.sizes, whole.starts))
            reached = np.maximum.accumulate((whole.starts + whole.sizes)[order])
            whole = whole.take(order[np.append(True, whole.starts[order][1:] >= reached[:-1])])
            self._parts, self._waiting = [self._merged(whole)], 0
        return self._parts[0]

    def _merged(self, trees: Subtrees) -> Subtrees:
        while True:
            starts, sizes = trees.starts, trees.sizes
            twins = (starts[:-1] ^ sizes[:-1] == starts[1:]) & (sizes[:-1] == sizes[1:])
            left = np.flatnonzero(twins & self._may_join(starts[:-1], sizes[:-1]))
            if not len(left):
                return trees
            pairs = self.join(trees.take(left), trees.take(left + 1))
            kept = np.ones(len(starts), bool)
            kept[left + 1] = False
            trees = trees.take(kept)
            for array, joined in zip(trees, pairs):
                array[left - np.arange(len(left))] = joined


def _stacked(parts: Iterable[Subtrees]) -> Subtrees:
    return Subtrees(*map(np.concatenate, zip(*parts)))


def stretches(starts: np.ndarray, sizes: np.ndarray) -> list[range]:
    """Return the unbroken stretches that these spans cover, in order. The spans may overlap."""
    if not len(starts):
        return []
    order = np.argsort(starts)
    starts, reached = starts[order], np.maximum.accumulate((starts + sizes)[order])
    gaps = np.flatnonzero(starts[1:] > reached[:-1])
    return list(map(range, starts[np.append(0, gaps + 1)], reached[np.append(gaps, -1)]))


def is_within(numbers: np.ndarray, spans: Sequence[range]) -> np.ndarray:
    """Tell which numbers lie in any of these stretches, which are in order and apart."""
    ends = np.ravel([(span.start, span.stop) for span in spans])
    return np.searchsorted(ends, numbers, side="right") % 2 == 1
