"""Sampling on a `concurrent.futures` executor. The caller hands out the tasks and saves."""

import contextlib
import functools
import math
import os
import threading
import time
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import cloudpickle

from ...problem import Problem
from ...runs.rows import Record
from ...runs.store.journal import Journal
from ...support.blas import one_blas_thread
from ...support.errors import InputError, ModelError
from ...support.launchers import hidden_from_children
from ..children import children
from ..evaluator import Settings
from ..jobs import Job, Task
from ..process import Signals, on_main_thread
from ..team import Team
from .scheduler import LONGEST_TASK, Scheduler
from .session import LONGEST_WAIT, Reports, Steps
from .worker import Report, RunningTask, Worker


class WorkerSetup:
    """What the workers need. Threads share it; a process unpickles it once and keeps it."""

    def __init__(self, problem: Problem, settings: Settings, signals: Signals) -> None:
        self.problem = problem
        self.settings = settings
        self.signals = signals  # threads see the caller's, and start no solver after Ctrl-C
        self.workers: dict[threading.Thread, Worker] = {}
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
        return _unpickle, (self._token, self._pickled)

    def worker(self) -> Worker:
        """Return this thread's worker."""
        thread = threading.current_thread()
        if thread not in self.workers:
            self.workers[thread] = Worker(self.problem, self.settings, Team(), Signals())
        return self.workers[thread]


@functools.lru_cache(maxsize=2)
def _unpickle(token: str, pickled: bytes) -> WorkerSetup:
    problem, settings = cloudpickle.loads(pickled)
    return WorkerSetup(problem, settings, Signals())


def _perform(setup: WorkerSetup, job: Job, task: Task) -> tuple[Report, list[Record]]:
    """Work for about a second, so that a kill loses little. The rest is handed out again."""
    running = RunningTask(setup.worker(), job, task)
    records = []
    # A pool's process may be an MPI rank. Threads share the environment that the caller has set.
    with one_blas_thread, hidden_from_children() if on_main_thread() else contextlib.nullcontext():
        while running.seconds < 1.5 * LONGEST_TASK:
            if running.is_over or setup.signals.received:
                break
            records += running.advance()
    return running.report(), records


class ExecutorEngine:
    """Keeps two tasks under way for each worker. To the scheduler, they are all worker 0's."""

    def __init__(self, executor: Any, setup: WorkerSetup, journal: Journal | None) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client, whose futures are of another kind
            executor = executor.get_executor()
        self.workers = _count_workers(executor)
        self._executor = executor
        self._setup = setup
        self._journal = journal
        self._futures: dict[Future, tuple[Job, Task]] = {}

    def run(self, scheduler: Scheduler, clock: Callable[[], float]) -> Steps:
        try:
            while any(scheduler.unfinished):
                self._submit(scheduler, clock())
                yield self._collect()
        finally:
            self._drain()

    def close(self) -> None:
        """End the child processes of threads. The executor is the caller's to shut down."""
        for worker in list(self._setup.workers.values()):
            worker.functions.close()

    def _submit(self, scheduler: Scheduler, now: float) -> None:
        try:
            scheduler.workers = _count_workers(self._executor)  # a cluster's come and go
            while len(self._futures) < 2 * scheduler.workers:
                task = scheduler.assign(0, now, grow=False)
                if task is None:
                    return
                job = scheduler.jobs[task.job]
                future = self._executor.submit(_perform, self._setup, job, task)
                if not isinstance(future, Future):
                    raise InputError(
                        f"executor must give concurrent.futures futures, not {type(future)}."
                    )
                self._futures[future] = job, task
        except Exception as error:
            raise _executor_error(error) from None

    def _collect(self) -> Reports:
        """Wait a short while, and return the reports of the tasks that have ended."""
        wait(self._futures, LONGEST_WAIT, FIRST_COMPLETED)
        ended = [future for future in self._futures if future.done()]  # cancelled ones too
        return [(0, self._report_of(future)) for future in ended]

    def _report_of(self, future: Future) -> Report:
        """Return a task's report, and hand its runs to the journal."""
        job, task = self._futures.pop(future)
        try:
            # A solver that got our signal too may have given anything.
            if self._setup.signals.received or _was_lost(future):
                return Report(task)
            report, records = future.result()
        except BaseException as error:
            return Report(task, error=_executor_error(error))
        if self._journal:
            self._journal.add(records, job.versions, report.seconds)
        return report

    def _drain(self) -> None:
        """Cancel the tasks that wait, and save those that run. A signal leaves them a moment."""
        self._futures = {each: task for each, task in self._futures.items() if not each.cancel()}
        deadline = math.inf
        while self._futures and time.monotonic() < deadline:
            self._collect()
            if self._journal:
                self._journal.save(if_due=True)
            if self._setup.signals.received:
                children.end_all()  # a thread may have started a solver since
                deadline = min(deadline, time.monotonic() + 2 * LONGEST_TASK)


def _executor_error(error: BaseException) -> BaseException:
    if isinstance(error, InputError | KeyboardInterrupt):
        return error
    return ModelError(f"The executor failed, or a model killed a worker: {error!r}")


def _was_lost(future: Future) -> bool:
    """Tell whether Dask's executor has tripped over a result whose worker has left."""
    error = future.exception()
    if not isinstance(error, ValueError) or "not enough values to unpack" not in str(error):
        return False
    frames = traceback.extract_tb(error.__traceback__)
    return any(frame.name == "_cascade_future" for frame in frames)


def has_own_ranks(executor: Executor) -> bool:
    return any(kind.__module__.startswith("mpi4py.") for kind in type(executor).__mro__)


def _count_workers(executor: Executor) -> int:
    """Ask the executors that we know for their number of workers, as the interface has none."""
    if client := getattr(executor, "_client", None):  # Dask's
        return max(sum(client.nthreads().values()), 1)
    known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return known or os.cpu_count() or 1
