"""The calls that put a question to a store's runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..adaptive.goal import Goal
from ..execution.engines.options import Options, trusted_names
from ..mlblue.forecast import Forecast
from ..problem import Problem, checked_problem
from ..quantities import Quantity
from ..results.estimate import Estimate
from ..results.question import with_question
from ..results.sensitivity import Sensitivity
from ..runs.runs import Runs
from ..runs.source import Source
from ..runs.store.folder import runs_of
from ..runs.store.reader import find_store, own_store, read_store
from ..runs.stored_source import StoredSource
from ..support import checks
from ..support.blas import one_blas_thread
from ..support.errors import StoreError, warn
from ..support.files import PathLike
from ..surrogates.predictor import Predictor
from ..surrogates.sensitivity import indices
from ..surrogates.training import surrogate_of
from .analysis import answer, answered_problem
from .forecasting import forecast_for
from .listing import Samples, kept_samples, table_of
from .methods import ADAPTIVE

T = TypeVar("T")


def analyze(
    problem: Problem,
    store: PathLike,
    *,
    quantities: Mapping[str, Quantity] | None = None,
    trust_changes: Sequence[str] = (),
) -> Estimate:
    """Answer a question from the runs that a store holds. It calls no model, and writes nothing.

    The store is refused if its laws or its finest model can be seen to have changed.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
        quantities: As for `estimate`; by default the outputs' means.
        trust_changes: The models, or "sampler", whose changes leave the stored results right.
    """
    runs = _stored(problem, store, trust_changes)
    with one_blas_thread.regardless():
        result = with_question(answer(runs, quantities), runs.problem, {})
    warn(result.warnings)
    return replace(result, warnings=(*runs.notices, *result.warnings))


def sensitivity(
    problem: Problem, store: PathLike, *, trust_changes: Sequence[str] = ()
) -> Sensitivity:
    """Tell which inputs matter, by the finest model's Sobol' indices. It calls no model.

    Inputs without names are "0", "1" and so on. A vector, a random field, or a set of correlated
    inputs counts as one input.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
        trust_changes: The models, or "sampler", whose changes leave the stored results right.
    """
    runs = _stored(problem, store, trust_changes)
    with one_blas_thread.regardless():
        found = indices(runs, answered_problem(runs, runs.latest()).names)
    warn(found.warnings)
    return found


def forecast(problem: Problem, store: PathLike, **goal: Any) -> Forecast:
    """Forecast what an adaptive estimate on this store would take in all. It calls no model.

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
    runs = _stored(problem, store, goal.get("trust_changes"))
    with one_blas_thread.regardless():
        found = forecast_for(runs, Goal.parse(given, problem))
    warn(found.warnings)
    return found


def surrogate(problem: Problem, store: PathLike, *, trust_changes: Sequence[str] = ()) -> Predictor:
    """Fit a fast stand-in for the finest model to the runs of all models. It calls no model.

    Call it with one input or with many, as a model is called, to get the outputs by name. Its
    method `error` gives their standard errors, and `unexplained` has the share of each output's
    variance that it misses on held-out runs.

    Args:
        problem: The problem that the store belongs to. Its models need not be able to run.
        store: A store, or a study's output folder.
        trust_changes: The models, or "sampler", whose changes leave the stored results right.
    """
    runs = _stored(problem, store, trust_changes)
    with one_blas_thread.regardless():
        found, warnings = surrogate_of(runs, answered_problem(runs, runs.latest()).names)
    warn(warnings)
    return found


def answered_again(
    estimator: Callable[[Source], T], problem: Problem, store: PathLike, trusted: Any
) -> T:
    """Return what an estimator gave when it finished on this store. It calls no model."""
    return estimator(StoredSource(_stored(problem, store, trusted)))


def _stored(problem: Problem, store: PathLike, trusted: Any) -> Runs:
    """Read a store's runs for this problem, and pass on its notices."""
    path = own_store(checked_problem(problem), find_store(store))
    if not path.exists():
        raise StoreError(f"The store {store} has no estimate of this problem yet. Run one first.")
    runs = runs_of(problem, path, trusted_names(trusted))
    warn(runs.notices)
    return runs


def read_runs(store: PathLike) -> dict[str, np.ndarray]:
    """Read a store's runs as columns, with a row for each evaluation. No model is needed.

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
    """Read the samples that a store kept, by the tuple of their group's model names.

    Each value has `numbers` and `succeeded` of the shape (samples,), the `inputs` as they were
    drawn, and `outputs`, which maps a name to the shape (samples, models, ...).

    Args:
        store: The folder of a run that was made with `keep`.
        phase: "run", "pilot" or "adaptive"; "run" gives the last if no fixed plan was kept. An
            adaptive estimate has an entry for each model, and equal numbers mean equal inputs.
    """
    checks.position(phase, ["run", "pilot", "adaptive"], "phase")
    runs = read_store(store)
    warn(runs.notices)
    return kept_samples(runs, phase)
