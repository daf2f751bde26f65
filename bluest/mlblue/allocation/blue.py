"""The best linear unbiased estimator for given counts: its weights and its variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import EllipsisType

import numpy as np

from .correlation import Correlations
from .family import Family
from .request import Members
from .space import Space


@dataclass(frozen=True, eq=False)
class Stack:
    """The groups' factors side by side: B with B_k B_kᵀ = R_kᵀ C_k⁻¹ R_k, by output."""

    factors: np.ndarray  # outputs × models × columns
    owners: np.ndarray  # the group of each column
    starts: np.ndarray  # the first column of each group
    covered: np.ndarray  # outputs × models: whether any group informs on the model

    def whiten(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return W and the orthonormal Q = W [√n_k B_k], so that Ψ⁻¹ = Wᵀ W. Ψ is never formed."""
        scaled = self.factors * np.sqrt(counts)[self.owners]
        padding = np.eye(scaled.shape[1]) * ~self.covered[:, :, None]
        basis, triangle = np.linalg.qr(np.concatenate([scaled, padding], axis=2).swapaxes(1, 2))
        whitener = np.linalg.inv(triangle).swapaxes(1, 2)
        return whitener, basis[:, : len(self.owners)].swapaxes(1, 2)

    def variances(self, counts: np.ndarray) -> np.ndarray:
        return (self.whiten(counts)[0][:, :, 0] ** 2).sum(axis=1)

    def coordinates(self, counts: np.ndarray) -> np.ndarray:
        """Return outputs × columns: the shortest a with Σ √n_k B_k a_k = e₁.

        Its squared norm is the estimator's variance.
        """
        whitener, basis = self.whiten(counts)
        return np.einsum("sic,si->sc", basis, whitener[:, :, 0])


class Blue(Space):
    """MLBLUE's variances and weights, from groups that are factored on demand.

    `units` turns a variance of correlations into a scaled one.
    """

    def __init__(self, correlations: Correlations, family: Family, units: np.ndarray) -> None:
        self.correlations, self.family, self.units = correlations, family, units
        self._factors: dict[Members, np.ndarray] = {}

    def _factor(self, group: Members) -> np.ndarray:
        if group not in self._factors:
            rows = list(group)
            allowed = self.family.allowed[self.family.index(group)][:, None, None]
            blocks = self.correlations.matrices[:, rows][:, :, rows]
            lower = np.linalg.cholesky(np.where(allowed, blocks, np.eye(len(rows))))
            factor = np.zeros((*self.correlations.useful.shape, len(rows)))
            factor[:, rows] = np.linalg.inv(lower.swapaxes(1, 2)) * allowed
            self._factors[group] = factor * self.correlations.useful[:, :, None]
        return self._factors[group]

    def stack(self, groups: Sequence[Members], outputs: np.ndarray | EllipsisType = ...) -> Stack:
        """Return these groups' factors, for some outputs or for all."""
        factors = np.concatenate(list(map(self._factor, groups)), axis=2)[outputs]
        sizes = list(map(len, groups))
        owners = np.repeat(np.arange(len(groups)), sizes)
        return Stack(factors, owners, np.cumsum(sizes) - sizes, factors.any(axis=2))

    def shares(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        stack = self.stack(groups)
        squares = np.add.reduceat(stack.coordinates(counts) ** 2, stack.starts, axis=1)
        return np.where(stack.covered[:, :1], squares * counts * self.units[:, None], np.inf)

    def weights(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        stack = self.stack(groups)
        scaled = stack.coordinates(counts) * np.sqrt(counts)[stack.owners]
        weights = np.add.reduceat(stack.factors * scaled[:, None], stack.starts, axis=2)
        # What rounding left of the sums goes to the group where it adds least variance.
        informs = np.logical_or.reduceat(stack.factors != 0, stack.starts, axis=2)
        sink = np.argmax(informs * counts, axis=2)[:, :, None]
        np.put_along_axis(weights, sink, 0, axis=2)
        remainder = np.eye(weights.shape[1])[0] - weights.sum(axis=2)
        np.put_along_axis(weights, sink, remainder[:, :, None], axis=2)
        deviations = self.correlations.deviations
        return (weights * (deviations[:, :1] / deviations)[:, :, None]).swapaxes(1, 2)
