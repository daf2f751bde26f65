"""More samples for a plan whose measured error is above its tolerance.

The weights stay as they are: weights fitted to the run's own samples would bias it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..plan import Plan, cost_of, predicted_error
from .chain import ChainSpace
from .request import Limit, LimitRow, Request, limit_rows, members_of
from .search import optimise

AIM = 0.97  # of the tolerated variance, so that noise seldom asks for yet another round


def top_up(
    plan: Plan,
    variances: np.ndarray,
    tolerances: np.ndarray,
    max_samples: Mapping[str, int] | None,
    limits: Sequence[Limit],
) -> Plan | None:
    """Return the cheapest larger plan that meets the tolerances, or None if the limits allow none.

    `variances` are those of one weighted sample, in the shape outputs × groups.
    """
    models, costs = list(plan.costs), np.array(list(plan.costs.values()))
    groups = [members_of(group.models, models) for group in plan.groups]
    floors = [LimitRow(-group.samples, groups={g: -1}) for g, group in zip(groups, plan.groups)]
    request = Request(
        costs / costs[0], 1.0, rows=(*limit_rows(models, max_samples, limits), *floors)
    )
    for aim in (AIM, 1.0):
        terms = variances / (aim * tolerances[:, None] ** 2)
        space = ChainSpace(groups, terms, np.empty(0), nested=False)
        if counts := optimise(space, request, integer=True, max_nodes=5).counts:
            return with_counts(plan, [int(counts[group]) for group in groups])
    return None


def with_counts(plan: Plan, counts: Sequence[int]) -> Plan:
    """Return the plan with the same weights and other counts. Its gap grows with its cost."""
    groups = tuple(replace(group, samples=n) for group, n in zip(plan.groups, counts))
    cost = cost_of(groups, plan.costs)
    stderr = {output: predicted_error(groups, output) for output in plan.outputs}
    gap = (1 + plan.gap) * cost / plan.cost - 1
    return replace(plan, groups=groups, cost=cost, stderr=stderr, gap=gap)
