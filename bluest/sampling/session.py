"""One call's sampling, on whatever runs it, with the store if there is one."""

import contextlib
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
from .exits import exits_as_failures
from .jobs import Job
from .journal import Journal, Tally
from .moments import Moments
from .mpi import World
from .probe import MISTAKE, ignores_its_generator
from .process import Signals, one_blas_thread, own_folder
from .progress import Progress
from .ranks import Rank
from .store import Store, fresh_seed
from .witnesses import Witness, choose, compare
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

        def prepare() -> tuple[int, Store | None, list[Witness], list[str]]:
            seed, store, witnesses = options.seed, None, []
            if options.store is not None:
                store = Store(options.store)
                stack.enter_context(store.locked())
                seed = store.claim(problem, options.seed)
                witnesses = choose(store.earlier(), problem, changed=not store.knows(problem))
            notes = [MISTAKE] if ignores_its_generator(problem) else []
            if notes and (world.size > 1 or options.executor or witnesses):
                raise InputError(MISTAKE)
            return fresh_seed() if seed is None else seed, store, witnesses, notes

        seed, store, witnesses, notes = world.on_root(prepare)
        session = Session(problem, options, world, seed, store)
        session.notes += notes
        if store:
            session.verify(store, witnesses)
        yield session


class Session:
    """Every rank calls the same methods in the same order, and gets the same answers."""

    def __init__(
        self, problem: Problem, options: Options, world: World, seed: int, store: Store | None
    ) -> None:
        self.problem, self.world, self.seed, self.store = problem, world, seed, store
        self._options = options
        self._settings = Settings(
            seed, options.on_failure == "skip", options.keep, store is not None
        )
        self._signals = Signals(may_raise=world.team.size == 1)
        self._worker = Worker(problem, self._settings, world.team, self._signals)
        self.layout = self._worker.layout
        self._assignment = executors.Assignment(problem, self._settings)
        self._journal = Journal(store.journals, self.layout, bool(options.keep)) if store else None
        self._tallies: dict[str, Tally] = {}
        self.reused, self.checked, self.notes = 0, 0, list[str]()
        executor = options.executor
        self.workers = executors.count_workers(executor) if executor else world.teams

    def verify(self, store: Store, witnesses: Sequence[Witness]) -> None:
        """Refuse the store unless the models still give its witness samples."""

        def evaluate(jobs: Sequence[Job]) -> list[Moments]:
            tallies = [Tally(self.layout, len(job.models)) for job in jobs]
            return [moments for moments, _ in self._finish(jobs, tallies, "Verifying the store")]

        self.checked = sum(witness.job.samples - witness.job.first for witness in witnesses)
        if witnesses and (difference := compare(witnesses, evaluate, self.layout)):
            model = self.problem.names[difference.model]
            if not difference.noise:
                raise StoreError(
                    f"The store {store.path} belongs to another problem: the model {model!r} or "
                    f"the sampler has changed, and a stored sample of {difference.output!r} no "
                    "longer repeats. Use another store, or delete this one to start afresh."
                )
            self.notes.append(
                f"The model {model!r} gives different values for the same input, so its stored "
                "samples could be verified only roughly. If it has changed, use another store."
            )
        elif witnesses and not store.knows(self.problem):
            self.notes.append(
                f"The code has changed since the store was written. {self.checked} of its samples "
                "were evaluated again and still repeat, so all were used. If the change affects "
                "only rare inputs, use another store."
            )
        self.world.on_root(lambda: store.accept(self.problem))

    def load(self, jobs: Sequence[Job]) -> list[Tally]:
        """On the root: what is finished of these jobs. Within a session, jobs only grow."""
        tallies = [
            self._tallies.setdefault(job.stream, Tally(self.layout, len(job.models)))
            for job in jobs
        ]
        if self.store:
            before = sum(tally.forest.samples for tally in tallies)
            self.store.load(jobs, tallies, self.layout, self._settings.keep)
            self.reused += sum(tally.forest.samples for tally in tallies) - before
        return tallies

    def sample(self, jobs: Sequence[Job], label: str) -> list[tuple[Moments, np.ndarray]]:
        """Finish the jobs, and give each one's moments and timings."""
        tallies: list[Tally] = []
        self.world.on_root(lambda: tallies.extend(self.load(jobs)))
        return self._finish(jobs, tallies, label)

    def _finish(
        self, jobs: Sequence[Job], tallies: list[Tally], label: str
    ) -> list[tuple[Moments, np.ndarray]]:
        shown = self._options.progress and self.world.is_root
        progress = Progress(label, sum(job.samples - job.first for job in jobs), shown)
        with self._signals.installed(), own_folder(self.problem.models), exits_as_failures():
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
                noted = {note for tally in tallies for note in tally.notes}
                self.notes += sorted(noted - set(self.notes))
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
