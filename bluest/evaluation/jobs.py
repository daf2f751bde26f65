"""The units of work, and the random streams that make a sample depend on its number alone."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from ..estimators.source import Series
from ..values.problem import Problem

BATCHES = 128  # a vectorised group is cut into at least this many, to share out and to save
LARGEST_BATCH = 8192
BATCHES_IN_A_ROUND = 16
LARGEST_ANSWER = 1 << 22  # numbers, in a batch of an adaptive estimate


@dataclass(frozen=True)
class Job:
    """Samples first … samples − 1 of one group. Batches start at multiples of `batch`."""

    stream: str  # the purpose and the models' names: it picks the random numbers
    models: tuple[int, ...]
    samples: int
    batch: int
    cost: float
    first: int = 0
    saved: bool = True  # False for samples that only verify stored ones
    grain: int = 0  # of the blocks that its sums are kept in; 0 merges them all
    kept: int = 0  # the first samples, whose values are kept beside their blocks
    logged: int = 0  # the first samples, whose scalar inputs and outputs a store lists

    @property
    def purpose(self) -> Any:
        """The word "pilot" or "run", or for an adaptive estimate its points, grain and group."""
        return json.loads(self.stream)[0]

    @property
    def thin(self) -> bool:
        return is_thin(self.stream)


def is_thin(stream: str) -> bool:
    """Whether its blocks hold only the chosen entries of large fields."""
    purpose = json.loads(stream)[0]
    return isinstance(purpose, list) and purpose[3:] == ["thin"]


@dataclass(frozen=True)
class Task:
    job: int
    start: int
    stop: int


def stream_name(purpose: Any, names: list[str]) -> str:
    return json.dumps([purpose, *sorted(names)])


def make_job(
    problem: Problem, purpose: str, models: tuple[int, ...], samples: int, cost: float
) -> Job:
    stream = stream_name(purpose, [problem.names[i] for i in models])
    return Job(stream, models, samples, _batch(problem, models, samples // BATCHES), cost)


def series_job(problem: Problem, series: Series) -> Job:
    purpose = [series.points, series.grain, [problem.names[i] for i in series.group]]
    purpose += ["thin"] * series.thin
    stream, models = stream_name(purpose, [problem.names[series.model]]), (series.model,)
    usual = (series.samples - series.first) // BATCHES_IN_A_ROUND
    entries = sum(field.size for field in problem.fields.values())
    batch = _batch(problem, models, min(usual, LARGEST_ANSWER // max(entries, 1)))
    return Job(
        stream,
        models,
        series.samples,
        batch,
        series.cost,
        series.first,
        grain=series.grain,
        kept=series.kept,
    )


def _batch(problem: Problem, models: tuple[int, ...], usual: int) -> int:
    """Batches follow from the counts, not the clock: a model's last bits may depend on them."""
    members = [problem.models[i] for i in models]
    if not all(model.vectorized for model in members):
        return 1
    batch = min(1 << max(usual.bit_length() - 1, 0), LARGEST_BATCH)
    return int(min((model.batch_size for model in members if model.batch_size), default=batch))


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


class Stream:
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
        self._counter[3] = self._seeds.sample = index
        self._seeds.spawned = 0
        self._bits.state = self._state  # type: ignore[assignment]
        return self._generator

    def used(self) -> bool:
        """Whether anything has been drawn since `at`."""
        return bool(self._seeds.spawned or self._bits.state["state"]["counter"][0])
