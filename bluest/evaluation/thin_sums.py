"""The sums of a model with a large field, whose blocks would not fit in memory.

Some of the field's entries are summed in the usual blocks, and the estimator works on those. All
its entries are summed in only one block for each doubling of the count, to give the answer.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..values.blocks import Blocks
from ..values.layout import Layout
from .block_sums import BlockSums, Subtrees, Values


class Whole(NamedTuple):
    trees: Subtrees


class ThinSums(BlockSums):
    def __init__(self, grain: int, kept: int, layout: Layout) -> None:
        super().__init__(grain, kept, layout.scalars)
        self._columns, self._whole = layout.thin_columns, BlockSums(1, 0, 0)

    def summarise(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Any]:
        thin = super().summarise(start, values[..., self._columns], succeeded)
        return thin + _marked(self._whole.summarise(start, values, succeeded))

    def successes(self, start: int, values: np.ndarray, succeeded: np.ndarray) -> list[Any]:
        thin = super().successes(start, values[..., self._columns], succeeded)
        return thin + _marked(self._whole.successes(start, values, succeeded))

    def add(self, parts: Iterable[Any]) -> None:
        parts = list(parts)
        super().add(part for part in parts if not isinstance(part, Whole))
        self._whole.add(part.trees for part in parts if isinstance(part, Whole))

    def add_stored(self, parts: Sequence[Any], stop: int) -> None:
        super().add_stored([part for part in parts if not isinstance(part, Whole)], stop)
        self._whole.add_stored([part.trees for part in parts if isinstance(part, Whole)], stop)

    def export(self) -> list[Any]:
        return super().export() + _marked(self._whole.export())

    def arrays(self) -> list[np.ndarray]:
        trees, *values = super().export()
        none = Values(np.zeros(0, int), np.zeros((0, self._scalars)))
        return [*trees, *(values[0] if values else none), *self._whole.arrays()]

    @staticmethod
    def parse(arrays: Sequence[np.ndarray]) -> list[Any]:
        return [*BlockSums.parse(arrays[:7]), Whole(Subtrees(*arrays[7:]))]

    def whole(self, stop: int) -> Blocks:
        return self._whole.blocks(stop)


def _marked(parts: Sequence[Any]) -> list[Any]:
    return [Whole(trees) for trees in parts]
