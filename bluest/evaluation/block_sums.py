"""One model's samples, merged along the fixed tree of `moments`, but only within each block."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..values.blocks import Blocks

MOST_PARTS, MOST_NUMBERS = 64, 1 << 22  # that wait to be merged


class Subtrees(NamedTuple):
    """Whole subtrees, one in each row."""

    starts: np.ndarray
    sizes: np.ndarray
    counts: np.ndarray
    means: np.ndarray
    squares: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Subtrees":
        return Subtrees(*(array[rows] for array in self))


class Values(NamedTuple):
    """Some samples' numbers, and their outputs that are numbers."""

    numbers: np.ndarray
    values: np.ndarray


Part = Subtrees | Values


def _joined(left: Subtrees, right: Subtrees) -> Subtrees:
    counts, shift = left.counts + right.counts, right.means - left.means
    step = shift * (right.counts / np.maximum(counts, 1))[:, None]
    squares = left.squares + right.squares + shift * step * left.counts[:, None]
    return Subtrees(left.starts, 2 * left.sizes, counts, left.means + step, squares)


class BlockSums:
    kind = "blocks"

    def __init__(self, grain: int, kept: int, scalars: int) -> None:
        self._kept, self._scalars, self._values = kept, scalars, list[Values]()
        self._listed = np.zeros(0, int)
        self._grain, self._parts, self._settled = grain, list[Subtrees](), True

    def summarise(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Part]:
        numbers = np.arange(start, start + len(values))
        means = np.where(succeeded[:, None], values[:, 0], 0)
        level = Subtrees(numbers, np.ones_like(numbers), 1.0 * succeeded, means, 0 * means)
        before, after = [], []
        # Most samples come in long runs, whose pairs can be found without a search.
        while len(level.starts) > 2 and 2 * self._grain * level.sizes[0] <= level.starts[0]:
            first = int(level.starts[0] // level.sizes[0] % 2)
            last = first + (len(level.starts) - first) // 2 * 2
            before.append(level.take(slice(first)))
            after.append(level.take(slice(last, None)))
            level = _joined(
                level.take(slice(first, last, 2)), level.take(slice(first + 1, last, 2))
            )
        whole = self._merge(Subtrees(*map(np.concatenate, zip(*before, level, *after[::-1]))))
        return [whole, *self._kept_of(start, values, succeeded)]

    def successes(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Part]:
        numbers, means = start + np.flatnonzero(succeeded), values[succeeded, 0]
        leaves = Subtrees(numbers, np.ones_like(numbers), np.ones(len(means)), means, 0 * means)
        return [self._merge(leaves), *self._kept_of(start, values, succeeded)] if len(means) else []

    def _kept_of(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Values]:
        rows = np.flatnonzero(succeeded[: max(self._kept - start, 0)])
        return [Values(start + rows, values[rows, 0, : self._scalars])] * bool(len(rows))

    def add(self, parts: Iterable[Part]) -> None:
        for part in parts:
            if isinstance(part, Values):
                self._values.append(part)
                continue
            self._settled = not self._parts
            self._parts.append(part)
        waiting = sum(part.means.size for part in self._parts[1:])
        if len(self._parts) > MOST_PARTS or waiting > MOST_NUMBERS:
            self._trees()

    def add_stored(self, parts: Sequence[Any], stop: int) -> None:
        """Add what is below `stop`, with its values and no failure; it may repeat what is here."""
        if not parts:
            return
        trees, ends = parts[0], parts[0].starts + parts[0].sizes
        has_values = np.zeros(len(ends), bool)
        for known in (self._listed, *(values.numbers for values in parts[1:])):
            held = np.searchsorted(known, ends) - np.searchsorted(known, trees.starts)
            has_values |= held == trees.sizes
        wanted = (ends <= stop) & (trees.counts == trees.sizes)
        if (wanted := wanted & (has_values | (trees.starts >= self._kept))).any():
            self.add([trees.take(wanted), *parts[1:]])

    def list_values(self, parts: Sequence[Values]) -> None:
        """Values from a store's list of runs. They come before its sums."""
        self._values += parts
        self._listed = np.unique(np.concatenate([self._listed, *(each.numbers for each in parts)]))

    def export(self) -> list[Part]:
        if len(self._values) > 1:
            numbers, values = map(np.concatenate, zip(*self._values))
            numbers, rows = np.unique(numbers, return_index=True)
            self._values = [Values(numbers, values[rows])]
        return [*self._trees(), *self._values]

    def _trees(self) -> list[Subtrees]:
        if not self._settled:
            parts, self._parts = self._parts, []
            starts, sizes = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
            order = np.lexsort((-sizes, starts))
            reached = np.maximum.accumulate((starts + sizes)[order])
            new = order[np.append(True, starts[order][1:] >= reached[:-1])]
            whole = Subtrees(*(np.concatenate(arrays)[new] for arrays in zip(*parts)))
            del parts  # a large field's take much memory
            self._parts, self._settled = [self._merge(whole)], True
        return list(self._parts)

    def _merge(self, trees: Subtrees) -> Subtrees:
        while True:
            starts, sizes = trees.starts, trees.sizes
            twins = (starts[:-1] ^ sizes[:-1] == starts[1:]) & (sizes[:-1] == sizes[1:])
            left = np.flatnonzero(twins & (2 * self._grain * sizes[:-1] <= starts[:-1]))
            if not len(left):
                return trees
            pairs, kept = (
                _joined(trees.take(left), trees.take(left + 1)),
                np.ones(len(starts), bool),
            )
            kept[left + 1] = False
            trees, places = trees.take(np.flatnonzero(kept)), left - np.arange(len(left))
            for array, joined in zip(trees, pairs):
                array[places] = joined

    def spans(self) -> list[tuple[int, int]]:
        """The finished stretches of samples, as (start, size), in order."""
        spans: list[tuple[int, int]] = []
        for part in self._trees():
            ends = part.starts + part.sizes
            gaps = np.flatnonzero(part.starts[1:] != ends[:-1])
            starts, stops = part.starts[np.append(0, gaps + 1)], ends[np.append(gaps, -1)]
            spans += zip(starts.tolist(), (stops - starts).tolist())
        return spans

    def arrays(self) -> list[np.ndarray]:
        return [array for part in self.export() for array in part]

    @staticmethod
    def parse(arrays: Sequence[np.ndarray]) -> list[Part]:
        return [Subtrees(*arrays[:5]), *([Values(*arrays[5:])] if arrays[5:] else [])]

    def blocks(self, stop: int) -> Blocks:
        """Of the samples before `stop`. Later ones may be here too, as probes or from a store."""
        BlockSums.export(self)
        [trees] = self._trees()
        trees = trees.take(slice(np.searchsorted(trees.starts, stop)))
        values = np.full((min(stop, self._kept), self._scalars), np.nan)
        for numbers, known in self._values:
            wanted = numbers < len(values)
            values[numbers[wanted]] = known[wanted]
        return Blocks(trees.counts, trees.means, trees.squares, values)
