"""The calls that sample: each hands an estimator to an engine."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .allocation.allocate import Groups, allocate
from .allocation.request import Limit
from .engines import stored
from .engines.adaptive import estimate_adaptively
from .engines.conduct import conduct
from .engines.options import Options, takes_options
from .engines.question import with_question
from .estimators.adaptive.goal import TOLERANCES
from .estimators.fixed import follow
from .estimators.pilot import sample_pilot
from .estimators.source import Source
from .estimators.two_stage import Forecast, two_stage
from .evaluation.process import one_blas_thread
from .questions.mesh import ladders_of_pilot, with_mesh_errors
from .questions.sensitivity import Sensitivity
from .store.folder import find_store
from .support import checks
from .support.checks import PerName
from .support.errors import InputError, warn
from .support.files import PathLike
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
        quantities: For an adaptive estimate, a name for each `Mean`, `Variance`, `Std`,
            `Probability` or `Quantile` to estimate. The goal then applies to these.
        points: For an adaptive estimate, "random" or "sobol". By default they are Sobol points
            if the sampler allows them.
        learn: False keeps an adaptive estimate from using a polynomial of the inputs. By default
            it uses one with Sobol points, where that clearly lowers a mean's error.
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
        estimator = partial(estimate_adaptively, request=given(ADAPTIVE))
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


def analyze(
    problem: Problem, store: PathLike, *, quantities: Mapping[str, Quantity] | None = None
) -> Estimate:
    """Answer a question from the runs that a store holds. It calls no model, and writes nothing.

    The runs are not verified against the models, so the answer is about those that made them.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
        quantities: As for `estimate`; by default the outputs' means.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"analyze needs a bluest.Problem, not {type(problem).__name__}.")
    with one_blas_thread:
        result = with_question(stored.answer(problem, find_store(store), quantities), problem, {})
    warn(result.warnings)
    return result


def sensitivity(problem: Problem, store: PathLike) -> Sensitivity:
    """Tell which inputs matter, by the finest model's Sobol' indices. It calls no model.

    Inputs without names are "0", "1" and so on. A vector, a random field, or a set of correlated
    inputs counts as one input.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"sensitivity needs a bluest.Problem, not {type(problem).__name__}.")
    with one_blas_thread.regardless():
        found = stored.indices(problem, find_store(store))
    warn(found.warnings)
    return found
