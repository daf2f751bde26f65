"""Draws a group's inputs, whichever form the sampler has."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..laws.inputs import Cube
from ..runs import columns
from ..runs.columns import join, select
from ..runs.design import Design
from ..values.samplers import (
    BatchSampler,
    CubeSampler,
    GroupSampler,
    Sampler,
    batch_size,
    inputs_of,
)
from .copies import Copier


class Draws:
    """Each model gets a copy of its own; what cannot be copied is drawn again for each."""

    def __init__(
        self,
        sampler: Sampler,
        seed: int,
        design: Design,
        names: tuple[str, ...],
    ) -> None:
        self._sampler, self._names, self._generators = sampler, names, design.generators(seed)
        self._group = design.group if design.shared else names
        self._points: Callable[[range], Any] | None = None
        if design.in_cube and isinstance(cube := inputs_of(sampler).cube, Cube):
            size = sampler.size if isinstance(sampler, CubeSampler) else batch_size(cube.dimension)
            size = size if design.points is None else len(design.points)
            points = partial(design.cube_points, seed, cube.dimension)
            self._sampler = BatchSampler(cube.draw, size=size)
            self._points = lambda samples: cube.transform(points(samples))
        self._block_number, self._block = -1, None
        self._copy = Copier()
        self._noted: dict[int, Any] | None = None  # by block of a BatchSampler
        self._singles: list[Any] = []  # of any other sampler, from the first noted sample on
        self._first = 0
        self._snapshot: Callable[[Any], Any] = self._first_snapshot

    def note(self, wanted: range) -> None:
        """Start afresh to note the scalar parts of these samples, which may be none."""
        self._first, self._singles = wanted.start, [None] * len(wanted)
        self._noted = {} if wanted else None
        if wanted and self._block is not None:
            self._noted = {self._block_number: columns.of_block(self._block)}

    def noted(self, samples: range) -> columns.Columns:
        """Their columns. With a GroupSampler each has an entry for every model."""
        noted, sampler = self._noted or {}, self._sampler
        if isinstance(sampler, BatchSampler):
            first, skipped = divmod(samples.start, sampler.size)
            blocks = [noted[n] for n in range(first, samples[-1] // sampler.size + 1)]
            joined = {name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]}
            return {name: column[skipped:][: len(samples)] for name, column in joined.items()}
        drawn = self._singles[samples.start - self._first : samples.stop - self._first]
        if not isinstance(sampler, GroupSampler):
            return columns.of_samples(drawn)
        each = list(map(columns.of_samples, zip(*drawn)))
        shared = [name for name in each[0] if all(name in own for own in each)]
        return {name: np.column_stack([own[name] for own in each]) for name in shared}

    def _first_snapshot(self, value: Any) -> Any:
        self._snapshot = columns.snapshot_for(value)
        return self._snapshot(value)

    def one(self, index: int) -> Any:
        """Sample `index`, as a sequence with an input for each model."""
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

    def as_kept(self, index: int) -> Any:
        """Sample `index` once, or by model if each has an input of its own."""
        drawn = self._draw(index)
        return (
            dict(zip(self._names, drawn)) if isinstance(self._sampler, GroupSampler) else drawn[0]
        )

    def many(self, start: int, stop: int) -> list[Any]:
        """Samples start … stop − 1, stacked, for each model."""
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
            if self._points:
                drawn = self._points(range(number * sampler.size, (number + 1) * sampler.size))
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


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """One input as named arrays of numbers, for keeping."""
    value = columns.by_name(value)
    if isinstance(value, list | tuple) and len({np.shape(part) for part in value}) > 1:
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for name, part in value.items():
            yield from leaves(part, (*path, str(name)))
        return
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise ValueError(f"a {type(value).__name__} cannot be kept; use keep='outputs'")
    yield path, array
