"""Sampling on the ranks of a World. The root hands out the tasks and samples too.

A serial run is the case of one rank. The root sends a job and a task of it, or None to stop. A
team's leader answers each task with a Report. Once it has saved and stopped, it sends a last
message, which is None or the error that stopped it.
"""

from collections import deque
from collections.abc import Callable

from ...runs.store.journal import Journal
from ...support.errors import Interrupted, StoreError
from ..jobs import Job, Task
from ..process import Signals
from .leaving import wait
from .mpi import World
from .scheduler import Scheduler
from .session import LONGEST_WAIT, Reports, Steps
from .worker import Report, RunningTask, Worker

IDLE_PUSH = 0.01  # seconds at a time that a rank with no work spends on moving long messages


class RankEngine:
    """The root calls `run` and `close`, and every other rank calls `serve`."""

    def __init__(
        self, world: World, worker: Worker, journal: Journal | None, signals: Signals
    ) -> None:
        self.workers = world.teams
        self._world = world
        self._worker = worker
        self._journal = journal
        self._signals = signals
        self._running: RunningTask | None = None
        self._reports: Reports = []  # on the root
        self._last_messages: list[BaseException | None] = []  # on the root
        self._orders: deque[tuple[Job, Task] | None] = deque()  # on the other leaders

    def run(self, scheduler: Scheduler, clock: Callable[[], float]) -> Steps:
        while any(scheduler.unfinished):
            for team, task in scheduler.dispatch(clock()):
                self._world.send(team, (scheduler.jobs[task.job], task))
            self._reports = []
            if scheduler.held[0]:
                task = scheduler.held[0][0]
                began = clock()
                if report := self._advance(scheduler.jobs[task.job], task):
                    self._reports.append((0, report))
                self._take_reports((clock() - began) / 20)
            else:
                wait(self._take_reports, LONGEST_WAIT)
            yield self._reports
            for error in filter(None, self._last_messages):
                raise error

    def close(self) -> None:
        for team in range(1, self.workers):
            self._world.send(team, None)

        def all_have_stopped() -> bool:
            self._take_reports()
            return len(self._last_messages) == self.workers - 1

        wait(all_have_stopped)
        self._finish()
        for error in self._last_messages:
            if isinstance(error, StoreError):
                raise error

    def _take_reports(self, seconds: float = IDLE_PUSH) -> bool:
        """Take what the other teams have sent, and tell whether there is a report."""
        for team, message in self._world.messages(seconds):
            if isinstance(message, Report):
                self._reports.append((team, message))
                if self._journal:  # a default store counts the seconds of all ranks
                    self._journal.add((), (), message.seconds)
            else:
                self._last_messages.append(message)
        return bool(self._reports)

    def serve(self) -> None:
        """Work for the root, or for the team's leader, until it says stop."""
        if not self._world.team.leads:
            return self._worker.follow()
        try:
            self._work()
        except (StoreError, Interrupted) as error:
            self._world.send(0, error)
        else:
            self._world.send(0, None)
        # The root's stop must be taken, or the next run would find it.
        wait(lambda: self._take_orders() and None in self._orders)
        self._finish()

    def _work(self) -> None:
        """Do the root's tasks until it says stop or one fails, and save them."""
        try:
            while not self._signals.received:
                wait(self._take_orders, LONGEST_WAIT)
                if None in self._orders:
                    return
                if self._orders and (report := self._advance(*self._orders[0])):  # type: ignore[misc]
                    self._orders.popleft()
                    self._world.send(0, report)
                    if report.error:
                        return
                if self._journal:
                    self._journal.save(if_due=True)
            raise Interrupted
        finally:
            if self._journal:
                self._journal.save()

    def _take_orders(self) -> bool:
        """Take what the root has sent, and tell whether there is an order."""
        for _, order in self._world.messages(0 if self._orders else IDLE_PUSH):
            self._orders.append(order)
        return bool(self._orders)

    def _advance(self, job: Job, task: Task) -> Report | None:
        """Evaluate one slice of this rank's present task, and return its report if it is over."""
        running = self._running or RunningTask(self._worker, job, task)
        before = running.seconds
        records = running.advance()
        if self._journal:
            self._journal.add(records, job.versions, running.seconds - before)
        self._running = None if running.is_over else running
        return running.report() if running.is_over else None

    def _finish(self) -> None:
        """Dismiss the rest of the team, and wait until our messages have gone."""
        self._world.team.broadcast(None)
        self._world.finish_sending()
