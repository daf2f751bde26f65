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
# A doubling's gain is the variance that it leaves, over what it would leave of random points'.
HOPED = 0.6  # before there is anything to measure it on
FASTEST, FASTEST_CAUTIOUSLY = 0.25, 0.4
# The share of the variance that the nets foretell, which the scramblings cannot undercut.
FORESEEN, FORESEEN_CAUTIOUSLY = 0.4, 0.85


class SobolPoints(RandomPoints):
    name = "sobol"
    opening = SCRAMBLINGS
    enough, enough_share = 64, 0.7
    noise = 0.08
    grid = SCRAMBLINGS * edges(NETS)[1 : -4 * NETS]
    resting = grid[grid & (grid - 1) == 0]
    # Counts × powers of two: the nets that make up each scrambling.
    _nets = (grid[:, None] // SCRAMBLINGS) & (1 << np.arange(46))

    def __init__(self, *, cautious: bool) -> None:
        """A run that stops at its first small error favours lucky ones, and must be `cautious`."""
        self.grain, self._cautious = NETS * SCRAMBLINGS, cautious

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
        # A scrambling's nets cancel each other's errors, so all must be inflated alike.
        evenly = (1 - fit.leverage) / (1 - fit.leverage.mean(axis=1, keepdims=True))
        cautious = self._cautious or rows < NETS * SCRAMBLINGS
        errors = fit.errors if cautious else fit.errors * evenly[:, :, None]
        nets = errors.reshape(targets, -1, SCRAMBLINGS, width)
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
            gain = np.clip(
                2 * (large / (small + 1e-300)) ** (1 / doublings),
                FASTEST_CAUTIOUSLY if cautious else FASTEST,
                1,
            )
        powers = gain[:, None] ** (np.arange(self._nets.shape[1]) - np.log2(sizes[0]))
        foretold = (
            (sizes[0] * small)[:, None] * powers @ self._nets.T / (self.grid**2.0 / SCRAMBLINGS)
        )
        here = foretold[:, np.searchsorted(self.grid, sizes.sum())]
        slopes = (squares * (fit.influence - 1 / rows) ** 2).sum(axis=1)
        slopes *= cautious
        least = (FORESEEN_CAUTIOUSLY if cautious else FORESEEN) * here
        now = np.maximum(scatter(count) / SCRAMBLINGS, least)
        degrees = freedom(squares, sizes)
        ahead = foretold * (now / (here + 1e-300))[:, None]
        ahead += slopes[:, None] * (sizes.sum() / self.grid) ** 2
        return Spread(
            now + slopes, np.minimum(degrees, SCRAMBLINGS - 1), ahead, degrees < rows / 24
        )
