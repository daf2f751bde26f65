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
        sampler = problem.sampler
        self._sampler: Any = sampler
        inputs = inputs_of(sampler)
        self._generators = design.generators(seed)
        self._group = design.group if design.shared else self._names
        # Inputs that come in blocks have a size, and a function that gives a block by its number.
        size = 1
        self._new_block: Callable[[int], Any] | None = None
        if design.inputs is not None:
            size = columns.length(design.inputs)
            self._new_block = lambda n: design.inputs
        elif design.in_cube and (cube := inputs.cube):
            size = batch_of_points(sampler, cube)
            size = size if design.points is None else min(len(design.points), size)
            points = partial(design.cube_points, seed, cube.dimension)
            self._new_block = lambda n: cube.transform(points(range(n * size, (n + 1) * size)))
        elif isinstance(sampler, BatchSampler):
            size = sampler.size
            self._new_block = lambda n: sampler.draw(self._generators.at(n), size)
        self._size = size
        self._block_number, self._block = -1, None
        self._pinned = inputs.pinned  # a model gets them as they were given
        if isinstance(given := design.inputs, Mapping):  # unless a design has changed them
            self._pinned = {k: x for k, x in self._pinned.items() if np.all(given[k] == x)}
        self._copy = Copier()
        self.note(False)

    def note(self, wanted: bool) -> None:
        """Forget the small inputs that were noted, and note those to come if they are `wanted`."""
        self._is_noting = wanted
        self._noted: dict[int, Any] = {}  # by sample, or else by block

    def noted(self, samples: range) -> list[Columns]:
        """Return the columns of these noted samples, for each model."""
        if self._new_block:
            found = join(self._pieces(samples, self._noted.__getitem__), np.concatenate)
        else:
            drawn = [self._noted[index] for index in samples]
            if isinstance(self._sampler, GroupSampler):
                return list(map(columns.of_samples, zip(*drawn)))
            found = columns.of_samples(drawn)
        return [found] * len(self._names)

    def columns(self, samples: range) -> list[Columns]:
        """Draw these samples, and return their small inputs for each model."""
        self.note(True)
        for index in range(samples.start // self._size * self._size, samples.stop, self._size):
            self._draw(index)
        return self.noted(samples)

    def one(self, index: int) -> Any:
        """Draw the sample `index`, and return a sequence with an input for each model."""
        if not self._copy.incomplete:
            drawn = self._draw(index)
            if not self._copy.incomplete:
                return drawn
        return _DrawnAnew(partial(self._draw, index))

    def _draw(self, index: int) -> list[Any]:
        sampler = self._sampler
        if self._new_block:
            number, row = divmod(index, self._size)
            if self._copy.incomplete:
                self._block_number = -1
            value = select(self._load(number), row)
            if self._pinned and type(value) is dict:
                value |= self._pinned
        elif callable(sampler):
            value = sampler(self._generators.at(index))
            if self._is_noting:
                self._noted[index] = columns.small_parts(value)
        else:
            drawn = sampler.draw(self._generators.at(index), self._group)
            if isinstance(drawn, Mapping):
                drawn = [drawn[name] for name in self._group]
            if not isinstance(drawn, Sequence) or len(drawn) != len(self._group):
                raise ValueError(f"a GroupSampler must give one input for each of {self._group}")
            own = [drawn[self._group.index(name)] for name in self._names]
            if self._is_noting:
                self._noted[index] = list(map(columns.small_parts, own))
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

    def many(self, samples: range) -> list[Any]:
        """Draw these samples, and return a batch for each model."""
        if not self._new_block:
            drawn = list(map(self.one, samples))
            return [join([each[k] for each in drawn], np.array) for k in range(len(self._names))]
        parts = self._pieces(samples, self._load)
        return [join(parts, self._concatenate) for _ in self._names]

    def _pieces(self, samples: range, block: Callable[[int], Any]) -> list[Any]:
        """Cut these samples out of their blocks, which `block` gives by their numbers."""
        size = self._size
        return [
            select(block(n), slice(max(samples.start - n * size, 0), samples.stop - n * size))
            for n in range(samples.start // size, samples[-1] // size + 1)
        ]

    def _concatenate(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        joined = np.concatenate(parts)
        return self._copy(joined) if joined.dtype.hasobject else joined

    def _load(self, number: int) -> Any:
        """Return a block of inputs, which is drawn unless it is the latest one."""
        if self._new_block and number != self._block_number:
            drawn = self._new_block(number)
            if isinstance(drawn, Mapping):
                drawn = {name: np.array(column) for name, column in drawn.items()}
            else:
                drawn = np.array(drawn)
            for column in drawn.values() if isinstance(drawn, dict) else [drawn]:
                if column.shape[:1] != (self._size,):
                    raise ValueError(
                        f"asked for {self._size} inputs, it gave the shape {column.shape}"
                    )
            self._block_number, self._block = number, drawn
        if self._is_noting and number not in self._noted:
            self._noted[number] = columns.of_block(self._block)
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
