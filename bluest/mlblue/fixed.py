"""Follows a fixed plan."""

import numpy as np

from ..problem import Problem
from ..results.estimate import Estimate
from ..runs.design import Stream, Stretch
from ..runs.source import Source
from ..runs.tally import Moments
from ..support import checks
from ..support.errors import InputError
from .combine import combine
from .plan import Plan, require_whole


def follow(source: Source, plan: Plan) -> Estimate:
    """Draw a plan's samples, and combine them into the estimate."""
    stretches_of(source.problem, plan)
    source.publish("plan", plan)
    measured = sample_plan(source, plan)
    advice = source.problem.discretisation.if_constant
    return combine(plan, measured, source.runs.seed, None, advice)


def sample_plan(source: Source, plan: Plan, label: str = "Sampling") -> list[Moments]:
    """Sample each group, and return its moments with the models in the plan's order."""
    measured = []
    for group, tally in zip(plan.groups, source.sample(stretches_of(source.problem, plan), label)):
        found = tally.moments(int(group.samples))
        order = list(map(sorted(group.models, key=source.problem.names.index).index, group.models))
        means = {output: mean[order] for output, mean in found.means.items()}
        covariances = {s: matrix[np.ix_(order, order)] for s, matrix in found.covariances.items()}
        measured.append(found._replace(means=means, covariances=covariances))
    return measured


def stretches_of(problem: Problem, plan: Plan) -> list[Stretch]:
    """Check that the plan is for this problem, and return its groups as stretches of samples."""
    if not isinstance(plan, Plan):
        raise InputError(f"run needs a bluest.Plan, not {type(plan).__name__}.")
    require_whole(plan)
    for output in plan.outputs:
        checks.position(output, problem.outputs, "output in the plan:")
    draws = []
    for group in plan.groups:
        members = [checks.position(m, problem.names, "model in the plan:") for m in group.models]
        for output, weights in group.weights.items():
            for i, weight in zip(members, weights):
                if weight and output not in (problem.models[i].outputs or problem.outputs):
                    raise InputError(
                        f"The plan needs {output!r} of {problem.names[i]!r}, which lacks it."
                    )
        models = tuple(problem.names[i] for i in sorted(members))
        cost = sum(plan.costs.get(problem.names[i]) or problem.models[i].cost or 1 for i in members)
        draws.append(Stretch(Stream.of_group("run", models), int(group.samples), cost=cost))
    if plan.high_fidelity != problem.names[0]:
        raise InputError(
            f"The plan estimates the mean of {plan.high_fidelity!r}, but the problem's "
            f"high-fidelity model is {problem.names[0]!r}."
        )
    return draws
