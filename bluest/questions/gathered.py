"""The leading runs of every design in one table, each at its point of the unit cube."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..laws.inputs import Cube
from ..runs.blocks import LEADING, block_of
from ..runs.columns import as_block
from ..runs.design import Design, Stream
from ..runs.imported import IMPORTED, Imports, imports_of, twins
from ..runs.points import points_of
from ..runs.runs import Runs
from ..runs.saved import Listing
from ..support.errors import InputError, StoreError
from ..surrogates.basis import Basis, basis_of
from ..surrogates.constants import FOLDS


class Gathered(NamedTuple):
    """Each array but the first two is models × rows."""

    points: np.ndarray
    folds: np.ndarray
    values: np.ndarray  # × the outputs that are numbers; NaN where there is none
    failed: np.ndarray
    regular: np.ndarray  # whether a run's input follows the laws, and was not chosen

    @property
    def ran(self) -> np.ndarray:
        return np.isfinite(self.values).any(axis=2)


def basis_for(runs: Runs, what: str) -> Basis:
    if isinstance(basis := basis_of(runs.cube), str):
        raise InputError(
            f"{what} inputs that can be told apart, and this sampler's cannot: {basis}. Give the "
            "inputs as a mapping of distributions, or make them from uniform numbers with a "
            "bluest.CubeSampler, and run the study with that."
        )
    return basis


class Gathering:
    """The runs of all designs and the imported ones. `rows` has each design's place.

    Imported runs that cover only a part of the laws, and that no samples complete, can tell nothing
    about the whole laws. They are refused unless `partial` is given.
    """

    def __init__(
        self, runs: Runs, names: Sequence[str], basis: Basis, *, targeted: bool, partial: bool
    ) -> None:
        self._runs, self._names, self._partial = runs, names, partial
        designs = defaultdict[Design, dict[int, Listing]](dict)
        for design, name, listing in runs.listings(LEADING):
            chosen = targeted and design.points is not None
            if name in names and design.kind != IMPORTED and (chosen or not design.digest):
                designs[design][names.index(name)] = listing
        # Those with the most models come first, so that a cheap model's runs are where they help.
        order = sorted(designs, key=lambda design: (bool(design.digest), -len(designs[design])))
        parts = [self._of_design(d, designs[d], basis, place) for place, d in enumerate(order)]
        self.rows = dict(zip(order, np.cumsum([0, *(len(part.points) for part in parts)])))
        if imports := imports_of(runs, names):
            parts.append(self._of_imports(imports, parts))
        nothing = np.zeros((len(names), 0), bool)
        none = np.zeros((len(names), 0, len(runs.identity.scalars)))
        parts.append(
            Gathered(
                np.zeros((0, basis.factors.dimension)), np.zeros(0, int), none, nothing, nothing
            )
        )
        self.all = Gathered(
            *(np.concatenate(each, axis=int(k > 1)) for k, each in enumerate(zip(*parts)))
        )

    def _of_design(
        self, design: Design, own: dict[int, Listing], basis: Basis, place: int
    ) -> Gathered:
        points = points_of(self._runs, basis.factors, design, own.values())
        numbers, shape = np.arange(len(points)), (len(self._names), len(points))
        values = np.full((*shape, len(self._runs.identity.scalars)), np.nan)
        tried, failed = np.zeros((2, *shape), bool)
        for model, listing in own.items():
            values[model, listing.numbers] = listing.outputs
            tried[model, listing.numbers], failed[model, listing.numbers] = True, listing.failed
        # In a fixed plan's group, a failure keeps the later models from running.
        regular = np.logical_and.accumulate(tried if design.shared else tried.any(axis=0), -1)
        sliced = design.in_cube and not design.digest
        folds = (block_of(numbers, design.grain) if sliced else numbers + place) % FOLDS
        values[failed] = np.nan
        return Gathered(points, folds, values, failed, tried & regular & (not design.digest))

    def _of_imports(self, imports: Imports, others: Sequence[Gathered]) -> Gathered:
        assert isinstance(cube := self._runs.cube, Cube)
        finest = imports.take(imports.ran[0]).inputs
        short = cube.uncovered(as_block(finest, cube.example)) if imports.ran[0].any() else []
        alone = sum((part.ran & part.regular)[0].sum() for part in others) < FOLDS
        if short and alone and not self._partial:
            raise StoreError(
                f"The imported runs cover only a part of the laws of "
                f"{', '.join(map(repr, short))}, or of their combinations, so the answer would be "
                "a guess. Import runs that cover the rest, narrow those laws, or run an estimate "
                "on this store."
            )
        for part in others:  # a twin would make a run's held-out error too small
            for model, ran in enumerate(part.ran):
                imports.values[model, twins(imports.points, part.points[ran])] = np.nan
        folds, ran = np.arange(len(imports.points)) % FOLDS, imports.ran
        return Gathered(
            imports.points, folds, imports.values, ran & False, ran & (alone or not short)
        )

    def fields(self, output: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Models, rows and this field there, for the samples that a store keeps apart."""
        for design, start in self.rows.items():
            for model, name in enumerate(self._names):
                stream = Stream(design, (name,))
                has = output in self._runs.identity.all_models.get(name, ())
                if (
                    has
                    and stream in self._runs.saved
                    and design.shared
                    and not (design.digest or design.thin)
                ):
                    count = min(self._runs.unbroken(stream), 2 * design.grain)
                    blocks = self._runs.tally(stream).blocks(count)
                    good = np.flatnonzero(blocks.counts)
                    yield model, start + good, blocks.means[good, self._runs.layout.columns[output]]
