"""MLBLUE on a working set of groups, as a second-order cone program.

With B_k B_kᵀ = R_kᵀ C_k⁻¹ R_k, an output's variance is the least Σ ‖a_k‖² / n_k subject to
Σ B_k a_k = e₁. The equalities are whitened by the information matrix at typical counts, which
makes their rows orthonormal however ill-conditioned the covariance is.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from .program import Program, solve_conic


@dataclass(frozen=True, eq=False)
class Whitened:
    """The equalities and the cones that tie each output's variance to the counts.

    They are Σ_k blocks[:, columns of k] a_k = target, with ‖a_k‖² ≤ x_k t_k and Σ t_k ≤ v.
    """

    blocks: np.ndarray  # outputs × models × columns
    targets: np.ndarray  # outputs × models
    owners: np.ndarray  # the group of each column
    live: np.ndarray  # outputs × columns: False where a column is zero
    covered: np.ndarray  # outputs × models: False where a row is zero


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """Scaled counts (None if infeasible), and the duals that price the other groups."""

    counts: np.ndarray | None
    value: float
    equalities: np.ndarray
    variances: np.ndarray
    rows: np.ndarray


def solve_socp(
    program: Program, whitened: Whitened, accuracy: float, *, careful: bool
) -> MasterSolution | None:
    """Solve the master program with Clarabel. Return None if it breaks down."""
    outputs, models, _ = whitened.blocks.shape
    shared = len(program.objective)
    groups = shared - outputs - 1
    output_of, column_of = np.nonzero(whitened.live)
    cone_keys, cone_of, sizes = np.unique(
        output_of * groups + whitened.owners[column_of], return_inverse=True, return_counts=True
    )
    cone_output, cone_group = np.divmod(cone_keys, groups)
    a = shared + np.arange(len(cone_of))
    t = shared + len(a) + np.arange(len(sizes))

    equalities = int(whitened.covered.sum())
    equality_rows = np.cumsum(whitened.covered).reshape(outputs, models) - 1
    sums = equalities + len(program.bounds)
    idle = np.setdiff1d(np.arange(groups), cone_group)  # no cone keeps these counts ≥ 0
    signs = sums + outputs
    norm = program.cone(outputs)
    first_cone = signs + len(idle) + len(norm)
    heads = first_cone + np.cumsum(sizes + 2) - (sizes + 2)

    entries = whitened.blocks[output_of, :, column_of]
    kept = whitened.covered[output_of] & (entries != 0)
    linear, cone = np.nonzero(program.matrix), np.nonzero(norm)
    triplets = [
        (equality_rows[output_of][kept], np.repeat(a, kept.sum(axis=1)), entries[kept]),
        (equalities + linear[0], linear[1], program.matrix[linear]),
        (sums + cone_output, t, 1.0),
        (sums + np.arange(outputs), groups + np.arange(outputs), -1.0),
        (signs + np.arange(len(idle)), idle, -1.0),
        (signs + len(idle) + cone[0], cone[1], norm[cone]),
        # ‖a‖² ≤ x t, as ‖(x − t, 2a)‖ ≤ x + t
        (heads, cone_group, -1.0),
        (heads, t, -1.0),
        (heads + 1, cone_group, -1.0),
        (heads + 1, t, 1.0),
        (first_cone + np.arange(len(a)) + 2 * (cone_of + 1), a, -2.0),
    ]
    rows, columns, values = (
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*each) for each in triplets))
    )
    shape = (first_cone + int((sizes + 2).sum()), shared + len(a) + len(t))
    bounds = np.zeros(shape[0])
    bounds[:sums] = np.concatenate([whitened.targets[whitened.covered], program.bounds])
    cones = [
        clarabel.ZeroConeT(equalities),
        clarabel.NonnegativeConeT(signs + len(idle) - equalities),
        *map(clarabel.SecondOrderConeT, program.cone_sizes(outputs) + (sizes + 2).tolist()),
    ]
    objective = np.concatenate([program.objective, np.zeros(len(a) + len(t))])
    matrix = sparse.csc_matrix((values, (rows, columns)), shape=shape)
    solution = solve_conic(objective, matrix, bounds, cones, accuracy, careful=careful)
    if solution is None:
        return None
    duals = np.zeros((outputs, models))
    duals[whitened.covered] = -solution.dual[:equalities]
    primal = solution.primal
    return MasterSolution(
        counts=None if primal is None else primal[:groups],
        value=np.inf if primal is None else objective @ primal,
        equalities=duals,
        variances=solution.dual[sums:signs],
        rows=solution.dual[equalities : equalities + len(program.row_scales)],
    )
