"""Follows a fixed plan."""

from dataclasses import replace

import numpy as np

from ..support import checks
from ..support.errors import InputError
from ..values.estimate import Estimate
from ..values.plan import Plan, require_whole
from ..values.problem import Problem
from .combine import combine
from .source import Draw, Measured, Source


def follow(source: Source, plan: Plan) -> Estimate:
    plan_draws(source.problem, plan)
    source.publish("plan", plan)
    return combine(plan, sample_plan(source, plan), source.seed, None, source.problem._if_constant)


def sample_plan(source: Source, plan: Plan, label: str = "Sampling") -> list[Measured]:
    """Each group's samples, with its models in the plan's order."""
    draws, names, measured = plan_draws(source.problem, plan), source.problem.names, []
    for group, draw, found in zip(plan.groups, draws, source.sample(draws, label)):
        order = [draw.models.index(names.index(model)) for model in group.models]
        means = {output: mean[order] for output, mean in found.means.items()}
        covariances = {s: matrix[np.ix_(order, order)] for s, matrix in found.covariances.items()}
        measured.append(replace(found, means=means, covariances=covariances))
    return measured


def plan_draws(problem: Problem, plan: Plan) -> list[Draw]:
    """The plan's groups as draws, once it is sure that the plan is for this problem."""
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
        cost = sum(plan.costs.get(problem.names[i]) or problem.models[i].cost or 1 for i in members)
        draws.append(Draw("run", tuple(sorted(members)), int(group.samples), cost))
    if plan.high_fidelity != problem.names[0]:
        raise InputError(
            f"The plan estimates the mean of {plan.high_fidelity!r}, but the problem's "
            f"high-fidelity model is {problem.names[0]!r}."
        )
    return draws
