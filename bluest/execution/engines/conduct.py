"""Runs an estimator on the root while the other ranks serve, and gives every rank its result."""

import contextlib
import functools
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from ...problem import Problem, checked_problem
from ...results.estimate import Estimate
from ...results.optimum import Optimum
from ...results.posterior import Posterior
from ...results.question import is_worse, with_question
from ...runs.identity import Identity
from ...runs.runs import Runs
from ...runs.source import Source
from ...runs.store.changes import adopt_digests
from ...runs.store.default import DefaultStore
from ...runs.store.folder import Store, fresh_seed
from ...runs.store.reader import own_store
from ...runs.store.verification import choose
from ...support.blas import one_blas_thread
from ...support.errors import InputError, Interrupted, ModelError, StoreError, warn
from ...support.frozen import settle
from ...support.launchers import hidden_from_children
from ...support.provenance import Provenance
from ..children import children
from ..evaluator import Settings
from ..external import check_externals, unused_input_warnings
from ..process import Signals, exits_as_failures, on_main_thread, own_folder
from ..sampler_check import MISTAKE, ignores_its_generator
from .executors import ExecutorEngine, WorkerSetup, has_own_ranks
from .launch import default_communicator
from .leaving import abort
from .mpi import World
from .options import Options
from .ranks import RankEngine
from .session import Engine, Session
from .worker import Worker

T = TypeVar("T")


@dataclass(frozen=True)
class Method(Generic[T]):
    """An estimator with its goal. An `adaptive` one draws an input again for each model."""

    estimator: Callable[[Source], T]
    adaptive: bool = False
    goal: Mapping[str, Any] = field(default_factory=dict)


def conduct(problem: Problem, options: Options, choose: Callable[[Runs, bool], Method[T]]) -> T:
    """Run the method that `choose` returns.

    It gets the stored runs, and whether the sampler can draw an input again.
    """
    checked_problem(problem)
    world = _world_for(options)
    with one_blas_thread, contextlib.ExitStack() as stack:
        claim = functools.cache(lambda: _claim(problem, options, stack))  # on the root
        seed, store = world.on_root(lambda: (claim().runs.identity.seed, claim().store))
        if isinstance(store, DefaultStore):
            store.is_root = world.is_root
        settings = Settings(seed, options.on_failure == "skip", options.keep)
        signals = Signals(may_raise=world.team.size == 1)
        worker = Worker(problem, settings, world.team, signals)
        journal = store.journal(worker.layout) if store else None
        ranks = RankEngine(world, worker, journal, signals)
        stack.callback(children.end_helpers)
        stack.callback(worker.functions.close)
        if on_main_thread():
            stack.enter_context(signals.installed())
            stack.enter_context(exits_as_failures())
        if not world.is_root:
            _serve(ranks, problem)

        def lead() -> T:
            engine: Engine = ranks
            if options.executor is not None:
                setup = WorkerSetup(problem, settings, signals)
                engine = ExecutorEngine(options.executor, setup, journal)
            runs = claim().runs.bind(problem, live=True, keep=options.keep)
            repeats = claim().repeats
            session = Session(runs, engine, store, journal, signals, options.progress)
            parallel = world.size > 1 or engine is not ranks
            try:
                with contextlib.closing(session), signals:
                    method = choose(runs, repeats)
                    if store and not method.adaptive:
                        store.require_same_models(problem)
                    _verify(session, store, repeats, must_repeat=method.adaptive or parallel)
                    result = method.estimator(session)
            except BaseException as error:
                session.status.end(error)
                if store and session.status.is_open:
                    _leave_out_caches(store, runs)
                raise _with_advice(error, store) from error.__cause__
            if store:
                adopt_digests(runs, problem.names, used=True)
                store.succeed()
            session.status.end(result)
            return _conclude(result, session, store, world.size, method.goal)

        return world.on_root(lead)


def _world_for(options: Options) -> World:
    """Return the ranks that take part. With an executor, that is this process alone."""
    if options.executor is not None and not has_own_ranks(options.executor):
        comm = default_communicator() if options.comm is None else options.comm
        if getattr(comm, "size", 1) > 1:
            raise InputError(
                "Use an executor or several MPI ranks, not both. If only this rank makes the "
                "call, pass comm=MPI.COMM_SELF."
            )
    return World(options.comm, options.team_size, alone=options.executor is not None)


class _Claim(NamedTuple):
    runs: Runs
    store: Store | None
    repeats: bool  # whether the sampler can draw an input again


def _claim(problem: Problem, options: Options, stack: contextlib.ExitStack) -> _Claim:
    """Check the problem, and lock and read its store. The `stack` unlocks it."""
    check_externals(problem)
    repeats = not ignores_its_generator(problem)
    if options.store:
        store = Store(own_store(problem, Path(options.store)))
        stack.enter_context(store.locked())
        return _Claim(store.claim(problem, options.seed, options.trust_changes), store, repeats)
    identity = Identity.of(problem, fresh_seed() if options.seed is None else options.seed)
    if options.store is False or not repeats:  # no call could resume from such samples
        return _Claim(Runs(identity), None, repeats)
    default = DefaultStore(identity)
    stack.callback(default.unlock)
    return _Claim(Runs(identity), default, repeats)


def _leave_out_caches(store: Store, runs: Runs) -> None:
    """Note what the models have filled as they ran, so that it does not stop a restart."""
    adopt_digests(runs, runs.problem.names, used=True)
    with contextlib.suppress(StoreError):  # the first error matters more
        store.write("identity", store.write_identity)


def _serve(ranks: RankEngine, problem: Problem) -> None:
    try:
        with own_folder(problem.models), hidden_from_children():
            ranks.serve()
    except BaseException:  # not a model's fault, and the root would wait for ever
        abort(traceback.format_exc())


def _verify(session: Session, store: Store | None, repeats: bool, *, must_repeat: bool) -> None:
    """Check the sampler, the models and the stored runs before any new sample is taken."""
    problem = session.problem
    chosen = choose(session.runs)
    if not repeats:
        if must_repeat or chosen:
            raise InputError(MISTAKE)
        session.notes.append(MISTAKE)
    session.notes += unused_input_warnings(problem)
    with own_folder(problem.models), hidden_from_children():
        session.notes += problem.discretisation.rehearse(problem.models)
    if store:
        session.verify(store, chosen)


def _with_advice(error: BaseException, store: Store | None) -> BaseException:
    """Return the error with the folder that has the finished samples, and how to resume."""
    folder = store.folder if store else None
    saved = f"Finished samples are saved in {folder};"
    resume = "run the same command to resume."
    if isinstance(store, DefaultStore):
        resume = "make the same call with that folder as its store to resume."
    if isinstance(error, KeyboardInterrupt):
        error = Interrupted(f"Interrupted. {saved} {resume}" if folder else "Interrupted.")
    elif folder and isinstance(error, ModelError):
        trust = "If that changes a model but none of its finished results, add trust_changes."
        error.args = (f"{error}\n{saved} once this is fixed, {resume} {trust}",)
    with contextlib.suppress(AttributeError):  # a user's own kind of error may be frozen
        error.store = folder  # type: ignore[attr-defined]
    return error


def _conclude(
    result: Any, session: Session, store: Store | None, ranks: int, goal: Mapping[str, Any]
) -> Any:
    """Add what only the session knows to a result, and publish any but statistics."""
    result = replace(result, warnings=(*session.notes, *result.warnings))
    settle(result, store=store.folder if store else None)
    if isinstance(result, Estimate):
        result = replace(result, reused=session.runs.reused, checked=session.checked)
        result = with_question(result, session.problem, goal)
    elif not isinstance(result, Posterior | Optimum):
        warn(session.notes)
        return result
    if store and not (
        isinstance(result, Estimate) and is_worse(result, store.path / "estimate.json")
    ):
        session.publish(result._format, result)
        session.publish("run", Provenance.here(ranks))
    warn(result.warnings)
    return result
