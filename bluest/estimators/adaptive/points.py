"""How the error of a level's mean is measured, and how it falls with more random points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...values.blocks import block_of, edges
from .regression import Regression

HEAVY = 10  # fewer degrees of freedom than this, from many rows, point to a heavy tail


class Spread(NamedTuple):
    """The variance of a level's mean, for each target."""

    now: np.ndarray
    freedom: np.ndarray  # the degrees of freedom of `now`
    ahead: np.ndarray  # targets × the counts of the grid
    heavy: np.ndarray


class RandomPoints:
    name = "random"
    opening = 8  # samples of every model in the first round
    grid = edges(16)[1:]  # the counts that a model may have
    resting = grid  # and those that it may have before the last round
    noise = 0.02  # of the total cost: what a model must save to be taken into the chain
    enough = 40  # high-fidelity samples, to see how the cheaper models err
    enough_share = 0.25  # of the cost, at most, for reaching them

    def __init__(self, width: int) -> None:
        self.grain = 128 if width <= 256 else 32 if width <= 4096 else 16

    def rows(self, streams: Sequence[np.ndarray], counts: np.ndarray) -> np.ndarray:
        """The rows of the first `counts` samples of each stream (targets × blocks × width)."""
        parts = [part[:, :n] for part, n in zip(streams, block_of(counts, self.grain)) if n]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def sizes(self, counts: np.ndarray) -> np.ndarray:
        starts = edges(self.grain)
        return (
            np.concatenate([np.diff(starts[: n + 1]) for n in block_of(counts, self.grain)]) * 1.0
        )

    def spread(self, fit: Regression, sizes: np.ndarray) -> Spread:
        samples, squares = sizes.sum(), (fit.errors**2).sum(axis=2)
        plain, jackknife = squares * (sizes / samples) ** 2, squares * fit.influence**2
        # The jackknife also sees the error of the slopes, which fades faster.
        settled = plain.sum(axis=1)
        now = np.maximum(settled, jackknife.sum(axis=1))
        ratio = samples / self.grid
        ahead = settled[:, None] * ratio + (now - settled)[:, None] * ratio**2
        degrees = freedom(plain, sizes)
        unfitted = np.maximum(len(sizes) - fit.leverage.sum(axis=1), 1)
        return Spread(
            now, np.minimum(degrees, unfitted), ahead, degrees < min(HEAVY, len(sizes) / 16)
        )


def freedom(terms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a sum of squares; few if a few terms make up most of it."""
    shares = terms / (terms.sum(axis=1, keepdims=True) + 1e-300)
    scatter = ((shares - sizes / sizes.sum()) ** 2).sum(axis=1)
    return np.minimum(2 / (scatter + 1e-300), len(sizes) - 1)
