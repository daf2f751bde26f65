"""The calls that sample: each hands an estimator to an engine."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .engines.conduct import conduct
from .engines.options import NAMES, Options, takes_options
from .estimators.adaptive.rounds import adapt
from .estimators.fixed import follow
from .estimators.pilot import sample_pilot
from .estimators.two_stage import Forecast, two_stage
from .support.errors import InputError
from .values.estimate import Estimate
from .values.plan import Plan
from .values.problem import Problem
from .values.quantities import Quantity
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


class _Default(int):
    """Tells a default from the same number that was asked for."""


PILOT_SAMPLES = _Default(100)


@takes_options
def estimate(
    problem: Problem,
    *,
    adaptive: bool = False,
    points: str | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    pilot_samples: int = PILOT_SAMPLES,
    statistics: Statistics | None = None,
    on_plan: Callable[[Forecast], object] | None = None,
    **request: Any,
) -> Estimate:
    """Estimate the outputs' means to a tolerance or within a budget.

    Args:
        problem: The models, their outputs and their random input.
        adaptive: True learns about the models as it samples, and uses every sample. False runs
            a pilot and follows a fixed plan, which it tops up until a tolerance is met.
        points: For an adaptive estimate, "random" or "sobol". By default they are Sobol points
            if the sampler allows them and the budget is at least 100 high-fidelity runs.
        quantities: For an adaptive estimate, a name for each `Mean`, `Variance`, `Std`,
            `Probability` or `Quantile` to estimate. The goal then applies to these.
        **request: The goal. An adaptive estimate takes `budget`, one of `tolerance`,
            `normalized_tolerance` and `relative_tolerance` (the standard error over the value's
            size), or a budget and a tolerance; and `max_samples`. A fixed plan takes the
            arguments of `allocate`.
        pilot_samples: The size of a fixed plan's pilot.
        statistics: Statistics to make a fixed plan from, in place of a pilot.
        on_plan: Called once, on the root rank, before a fixed plan is sampled. Its argument has
            the `statistics`, the `plan`, and the expected wall time in `seconds` or None.
    """
    options = Options(**{name: request.pop(name) for name in NAMES if name in request})
    if not adaptive:
        if points not in (None, "random"):
            raise InputError(f"points={points!r} needs adaptive=True.")
        if quantities is not None:
            raise InputError("quantities needs adaptive=True.")
        arguments = request, pilot_samples, statistics, on_plan
        return conduct(problem, options, lambda source: two_stage(source, *arguments))
    size = None if pilot_samples is PILOT_SAMPLES else pilot_samples
    request.update(
        pilot_samples=size,
        statistics=statistics,
        on_plan=on_plan,
        points=points,
        quantities=quantities,
    )
    return conduct(problem, options, lambda source: adapt(source, request), redraws=True)
