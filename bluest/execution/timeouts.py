"""Time-outs for any model, even one that is stuck in compiled code or that crashes.

A model runs in a forked copy of its process, since one that holds DOLFINx objects cannot be
pickled. We call `os.fork` ourselves, because `multiprocessing`, and so every pool that is built on
it, refuses to start a child in a daemonic process such as a Dask worker.
"""

import contextlib
import faulthandler
import itertools
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

import cloudpickle

from ..support.errors import ModelError
from . import forks
from .children import children, exit_in_words
from .external import Unavailable
from .faults import in_words

Function = Callable[[Any], Any]

FATAL_SIGNALS = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGILL, signal.SIGTERM)
LOOK_EVERY = 0.2  # seconds between two looks at whether the child is alive
SETTLING = 2.0  # seconds in which a new child may be found waiting for a thread that it starts
THREADS = (
    "A model with a timeout runs in a forked process, which has none of the threads that were "
    "started before. Start them while a Model(..., lazy=True) is built or in the model's first "
    "call, or remove the timeout"
)
NUMBA = (
    "Numba's OpenMP threads do not work in a forked process, where a model with a timeout runs. "
    "Set NUMBA_THREADING_LAYER=forksafe, or remove the timeout"
)

_forking = threading.Lock()  # a sibling that held the other end of a pipe would hide a crash
_fork_numbers = itertools.count()


class ForkedModel:
    """Calls a model in a child process, which is replaced after a time-out or a crash.

    Each child calls `build` to get the model. It replies once when it is ready, and then once to
    each input. A reply is the class of an error and its argument, or None and the answer.
    """

    _connection: Connection

    def __init__(self, build: Callable[[], Function], seconds: float) -> None:
        self._build = build
        self._seconds = seconds
        self._pid = 0  # while there is no child

    def __call__(self, given: Any) -> Any:
        try:
            self._send(given)
            if not self._wait(self._seconds):
                raise self._timeout_error()
            failure, answer = self._receive()
        except BaseException:
            self.close()
            raise
        if failure:
            raise failure(answer)
        return answer

    def close(self) -> int:
        """End the child and all that it started, and return its exit status."""
        if not self._pid:
            return 0
        pid, self._pid = self._pid, 0
        children.end(pid)
        self._connection.close()
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    def _send(self, given: Any) -> None:
        """Hand an input to the child, or to a new one, whose start does not count as its time."""
        if self._pid:
            with contextlib.suppress(Exception):
                return self._connection.send_bytes(cloudpickle.dumps(given))
            self.close()  # the input cannot be pickled, but a new child inherits it
        self._fork(given)
        while not self._wait(max(self._seconds, SETTLING)):
            pass
        try:
            failure, cause = self._receive()
            if failure:
                raise failure(cause)
        except ModelError as error:
            raise Unavailable(f"its forked process could not be set up: {error}") from None

    def _wait(self, seconds: float) -> bool:
        """Wait until the child replies or ends, and return False if the time runs out first."""
        import psutil

        deadline = time.monotonic() + seconds
        while not self._connection.poll(min(deadline - time.monotonic(), LOOK_EVERY)):
            if psutil.Process(self._pid).status() == psutil.STATUS_ZOMBIE:
                break  # and a child of its own holds the pipe open
            if time.monotonic() >= deadline:
                if forks.waits_for_lost_thread(self._pid):
                    raise Unavailable(
                        f"it timed out after {seconds:g} s, while it was waiting for another "
                        f"thread. {THREADS}"
                    )
                return False
        return True

    def _receive(self) -> tuple[Any, Any]:
        """Return the child's reply, or raise an error that says how it has ended."""
        with contextlib.suppress(EOFError, ConnectionError):
            if self._connection.poll():
                return pickle.loads(self._connection.recv_bytes())
        status = self.close()
        cause = f"its process {exit_in_words(status)}"
        # Numba sends itself SIGTERM when it finds that its OpenMP layer has been forked.
        layer = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_threading_layer", None)
        if status == -signal.SIGTERM and layer == "omp":
            raise Unavailable(f"{cause}. {NUMBA}")
        raise ModelError(cause)

    def _timeout_error(self) -> ModelError:
        cause = f"it timed out: it took longer than its timeout of {self._seconds:g} s"
        if lost := sorted(thread.name for thread in forks.lost_threads()):
            cause += f". It may need one of the threads {', '.join(lost[:3])}. {THREADS}"
        return ModelError(cause)

    def _fork(self, given: Any) -> None:
        variables, tag = children.environment()
        _flush()
        with _forking, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            forks.pause_openmp()
            self._connection, childs_end = Pipe()
            number = next(_fork_numbers)
            self._pid = os.fork()
            if self._pid:
                childs_end.close()
                return children.add(self._pid, tag)
        try:
            self._connection.close()
            os.setsid()
            os.environ.clear()
            os.environ.update(variables)
            # PETSc's handlers would abort the whole MPI job, and SIGTERM must end us at once.
            for each in FATAL_SIGNALS:
                signal.signal(each, signal.SIG_DFL)
            self._serve(childs_end, given, number)
        finally:
            os._exit(0)

    def _serve(self, connection: Connection, given: Any, fork_number: int) -> NoReturn:
        """Build the model in the child, and answer one input after another."""
        try:
            forks.revive_thread_pools()
            function = self._build()
            if fork_number:
                forks.reseed(fork_number, given)
        except BaseException as error:
            connection.send((ModelError, in_words(error)))
            raise
        connection.send((None, None))
        while True:
            try:
                reply = cloudpickle.dumps((None, function(given)))
            except SystemExit as error:
                reply = pickle.dumps((SystemExit, error.code))
            except BaseException as error:
                reply = pickle.dumps((ModelError, in_words(error)))
            _flush()
            connection.send_bytes(reply)
            given = connection.recv()


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def with_watchdog(function: Function, seconds: float, abort: Callable[[Any], None]) -> Function:
    """Limit a team's model, whose ranks cannot be forked. `abort` gets the input, and ends all."""

    def call(given: Any) -> Any:
        timer = threading.Timer(seconds, abort, [given])
        timer.start()
        # Compiled code may hold the interpreter's lock, and then no Python thread runs.
        faulthandler.dump_traceback_later(seconds + 2, exit=True, file=2)
        try:
            return function(given)
        finally:
            timer.cancel()
            faulthandler.cancel_dump_traceback_later()

    return call
