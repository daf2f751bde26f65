"""One call's sampling, on whatever runs it, with the store if there is one."""

import contextlib
import json
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, files
from ..errors import InputError, Interrupted, ModelError, StoreError
from ..problem import Problem
from . import executors
from .evaluator import Settings
from .jobs import Job
from .journal import Journal, Tally
from .moments import Moments
from .mpi import World
from .process import Signals, one_blas_thread
from .progress import Progress
from .ranks import Rank
from .store import Store, Witness, fresh_seed
from .worker import Worker


@dataclass(frozen=True)
class Options:
    seed: int | None
    store: files.PathLike | None
    comm: Any
    executor: Executor | None
    team_size: int
    on_failure: str
    keep: bool | str
    progress: bool

    def __post_init__(self) -> None:
        if self.seed is not None:
            vars(self)["seed"] = checks.whole(self.seed, "seed")
        checks.position(self.on_failure, ["raise", "skip"], "on_failure")
        if not isinstance(self.keep, bool) and self.keep != "outputs":
            raise InputError(f"keep must be True, False or 'outputs', not {self.keep!r}.")
        if self.keep and self.store is None:
            raise InputError("keep needs a store to keep the samples in.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures one, not {self.executor!r}.")


@contextlib.contextmanager
def open_session(problem: Problem, options: Options) -> Iterator["Session"]:
    if not isinstance(problem, Problem):
        raise InputError(f"Sampling needs a bluest.Problem, not {type(problem).__name__}.")
    world = World(options.comm, options.team_size)
    if options.executor is not None and world.size > 1:
        raise InputError("Use an executor or several MPI ranks, not both.")
    with contextlib.ExitStack() as stack:
        stack.enter_context(one_blas_thread)

        def prepare() -> tuple[int, Store | None, list[Witness]]:
            if options.store is None:
                return fresh_seed() if options.seed is None else options.seed, None, []
            store = Store(options.store)
            stack.enter_context(store.locked())
            return store.claim(problem, options.seed), store, store.witnesses(problem)

        seed, store, witnesses = world.on_root(prepare)
        session = Session(problem, options, world, seed, store)
        if store:
            session.confirm(store, witnesses)
        yield session


class Session:
    """Every rank calls the same methods in the same order, and gets the same answers."""

    def __init__(
        self, problem: Problem, options: Options, world: World, seed: int, store: Store | None
    ) -> None:
        self.problem, self.world, self.seed, self.store = problem, world, seed, store
        self._options = options
        self._settings = Settings(seed, options.on_failure == "skip", options.keep)
        self._signals = Signals(may_raise=world.team.size == 1)
        self._worker = Worker(problem, self._settings, world.team, self._signals)
        self.layout = self._worker.layout
        self._assignment = executors.Assignment(problem, self._settings)
        self._journal = Journal(store.journals, self.layout, bool(options.keep)) if store else None
        self._tallies: dict[str, Tally] = {}
        executor = options.executor
        self.workers = executors.count_workers(executor) if executor else world.teams

    def confirm(self, store: Store, witnesses: Sequence[Witness]) -> None:
        """Refuse the store unless the models still give its witness samples."""

        def check() -> None:
            try:
                for witness in witnesses:
                    self._confirm(store, witness)
            finally:
                self.world.team.announce(None)
            store.accept(self.problem)
            if witnesses and self._options.progress:
                print(
                    f"note: the code has changed since {store.path} was written. A few of its "
                    "samples still repeat, so all are used. If the change affects only rare "
                    "inputs, use another store.",
                    file=sys.stderr,
                )

        if 0 < self.world.rank < self.world.team.size:
            self._worker.follow()
        self.world.on_root(check)

    def _confirm(self, store: Store, witness: Witness) -> None:
        names = json.loads(witness.stream)[1:]
        models = tuple(i for i, name in enumerate(self.problem.names) if name in names)
        job = Job(witness.stream, models, witness.index + 1, batch=1, cost=1.0)
        piece = self._worker.evaluator(job).evaluate(witness.index, witness.index + 1, 0)
        if piece.error:
            raise piece.error
        for model, now, then in zip(models, piece.values[0], witness.values):
            for output, columns in self.layout.columns.items():
                # The floor lets an output that is rounding noise differ between machines.
                allowed = 1e-9 * abs(witness.values[:, columns]).max() + 1e-14 * abs(then).max()
                if not np.all(abs(now[columns] - then[columns]) <= allowed):
                    raise StoreError(
                        f"The store {store.path} belongs to another problem: the model "
                        f"{self.problem.names[model]!r} or the sampler has changed, and a stored "
                        f"sample of {output!r} no longer repeats. Use another store, or delete "
                        "this one to start afresh."
                    )

    def load(self, jobs: Sequence[Job]) -> list[Tally]:
        """On the root: what is finished of these jobs. Within a session, jobs only grow."""
        new = [job for job in jobs if job.stream not in self._tallies]
        found = [Tally(self.layout, len(job.models)) for job in new]
        if self.store:
            new, settings = list(jobs), self._settings
            found = self.store.load(
                new, self.layout, failures=settings.skip_failures, keep=settings.keep
            )
        self._tallies.update({job.stream: tally for job, tally in zip(new, found)})
        return [self._tallies[job.stream] for job in jobs]

    def sample(self, jobs: Sequence[Job], label: str) -> list[tuple[Moments, np.ndarray]]:
        """Finish the jobs, and give each one's moments and timings."""
        tallies: list[Tally] = []
        self.world.on_root(lambda: tallies.extend(self.load(jobs)))
        shown = self._options.progress and self.world.is_root
        progress = Progress(label, sum(job.samples for job in jobs), shown)
        with self._signals.installed():
            try:
                error = self._work(jobs, tallies, progress)
            except BaseException:
                if self.world.size > 1:  # not a model's fault, and the others would wait for ever
                    traceback.print_exc()
                    self.world.abort()
                raise
            finally:
                progress.close()

            def conclude() -> list[tuple[Moments, np.ndarray]]:
                if error is not None:
                    raise self._advised(error)
                return [(tally.forest.total(), tally.timings) for tally in tallies]

            return self.world.on_root(conclude)

    def _work(
        self, jobs: Sequence[Job], tallies: list[Tally], progress: Progress
    ) -> BaseException | None:
        world, journal, signals = self.world, self._journal, self._signals
        if executor := self._options.executor:
            return executors.coordinate(
                executor, self._assignment, jobs, tallies, journal, signals, progress
            )
        rank, error = Rank(world, self._worker, jobs, journal, signals), None
        if world.is_root:
            error = rank.coordinate(tallies, progress)
        elif world.team.leads:
            rank.serve()
        else:
            self._worker.follow()
        world.team.announce(None)
        world.finish_sending()
        return error

    def _advised(self, error: BaseException) -> BaseException:
        saved = self.store and f"Finished samples are saved in {self.store.path};"
        if isinstance(error, KeyboardInterrupt):
            advice = saved and f"{saved} run the same command to resume."
            return Interrupted(f"Interrupted. {advice or 'Give a store to be able to resume.'}")
        if isinstance(error, ModelError) and saved:
            error.args = (f"{error}\n{saved} once this is fixed, run the same command to resume.",)
        return error
