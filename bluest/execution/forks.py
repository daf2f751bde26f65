"""Repairs what a fork loses, which is threads, and what it repeats, which is random numbers."""

import contextlib
import ctypes
import gc
import queue
import random
import threading
from concurrent.futures import thread as pools
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from numpy.random import BitGenerator, RandomState, SeedSequence
from threadpoolctl import ThreadpoolController

GENERATORS = (BitGenerator, RandomState, SeedSequence, random.Random)
DEPTH = 8  # to which an input is searched for generators
SOFT_PAUSE = 1  # OpenMP's omp_pause_soft


def lost_threads() -> set[threading.Thread]:
    """Return the Python threads that a fork would lose, and that a model might need."""
    ours = {threading.current_thread(), threading.main_thread()}
    return {
        thread
        for thread in set(threading.enumerate()) - ours
        if thread not in pools._threads_queues  # a pool's are started again
        and not thread.name.startswith("bluest ")
        and type(thread).__name__ not in ("TMonitor", "_DummyThread")  # TMonitor is tqdm's
    }


def waits_for_lost_thread(pid: int) -> bool:
    """Tell whether all the threads of a process wait at locks. Only Linux shows it.

    A library may have started an idle thread in the child, so the model's need not be the only one.
    """
    try:
        threads = Path(f"/proc/{pid}/task").iterdir()
        return all("futex" in (thread / "wchan").read_text() for thread in threads)
    except OSError:
        return False


def pause_openmp() -> None:
    """End GNU OpenMP's threads before a fork. The child would wait for them for ever."""
    for runtime in ThreadpoolController().select(prefix="libgomp").lib_controllers:
        with contextlib.suppress(AttributeError):  # it is older than OpenMP 5
            runtime.dynlib.omp_pause_resource_all(SOFT_PAUSE)


def revive_thread_pools() -> None:
    """Make each ThreadPoolExecutor in a child forget its threads and the parent's tasks."""
    if not pools._threads_queues:
        return
    for pool in _instances(pools.ThreadPoolExecutor):
        pool._threads = set()
        pool._work_queue = queue.SimpleQueue()
        pool._idle_semaphore = threading.Semaphore(0)
        pool._shutdown_lock = threading.Lock()


def reseed(fork: int, given: Any) -> None:
    """Seed every generator of this process anew, from its own state and the fork's number.

    Those that came with the input `given` are the sampler's, and stay as they are.
    """
    spared = _parts_of(given)
    for generator in _instances(GENERATORS):
        if id(generator) not in spared:
            with contextlib.suppress(Exception):  # it has no state
                _reseed(generator, fork)
    library = ctypes.CDLL(None)
    library.srand(hash((fork, library.rand())))
    library.srand48(hash((fork, library.lrand48())))


def _reseed(generator: Any, fork: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(f"{fork} {generator.random()}")
    elif isinstance(generator, SeedSequence):  # it stays the same seed, but spawns other children
        spawned = hash((fork, generator.n_children_spawned)) % 2**31
        state: Any = {**generator.state, "n_children_spawned": spawned}
        SeedSequence.__init__(generator, **state)
    elif isinstance(generator, RandomState):  # its bit generator is reseeded by itself
        if _is_free(generator._bit_generator):
            generator.set_state({**generator.get_state(legacy=False), "has_gauss": 0})
    elif _is_free(generator):
        generator.state = type(generator)([fork, generator.random_raw()]).state


def _is_free(generator: BitGenerator) -> bool:
    """Tell whether no other thread was drawing from it at the moment of the fork."""
    if is_free := generator.lock.acquire(blocking=False):
        generator.lock.release()
    return is_free


def _instances(kinds: Any) -> list[Any]:
    """Return all objects of these kinds, whether a closure, a module or an attribute holds them."""
    return [each for each in gc.get_objects() if issubclass(type(each), kinds)]


def _parts_of(given: Any) -> set[int]:
    """Return the ids of the objects that an input holds."""
    seen = set[int]()
    layer = [given]
    for _ in range(DEPTH):
        holders, layer = layer, []
        for each in holders:
            if id(each) in seen:
                continue
            seen.add(id(each))
            if isinstance(each, FunctionType):  # its globals would lead to the model's generators
                layer += [each.__closure__, each.__defaults__, each.__kwdefaults__]
            elif not isinstance(each, type | ModuleType):
                layer += gc.get_referents(each)
    return seen
