"""The emulator: a chain of Gaussian processes that gives the likelihood of any input."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..emulation.constants import BATCH, SMALLEST_BATCH
from ..emulation.prior import Prior
from ..emulation.process import TrainingRuns, TrendProcess, likeliest
from .constants import DENIED, FLATTER
from .data import Data
from .sampler import Likelihood
from .table import MisfitTable


class ModelFit(NamedTuple):
    """One model's process, which leaves out a multiple of the next level's prediction."""

    model: str
    process: TrendProcess
    standardised: np.ndarray  # held-out errors near the data, per unit of the kernel's deviation
    held_out: np.ndarray  # the same errors as they are


def levels_of(table: MisfitTable, chain: Sequence[str]) -> list[ModelFit]:
    """Fit the chain's first model and the cheaper ones. A helper that does harm is left out."""
    model, *helpers = chain
    below = levels_of(table, helpers) if helpers else []
    level = _level(table, model, below)
    if below and table.ran(model).sum() > 2 * table.x.shape[1] + BATCH:
        alone = _level(table, model, [])
        if np.sum(alone.held_out**2) < np.sum(level.held_out**2):
            return [alone]
    return [level, *below]


def _level(table: MisfitTable, model: str, below: Sequence[ModelFit]) -> ModelFit:
    """Fit one model's process. A run counts less the further it is from explaining the data."""
    ran = table.ran(model)
    x = table.x[ran]
    y = table.values[model][ran]
    distances = table.distances(model)[ran]
    remoteness = (distances / np.quantile(distances[: 2 * x.shape[1] + BATCH], 0.75)) ** 2
    nuggets = [np.ones(len(x)), remoteness, *filter(np.any, [table.other_seeds[ran]])]
    helper = np.zeros_like(y)
    if below:
        helper = table.values[below[0].model][ran]
        if (lacking := np.isnan(helper[:, 0])).any():
            helper[lacking] = _predicted(below, x[lacking])[0]
            nuggets.append(lacking)
    runs = TrainingRuns(x, y, helper, table.owners, np.array(nuggets, float))
    process = likeliest(runs, least_smooth=0)
    # A run that rules its input out must count fully, if the process would otherwise let it in.
    actual, smoothed = (np.square(each).sum(axis=1) for each in (y, process.smoothed))
    if (is_denied := (smoothed < actual.min() + DENIED) & (actual > smoothed + DENIED)).any():
        runs.nuggets[1] *= distances > distances[is_denied].max()
        process = likeliest(runs, least_smooth=0)
    near = np.argsort(distances, kind="stable")[: max(len(x) // 2, SMALLEST_BATCH)]
    errors = process.errors[near] / np.sqrt(len(near))
    return ModelFit(model, process, errors / np.sqrt(process.expected[near, None]), errors)


def _predicted(levels: Sequence[ModelFit], x: np.ndarray) -> tuple[Any, dict[str, np.ndarray]]:
    """Return the first level's misfits, and each model's variance in the unit of its kernel."""
    misfits: Any = 0.0
    variances = {}
    for level in reversed(levels):
        own, variances[level.model] = level.process.predict(x)
        misfits = own + level.process.slopes * misfits
    return misfits, variances


class Prediction(NamedTuple):
    """What the emulator expects of some particles. Each array has a row for each particle."""

    misfits: np.ndarray  # along the emulator's axes
    noise: np.ndarray  # the variance of those misfits, from the readings and from the seeds
    doubt: Any  # the variance that the processes add
    by_model: Mapping[str, np.ndarray]  # each one's part of that


class Emulator:
    """Gives the likelihood of the data, with its own variance added to the noise.

    It works along *axes*, in which that variance and the effect of the random fields' seeds have no
    correlations. An output whose noise is unknown has axes of its own.

    Args:
        table: The runs to learn from.
        chain: The finest model, and the cheaper ones that help it.
        effects: Rows × misfits: how other seeds changed the finest model's runs.
    """

    def __init__(
        self,
        prior: Prior,
        data: Data,
        table: MisfitTable,
        chain: Sequence[str],
        effects: np.ndarray,
    ) -> None:
        self._prior = prior
        self._data = data
        self._table = table
        self._levels = levels_of(table, chain)
        self._solvable = table.solvable(chain[0], least_smooth=0)
        shift = effects.sum(axis=0) / max(len(effects), 1)
        spread = (effects - shift) @ table.basis / np.sqrt(max(len(effects) - 1, 1))
        gain: Any = 1.0  # by which a level's error reaches the finest model
        held_out = [spread]
        standardised = {}
        for level in self._levels:
            held_out.append(gain * level.held_out)
            standardised[level.model] = gain * level.standardised
            gain = gain * level.process.slopes
        errors = np.vstack(held_out)

        is_unknown = np.isin(list(data.readings), list(data.unknown))[table.owners]
        groups = np.where(is_unknown, table.owners, -1)
        self._turn = turn = np.zeros((len(groups), len(groups)))
        for group in np.unique(groups):
            own = np.ix_(groups == group, groups == group)
            turn[own] = np.linalg.eigh((errors.T @ errors)[own]).eigenvectors
        self.axes = table.basis @ turn
        self._shift = shift @ self.axes
        self.effects = (effects - shift) @ self.axes
        self.seed_variances = np.square(spread @ turn).sum(axis=0)
        self._scales = {
            model: np.square(own @ turn).sum(axis=0) for model, own in standardised.items()
        }
        self._repeats = data.counts - np.bincount(table.owners)

    def _variables(self, scores: np.ndarray) -> np.ndarray:
        """Return the particles' variables, with the one that tells of other seeds at 0."""
        x = self._prior.variables(scores)
        return np.pad(x, [(0, 0), (0, self._table.x.shape[1] - x.shape[1])])

    def predict(self, scores: np.ndarray) -> Prediction:
        misfits, variances = _predicted(self._levels, self._variables(scores))
        parts = {model: variances[model][:, None] * scale for model, scale in self._scales.items()}
        noise = self._data.variances(scores)[:, self._table.owners] + self.seed_variances
        return Prediction(misfits @ self._turn + self._shift, noise, sum(parts.values()), parts)

    def seed_chances(self, scores: np.ndarray) -> np.ndarray:
        """Return particles × twins: the chance of each twin's seed, given the particle and data."""
        misfits, noise, doubt, _ = self.predict(scores)
        precisions = 1 / (noise - self.seed_variances + doubt)
        logs = -(precisions * misfits) @ self.effects.T - precisions @ self.effects.T**2 / 2
        return softmax(logs, axis=1)

    def chi_squared(self, scores: np.ndarray) -> np.ndarray:
        """Return the sum of all readings' squared errors, each over its whole variance."""
        misfits, noise, doubt, _ = self.predict(scores)
        of_repeats = self._data.variances(scores) ** -1 @ self._data.scatters
        return (misfits**2 / (noise + doubt)).sum(axis=1) + of_repeats

    def likelihood(self, scores: np.ndarray, most: Any = np.inf) -> Callable[[float], np.ndarray]:
        """Return the log-likelihoods of particles × scores, as a function of their power.

        A lower power raises the noise, but the emulator's own variance only up to that of the
        flatter posterior. Otherwise particles would gather where it knows least, and miss a narrow
        posterior. That variance excuses a misfit only up to `most` times the noise's, on each axis.
        An input on which the solver fails has no likelihood.
        """
        misfits, noise, doubt, _ = self.predict(scores)
        squares = misfits**2 / noise
        doubt = doubt / noise
        rest = self._without_misfits(scores, noise) + self._log_success(scores)

        def at(power: float) -> np.ndarray:
            added = min(power / FLATTER, 1) * doubt
            losses = power * squares / (1 + np.minimum(added, most)) + np.log1p(added)
            return power * rest - losses.sum(axis=1) / 2

        return at

    def _log_success(self, scores: np.ndarray) -> Any:
        return self._solvable.log_chance(self._variables(scores)) if self._solvable else 0.0

    def sober_likelihood(self, scores: np.ndarray) -> Likelihood:
        """Return the likelihood for the answer, given particles of the posterior.

        It gives no benefit of the doubt to a region that is far less known than the rest. Such a
        region is worth a run, but a few far particles in it would spoil a deviation.
        """
        _, noise, doubt, _ = self.predict(scores)
        return partial(self.likelihood, most=np.quantile(doubt / noise, 0.75, axis=0))

    def _without_misfits(self, scores: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the log-likelihood that these particles would have if their misfits were 0."""
        variances = self._data.variances(scores)
        of_repeats = variances**-1 @ self._data.scatters + np.log(variances) @ self._repeats
        return -(np.log(noise).sum(axis=1) + of_repeats) / 2

    def true_log_likelihood(self, scores: np.ndarray, misfits: np.ndarray) -> np.ndarray:
        """Return it for runs of the finest model at these particles. It is −inf for a failure."""
        noise = self.predict(scores).noise
        along = misfits @ self.axes
        beside = np.square(misfits - along @ self.axes.T)
        squares = (beside / self._data.variances(scores)[:, self._data.owners]).sum(axis=1)
        squares += ((along + self._shift) ** 2 / noise).sum(axis=1)
        return np.nan_to_num(self._without_misfits(scores, noise) - squares / 2, nan=-np.inf)

    def doubts(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Return, by model, the error that its process expects to cause in each log-likelihood."""
        misfits, noise, doubt, by_model = self.predict(scores)
        whole = noise + doubt
        squares = {
            model: np.sum(own * (misfits**2 + own / 2) / whole**2, axis=1)
            for model, own in by_model.items()
        }
        squares[self._levels[0].model] -= np.expm1(self._log_success(scores))
        return {model: np.sqrt(own) for model, own in squares.items()}
