"""Problem → pilot → Statistics → allocate → Plan → run → Estimate."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from . import files
from .errors import warn
from .estimation import Estimation, Forecast, check_names, rehearse
from .phases import plan_jobs, sample_pilot, sample_plan
from .plan import Plan
from .problem import Problem
from .provenance import Provenance
from .result import Estimate, combine
from .sampling.session import Options, Session, open_session
from .statistics import Statistics


def pilot(
    problem: Problem,
    samples: int = 100,
    *,
    models: Sequence[str] | None = None,
    seed: int | None = None,
    store: files.PathLike | None = None,
    comm: Any = None,
    executor: Executor | None = None,
    team_size: int = 1,
    on_failure: str = "raise",
    keep: bool | str = False,
    progress: bool = True,
) -> Statistics:
    """Evaluate all models, or only `models`, on the same inputs. See `run` for the options."""
    options = Options(seed, store, comm, executor, team_size, on_failure, keep, progress)
    with open_session(problem, options) as session:
        return sample_pilot(session, samples, models)


def run(
    problem: Problem,
    plan: Plan,
    *,
    seed: int | None = None,
    store: files.PathLike | None = None,
    comm: Any = None,
    executor: Executor | None = None,
    team_size: int = 1,
    on_failure: str = "raise",
    keep: bool | str = False,
    progress: bool = True,
) -> Estimate:
    """Follow a plan exactly.

    Args:
        seed: Fixes the result. By default the store's, or a fresh one that the result records.
        store: A folder that finished work is saved to, and resumed from.
        comm: The MPI communicator; by default all ranks.
        executor: A `concurrent.futures` executor to sample on, in place of MPI.
        team_size: The ranks that evaluate a `parallel` model together.
        on_failure: "raise", or "skip" to count failures and give a mean conditional on success.
        keep: True keeps inputs and outputs in the store, "outputs" only those.
        progress: Whether to show progress on standard error.
    """
    options = Options(seed, store, comm, executor, team_size, on_failure, keep, progress)
    with open_session(problem, options) as session:
        shared = session.world.on_root(lambda: _adopt(session, plan))
        result = combine(shared, sample_plan(session, shared), session.seed)
        return session.world.on_root(lambda: _conclude(session, result))


def estimate(
    problem: Problem,
    *,
    pilot_samples: int = 100,
    statistics: Statistics | None = None,
    on_plan: Callable[[Forecast], object] | None = None,
    seed: int | None = None,
    store: files.PathLike | None = None,
    comm: Any = None,
    executor: Executor | None = None,
    team_size: int = 1,
    on_failure: str = "raise",
    keep: bool | str = False,
    progress: bool = True,
    **request: Any,
) -> Estimate:
    """Pilot, allocate and run. Given a tolerance, sample until the measured error meets it.

    `request` holds the arguments of `allocate`; see `run` for the options. `statistics` replaces
    the pilot. `on_plan` is called once, on the root rank, before the plan is sampled.
    """
    options = Options(seed, store, comm, executor, team_size, on_failure, keep, progress)
    check_names(request)
    if isinstance(request.get("groups"), Iterator):
        request["groups"] = list(request["groups"])  # it is read more than once
    with open_session(problem, options) as session:
        on_root = session.world.on_root
        if (known := on_root(lambda: statistics)) is None:
            on_root(lambda: rehearse(problem, request))
            known = sample_pilot(session, pilot_samples, None)
        estimation = Estimation(session, known, request)
        plan = on_root(partial(estimation.first_plan, on_plan))
        measured = sample_plan(session, plan)
        while larger := on_root(partial(estimation.next_plan, plan, measured)):
            plan, measured = larger, sample_plan(session, larger, "Topping up")
        result = combine(plan, measured, session.seed, known)
        result = replace(result, warnings=(*result.warnings, *estimation.shortfalls(result.stderr)))
        return on_root(lambda: _conclude(session, result))


def _adopt(session: Session, plan: Plan) -> Plan:
    plan_jobs(session.problem, plan)
    if session.store:
        session.store.save(plan, "plan.json")
    return plan


def _conclude(session: Session, result: Estimate) -> Estimate:
    warnings = (*session.notes, *result.warnings)
    result = replace(result, reused=session.reused, checked=session.checked, warnings=warnings)
    if session.store:
        session.store.save(result, "estimate.json")
        session.store.save(Provenance.here(session.world.size), "run.json")
    warn(result.warnings)
    return result
