"""A chain's levels. Each is one model less what the cheaper models of the chain explain of it.

Working up from the cheapest, each model is regressed on the residuals e of those after it. The
first model is then exactly Σ g e, where each e has a mean of its own from its own many samples.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import ROUNDING
from ..table import Chain, Table
from .fields import sketch
from .regression import regress, with_slopes
from .targets import Target
from .variance import LevelVariance, level_variance


class Level(NamedTuple):
    """One level of a chain. `residual` and `loadings` have an entry for every model."""

    model: int
    chain: Chain  # that model, and the cheaper ones that it is regressed on
    counts: np.ndarray  # by stream, the samples that it shares with all after it
    residual: np.ndarray  # e, in terms of the models
    loadings: np.ndarray  # g: the model, in terms of the levels' residuals
    mean: np.ndarray  # of e
    deviation: float  # of one sample of e; infinite if it never varied
    variance: LevelVariance  # of that mean


class LevelFitter:
    """Fits any chain to one target. Chains that end alike share that work."""

    def __init__(self, table: Table, target: Target) -> None:
        self.table = table
        self.target = target
        self._blocks = {m: sketch(c.blocks, target.field) for m, c in target.columns.items()}
        self._fitted: dict[Chain, tuple[Level, ...]] = {(): ()}

    def of(self, chain: Chain) -> tuple[Level, ...]:
        """Return the chain's levels, without the models that lack the target."""
        chain = tuple(model for model in chain if model in self._blocks)
        if chain not in self._fitted:
            cheaper = self.of(chain[1:])
            self._fitted[chain] = (self._fit(chain, cheaper), *cheaper)
        return self._fitted[chain]

    def _fit(self, chain: Chain, cheaper: Sequence[Level]) -> Level:
        """Regress the chain's first model on the `cheaper` levels."""
        table = self.table
        model, *others = models = list(chain)
        counts = np.minimum(table.step.shared(chain), self.target.most)
        blocks = np.stack([self._blocks[m][table.places(m, counts)] for m in chain], axis=1)
        rows, sizes = table.points.rows(blocks.reshape(len(blocks), -1), table.sizes(counts))
        rows = rows.reshape(len(rows), len(chain), -1)

        residuals = np.reshape([level.residual for level in cheaper], (-1, len(table.order)))
        deviations = np.array([level.deviation for level in cheaper])
        means = np.reshape([level.mean for level in cheaper], (-1, 1, rows.shape[2]))
        regressors = np.einsum("km,rmw->krw", residuals[:, others], rows[:, 1:]) - means
        guesses = _guesses(cheaper, others) * np.where(np.isinf(deviations), 0, deviations)
        regressors /= deviations[:, None, None]
        if self.target.calibrated and cheaper and not np.ptp(rows[:, 0]):
            # With no event there is nothing to fit, so the next model's prediction stands.
            fit = with_slopes(rows[:, 0], regressors, sizes, guesses[1])
        else:
            fit = regress(rows[:, 0], regressors, sizes, guesses)

        slopes = fit.slopes / deviations
        loadings = np.eye(len(table.order))[model]
        residual = loadings - slopes @ residuals
        loadings[others] = slopes
        mean = sizes @ (residual[models] @ rows) / sizes.sum()
        singles = residual[models] @ blocks[: min(counts[0], table.points.singles)]
        deviation = self._deviation(model, singles, fit.errors, sizes)
        variance = level_variance(fit, sizes, table.points, learned=bool(self.target.learned))
        return Level(model, chain, counts, residual, loadings, mean, deviation, variance)

    def _deviation(
        self, model: int, singles: np.ndarray, errors: np.ndarray, sizes: np.ndarray
    ) -> float:
        """Return the residual's deviation, by its first samples or by its rows if that is more.

        Rows see rare events that the first samples miss, but nets understate a single sample.
        """
        of_rows = (errors**2).sum(axis=1) @ sizes / len(sizes)
        deviation = math.sqrt(max(singles.var(axis=0).sum(), of_rows))
        magnitude = abs(self.target.columns[model].centre).max() + abs(self._blocks[model]).max()
        return deviation if deviation > ROUNDING * magnitude else np.inf


def _guesses(cheaper: Sequence[Level], others: list[int]) -> np.ndarray:
    """Return slopes that need no fit: none, each cheaper model as it is, and the next level's.

    In a hierarchy, a model often follows from those below it much as the next one does.
    """
    models = np.reshape([level.loadings[others] for level in cheaper], (len(others),) * 2)
    like_the_next = np.zeros(0)
    if cheaper:
        like_the_next = -cheaper[0].residual[others[1:]] @ models[:-1]
    return np.vstack([np.zeros(len(others)), models, like_the_next])
