"""The rows of several designs in one table to fit, each at its point of the unit cube."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..inputs.drawing import in_cube
from ..inputs.inputs import Cube
from ..inputs.samplers import BatchSampler, draws_in_cube
from ..runs import columns
from ..runs.blocks import LEADING, block_of
from ..runs.columns import Columns
from ..runs.design import IMPORTED, TARGETED, Design, Stream
from ..runs.rows import merged, stacked
from ..runs.runs import Runs
from ..runs.twins import twins
from ..support.errors import InputError, StoreError
from .basis import Basis, basis_of
from .constants import FOLDS


class Gathered(NamedTuple):
    """A row for each input. `values`, `failed` and `regular` are models × rows."""

    points: np.ndarray
    folds: np.ndarray
    values: np.ndarray  # × the outputs that are numbers; NaN where there is none
    failed: np.ndarray
    regular: np.ndarray  # whether a run's input follows the laws, and was not chosen
    inputs: Columns

    @property
    def ran(self) -> np.ndarray:
        return np.isfinite(self.values).any(axis=2)

    def take(self, rows: np.ndarray | slice) -> "Gathered":
        by_model = self.values[:, rows], self.failed[:, rows], self.regular[:, rows]
        return Gathered(
            self.points[rows], self.folds[rows], *by_model, columns.select(self.inputs, rows)
        )


def basis_for(runs: Runs, what: str) -> Basis:
    try:
        runs.inputs.require_cube().require_factors()
    except InputError as reason:
        raise InputError(
            f"{what} inputs that can be told apart, and this sampler's cannot: {reason}. Give the "
            "inputs as a mapping of distributions, or make them from uniform numbers with a "
            "bluest.CubeSampler, and run the study with that."
        ) from None
    basis = basis_of(runs.cube)
    assert basis is not None
    return basis


def entries_in(cube: Cube, inputs: Columns) -> np.ndarray:
    """Return rows × the numbers of these inputs."""
    return cube.inverse.entries(columns.as_block(inputs, cube.example))


def by_inputs(runs: Runs, names: Sequence[str], kinds: Collection[str]) -> Gathered | None:
    """Gather the successes on designs of these kinds, as far as they lie within the laws.

    Runs at equal inputs share a row, and a model's replicates are averaged. The first model's rows
    come first. None is returned if there are none.
    """
    listed = (runs.listed(design) for design in runs.designs if design.kind in kinds)
    found = [
        (names.index(n), rows.take(~rows.failed))
        for own in listed
        for n, rows in own.items()
        if n in names
    ]
    if not found or not isinstance(cube := runs.cube, Cube) or cube.factors is None:
        return None
    found = [(model, rows) for model, rows in found if columns.fill(rows.inputs, cube.example)]
    whole = stacked([rows for _, rows in found], runs.layout.scalars)
    if not len(whole.numbers):
        return None
    _, firsts, places = np.unique(entries_in(cube, whole.inputs), True, True, axis=0)
    models = np.concatenate([np.full(len(rows.numbers), model) for model, rows in found])
    sums, counts = np.zeros((2, len(names), len(firsts), runs.layout.scalars))
    np.add.at(sums, (models, places), whole.values)
    np.add.at(counts, (models, places), 1)
    inputs = columns.select(whole.inputs, firsts)
    points, within = cube.locate(columns.as_block(inputs, cube.example))
    ran = counts.any(axis=2)
    gathered = Gathered(
        points, firsts, sums / np.where(counts, counts, np.nan), ran & False, ran, inputs
    )
    # A file may be sorted, so its first rows would not stand for all.
    usable = np.random.default_rng(0).permutation(np.flatnonzero(within))
    usable = usable[np.argsort(~ran[0, usable], kind="stable")]
    return (
        gathered.take(usable)._replace(folds=np.arange(len(usable)) % FOLDS)
        if len(usable)
        else None
    )


class Gathering:
    """The leading runs of all designs, and the imported ones.

    Imported runs that cover only a part of the laws, and that no samples complete, can tell nothing
    about the whole laws. They are refused unless `partial` is given.
    """

    def __init__(self, runs: Runs, names: Sequence[str], *, targeted: bool, partial: bool) -> None:
        assert isinstance(cube := runs.cube, Cube) and cube.factors is not None
        self._runs, self._names, self._cube, self._factors = runs, names, cube, cube.factors
        wanted = [
            d
            for d in runs.designs
            if d.follows_the_laws or (targeted and d.kind == TARGETED and d.in_cube)
        ]
        parts = {design: self._on_design(design, place) for place, design in enumerate(wanted)}
        # Those with the most models come first, so that a cheap model's runs are where they help.
        order = sorted(
            parts, key=lambda d: (not d.follows_the_laws, -parts[d].ran.any(axis=1).sum())
        )
        found = [parts[design] for design in order]
        self._starts = dict(zip(order, np.cumsum([0, *(len(part.points) for part in found)])))
        if imports := by_inputs(runs, names, [IMPORTED]):
            found.append(self._beside(imports, found, partial))
        found.append(self._on_design(Design(""), 0))  # so that there is at least one part
        points, folds, values, failed, regular, inputs = zip(*found)
        self.all = Gathered(
            np.concatenate(points),
            np.concatenate(folds),
            np.concatenate(values, axis=1),
            np.concatenate(failed, axis=1),
            np.concatenate(regular, axis=1),
            columns.joined(inputs, list(map(len, points))),
        )

    def _on_design(self, design: Design, place: int) -> Gathered:
        listed = {
            n: rows for n, rows in self._runs.listed(design, LEADING).items() if n in self._names
        }
        anyone = merged(list(listed.values()), self._runs.layout.scalars)
        numbers, shape = anyone.numbers, (len(self._names), len(anyone.numbers))
        values = np.full((*shape, self._runs.layout.scalars), np.nan)
        tried, failed = np.zeros((2, *shape), bool)
        for name, rows in listed.items():
            own = self._names.index(name), np.searchsorted(numbers, rows.numbers)
            values[own], tried[own], failed[own] = rows.values, True, rows.failed
        # In a fixed plan's group, a failure keeps the later models from running.
        unbroken = (numbers == np.arange(len(numbers))) & (tried if design.shared else True)
        regular = tried & np.logical_and.accumulate(unbroken, -1) & design.follows_the_laws
        sliced = design.in_cube and design.follows_the_laws
        folds = (block_of(numbers, design.grain) if sliced else numbers + place) % FOLDS
        points = self._factors.widened(self._points(design, numbers, anyone.inputs))
        return Gathered(points, folds, values, failed, regular, anyone.inputs)

    def _points(self, design: Design, numbers: np.ndarray, inputs: Columns) -> np.ndarray:
        """Return the design's own points if it has any, and else those that give these inputs."""
        seed, sampler, cube = self._runs.seed, self._runs.problem.sampler, self._cube
        count, generators = numbers.max(initial=-1) + 1, design.generators(seed)
        if design.in_cube or not count:
            return design.cube_points(seed, cube.dimension, range(count))[numbers]
        assert isinstance(sampler, BatchSampler)
        batches = range(numbers[-1] // sampler.size + 1)
        if draws_in_cube(sampler):
            points = [in_cube(generators.at(n), sampler.size, cube.dimension) for n in batches]
            return np.vstack(points)[numbers]
        if columns.fill(inputs, cube.example):
            entries = entries_in(cube, inputs)
        else:  # they were too large to keep
            drawn = (sampler.draw(generators.at(n), sampler.size) for n in batches)
            entries = np.vstack(list(map(cube.inverse.entries, drawn)))[numbers]
        if cube.inverse.misses(entries, self._factors).mean() > 1 / 20:
            raise InputError(
                "The inputs that this CubeSampler's draw gave cannot be traced back to uniform "
                "numbers. Leave out draw, or run the study with Sobol points."
            )
        return cube.inverse.points(entries)

    def _beside(self, imports: Gathered, others: Sequence[Gathered], partial: bool) -> Gathered:
        """Return the imported runs as they serve beside these others."""
        cube, finest = self._cube, imports.take(imports.ran[0])
        short = (
            cube.uncovered(columns.as_block(finest.inputs, cube.example))
            if len(finest.points)
            else []
        )
        alone = sum((part.ran & part.regular)[0].sum() for part in others) < FOLDS
        if short and alone and not partial:
            raise StoreError(
                f"The imported runs cover only a part of the laws of "
                f"{', '.join(map(repr, short))}, or of their combinations, so the answer would be "
                "a guess. Import runs that cover the rest, narrow those laws, or run an estimate "
                "on this store."
            )
        ours = entries_in(cube, imports.inputs)
        for part in (each for each in others if columns.fill(each.inputs, cube.example)):
            theirs = entries_in(cube, part.inputs)
            for model, ran in enumerate(part.ran):  # a twin would make a held-out error too small
                imports.values[model, twins(ours, theirs[ran])] = np.nan
        return imports._replace(regular=imports.ran & (alone or not short))

    def fields(self, output: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield models, rows and this field there, for the samples that are blocks of their own."""
        runs, own = self._runs, self._runs.layout.columns[output]
        for design, start in self._starts.items():
            if design.shared and design.follows_the_laws and not design.thin:
                for model, name in enumerate(self._names):
                    stream = Stream(design, (name,))
                    blocks = runs.tally(stream).blocks(min(runs.unbroken(stream), 2 * design.grain))
                    good = np.flatnonzero(blocks.counts)
                    if len(good) and output in runs.identity.models[name]:
                        yield model, start + good, blocks.means[good, own]
