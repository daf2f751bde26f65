"""Sobol' indices from a polynomial that is fitted through the hierarchy, from the cheapest up.

Write the finest model as p + r, and let m be the part of the polynomial p that an index is about.
The model's own such part has a variance of E[m²] + 2 E[r m], plus something from 0 to E[r²].
Runs that the polynomial was not fitted to measure the terms with r, and give the intervals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..runs.blocks import LEADING
from .basis import Basis
from .constants import FOLDS, PRECISION
from .gathered import LocatedRuns
from .rare_values import rare_values
from .selection import NormalEquations, held_out


class Stage(NamedTuple):
    """One model's fit for one output. Its probes come last; they were chosen for being extreme."""

    samples: int  # the runs that are no probes
    folds: np.ndarray
    terms: np.ndarray  # × runs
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


def sobol_indices(
    basis: Basis, runs: LocatedRuns, models: Sequence[int], failed: float
) -> list[Indices]:
    """Return, by output, the last model's indices. `failed` is the share of unseen inputs."""
    chains: list[dict[int, Stage]] = [{} for _ in runs.values.T]
    # The margins take fourth powers, which outputs in large or small units would not survive.
    scaled = runs.values / np.nanmax(abs(runs.values), axis=(0, 1), initial=1e-300)
    for model in models:
        ran = runs.ran[model]
        samples = np.flatnonzero(ran & runs.regular[model])[:LEADING]
        rows = np.append(samples, np.flatnonzero(ran & ~runs.regular[model]))
        terms = basis.at(runs.points[rows])
        equations = NormalEquations(basis, terms[:, : len(samples)], runs.folds[samples])
        for chain, values in zip(chains, scaled[:, rows].transpose(2, 0, 1)):
            if np.isfinite(values[model]).all():
                own = values[[*chain, model]]
                cheaper = list(chain.values())
                chain[model] = _level(
                    equations, len(samples), runs.folds[rows], terms, own, cheaper
                )
    points = runs.points[rows]
    return [_indices(basis, equations, points, list(chain.values()), failed) for chain in chains]


def _level(
    equations: NormalEquations,
    samples: int,
    folds: np.ndarray,
    terms: np.ndarray,
    values: np.ndarray,
    cheaper: Sequence[Stage],
) -> Stage:
    """Fit a model on the terms and the cheaper ones. Their polynomials fill their gaps."""
    for helper, level in zip(values, cheaper):
        np.copyto(helper, held_out(level.polynomial, terms, folds), where=np.isnan(helper))
    polynomial, slopes, _ = equations.fit(values[-1, :samples], values[:-1, :samples])
    errors = values[-1] - held_out(polynomial, terms, folds) - held_out(slopes, values[:-1], folds)
    loadings = np.zeros((FOLDS, len(values)))
    loadings[:, -1] = 1
    for k, level in enumerate(cheaper):
        polynomial += slopes[:, [k]] * level.polynomial
        loadings[:, : k + 1] += slopes[:, [k]] * level.loadings
    return Stage(samples, folds, terms, values, errors, polynomial, loadings)


def _indices(
    basis: Basis,
    equations: NormalEquations,
    points: np.ndarray,
    levels: Sequence[Stage],
    failed: float,
) -> Indices:
    """Return the indices of the last level, whose runs have these `equations` and `points`."""
    finest = levels[-1]
    inputs = basis.inputs.T
    # The rows pick each input's own terms, then all those that have it, and then all that vary.
    parts = np.vstack([inputs & (inputs.sum(axis=0) == 1), inputs, inputs.any(axis=0)])
    of_terms = (finest.polynomial**2).mean(axis=0)
    used = of_terms > 0
    variances = parts @ of_terms
    shares = variances[:-1] / (variances[-1] or 1)
    noise = 0 * shares
    rest = 0.0
    most_rest = (PRECISION**2 + failed) * variances[-1]
    for level, loading in zip(levels, finest.loadings.T):
        count = level.samples
        r = loading[level.folds] * (level.errors - level.errors[:count].mean())
        # Each run gets the polynomial that left it out.
        weighted_terms = finest.polynomial.T[used][:, level.folds] * level.terms[used]
        products = 2 * r * (parts[:, used] @ weighted_terms)
        variances += products[:, :count].mean(axis=1)
        noise += _margin(products[:-1] - shares[:, None] * products[-1], count) ** 2
        rest += np.mean(r[:count] ** 2)
        most_rest += _upper_mean(r**2, count)
    for helper in {0, len(levels) - 2} if len(levels) > 1 else ():
        most_rest = max(most_rest, _foreseen(equations, finest, levels[helper], helper))

    of_rare, untested = _at_rare_values(basis, points, finest)
    most_rest += of_rare + untested @ of_terms
    noise += (parts[:-1] @ (untested * of_terms)) ** 2

    most_rest = most_rest or 1
    ends = variances[:-1] + [-np.sqrt(noise), np.sqrt(noise) + most_rest]
    ends /= max(variances[-1], 0) + most_rest
    alone = parts[: len(inputs)]
    varies = np.ptp(finest.terms, axis=1) > 0
    unseen = alone.any(axis=1) & ~(alone & varies).any(axis=1)
    if unseen.any():  # its other values may do anything
        ends[:] = [[0], [1]]
    low, high = _consistent(*np.clip(ends, 0, 1).reshape(2, 2, -1))

    # The folds' mean polynomial is better than any one of them. The totals share what it misses.
    own = parts @ finest.polynomial.mean(axis=0) ** 2
    whole = own[-1] + rest or 1
    value = (own[:-1].reshape(2, -1) + [[0], [rest / len(inputs)]]) / whole
    return Indices(np.clip(value, low, high), low, high, float(rest / whole), unseen)


def _at_rare_values(basis: Basis, points: np.ndarray, finest: Stage) -> tuple[float, np.ndarray]:
    """Allow for the values of discrete inputs that few runs have met.

    Return the variance that the polynomial may miss there. Also return, for each term in those
    inputs, the share of its variance that at most one run has tested, and that may not be real.
    """
    variance = np.var(finest.values[-1, : finest.samples])
    squares = finest.terms[:, : finest.samples] ** 2
    tested = np.minimum((squares.sum(axis=1) - squares.max(axis=1)) / finest.samples, 1)
    missed = 0.0
    doubtful = np.zeros(len(basis), bool)
    for value in rare_values(basis.factors, points):
        worst = np.max(finest.errors[value.at(points)] ** 2, initial=0)
        missed += np.ptp(value.ends) * (worst + value.unseen_effect() * variance)
        doubtful |= basis.inputs[:, value.input]
    return missed, np.where(doubtful, 1 - tested, 0)


def _foreseen(equations: NormalEquations, finest: Stage, helper: Stage, place: int) -> float:
    """Return the variance of what a cheaper model does where the finest one has not been.

    A polynomial may fit a few runs so well that it needs no helper, and so miss that one's events.
    We predict the finest model by the helper and a correction, and count where this leaves the
    polynomial by more than it ever does at the finest model's runs.
    """
    count = finest.samples
    x, y = finest.values[[place, -1], :count]
    slope = np.cov(x, y)[0, 1] / (np.var(x, ddof=1) or np.inf)
    correction = equations.fit(y - slope * x, np.zeros((0, count))).coefficients - finest.polynomial
    gaps = [
        slope * level.values[place] + held_out(correction, level.terms, level.folds)
        for level in (finest, helper)
    ]
    tested, everywhere = (abs(each - gaps[0][:count].mean()) for each in gaps)
    return _upper_mean(np.where(everywhere > tested.max(), everywhere**2, 0), helper.samples)


def _upper_mean(values: np.ndarray, samples: int) -> float:
    """Return the upper end of the interval of the samples' mean."""
    return values[:samples].mean() + _margin(values[None], samples)[0]


def _margin(values: np.ndarray, samples: int) -> np.ndarray:
    """Return half the 95% interval of each row's mean, with one more run like the most extreme."""
    deviations = values - values[:, :samples].mean(axis=1, keepdims=True)
    squares = (deviations[:, :samples] ** 2).sum(axis=1) + (deviations**2).max(axis=1)
    return stdtrit(samples - 1, 0.975) * np.sqrt(squares) / samples


def _consistent(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Narrow the intervals, by what the indices must satisfy together.

    An input's own share is at most its total one, and at least what the others leave.
    """
    high = np.maximum.accumulate(high)
    low[0] = np.maximum(low[0], 1 - (high[1].sum() - high[1]))
    return np.minimum(np.maximum.accumulate(low), high), high
