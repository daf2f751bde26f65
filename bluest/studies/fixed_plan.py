"""A study by the paper's method: statistics, the comparison of the methods, and a fixed plan."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..api import estimate, pilot
from ..execution.engines.mpi import World, on_root
from ..mlblue.allocation.comparison import compare, pareto
from ..mlblue.statistics import Statistics
from ..mlblue.two_stage import PILOT_SAMPLES
from ..problem import Problem
from ..results.estimate import Estimate
from ..support.display import duration
from ..support.errors import InputError
from .study import Context, Study


def with_statistics(study: Study, context: Context, sampling: dict[str, Any]) -> Context:
    """Return the context with the statistics of a pilot or a file, and with the chosen costs."""
    options = context.options
    problem = context.problem
    if options.statistics:
        statistics = on_root(partial(_read_statistics, study, options, problem))
        problem = problem._with_models(statistics.models)
    else:
        sizes = (options.pilot_samples, study.presets[options.preset].pilot_samples, PILOT_SAMPLES)
        statistics = pilot(problem, next(size for size in sizes if size is not None), **sampling)
    if options.costs == "paper":
        declared = zip(problem.names, problem.models)
        statistics = statistics.with_costs(
            {name: each.cost for name, each in declared if each.cost}
        )
    elif options.costs == "measured":
        if statistics.seconds is None:
            raise InputError("--costs measured needs timings, and these statistics have none.")
        statistics = statistics.with_costs(statistics.seconds)
    return Context(options, problem, statistics, context.request)


def _read_statistics(study: Study, options: Namespace, problem: Problem) -> Statistics:
    """Read the file that --statistics names, and refuse it if it is about another problem."""
    path = options.statistics
    if path == "shipped" and study.shipped:
        path = study.shipped(options)
    found = Statistics.load(path)
    shape = len(problem.outputs), len(problem.names), len(problem.names)
    if Path(path).suffix.lower() == ".npz" and found.covariance.shape == shape:
        # That format has no names, and its costs are not always those of the paper.
        costs = [model.cost or cost for model, cost in zip(problem.models, found.costs.tolist())]
        return Statistics(found.covariance, costs, models=problem.names, outputs=problem.outputs)
    if not set(found.models) <= set(problem.names) or found.outputs != problem.outputs:
        raise InputError(
            f"{path} is not for this study: it has the models {found.models} and the outputs "
            f"{found.outputs}, not {problem.names} and {problem.outputs}."
        )
    return found


def compare_methods(study: Study, context: Context) -> None:
    """Print and save the statistics and the methods' costs, with their figures."""
    from .. import plots  # only the root needs matplotlib, which is slow to load
    from ..report.figures import CORRELATIONS, COSTS

    statistics = context.statistics
    print(f"\n{statistics}")
    statistics.save(context.folder / "statistics.json")
    context.save("correlations", plots.correlations(statistics), CORRELATIONS)

    comparison = compare(statistics, **context.request)
    print(f"\n{comparison}")
    comparison.save(context.folder / "comparison.json")
    context.save("costs", plots.costs(comparison, study.cost_styles), COSTS)

    if context.options.plan_only:
        plan = comparison["mlblue"]
        seconds = None
        if statistics.seconds is not None:
            seconds = list(plan.evaluations.values()) @ statistics.seconds / teams(context.options)
        _announce(context, plan, seconds)


def teams(options: Namespace) -> int:
    """Return how many evaluations of a parallel model the ranks can make at a time."""
    return World().size // options.team_size or 1


def follow_plan(context: Context, sampling: dict[str, Any]) -> Estimate:
    """Plan from the context's statistics, announce the plan and sample it."""
    return estimate(
        context.problem,
        statistics=context.statistics,
        on_plan=lambda ahead: _announce(context, ahead.plan, ahead.seconds),
        **sampling,
        **context.request,
    )


def _announce(context: Context, plan: Any, seconds: float | None) -> None:
    """Print and save a plan, and say how long it will take if that is known."""
    print(f"\n{plan}")
    plan.save(context.folder / "plan.json")
    if seconds is not None:
        print(
            f"\nExpected wall time: {duration(seconds)} on {World().size} rank(s), by the timings "
            "in the statistics. More samples follow if the measured error is above a tolerance."
        )


def trace_frontier(study: Study, context: Context) -> None:
    """Save the Pareto frontier as the paper defines it, and its figure."""
    from .. import plots

    statistics = context.statistics
    taus = 10.0 ** np.array(study.pareto_exponents) / np.linalg.norm(statistics.costs)
    largest = context.request.get("max_group_size")
    frontier = pareto(statistics, taus, scales=1, max_group_size=largest)
    frontier.save(context.folder / "frontier.json")
    context.save("frontier", plots.frontier(frontier), "The Pareto frontier of cost and error.")
