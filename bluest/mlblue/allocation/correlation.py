"""Covariances as they come, turned into correlations that are safe to factor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...support.errors import InputError
from ..statistics import Statistics

FLOOR = 1e-12  # on the eigenvalues (Remark 2.4)
ROUNDING = 2e-15  # added to the diagonal, so that rounding cannot carry a plan over its tolerance
MOST_INDEFINITE = -0.1
MOST_BLOCKS = 20_000
SMALL_PILOT = 3  # samples for each model, up to which a plan allows for the pilot's noise


@dataclass(frozen=True, eq=False)
class Correlations:
    """The models' correlations, repaired so that each wholly known block is positive definite.

    `matrices` has the shape outputs × models × models.

    A model that cannot inform an output, because it lacks it or is constant, has `useful` False
    and a row of the identity. `deviations` is 1 where the variance is not positive.
    """

    matrices: np.ndarray
    useful: np.ndarray
    deviations: np.ndarray
    indefinite: np.ndarray
    warnings: tuple[str, ...]


def allow_for_small_pilot(statistics: Statistics) -> Statistics:
    """Weaken the correlations that a pilot has too few samples to determine."""
    samples = statistics.samples
    if samples is None or samples > SMALL_PILOT * len(statistics.models):
        return statistics
    covariance = statistics.covariance.copy()
    for matrix, correlation, output in zip(covariance, statistics.correlation, statistics.outputs):
        varying = np.flatnonzero(np.diag(matrix) > 0)
        if len(varying) < 2:
            continue
        entries = np.ix_(varying, varying)
        raised = correlation[entries]
        for block in _known_blocks(raised, output):
            raised[block] += _lift_for_noise(raised[block], samples)
        scales = np.sqrt(np.diag(matrix)[varying] / np.diag(raised))
        matrix[entries] = raised * np.outer(scales, scales)
    return replace(statistics, covariance=covariance)


def _lift_for_noise(correlation: np.ndarray, samples: int) -> np.ndarray:
    """Return what to add to a pilot's correlation, so that a plan cannot exploit its noise.

    The k-th largest eigenvalue is what remains after a fit of k - 1 directions. For normal outputs,
    n samples understate that by about ((n - 1) / (n - k))². We take the square of this, since
    smooth models fit a few samples far better. No eigenvalue is raised above the one before it,
    and those that rest on fewer than two degrees of freedom get that value.
    """
    values, vectors = np.linalg.eigh(correlation)
    if samples > SMALL_PILOT * len(values) or values[0] < MOST_INDEFINITE:
        return np.zeros_like(correlation)
    values, vectors = values[::-1], vectors[:, ::-1]
    measured = np.clip(samples - 2, 1, len(values))
    factors = ((samples - 1) / (samples - 1 - np.arange(measured))) ** 4
    raised = np.full(len(values), np.inf)
    raised[:measured] = factors * abs(values[:measured])
    return (vectors * (np.minimum.accumulate(raised) - values)) @ vectors.T


def correlations(statistics: Statistics) -> Correlations:
    """Return the repaired correlations of the statistics, with a warning for each repair."""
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
            f"{statistics.samples} pilot samples are too few for {len(statistics.models)} models, "
            "so the plan trusts their correlations less. A larger pilot may make it much cheaper."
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
    for entries in _known_blocks(matrix, output):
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


def _known_blocks(matrix: np.ndarray, output: str) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the index of each largest block that has no unknown entry."""
    known = [set(np.flatnonzero(~np.isnan(row)).tolist()) - {i} for i, row in enumerate(matrix)]
    for number, block in enumerate(_maximal_cliques([], set(range(len(matrix))), set(), known)):
        if number == MOST_BLOCKS:
            raise InputError(
                f"The unknown covariances of {output!r} leave over {MOST_BLOCKS:,} separate blocks "
                "of known ones. Leave out some models, or estimate more of the entries."
            )
        yield np.ix_(block, block)


def _maximal_cliques(
    clique: list[int], open_: set[int], closed: set[int], neighbours: list[set[int]]
) -> Iterator[list[int]]:
    """Yield the maximal cliques of a graph, by Bron and Kerbosch's method with a pivot."""
    if not open_ and not closed:
        yield sorted(clique)
        return
    pivot = max(sorted(open_ | closed), key=lambda i: len(neighbours[i] & open_))
    for i in sorted(open_ - neighbours[pivot]):
        near = neighbours[i]
        yield from _maximal_cliques([*clique, i], open_ & near, closed & near, neighbours)
        open_, closed = open_ - {i}, closed | {i}
