"""What an estimator sees of an engine and a store: the `Source` of its samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from ..evaluation.jobs import Job, job_for
from ..evaluation.process import Signals, own_folder
from ..runs.design import Stream, Stretch
from ..runs.runs import MOST_LISTED, Runs
from ..runs.sums import Subtrees
from ..runs.tally import Tally
from ..store.folder import Store
from ..store.verification import verify
from ..store.witnesses import Witness
from ..support.launchers import hidden_from_children
from ..values.estimate import Round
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
        self, runs: Runs, engine: Engine, store: Store | None, signals: Signals, progress: bool
    ) -> None:
        self.runs, self.problem, self.workers = runs, runs.problem, engine.workers
        self.checked, self.notes = 0, list[str]()
        self._engine, self._store = engine, store
        self.bulletin = StatusWriter(runs, engine.workers)
        self._signals, self._progress = signals, Progress(progress, self.bulletin)
        self._longest: dict[Stream, Job] = {}

    def verify(self, store: Store, witnesses: Sequence[Witness]) -> None:
        """Refuse the store unless the models still give its witness samples."""

        def evaluate(jobs: Sequence[Job]) -> list[Subtrees]:
            tallies = [job.tally(self.runs.layout) for job in jobs]
            self._fill(jobs, tallies, "Verifying the store")
            return [tally.total() for tally in tallies]

        self.checked = sum(witness.samples for witness in witnesses)
        self.notes += verify(store, self.problem, witnesses, evaluate)

    def sample(self, stretches: Sequence[Stretch], label: str) -> list[Tally]:
        tallies = [self.runs.tally(each.stream, each.stop) for each in stretches]
        jobs = [job_for(self.problem, each, tally.kept) for each, tally in zip(stretches, tallies)]
        for design in {each.stream.design for each in stretches if self.runs.missing(each)}:
            if self._store and design.digest:
                self._store.save_points(design)
        self._fill(self._logged(jobs), tallies, label)
        return tallies

    def note(self, latest: Round, final: Callable[[], Mapping[str, int]] | None = None) -> None:
        self.bulletin.note(latest, final)

    def _logged(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """With their shares of the store's list of runs. The most expensive come first."""
        if not self._store:
            return jobs
        for job in jobs:
            longest = self._longest.setdefault(job.stream, job)
            self._longest[job.stream] = job if job.samples > longest.samples else longest
        left, shares = MOST_LISTED, {}
        for job in sorted(self._longest.values(), key=lambda job: (-job.cost, job.stream.name)):
            shares[job.stream] = max(left, 0) // len(job.models)
            left -= job.samples * len(job.models)
        return [replace(job, logged=shares[job.stream]) for job in jobs]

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
