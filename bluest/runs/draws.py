"""Draws the inputs of a stream's samples, whichever form the sampler has."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..inputs.inputs import Cube
from ..inputs.samplers import (
    BatchSampler,
    CubeSampler,
    GroupSampler,
    Sampler,
    batch_size,
    inputs_of,
)
from ..problem import Problem
from . import columns
from .columns import Columns, join, select
from .copies import Copier
from .design import Design, Stream


def batch_of_points(sampler: Sampler, cube: Cube) -> int:
    """Return how many points of the cube are made into inputs at a time."""
    return sampler.size if isinstance(sampler, CubeSampler) else batch_size(cube.dimension)


class Draws:
    """Draws a stream's inputs by their sample numbers.

    Each model gets a copy of its own. What cannot be copied is drawn again for each.
    """

    def __init__(self, problem: Problem, seed: int, stream: Stream) -> None:
        design, self._names = stream
        self._sampler = sampler = problem.sampler
        self._generators = design.generators(seed)
        self._group = design.group if design.shared else self._names
        self._given: Callable[[range], Any] | None = None  # a batch that no generator draws
        if design.inputs is not None:
            size = columns.length(design.inputs)
            self._sampler = BatchSampler(lambda rng, count: design.inputs, size=size)
        elif design.in_cube and isinstance(cube := inputs_of(sampler).cube, Cube):
            size = batch_of_points(sampler, cube)
            size = size if design.points is None else min(len(design.points), size)
            points = partial(design.cube_points, seed, cube.dimension)
            self._sampler = BatchSampler(cube.draw, size=size)
            self._given = lambda samples: cube.transform(points(samples))
        self._block_number, self._block = -1, None
        self._pinned = inputs_of(sampler).pinned  # a model gets them as they were given
        if isinstance(given := design.inputs, Mapping):  # unless a design has changed them
            self._pinned = {k: x for k, x in self._pinned.items() if np.all(given[k] == x)}
        self._copy = Copier()
        self._noted: dict[int, Any] | None = None  # by block of a BatchSampler
        self._singles: list[Any] = []  # of any other sampler, from the first noted sample on
        self._first = 0
        self._snapshot: Callable[[Any], Any] = self._first_snapshot

    def note(self, wanted: range) -> None:
        """Start afresh to note the small inputs of these samples, which may be none."""
        self._first, self._singles = wanted.start, [None] * len(wanted)
        self._noted = {} if wanted else None
        if wanted and self._block is not None:
            self._noted = {self._block_number: columns.of_block(self._block)}

    def noted(self, samples: range) -> list[Columns]:
        """Return the columns of the first noted samples, for each model."""
        sampler, drawn = self._sampler, self._singles[: len(samples)]
        if isinstance(sampler, GroupSampler):
            return list(map(columns.of_samples, zip(*drawn)))
        if not isinstance(sampler, BatchSampler):
            return [columns.of_samples(drawn)] * len(self._names)
        first, skipped = divmod(samples.start, sampler.size)
        blocks = [(self._noted or {})[n] for n in range(first, samples[-1] // sampler.size + 1)]
        whole = join(blocks, np.concatenate)
        return [select(whole, slice(skipped, skipped + len(samples)))] * len(self._names)

    def columns(self, samples: range) -> list[Columns]:
        """Draw these samples, and return their small inputs for each model."""
        self.note(samples)
        size = self._sampler.size if isinstance(self._sampler, BatchSampler) else 1
        for index in range(samples.start // size * size, samples.stop, size):
            self._draw(index)
        return self.noted(samples)

    def _first_snapshot(self, value: Any) -> Any:
        self._snapshot = columns.snapshot_for(value)
        return self._snapshot(value)

    def one(self, index: int) -> Any:
        """Draw the sample `index`, and return a sequence with an input for each model."""
        if not self._copy.incomplete:
            drawn = self._draw(index)
            if not self._copy.incomplete:
                return drawn
        return _DrawnAnew(partial(self._draw, index))

    def _draw(self, index: int) -> list[Any]:
        sampler = self._sampler
        if callable(sampler):
            value = sampler(self._generators.at(index))
            if self._singles:
                snapshot = value if type(value) is float else self._snapshot(value)
                self._singles[index - self._first] = snapshot
        elif isinstance(sampler, BatchSampler):
            number, row = divmod(index, sampler.size)
            if self._copy.incomplete:
                self._block_number = -1
            value = select(self._load(sampler, number), row)
            if self._pinned and type(value) is dict:
                value |= self._pinned
        else:
            drawn = sampler.draw(self._generators.at(index), self._group)
            if isinstance(drawn, Mapping):
                drawn = [drawn[name] for name in self._group]
            if not isinstance(drawn, Sequence) or len(drawn) != len(self._group):
                raise ValueError(f"a GroupSampler must give one input for each of {self._group}")
            own = [drawn[self._group.index(name)] for name in self._names]
            if self._singles:
                self._singles[index - self._first] = [columns.snapshot_for(v)(v) for v in own]
            return list(map(self._copy, own))
        if isinstance(value, float):
            return [value] * len(self._names)
        return [self._copy(value) for _ in self._names]

    def whole(self, samples: range) -> dict[str, np.ndarray]:
        """Draw these samples again for keeping, and return each array by its path in the input."""
        found: dict[str, list[np.ndarray]] = {}
        for index in samples:
            drawn = self._draw(index)
            own = (
                dict(zip(self._names, drawn))
                if isinstance(self._sampler, GroupSampler)
                else drawn[0]
            )
            for path, array in _leaves(own):
                found.setdefault(json.dumps(path), []).append(array)
        return {path: np.array(arrays) for path, arrays in found.items()}

    def many(self, start: int, stop: int) -> list[Any]:
        """Draw the samples from `start` to before `stop`, and return a batch for each model."""
        sampler = self._sampler
        if not isinstance(sampler, BatchSampler):
            drawn = [self.one(index) for index in range(start, stop)]
            return [join([each[k] for each in drawn], np.array) for k in range(len(self._names))]
        size = sampler.size
        parts = [
            select(self._load(sampler, n), slice(max(start - n * size, 0), stop - n * size))
            for n in range(start // size, (stop - 1) // size + 1)
        ]
        return [join(parts, self._concatenate) for _ in self._names]

    def _concatenate(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(parts)
        return self._copy(joined) if joined.dtype.hasobject else joined

    def _load(self, sampler: BatchSampler, number: int) -> Any:
        if number != self._block_number:
            if self._given:
                drawn = self._given(range(number * sampler.size, (number + 1) * sampler.size))
            else:
                drawn = sampler.draw(self._generators.at(number), sampler.size)
            if isinstance(drawn, Mapping):
                drawn = {name: np.array(column) for name, column in drawn.items()}
            else:
                drawn = np.array(drawn)
            for column in drawn.values() if isinstance(drawn, dict) else [drawn]:
                if column.shape[:1] != (sampler.size,):
                    raise ValueError(
                        f"asked for {sampler.size} inputs, it gave the shape {column.shape}"
                    )
            self._block_number, self._block = number, drawn
            if self._noted is not None:
                self._noted[number] = columns.of_block(drawn)
        return self._block


class _DrawnAnew:
    """Draws just before each model's turn, in case the sampler fills one object again."""

    def __init__(self, draw: Callable[[], list[Any]]) -> None:
        self._draw = draw

    def __getitem__(self, place: int) -> Any:
        return self._draw()[place]


def _leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Yield the arrays of numbers in one input, each with its path."""
    value = columns.by_name(value)
    if isinstance(value, list | tuple) and len({np.shape(part) for part in value}) > 1:
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, part in value.items():
            yield from _leaves(part, (*path, str(name)))
        return
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise ValueError(f"a {type(value).__name__} cannot be kept; use keep='outputs'")
    yield path, array


def example_draws(problem: Problem, seed: int = 0) -> Draws:
    """Return draws for all models, which no run uses."""
    return Draws(problem, seed, Stream(Design("example"), problem.names))


def numeric_inputs(problem: Problem) -> list[str]:
    """Return the inputs that a formula may use. Those of a GroupSampler differ between models."""
    if isinstance(problem.sampler, GroupSampler):
        return []
    drawn = example_draws(problem).columns(range(1))[0]
    return [name for name, column in drawn.items() if column.dtype.kind != "U"]
