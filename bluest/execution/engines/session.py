"""What an estimator sees of an engine and a store: the `Source` of its samples."""

import sys
from collections.abc import Callable, Mapping, Sequence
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
from ...support.errors import StoreError
from ...support.launchers import hidden_from_children
from ..jobs import Job, job_for
from ..process import Signals, own_folder
from .progress import Progress
from .status_writer import StatusWriter


class Engine(Protocol):
    """A place where models are evaluated."""

    workers: int

    def fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], progress: Progress) -> None:
        """Add the jobs' missing samples to their tallies and to the journal, or raise."""

    def close(self) -> BaseException | None:
        """Stop the workers, and give any error that they had in saving."""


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
        self.runs, self.problem, self.workers = runs, runs.problem, engine.workers
        self.checked, self.notes = 0, list[str]()
        self._engine, self._store, self._journal = engine, store, journal
        self.status = StatusWriter(runs, engine.workers, self.publish)
        self._signals, self._progress = signals, Progress(progress, self.status)

    def verify(self, store: Store, chosen: Sequence[VerificationRun]) -> None:
        """Refuse the store unless the finest model repeats these runs, and then accept it."""
        runs, self.checked = self.runs, len(chosen)
        if chosen:
            self.notes += verify(runs, chosen, self._repeat, store.path)
        for notice in runs.notices:  # at once, since many runs may now be made again
            print(notice, file=sys.stderr, flush=True)
        self.notes += runs.notices
        changes.adopt_digests(runs, self.problem.names)
        store.accept(runs)

    def _repeat(self, chosen: Sequence[VerificationRun]) -> list[np.ndarray]:
        """Return the present values of these samples, which are NaN for a failure."""
        jobs = [
            Job(each.stream, self._places(each.stream.models), each.number + 1, 1, 1.0, each.number)
            for each in chosen
        ]
        tallies = [job.tally(self.runs.layout) for job in jobs]
        self._fill(jobs, tallies, "Verifying the store")
        totals = [tally.total() for tally in tallies]
        if len(chosen) > 1 and not any(total.counts[0] for total in totals):
            raise StoreError("The store cannot be verified: the models now fail on its samples.")
        width = self.runs.layout.width
        return [np.where(t.counts[0], t.means[0], np.nan).reshape(-1, width) for t in totals]

    def _places(self, models: Sequence[str]) -> tuple[int, ...]:
        return tuple(map(self.problem.names.index, models))

    def sample(self, stretches: Sequence[Stretch], label: str) -> list[Tally]:
        tallies, jobs = [self.runs.tally(each.stream, each.stop) for each in stretches], []
        for stretch, tally in zip(stretches, tallies):
            versions = [
                self.runs.identity.versions[m] for m in stretch.stream.models if self._store
            ]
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

    def _fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], label: str) -> None:
        self._progress.start(label, sum(job.samples - job.first for job in jobs))
        self._signals.allowed = False
        try:
            with own_folder(self.problem.models), hidden_from_children():
                self._engine.fill(jobs, tallies, self._progress)
        finally:
            self._progress.close()
        self._signals.allow()
        self.notes += sorted({note for tally in tallies for note in tally.notes} - set(self.notes))
