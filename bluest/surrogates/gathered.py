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
from ..runs.design import IMPORTED, LISTED, Design, Stream
from ..runs.rows import merged, stacked
from ..runs.runs import Runs
from ..runs.twins import twins
from ..support.errors import InputError, StoreError
from .basis import Basis, basis_of
from .constants import FOLDS


class LocatedRuns(NamedTuple):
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

    def take(self, rows: np.ndarray | slice) -> "LocatedRuns":
        """Return only these rows."""
        by_model = self.values[:, rows], self.failed[:, rows], self.regular[:, rows]
        inputs = columns.select(self.inputs, rows)
        return LocatedRuns(self.points[rows], self.folds[rows], *by_model, inputs)


def basis_for(runs: Runs, what: str) -> Basis:
    """Return the polynomials of the runs' inputs, or raise an error that begins with `what`."""
    try:
        return basis_of(runs.inputs.require_cube())
    except InputError as reason:
        raise InputError(
            f"{what} inputs that can be told apart, and this sampler's cannot: {reason}. Give the "
            "inputs as a mapping of distributions, or make them from uniform numbers with a "
            "bluest.CubeSampler, and run the study with that."
        ) from None


def entries_in(cube: Cube, inputs: Columns) -> np.ndarray:
    """Return rows × the numbers of these inputs."""
    return cube.inverse.entries(columns.as_block(inputs, cube.example))


def by_inputs(runs: Runs, names: Sequence[str], kinds: Collection[str]) -> LocatedRuns | None:
    """Gather the successes on designs of these kinds, as far as they lie within the laws.

    The runs that the problem has inherited are among them. Runs at equal inputs share a row, and a
    model's replicates are averaged. The first model's rows come first. None is returned if there
    are none.
    """
    cube = runs.inputs.require_cube()
    parts = []
    models = []
    listed = [runs.listed(design) for design in runs.designs if design.kind in kinds]
    for by_model in [*listed, runs.problem._inherited]:
        for name, rows in by_model.items():
            rows = rows.take(~rows.failed)
            if name in names and columns.fill(rows.inputs, cube.example) and cube.factors:
                parts.append(rows)
                models += [names.index(name)] * len(rows.numbers)
    if not models:
        return None
    whole = stacked(parts, runs.layout.scalars)
    entries = entries_in(cube, whole.inputs)
    _, firsts, places = np.unique(entries, return_index=True, return_inverse=True, axis=0)
    sums, counts = np.zeros((2, len(names), len(firsts), runs.layout.scalars))
    cells = np.array(models), places
    np.add.at(sums, cells, whole.values)
    np.add.at(counts, cells, 1)
    inputs = columns.select(whole.inputs, firsts)
    points, within = cube.locate(columns.as_block(inputs, cube.example))
    if not within.any():
        return None
    ran = counts.any(axis=2)
    means = sums / np.where(counts, counts, np.nan)
    # A file may be sorted, so its first rows would not stand for all.
    usable = np.random.default_rng(0).permutation(np.flatnonzero(within))
    usable = usable[np.argsort(~ran[0, usable], kind="stable")]
    found = LocatedRuns(points, firsts, means, np.zeros_like(ran), ran, inputs).take(usable)
    return found._replace(folds=np.arange(len(usable)) % FOLDS)


class RunCollector:
    """The leading runs of all designs, and the imported ones.

    Imported runs that cover only a part of the laws, and that no samples complete, can tell nothing
    about the whole laws. They are refused unless `partial` is given.
    """

    def __init__(self, runs: Runs, names: Sequence[str], *, targeted: bool, partial: bool) -> None:
        self._runs = runs
        self._names = names
        self._cube = runs.inputs.require_cube()
        self._factors = self._cube.require_factors()
        wanted = [
            d
            for d in runs.designs
            if d.follows_the_laws or (targeted and d.kind in LISTED and d.in_cube)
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
        self.all = LocatedRuns(
            np.concatenate(points),
            np.concatenate(folds),
            np.concatenate(values, axis=1),
            np.concatenate(failed, axis=1),
            np.concatenate(regular, axis=1),
            columns.joined(inputs, list(map(len, points))),
        )

    def _on_design(self, design: Design, place: int) -> LocatedRuns:
        """Return the leading runs on a design, whose `place` among them shifts its folds."""
        width = self._runs.layout.scalars
        listed = self._runs.listed(design, LEADING)
        listed = {name: rows for name, rows in listed.items() if name in self._names}
        numbers, _, _, inputs, _ = merged(list(listed.values()), width)
        shape = len(self._names), len(numbers)
        values = np.full((*shape, width), np.nan)
        tried, failed = np.zeros((2, *shape), bool)
        for name, rows in listed.items():
            own = self._names.index(name), np.searchsorted(numbers, rows.numbers)
            values[own] = rows.values
            tried[own] = True
            failed[own] = rows.failed
        regular = np.zeros_like(tried)
        if design.follows_the_laws:
            regular = tried & (numbers == np.arange(len(numbers)))
        if design.shared:  # in a fixed plan's group, a gap only means that an earlier model failed
            regular = np.logical_and.accumulate(regular, axis=1)
        sliced = design.in_cube and design.follows_the_laws
        folds = (block_of(numbers, design.grain) if sliced else numbers + place) % FOLDS
        points = self._factors.widened(self._points(design, numbers, inputs))
        return LocatedRuns(points, folds, values, failed, regular, inputs)

    def _points(self, design: Design, numbers: np.ndarray, inputs: Columns) -> np.ndarray:
        """Return the design's own points if it has any, and else those that give these inputs."""
        seed = self._runs.seed
        sampler = self._runs.problem.sampler
        cube = self._cube
        count = numbers.max(initial=-1) + 1
        generators = design.generators(seed)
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

    def _beside(
        self, imports: LocatedRuns, others: Sequence[LocatedRuns], partial: bool
    ) -> LocatedRuns:
        """Return the imported runs as they serve beside these others."""
        cube = self._cube
        finest = imports.take(imports.ran[0])
        short = []
        if len(finest.points):
            short = cube.uncovered(columns.as_block(finest.inputs, cube.example))
        alone = sum((part.ran & part.regular)[0].sum() for part in others) < FOLDS
        if short and alone and not partial:
            raise StoreError(
                f"The imported runs cover only a part of the laws of "
                f"{', '.join(map(repr, short))}, or of their combinations, so the answer would be "
                "a guess. Import runs that cover the rest, narrow those laws, or run an estimate "
                "on this store."
            )
        ours = entries_in(cube, imports.inputs)
        for part in others:
            if columns.fill(part.inputs, cube.example):
                theirs = entries_in(cube, part.inputs)
                for model, ran in enumerate(part.ran):  # a twin makes a held-out error too small
                    imports.values[model, twins(ours, theirs[ran])] = np.nan
        stand_for_the_laws = alone or not short
        regular = imports.ran if stand_for_the_laws else np.zeros_like(imports.ran)
        return imports._replace(regular=regular)

    def fields(self, output: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield models, rows and this field there, for the samples that are blocks of their own."""
        runs = self._runs
        entries = np.r_[runs.layout.columns[output]]
        for design, start in self._starts.items():
            held = runs.layout.thin_columns if design.thin else np.arange(runs.layout.width)
            own = np.isin(held, entries)
            if design.shared and design.follows_the_laws and own.sum() == len(entries):
                for model, name in enumerate(self._names):
                    stream = Stream(design, (name,))
                    blocks = runs.tally(stream).blocks(min(runs.unbroken(stream), 2 * design.grain))
                    good = np.flatnonzero(blocks.counts)
                    if len(good) and output in runs.identity.models[name]:
                        yield model, start + good, blocks.means[good][:, own]
