"""For each model, a polynomial of the inputs to subtract from its runs on Sobol points.

Its mean is known, so the model's mean stays the same. Each run gets the polynomial that was fitted
without its scrambling, so what is left is an honest measure of the error.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..values.blocks import LEADING, SCRAMBLINGS, block_of, edges
from .basis import Basis
from .held_out_fits import HeldOutFits, Remainder
from .polynomial import FOLDS, held_out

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
        self._leading = basis.at(points(range(LEADING)))
        self._fits = HeldOutFits(basis, self._leading, self._scramblings)

    def of(self, values: Mapping[int, np.ndarray], counts: np.ndarray) -> dict[int, Control]:
        """`values` has each model's first runs, from the finest to the cheapest.

        A model is left out if a polynomial does nothing for it.
        """
        polynomials: dict[int, np.ndarray] = {}
        remainders: dict[int, Remainder] = {}
        controls = {}
        for model in [model for model in reversed(list(values)) if counts[model] >= FOLDS]:
            count = int(counts[model])
            helpers = {m: remainders[m] for m in remainders if counts[m] >= count}
            given = np.array([values[m][:count] for m in (*helpers, model)])
            fit, remainders[model] = self._fits.of(model, given, helpers)
            polynomial = fit.polynomial([polynomials[m] for m in helpers]) * (count <= MOST_SAMPLES)
            polynomial[:, 0] = 0
            if polynomial.any():
                blocks = self._on_blocks(polynomial, count)
                leading = self._on_samples(polynomial, np.isfinite(values[model]))
                controls[model] = Control(blocks, leading, bool(fit.coefficients[:, 1:].any()))
            polynomials[model] = polynomial
        return controls

    def _on_blocks(self, polynomial: np.ndarray, count: int) -> np.ndarray:
        means = self._means_up_to(count)
        return held_out(polynomial, means, np.arange(means.shape[1]) % FOLDS)

    def _on_samples(self, polynomial: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        used, values = np.flatnonzero(polynomial.any(axis=0)), np.zeros(LEADING)
        terms, folds = self._leading[np.ix_(used, wanted)], self._scramblings[wanted] % FOLDS
        values[wanted] = held_out(polynomial[:, used], terms, folds)
        return values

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
