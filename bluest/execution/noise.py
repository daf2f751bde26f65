"""Fresh random numbers for a forked process, which would otherwise repeat those of the last one."""

import ctypes
import gc
import hashlib
import pickle
import random
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numpy.random import BitGenerator, RandomState, SeedSequence

KINDS = (BitGenerator, RandomState, SeedSequence, random.Random)
DEPTH = 8  # to which an input is searched for generators


class Reseeded:
    """Seeds every generator of this process anew, from its own state and the fork's number.

    Those that came with the input `given` are the sampler's, and stay as they are.
    """

    def __init__(self, fork: int, given: Any) -> None:
        # The collector knows them all, whether a closure, a module or an attribute holds them.
        found = [each for each in gc.get_objects() if issubclass(type(each), KINDS)]
        spared = _parts(given)
        self._generators = [each for each in found if id(each) not in spared and _usable(each)]
        seeds = [_seed(fork, _state(each)) for each in self._generators]
        for generator, seed in zip(self._generators, seeds):
            _reseed(generator, seed)
        self._states = list(map(_state, self._generators))
        _reseed_c_library(fork)

    def were_used(self) -> bool:
        return self._states != list(map(_state, self._generators))


def _parts(given: Any) -> set[int]:
    seen, layer = set[int](), [given]
    for _ in range(DEPTH):
        fresh = {id(each): each for each in layer if id(each) not in seen}
        seen.update(fresh)
        layer = [part for each in fresh.values() for part in _held_by(each)]
    return seen


def _held_by(value: Any) -> Iterable[Any]:
    if isinstance(value, FunctionType):  # its globals would lead to the model's generators
        return value.__closure__, value.__defaults__, value.__kwdefaults__
    return () if isinstance(value, type | ModuleType) else gc.get_referents(value)


def _usable(generator: Any) -> bool:
    """Not one that has no state, or that another thread had locked at the moment of the fork."""
    try:
        lock = getattr(getattr(generator, "_bit_generator", generator), "lock", None)
        if lock is not None:
            if not lock.acquire(blocking=False):
                return False
            lock.release()
        return bool(_state(generator))
    except Exception:
        return False


def _state(generator: Any) -> bytes:
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    if isinstance(generator, RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(generator.state)


def _seed(fork: int, state: bytes) -> int:
    return int.from_bytes(hashlib.sha256(b"%d " % fork + state).digest())


def _reseed(generator: Any, seed: int) -> None:
    if isinstance(generator, random.Random):
        generator.seed(seed)
    elif isinstance(generator, RandomState):  # its bit generator is on the list by itself
        generator.set_state({**generator.get_state(legacy=False), "has_gauss": 0})
    elif isinstance(generator, SeedSequence):  # it stays the same seed, but spawns other children
        state: Any = {**generator.state, "n_children_spawned": seed % 2**31}
        SeedSequence.__init__(generator, **state)
    else:
        generator.state = type(generator)(np.random.SeedSequence(seed)).state


def _reseed_c_library(fork: int) -> None:
    library = ctypes.CDLL(None)
    library.srand(_seed(fork, b"%d" % library.rand()) % 2**31)
    library.srand48(ctypes.c_long(_seed(fork, b"%d" % library.lrand48()) % 2**31))
