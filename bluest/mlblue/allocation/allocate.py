"""From statistics and a request to a plan."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...support import checks
from ...support.errors import InfeasibleError, InputError, SolverError, warn
from ..plan import METHODS, Group, Plan, cost_of, predicted_error, sample_variance
from ..statistics import Statistics
from .correlation import Correlations, allow_for_small_pilot, correlations
from .family import Listed
from .planner import Planner
from .request import OBJECTIVES, Limit, Members, Request, limit_rows, members_of
from .space import Solved, Space, unzip

Groups = Iterable[Sequence[str]]
MOST_SAMPLES = 1e15  # beyond this, floating point cannot count


def allocate(
    statistics: Statistics,
    *,
    tolerance: checks.PerName | None = None,
    normalized_tolerance: checks.PerName | None = None,
    budget: float | None = None,
    tau: float | None = None,
    method: str = "mlblue",
    objective: str = "max",
    weights: checks.PerName | None = None,
    scales: checks.PerName | None = None,
    max_group_size: int | None = None,
    groups: Groups | Mapping[str, Groups] | None = None,
    max_samples: Mapping[str, int] | None = None,
    limits: Sequence[Limit] = (),
    integer: bool = True,
    solver: str = "socp",
    max_nodes: int | None = None,
) -> Plan:
    """Choose the groups, their counts and their weights.

    Give exactly one of `tolerance`, `normalized_tolerance`, `budget` and `tau`. An argument that is
    "for each" output is one number, a sequence in the outputs' order, or a mapping by name.

    Args:
        statistics: The models' covariances and costs.
        tolerance: The largest standard error, for all outputs or for each.
        normalized_tolerance: The same, in high-fidelity standard deviations.
        budget: The largest cost; the objective is minimised.
        tau: Minimise the objective + tau × cost.
        method: "mlblue", "mlmc", "mfmc" or "mc".
        objective: "max", "sum" or "norm" (the 2-norm) of weights × variances ÷ scales.
        weights: One for each output; 1 by default.
        scales: One for each output; the high-fidelity variances by default.
        max_group_size: The most models in a group.
        groups: The only groups to use, for all outputs or by output.
        max_samples: The most evaluations, by model.
        limits: Other linear limits on the counts.
        integer: False gives the optimum over real counts, which cannot be run.
        solver: "socp", or "sdp" for the paper's direct formulation.
        max_nodes: The most nodes of branch and bound; by default set by the problem's size.
    """
    if not isinstance(statistics, Statistics):
        raise InputError(f"allocate needs Statistics, not {type(statistics).__name__}.")
    goals = {"tolerance": tolerance, "normalized_tolerance": normalized_tolerance}
    given = [k for k, v in {**goals, "budget": budget, "tau": tau}.items() if v is not None]
    if len(given) != 1:
        raise InputError(
            "Give exactly one of tolerance, normalized_tolerance, budget and tau, not "
            f"{' and '.join(given) or 'none'}."
        )
    goal = given[0]
    checks.position(method, list(METHODS), "method")
    checks.position(objective, list(OBJECTIVES), "objective")
    checks.position(solver, ["socp", "sdp"], "solver")
    if solver == "sdp" and method != "mlblue":
        raise InputError(f"solver='sdp' is for method='mlblue', not {method!r}.")
    largest = len(statistics.models)
    if max_group_size is not None:
        largest = checks.whole(max_group_size, "max_group_size", 1)

    def by_output(values: checks.PerName, what: str) -> np.ndarray:
        return checks.positive_each(values, statistics.outputs, what, "output")

    variances, cost_unit = statistics.covariance[:, 0, 0], float(statistics.costs[0])
    rows = limit_rows(statistics.models, max_samples, limits)
    costs = statistics.costs / cost_unit
    asked: np.ndarray = np.full(len(variances), np.inf)
    ceilings: np.ndarray = asked
    if (wanted := goals.get(goal)) is not None:
        if objective != "max" or weights is not None or scales is not None:
            raise InputError(f"objective, weights and scales go with budget or tau, not {goal}.")
        asked = by_output(wanted, goal)
        ceilings = asked if goal == "tolerance" else asked * np.sqrt(variances)
        units: np.ndarray = (np.sqrt(variances) / np.where(variances > 0, ceilings, 1)) ** 2
        size = units.max()
        request = Request(costs, 1.0, rows=rows)
    else:
        units = np.sign(variances) if scales is None else variances / by_output(scales, "scales")
        units = units * by_output(1 if weights is None else weights, "weights")
        unit = units.max() or 1.0
        units = units / unit
        norm = OBJECTIVES[objective]
        if tau is not None:
            cost_weight = checks.positive(tau, "tau") * cost_unit / unit
            size = cost_weight**-0.5
            request = Request(costs, cost_weight, norm, rows=rows)
        else:
            size = checks.positive(budget, "budget") / cost_unit
            cost_weight = 0.0 if units.any() else 1.0  # if nothing varies, the cheapest is the best
            request = Request(costs, cost_weight, norm, size, rows)
    if not size < MOST_SAMPLES:
        raise InputError(f"This {goal} means over {MOST_SAMPLES:g} samples. Check its units.")

    statistics = allow_for_small_pilot(statistics)
    repaired = correlations(statistics)
    nodes = None if max_nodes is None else checks.whole(max_nodes, "max_nodes")
    listed = _listed(groups, statistics, largest, repaired)
    planner = Planner(method, repaired, units, largest, listed, integer, solver == "sdp", nodes)
    space, solved = planner.solve(request)
    if space is None or solved.counts is None:
        raise planner.explain(request, cost_unit, goal, asked)
    warnings = (*repaired.warnings, *_order_warnings(statistics))
    warn(warnings)
    return _plan(
        statistics, repaired, method, space, solved, ceilings, budget or math.inf, warnings
    )


def _order_warnings(statistics: Statistics) -> list[str]:
    """Warn if the models seem to be listed from coarse to fine.

    The estimate would then be the coarsest model's mean.
    """
    costs = statistics.costs
    if costs[0] > costs.min() or costs.max() < 3 * costs[0]:
        return []
    return [
        f"The estimate is of the first model, {statistics.models[0]!r}, which is the cheapest. "
        "List the high-fidelity model first."
    ]


def _listed(
    groups: Groups | Mapping[str, Groups] | None,
    statistics: Statistics,
    largest: int,
    repaired: Correlations,
) -> Listed:
    """Check the user's groups, and return them for each output."""

    def parse(given: Groups | None) -> set[Members]:
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"groups needs lists of model names for every output, not {given!r}.")
        return {members_of(group, statistics.models) for group in given}

    if groups is None:
        return None
    if isinstance(groups, Mapping):
        for output in groups:
            checks.position(output, statistics.outputs, "output in groups:")
        listed = [parse(groups.get(output)) for output in statistics.outputs]
    else:
        listed = [parse(groups)] * len(statistics.outputs)
    for output, each, matrix in zip(statistics.outputs, listed, repaired.matrices):
        if (size := max(map(len, each), default=0)) > largest:
            raise InputError(f"groups has one of {size} models, but max_group_size is {largest}.")
        if all(group[0] != 0 or np.isnan(matrix[np.ix_(group, group)]).any() for group in each):
            raise InfeasibleError(
                f"No group with known covariances holds the high-fidelity model for {output!r}. "
                f"Add one to groups, such as [{statistics.models[0]!r}]."
            )
    return listed


def _plan(
    statistics: Statistics,
    repaired: Correlations,
    method: str,
    space: Space,
    solved: Solved,
    ceilings: np.ndarray,
    budget: float,
    warnings: tuple[str, ...],
) -> Plan:
    """Turn the optimal counts into a plan, in the user's names and units."""
    members, counts = unzip(solved.counts or {})
    weights = space.weights(members, counts)
    if repaired.indefinite.any():  # the given covariance would promise too much
        scales = repaired.deviations[:, :, None] * repaired.deviations[:, None, :]
        chosen = repaired.indefinite[:, None, None]
        covariance = np.where(chosen, repaired.matrices * scales, statistics.covariance)
        statistics = replace(statistics, covariance=covariance)
    groups = []
    for k, (group, count) in enumerate(zip(members, counts.tolist())):
        models = tuple(statistics.models[i] for i in group)
        by_output = dict(zip(statistics.outputs, (weights[:, k, list(group)] + 0.0).tolist()))
        variance = {s: sample_variance(statistics, s, models, w) for s, w in by_output.items()}
        groups.append(Group(models, count, by_output, variance))
    costs = dict(zip(statistics.models, statistics.costs.tolist()))
    stderr = {
        output: _settle(predicted_error(groups, output), ceiling)
        for output, ceiling in zip(statistics.outputs, ceilings.tolist())
    }
    # Without a positive bound nothing is proven; the file format has no infinity.
    gap = max(solved.value / solved.bound - 1, 0.0) if solved.bound > 0 else 1e300
    return Plan(
        method=method,
        groups=tuple(groups),
        cost=_settle(cost_of(groups, costs), budget),
        stderr=stderr,
        gap=gap,
        costs=costs,
        warnings=statistics.warnings + warnings,
    )


def _settle(value: float, limit: float) -> float:
    """Check a limit for the last time, and drop an excess that is only in the last bits."""
    if value > limit * (1 + 1e-9):
        raise SolverError(f"Rounding errors took the plan to {value!r}, over its limit {limit!r}.")
    return min(value, limit)
