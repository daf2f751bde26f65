"""The single fits to one model's runs. Each gives its error at every run, without that run."""

import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .constants import TRAINING_RUNS, TUNING_RUNS
from .kernels import Kernel, Likelihood
from .process import Process
from .selection import NormalEquations, PolynomialFit, fits_for
from .surrogate import SampledDesign, Surrogate
from .variables import spread_out

KEPT_FITS = 4096
KEPT_EQUATIONS = 8  # each takes up to 16 MB


class Candidate(NamedTuple):
    """One fit. The outputs are the last axis of each array."""

    errors: np.ndarray  # at each run, held out
    slopes: np.ndarray  # of each helper
    instability: np.ndarray  # see `Offsets`
    surrogate: Surrogate  # the part that is a function of the inputs


class Offsets(NamedTuple):
    """How far the regressors' averages over a model's samples lie from their exact means.

    A fit corrects the plain average by these times its coefficients. Its *instability* is the
    jackknife's error of that correction, which is large where a fit swings between or beyond its
    runs. The held-out errors do not show that.
    """

    terms: np.ndarray
    helpers: np.ndarray  # × outputs
    samples: int  # the leading ones that were averaged
    share: float  # that these have of all samples, by which the later ones shrink the offsets


def _memory(size: int) -> Callable[..., Any]:
    """Return `recall(function, *arguments)`, which keeps the results of so many recent calls."""
    # Arrays cannot be hashed, so the cache holds a list for each digest, which a first call fills.
    results_of: Callable[..., list[Any]] = functools.lru_cache(size)(lambda function, digest: [])

    def recall(function: Callable[..., Any], *arguments: Any) -> Any:
        results = results_of(function, hashlib.sha256(pickle.dumps(arguments)).digest())
        if not results:
            results.append(function(*arguments))
        return results[0]

    return recall


class CandidateFitter:
    """Makes the fits on one design, and keeps them from round to round.

    In its methods, `runs` is the helpers and then the model × the design's `rows` × outputs.
    """

    def __init__(self, design: SampledDesign) -> None:
        self._design = design
        self._surrogate = functools.partial(Surrogate, design.basis, design.variables)
        self._recall = _memory(KEPT_FITS)
        self._recall_equations = _memory(KEPT_EQUATIONS)

    def polynomial(
        self,
        rows: np.ndarray,
        runs: np.ndarray,
        offsets: Offsets,
        usual: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Candidate:
        """Fit a constant and the helpers, if `runs` has them.

        Given `usual`, which has the slopes of that fit and the helpers' events, fit the terms too.
        """
        parts = []
        for k, given in enumerate(runs.transpose(2, 0, 1)):
            fit = self._recall(self._selected, rows, given, not usual)
            if usual and len(runs) > 1:  # terms can take a helper's place, and so lose its events
                plain, events = (each[..., k] for each in usual)
                if (((fit.slopes - plain) @ events) ** 2).sum(axis=1).mean() > fit.errors.var():
                    unseen = np.vstack([events, plain @ events])
                    fit = self._recall(self._selected, rows, given, False, unseen)
            slopes = np.zeros((len(fit.slopes), len(offsets.helpers)))
            slopes[:, : len(runs) - 1] = fit.slopes
            shifts = fit.coefficients @ offsets.terms + slopes @ offsets.helpers[:, k]
            instability = offsets.share * shifts.std() * np.sqrt(fits_for(len(rows)) - 1)
            parts.append((fit.errors, slopes.mean(0), instability, fit.coefficients.mean(0)))
        errors, slopes, instability, coefficients = (np.stack(each, -1) for each in zip(*parts))
        return Candidate(errors, slopes, instability, self._surrogate(coefficients, {}))

    def _selected(
        self, rows: np.ndarray, given: np.ndarray, plain: bool, unseen: np.ndarray | None = None
    ) -> PolynomialFit:
        """Select the terms and helpers for one output, whose values are the last row `given`."""
        equations = self._recall_equations(self._equations, rows)
        return equations.fit(given[-1], given[:-1], plain=plain, unseen=unseen)

    def _equations(self, rows: np.ndarray) -> NormalEquations:
        """Return the normal equations of these rows, which all outputs share."""
        design = self._design
        return NormalEquations(design.basis, design.terms[:, rows], design.folds[rows])

    def processes(
        self, rows: np.ndarray, runs: np.ndarray, offsets: Offsets, slopes: np.ndarray, count: int
    ) -> Iterator[Candidate]:
        """Yield a process for each kind of kernel, with the likelier one first.

        The helpers enter its trend together, in the proportions of these `slopes`. It passes
        through the model's runs beyond its `count` samples, through the first of those samples, and
        through the later ones that lie furthest from these.
        """
        design = self._design
        tuning = slice(TUNING_RUNS * (2 if np.sum(rows < count) <= TUNING_RUNS else 1))
        first = np.flatnonzero((np.arange(len(rows)) < 2 * TUNING_RUNS) | (rows >= count))
        most = min(len(first) + TRAINING_RUNS - 2 * TUNING_RUNS, len(rows))
        training = np.isin(np.arange(len(rows)), spread_out(design.x[:, rows].T, first, most))
        later = rows[~training]
        values = np.array([runs[-1], np.einsum("hw,hrw->rw", slopes, runs[:-1])])
        centres = values[:, tuning].mean(axis=1)
        values -= centres[:, None]
        unit: Any = abs(values[0, tuning]).max() or 1.0
        values /= unit

        kernels = self._recall(_likeliest, design.x[:, rows[tuning]], values[:, tuning])
        tuned = len(rows) <= tuning.stop
        for kernel in kernels:
            process = self._recall(
                self._process, kernel, rows[training], values[:, training], tuned
            )
            errors = values[0] - process.slopes * values[1]
            errors[training] = process.errors
            errors[~training] -= design.process(process, later.max(initial=-1) + 1)[later]
            constant = centres[0] - process.slopes * centres[1]
            coefficients = np.eye(len(design.basis), 1) * constant
            instability = self._recall(process.instability, design.x[:, : offsets.samples])
            yield Candidate(
                unit * errors,
                process.slopes * slopes,
                unit * offsets.share * instability,
                self._surrogate(coefficients, {process: unit}),
            )

    def _process(
        self, kernel: Kernel, rows: np.ndarray, values: np.ndarray, tuned: bool
    ) -> Process:
        """Return the process through these rows. `values` has the model's and the helper's."""
        y, helper = values
        return Process(
            kernel, self._design.x[:, rows], y, helper, tuned, self._design.variables.rules
        )


def _likeliest(x: np.ndarray, values: np.ndarray) -> list[Kernel]:
    return Likelihood(x, *values).likeliest()
