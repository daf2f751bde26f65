"""Keeps BLAS to one thread."""

import os
import sys
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "BLIS")


class _OneBlasThread:
    """A context in which BLAS has one thread, unless the environment sets their number.

    Ranks that each start a thread for every core slow one another down, and the number of threads
    can change a sum's last bits.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depth = 0
        self._modules = 0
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
            if self._depth:
                self._limits.append(self.regardless())

    def regardless(self) -> Any:
        """Return a context with one thread whatever the environment says, for our own work."""
        with self._lock:
            if self._modules != len(sys.modules):  # the search for libraries takes milliseconds
                self._modules = len(sys.modules)
                self._controller = ThreadpoolController()
            return self._controller.limit(limits=1)

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._depth -= 1
            while self._limits and not self._depth:
                self._limits.pop().restore_original_limits()


one_blas_thread = _OneBlasThread()
