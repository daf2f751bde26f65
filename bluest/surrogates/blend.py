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
    TRAINING_RUNS,
)
from .fits import Candidate, Fits, Offsets
from .samples import Sampled
from .surrogate import Surrogate


class Blended(NamedTuple):
    """The outputs are the last axis of each array."""

    surrogate: Surrogate
    errors: np.ndarray  # at the leading samples: what neither it nor its helpers explain
    loadings: dict[int, np.ndarray]  # its residuals, in terms of each model's errors
    samples: int


class Judge:
    """The variance of a model's mean by any fit to its `rows`, of which `count` are samples."""

    def __init__(
        self, helpers: Mapping[int, Blended], rows: np.ndarray, count: int, plain: Candidate
    ) -> None:
        self._count, self._plain, (size, width) = count, plain, plain.slopes.shape
        own = [
            [each.loadings.get(m, np.zeros(width)) for m in helpers] for each in helpers.values()
        ]
        noise = [np.nanstd(each.errors, axis=0) / each.samples**0.5 for each in helpers.values()]
        events = [_event(each.errors, rows) for each in helpers.values()]
        self._errors = [each.errors for each, event in zip(helpers.values(), events) if event.any()]
        self.loadings = np.reshape(own, (size, size, width))
        self._noise = self.loadings * np.reshape(noise, (size, width))
        self.events = self.loadings * np.reshape(events, (size, width))

    def terms(self, fit: Candidate) -> np.ndarray:
        """Their squares add up to that variance, and they are linear in the fit.

        They come from its own errors and its instability, from the errors of its helpers' means,
        and from events that only a helper has met. We take the model to follow those as it follows
        the helper elsewhere.
        """
        own = (fit.errors - fit.errors.mean(axis=0)) / np.sqrt(len(fit.errors) * self._count)
        missed = np.einsum("hw,hmw->mw", fit.slopes - self._plain.slopes, self.events)
        of_helpers = np.einsum("hw,hmw->mw", fit.slopes, self._noise)
        return np.vstack([fit.instability, own, of_helpers, missed / self._count**0.5])

    def error(self, fit: Candidate) -> float:
        return float(np.linalg.norm(self.terms(fit)))

    def doubts(self, fits: list[Candidate], blend: Candidate) -> tuple[int, ...]:
        """The samples of the helpers' events, if a fit would be much better but for those."""
        rows = 1 + len(blend.errors) + len(self.events)
        if 2 * min(np.linalg.norm(self.terms(fit)[:rows]) for fit in fits) >= self.error(blend):
            return ()
        return tuple(
            int(np.nanargmax(np.linalg.norm(each[:LEADING], axis=1))) for each in self._errors
        )


class Blender:
    """Fits surrogates for their means, or else for their values at single inputs."""

    def __init__(self, design: Sampled, *, for_means: bool = True) -> None:
        self._for_means = for_means
        self._design, self._fits, self.rows = design, Fits(design), len(design.leading)

    def surrogates(
        self, values: Mapping[int, np.ndarray], counts: np.ndarray, in_use: Collection[int]
    ) -> dict[int, Surrogate]:
        """`values` has each model's leading samples × outputs, from the finest to the cheapest.

        They are NaN where there is no run. Only the models `in_use` are worth a process.
        """
        found: dict[int, Blended] = {}
        for model in reversed(list(values)):
            rows, count = np.flatnonzero(np.isfinite(values[model][:, 0])), int(counts[model])
            if len(set(self._design.slices[rows] % FOLDS)) < FOLDS or count > MOST_SUMMED:
                continue
            helpers = {m: each for m, each in found.items() if each.samples >= count}
            given = [self._filled(values[m], each.surrogate, rows) for m, each in helpers.items()]
            runs = np.array([*given, values[model][rows]])
            offsets = self._offsets(values, rows, count, helpers)
            fits = [self._fits.polynomial(rows, runs, offsets, not helpers, None)]
            judge = Judge(helpers, rows, count, fits[0])
            self._add_fits(fits, judge, rows, runs, offsets, count * (model in in_use), not model)
            found[model] = self._blended(model, fits, judge, helpers, rows)._replace(samples=count)
        return {model: each.surrogate for model, each in found.items()}

    def _offsets(
        self,
        values: Mapping[int, np.ndarray],
        rows: np.ndarray,
        count: int,
        helpers: Mapping[int, Blended],
    ) -> Offsets:
        samples = int(rows[rows < min(count, LEADING)].max(initial=0)) + 1
        terms = self._design.terms[:, :samples].mean(axis=1)
        terms[0] = 0
        gaps = [
            self._filled(values[m], each.surrogate, np.arange(samples)).mean(axis=0)
            - each.surrogate.mean
            for m, each in helpers.items()
        ]
        of_helpers = np.reshape(gaps, (-1, next(iter(values.values())).shape[1]))
        return Offsets(terms, of_helpers, samples, samples / count if self._for_means else 0)

    def _filled(self, values: np.ndarray, surrogate: Surrogate, rows: np.ndarray) -> np.ndarray:
        """Where a helper has failed or has not run, its surrogate stands in for it."""
        values, gaps = values[rows], np.isnan(values[rows, 0])
        if gaps.any():
            values[gaps] = surrogate(self._design.leading[rows[gaps]])
        return values

    def _add_fits(
        self,
        fits: list[Candidate],
        judge: Judge,
        rows: np.ndarray,
        runs: np.ndarray,
        offsets: Offsets,
        predicted: int,
        finest: bool,
    ) -> None:
        """To the plain one. A process would have to predict so many samples."""
        slopes, helped = fits[0].slopes, len(runs) > 1
        if helped:
            fits.append(self._fits.polynomial(rows, runs, offsets, True, None))
        if len(rows) < FEWEST_RUNS:
            return
        for alone in (False, True) if helped else (True,):
            fits.append(
                latest := self._fits.polynomial(rows, runs, offsets, alone, (slopes, judge.events))
            )
            exact = latest.errors.std() <= PRECISION * runs[-1].std()
            hopeless = judge.error(latest) > HOPELESS * min(map(judge.error, fits))
            possible = 0 < predicted <= MOST_PREDICTED and len(self._fits.variables)
            if possible and (alone or slopes.any()) and not (exact or hopeless):
                found = self._fits.processes(
                    rows, rows < predicted, runs, offsets, slopes * (not alone)
                )
                fits += islice(found, 2 if finest and len(rows) < TRAINING_RUNS else 1)

    def _blended(
        self,
        model: int,
        fits: list[Candidate],
        judge: Judge,
        helpers: Mapping[int, Blended],
        rows: np.ndarray,
    ) -> Blended:
        terms = np.transpose([judge.terms(fit) for fit in fits])
        weights = np.transpose([_least(of_output) for of_output in terms])
        errors, slopes, coefficients = (
            np.einsum("fw,fiw->iw", weights, [fit[k] for fit in fits]) for k in range(3)
        )
        leading = np.full((len(self._design.leading), len(terms)), np.nan)
        leading[rows] = errors
        processes = {fit.process: w for fit, w in zip(fits, weights) if fit.process and w.any()}
        own = bool(processes or coefficients[1:].any())
        instability = (weights * [fit.instability for fit in fits]).sum(axis=0)
        doubts = judge.doubts(fits, Candidate(errors, slopes, coefficients, instability))
        surrogate = Surrogate(
            self._design, coefficients, processes, leading, own, doubts, instability
        )
        surrogate = surrogate.plus(zip((each.surrogate for each in helpers.values()), slopes))
        loadings = dict(zip(helpers, np.einsum("hw,hmw->mw", slopes, judge.loadings)))
        return Blended(surrogate, leading, {**loadings, model: np.ones(len(terms))}, 0)


def _event(errors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How far a helper's errors go beyond those at a finer model's runs, as a root mean square."""
    sizes = abs(errors[np.isfinite(errors[:, 0])])
    beyond = np.maximum(sizes - np.nan_to_num(abs(errors[rows])).max(axis=0), 0)
    return np.sqrt((beyond**2).mean(axis=0))


def _least(columns: np.ndarray) -> np.ndarray:
    """The weights, not negative and of sum 1, that give the columns' sum the least norm."""
    from scipy.optimize import nnls  # slow to load

    norms = np.linalg.norm(columns, axis=0)
    if not norms.min():
        return np.eye(len(norms))[norms.argmin()]
    shares = norms.min() / norms
    found = nnls(np.vstack([columns / norms, shares]), np.eye(1, len(columns) + 1, len(columns))[0])
    return found[0] * shares / (found[0] @ shares)
