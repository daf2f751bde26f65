"""The estimator of one chain of models, in which each has all the samples of those before it.

Working up from the cheapest, each model is regressed on the residuals e of those after it. The
first is then its mean + Σ g e, and the estimate's variance is Σ g² × (that of e's sample mean).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import allowances
from .points import RandomPoints, Spread
from .regression import regress

Chain = tuple[int, ...]


@dataclass(frozen=True)
class Panel:
    """Targets that have the same width and the same models, so that they are fitted at once.

    `values` holds, by model and then by stream, the blocks' means less the model's centre:
    targets × blocks × width. A field is there as its sketch.
    """

    targets: list[int]
    values: Mapping[int, Sequence[np.ndarray]]
    magnitudes: Mapping[int, np.ndarray]
    jumps: Mapping[int, np.ndarray]  # how far one event moves a discrete target; 0 for the others
    most: int  # samples of a stream that the values reach to
    rough: bool  # whether any target looks as if the models jump


class Level(NamedTuple):
    """A chain's first model, fitted. Each array's first axis runs over the targets."""

    means: np.ndarray  # × models × width
    residuals: np.ndarray  # × models × models: each model's residual in terms of the models
    loadings: np.ndarray  # × models × models: each model in terms of the residuals
    deviations: np.ndarray  # × models: of each residual, as the rows show it
    scales: np.ndarray  # × models: the same, as single samples show it
    spreads: tuple[Spread, ...]


class Fit(NamedTuple):
    """The variance that each level adds to each target."""

    now: np.ndarray  # levels × targets
    freedom: np.ndarray  # levels × targets
    ahead: np.ndarray  # levels × targets × the counts of the grid
    heavy: np.ndarray  # levels × targets: whether a few samples make up the variance
    blind: np.ndarray  # levels × targets: whether the residual never varied


class Chains:
    """Fits any chain to one round's samples. Chains that end alike share that work."""

    def __init__(
        self, panels: Sequence[Panel], counts: np.ndarray, points: RandomPoints, tried: Chain
    ) -> None:
        self._everyone = sorted(tried, key=lambda model: counts[model].sum())
        self.panels, self.counts, self.points, self.tried = panels, counts, points, tried
        self._targets = sum(len(panel.targets) for panel in panels)
        self._levels: dict[tuple[int, Chain], Level] = {}

    def fit(self, chain: Chain) -> Fit:
        shape = len(chain), self._targets
        fit = Fit(
            np.zeros(shape),
            np.ones(shape),
            np.zeros((*shape, len(self.points.grid))),
            *np.zeros((2, *shape), bool),
        )
        for k, panel in enumerate(self.panels):
            level = self.level(k, chain)
            places = [j for j, model in enumerate(chain) if model in panel.values]
            doubts = self._doubts(k, [chain[j] for j in places], level)
            for j, loading, spread, doubt in zip(
                places, level.loadings[:, 0].T, level.spreads, doubts
            ):
                fit.now[j, panel.targets] = loading**2 * spread.now
                fit.freedom[j, panel.targets] = spread.freedom
                fit.ahead[j, panel.targets] = (doubt * loading**2)[:, None] * spread.ahead
                fit.heavy[j, panel.targets] = spread.heavy
            fit.blind[np.ix_(places, panel.targets)] = np.isinf(level.deviations).T
        return fit

    def _doubts(self, panel: int, members: list[int], level: Level) -> np.ndarray:
        """Levels × targets: how much larger the fit of all models takes each residual to be.

        A few samples can hide what a model is good for, and it would be left out for ever.
        """
        everyone = [m for m in self._everyone if m in self.panels[panel].values]
        whole = self.level(panel, tuple(everyone))
        sizes = np.where(np.isinf(whole.deviations), 0, whole.deviations)
        factors = whole.loadings[:, list(map(everyone.index, members))] * sizes[:, None]
        implied = ((level.residuals @ factors) ** 2).sum(axis=2)
        return np.maximum(implied / level.deviations**2, 1).T

    def terms(
        self, target: int, chain: Chain, streams: Mapping[int, Sequence[np.ndarray]]
    ) -> Iterator[tuple[int, float, np.ndarray, np.ndarray]]:
        """Each level's place, g, rows of g e and their sizes. Their means add up to the estimate.

        `streams` holds, by model, the blocks (blocks × width) that the fitted weights apply to.
        """
        k = next(k for k, panel in enumerate(self.panels) if target in panel.targets)
        level, row = self.level(k, chain), self.panels[k].targets.index(target)
        members = [model for model in chain if model in streams]
        for j, loading in enumerate(level.loadings[row, 0]):
            shared = np.minimum(self.counts[members[j:]].min(axis=0), self.panels[k].most)
            rows = [self.points.rows([s[None] for s in streams[m]], shared)[0] for m in members[j:]]
            term = np.tensordot(loading * level.residuals[row, j, j:], rows, 1)
            yield chain.index(members[j]), loading, term, self.points.sizes(shared)

    def level(self, panel: int, chain: Chain) -> Level:
        chain = tuple(model for model in chain if model in self.panels[panel].values)
        if (panel, chain) not in self._levels:
            rest = self.level(panel, chain[1:]) if chain[1:] else None
            self._levels[panel, chain] = self._extend(self.panels[panel], chain, rest)
        return self._levels[panel, chain]

    def _extend(self, panel: Panel, chain: Chain, rest: Level | None) -> Level:
        shared = np.minimum(self.counts[list(chain)].min(axis=0), panel.most)
        rows = np.stack([self.points.rows(panel.values[m], shared) for m in chain], axis=1)
        targets, models, _, width = rows.shape
        if rest is None:
            matrix, vector = np.zeros((targets, 0, 0)), np.zeros((targets, 0))
            rest = Level(np.zeros((targets, 0, width)), matrix, matrix, vector, vector, ())
        sizes = self.points.sizes(shared)
        cheaper = rows[:, 1:] - rest.means[:, :, None]
        whitening = rest.residuals / rest.scales[:, :, None]
        above = np.zeros((targets, models - 1))
        above[:, :-1] = -rest.residuals[:, :1, 1:].sum(axis=1)
        count = min(shared[0], 2 * self.points.grain)
        singles = np.stack([panel.values[model][0][:, :count] for model in chain], axis=1)
        variance = np.maximum(_variance(singles[:, 0]), _variance(rows[:, 0]) * sizes.min())
        magnitude = panel.magnitudes[chain[0]]
        fit = regress(rows[:, 0], cheaper, whitening, sizes, magnitude, above, variance)

        spread, scale = self.points.spread(fit, sizes), fit.deviation
        samples, grid, jumps = sizes.sum(), self.points.grid, panel.jumps[chain[0]]
        if models > 1 and sizes[0] == 1:
            next_residual = np.einsum("tm,tmrd->trd", whitening[:, 0], cheaper)
            spread = allowances.for_the_corners(spread, next_residual, sizes)
        if jumps.any():
            spread = allowances.for_events(spread, jumps, samples, grid, ~fit.slopes.any(axis=1))
        if self.points.name == "sobol":  # the errors of nets understate a single sample's
            own = singles[:, 0] - np.einsum("tm,tmrd->trd", fit.slopes, singles[:, 1:])
            scale = np.maximum(scale, np.sqrt(_variance(own)))
            if panel.rough and models > 1 and not jumps.all():
                spread = allowances.for_slivers(spread, variance, _variance(own), samples, grid)
        usable = np.minimum(np.arange(len(grid)), np.searchsorted(grid, max(panel.most, samples)))
        spread = spread._replace(ahead=spread.ahead[:, usable])

        residuals, loadings = (np.tile(np.eye(models), (targets, 1, 1)) for _ in range(2))
        residuals[:, 0, 1:], residuals[:, 1:, 1:] = -fit.slopes, rest.residuals
        loadings[:, :1, 1:], loadings[:, 1:, 1:] = (
            fit.slopes[:, None] @ rest.loadings,
            rest.loadings,
        )
        means = np.concatenate([fit.mean[:, None], rest.means], axis=1)
        deviations = np.column_stack([fit.deviation, rest.deviations])
        scales = np.column_stack([scale, rest.scales])
        return Level(means, residuals, loadings, deviations, scales, (spread, *rest.spreads))


def _variance(rows: np.ndarray) -> np.ndarray:
    return rows.var(axis=1).sum(axis=1)
