"""Time-outs for any model, even one that is stuck in compiled code or that crashes."""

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
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from typing import Any, NoReturn

import cloudpickle

from ..support.errors import ModelError
from . import threads
from .children import children, exit_in_words
from .external import Unavailable
from .faults import in_words
from .guardian import TAG
from .noise import Reseeded

CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)
_forking = threading.Lock()  # a sibling that held the other end of a pipe would hide a crash
_forks = itertools.count()
# A model that lacks threads is given up if it times out this often before its first answer.
SETTLING = 2.0  # seconds in which a new child may be found waiting for a thread that it starts
MOST_SILENT = 5

RESEEDED = (
    "draws random numbers from a generator of its own. It has a timeout, so it runs in forked "
    "processes, and each was seeded anew so as not to repeat the last one's noise. Draw noise in "
    "the sampler, and what must stay fixed while a Model(..., lazy=True) is built."
)


@dataclass
class _Child:
    pid: int
    connection: Connection
    inquiry: threads.Inquiry
    status: int | None = None

    def has_ended(self, *, wait: bool = False) -> bool:
        if self.status is None:
            pid, status = os.waitpid(self.pid, 0 if wait else os.WNOHANG)
            self.status = os.waitstatus_to_exitcode(status) if pid else None
        return self.status is not None


class Isolated:
    """Calls a model in a forked copy of this process, so one that was built is not built again.

    With `builds`, the function takes no input, and each copy calls it to get the model. `notes`
    are warnings, as sentences that lack the model's name at their start.
    """

    def __init__(
        self, function: Callable[..., Any], seconds: float, *, builds: bool = False
    ) -> None:
        self._function, self._seconds, self._builds = function, seconds, builds
        self._child: _Child | None = None
        self._has_answered, self._timeouts = False, 0
        self.notes = set[str]()

    def __call__(self, given: Any) -> Any:
        try:
            failure, answer, reseeded = self._ask(given)
        except BaseException:
            self.close()
            raise
        self._has_answered = True
        if reseeded:
            self.notes.add(RESEEDED)
        if failure:
            raise failure(answer)
        return answer

    def _ask(self, given: Any) -> Any:
        try:
            if self._child:
                self._child.connection.send_bytes(cloudpickle.dumps(given))
        except Exception:  # it cannot be pickled, but a new child inherits it
            self.close()
        if self._child is None:
            self._child = self._fork(given)
            self._await_readiness(self._child)
        reply = self._receive(self._child, self._seconds)
        if reply is None:
            raise self._timed_out(self._child.inquiry.lost)
        return reply

    def _await_readiness(self, child: _Child) -> None:
        """Building and seeding do not count towards the timeout."""
        reply = None
        while reply is None:
            try:
                reply = self._receive(child, max(self._seconds, SETTLING))
            except ModelError as error:
                reply = [str(error)]
        if reply:
            raise Unavailable(f"its forked process could not be set up: {reply[0]}")

    def _receive(self, child: _Child, seconds: float) -> Any:
        """The child's next message, or None if the time is up."""
        deadline = time.monotonic() + seconds
        while not child.connection.poll(min(max(deadline - time.monotonic(), 0), 0.2)):
            if child.has_ended():
                break  # and a child of its own holds the pipe
            if time.monotonic() >= deadline:
                if child.inquiry.waits_for_a_thread(child.pid):
                    raise Unavailable(
                        f"it timed out after {seconds:g} s, while it was waiting for "
                        f"another thread. {threads.REMEDY}"
                    )
                return None
        else:
            with contextlib.suppress(EOFError, ConnectionError):
                return pickle.loads(child.connection.recv_bytes())
            time.sleep(0.05)  # so that its own end is reported, and not our signal
        by_itself, status = child.has_ended(), self.close()
        if by_itself and threads.ended_by_numba(status):
            raise Unavailable(f"its process {exit_in_words(status)}. {threads.NUMBA}")
        raise ModelError(f"its process {exit_in_words(status)}")

    def _timed_out(self, lost: list[str]) -> ModelError:
        cause = f"it timed out: it took longer than its timeout of {self._seconds:g} s"
        self._timeouts += 1
        if self._builds or not lost:
            return ModelError(cause)
        doubt = f"It may need one of the threads {', '.join(lost[:3])}. {threads.REMEDY}"
        if not self._has_answered and self._timeouts >= MOST_SILENT:
            return Unavailable(f"{cause}, as did all its calls so far. {doubt}")
        self.notes.add(f"timed out. {doubt}.")
        return ModelError(f"{cause}. {doubt}")

    def _fork(self, given: Any) -> _Child:
        variables, tag = children.environment()
        _flush()
        with _forking, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            threads.pause_openmp()
            ours, theirs = Pipe()
            inquiry, fork = threads.Inquiry(), next(_forks)
            pid = os.fork()
            if pid:
                theirs.close()
                children.add(pid, tag)
                return _Child(pid, ours, inquiry)
        try:
            ours.close()
            os.setsid()
            os.environ.clear()
            os.environ.update({**variables, TAG: tag})
            # PETSc's handlers would abort the whole MPI job, and SIGTERM must end us at once.
            for number in (*CRASHES, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            inquiry.listen()
            self._serve(theirs, given, fork)
        finally:
            os._exit(0)

    def _serve(self, connection: Connection, given: Any, fork: int) -> NoReturn:
        try:
            threads.revive_pools()
            function = self._function() if self._builds else self._function
            noise = Reseeded(fork, given) if fork else None
        except BaseException as error:
            connection.send_bytes(pickle.dumps([in_words(error)]))
            raise
        connection.send_bytes(pickle.dumps([]))
        calls = 0
        while True:
            calls += 1
            try:
                answer = function(given)
                # Looking takes time, so it is done ever more rarely.
                noisy = noise is not None and calls.bit_count() == 1 and noise.were_used()
                reply = cloudpickle.dumps((None, answer, noisy))
            except SystemExit as error:
                reply = pickle.dumps((SystemExit, error.code, False))
            except BaseException as error:
                reply = pickle.dumps((ModelError, in_words(error), False))
            _flush()
            connection.send_bytes(reply)
            given = pickle.loads(connection.recv_bytes())

    def close(self) -> int:
        """End the child and all that it started, and give its exit status."""
        if self._child is None:
            return 0
        child, self._child = self._child, None
        children.end(child.pid)
        child.connection.close()
        child.inquiry.close()
        child.has_ended(wait=True)
        return child.status or 0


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
