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
from ..runs.design import Stream
from ..runs.saved import SHORT
from ..runs.tally import Summary, Tally
from ..store import records, run_log
from ..store.journal import Entry
from ..store.witnesses import Collector
from ..values.layout import Layout
from ..values.problem import Problem
from .scheduler import SLICE

# Each failure splits the saved sums. Past this many, the long slices of a fast model that hold one
# are not saved, since they are evaluated again sooner than their pieces are read.
MOST_FAILURES = 10_000
MOST_UNMERGED = 16  # slices of a report


@dataclass
class Report:
    """A task's finished samples, which are its first `done`."""

    task: Task
    done: int = 0
    sums: list[Summary] = field(default_factory=list)
    error: BaseException | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def over(self) -> bool:
        return self.error is not None or self.done == self.task.stop - self.task.start

    def add_to(self, tally: Tally) -> None:
        tally.notes.update(self.notes)
        for summary in self.sums:
            tally.add(summary)


class Worker:
    def __init__(self, problem: Problem, settings: Settings, team: Team, signals: Signals) -> None:
        self._problem, self._settings, self._team, self._signals = problem, settings, team, signals
        self.layout, self.functions = Layout(problem), Functions(problem, team, signals)
        self._evaluators: dict[Stream, Evaluator] = {}
        self._collectors: dict[Stream, Collector] = {}
        self._failures = 0

    def evaluator(self, job: Job) -> Evaluator:
        key = job.stream
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(
                self._problem, job, self._settings, self._team, self._signals, self.functions
            )
        return self._evaluators[key].rebatched(job)

    def advance(self, job: Job, report: Report) -> Entry | None:
        """Add one slice to the report, and give what a store is to save of it."""
        began, evaluator, entry = time.perf_counter(), self.evaluator(job), None
        piece = evaluator.evaluate(report.task.start + report.done, report.task.stop, SLICE)
        report.error, report.notes = piece.error, self.functions.notes()
        if len(piece.values):
            tally, numbers = job.tally(self.layout), piece.start + np.arange(len(piece.values))
            sums = tally.summarise(numbers, piece.values, piece.succeeded, piece.timings)
            report.sums, report.done = [*report.sums, sums], report.done + len(numbers)
            if len(report.sums) > (1 if report.over else MOST_UNMERGED):
                report.add_to(tally)
                report.sums = [tally.summary()]
            if self._settings.saved and job.saved:
                entry = self._entry(job, piece, sums)
        if piece.logged:
            runs = run_log.encode(job, piece, self.layout.scalars)
            entry = replace(entry or Entry(job.stream, None, []), runs=runs)
        report.seconds += time.perf_counter() - began - piece.preparing
        return entry

    def _entry(self, job: Job, piece: Slice, sums: Summary | None) -> Entry:
        header: dict[str, Any] = {"stream": job.stream.name, "start": piece.start}
        if job.stream not in self._collectors:
            self._collectors[job.stream] = Collector(self.layout, len(job.models))
        ready, good = [], piece.succeeded
        if rows := self._collectors[job.stream].rows(piece.start, piece.values, good):
            arrays = [np.array(rows, "<i8") + piece.start, piece.values[rows]]
            ready.append(records.encode({**header, "kind": "witnesses"}, arrays))
        if self._settings.keep:
            header.update(kind="samples", inputs=list(piece.inputs))
            arrays = [piece.timings, piece.values, good, *piece.inputs.values()]
            return Entry(job.stream, None, [*ready, records.encode(header, arrays)])
        if not good.all():
            ready.append(records.encode({**header, "kind": "tried", "size": len(good)}, []))
            self._failures, sums = self._failures + int((~good).sum()), None
            if self._failures <= MOST_FAILURES or len(good) < SHORT:
                successes = piece.start + np.flatnonzero(good), piece.values[good], good[good]
                sums = job.tally(self.layout).summarise(*successes, piece.timings)
        return Entry(job.stream, sums, ready)

    def follow(self) -> None:
        """Evaluate what the team's leader announces, until dismissed."""
        while (order := self._team.next_order()) is not None:
            job, start, stop = order
            self.evaluator(job).evaluate(start, stop, SLICE)
