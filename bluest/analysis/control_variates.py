"""For each model, a polynomial of the inputs to subtract from its runs on Sobol points.

Its mean is known, so the model's mean stays the same. Each run gets the polynomial that was fitted
without its scrambling, so what is left is an honest measure of the error.
"""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..values.blocks import LEADING, SCRAMBLINGS, block_of, edges
from .basis import Basis
from .polynomial import FOLDS, Design, Fit, held_out

CLEAR_GAIN = 2.0  # by which the terms must cut the variance across scramblings
FEWEST_RUNS = 16  # for terms of its own; fewer often miss an end of the range, where a fit strays
MANY_HELPERS = 3  # without a joint fit from here on, twelve models cost over twice as much
MOST_SAMPLES = 1 << 19  # of a model; beyond, summing the terms would take seconds


class Control(NamedTuple):
    """What a model's polynomial, less its mean, comes to."""

    blocks: np.ndarray  # on each block, on average
    leading: np.ndarray  # at each of the first samples that the model has run
    own: bool  # whether it has terms of its own, and not only the cheaper models'


class ControlVariates:
    """Keeps its fits from round to round. `points` gives these samples' points of the cube."""

    def __init__(self, basis: Basis, points: Callable[[range], np.ndarray], grain: int) -> None:
        self._basis, self._points, self._grain = basis, points, grain
        self._scramblings = block_of(np.arange(LEADING), grain) % SCRAMBLINGS
        self._block_means = np.zeros((len(basis), 0))
        self._designs: dict[int, Design] = {}
        self._fits: dict[object, Fit] = {}

    def of(self, values: Mapping[int, np.ndarray], counts: np.ndarray) -> dict[int, Control]:
        """`values` has each model's first runs, from the finest to the cheapest.

        A model is left out if a polynomial does nothing for it.
        """
        polynomials: dict[int, np.ndarray] = {}
        controls = {}
        for model in reversed(list(values)):
            count = int(counts[model])
            helpers = [cheaper for cheaper in polynomials if counts[cheaper] >= count]
            polynomial = np.zeros((FOLDS, len(self._basis)))
            if FOLDS <= count <= MOST_SAMPLES:
                fit = self._fit(np.array([values[m][:count] for m in (*helpers, model)]))
                polynomial = fit.polynomial([polynomials[helper] for helper in helpers])
                polynomial[:, 0] = 0
            if polynomial.any():
                blocks = self._on_blocks(polynomial, count)
                leading = self._on_samples(polynomial, np.isfinite(values[model]))
                controls[model] = Control(blocks, leading, bool(fit.coefficients[:, 1:].any()))
            polynomials[model] = polynomial
        return controls

    def _fit(self, given: np.ndarray) -> Fit:
        """Of the last row on the others; and on the terms, if that is a clear gain."""
        key = given.shape, hashlib.sha256(given).digest()
        if key not in self._fits:
            design, y, helpers = self._design(given.shape[1]), given[-1], given[:-1]
            fit = design.fit(y, helpers, plain=True)
            if len(y) >= FEWEST_RUNS:
                rich = _with_terms(design, y, helpers, fit)
                fit = rich if CLEAR_GAIN * self._scatter(rich) < self._scatter(fit) else fit
            self._fits[key] = fit._replace(errors=np.zeros(0))
        return self._fits[key]

    def _design(self, runs: int) -> Design:
        """The outputs share it. It is large, so we keep only as many as there may be models."""
        if runs not in self._designs:
            self._designs = dict(list(self._designs.items())[-7:])
            folds = self._scramblings[:runs] % FOLDS
            self._designs[runs] = Design(self._basis, self._leading[:, :runs], folds)
        return self._designs[runs]

    def _scatter(self, fit: Fit) -> float:
        """The squared errors of the means that the scramblings give, each from its own fit."""
        scramblings = self._scramblings[: len(fit.errors)]
        runs = np.bincount(scramblings)
        means = np.bincount(scramblings, fit.errors) / runs
        return float(runs @ (means - fit.errors.mean()) ** 2)

    def _on_blocks(self, polynomial: np.ndarray, count: int) -> np.ndarray:
        means = self._means_up_to(count)
        return held_out(polynomial, means, np.arange(means.shape[1]) % FOLDS)

    def _on_samples(self, polynomial: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        used, values = np.flatnonzero(polynomial.any(axis=0)), np.zeros(LEADING)
        terms, folds = self._leading[np.ix_(used, wanted)], self._scramblings[wanted] % FOLDS
        values[wanted] = held_out(polynomial[:, used], terms, folds)
        return values

    @cached_property
    def _leading(self) -> np.ndarray:
        return self._basis.at(self._points(range(LEADING)))

    def _means_up_to(self, count: int) -> np.ndarray:
        """Terms × blocks. All models share their inputs, so each block is summed once."""
        starts, blocks = edges(self._grain), int(block_of(count, self._grain))
        parts, done = [self._block_means], self._block_means.shape[1]
        while done < blocks:
            end = max(int(block_of(starts[done] + LEADING, self._grain)), done + 1)
            samples, ends = range(starts[done], starts[end]), starts[done : end + 1]
            terms = self._basis.at(self._points(samples)) if done else self._leading
            parts.append(np.add.reduceat(terms, ends[:-1] - ends[0], axis=1) / np.diff(ends))
            done = end
        self._block_means = np.hstack(parts) if len(parts) > 1 else parts[0]
        return self._block_means[:, :blocks]


def _with_terms(design: Design, y: np.ndarray, helpers: np.ndarray, plain: Fit) -> Fit:
    """The plain slopes stay, or the terms could displace a helper and the events that it has met.

    But the plain slopes of many helpers bend to imitate the terms, so there we fit all together.
    """
    if len(helpers) >= MANY_HELPERS:
        return design.fit(y, helpers)
    return design.fit(y - plain.slopes @ helpers, helpers[:0])._replace(slopes=plain.slopes)
