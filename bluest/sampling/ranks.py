"""Sampling on the ranks of a World. The root hands out the tasks and samples too.

A serial run is the case of one rank. The root sends a Task, or None to stop. A worker answers
with a Report for each task, and with a Farewell once it has saved and stopped.
"""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import Interrupted, StoreError
from .jobs import Job, Task
from .journal import Journal, Tally
from .mpi import World, wait
from .process import Signals
from .progress import Progress
from .scheduler import Scheduler
from .worker import Report, Worker


@dataclass(frozen=True)
class Farewell:
    error: BaseException | None


@dataclass
class Rank:
    world: World
    worker: Worker
    jobs: Sequence[Job]
    journal: Journal | None
    signals: Signals

    def _save(self, *, if_due: bool) -> BaseException | None:
        """Save, and give the reason to stop, if there is one."""
        try:
            if self.journal:
                self.journal.save(if_due=if_due)
        except StoreError as error:
            return error
        return Interrupted() if self.signals.received else None

    def _advance(self, report: Report | None, task: Task) -> Report:
        job = self.jobs[task.job]
        report = report or self.worker.begin(job, task)
        if (entry := self.worker.advance(job, report)) and self.journal:
            self.journal.add(entry)
        return report

    def coordinate(self, tallies: Sequence[Tally], progress: Progress) -> BaseException | None:
        """On the root: fill the tallies, and return what prevented that, if anything."""
        missing = [t.forest.missing(job.first, job.samples) for job, t in zip(self.jobs, tallies)]
        scheduler = Scheduler(self.jobs, missing, self.world.teams)
        began, working = time.perf_counter(), set(range(1, self.world.teams))
        errors: list[BaseException | None] = []
        own: Report | None = None

        def take(team: int, message: Report | Farewell) -> None:
            if message.error is not None:
                errors.append(message.error)
            if isinstance(message, Farewell):
                working.remove(team)
            else:
                tallies[message.task.job].add(message.nodes, message.timings)
                tallies[message.task.job].notes.update(message.notes)
                now = time.perf_counter() - began
                scheduler.finish(team, message.task, message.done, message.seconds, now)

        def listen() -> bool:
            heard = False
            while arrived := self.world.receive():
                take(*arrived)
                heard = True
            return heard

        while any(scheduler.unfinished) and not errors:
            for team, task in scheduler.dispatch(time.perf_counter() - began):
                self.world.send(team, task)
            if scheduler.held[0]:
                own = self._advance(own, scheduler.held[0][0])
                if own.over:
                    take(0, own)
                    own = None
                listen()
            else:
                wait(listen, patience=0.2)
            progress.update(sum(scheduler.unfinished), scheduler.seconds_left())
            errors += filter(None, [self._save(if_due=True)])
        for team in range(1, self.world.teams):
            self.world.send(team, None)
        errors += filter(None, [self._save(if_due=False)])
        wait(lambda: (listen(), not working)[1])
        return next(iter(errors), None)

    def serve(self) -> None:
        """On another team's leader: do the root's tasks until it says stop."""
        queue: deque[Task | None] = deque()
        report: Report | None = None
        error: BaseException | None = None

        def listen() -> bool:
            while arrived := self.world.receive():
                queue.append(arrived[1])
            return bool(queue)

        while error is None:
            wait(listen, patience=0.2)
            if None in queue:
                break
            if queue and (task := queue[0]):
                report = self._advance(report, task)
                if report.over:
                    queue.popleft()
                    self.world.send(0, report)
                    error, report = report.error, None
            error = error or self._save(if_due=True)
        late = self._save(if_due=False)
        self.world.send(0, Farewell(error or late))
        # The root's stop must be taken, or the next run would find it.
        wait(lambda: listen() and None in queue)
