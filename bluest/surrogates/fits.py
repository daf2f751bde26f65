"""The single fits to one model's runs. Each gives its error at every run, without that run."""

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .constants import FOLDS, TRAINING_RUNS, TUNING_RUNS
from .kernels import Kernel, Likelihood
from .process import Process
from .samples import Sampled
from .selection import Fit, NormalEquations, fits_for
from .variables import Variables

KEPT_FITS, KEPT_EQUATIONS = 4096, 8  # the latter take up to 16 MB each


class Candidate(NamedTuple):
    """One fit. The outputs are the last axis of each array."""

    errors: np.ndarray  # at each run, held out
    slopes: np.ndarray  # of each helper
    coefficients: np.ndarray  # of each term
    instability: np.ndarray  # see `Offsets`
    process: Process | None = None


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


class Fits:
    """Kept from round to round. `runs` is the helpers and then the model × `rows` × outputs."""

    def __init__(self, design: Sampled) -> None:
        self._design, self.variables = design, Variables(design.basis.factors)
        self._fits: dict[bytes, Any] = {}
        self._equations: dict[bytes, NormalEquations] = {}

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

    def polynomial(
        self,
        rows: np.ndarray,
        runs: np.ndarray,
        offsets: Offsets,
        alone: bool,
        usual: tuple[np.ndarray, ...] | None,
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
            shifts = fit.coefficients @ offsets.terms
            if not alone:
                shifts = shifts + fit.slopes @ offsets.helpers[:, k]
            instability = offsets.share * shifts.std() * np.sqrt(fits_for(len(rows)) - 1)
            parts.append((fit.errors, slopes, fit.coefficients.mean(axis=0), instability))
        errors, slopes, coefficients, instability = (np.stack(each, -1) for each in zip(*parts))
        return Candidate(errors, slopes, coefficients, instability)

    def processes(
        self,
        rows: np.ndarray,
        samples: np.ndarray,
        runs: np.ndarray,
        offsets: Offsets,
        slopes: np.ndarray,
    ) -> Iterator[Candidate]:
        """The helpers enter their trend together, in the proportions of these `slopes`.

        There is one for each kind of kernel, with the likelier first.
        """
        y, helper = runs[-1], np.einsum("hw,hrw->rw", slopes, runs[:-1])
        points, places = self._design.leading[rows], np.arange(len(rows))
        tuning = places[: TUNING_RUNS * (2 if samples.sum() <= TUNING_RUNS else 1)]
        training = places[(places < TRAINING_RUNS) | ~samples]
        centre = y[tuning].mean(axis=0), helper[tuning].mean(axis=0)
        unit = float(abs(y[tuning] - centre[0]).max()) or 1.0
        y, helper = (y - centre[0]) / unit, (helper - centre[1]) / unit

        whole = len(tuning) == len(rows)

        def tuned() -> list[Kernel]:
            return likelihood().likeliest()

        def optimism(kernel: Kernel) -> np.ndarray:
            return likelihood().optimism(kernel)

        def likelihood() -> Likelihood:
            return Likelihood(self.variables.at(points[tuning]), y[tuning], helper[tuning])

        own = points[training], unit * y[training], unit * helper[training]
        for kernel in self._once(tuned, rows[tuning], y[tuning], helper[tuning]):
            process = self._once(partial(Process, self.variables, kernel, *own), *kernel, *own)
            errors = unit * (y - process.slopes * helper)
            if len(training) < len(rows):
                errors[samples] -= self._design.process(process, rows[samples][-1] + 1)[
                    rows[samples]
                ]
            errors[training] = process.errors
            if whole:
                errors += unit * self._once(partial(optimism, kernel), *own, *kernel)
            coefficients = np.zeros((len(self._design.basis), y.shape[1]))
            coefficients[0] = centre[0] - process.slopes * centre[1]
            jackknife = partial(process.instability, self._design.leading[: offsets.samples])
            instability = offsets.share * self._once(jackknife, *kernel, *own, offsets.samples)
            yield Candidate(errors, process.slopes * slopes, coefficients, instability, process)
