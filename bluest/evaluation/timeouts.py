"""Time-outs for any model, even one that is stuck in compiled code or that crashes."""

import contextlib
import faulthandler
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
from .children import children, exit_in_words
from .faults import in_words
from .guardian import TAG

CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)
_forking = threading.Lock()  # a sibling that held the other end of a pipe would hide a crash


class Isolated:
    """Calls a model in a forked copy of this process, so one that was built is not built again."""

    def __init__(self, function: Callable[[Any], Any], seconds: float) -> None:
        self._function, self._seconds = function, seconds
        self._child: tuple[int, Connection] | None = None

    def __call__(self, given: Any) -> Any:
        try:
            failure, answer = self._ask(given)
        except BaseException:
            self.close()
            raise
        if failure:
            raise failure(answer)
        return answer

    def _ask(self, given: Any) -> tuple[Any, Any]:
        try:
            if self._child:
                self._child[1].send_bytes(cloudpickle.dumps(given))
        except Exception:  # it cannot be pickled, but a new child inherits it
            self.close()
        _, connection = self._child = self._child or self._fork(given)
        pid, deadline = self._child[0], time.monotonic() + self._seconds
        while not connection.poll(min(max(deadline - time.monotonic(), 0), 0.2)):
            if os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                break  # it has died, and a child of its own holds the pipe
            if time.monotonic() >= deadline:
                raise ModelError(
                    f"it timed out: it took longer than its timeout of {self._seconds:g} s"
                )
        else:
            with contextlib.suppress(EOFError, ConnectionError):
                return pickle.loads(connection.recv_bytes())
            time.sleep(0.05)  # so that its own end is reported, and not our signal
        raise ModelError(f"its process {exit_in_words(self.close())}")

    def _fork(self, given: Any) -> tuple[int, Connection]:
        variables, tag = children.environment()
        _flush()
        with _forking, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            ours, theirs = Pipe()
            if pid := os.fork():
                theirs.close()
                children.add(pid, tag)
                return pid, ours
        try:
            ours.close()
            os.setsid()
            os.environ.clear()
            os.environ.update({**variables, TAG: tag})
            for number in CRASHES:  # PETSc's handlers would abort the whole MPI job
                signal.signal(number, signal.SIG_DFL)
            self._serve(theirs, given)
        finally:
            os._exit(0)

    def _serve(self, connection: Connection, given: Any) -> NoReturn:
        while True:
            try:
                reply = cloudpickle.dumps((None, self._function(given)))
            except SystemExit as error:
                reply = pickle.dumps((SystemExit, error.code))
            except BaseException as error:
                reply = pickle.dumps((ModelError, in_words(error)))
            _flush()
            connection.send_bytes(reply)
            given = pickle.loads(connection.recv_bytes())

    def close(self) -> int:
        """End the child and all that it started, and give its exit status."""
        if self._child is None:
            return 0
        (pid, connection), self._child = self._child, None
        children.end(pid)
        connection.close()
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def watched(function: Callable[[Any], Any], seconds: float, stuck: Callable[[Any], None]) -> Any:
    """For a team's model, whose ranks cannot be forked. `stuck` must end the job."""

    def call(given: Any) -> Any:
        timer = threading.Timer(seconds, stuck, [given])
        timer.start()
        # Compiled code may hold the interpreter's lock, and then no Python thread runs.
        faulthandler.dump_traceback_later(seconds + 2, exit=True, file=2)
        try:
            return function(given)
        finally:
            timer.cancel()
            faulthandler.cancel_dump_traceback_later()

    return call
