"""A sparse polynomial of the inputs, fitted once for each fold without that fold's runs.

A model is regressed on the terms and on some cheaper models, its *helpers*. Putting the helpers'
own polynomials in their place then gives one for the model, which profits from their many runs.
"""

from typing import NamedTuple

import numpy as np

from .basis import Basis
from .constants import (
    FOLDS,
    KURTOSIS_FOR_A_RUN,
    MANY_RUNS,
    MOST_CHOSEN,
    PATIENCE,
    PRECISION,
    TERMS_FOR_A_RUN,
)


class PolynomialFit(NamedTuple):
    """Each array has a row for each fold, except for `errors`."""

    coefficients: np.ndarray  # of the terms
    slopes: np.ndarray  # of the helpers
    errors: np.ndarray  # of each run, in the fit that left it out


def held_out(polynomial: np.ndarray, terms: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return, at each run, the value of the polynomial that was fitted without its fold."""
    return (polynomial @ terms)[folds, np.arange(len(folds))]


def fits_for(runs: int) -> int:
    """Return how many different fits the folds of so many runs have."""
    return FOLDS if runs < MANY_RUNS else FOLDS // 2


class NormalEquations:
    """The `terms` of a basis at some runs (terms × runs), and their folds. All outputs share it."""

    def __init__(self, basis: Basis, terms: np.ndarray, folds: np.ndarray) -> None:
        runs = len(folds)
        seen = np.flatnonzero(basis.kurtosis <= KURTOSIS_FOR_A_RUN * runs)
        self._basis = basis
        self._candidates = seen[: TERMS_FOR_A_RUN * runs]
        fits = fits_for(runs)
        self._terms = terms[self._candidates]
        self._folds = folds % fits
        self._training = self._folds != np.arange(fits)[:, None]
        by_fold = (self._terms.compress(~each, axis=1) for each in self._training)
        grams = np.array([own @ own.T for own in by_fold])
        self._gram = grams.sum(axis=0) - grams

    def fit(
        self,
        y: np.ndarray,
        helpers: np.ndarray,
        *,
        plain: bool = False,
        unseen: np.ndarray | None = None,
    ) -> PolynomialFit:
        """Fit `y` on the `helpers` (models × runs) and the terms, or if `plain` on the constant.

        `unseen` is the helpers and y × events. The fit counts each event's square as a
        variance that the runs have not shown, and that no term can explain.
        """
        fits, runs = self._training.shape
        count = 1 if plain else len(self._terms)
        terms = self._terms[:count]
        candidates = self._candidates[:count]
        given = np.ascontiguousarray(np.vstack([helpers, y]))
        centres = given.mean(axis=1)
        scales = given.std(axis=1)
        scales[scales == 0] = 1
        given = (given - centres[:, None]) / scales[:, None]
        masked = self._training[:, None] * given
        of_terms = (masked.reshape(-1, runs) @ terms.T).reshape(fits, -1, count)
        border = np.concatenate([of_terms, masked @ given.T], axis=2)
        if unseen is not None:
            events = unseen / scales[:, None]
            border[:, :, count:] += runs * events @ events.T

        parents = self._basis.parents[np.ix_(candidates, candidates)]
        found = _select(self._gram[:, :count, :count], border, self._training.sum(axis=1), parents)
        errors = given[-1] - held_out(found[:, :count], terms, self._folds)
        errors -= held_out(found[:, count:], given[:-1], self._folds)
        found = scales[-1] * found[np.arange(FOLDS) % fits]
        slopes = found[:, count:] / scales[:-1]
        coefficients = np.zeros((FOLDS, len(self._basis)))
        coefficients[:, candidates] = found[:, :count]
        coefficients[:, 0] += centres[-1] - slopes @ centres[:-1]
        return PolynomialFit(coefficients, slopes, scales[-1] * errors)


def _select(
    gram: np.ndarray, border: np.ndarray, runs: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """Select forwards in all folds at once. Return their coefficients of the terms and helpers.

    `gram` has the products of the terms, and `border` those of each helper and y with everything.
    Each step takes the candidate that raises the log-likelihood most beyond its price, and extends
    a Cholesky factor by it. We keep the steps up to the best total.
    """
    terms = gram.shape[1]
    folds = np.arange(len(gram))
    products = border[:, -1, :-1].copy()
    squares = border[:, -1, -1].copy()
    norms = np.hstack([gram.diagonal(0, 1, 2), border[:, :-1, terms:-1].diagonal(0, 1, 2)])
    # The best of j useless terms gains about 2 log j. One with no parent in the fit pays twice.
    lateness = 2 * np.log(np.arange(terms) + 1)
    prices = np.full(norms.shape, 2.0)
    prices[:, :terms] = 2 * lateness
    steps = min(max(runs.min() // 2, 2), MOST_CHOSEN, norms.shape[1])
    factor = np.zeros((len(folds), steps, norms.shape[1]))
    chosen = np.zeros((len(folds), steps), int)
    weights, totals = np.zeros((2, *chosen.shape))
    least = 1e-12 * norms + 1e-300
    floor = PRECISION**2 * runs
    for step in range(steps):
        left = np.maximum(squares[:, None] - products**2 / np.maximum(norms, least), floor[:, None])
        scores = (runs - step)[:, None] * np.log(np.maximum(squares, floor)[:, None] / left)
        scores = np.where(norms > least, scores - prices, -np.inf)
        best = scores.argmax(axis=1) if step else 0 * folds  # the constant comes first
        chosen[:, step] = best
        totals[:, step] = totals[:, step - 1] + scores[folds, best] if step else 0

        helped = best >= terms
        term = np.minimum(best, terms - 1)
        row = np.concatenate([gram[folds, term], border[folds, :-1, best]], axis=1)
        row[helped] = border[helped, best[helped] - terms, :-1]
        row -= (factor[folds, :step, best][:, None] @ factor[:, :step])[:, 0]
        usable = np.isfinite(totals[:, step])
        pivot = np.sqrt(np.where(usable, norms[folds, best], np.inf))
        factor[:, step] = row = row / pivot[:, None]
        weights[:, step] = products[folds, best] / pivot
        products -= weights[:, step, None] * row
        squares -= weights[:, step] ** 2
        norms -= row**2
        norms[folds, best] = 0
        kin = parents[term] & ~helped[:, None]
        np.copyto(prices[:, :terms], lateness, where=kin)
        if step >= PATIENCE + totals[:, : step + 1].argmax(axis=1).max():
            break

    found = np.zeros_like(norms)
    for fold, size in enumerate(totals[:, : step + 1].argmax(axis=1) + 1):
        kept = chosen[fold, :size]
        found[fold, kept] = np.linalg.solve(factor[fold, :size][:, kept], weights[fold, :size])
    return found
