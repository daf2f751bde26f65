"""What sampling changes about its process while it lasts: signal handlers and BLAS threads."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS")


class Signals:
    """Notes SIGINT and SIGTERM. They raise only inside a model, never halfway through a save.

    In a team they never raise, since one rank would leave the others in a collective call.
    """

    def __init__(self, *, may_raise: bool = True) -> None:
        self.received = False
        self.allowed = False
        self._may_raise = may_raise

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, *_: Any) -> None:
        self.received = True
        if self.allowed:
            self.check()

    def check(self) -> None:
        if self.received and self._may_raise:
            self.allowed = False
            raise KeyboardInterrupt

    def allow(self) -> None:
        self.allowed = True
        if self.received:
            self.check()

    __enter__ = allow

    def __exit__(self, *_: Any) -> None:
        self.allowed = False
        self.check()


class _OneBlasThread:
    """Ranks that each start a thread for every core slow one another down, and the number of
    threads can change a sum's last bits. A setting in the environment is the user's word."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depth, self._modules = 0, 0
        self._limits: list[Any] = []
        self._controller: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self.renew()

    def renew(self) -> None:
        """Cover the libraries that have been loaded since."""
        if any(os.environ.get(f"{name}_NUM_THREADS") for name in THREAD_SETTINGS):
            return
        with self._lock:
            if self._modules != len(sys.modules):  # the search for libraries takes milliseconds
                self._modules, self._controller = len(sys.modules), ThreadpoolController()
            if self._depth:
                self._limits.append(self._controller.limit(limits=1))

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._depth -= 1
            while self._limits and not self._depth:
                self._limits.pop().restore_original_limits()


one_blas_thread = _OneBlasThread()
