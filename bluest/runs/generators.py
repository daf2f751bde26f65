"""Random numbers that depend only on the seed, a design's name and a sample's number."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


class _SampleSeeds(ISpawnableSeedSequence):
    """Makes `rng.spawn` give children that belong to the present sample."""

    def __init__(self, seed: int, words: list[int]) -> None:
        self.seed, self.words, self.sample, self.spawned = seed, words, 0, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.words)
        return sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        key = [*self.words, *divmod(self.sample, 1 << 32)]
        parent = np.random.SeedSequence(self.seed, spawn_key=key, n_children_spawned=self.spawned)
        self.spawned += n_children
        return parent.spawn(n_children)


class Generators:
    """A counter-based generator, which can jump to any sample in about a microsecond."""

    def __init__(self, seed: int, name: str) -> None:
        words = np.frombuffer(hashlib.sha256(name.encode()).digest(), dtype="<u4").tolist()
        self._seeds = _SampleSeeds(seed, words)
        self._bits = np.random.Philox(self._seeds)  # type: ignore[arg-type]
        self._generator = np.random.Generator(self._bits)
        self._counter = [0, 0, 0, 0]
        key = self._seeds.generate_state(2, np.uint64).tolist()
        self._state = {**self._bits.state, "buffer": [0, 0, 0, 0]}
        self._state["state"] = {"counter": self._counter, "key": key}

    def at(self, index: int) -> np.random.Generator:
        """Return the generator at the start of this sample's random numbers."""
        self._counter[3] = self._seeds.sample = index
        self._seeds.spawned = 0
        self._bits.state = self._state  # type: ignore[assignment]
        return self._generator

    def used(self) -> bool:
        """Tell whether anything has been drawn since `at`."""
        return bool(self._seeds.spawned or self._bits.state["state"]["counter"][0])
