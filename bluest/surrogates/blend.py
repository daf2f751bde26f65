"""Each model's surrogate is a blend of fits, weighted to give its mean the least variance.

The fits are a constant, a sparse polynomial and a Gaussian process, each with and without the
model's *helpers*, which are the cheaper models with at least as many runs. Putting the helpers' own
surrogates in their place gives one for the model, which profits from their many runs.
"""

from collections.abc import Collection, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..runs.blocks import LEADING
from .constants import (
    FEWEST_RUNS,
    FOLDS,
    HOPELESS,
    MOST_PREDICTED,
    MOST_SUMMED,
    PRECISION,
)
from .fits import Candidate, CandidateFitter, Offsets
from .modes import Modes
from .surrogate import SampledDesign, Surrogate, weighted_sum


class Blend(NamedTuple):
    """One model's surrogate. The modes are the last axis of each array.

    The first three arrays have a row for each leading point, which is NaN where it has no run.
    """

    scores: np.ndarray  # of its runs
    residuals: np.ndarray  # the scores less the surrogates that left each run out
    errors: np.ndarray  # the part of those that its helpers' residuals do not explain
    loadings: np.ndarray  # its residuals, in terms of each model's errors
    surrogate: Surrogate
    own: bool  # whether it has learnt from the inputs, and not only from cheaper models
    instability: np.ndarray  # as in a `Candidate`
    doubts: tuple[int, ...]  # samples at which a run of this model might improve it greatly


class MeanVariance:
    """The variance that a fit to a model's `rows` would give that model's mean.

    `counts` has each model's number of samples, and `plain` the helpers' slopes beside a constant.
    A run far in a tail stands for few inputs, so it counts for no more than the share `beyond` it.
    """

    def __init__(
        self,
        model: int,
        rows: np.ndarray,
        counts: np.ndarray,
        helpers: Mapping[int, Blend],
        plain: np.ndarray,
        beyond: np.ndarray,
    ) -> None:
        self._count = counts[model]
        self._scales = np.minimum(self._count * beyond, 1)[:, None]
        self._plain = plain
        self.samples_with_events: tuple[int, ...] = ()
        noise, events = np.zeros((2, len(counts), plain.shape[1]))
        for m, helper in helpers.items():
            noise[m] = np.nanstd(helper.errors, axis=0) / np.sqrt(counts[m])
            # An event is how far a helper's error goes beyond all those at this model's runs.
            sizes = abs(helper.errors)
            beyond = np.maximum(sizes - np.nan_to_num(sizes[rows]).max(axis=0), 0)
            events[m] = np.sqrt(np.nanmean(beyond**2, axis=0))
            if events[m].any():
                largest = np.nanargmax(np.linalg.norm(sizes[:LEADING], axis=1))
                self.samples_with_events += (int(largest),)
        self.loadings = np.reshape([each.loadings for each in helpers.values()], (-1, *noise.shape))
        self._noise = self.loadings * noise
        self.events = self.loadings * events

    def terms(self, fit: Candidate) -> np.ndarray:
        """Return terms × modes, whose squares add up to that variance. They are linear in the fit.

        The first ones, one for each model, come from events that only a helper has met. We take the
        model to follow those as it follows the helper elsewhere. The others come from the errors of
        the helpers' means, and from the fit's own errors and its instability.
        """
        missed = np.einsum("hw,hmw->mw", fit.slopes - self._plain, self.events)
        of_helpers = np.einsum("hw,hmw->mw", fit.slopes, self._noise)
        errors = self._scales * fit.errors
        own = (errors - errors.mean(axis=0)) / np.sqrt(len(fit.errors) * self._count)
        return np.vstack([missed / np.sqrt(self._count), of_helpers, own, fit.instability])

    def error(self, fit: Candidate) -> float:
        """Return the root of that variance."""
        return float(np.linalg.norm(self.terms(fit)))


class Blender:
    """Fits surrogates on a design, for their means or else for their values at single inputs."""

    def __init__(self, design: SampledDesign, *, for_means: bool = True) -> None:
        self.design = design
        self._fits = CandidateFitter(design)
        self._for_means = for_means

    def fit(
        self,
        runs: Mapping[int, np.ndarray],
        weights: np.ndarray | None,
        counts: np.ndarray,
        in_use: Collection[int],
        later: Mapping[int, Mapping[int, np.ndarray]] = {},
    ) -> tuple[np.ndarray, dict[int, Blend]]:
        """Return the runs' modes (modes × entries), and each model's surrogate for their scores.

        Args:
            runs: From the finest model to the cheapest, its values at the first leading points.
                They are rows × entries, and NaN where there is no run.
            weights: Those of a field's entries in its squared norm, or None for numbers.
            counts: Each model's number of samples.
            in_use: The models that are worth a Gaussian process.
            later: By model, its single runs at further leading points.
        """
        modes = Modes(runs, weights)
        found: dict[int, Blend] = {}
        for model in reversed(list(runs)):
            singles = later.get(model, {})
            scores = np.full((len(self.design.leading), len(modes.shapes)), np.nan)
            places = [*range(len(runs[model])), *singles]
            scores[places] = modes.scores(np.vstack([runs[model], *singles.values()]))
            rows = np.flatnonzero(np.isfinite(scores[:, 0]))
            if len(set(self.design.folds[rows])) == FOLDS and counts[model] <= MOST_SUMMED:
                helpers = {m: each for m, each in found.items() if counts[m] >= counts[model]}
                fits, variance = self._candidates(model, scores, rows, counts, helpers, in_use)
                found[model] = _blended(model, scores, rows, helpers, fits, variance)
        return modes.shapes, found

    def _candidates(
        self,
        model: int,
        scores: np.ndarray,
        rows: np.ndarray,
        counts: np.ndarray,
        helpers: Mapping[int, Blend],
        in_use: Collection[int],
    ) -> tuple[list[Candidate], MeanVariance]:
        """Return the fits that are worth making for a model, and the variance that judges them."""
        count = counts[model]
        runs = np.array([*(self._filled(each, rows) for each in helpers.values()), scores[rows]])
        offsets = self._offsets(rows, count, helpers.values(), scores.shape[1])
        choices = [runs, runs[-1:]] if helpers else [runs]
        fits = [self._fits.polynomial(rows, choice, offsets) for choice in choices]
        variance = MeanVariance(
            model, rows, counts, helpers, fits[0].slopes, self.design.beyond[rows]
        )
        if len(rows) < FEWEST_RUNS:
            return fits, variance

        affordable = model in in_use and 0 < count <= MOST_PREDICTED and len(self.design.x)
        for choice, plain in zip(choices, fits.copy()):
            latest = self._fits.polynomial(rows, choice, offsets, (plain.slopes, variance.events))
            fits.append(latest)
            exact = latest.errors.std() <= PRECISION * runs[-1].std()
            hopeless = variance.error(latest) > HOPELESS * min(map(variance.error, fits))
            if affordable and (len(choice) == 1 or plain.slopes.any()) and not (exact or hopeless):
                processes = self._fits.processes(rows, runs, offsets, plain.slopes, count)
                fits += islice(processes, 2 if model == 0 else 1)
        return fits, variance

    def _offsets(
        self, rows: np.ndarray, count: int, helpers: Collection[Blend], width: int
    ) -> Offsets:
        """Measure how far the terms and the helpers lie from their means, on a model's samples."""
        samples = int(rows[rows < min(count, LEADING)].max(initial=0)) + 1
        terms = self.design.terms[:, :samples].mean(axis=1)
        terms[0] = 0
        gaps = [
            self._filled(each, np.arange(samples)).mean(axis=0) - each.surrogate.mean
            for each in helpers
        ]
        share = samples / count if self._for_means else 0
        return Offsets(terms, np.reshape(gaps, (-1, width)), samples, share)

    def _filled(self, helper: Blend, rows: np.ndarray) -> np.ndarray:
        """Return a helper's scores. Where it has failed or has not run, its surrogate stands in."""
        scores = helper.scores[rows]
        gaps = np.isnan(scores[:, 0])
        if gaps.any():
            scores[gaps] = helper.surrogate(self.design.leading[rows[gaps]])
        return scores


def _blended(
    model: int,
    scores: np.ndarray,
    rows: np.ndarray,
    helpers: Mapping[int, Blend],
    fits: list[Candidate],
    variance: MeanVariance,
) -> Blend:
    """Weigh the fits for the least variance, and put the helpers' surrogates in their place."""
    terms = np.array([variance.terms(fit) for fit in fits])
    weights = np.transpose([_least(of_mode) for of_mode in terms.T])
    of_errors, of_slopes, _, surrogates = zip(*fits)
    errors = np.nan * scores
    errors[rows] = np.einsum("fw,fiw->iw", weights, of_errors)
    slopes = np.einsum("fw,fiw->iw", weights, of_slopes)
    least = np.einsum("fw,fiw->iw", weights, terms)
    loadings = np.einsum("hw,hmw->mw", slopes, variance.loadings)
    loadings[model] = 1

    surrogate = weighted_sum(weights, surrogates)
    own = bool(surrogate.processes or surrogate.coefficients[1:].any())
    residuals = errors
    for slope, helper in zip(slopes, helpers.values()):
        surrogate = weighted_sum([np.ones(1), slope], [surrogate, helper.surrogate])
        residuals = residuals + slope * np.nan_to_num(helper.residuals)

    # The helpers' events are worth a run if some fit would be much better but for them.
    without_events = np.linalg.norm(terms[:, len(loadings) :], axis=(1, 2)).min()
    doubts = variance.samples_with_events if 2 * without_events < np.linalg.norm(least) else ()
    return Blend(scores, residuals, errors, loadings, surrogate, own, least[-1], doubts)


def _least(columns: np.ndarray) -> np.ndarray:
    """Return the weights, not negative and of sum 1, that give the columns' sum the least norm."""
    from scipy.optimize import nnls  # slow to load

    norms = np.linalg.norm(columns, axis=0)
    if not norms.min():
        return np.eye(len(norms))[norms.argmin()]
    shares = norms.min() / norms
    found, _ = nnls(np.vstack([columns / norms, shares]), np.append(np.zeros(len(columns)), 1))
    return found * shares / (found @ shares)
