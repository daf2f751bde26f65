"""The calls that run models. All but `evaluate` hand an estimator to an engine."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..adaptive.goal import Goal
from ..adaptive.mesh.convergence import differences_of_pilot, with_mesh_errors
from ..execution.engines.conduct import Method, conduct
from ..execution.engines.options import Options, takes_options
from ..execution.external import example_inputs
from ..execution.single import run_once
from ..mlblue.fixed import follow
from ..mlblue.forecast import Forecast
from ..mlblue.pilot import sample_pilot
from ..mlblue.plan import Plan
from ..mlblue.statistics import Statistics
from ..mlblue.two_stage import PILOT_SAMPLES, pilot_within, two_stage, two_stage_within
from ..problem import Problem, checked_problem
from ..quantities import Quantity
from ..results.estimate import Estimate
from ..runs.runs import Runs
from ..runs.source import Source
from ..support import checks
from ..support.blas import one_blas_thread
from ..support.checks import PerName
from ..support.errors import InputError
from .driver import estimate_adaptively
from .methods import GOAL, PLANNING, REQUEST, method_asked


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
    method = Method(lambda source: sample_pilot(source, samples, models))
    return conduct(problem, Options.of(options), lambda *_: method)


@takes_options
def run(problem: Problem, plan: Plan, **options: Any) -> Estimate:
    """Follow a plan exactly, and measure the error on its samples.

    Args:
        problem: The models, their outputs and their random input.
        plan: The groups, counts and weights, as from `allocate`.
    """
    method = Method(lambda source: follow(source, plan))
    return conduct(problem, Options.of(options), lambda *_: method)


@takes_options
def estimate(
    problem: Problem,
    *,
    tolerance: PerName | None = None,
    normalized_tolerance: PerName | None = None,
    budget: float | None = None,
    max_samples: Mapping[str, int] | None = None,
    adaptive: bool | None = None,
    relative_tolerance: PerName | None = None,
    total_tolerance: PerName | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    points: str | None = None,
    learn: bool | None = None,
    pilot_samples: int | None = None,
    statistics: Statistics | None = None,
    on_plan: Callable[[Forecast], object] | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the outputs' means to a tolerance or within a budget.

    Give one of the tolerances, a budget or both. The estimate is adaptive, unless an argument
    that only a fixed plan has is given, or a fixed plan began the store. These arguments are
    `pilot_samples`, `statistics`, `on_plan`, and those of `allocate`, which are handed on to it.

    Args:
        problem: The models, their outputs and their random input.
        tolerance: The largest standard error, for all outputs or for each.
        normalized_tolerance: The same, in standard deviations of the output.
        budget: The largest cost.
        max_samples: The most evaluations, by model.
        adaptive: True learns about the models as it samples, and uses every sample. False is the
            paper's method: a pilot, and a fixed plan that is topped up until a tolerance is met.
        relative_tolerance: For an adaptive estimate, the largest standard error over the value.
        total_tolerance: For an adaptive estimate, the largest √(standard error² + mesh error²).
            It starts from the coarsest meshes, and uses a finer one only if that is needed.
        quantities: For an adaptive estimate, a name for each quantity to estimate, such as a
            `Std` or a `Probability` of an output or a formula. The goal then applies to these.
        points: For an adaptive estimate, "random" or "sobol". By default they are Sobol points
            if the sampler allows them.
        learn: False keeps an adaptive estimate from fitting surrogates to the runs. By default
            it fits them with Sobol points, and uses them where they lower an error.
        pilot_samples: The size of a fixed plan's pilot; by default 100.
        statistics: Statistics to make a fixed plan from, in place of a pilot.
        on_plan: Called once, on the root rank, before a fixed plan is sampled. Its argument has
            the `statistics`, the `plan`, and the expected wall time in `seconds` or None.
    """
    arguments = {**locals(), **options}
    for name in options:
        checks.position(name, [*inspect.signature(estimate).parameters, *PLANNING], "argument")
    request = {name: arguments[name] for name in REQUEST if arguments.get(name) is not None}
    shared = Options(**{name: value for name, value in options.items() if name not in PLANNING})
    adaptive = method_asked(request, adaptive)
    goal = {name: value for name, value in request.items() if name in GOAL}
    parsed = None if adaptive is False else Goal.parse(request, checked_problem(problem))

    def choose(runs: Runs, repeats: bool) -> Method[Estimate]:
        """Choose the method, given the stored runs and whether the sampler repeats its inputs."""
        if parsed and (adaptive or (repeats and not runs.follow_a_plan)):
            return Method(partial(estimate_adaptively, goal=parsed), adaptive=True, goal=goal)
        within_limits = parsed is not None and not repeats
        planning = {name: value for name, value in request.items() if name in PLANNING}
        size = request.get("pilot_samples", PILOT_SAMPLES)
        if within_limits:
            size = pilot_within(problem, planning)

        def planned(source: Source) -> Estimate:
            if within_limits:
                result, known = two_stage_within(source, planning, size)
            else:
                result, known = two_stage(source, planning, size, statistics, on_plan)
            return with_mesh_errors(result, problem, differences_of_pilot(problem, known))

        return Method(planned, goal=goal if statistics else goal | {"pilot_samples": size})

    return conduct(problem, shared, choose)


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
        for name, value in given.items():
            if np.shape(value) != (shape := np.shape(drawn[name])):
                raise InputError(f"The input {name!r} must have the shape {shape}.")
        given = {
            n: np.array(x) if isinstance(drawn[n], np.ndarray) else x for n, x in given.items()
        }
    elif given is not None and isinstance(drawn, np.ndarray):
        given = np.array(given)
    with one_blas_thread:
        return run_once(problem, place, drawn if given is None else given)
