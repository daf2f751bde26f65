"""One process's share of the sampling: it works through tasks in short slices."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..evaluation.evaluator import Evaluator, Settings, Slice
from ..evaluation.jobs import Job, Task
from ..evaluation.models import Functions
from ..evaluation.process import Signals
from ..evaluation.team import Team
from ..store import records, run_log
from ..store.journal import Entry
from ..store.tally import Tally
from ..store.witnesses import Collector
from ..values.layout import Layout
from ..values.problem import Problem
from .scheduler import SLICE

# Each failure splits the saved sums. Past this many, the long slices of a fast model that hold one
# are not saved, since they are evaluated again sooner than their pieces are read.
MOST_FAILURES = 10_000
SHORT_SLICE = 256


@dataclass
class Report:
    """A task's finished samples, which are its first `done`."""

    task: Task
    timings: np.ndarray
    done: int = 0
    nodes: list[Any] = field(default_factory=list)
    error: BaseException | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def over(self) -> bool:
        return self.error is not None or self.done == self.task.stop - self.task.start


class Worker:
    def __init__(self, problem: Problem, settings: Settings, team: Team, signals: Signals) -> None:
        self._problem, self._settings, self._team, self._signals = problem, settings, team, signals
        self.layout, self.functions = Layout(problem), Functions(problem, team, signals)
        self._evaluators: dict[str, Evaluator] = {}
        self._collectors: dict[str, Collector] = {}
        self._failures = 0

    def evaluator(self, job: Job) -> Evaluator:
        key = job.stream
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(
                self._problem, job, self._settings, self._team, self._signals, self.functions
            )
        return self._evaluators[key].rebatched(job)

    def begin(self, job: Job, task: Task) -> Report:
        return Report(task, np.zeros((5, len(job.models))))

    def advance(self, job: Job, report: Report) -> Entry | None:
        """Add one slice to the report, and give what a store is to save of it."""
        began, evaluator, entry = time.perf_counter(), self.evaluator(job), None
        piece = evaluator.evaluate(report.task.start + report.done, report.task.stop, SLICE)
        report.error, report.notes = piece.error, [*evaluator.notes, *self.functions.notes()]
        if len(piece.values):
            sums = Tally.of(job, self.layout).sums
            nodes = sums.summarise(piece.start, piece.values, piece.succeeded)
            sums.add([*report.nodes, *nodes])
            report.nodes = sums.export()
            report.done += len(piece.values)
            report.timings += piece.timings
            if self._settings.saved and job.saved:
                entry = self._entry(job, piece, nodes)
        if piece.logged:
            entry = entry or Entry(job, [], piece.timings, [])
            entry = replace(entry, runs=run_log.encode(job, piece, self.layout.scalars))
        report.seconds += time.perf_counter() - began - piece.preparing
        return entry

    def _entry(self, job: Job, piece: Slice, nodes: list[Any]) -> Entry:
        header: dict[str, Any] = {"stream": job.stream, "start": piece.start}
        if job.stream not in self._collectors:
            self._collectors[job.stream] = Collector(self.layout, len(job.models))
        ready, whole = [], piece.succeeded.all()
        if rows := self._collectors[job.stream].rows(piece.start, piece.values, piece.succeeded):
            arrays = [np.array(rows, "<i8") + piece.start, piece.values[rows]]
            ready.append(records.encode({**header, "kind": "witnesses"}, arrays))
        if self._settings.keep:
            header.update(kind="samples", inputs=list(piece.inputs))
            arrays = [piece.timings, piece.values, piece.succeeded, *piece.inputs.values()]
            return Entry(job, [], piece.timings, [*ready, records.encode(header, arrays)])
        if not whole:
            ready.append(records.encode({**header, "kind": "tried", "size": len(piece.values)}, []))
            self._failures += int((~piece.succeeded).sum())
            nodes = []
            if self._failures <= MOST_FAILURES or len(piece.values) < SHORT_SLICE:
                nodes = Tally.of(job, self.layout).sums.successes(
                    piece.start, piece.values, piece.succeeded
                )
        return Entry(job, nodes, piece.timings, ready)

    def follow(self) -> None:
        """Evaluate what the team's leader announces, until dismissed."""
        while (order := self._team.next_order()) is not None:
            job, start, stop = order
            self.evaluator(job).evaluate(start, stop, SLICE)
