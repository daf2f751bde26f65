"""The samples of an adaptive estimate: how many each model has, and their sums by block."""

from collections.abc import Sequence

import numpy as np

from ...values.blocks import Blocks
from ...values.layout import Layout
from ...values.samplers import GroupSampler
from ..source import Series, Source
from .chains import Chain
from .points import RandomPoints

ALWAYS_KEPT = 4096  # values of each model, so that a later quantile repeats no expensive sample
MOST_KEPT, MOST_NUMBERS = 1 << 21, 1 << 23


class Table:
    """`counts` is models × streams, and every model takes a stream's inputs from the start.

    There is one stream, unless a `GroupSampler` makes the input depend on the group. A finer model
    cannot join an old sample then, so stream t is drawn for the models from the t-th in `order` on.
    """

    def __init__(self, source: Source, points: RandomPoints, *, values: bool) -> None:
        """`values` asks for the samples themselves, as far as memory allows."""
        self.layout = Layout(source.problem)
        most = min(MOST_KEPT, MOST_NUMBERS // max(self.layout.scalars, 1))
        self.kept = max(1 << most.bit_length() - 1 if values else 0, ALWAYS_KEPT)
        self._source, self.points, self.grain = source, points, points.grain
        self.timed = not all(model.cost for model in source.problem.models)
        self.names, self.evaluated = source.problem.names, False
        self._grouped = isinstance(source.problem.sampler, GroupSampler)
        models = len(source.problem.models)
        self.order: Chain = tuple(range(models))
        self.counts = np.zeros((models, models if self._grouped else 1), int)
        self._blocks: dict[tuple[int, int], Blocks] = {}

    def raised(self, chain: Chain, totals: Sequence[float], *, up: bool, last: bool) -> np.ndarray:
        """Counts with about these totals, where each model has all the samples of those before."""
        counts, finer = self.counts.copy(), 0
        grid = self.points.grid if last else self.points.resting
        for model, total in zip(chain, totals):
            counts[model] = np.maximum(counts[model], finer)
            own = self.order.index(model) if self._grouped else 0
            if (wanted := counts[model, own] + total - counts[model].sum()) >= 1:
                place = np.searchsorted(grid, wanted, "left" if up else "right") - (not up)
                counts[model, own] = max(
                    counts[model, own], grid[min(place, len(grid) - 1)] * (place >= 0)
                )
            finer = counts[model]
        return counts

    def fill(self, counts: np.ndarray, costs: np.ndarray, label: str) -> None:
        grown = [(m, t) for m, t in np.argwhere(counts > self.counts).tolist()]
        series = [self._series(m, t, counts[m, t], costs[m]) for m, t in grown]
        self.evaluated = any(self._source.missing(series))
        self._blocks.update(zip(grown, self._source.sample_blocks(series, label)))
        self.counts = np.maximum(self.counts, counts)

    def streams(self, model: int) -> list[Blocks]:
        """The model's blocks in each stream."""
        none = Blocks(*(array[:0] for array in self._blocks[model, 0]))
        return [self._blocks.get((model, t), none) for t in range(self.counts.shape[1])]

    def successes(self, model: int) -> list[np.ndarray]:
        return [blocks.counts for blocks in self.streams(model)]

    def values(self, model: int, output: str, most: int) -> list[np.ndarray]:
        return [
            blocks.values[:most, self.layout.columns[output].start]
            for blocks in self.streams(model)
        ]

    def failures(self) -> np.ndarray:
        failed = self.counts.sum(axis=1)
        for (model, _), blocks in self._blocks.items():
            failed[model] -= int(blocks.counts.sum())
        return failed

    def seconds(self) -> np.ndarray:
        """The time of one evaluation of each model, in the stream where it has most."""
        busiest = enumerate(self.counts.argmax(axis=1).tolist())
        return np.array([self._source.seconds(self._series(m, t, 0, 1)) for m, t in busiest])

    def _series(self, model: int, stream: int, samples: int, cost: float) -> Series:
        group = tuple(sorted(self.order[stream:])) if self._grouped else ()
        first = int(self.counts[model, stream])
        return Series(
            model, first, int(samples), self.points.name, self.grain, group, float(cost), self.kept
        )
