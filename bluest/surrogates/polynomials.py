"""For each model, a polynomial of the inputs to subtract from its runs on Sobol points.

Its mean is known, so the model's mean stays the same. Each run gets the polynomial that was fitted
without its scrambling, so what is left is an honest measure of the error.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..runs.blocks import LEADING, SCRAMBLINGS, block_of, edges
from .basis import Basis
from .held_out_fits import HeldOutFits, Remainder
from .selection import FOLDS, held_out

MOST_SAMPLES = 1 << 19  # of a model; beyond, summing the terms would take seconds


class Polynomial(NamedTuple):
    """A `Surrogate`. Its `coefficients` are folds × terms, without the constant."""

    family: "Polynomials"
    coefficients: np.ndarray
    mean: float
    own: bool  # whether it has terms of its own, and not only the cheaper models'

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.mean + self.coefficients.mean(axis=0) @ self.family.basis.at(points)

    def held_out(self, samples: np.ndarray) -> np.ndarray:
        used, family = np.flatnonzero(self.coefficients.any(axis=0)), self.family
        terms, folds = family.leading[np.ix_(used, samples)], family.scramblings[samples] % FOLDS
        return held_out(self.coefficients[:, used], terms, folds)

    def held_out_blocks(self, count: int) -> np.ndarray:
        means = self.family.block_means(count)
        return held_out(self.coefficients, means, np.arange(means.shape[1]) % FOLDS)


class Polynomials:
    """Keeps its fits from round to round. `points` gives these samples' points of the cube."""

    def __init__(self, basis: Basis, points: Callable[[range], np.ndarray], grain: int) -> None:
        self.basis, self._points, self._grain = basis, points, grain
        self.scramblings = block_of(np.arange(LEADING), grain) % SCRAMBLINGS
        self._block_means = np.zeros((len(basis), 0))
        self.leading = basis.at(points(range(LEADING)))
        self._fits = HeldOutFits(basis, self.leading, self.scramblings)

    def of(self, values: Mapping[int, np.ndarray], counts: np.ndarray) -> dict[int, Polynomial]:
        """`values` has each model's first runs, from the finest to the cheapest.

        A model is left out if a polynomial does nothing for it.
        """
        polynomials: dict[int, np.ndarray] = {}
        remainders: dict[int, Remainder] = {}
        found, means = {}, dict[int, float]()
        for model in [model for model in reversed(list(values)) if counts[model] >= FOLDS]:
            count = int(counts[model])
            helpers = {m: remainders[m] for m in remainders if counts[m] >= count}
            given = np.array([values[m][:count] for m in (*helpers, model)])
            fit, remainders[model] = self._fits.of(model, given, helpers)
            polynomial = fit.polynomial([polynomials[m] for m in helpers]) * (count <= MOST_SAMPLES)
            means[model] = float(
                np.mean(fit.coefficients[:, 0] + fit.slopes @ [means[m] for m in helpers])
            )
            polynomial[:, 0] = 0
            if polynomial.any():
                own = bool(fit.coefficients[:, 1:].any())
                found[model] = Polynomial(self, polynomial, means[model], own)
            polynomials[model] = polynomial
        return found

    def block_means(self, count: int) -> np.ndarray:
        """Terms × blocks. All models share their inputs, so each block is summed once."""
        starts, blocks = edges(self._grain), int(block_of(count, self._grain))
        parts, done = [self._block_means], self._block_means.shape[1]
        while done < blocks:
            end = max(int(block_of(starts[done] + LEADING, self._grain)), done + 1)
            samples, ends = range(starts[done], starts[end]), starts[done : end + 1]
            terms = self.basis.at(self._points(samples)) if done else self.leading
            parts.append(np.add.reduceat(terms, ends[:-1] - ends[0], axis=1) / np.diff(ends))
            done = end
        self._block_means = np.hstack(parts) if len(parts) > 1 else parts[0]
        return self._block_means[:, :blocks]
