"""The calls that hand an estimator to an engine, and those that put a question to stored runs."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .allocation.allocate import Groups, allocate
from .allocation.request import Limit
from .engines.conduct import conduct
from .engines.options import Options, takes_options
from .estimators.adaptive.goal import TOLERANCES, Goal
from .estimators.fixed import follow
from .estimators.pilot import sample_pilot
from .estimators.source import Source
from .estimators.two_stage import Forecast, two_stage
from .evaluation.external import example_inputs
from .evaluation.single import run_once
from .questions.analyze import answer, answered_problem
from .questions.forecast import Outlook, outlook
from .questions.listing import Samples, kept_samples, table_of
from .questions.mesh import ladders_of_pilot, with_mesh_errors
from .questions.refinement import estimate_adaptively
from .questions.sensitivity import indices
from .questions.surrogate import surrogate_of
from .runs.runs import Runs
from .store.folder import runs_of
from .store.reader import find_store, read_store
from .support import checks
from .support.blas import one_blas_thread
from .support.checks import PerName
from .support.errors import InputError, warn
from .support.files import PathLike
from .surrogates.predictor import Predictor
from .values.estimate import Estimate
from .values.plan import Plan
from .values.problem import Problem, checked_problem
from .values.quantities import Quantity
from .values.sensitivity import Sensitivity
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
    with one_blas_thread.regardless():
        result = answer(_stored(problem, store), quantities)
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
    with one_blas_thread.regardless():
        found = indices(_stored(problem, store))
    warn(found.warnings)
    return found


def forecast(problem: Problem, store: PathLike, **goal: Any) -> Outlook:
    """What an adaptive estimate on this store would take in all. It calls no model.

    The result has the `cost`, the `evaluations` by model, and the `seconds` that they take one
    after another. All three include the stored runs.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store with some runs of an adaptive estimate, or a study's output folder.
        goal: A tolerance, a budget or both, and any `quantities` or `max_samples`, as usual.
    """
    for name in goal:
        checks.position(name, [*ADAPTIVE, "adaptive", *Options.__dataclass_fields__], "argument")
    given = {name: value for name, value in goal.items() if value is not None}
    with one_blas_thread.regardless():
        found = outlook(_stored(problem, store), Goal.parse(given, problem))
    warn(found.warnings)
    return found


def surrogate(problem: Problem, store: PathLike) -> Predictor:
    """A fast stand-in for the finest model, fitted to the runs of all models. It calls no model.

    Call it with one input or with many, as a model is called, to get the outputs by name. Its
    method `error` gives their standard errors, and `unexplained` has the share of each output's
    variance that it misses on held-out runs.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
    """
    runs = _stored(problem, store)
    with one_blas_thread.regardless():
        found, warnings = surrogate_of(
            runs, answered_problem(runs, runs.memory.published("estimate", Estimate)).names
        )
    warn(warnings)
    return found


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


def _stored(problem: Problem, store: PathLike) -> Runs:
    return runs_of(checked_problem(problem), find_store(store))


def read_runs(store: PathLike) -> dict[str, np.ndarray]:
    """A store's runs as a mapping of columns, with a row for each evaluation. No model is needed.

    The columns are `sample`, `model`, each scalar input and output, `failed`, its `cause`, and the
    run's `purpose`. Rows with the same `sample` had the same input. A warning says so if the store
    lacks some runs.

    Args:
        store: A store, or a study's output folder.
    """
    table, lacking = table_of(read_store(store))
    warn(lacking)
    return table


def read_samples(store: PathLike, phase: str = "run") -> dict[tuple[str, ...], Samples]:
    """The samples that a store kept, by the tuple of their group's model names.

    Each value has `numbers` and `succeeded` of the shape (samples,), the `inputs` as they were
    drawn, and `outputs`, which maps a name to the shape (samples, models, ...).

    Args:
        store: The folder of a run that was made with `keep`.
        phase: "run", "pilot" or "adaptive"; "run" gives the last if no fixed plan was kept. An
            adaptive estimate has an entry for each model, and equal numbers mean equal inputs.
    """
    checks.position(phase, ["run", "pilot", "adaptive"], "phase")
    return kept_samples(read_store(store), phase)
