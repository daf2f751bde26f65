"""Covariances as they come, turned into correlations that are safe to factor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..support.errors import InputError
from ..values.statistics import Statistics

FLOOR = 1e-12  # on the eigenvalues (Remark 2.4)
ROUNDING = 2e-15  # added to the diagonal, so that rounding cannot carry a plan over its tolerance
MOST_INDEFINITE = -0.1
MOST_BLOCKS = 20_000


@dataclass(frozen=True, eq=False)
class Correlations:
    """`matrices` is outputs × models × models, positive definite on every wholly known block.

    A model that cannot inform an output, because it lacks it or is constant, has `useful` False
    and a row of the identity. `deviations` is 1 where the variance is not positive.
    """

    matrices: np.ndarray
    useful: np.ndarray
    deviations: np.ndarray
    indefinite: np.ndarray
    warnings: tuple[str, ...]


def correlations(statistics: Statistics) -> Correlations:
    variances = np.diagonal(statistics.covariance, axis1=1, axis2=2)
    varies = variances > 0
    useful = varies & varies[:, :1]
    both = useful[:, :, None] & useful[:, None, :]
    identity = np.eye(len(statistics.models))
    matrices = np.where(both & (identity == 0), statistics.correlation, identity)
    lowest = np.array([_repair(m, output) for m, output in zip(matrices, statistics.outputs)])
    indefinite = lowest < -FLOOR
    warnings = []
    for chosen, message in (
        (~varies[:, 0], "The high-fidelity model is constant in {}; any one sample gives it."),
        (
            (lowest < FLOOR) & ~indefinite,
            f"The covariance of {{}} is singular; its eigenvalues were raised to {FLOOR:g}.",
        ),
        (
            indefinite,
            f"The covariance of {{}} is indefinite (eigenvalue {lowest.min():.1e} as a "
            "correlation); negative eigenvalues were replaced by their size.",
        ),
    ):
        if chosen.any():
            named = ", ".join(repr(o) for o, hit in zip(statistics.outputs, chosen) if hit)
            warnings.append(message.format(named))
    if statistics.samples is not None and statistics.samples <= useful.sum(axis=1).max():
        warnings.append(
            f"{statistics.samples} pilot samples are too few for {len(statistics.models)} models: "
            "the plan stays unbiased, but its predicted error may be far too small."
        )
    useful[:, 0] = True
    deviations = np.sqrt(np.where(varies, variances, 1.0))
    matrices += ROUNDING * identity
    return Correlations(matrices, useful, deviations, indefinite, tuple(warnings))


def _repair(matrix: np.ndarray, output: str) -> float:
    """Make each known block positive definite, in place; return the lowest eigenvalue found.

    Each repair adds a positive semidefinite matrix, so it never undoes an earlier one, and a
    plan's variance is never larger under the given covariance than under the repaired one.
    """
    lowest = np.inf
    known = [set(np.flatnonzero(~np.isnan(row)).tolist()) - {i} for i, row in enumerate(matrix)]
    for number, block in enumerate(_maximal_cliques([], set(range(len(matrix))), set(), known)):
        if number == MOST_BLOCKS:
            raise InputError(
                f"The unknown covariances of {output!r} leave over {MOST_BLOCKS:,} separate blocks "
                "of known ones. Leave out some models, or estimate more of the entries."
            )
        entries = np.ix_(block, block)
        values, vectors = np.linalg.eigh(matrix[entries])
        lowest = min(lowest, values[0])
        if lowest < MOST_INDEFINITE:
            raise InputError(
                f"The covariance of {output!r} is far from positive semidefinite: as a correlation "
                f"it has the eigenvalue {lowest:.2g}. Estimate all entries from the same samples."
            )
        # A negative eigenvalue shows the size of the noise, so zero would promise too much.
        lift = (vectors * (np.maximum(abs(values), FLOOR) - values)) @ vectors.T
        matrix[entries] += (lift + lift.T) / 2
    return lowest


def _maximal_cliques(
    clique: list[int], open_: set[int], closed: set[int], neighbours: list[set[int]]
) -> Iterator[list[int]]:
    """Bron–Kerbosch with a pivot."""
    if not open_ and not closed:
        yield sorted(clique)
        return
    pivot = max(sorted(open_ | closed), key=lambda i: len(neighbours[i] & open_))
    for i in sorted(open_ - neighbours[pivot]):
        near = neighbours[i]
        yield from _maximal_cliques([*clique, i], open_ & near, closed & near, neighbours)
        open_, closed = open_ - {i}, closed | {i}
