"""The paper's direct formulation: one block [[Ψ, e₁], [e₁ᵀ, v]] ⪰ 0 for each output, in CVXOPT."""

import numpy as np

from .blue import Stack
from .master import MasterSolution
from .program import Program

MOST_GROUPS = 10_000


def solve_sdp(
    program: Program, stack: Stack, blocks: np.ndarray, targets: np.ndarray, accuracy: float
) -> MasterSolution | None:
    """Solve the program of `solve_socp` with CVXOPT. Return None if it breaks down."""
    import cvxopt  # slow to load, and only this solver needs it

    groups, variables, norm = len(stack.starts), len(program.objective), program.cone
    dense, bounds, sizes = [norm], [program.bounds, np.zeros(groups + len(norm))], []
    for s, covered in enumerate(stack.covered):
        block, size = blocks[s][covered], int(covered.sum()) + 1
        coefficients, constant = np.zeros((size, size, variables)), np.zeros((size, size))
        products = block[:, None] * block[None]
        coefficients[:-1, :-1, :groups] = -np.add.reduceat(products, stack.starts, axis=2)
        coefficients[-1, -1, groups + s] = -1
        constant[-1, :-1] = constant[:-1, -1] = targets[s][covered]
        dense.append(coefficients.reshape(-1, variables))
        bounds.append(constant.ravel())
        sizes.append(size)
    signs = cvxopt.spmatrix(-1.0, range(groups), range(groups), (groups, variables))
    matrix = cvxopt.sparse([cvxopt.matrix(program.matrix), signs, cvxopt.matrix(np.vstack(dense))])
    linear = len(program.bounds) + groups
    accuracy = max(accuracy, 1e-7)
    try:
        found = cvxopt.solvers.conelp(
            cvxopt.matrix(program.objective),
            matrix,
            cvxopt.matrix(np.concatenate(bounds)),
            {"l": linear, "q": program.cone_sizes, "s": sizes},
            options={"show_progress": False, "abstol": 1e-12, "reltol": accuracy, "feastol": 1e-7},
        )
    except (ArithmeticError, ValueError):
        return None
    if found["z"] is None:
        return None
    dual = np.array(found["z"]).ravel()
    equalities, variances = np.zeros(targets.shape), np.zeros(len(targets))
    ends = linear + len(norm) + np.cumsum(np.square(sizes))
    for s, (end, size) in enumerate(zip(ends, sizes)):
        last = dual[end - size**2 : end].reshape(size, size)[:, -1]
        equalities[s, stack.covered[s]], variances[s] = -2 * last[:-1], last[-1]
    rows = dual[: len(program.row_scales)]
    if found["x"] is None:
        return MasterSolution(None, np.inf, equalities, variances, rows)
    feasible = found["primal infeasibility"] < 1e-4
    value = found["primal objective"] if feasible else np.inf
    return MasterSolution(np.array(found["x"]).ravel()[:groups], value, equalities, variances, rows)
