"""One process's share of the sampling: it works through tasks in short slices."""

import time
from dataclasses import dataclass, field

import numpy as np

from ..problem import Problem
from .evaluator import Evaluator, Settings, Slice
from .jobs import Job, Task
from .journal import Journal
from .layout import Layout
from .moments import Forest, Moments, Span, summarise
from .mpi import Team
from .process import Signals
from .scheduler import SLICE


@dataclass
class Report:
    """A task's finished samples, which are its first `done`."""

    task: Task
    timings: np.ndarray
    done: int = 0
    nodes: list[tuple[Span, Moments]] = field(default_factory=list)
    error: BaseException | None = None
    seconds: float = 0.0

    @property
    def over(self) -> bool:
        return self.error is not None or self.done == self.task.stop - self.task.start


class Worker:
    def __init__(self, problem: Problem, settings: Settings, team: Team, signals: Signals) -> None:
        self._problem, self._settings, self._team, self._signals = problem, settings, team, signals
        self.layout = Layout(problem)
        self._evaluators: dict[tuple[str, int], Evaluator] = {}

    def evaluator(self, job: Job) -> Evaluator:
        key = job.stream, job.batch
        if key not in self._evaluators:
            self._evaluators[key] = Evaluator(
                self._problem, job, self._settings, self._team, self._signals
            )
        return self._evaluators[key]

    def begin(self, job: Job, task: Task) -> Report:
        return Report(task, np.zeros((5, len(job.models))))

    def advance(self, job: Job, report: Report, journal: Journal | None) -> Slice:
        """Add one slice to the report."""
        began = time.perf_counter()
        piece = self.evaluator(job).evaluate(
            report.task.start + report.done, report.task.stop, SLICE
        )
        report.error = piece.error
        if len(piece.values):
            nodes = list(summarise(piece.start, piece.values, piece.succeeded, self.layout))
            forest = Forest(self.layout)
            forest.nodes = dict(report.nodes)
            forest.add(nodes)
            report.nodes = list(forest.nodes.items())
            report.done += len(piece.values)
            report.timings += piece.timings
            if journal:
                journal.add(job, [piece], nodes, piece.timings)
        report.seconds += time.perf_counter() - began - piece.preparing
        return piece

    def follow(self) -> None:
        """Evaluate what the team's leader announces, until dismissed."""
        while (order := self._team.next_order()) is not None:
            job, start, stop = order
            self.evaluator(job).evaluate(start, stop, SLICE)
