"""One process's share of the sampling: it works through tasks in short slices."""

import time
from dataclasses import dataclass, field

import numpy as np

from ...problem import Problem
from ...runs.design import Stream
from ...runs.layout import Layout
from ...runs.rows import MOST_ENTRIES, Record
from ...runs.sums import Subtrees
from ...runs.tally import Tally
from ..evaluator import Evaluator, Settings, Slice
from ..jobs import Job, Task
from ..models import Functions
from ..process import Signals
from ..team import Team
from .scheduler import SLICE

MOST_UNMERGED = 16  # slices of a report


@dataclass
class Report:
    """A task's finished samples, which are its first `done`."""

    task: Task
    done: int = 0
    records: list[Record] = field(default_factory=list)
    error: BaseException | None = None
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def over(self) -> bool:
        return self.error is not None or self.done == self.task.stop - self.task.start

    def add_to(self, tally: Tally) -> None:
        tally.notes.update(self.notes)
        for record in self.records:
            tally.add(record)


class Worker:
    def __init__(self, problem: Problem, settings: Settings, team: Team, signals: Signals) -> None:
        self._problem, self._settings, self._team, self._signals = problem, settings, team, signals
        self.layout, self.functions = Layout(problem), Functions(problem, team, signals)
        self._evaluators: dict[Stream, Evaluator] = {}

    def evaluator(self, job: Job) -> Evaluator:
        key = job.stream
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(
                self._problem, job, self._settings, self._team, self._signals, self.functions
            )
        return self._evaluators[key].rebatched(job)

    def advance(self, job: Job, report: Report) -> list[Record]:
        """Add one slice to the report, and return what a store is to save of it."""
        began, evaluator = time.perf_counter(), self.evaluator(job)
        piece = evaluator.evaluate(report.task.start + report.done, report.task.stop, SLICE)
        report.error, report.notes = piece.error, self.functions.notes()
        tally, numbers = job.tally(self.layout), piece.start + np.arange(len(piece.values))
        sums = tally.summarise(numbers, piece.values, piece.succeeded)
        if sums:
            rows = [own.cut(piece.start + len(numbers), self.layout.scalars) for own in piece.rows]
            tally.add(Record(job.stream, rows, sums, piece.timings))
            report.records.append(tally.record())
            report.done += len(numbers)
        if len(report.records) > (1 if report.over else MOST_UNMERGED):
            report.add_to(whole := job.tally(self.layout))
            report.records = [whole.record()]
        saved = self._to_save(job, piece, sums) if job.versions else []
        report.seconds += time.perf_counter() - began - piece.preparing
        return saved

    def _to_save(self, job: Job, piece: Slice, sums: list[Subtrees]) -> list[Record]:
        """Return the slice's rows, and the sums of whatever those do not hold."""
        keep, layout, stop = self._settings.keep, self.layout, piece.start + len(piece.values)
        fits = piece.start < max(MOST_ENTRIES // (len(job.models) * layout.width), 2)
        width = layout.width if keep or fits else layout.scalars
        rows = [own._replace(values=own.values[:, :width]) for own in piece.rows]
        listed = max((own.numbers.max(initial=-1) + 1 for own in rows), default=0)
        if width == layout.width and listed >= stop:
            return [Record(job.stream, rows, (), piece.timings, keep, piece.drawn)]
        if not piece.succeeded.all():  # those with a row are left out, so that they are tried again
            numbers = np.arange(piece.start, stop)
            saved = piece.succeeded | (numbers >= listed)
            summarise = job.tally(layout).summarise
            sums = summarise(numbers[saved], piece.values[saved], piece.succeeded[saved])
        return [Record(job.stream, rows), Record(job.stream, (), sums, piece.timings)]

    def follow(self) -> None:
        """Evaluate what the team's leader announces, until dismissed."""
        while (order := self._team.next_order()) is not None:
            job, start, stop = order
            self.evaluator(job).evaluate(start, stop, SLICE)
