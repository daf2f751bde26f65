"""Chooses each model's fit, by runs that the fit has not seen.

Terms can take a helper's place in a fit, and so lose an event that only the helper has met.
Where that would matter, we take the model to follow the event as it follows the helper elsewhere.
"""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .basis import Basis
from .selection import FOLDS, Fit, NormalEquations

CLEAR_GAIN = 2.0  # by which the terms must cut the variance across scramblings
FEWEST_RUNS = 16  # for terms of its own; fewer often miss an end of the range, where a fit strays
KEPT_DESIGNS = 8  # of up to 16 MB each


class Remainder(NamedTuple):
    """What no polynomial explains of a model."""

    errors: np.ndarray  # at its runs, what its helpers do not explain either
    loadings: Mapping[int, float]  # the whole remainder, in terms of each model's `errors`


class HeldOutFits:
    """Keeps them from round to round. `terms` is terms × the first samples."""

    def __init__(self, basis: Basis, terms: np.ndarray, scramblings: np.ndarray) -> None:
        self._basis, self._terms, self._scramblings = basis, terms, scramblings
        self._designs: dict[int, NormalEquations] = {}
        self._fits: dict[object, Fit] = {}

    def of(
        self, model: int, values: np.ndarray, helpers: Mapping[int, Remainder]
    ) -> tuple[Fit, Remainder]:
        """`values` is the helpers and then the model × its runs."""
        plain = rich = self._fit(values, plain=True)
        runs, of_helpers = values.shape[1], _loadings(helpers)
        if runs >= FEWEST_RUNS:
            rich = self._with_terms(values, plain, of_helpers * _unseen_sizes(helpers, runs))
        loadings = dict(zip(helpers, rich.slopes.mean(axis=0) @ of_helpers))
        gains = CLEAR_GAIN * self._scatter(rich) < self._scatter(plain)
        return rich if gains else plain, Remainder(rich.errors, {**loadings, model: 1.0})

    def _with_terms(self, values: np.ndarray, plain: Fit, events: np.ndarray) -> Fit:
        rich = self._fit(values)
        lost = (rich.slopes - plain.slopes) @ events
        if (lost**2).sum(axis=1).mean() <= rich.errors.var():
            return rich
        followed = [np.vstack([events, slopes @ events]) for slopes in plain.slopes]
        return self._fit(values, unseen=np.array(followed))

    def _fit(
        self, values: np.ndarray, *, plain: bool = False, unseen: np.ndarray | None = None
    ) -> Fit:
        events = None if unseen is None else unseen.tobytes()
        key = values.shape, hashlib.sha256(values).digest(), plain, events
        if key not in self._fits:
            design = self._design(values.shape[1])
            self._fits[key] = design.fit(values[-1], values[:-1], plain=plain, unseen=unseen)
        return self._fits[key]

    def _design(self, runs: int) -> NormalEquations:
        """The outputs share it."""
        if runs not in self._designs:
            self._designs = dict(list(self._designs.items())[1 - KEPT_DESIGNS :])
            folds = self._scramblings[:runs] % FOLDS
            self._designs[runs] = NormalEquations(self._basis, self._terms[:, :runs], folds)
        return self._designs[runs]

    def _scatter(self, fit: Fit) -> float:
        """The squared errors of the means that the scramblings give, each from its own fit."""
        scramblings = self._scramblings[: len(fit.errors)]
        runs = np.bincount(scramblings)
        means = np.bincount(scramblings, fit.errors) / runs
        return float(runs @ (means - fit.errors.mean()) ** 2)


def _unseen_sizes(helpers: Mapping[int, Remainder], runs: int) -> np.ndarray:
    """By helper, the size of its event: how far its errors go beyond those of its first runs."""
    sizes = [abs(helper.errors) for helper in helpers.values()]
    beyond = [np.maximum(each - each[:runs].max(), 0) for each in sizes]
    return np.sqrt([np.mean(each**2) for each in beyond])


def _loadings(helpers: Mapping[int, Remainder]) -> np.ndarray:
    rows = [[each.loadings.get(model, 0.0) for model in helpers] for each in helpers.values()]
    return np.reshape(rows, (len(helpers), len(helpers)))
