"""The calls that run models. All but `evaluate` hand an estimator to an engine."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..allocation.allocate import Groups, allocate
from ..allocation.request import Limit
from ..engines.conduct import conduct
from ..engines.options import Options, takes_options
from ..estimators.adaptive.goal import TOLERANCES, Goal
from ..estimators.fixed import follow
from ..estimators.pilot import sample_pilot
from ..estimators.source import Source
from ..estimators.two_stage import Forecast, two_stage
from ..evaluation.external import example_inputs
from ..evaluation.single import run_once
from ..questions.mesh import ladders_of_pilot, with_mesh_errors
from ..questions.refinement import estimate_adaptively
from ..support import checks
from ..support.blas import one_blas_thread
from ..support.checks import PerName
from ..support.errors import InputError
from ..values.estimate import Estimate
from ..values.plan import Plan
from ..values.problem import Problem, checked_problem
from ..values.quantities import Quantity
from ..values.statistics import Statistics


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
PLANNING = tuple(inspect.signature(allocate).parameters)[1:]
FIXED_PLAN = (*PLANNING, "pilot_samples", "statistics", "on_plan")
GOAL = (*TOLERANCES, "total_tolerance", "budget", "tau", "max_samples")
ADAPTIVE = (*(name for name in GOAL if name != "tau"), "points", "quantities", "learn")


@takes_options
def estimate(
    problem: Problem,
    *,
    tolerance: PerName | None = None,
    normalized_tolerance: PerName | None = None,
    budget: float | None = None,
    max_samples: Mapping[str, int] | None = None,
    adaptive: bool = False,
    relative_tolerance: PerName | None = None,
    total_tolerance: PerName | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    points: str | None = None,
    learn: bool | None = None,
    pilot_samples: int = PILOT_SAMPLES,
    statistics: Statistics | None = None,
    on_plan: Callable[[Forecast], object] | None = None,
    tau: float | None = None,
    method: str | None = None,
    objective: str | None = None,
    weights: PerName | None = None,
    scales: PerName | None = None,
    max_group_size: int | None = None,
    groups: Groups | Mapping[str, Groups] | None = None,
    limits: Sequence[Limit] | None = None,
    integer: bool | None = None,
    solver: str | None = None,
    max_nodes: int | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the outputs' means to a tolerance or within a budget.

    Give one of the tolerances or a budget; an adaptive estimate also takes both. The arguments
    from `pilot_samples` on are for a fixed plan. Of these, `tau`, `method`, `objective`, `weights`,
    `scales`, `max_group_size`, `groups`, `limits`, `integer`, `solver` and `max_nodes` are those of
    `allocate`, and have its defaults.

    Args:
        problem: The models, their outputs and their random input.
        tolerance: The largest standard error, for all outputs or for each.
        normalized_tolerance: The same, in standard deviations of the output.
        budget: The largest cost.
        max_samples: The most evaluations, by model.
        adaptive: True learns about the models as it samples, and uses every sample. False runs
            a pilot and follows a fixed plan, which it tops up until a tolerance is met.
        relative_tolerance: For an adaptive estimate, the largest standard error over the value.
        total_tolerance: For an adaptive estimate, the largest √(standard error² + mesh error²).
            It starts from the coarsest meshes, and uses a finer one only if that is needed.
        quantities: For an adaptive estimate, a name for each quantity to estimate, such as a
            `Std` or a `Probability` of an output or a formula. The goal then applies to these.
        points: For an adaptive estimate, "random" or "sobol". By default they are Sobol points
            if the sampler allows them.
        learn: False keeps an adaptive estimate from fitting surrogates to the runs. By default
            it fits them with Sobol points, and uses them where they lower an error.
        pilot_samples: The size of a fixed plan's pilot.
        statistics: Statistics to make a fixed plan from, in place of a pilot.
        on_plan: Called once, on the root rank, before a fixed plan is sampled. Its argument has
            the `statistics`, the `plan`, and the expected wall time in `seconds` or None.
    """
    arguments = dict(locals())
    for name in options:
        checks.position(name, list(inspect.signature(estimate).parameters), "argument")

    def given(names: Iterable[str]) -> dict[str, Any]:
        unset = (None, PILOT_SAMPLES)
        return {n: arguments[n] for n in names if not any(arguments[n] is each for each in unset)}

    if learn not in (None, True, False):
        raise InputError(f"learn must be True or False, not {learn!r}.")
    if adaptive:
        for name in given(name for name in FIXED_PLAN if name not in ADAPTIVE):
            raise InputError(
                f"{name} belongs to a fixed plan, and an adaptive estimate cannot honour it. "
                "Leave out either it or adaptive=True."
            )
        estimator = partial(
            estimate_adaptively, goal=Goal.parse(given(ADAPTIVE), checked_problem(problem))
        )
        return conduct(problem, Options(**options), estimator, adaptive=True, goal=given(GOAL))
    if points not in (None, "random"):
        raise InputError(f"points={points!r} needs adaptive=True.")
    if learn:
        raise InputError("learn needs adaptive=True.")
    for name in given(name for name in ADAPTIVE if name not in (*FIXED_PLAN, "points", "learn")):
        raise InputError(f"{name} needs adaptive=True.")
    goal = given(GOAL) | ({} if statistics else {"pilot_samples": pilot_samples})
    plan = given(PLANNING), pilot_samples, statistics, on_plan
    return conduct(problem, Options(**options), lambda source: _planned(source, *plan), goal=goal)


def _planned(source: Source, *arguments: Any) -> Estimate:
    result, statistics = two_stage(source, *arguments)
    return with_mesh_errors(result, source.problem, ladders_of_pilot(source.problem, statistics))


def evaluate(problem: Problem, given: Any = None, *, model: str | None = None) -> dict[str, Any]:
    """Run one model once in this process, and give its outputs by name. Nothing is stored.

    Args:
        problem: The models, their outputs and their random input.
        given: One input, as a model gets it. By default one is drawn, which is always the same.
        model: The name of the model; by default the first.
    """
    names = checked_problem(problem).names
    place = 0 if model is None else checks.position(model, names, "model")
    drawn = example_inputs(problem)[place]
    if isinstance(given, Mapping) and isinstance(drawn, Mapping):
        for name in given:
            checks.position(name, list(drawn), "input")
        if lacking := [name for name in drawn if name not in given]:
            raise InputError(f"The input {lacking[0]!r} is missing. Give all of {list(drawn)}.")
        for name in (n for n in given if np.shape(given[n]) != np.shape(drawn[n])):
            raise InputError(f"The input {name!r} must have the shape {np.shape(drawn[name])}.")
        given = {
            n: np.array(x) if isinstance(drawn[n], np.ndarray) else x for n, x in given.items()
        }
    elif given is not None and isinstance(drawn, np.ndarray):
        given = np.array(given)
    with one_blas_thread:
        return run_once(problem, place, drawn if given is None else given)
