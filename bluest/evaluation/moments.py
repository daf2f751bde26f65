"""Means and covariances whose bits do not depend on who summed what.

Samples are merged pairwise along one fixed binary tree over their numbers. Any range of samples
is a few whole subtrees, so ranks can take ranges of any length in any order. Pairwise merging of
centred moments (Chan, Golub and LeVeque) is also stable when the mean dwarfs the spread.
"""

from collections.abc import Iterable, Iterator, Sequence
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


Node = tuple[Span, Moments]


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


class Forest:
    """The finished subtrees of one group, merged as far as they go."""

    kind = "moments"

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.nodes: dict[Span, Moments] = {}

    def summarise(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Node]:
        return list(summarise(start, values, succeeded, self._layout))

    def successes(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Node]:
        """The whole subtrees that make up the stretches between failed samples."""
        failed = np.flatnonzero(~succeeded).tolist()
        stretches = zip([0, *(row + 1 for row in failed)], [*failed, len(values)])
        parts = (
            self.summarise(start + a, values[a:b], succeeded[a:b]) for a, b in stretches if a < b
        )
        return [node for part in parts for node in part]

    def add(self, nodes: Iterable[Node]) -> None:
        """Add subtrees that overlap none of those already here."""
        for (start, size), moments in nodes:
            while (sibling := self.nodes.pop((start ^ size, size), None)) is not None:
                pair = (sibling, moments) if start & size else (moments, sibling)
                start, size, moments = start & ~size, 2 * size, merge(*pair, self._layout)
            self.nodes[start, size] = moments

    def add_stored(self, nodes: Iterable[Node], stop: int) -> None:
        """Add what lies below `stop` and has no failure; it may repeat what is here."""
        for (start, size), moments in nodes:
            if start + size <= stop and moments.counts[0] == size:
                self._add_new((start, size), moments)

    def _add_new(self, span: Span, moments: Moments) -> None:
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

    def export(self) -> list[Node]:
        return list(self.nodes.items())

    def spans(self) -> list[Span]:
        return sorted(self.nodes)

    def arrays(self) -> list[np.ndarray]:
        parts = [np.concatenate(part, axis=-1) for part in zip(*self.nodes.values())]
        return [np.array(list(self.nodes), dtype="<i8"), *parts]

    @staticmethod
    def parse(arrays: Sequence[np.ndarray]) -> list[Node]:
        stacked, spans = Moments(*arrays[1:]), enumerate(arrays[0].tolist())
        return [((start, size), stacked.take(slice(k, k + 1))) for k, (start, size) in spans]

    def total(self) -> Moments:
        first, *rest = (self.nodes[span] for span in sorted(self.nodes))
        for moments in rest:
            first = merge(first, moments, self._layout)
        return first
