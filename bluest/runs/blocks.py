"""One model's samples, summed in blocks that lengthen as the samples grow in number.

With the grain g, the first 2g samples are blocks of their own, and every later doubling of the
count is cut into g blocks. So a billion samples take a few thousand rows, and any model can be
compared with any other block by block, whenever it was evaluated.
"""

import functools
from typing import NamedTuple

import numpy as np

MOST_SAMPLES = 1 << 46
LEADING = 4096  # samples of each model whose values are always at hand
SLICES = 16  # of Sobol points, which take the blocks in turn


class Blocks(NamedTuple):
    """The count, the mean and the squared deviations of each block's successful samples."""

    counts: np.ndarray  # blocks
    means: np.ndarray  # blocks × width
    squares: np.ndarray  # blocks × width
    values: np.ndarray  # the first samples themselves × the outputs that are numbers; NaN if failed


@functools.cache
def edges(grain: int) -> np.ndarray:
    """Return the first sample of each block. `grain` is a power of two."""
    doublings = range((MOST_SAMPLES // grain).bit_length() - 1)
    return np.concatenate(
        [np.arange(grain), *(np.arange(grain, 2 * grain) << k for k in doublings)]
    )


def block_of(samples: np.ndarray | int, grain: int) -> np.ndarray:
    """Return the block that holds each sample.

    For a count that ends a block, that is the number of blocks which it fills.
    """
    return np.searchsorted(edges(grain), samples, side="right") - 1
