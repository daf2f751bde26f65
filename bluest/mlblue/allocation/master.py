"""MLBLUE on a working set of groups, as a second-order cone program.

With B_k B_kᵀ = R_kᵀ C_k⁻¹ R_k, an output's variance is the least Σ ‖a_k‖² / n_k subject to
Σ B_k a_k = e₁. The equalities are whitened by the information matrix at typical counts, which
makes their rows orthonormal however ill-conditioned the covariance is.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from .blue import Stack
from .program import Program, solve_conic


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """Scaled counts (None if infeasible), and the duals that price the other groups."""

    counts: np.ndarray | None
    value: float
    equalities: np.ndarray
    variances: np.ndarray
    rows: np.ndarray


def solve_socp(
    program: Program,
    stack: Stack,
    blocks: np.ndarray,
    targets: np.ndarray,
    accuracy: float,
    *,
    careful: bool,
) -> MasterSolution | None:
    """Solve the master program with Clarabel. Return None if it breaks down.

    `blocks` are the whitened factors of the `stack`, and `targets` the whitened e₁. For each
    output, Σ_k blocks[:, columns of k] a_k = target, with ‖a_k‖² ≤ x_k t_k and Σ t_k ≤ v.
    """
    outputs, groups, shared = len(targets), len(stack.starts), len(program.objective)
    output_of, column_of = np.nonzero(stack.factors.any(axis=1))
    cone_keys, cone_of, sizes = np.unique(
        output_of * groups + stack.owners[column_of], return_inverse=True, return_counts=True
    )
    cone_output, cone_group = np.divmod(cone_keys, groups)
    sizes += 2  # each cone also has x + t and x − t
    a = shared + np.arange(len(cone_of))
    t = shared + len(a) + np.arange(len(sizes))

    equalities = int(stack.covered.sum())
    equality_rows = np.cumsum(stack.covered).reshape(targets.shape) - 1
    sums = equalities + len(program.bounds)
    idle = np.setdiff1d(np.arange(groups), cone_group)  # no cone keeps these counts ≥ 0
    signs = sums + outputs
    norm = signs + len(idle)
    first_cone = norm + len(program.cone)
    heads = first_cone + np.cumsum(sizes) - sizes

    entries = blocks[output_of, :, column_of]
    kept = stack.covered[output_of] & (entries != 0)
    linear, cone = np.nonzero(program.matrix), np.nonzero(program.cone)
    triplets = [
        (equality_rows[output_of][kept], np.repeat(a, kept.sum(axis=1)), entries[kept]),
        (equalities + linear[0], linear[1], program.matrix[linear]),
        (sums + cone_output, t, 1.0),
        (sums + np.arange(outputs), groups + np.arange(outputs), -1.0),
        (signs + np.arange(len(idle)), idle, -1.0),
        (norm + cone[0], cone[1], program.cone[cone]),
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
    shape = (first_cone + sizes.sum(), shared + len(a) + len(t))
    bounds = np.zeros(shape[0])
    bounds[:sums] = np.concatenate([targets[stack.covered], program.bounds])
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(norm - equalities)]
    matrix = sparse.csc_matrix((values, (rows, columns)), shape=shape)
    solution = solve_conic(
        program, matrix, bounds, cones, sizes.tolist(), accuracy, careful=careful
    )
    if solution is None:
        return None
    duals = np.zeros(targets.shape)
    duals[stack.covered] = -solution.dual[:equalities]
    return MasterSolution(
        counts=None if solution.primal is None else solution.primal[:groups],
        value=solution.value,
        equalities=duals,
        variances=solution.dual[sums:signs],
        rows=solution.dual[equalities : equalities + len(program.row_scales)],
    )
