"""The calls that sample: each hands an estimator to an engine."""

from collections.abc import Callable, Sequence
from typing import Any

from .engines.conduct import conduct
from .engines.options import NAMES, Options, takes_options
from .estimators.fixed import follow
from .estimators.pilot import sample_pilot
from .estimators.two_stage import Forecast, two_stage
from .values.estimate import Estimate
from .values.plan import Plan
from .values.problem import Problem
from .values.statistics import Statistics


@takes_options
def pilot(
    problem: Problem, samples: int = 100, *, models: Sequence[str] | None = None, **options: Any
) -> Statistics:
    """Evaluate the models on the same inputs, to learn their covariances and costs.

    Args:
        problem: The models, their outputs and their random input.
        samples: The number of inputs, at least 2.
        models: The names of the models to evaluate; by default all.
    """
    return conduct(
        problem, Options.of(options), lambda source: sample_pilot(source, samples, models)
    )


@takes_options
def run(problem: Problem, plan: Plan, **options: Any) -> Estimate:
    """Follow a plan exactly, and measure the error on its samples.

    Args:
        problem: The models, their outputs and their random input.
        plan: The groups, counts and weights, as from `allocate`.
    """
    return conduct(problem, Options.of(options), lambda source: follow(source, plan))


@takes_options
def estimate(
    problem: Problem,
    *,
    pilot_samples: int = 100,
    statistics: Statistics | None = None,
    on_plan: Callable[[Forecast], object] | None = None,
    **request: Any,
) -> Estimate:
    """Run a pilot, plan and sample. Given a tolerance, go on until the measured error meets it.

    Args:
        problem: The models, their outputs and their random input.
        **request: The goal, such as `tolerance` or `budget`, and other arguments of `allocate`.
        pilot_samples: The size of the pilot.
        statistics: Statistics to plan with, in place of a pilot.
        on_plan: Called once, on the root rank, before the plan is sampled. Its argument has the
            `statistics`, the `plan`, and the expected wall time in `seconds` or None.
    """
    options = Options(**{name: request.pop(name) for name in NAMES if name in request})
    return conduct(
        problem,
        options,
        lambda source: two_stage(source, request, pilot_samples, statistics, on_plan),
    )
