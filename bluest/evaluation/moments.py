"""Means and covariances whose bits do not depend on who summed what.

Samples are merged pairwise along one fixed binary tree over their numbers. Any range of samples
is a few whole subtrees, so ranks can take ranges of any length in any order. Pairwise merging of
centred moments (Chan, Golub and LeVeque) is also stable when the mean dwarfs the spread.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..values.layout import Layout

Span = tuple[int, int]  # the first sample, and how many: a power of two that divides the first


class Moments(NamedTuple):
    """Of successful samples. The last axis of each array runs over separate sets of samples."""

    counts: np.ndarray  # sets
    mean: np.ndarray  # models × width × sets
    squares: np.ndarray  # outputs × models × models × sets: sums of centred products

    def take(self, sets: slice) -> "Moments":
        return Moments(self.counts[sets], self.mean[..., sets], self.squares[..., sets])

    def copy(self) -> "Moments":
        return Moments(*(array.copy() for array in self))


def merge(left: Moments, right: Moments, layout: Layout) -> Moments:
    count = left.counts + right.counts
    portion = right.counts / np.maximum(count, 1)
    shift = right.mean - left.mean
    scalars = shift[:, : layout.scalars].swapaxes(0, 1)
    squares = np.empty(left.squares.shape)
    np.multiply(scalars[:, :, None], scalars[:, None], out=squares[: layout.scalars])
    for s, field in enumerate(layout.fields, layout.scalars):
        for k in range(len(count)):
            vectors = np.ascontiguousarray(shift[:, layout.columns[field.name], k])
            squares[s, ..., k] = field.gram(vectors)
    squares *= left.counts * portion
    squares += left.squares
    squares += right.squares
    shift *= portion
    shift += left.mean
    return Moments(count, shift, squares)


def summarise(
    start: int, values: np.ndarray, succeeded: np.ndarray, layout: Layout
) -> Iterator[tuple[Span, Moments]]:
    """The whole subtrees that make up these samples (samples × models × width)."""
    samples, models, _ = values.shape
    if not succeeded.all():
        values = np.where(succeeded[:, None, None], values, 0)
    nothing = np.broadcast_to(0.0, (len(layout.order), models, models, samples))
    level = Moments(succeeded.astype(float), np.moveaxis(values, 0, -1).copy(), nothing)
    size = 1
    while sets := len(level.counts):
        first = start // size % 2
        last = first + (sets - first) // 2 * 2
        if first:
            yield (start, size), level.take(slice(1)).copy()
        if last < sets:
            yield (start + last * size, size), level.take(slice(last, sets)).copy()
        if first == last:
            return
        pairs = level.take(slice(first, last, 2)), level.take(slice(first + 1, last, 2))
        level, start, size = merge(*pairs, layout), start + first * size, 2 * size


def successes(
    start: int, values: np.ndarray, succeeded: np.ndarray, layout: Layout
) -> Iterator[tuple[Span, Moments]]:
    """The whole subtrees that make up the stretches between failed samples."""
    failed = np.flatnonzero(~succeeded).tolist()
    for a, b in zip([0, *(row + 1 for row in failed)], [*failed, len(values)]):
        if a < b:
            yield from summarise(start + a, values[a:b], succeeded[a:b], layout)


class Forest:
    """The finished subtrees of one group, merged as far as they go."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.nodes: dict[Span, Moments] = {}

    def add(self, nodes: Iterable[tuple[Span, Moments]]) -> None:
        """Add subtrees that overlap none of those already here."""
        for (start, size), moments in nodes:
            while (sibling := self.nodes.pop((start ^ size, size), None)) is not None:
                pair = (sibling, moments) if start & size else (moments, sibling)
                start, size, moments = start & ~size, 2 * size, merge(*pair, self._layout)
            self.nodes[start, size] = moments

    def add_new(self, span: Span, moments: Moments) -> None:
        """Add a subtree that may repeat samples that are already here."""
        start, size = span
        if any((start >> k << k, 1 << k) in self.nodes for k in range(size.bit_length() - 1, 52)):
            return
        if size > len(self.nodes):  # whichever is fewer: the nodes here, or the places inside
            inside = [inner for inner in self.nodes if start <= inner[0] < start + size]
        else:
            lengths = [1 << k for k in range(size.bit_length() - 1)]
            inside = [(first, n) for n in lengths for first in range(start, start + size, n)]
        for inner in inside:
            self.nodes.pop(inner, None)
        self.add([(span, moments)])

    @property
    def samples(self) -> int:
        return sum(size for _, size in self.nodes)

    def missing(self, first: int, samples: int) -> list[range]:
        spans = sorted(self.nodes)
        starts = [first] + [start + size for start, size in spans]
        stops = [start for start, _ in spans] + [samples]
        return [gap for gap in map(range, starts, stops) if gap]

    def total(self) -> Moments:
        first, *rest = (self.nodes[span] for span in sorted(self.nodes))
        for moments in rest:
            first = merge(first, moments, self._layout)
        return first
