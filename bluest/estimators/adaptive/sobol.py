"""How the error of a level's mean is measured, and how it falls with more Sobol points.

The scramblings are independent, so their means show the error. Each is cut into four to seven nets,
which are the rows of the regression and show how fast the error falls as a net grows.
"""

from collections.abc import Sequence

import numpy as np

from ...values.blocks import SCRAMBLINGS, block_of, edges
from .points import RandomPoints, Spread, freedom
from .regression import Regression

NETS = 4  # to a scrambling, and steps in each doubling of it
FASTEST = 0.4  # the most that we expect of a doubling: this times the variance of random points
HOPED = 0.6  # the same, before there is anything to measure it on
FORESEEN = 0.7  # of the variance that the nets foretell, which the scramblings cannot undercut


class SobolPoints(RandomPoints):
    name = "sobol"
    opening = SCRAMBLINGS
    enough_share = 0.5
    noise = 0.08
    grid = SCRAMBLINGS * edges(NETS)[1 : -4 * NETS]
    resting = grid[grid & (grid - 1) == 0]
    # Counts × powers of two: the nets that make up each scrambling.
    _nets = (grid[:, None] // SCRAMBLINGS) & (1 << np.arange(46))

    def __init__(self) -> None:
        self.grain = NETS * SCRAMBLINGS

    def rows(self, streams: Sequence[np.ndarray], counts: np.ndarray) -> np.ndarray:
        points, net = self._cut(counts)
        turns, (targets, _, width) = int(block_of(points, NETS)), streams[0].shape
        blocks = streams[0][:, : turns * SCRAMBLINGS].reshape(targets, turns, -1)
        shares = np.diff(edges(NETS)[: turns + 1])[:, None] / net
        nets = np.add.reduceat(blocks * shares, block_of(np.arange(0, points, net), NETS), axis=1)
        return nets.reshape(targets, -1, width)

    def sizes(self, counts: np.ndarray) -> np.ndarray:
        points, net = self._cut(counts)
        return np.full(points // net * SCRAMBLINGS, float(net))

    def _cut(self, counts: np.ndarray) -> tuple[int, int]:
        points = int(counts[0]) // SCRAMBLINGS
        return points, max((1 << points.bit_length() - 1) // NETS, 1)

    def spread(self, fit: Regression, sizes: np.ndarray) -> Spread:
        targets, rows, width = fit.errors.shape
        nets = fit.errors.reshape(targets, -1, SCRAMBLINGS, width)
        count, squares = nets.shape[1], (fit.errors**2).sum(axis=2)

        def scatter(joined: int) -> np.ndarray:
            """The variance of the mean of so many nets in a row."""
            means = nets[:, : count // joined * joined].reshape(
                targets, -1, joined, SCRAMBLINGS, width
            )
            return means.mean(axis=2).reshape(targets, -1, width).var(axis=1, ddof=1).sum(axis=1)

        doublings = count.bit_length() - 1
        small, large = scatter(1), scatter(1 << doublings)
        gain = np.full(targets, HOPED)
        if doublings:
            gain = np.clip(2 * (large / (small + 1e-300)) ** (1 / doublings), FASTEST, 1)
        powers = gain[:, None] ** (np.arange(self._nets.shape[1]) - np.log2(sizes[0]))
        foretold = (
            (sizes[0] * small)[:, None] * powers @ self._nets.T / (self.grid**2.0 / SCRAMBLINGS)
        )
        here = foretold[:, np.searchsorted(self.grid, sizes.sum())]
        slopes = (squares * (fit.influence - 1 / rows) ** 2).sum(axis=1)
        now = np.maximum(scatter(count) / SCRAMBLINGS, FORESEEN * here)
        degrees = freedom(squares, sizes)
        ahead = foretold * (now / (here + 1e-300))[:, None]
        ahead += slopes[:, None] * (sizes.sum() / self.grid) ** 2
        return Spread(now + slopes, np.minimum(degrees, SCRAMBLINGS - 1), ahead, degrees < rows / 24)
