"""Plans on fixed groups whose variance is Σ terms ÷ totals: MLMC, MFMC and top-ups.

A total is a group's own count or, when the groups are nested, the sum of the counts so far.
The problem is convex in the totals' reciprocals even where a term is negative, as MFMC's are
when an output ranks two models the other way round.
"""

import math
from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse

from . import program
from .request import Counts, Members, Request
from .space import INFEASIBLE, UNSOLVED, Solved, Space


class ChainSpace(Space):
    """The plans on a fixed list of groups.

    `terms` has the shape outputs × groups. `coefficients` has the shape outputs × groups × models,
    and holds the weights on the mean over each total.
    """

    effort = 1.0

    def __init__(
        self, groups: Sequence[Members], terms: np.ndarray, coefficients: np.ndarray, nested: bool
    ) -> None:
        self.groups, self.size = list(groups), len(groups)
        self._terms, self._coefficients, self._nested = terms, coefficients, nested
        self._summing = np.tri(self.size) if nested else np.eye(self.size)

    def _spread(
        self, groups: Sequence[Members], counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix that sums these groups' counts into the totals, and the totals."""
        summing = self._summing[:, list(map(self.groups.index, groups))]
        return summing, summing @ counts

    def shares(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        summing, totals = self._spread(groups, counts)
        if totals.min() <= 0:
            return np.full((len(self._terms), len(groups)), np.inf)
        # −n² ∂V/∂n, which sums to V over the groups because V is homogeneous.
        return (self._terms / totals**2) @ summing * counts**2

    def weights(self, groups: Sequence[Members], counts: np.ndarray) -> np.ndarray:
        summing, totals = self._spread(groups, counts)
        portions = summing * counts / totals[:, None]
        return np.einsum("sim,ik->skm", self._coefficients, portions)

    def relax(
        self, request: Request, start: Counts | None, accuracy: float, cutoff: float = math.inf
    ) -> Solved:
        size = self.size
        differences = np.linalg.inv(self._summing).round()
        matrix, bounds = request.inequalities(self.groups)
        least = np.eye(size)[0] if self._nested else np.ones(size)
        matrix = np.vstack([matrix, -np.eye(size)]) @ differences
        bounds = np.append(bounds, -least)
        costs = request.group_costs(self.groups) @ differences
        sizes = abs(self._terms)
        reference = program.typical_counts(
            request, costs, matrix, bounds, lambda totals: sizes @ (1 / totals)
        )
        spread = sizes @ (1 / reference)
        scaled = program.build(request, costs, matrix, bounds, reference, spread, as_shares=False)

        # After the shared variables come the reciprocals r, with r x ≥ 1.
        shared, r = np.split(np.eye(len(scaled.objective) + size), [-size])
        x, v = shared[:size], shared[size:-1]
        linear = [scaled.matrix @ shared, (self._terms / reference / scaled.variance_unit) @ r - v]
        limits = [scaled.bounds, np.zeros(len(v))]
        if self._nested:
            linear.append((reference[:-1] / reference[1:])[:, None] * r[1:] - r[:-1])
            limits.append(np.zeros(size - 1))
            for row, bound in zip(matrix, bounds):  # a floor on a total caps its reciprocal
                if bound < 0 and np.count_nonzero(row) == 1:
                    linear.append((row != 0)[None] @ r)
                    limits.append(np.array([row @ reference / bound]))
        hyperbolas = -np.stack([x + r, x - r, 0 * x], axis=1).reshape(3 * size, -1)
        full = sparse.csc_matrix(np.vstack([*linear, scaled.cone @ shared, hyperbolas]))
        right = np.concatenate([*limits, np.zeros(len(scaled.cone)), np.tile([0, 0, 2], size)])
        inequalities = clarabel.NonnegativeConeT(sum(map(len, limits)))
        solution = program.solve_conic(scaled, full, right, [inequalities], [3] * size)
        if solution is None or not solution.accurate:
            return UNSOLVED
        if solution.primal is None:
            return INFEASIBLE
        totals = solution.primal[:size] * reference
        numbers = differences @ totals
        counts = {g: float(n) for g, n, t in zip(self.groups, numbers, totals) if n > 1e-8 * t}
        value = solution.value * scaled.value_unit
        return Solved(counts, value, (solution.bound - 1e-8) * scaled.value_unit)
