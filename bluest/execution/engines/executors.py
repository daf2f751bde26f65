"""Sampling on a `concurrent.futures` executor. The caller hands out the tasks and saves."""

import contextlib
import functools
import os
import threading
import time
import traceback
import uuid
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import cloudpickle

from ...problem import Problem
from ...runs.rows import Record
from ...runs.store.journal import Journal
from ...runs.tally import Tally
from ...support.blas import one_blas_thread
from ...support.errors import InputError, Interrupted, ModelError, StoreError
from ...support.launchers import hidden_from_children
from ..children import children
from ..evaluator import Settings
from ..jobs import Job, Task
from ..process import Signals
from ..team import Team
from .progress import Progress
from .scheduler import LONGEST_TASK, scheduler_for
from .worker import Report, Worker

RECOUNT_EVERY = 0.5  # seconds


class Assignment:
    """What the workers need. Threads share it; a process unpickles it once and keeps it."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.signals = Signals()  # threads see the caller's, and start no solver after Ctrl-C
        self._local, self.workers = threading.local(), list[Worker]()
        self._token = uuid.uuid4().hex

    @functools.cached_property
    def _pickled(self) -> bytes:
        try:
            return cloudpickle.dumps((self.problem, self.settings))  # unlike pickle, takes lambdas
        except Exception as error:
            raise InputError(
                f"The problem cannot be sent to the executor's workers ({error}). Build what "
                "cannot be pickled inside a Model(..., lazy=True)."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._token, self._pickled)

    def worker(self) -> Worker:
        if not hasattr(self._local, "worker"):
            self._local.worker = Worker(self.problem, self.settings, Team(), Signals())
            self.workers.append(self._local.worker)
        return self._local.worker


@functools.lru_cache(maxsize=2)
def _unpack(token: str, pickled: bytes) -> Assignment:
    return Assignment(*cloudpickle.loads(pickled))


def _perform(assignment: Assignment, job: Job, task: Task) -> tuple[Report, list[Record]]:
    """Work for about a second, so that a kill loses little; the rest is handed out again."""
    worker = assignment.worker()
    report, records = Report(task), list[Record]()
    # A pool's process may be an MPI rank. Threads share the environment that the caller has set.
    on_main = threading.current_thread() is threading.main_thread()
    with one_blas_thread, hidden_from_children() if on_main else contextlib.nullcontext():
        while (
            not (report.over or assignment.signals.received) and report.seconds < 1.5 * LONGEST_TASK
        ):
            records += worker.advance(job, report)
    return report, records


def _was_lost(future: Future) -> bool:
    """Dask's executor trips over a result whose worker has left, and gives its own ValueError."""
    error = future.exception()
    if not isinstance(error, ValueError) or "not enough values to unpack" not in str(error):
        return False
    frames = traceback.extract_tb(error.__traceback__)
    return bool(frames) and frames[-1].name == "_cascade_future"


def has_own_ranks(executor: Executor) -> bool:
    return any(kind.__module__.startswith("mpi4py.") for kind in type(executor).__mro__)


def count_workers(executor: Executor) -> int:
    """The interface does not tell, so we ask the executors that we know."""
    if client := getattr(executor, "_client", None):  # Dask's
        return max(sum(client.nthreads().values()), 1)
    known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return known or os.cpu_count() or 1


class Pool:
    def __init__(
        self,
        executor: Executor,
        problem: Problem,
        settings: Settings,
        journal: Journal | None,
        signals: Signals,
    ) -> None:
        if hasattr(
            executor, "get_executor"
        ):  # a Dask client, whose own futures are of another kind
            executor = executor.get_executor()
        self._executor, self._journal, self._signals = executor, journal, signals
        self._counted_at = time.monotonic()
        self._assignment = Assignment(problem, settings)
        self._assignment.signals = signals
        self.workers = count_workers(executor)

    def close(self) -> None:
        """The executor is the caller's to shut down. Only threads' workers are within reach."""
        if self._signals.received:
            children.end_all()
        for worker in self._assignment.workers:
            worker.functions.close()

    def _recount(self) -> int:
        """A cluster's workers come and go."""
        if time.monotonic() > self._counted_at + RECOUNT_EVERY:
            self.workers, self._counted_at = count_workers(self._executor), time.monotonic()
        return self.workers

    def _submit(self, job: Job, task: Task) -> Future:
        future = self._executor.submit(_perform, self._assignment, job, task)
        if not isinstance(future, Future):
            raise InputError(f"executor must give concurrent.futures futures, not {type(future)}.")
        return future

    def fill(self, jobs: Sequence[Job], tallies: Sequence[Tally], progress: Progress) -> None:
        journal, signals = self._journal, self._signals
        scheduler = scheduler_for(jobs, tallies, self.workers)
        running: dict[Future, Task] = {}
        errors: list[BaseException] = []
        patience = float("inf")

        def take(future: Future) -> None:
            task = running.pop(future)
            if signals.received:  # its solver may have got the signal too, and given anything
                return
            if _was_lost(future):
                return scheduler.finish(0, task, 0, 0, 0)
            report, records = future.result()
            report.add_to(tallies[task.job])
            scheduler.finish(0, task, report.done, report.seconds, 0)
            errors.extend(filter(None, [report.error]))
            if journal:
                journal.add(records, jobs[task.job].versions, report.seconds)

        while running or (any(scheduler.unfinished) and not errors):
            try:
                scheduler.workers = self._recount()
                while not errors and len(running) < 2 * self.workers:
                    if (task := scheduler.assign(0, time.monotonic(), grow=False)) is None:
                        break
                    job = jobs[task.job]
                    running[self._submit(job, task)] = task
                wait(running, timeout=0.2, return_when=FIRST_COMPLETED)
                for future in [each for each in running if each.done()]:  # cancelled ones too
                    take(future)
                if journal:
                    journal.save(if_due=bool(running))
            except (InputError, StoreError, KeyboardInterrupt) as error:
                errors.append(error)
            except BaseException as error:
                cause = f"The executor failed, or a model killed a worker: {error!r}"
                errors.append(ModelError(cause))
            progress.update(sum(scheduler.unfinished), scheduler.seconds_left(time.monotonic()))
            if signals.received:  # a thread may have started a solver since
                children.end_all()
            if signals.received and patience == float("inf"):
                errors.insert(0, Interrupted())
                patience = time.monotonic() + 2 * LONGEST_TASK
            for future in list(running) if errors else ():
                if future.cancel() or time.monotonic() > patience:
                    del running[future]
        if journal:
            journal.save()
        if errors:
            raise errors[0]
