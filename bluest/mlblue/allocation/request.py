"""What a plan must achieve, in units where costs and variances are of order 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ...support import checks
from ...support.errors import InputError

Members = tuple[int, ...]  # a group, as its models' positions in ascending order
Counts = dict[Members, float]
ROUNDING = 1e-13  # the relative excess over a limit that counts as rounding error
OBJECTIVES = {"max": np.inf, "sum": 1, "norm": 2}


@dataclass(frozen=True)
class Limit:
    """A linear limit on a plan's counts: at_least ≤ Σ coefficient × count ≤ at_most.

    Args:
        coefficients: A key is a model's name, for its evaluations in all groups, or a tuple of
            names, for the samples of that group.
        at_most: The upper bound, if there is one.
        at_least: The lower bound, if there is one.
    """

    coefficients: Mapping[str | tuple[str, ...], float]
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class LimitRow:
    """Σ models[i] × evaluations of model i + Σ groups[g] × samples of group g ≤ bound."""

    bound: float
    models: Mapping[int, float] = field(default_factory=dict)
    groups: Mapping[Members, float] = field(default_factory=dict)


def membership(groups: Sequence[Members], models: int) -> np.ndarray:
    """Return the matrix of models × groups that is 1 where the model is in the group."""
    matrix = np.zeros((models, len(groups)))
    for k, group in enumerate(groups):
        for model in group:
            matrix[model, k] = 1
    return matrix


@dataclass(frozen=True, eq=False)
class Request:
    """Minimise cost_weight × cost + (a norm of the scaled variances), subject to the rows.

    With `norm` None, each scaled variance must be at most 1 and only the cost counts.
    """

    costs: np.ndarray
    cost_weight: float
    norm: float | None = None
    budget: float | None = None
    rows: tuple[LimitRow, ...] = ()

    def value(self, cost: float, variances: np.ndarray) -> float:
        spread = 0.0 if self.norm is None else float(np.linalg.norm(variances, self.norm))
        return self.cost_weight * cost + spread

    def inequalities(self, groups: Sequence[Members]) -> tuple[np.ndarray, np.ndarray]:
        """Return A and b of A n ≤ b over these groups. The budget, if any, is the last row."""
        members = membership(groups, len(self.costs))
        columns = {group: k for k, group in enumerate(groups)}
        matrix = np.zeros((len(self.rows), len(groups)))
        for line, row in zip(matrix, self.rows):
            for model, coefficient in row.models.items():
                line += coefficient * members[model]
            for group, coefficient in row.groups.items():
                if group in columns:
                    line[columns[group]] += coefficient
        bounds = np.array([row.bound for row in self.rows], dtype=float)
        if self.budget is None:
            return matrix, bounds
        return np.vstack([matrix, self.costs @ members]), np.append(bounds, self.budget)

    def group_costs(self, groups: Sequence[Members]) -> np.ndarray:
        return self.costs @ membership(groups, len(self.costs))

    def score(self, groups: Sequence[Members], counts: np.ndarray, variances: np.ndarray) -> float:
        """Return the objective of a plan, or infinity if it breaks a limit."""
        matrix, bounds = self.inequalities(groups)
        largest = math.inf if self.norm is not None else 1 + ROUNDING
        within = np.all(matrix @ counts <= bounds + ROUNDING * (abs(matrix) @ counts))
        if not (within and np.isfinite(variances).all() and variances.max() <= largest):
            return math.inf
        return self.value(float(self.group_costs(groups) @ counts), variances)


def members_of(group: Sequence[str | int], models: Sequence[str]) -> Members:
    """Return the sorted positions of a group that is given by names or by positions."""
    if isinstance(group, str) or not isinstance(group, Sequence | set | frozenset | np.ndarray):
        raise InputError(f"A group must be a list of model names, not {group!r}.")
    named = [
        models[m] if isinstance(m, int | np.integer) and 0 <= m < len(models) else m for m in group
    ]
    positions = sorted(checks.position(model, models, "model") for model in named)
    checks.names(named, "a group")
    return tuple(positions)


def limit_rows(
    models: Sequence[str], max_samples: Mapping[str, int] | None, limits: Sequence[Limit]
) -> tuple[LimitRow, ...]:
    """Check the user's caps and limits, and return them as rows of A n ≤ b."""
    if not isinstance(max_samples, Mapping | None):
        raise InputError(f"max_samples must map model names to counts, not {max_samples!r}.")
    rows = []
    for name, cap in (max_samples or {}).items():
        model = checks.position(name, models, "model in max_samples:")
        rows.append(LimitRow(checks.whole(cap, f"max_samples of {name!r}"), {model: 1}))
    if not isinstance(limits, Sequence) or not all(isinstance(item, Limit) for item in limits):
        raise InputError(f"limits must be a list of bluest.Limit, not {limits!r}.")
    for limit in limits:
        sides = [(s, b) for s, b in ((1, limit.at_most), (-1, limit.at_least)) if b is not None]
        if not sides or not isinstance(limit.coefficients, Mapping) or not limit.coefficients:
            raise InputError(f"{limit} needs a mapping of coefficients, and at_most or at_least.")
        bounds = [sign * checks.number(bound, "A limit's bound") for sign, bound in sides]
        if len(bounds) == 2 and sum(bounds) < 0:
            raise InputError(f"{limit} contradicts itself: at_least is above at_most.")
        for (sign, _), bound in zip(sides, bounds):
            by_model, by_group = {}, dict[Members, float]()
            for key, value in limit.coefficients.items():
                coefficient = sign * checks.number(value, f"The coefficient of {key!r}")
                if isinstance(key, str):
                    by_model[checks.position(key, models, "model in a limit:")] = coefficient
                else:
                    group = members_of(key, models)
                    by_group[group] = by_group.get(group, 0) + coefficient
            rows.append(LimitRow(bound, by_model, by_group))
    return tuple(rows)
