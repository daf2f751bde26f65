"""Sobol' indices from a polynomial that is fitted through the hierarchy, from the cheapest up.

Write the finest model as p + r, and let m be the part of the polynomial p that an index is about.
The model's own such part has a variance of E[m²] + 2 E[r m], plus something from 0 to E[r²].
Runs that the polynomial was not fitted to measure the terms with r, and give the intervals.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..surrogates.basis import Basis
from ..surrogates.constants import FOLDS, PRECISION
from ..surrogates.rare_values import rare_values
from ..surrogates.selection import NormalEquations, held_out


class ModelRuns(NamedTuple):
    """One model's runs. The probes come last; they were chosen for being extreme."""

    points: np.ndarray  # runs × dimension, in the unit cube
    folds: np.ndarray
    values: np.ndarray  # outputs × the earlier models and then this one × runs; NaN if not run
    samples: int  # the runs that are no probes


class Stage(NamedTuple):
    """What is left of a model beside the terms and its helpers."""

    runs: ModelRuns
    terms: np.ndarray
    values: np.ndarray  # the earlier levels' models and then this one × runs
    errors: np.ndarray  # at each run, in the fit that left it out
    polynomial: np.ndarray  # folds × terms, for the whole model
    loadings: np.ndarray  # folds × the levels so far: the model less that, in terms of their errors


class Indices(NamedTuple):
    """The arrays are 2 × inputs, with the first-order indices above the total ones."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unexplained: float  # the share of the variance that the polynomial misses
    unseen: np.ndarray  # by input, whether it had a single value in all runs


def sobol_indices(basis: Basis, models: Iterable[ModelRuns], failed: float) -> list[Indices]:
    """By output, those of the last model. `failed` is the share of inputs that no run has seen."""
    chains: dict[int, dict[int, Stage]] = {}
    for model, runs in enumerate(models):
        terms = basis.at(runs.points)
        design = NormalEquations(basis, terms[:, : runs.samples], runs.folds[: runs.samples])
        for output, values in enumerate(runs.values):
            chain = chains.setdefault(output, {})
            if np.isfinite(values[-1]).all():
                chain[model] = _level(design, runs, terms, values, chain)
    return [_indices(basis, design, list(chain.values()), failed) for chain in chains.values()]


def _level(
    design: NormalEquations,
    runs: ModelRuns,
    terms: np.ndarray,
    values: np.ndarray,
    chain: dict[int, Stage],
) -> Stage:
    """Where a helper was not run, its polynomial stands in for it."""
    levels, y, helpers = list(chain.values()), values[-1], values[list(chain)]
    for helper, level in zip(helpers, levels):
        if np.isnan(helper).any():
            np.copyto(helper, held_out(level.polynomial, terms, runs.folds), where=np.isnan(helper))
    fit = design.fit(y[: runs.samples], helpers[:, : runs.samples])
    errors = y - held_out(fit.coefficients, terms, runs.folds)
    errors -= held_out(fit.slopes, helpers, runs.folds)
    loadings = np.zeros((FOLDS, len(levels) + 1))
    loadings[:, -1] = 1
    for k, level in enumerate(levels):
        loadings[:, : k + 1] += fit.slopes[:, k, None] * level.loadings
    polynomial = fit.polynomial([level.polynomial for level in levels])
    return Stage(runs, terms, np.vstack([helpers, y]), errors, polynomial, loadings)


def _indices(
    basis: Basis, design: NormalEquations, levels: Sequence[Stage], failed: float
) -> Indices:
    """`design` is the last level's."""
    finest, inputs = levels[-1], basis.inputs.T
    # The rows pick each input's own terms, then all those that have it, and then all that vary.
    parts = np.vstack([inputs & (inputs.sum(axis=0) == 1), inputs, inputs.any(axis=0)])
    variances = parts @ (finest.polynomial**2).mean(axis=0)
    shares = variances[:-1] / (variances[-1] or 1)
    noise, rest, most_rest = np.zeros(len(shares)), 0.0, (PRECISION**2 + failed) * variances[-1]
    for level, loading in zip(levels, finest.loadings.T):
        count = level.runs.samples
        r = loading[level.runs.folds] * (level.errors - level.errors[:count].mean())
        products = 2 * r * _parts_at(level, finest.polynomial, parts)
        variances += products[:, :count].mean(axis=1)
        noise += _margin(products[:-1] - shares[:, None] * products[-1], count) ** 2
        rest += np.mean(r[:count] ** 2)
        most_rest += _upper_mean(r**2, count)
    for helper in {0, len(levels) - 2} if len(levels) > 1 else ():
        most_rest = max(most_rest, _foreseen(design, finest, levels[helper], helper))

    of_rare, untested = _at_rare_values(basis, finest)
    most_rest += of_rare + untested.sum()
    noise += (parts[:-1] @ untested) ** 2

    explained, most_rest = max(variances[-1], 0), most_rest or 1
    low = (variances[:-1] - np.sqrt(noise)) / (explained + most_rest)
    high = (variances[:-1] + np.sqrt(noise) + most_rest) / (explained + most_rest)
    alone, varies = parts[: len(inputs)], np.ptp(finest.terms, axis=1) > 0
    unseen = alone.any(axis=1) & ~(alone & varies).any(axis=1)
    if unseen.any():  # its other values may do anything
        low, high = 0 * low, 0 * high + 1
    low, high = _consistent(*np.clip([low, high], 0, 1).reshape(2, 2, -1))

    # The folds' mean polynomial is better than any one of them. The totals share what it misses.
    own = parts @ finest.polynomial.mean(axis=0) ** 2
    whole = own[-1] + rest or 1
    value = (own[:-1].reshape(2, -1) + [[0], [rest / len(inputs)]]) / whole
    return Indices(np.clip(value, low, high), low, high, float(rest / whole), unseen)


def _at_rare_values(basis: Basis, finest: Stage) -> tuple[float, np.ndarray]:
    """Allow for the values of discrete inputs that few runs have met.

    Return the variance that the polynomial may miss there. Also return, for each term in those
    inputs, the part of its variance that at most one run has tested, and that may not be real.
    """
    runs, missed, doubtful = finest.runs, 0.0, np.zeros(len(basis), bool)
    variance = np.var(finest.values[-1, : runs.samples])
    for value in rare_values(basis.factors, runs.points):
        worst = np.max(finest.errors[value.at(runs.points)] ** 2, initial=0)
        missed += np.ptp(value.ends) * (worst + value.unseen_effect() * variance)
        doubtful |= basis.inputs[:, value.input]
    squares = finest.terms[:, : runs.samples] ** 2
    tested = np.minimum((squares.sum(axis=1) - squares.max(axis=1)) / runs.samples, 1)
    return missed, doubtful * (1 - tested) * np.mean(finest.polynomial**2, axis=0)


def _foreseen(design: NormalEquations, finest: Stage, helper: Stage, place: int) -> float:
    """The variance of what a cheaper model does where the finest one has not been.

    A polynomial may fit a few runs so well that it needs no helper, and so miss that one's events.
    We predict the finest model by the helper and a correction, and count where this leaves the
    polynomial by more than it ever does at the finest model's runs.
    """
    count = finest.runs.samples
    x, y = finest.values[[place, -1], :count]
    slope = np.cov(x, y)[0, 1] / (np.var(x, ddof=1) or np.inf)
    correction = design.fit(y - slope * x, np.zeros((0, count))).coefficients
    gaps = [
        slope * values + held_out(correction - finest.polynomial, level.terms, level.runs.folds)
        for level, values in ((finest, finest.values[place]), (helper, helper.values[-1]))
    ]
    tested, everywhere = (abs(each - gaps[0][:count].mean()) for each in gaps)
    return _upper_mean(everywhere**2 * (everywhere > tested.max()), helper.runs.samples)


def _upper_mean(values: np.ndarray, samples: int) -> float:
    return float(values[:samples].mean() + _margin(values[None], samples)[0])


def _parts_at(level: Stage, polynomial: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Parts × runs, each run with the polynomial that left it out."""
    values, used = np.zeros((len(parts), len(level.errors))), polynomial.any(axis=0)
    for fold, coefficients in enumerate(polynomial):
        own = level.runs.folds == fold
        values[:, own] = (parts * coefficients)[:, used] @ level.terms[np.ix_(used, own)]
    return values


def _margin(values: np.ndarray, samples: int) -> np.ndarray:
    """Half the 95% interval of each row's mean, allowing for one more run like the most extreme."""
    deviations = values - values[:, :samples].mean(axis=1, keepdims=True)
    squares = (deviations[:, :samples] ** 2).sum(axis=1) + (deviations**2).max(axis=1)
    return stdtrit(samples - 1, 0.975) * np.sqrt(squares) / samples


def _consistent(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An input's own share is at most its total one, and at least what the others leave."""
    high = np.maximum.accumulate(high)
    low[0] = np.maximum(low[0], 1 - (high[1].sum() - high[1]))
    return np.minimum(np.maximum.accumulate(low), high), high
