"""The two kinds of points: which counts they allow, and how their samples form rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runs.blocks import SLICES, block_of, edges
from ..runs.design import RANDOM, SOBOL
from .constants import NETS


def power_of_two(count: int) -> int:
    """Return the largest one that is at most this count."""
    return 1 << (count.bit_length() - 1)


@dataclass(frozen=True, eq=False)
class Points:
    """Random points or Sobol points."""

    name: str  # "random" or "sobol"
    kind: str  # of its design
    grain: int  # of the blocks that samples are summed in
    grid: np.ndarray  # the counts that a model may have
    # The moves that a plan tries on the grid, since the very next count may be worse.
    strides: np.ndarray

    @property
    def singles(self) -> int:
        """The number of first samples that are blocks of their own."""
        return 2 * self.grain

    def rounded_up(self, count: float) -> int:
        return int(self.grid[np.searchsorted(self.grid, count)])

    def rounded_down(self, count: float) -> int:
        return int(self.grid[self.grid <= count].max(initial=0))

    def whole_blocks(self, count: int) -> int:
        """Return the largest count up to this one that ends a block."""
        return edges(self.grain)[block_of(count, self.grain)]

    @cached_property
    def digits(self) -> np.ndarray:
        """Counts × powers of two: a slice is one net for each binary digit of its length.

        This is the share of the slices that have each net, since some may be a point ahead.
        """
        lengths = (self.grid[:, None] + np.arange(SLICES)) // SLICES
        return ((lengths[:, :, None] >> np.arange(46)) & 1).mean(axis=1)

    def rows(self, blocks: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a regression's rows and their sizes, from the means of blocks × columns.

        With random points a row is a block. With Sobol points it is a net, and the slices
        take turns, so that the weights are fitted to the error that Sobol points leave.
        """
        each = int(sizes.sum()) // SLICES
        if self.name == "random" or each < 2 * NETS:
            return blocks, sizes
        net = power_of_two(each) // NETS
        turns = (blocks * sizes[:, None] / net).reshape(len(sizes) // SLICES, -1)
        nets = np.add.reduceat(turns, block_of(np.arange(0, each, net), self.grain // SLICES))
        return nets.reshape(-1, blocks.shape[1]), np.full(len(nets) * SLICES, float(net))


# While the blocks are single samples, finer steps let a small budget be spent in full.
_COUNTS = np.union1d(edges(NETS), edges(8)[edges(8) < 2 * NETS * SLICES])[1:]


def sobol_points(field_entries: int) -> Points:
    """Return Sobol points for a problem whose fields have so many entries.

    A field's surrogate learns from single samples, so it gets more where the memory allows.
    """
    grain = 256 if 0 < field_entries <= 10_000 else NETS * SLICES
    return Points("sobol", SOBOL, grain, _COUNTS, np.array([1, 2, 3, 4, 8]))


def random_points(field_entries: int) -> Points:
    """Return random points. Large fields get fewer blocks, to save memory."""
    if field_entries <= 256:
        grain = 128
    elif field_entries <= 4096:
        grain = 32
    else:
        grain = 16
    return Points("random", RANDOM, grain, edges(16)[1:], np.array([1, 2, 3, 4]))
