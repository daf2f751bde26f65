"""Sampling on the ranks of a World. The root hands out the tasks and samples too.

A serial run is the case of one rank. The root sends a job and a task of it, or None to stop. A
worker answers with a Report for each task, and with a Farewell once it has saved and stopped.
"""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from ...runs.store.journal import Journal
from ...runs.tally import Tally
from ...support.errors import Interrupted, StoreError
from ..jobs import Job, Task
from ..process import Signals
from .leaving import wait
from .mpi import World
from .progress import Progress
from .scheduler import scheduler_for
from .worker import Report, Worker

IDLE_PUSH = 0.01  # seconds at a time that a rank with no work spends on moving long messages


@dataclass(frozen=True)
class Farewell:
    error: BaseException | None


class Ranks:
    def __init__(
        self, world: World, worker: Worker, journal: Journal | None, signals: Signals
    ) -> None:
        self._world, self._worker, self._journal, self._signals = world, worker, journal, signals
        self._working = set(range(1, world.teams))
        self.workers = world.teams

    def _save(self, *, if_due: bool) -> BaseException | None:
        """Save, and give the reason to stop, if there is one."""
        try:
            if self._journal:
                self._journal.save(if_due=if_due)
        except StoreError as error:
            return error
        return Interrupted() if self._signals.received else None

    def _advance(self, report: Report | None, job: Job, task: Task) -> Report:
        report = report or Report(task)
        before, records = report.seconds, self._worker.advance(job, report)
        if self._journal:
            self._journal.add(records, job.versions, report.seconds - before)
        return report

    def fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], progress: Progress) -> None:
        """On the root: finish the jobs. After an error, the engine can only be closed."""
        world, began = self._world, time.perf_counter()
        scheduler = scheduler_for(jobs, tallies, world.teams)
        errors: list[BaseException] = []
        own: Report | None = None

        def take(team: int, message: Report | Farewell) -> None:
            errors.extend(filter(None, [message.error]))
            if isinstance(message, Farewell):
                self._working.remove(team)
            else:
                message.add_to(tallies[message.task.job])
                if self._journal and team:
                    self._journal.add((), (), message.seconds)
                now = time.perf_counter() - began
                scheduler.finish(team, message.task, message.done, message.seconds, now)

        def listen(seconds: float = IDLE_PUSH) -> bool:
            heard = False
            while arrived := world.receive() or world.push(seconds):
                take(*arrived)
                heard = True
            return heard

        while any(scheduler.unfinished) and not errors:
            for team, task in scheduler.dispatch(time.perf_counter() - began):
                world.send(team, (jobs[task.job], task))
            if scheduler.held[0]:
                task = scheduler.held[0][0]
                before = time.perf_counter()
                own = self._advance(own, jobs[task.job], task)
                sampled = time.perf_counter() - before
                if own.over:
                    take(0, own)
                    own = None
                listen(sampled / 20)
            else:
                wait(listen, patience=0.2)
            left = scheduler.seconds_left(time.perf_counter() - began)
            progress.update(sum(scheduler.unfinished), left)
            errors += filter(None, [self._save(if_due=True)])
        errors += filter(None, [self._save(if_due=False)])
        if errors:
            raise errors[0]

    def close(self) -> BaseException | None:
        """On the root: stop the others, and give any error that they had in saving."""
        world, errors = self._world, []
        for team in range(1, world.teams):
            world.send(team, None)

        def all_gone() -> bool:
            while arrived := world.receive():
                if isinstance(arrived[1], Farewell):
                    self._working.remove(arrived[0])
                    errors.append(arrived[1].error)
            return not self._working

        wait(all_gone)
        world.team.announce(None)
        world.finish_sending()
        errors.append(self._save(if_due=False))  # another rank may just have made the folder
        return next((error for error in errors if isinstance(error, StoreError)), None)

    def serve(self) -> None:
        """On any other rank: work for the root, or for the team's leader, until it says stop."""
        world = self._world
        if not world.team.leads:
            return self._worker.follow()
        queue: deque[tuple[Job, Task] | None] = deque()
        report: Report | None = None
        error: BaseException | None = None

        def listen() -> bool:
            while arrived := world.receive() or world.push(0 if queue else IDLE_PUSH):
                queue.append(arrived[1])
            return bool(queue)

        while error is None:
            wait(listen, patience=0.2)
            if None in queue:
                break
            if queue and (order := queue[0]):
                report = self._advance(report, *order)
                if report.over:
                    queue.popleft()
                    world.send(0, report)
                    error, report = report.error, None
            error = error or self._save(if_due=True)
        late = self._save(if_due=False)
        world.send(0, Farewell(error or late))
        # The root's stop must be taken, or the next run would find it.
        wait(lambda: listen() and None in queue)
        world.team.announce(None)
        world.finish_sending()
