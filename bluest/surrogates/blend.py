"""Each model's surrogate is a blend of fits, with the weights that give its mean the least variance.

The fits are a constant, a sparse polynomial and a Gaussian process, each with and without the
model's *helpers*, which are the cheaper models with at least as many runs. Putting the helpers' own
surrogates in their place gives one for the model, which profits from their many runs.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runs.blocks import LEADING
from . import constants
from .constants import FEWEST_RUNS, FOLDS
from .kernels import Kernel, Likelihood
from .process import Process
from .samples import Sampled
from .selection import Fit, NormalEquations
from .surrogate import Surrogate
from .variables import Variables

KEPT_FITS, KEPT_EQUATIONS = 4096, 8  # the latter take up to 16 MB each


class Candidate(NamedTuple):
    """One fit. The outputs are the last axis of each array."""

    errors: np.ndarray  # at each run, held out
    slopes: np.ndarray  # of each helper
    coefficients: np.ndarray  # of each term
    process: Process | None = None


class Blended(NamedTuple):
    surrogate: Surrogate
    errors: np.ndarray  # leading samples × outputs: what neither it nor its helpers explain
    loadings: dict[int, np.ndarray]  # its residuals, in terms of each model's errors
    runs: int


class Blender:
    """Keeps its fits from round to round."""

    def __init__(self, design: Sampled) -> None:
        self._design, self._variables = design, Variables(design.basis.factors)
        self._fits: dict[bytes, Any] = {}
        self._equations: dict[bytes, NormalEquations] = {}

    def surrogates(
        self, values: Mapping[int, np.ndarray], counts: np.ndarray, in_use: Collection[int]
    ) -> dict[int, Surrogate]:
        """`values` has each model's leading samples × outputs, from the finest to the cheapest.

        They are NaN where there is no run. Only the models `in_use` are worth a process.
        """
        found: dict[int, Blended] = {}
        for model in reversed(list(values)):
            rows = np.flatnonzero(np.isfinite(values[model][:, 0]))
            if len(np.unique(self._design.slices[rows] % FOLDS)) < FOLDS:
                continue
            if counts[model] > constants.MOST_SUMMED:
                continue
            helpers = {m: each for m, each in found.items() if counts[m] >= counts[model]}
            given = [self._filled(values[m], each.surrogate, rows) for m, each in helpers.items()]
            runs = np.array([*given, values[model][rows]])
            worth = model in in_use and counts[model] <= constants.MOST_PREDICTED
            found[model] = self._blended(model, rows, runs, helpers, int(counts[model]), worth)
        return {model: each.surrogate for model, each in found.items()}

    def _filled(self, values: np.ndarray, surrogate: Surrogate, rows: np.ndarray) -> np.ndarray:
        """Where a helper has failed or has not run, its surrogate stands in for it."""
        values, gaps = values[rows], np.isnan(values[rows, 0])
        if gaps.any():
            values[gaps] = surrogate(self._design.leading[rows[gaps]])
        return values

    def _blended(
        self,
        model: int,
        rows: np.ndarray,
        runs: np.ndarray,
        helpers: Mapping[int, Blended],
        count: int,
        worth_a_process: bool,
    ) -> Blended:
        """`runs` is the helpers and then the model × its `rows` × outputs."""
        width, nothing = runs.shape[2], np.zeros(runs.shape[2])
        loadings = [[each.loadings.get(m, nothing) for m in helpers] for each in helpers.values()]
        loadings = np.reshape(loadings, (len(helpers), len(helpers), width))
        events = loadings * _by_helper(
            [_event(each.errors, rows) for each in helpers.values()], width
        )
        noise = [np.nanstd(each.errors, axis=0) / each.runs**0.5 for each in helpers.values()]
        plain = self._polynomial(rows, runs, not helpers, None)
        fits, exact = [plain], constants.PRECISION * runs[-1].std()
        for alone in (False, True) if plain.slopes.any() else (True,):
            fits += [self._polynomial(rows, runs, True, None)] if alone and helpers else []
            if len(rows) >= FEWEST_RUNS:
                fits.append(self._polynomial(rows, runs, alone, (plain.slopes, events)))
                if worth_a_process and len(self._variables) and fits[-1].errors.std() > exact:
                    fits.append(self._process(rows, rows < count, runs, plain.slopes * (not alone)))
        if helpers and not plain.slopes.any() and len(rows) >= FEWEST_RUNS:
            fits.append(self._polynomial(rows, runs, False, (plain.slopes, events)))

        errors, slopes = (np.array([fit[k] for fit in fits]) for k in (0, 1))
        terms = [  # fits × terms × outputs, whose squares add up to the mean's variance
            (errors - errors.mean(axis=1, keepdims=True)) / np.sqrt(len(rows) * count),
            np.einsum("fhw,hmw->fmw", slopes, loadings * _by_helper(noise, width)),
            np.einsum("fhw,hmw->fmw", slopes - plain.slopes, events) / count**0.5,
        ]
        weights = np.transpose([_least(each.T) for each in np.hstack(terms).transpose(2, 0, 1)])
        errors, slopes, coefficients = (
            sum(weight * fit[k] for weight, fit in zip(weights, fits)) for k in range(3)
        )
        leading = np.full((LEADING, width), np.nan)
        leading[rows] = errors
        processes = {fit.process: w for fit, w in zip(fits, weights) if fit.process and w.any()}
        own = Surrogate(self._design, coefficients, processes, leading)
        own = own._replace(own=bool(processes or coefficients[1:].any()))
        surrogate = own.plus(zip((each.surrogate for each in helpers.values()), slopes))
        whole = dict(zip(helpers, np.einsum("hw,hmw->mw", slopes, loadings)))
        return Blended(surrogate, leading, {**whole, model: 1 + nothing}, count)

    def _once(self, make: Callable[[], Any], *key: Any) -> Any:
        digest = hashlib.sha256(b"|".join(np.asarray(each).tobytes() for each in key)).digest()
        found = self._fits.pop(digest) if digest in self._fits else make()
        self._fits[digest] = found
        if len(self._fits) > KEPT_FITS:
            del self._fits[next(iter(self._fits))]
        return found

    def _normal_equations(self, rows: np.ndarray) -> NormalEquations:
        if (key := rows.tobytes()) not in self._equations:
            self._equations = dict(list(self._equations.items())[1 - KEPT_EQUATIONS :])
            terms, folds = self._design.terms[:, rows], self._design.slices[rows] % FOLDS
            self._equations[key] = NormalEquations(self._design.basis, terms, folds)
        return self._equations[key]

    def _polynomial(
        self, rows: np.ndarray, runs: np.ndarray, alone: bool, usual: tuple[np.ndarray, ...] | None
    ) -> Candidate:
        """It has terms only if `usual` gives the helpers' plain slopes and their events."""

        def fitted(given: np.ndarray, unseen: np.ndarray | None = None) -> Fit:
            def make() -> Fit:
                equations = self._normal_equations(rows)
                return equations.fit(given[-1], given[:-1], plain=not usual, unseen=unseen)

            return self._once(make, rows, given, not usual, () if unseen is None else unseen)

        parts = []
        for k, given in enumerate(runs[-1 if alone else 0 :].transpose(2, 0, 1)):
            fit = fitted(given)
            if usual and not alone:
                plain, events = (each[..., k] for each in usual)
                if (((fit.slopes - plain) @ events) ** 2).sum(axis=1).mean() > fit.errors.var():
                    fit = fitted(given, np.array([np.vstack([events, plain @ events])] * FOLDS))
            slopes = np.zeros(len(runs) - 1) if alone else fit.slopes.mean(axis=0)
            parts.append((fit.errors, slopes, fit.coefficients.mean(axis=0)))
        errors, slopes, coefficients = (np.stack(each, axis=-1) for each in zip(*parts))
        return Candidate(errors, slopes, coefficients)

    def _process(
        self, rows: np.ndarray, samples: np.ndarray, runs: np.ndarray, slopes: np.ndarray
    ) -> Candidate:
        """The helpers enter its trend together, in the proportions of these `slopes`."""
        y, helper = runs[-1], np.einsum("hw,hrw->rw", slopes, runs[:-1])
        points, places = self._design.leading[rows], np.arange(len(rows))
        tuning = places[
            (places < constants.TUNING_RUNS) | (~samples & (samples.sum() <= constants.TUNING_RUNS))
        ]
        training = places[(places < constants.TRAINING_RUNS) | ~samples]
        centre = y[tuning].mean(axis=0), helper[tuning].mean(axis=0)
        unit = float(abs(y[tuning] - centre[0]).max()) or 1.0
        y, helper = (y - centre[0]) / unit, (helper - centre[1]) / unit

        def tuned() -> tuple[Kernel, np.ndarray]:
            likelihood = Likelihood(self._variables.at(points[tuning]), y[tuning], helper[tuning])
            kernel = likelihood.likeliest()
            return kernel, likelihood.optimism(kernel)

        def trained() -> Process:
            own = points[training], unit * y[training], unit * helper[training]
            return Process(self._variables, kernel, *own)

        kernel, optimism = self._once(tuned, "tuned", rows[tuning], y[tuning], helper[tuning])
        process = self._once(
            trained, "trained", rows[training], y[training], helper[training], unit
        )
        errors = unit * (y - process.slopes * helper)
        if len(training) < len(rows):
            errors[samples] -= self._design.process(process, rows[samples][-1] + 1)[rows[samples]]
        errors[training] = process.errors
        errors[tuning] += unit * optimism * (len(tuning) == len(training))
        coefficients = np.zeros((len(self._design.basis), y.shape[1]))
        coefficients[0] = centre[0] - process.slopes * centre[1]
        return Candidate(errors, process.slopes * slopes, coefficients, process)


def _by_helper(parts: Sequence[np.ndarray], width: int) -> np.ndarray:
    return np.reshape(parts, (len(parts), width))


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
