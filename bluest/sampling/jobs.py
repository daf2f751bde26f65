"""The units of work, and the random streams that make a sample depend on its number alone."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from ..problem import Problem

BATCHES = 128  # a vectorised group is cut into at least this many, to share out and to save
LARGEST_BATCH = 8192


@dataclass(frozen=True)
class Job:
    """Samples 0 … samples − 1 of one group. Batches start at multiples of `batch`."""

    stream: str  # the purpose and the models' names: it picks the random numbers
    models: tuple[int, ...]
    samples: int
    batch: int
    cost: float


@dataclass(frozen=True)
class Task:
    job: int
    start: int
    stop: int


def stream_name(purpose: str, names: list[str]) -> str:
    return json.dumps([purpose, *sorted(names)])


def make_job(
    problem: Problem, purpose: str, models: tuple[int, ...], samples: int, cost: float
) -> Job:
    members = [problem.models[i] for i in models]
    # Batches follow from the plan and not from the clock: a model's last bits may depend on them.
    batch = min(1 << max((samples // BATCHES).bit_length() - 1, 0), LARGEST_BATCH)
    batch = min((model.batch_size for model in members if model.batch_size), default=batch)
    if not all(model.vectorized for model in members):
        batch = 1
    stream = stream_name(purpose, [problem.names[i] for i in models])
    return Job(stream, models, samples, int(batch), cost)


class Stream:
    """A counter-based generator, which can jump to any sample in about a microsecond."""

    def __init__(self, seed: int, name: str) -> None:
        words = np.frombuffer(hashlib.sha256(name.encode()).digest(), dtype="<u4").tolist()
        key = np.random.SeedSequence(seed, spawn_key=words).generate_state(2, np.uint64)
        self._bits = np.random.Philox(key=key)
        self._generator = np.random.Generator(self._bits)
        self._counter = [0, 0, 0, 0]
        self._state = {**self._bits.state, "buffer": [0, 0, 0, 0]}
        self._state["state"] = {"counter": self._counter, "key": key.tolist()}

    def at(self, index: int) -> np.random.Generator:
        self._counter[3] = index
        self._bits.state = self._state  # type: ignore[assignment]
        return self._generator
