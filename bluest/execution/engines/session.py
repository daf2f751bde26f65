"""What an estimator sees of an engine and a store: the `Source` of its samples."""

import contextlib
import sys
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ...results.estimate import Round
from ...runs.design import Stretch
from ...runs.runs import Runs
from ...runs.store import changes
from ...runs.store.folder import Store
from ...runs.store.journal import Journal
from ...runs.store.verification import VerificationRun, verify
from ...runs.tally import Tally
from ...support.errors import Interrupted, StoreError
from ...support.launchers import hidden_from_children
from ..jobs import Job, job_for
from ..process import Signals, own_folder
from .progress import Progress
from .scheduler import Scheduler
from .status_writer import StatusWriter
from .worker import Report

LONGEST_WAIT = 0.2  # seconds that an engine waits for a report before it yields
Reports = list[tuple[int, Report]]  # each with the number of the worker that held its task
Steps = Generator[Reports, None, None]


class Engine(Protocol):
    """A place where models are evaluated. The session sums, saves, shows progress and stops."""

    workers: int

    def run(self, scheduler: Scheduler, clock: Callable[[], float]) -> Steps:
        """Have the scheduler's tasks done, and yield the new reports, until none is unfinished.

        A worker does a task as a `RunningTask`, whose records go to a journal. After an error or
        a signal the session closes this generator, and then the engine.
        """

    def close(self) -> None:
        """Stop the workers, and raise any error that they had in saving."""


class Session:
    """Lives on the root for one call. `notes` are warnings that belong in the result."""

    def __init__(
        self,
        runs: Runs,
        engine: Engine,
        store: Store | None,
        journal: Journal | None,
        signals: Signals,
        progress: bool,
    ) -> None:
        self.runs = runs
        self.problem = runs.problem
        self.workers = engine.workers
        self.checked = 0
        self.notes: list[str] = []
        self.status = StatusWriter(runs, engine.workers, self.publish)
        self._engine = engine
        self._store = store
        self._journal = journal
        self._signals = signals
        self._progress = Progress(progress)

    def verify(self, store: Store, chosen: Sequence[VerificationRun]) -> None:
        """Refuse the store unless the finest model repeats these runs, and then accept it."""
        runs = self.runs
        self.checked = len(chosen)
        if chosen:
            self.notes += verify(runs, chosen, self._repeat, store.path)
        for notice in runs.notices:  # at once, since many runs may now be made again
            print(notice, file=sys.stderr, flush=True)
        self.notes += runs.notices
        changes.adopt_digests(runs, self.problem.names)
        store.accept(runs)
        self.status.is_open = True

    def _repeat(self, chosen: Sequence[VerificationRun]) -> list[np.ndarray]:
        """Return the present values of these samples, which are NaN for a failure."""
        jobs = []
        for run in chosen:
            places = tuple(map(self.problem.names.index, run.stream.models))
            jobs.append(Job(run.stream, places, run.number + 1, 1, 1.0, first=run.number))
        tallies = [job.tally(self.runs.layout) for job in jobs]
        self._fill(jobs, tallies, "Verifying the store")
        totals = [tally.total() for tally in tallies]
        if len(chosen) > 1 and not any(total.counts[0] for total in totals):
            raise StoreError("The store cannot be verified: the models now fail on its samples.")
        width = self.runs.layout.width
        return [np.where(t.counts[0], t.means[0], np.nan).reshape(-1, width) for t in totals]

    def sample(self, stretches: Sequence[Stretch], label: str) -> list[Tally]:
        tallies = [self.runs.tally(each.stream, each.stop) for each in stretches]
        jobs = []
        for stretch, tally in zip(stretches, tallies):
            saved_models = stretch.stream.models if self._store else ()
            versions = [self.runs.identity.versions[name] for name in saved_models]
            jobs.append(job_for(self.problem, stretch, tally, versions))
        self._fill(jobs, tallies, label)
        return tallies

    def remember(self, key: str, value: Any) -> None:
        self.runs.checkpoint[key] = value
        if self._journal:
            self._journal.remember(key, value)

    def publish(self, name: str, result: Any) -> None:
        if self._store:
            self._store.publish(name, result)

    def note(self, latest: Round, final: Callable[[], Mapping[str, int]] | None = None) -> None:
        self.status.note(latest, final)

    def close(self) -> None:
        """Stop the workers. They save as they stop, and may only then make the default folder."""
        self._engine.close()
        self._save()

    def _save(self, *, if_due: bool = False) -> None:
        if self._journal:
            self._journal.save(if_due=if_due)

    def _fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], label: str) -> None:
        """Add the jobs' missing samples to their tallies and to the journal, or raise."""
        missing = [tally.missing(job.first, job.samples) for job, tally in zip(jobs, tallies)]
        scheduler = Scheduler(jobs, missing, self.workers, [tally.timed() for tally in tallies])
        began = time.perf_counter()

        def clock() -> float:
            return time.perf_counter() - began

        self._progress.start(label, sum(job.samples - job.first for job in jobs))
        self.status.update(label, None, anyway=True)
        self._signals.allowed = False
        with own_folder(self.problem.models), hidden_from_children(), contextlib.ExitStack() as end:
            end.callback(self._save)
            end.callback(self._progress.close)
            steps = self._engine.run(scheduler, clock)
            end.callback(steps.close)
            for reports in steps:
                for worker, report in reports:
                    report.add_to(tallies[report.task.job])
                    scheduler.finish(worker, report.task, report.done, report.seconds, clock())
                    if report.error:
                        raise report.error
                if self._signals.received:
                    raise Interrupted
                seconds_left = scheduler.seconds_left(clock())
                self.status.update(label, seconds_left)
                self._progress.update(sum(scheduler.unfinished), seconds_left)
                self._save(if_due=True)
        self._signals.allow()
