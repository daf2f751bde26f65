"""The part of the conic program that every way of modelling the variance shares.

Its variables are x (counts ÷ count_units), v (the outputs' variances) and u (their norm),
all of order 1. A back end adds what ties v to x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from .request import Request


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise objective · z subject to matrix z ≤ bounds and, for the 2-norm, ‖v‖ ≤ u.

    `cone` has the rows G with −G z = (u, v), and `cone_sizes` their number. Both are empty for
    another norm.
    """

    objective: np.ndarray
    matrix: np.ndarray
    bounds: np.ndarray
    cone: np.ndarray
    cone_sizes: list[int]
    count_units: np.ndarray
    row_scales: np.ndarray
    value_unit: float
    variance_unit: float


def typical_counts(
    request: Request,
    costs: np.ndarray,
    matrix: np.ndarray,
    bounds: np.ndarray,
    variances: Callable[[np.ndarray], np.ndarray],
    guide: np.ndarray | None = None,
) -> np.ndarray:
    """Return counts of the optimum's magnitude: mostly the guide's, but some of every group.

    `variances` maps counts to the outputs' scaled variances.
    """
    least = 1 / costs / len(costs)
    counts = least if guide is None else 0.2 * least + 0.8 * guide / (guide @ costs)
    if request.budget is not None:
        factor = request.budget
    elif request.norm is None:
        factor = variances(counts).max()
    else:
        factor = np.sqrt(request.value(0, variances(counts)) / request.cost_weight)
    counts = _capped(counts * max(factor, 1), matrix, bounds)
    for row, bound in zip(matrix, bounds):
        if bound < 0 and row.min() < 0 and row @ counts > bound:
            counts[row < 0] = np.maximum(counts[row < 0], bound / row[row < 0].sum())
    return counts


def _capped(counts: np.ndarray, matrix: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    for row, bound in zip(matrix, bounds):
        if bound >= 0 and row.min() >= 0:
            counts[row > 0] = np.minimum(counts[row > 0], (bound or row.max()) / row[row > 0])
    return counts


def build(
    request: Request,
    costs: np.ndarray,
    matrix: np.ndarray,
    bounds: np.ndarray,
    typical: np.ndarray,
    variances: np.ndarray,
    *,
    as_shares: bool,
) -> Program:
    """Scale the request around `typical` counts, which give these `variances`.

    `as_shares` measures each count as a share of the whole cost, and not against its typical value.
    """
    groups, outputs = len(typical), len(variances)
    variance_unit = 1.0 if request.norm is None else request.value(0, variances) or 1.0
    value_unit = request.value(costs @ typical, variances) or 1.0
    counts = _capped(costs @ typical / costs, matrix, bounds) if as_shares else typical
    scaled = matrix * counts
    row_scales = np.maximum(abs(scaled).max(axis=1), abs(bounds))
    row_scales[row_scales == 0] = 1
    limits = np.hstack([scaled / row_scales[:, None], np.zeros((len(bounds), outputs + 1))])

    # The norm's rows: v ≤ u, or Σ v ≤ u; for tolerances v ≤ 1, with u idle in [0, 1].
    v, u = np.split(np.eye(outputs + 1, groups + outputs + 1, groups), [outputs])
    tail = v.sum(axis=0) - u if request.norm == 1 else v - u
    rows, right = [limits, tail], [bounds / row_scales, np.zeros(len(tail))]
    if request.norm is None:
        rows.append(u)
        right.append([1])
    norm_weight = 0 if request.norm is None else variance_unit
    objective = [request.cost_weight * costs * counts, np.zeros(outputs), [norm_weight]]
    return Program(
        objective=np.concatenate(objective) / value_unit,
        matrix=np.vstack(rows),
        bounds=np.concatenate(right),
        cone=-np.vstack([u, v]) if request.norm == 2 else u[:0],
        cone_sizes=[outputs + 1] if request.norm == 2 else [],
        count_units=counts,
        row_scales=row_scales,
        value_unit=value_unit,
        variance_unit=variance_unit,
    )


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's answer. For an infeasible program `primal` is None, and `dual` is the proof."""

    primal: np.ndarray | None
    dual: np.ndarray
    value: float
    bound: float
    accurate: bool


def solve_conic(
    program: Program,
    matrix: sparse.csc_matrix,
    bounds: np.ndarray,
    linear: Sequence[Any],
    cone_sizes: list[int],
    accuracy: float = 1e-9,
    *,
    careful: bool = False,
) -> Solution | None:
    """Return Clarabel's answer, or None if it broke down.

    The rows of `matrix` are those of the `linear` cones, then the program's own cone, and last
    second-order cones of these sizes. Its columns begin with the program's variables.
    """
    objective = np.zeros(matrix.shape[1])
    objective[: len(program.objective)] = program.objective
    cones = [*linear, *map(clarabel.SecondOrderConeT, program.cone_sizes + cone_sizes)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"  # single-threaded, so that plans repeat
    if careful:
        accuracy /= 10
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    # The program is scaled already; Clarabel's own scaling is a second try when that stalls.
    settings.equilibrate_enable = careful
    quadratic = sparse.csc_matrix((len(objective), len(objective)))
    found = clarabel.DefaultSolver(quadratic, objective, matrix, bounds, cones, settings).solve()
    status = str(found.status)
    primal, dual = np.array(found.x), np.array(found.z)
    if not np.isfinite(dual).all():
        return None
    if status.endswith("PrimalInfeasible"):
        return Solution(None, dual, np.inf, np.inf, status == "PrimalInfeasible")
    if not (found.r_prim < 1e-3 and abs(found.obj_val - found.obj_val_dual) < 1e-2):
        return None
    return Solution(primal, dual, objective @ primal, found.obj_val_dual, status.endswith("Solved"))
