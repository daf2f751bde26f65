"""A fork copies only the thread that calls it. This restores the others, or notices their loss."""

import functools
import gc
import linecache
import os
import queue
import re
import select
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import thread as pools
from pathlib import Path
from types import FrameType
from typing import Any

from threadpoolctl import ThreadpoolController

REMEDY = (
    "A model with a timeout runs in a forked process, which has none of the threads that were "
    "started before. Start them while a Model(..., lazy=True) is built or in the model's first "
    "call, or remove the timeout"
)
NUMBA = (
    "Numba's OpenMP threads do not work in a forked process, where a model with a timeout runs. "
    "Set NUMBA_THREADING_LAYER=forksafe, or remove the timeout"
)
QUESTION = signal.SIGURG if hasattr(signal, "SIGURG") else signal.SIGINT  # ignored by default
REPLY_WITHIN = 0.5  # seconds
WAITING = re.compile(r"\.(acquire|get|join|put|recv|recv_bytes|result|wait)\(|^\s*with\b")
SOFT_PAUSE = 1  # OpenMP's omp_pause_soft


def lost_in_a_fork() -> set[threading.Thread]:
    """The Python threads that a model might need. Those of thread pools are started again."""
    ours = (threading.current_thread(), threading.main_thread())
    return {
        thread
        for thread in threading.enumerate()
        if thread not in ours
        and not thread.name.startswith("bluest ")
        and thread not in pools._threads_queues
        and type(thread).__name__ not in ("TMonitor", "_DummyThread")  # TMonitor is tqdm's
    }


def pause_openmp() -> None:
    """GNU OpenMP would wait for ever for its threads. Once paused, it starts new ones."""
    for runtime in _openmp_runtimes(len(sys.modules), _thread_count()):
        if hasattr(runtime, "omp_pause_resource_all"):
            runtime.omp_pause_resource_all(SOFT_PAUSE)


@functools.lru_cache(maxsize=1)
def _openmp_runtimes(modules: int, threads: int) -> list[Any]:
    """The search takes milliseconds, so it is repeated only when one of these counts changes."""
    found = ThreadpoolController().select(prefix="libgomp")
    return [library.dynlib for library in found.lib_controllers]


def _thread_count(process: int | str = "self") -> int:
    return len(list(Path(f"/proc/{process}/task").glob("*")))


def revive_pools() -> None:
    """In the child: make each ThreadPoolExecutor forget its threads and the parent's tasks."""
    if not pools._threads_queues:
        return
    for pool in gc.get_objects():
        if issubclass(type(pool), ThreadPoolExecutor):
            pool._threads, pool._work_queue = set(), queue.SimpleQueue()
            pool._idle_semaphore, pool._shutdown_lock = threading.Semaphore(0), threading.Lock()


def ended_by_numba(status: int) -> bool:
    """Numba sends itself SIGTERM when it finds that its OpenMP layer has been forked."""
    layer = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_threading_layer", None)
    return status == -signal.SIGTERM and layer == "omp"


class Inquiry:
    """Asks a child that is late whether it waits for a thread. It is made just before the fork."""

    def __init__(self) -> None:
        self.lost = sorted(thread.name for thread in lost_in_a_fork())
        self._reading, self._writing = os.pipe()

    def listen(self) -> None:
        """In the child."""
        signal.signal(QUESTION, self._reply)

    def _reply(self, _: int, frame: FrameType | None) -> None:
        waits = False
        if frame and threading.active_count() == 1:
            line = linecache.getline(frame.f_code.co_filename, frame.f_lineno)
            module = frame.f_globals.get("__name__")
            waits = module == "threading" or bool(WAITING.search(line))
            waits = waits and module != "subprocess"
        os.write(self._writing, b"y" if waits else b"n")

    def waits_for_a_thread(self, pid: int) -> bool:
        locked = _alone_at_a_lock(pid)
        if not (self.lost or locked):
            return False
        os.kill(pid, QUESTION)
        poll = select.poll()
        poll.register(self._reading, select.POLLIN)
        if not poll.poll(1000 * REPLY_WITHIN):  # it is in compiled code
            return locked and _alone_at_a_lock(pid)
        return os.read(self._reading, 64).endswith(b"y") and bool(self.lost)

    def close(self) -> None:
        os.close(self._reading)
        os.close(self._writing)


def _alone_at_a_lock(pid: int) -> bool:
    """Only Linux tells."""
    try:
        return _thread_count(pid) == 1 and "futex" in Path(f"/proc/{pid}/wchan").read_text()
    except OSError:
        return False
