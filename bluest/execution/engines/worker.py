"""One process's share of the sampling: it works through tasks in short slices."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...problem import Problem
from ...runs.blocks import LEADING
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


@dataclass
class Report:
    """A task's finished samples, which are its first `done`."""

    task: Task
    done: int = 0
    records: Sequence[Record] = ()
    error: BaseException | None = None
    seconds: float = 0.0

    def add_to(self, tally: Tally) -> None:
        for record in self.records:
            tally.add(record)


class Worker:
    """Holds the models of one process or thread, and an evaluator for each stream."""

    def __init__(self, problem: Problem, settings: Settings, team: Team, signals: Signals) -> None:
        self.settings = settings
        self.layout = Layout(problem)
        self.functions = Functions(problem, team, signals)
        self._problem = problem
        self._team = team
        self._signals = signals
        self._evaluators: dict[Stream, Evaluator] = {}

    def evaluate(self, job: Job, start: int, stop: int) -> Slice:
        """Evaluate one slice of these samples."""
        if job.stream not in self._evaluators:
            self._evaluators[job.stream] = Evaluator(
                self._problem, job, self.settings, self._team, self._signals, self.functions
            )
        evaluator = self._evaluators[job.stream]
        evaluator.job = job
        return evaluator.evaluate(start, stop)

    def follow(self) -> None:
        """Evaluate what the team's leader orders, until it dismisses the team."""
        while order := self._team.broadcast(None):
            self.evaluate(*order)


class RunningTask:
    """A task that a worker has begun. An engine may do other things between its slices."""

    def __init__(self, worker: Worker, job: Job, task: Task) -> None:
        self.job = job
        self.seconds = 0.0
        self.is_over = False
        self._worker = worker
        self._task = task
        self._tally = job.tally(worker.layout)
        self._reached = task.start
        self._error: BaseException | None = None

    def advance(self) -> list[Record]:
        """Evaluate one more slice, and return what a store is to save of it."""
        began = time.perf_counter()
        piece = self._worker.evaluate(self.job, self._reached, self._task.stop)
        numbers = np.arange(piece.start, piece.stop)
        sums = self._tally.summarise(numbers, piece.values, piece.succeeded)
        if sums:
            rows = [own.cut(piece.stop, self._worker.layout.width) for own in piece.rows]
            self._tally.add(Record(self.job.stream, rows, sums, piece.timings))
        self._reached = piece.stop
        self._error = piece.error
        self.is_over = piece.error is not None or piece.stop == self._task.stop
        saved = self._to_save(piece, numbers, sums) if self.job.versions else []
        self.seconds += time.perf_counter() - began - piece.preparing
        return saved

    def report(self) -> Report:
        """Return the report of the samples so far."""
        done = self._reached - self._task.start
        return Report(self._task, done, [self._tally.record()], self._error, self.seconds)

    def _to_save(self, piece: Slice, numbers: np.ndarray, sums: list[Subtrees]) -> list[Record]:
        """Return the slice's rows, and the sums of whatever those do not hold."""
        stream = self.job.stream
        keep = self._worker.settings.keep
        layout = self._worker.layout
        asked = self.job.inputs if piece.start < self.job.kept else ()
        fits = piece.start < max(MOST_ENTRIES // (len(stream.models) * layout.width), 2)
        columns: np.ndarray | slice = slice(layout.scalars)
        if keep or fits or any(name in layout.large for name in asked):
            columns = slice(None)
        elif stream.design.shared and (piece.start < LEADING or any(map(layout.shapes.get, asked))):
            columns = layout.short_columns
        rows = [own._replace(values=own.values[:, columns]) for own in piece.rows]
        listed = max((own.numbers.max(initial=-1) + 1 for own in rows), default=0)
        if listed >= piece.stop and all(own.values.shape[1] == layout.width for own in rows):
            return [Record(stream, rows, (), piece.timings, keep, piece.drawn)]
        if not piece.succeeded.all():  # those with a row are left out, so that they are tried again
            saved = piece.succeeded | (numbers >= listed)
            succeeded = piece.succeeded[saved]
            sums = self._tally.summarise(numbers[saved], piece.values[saved], succeeded)
        return [Record(stream, rows), Record(stream, (), sums, piece.timings)]
