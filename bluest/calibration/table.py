"""All the runs that a calibration learns from, with their misfits."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..emulation.constants import MOST_STORED
from ..emulation.prior import FIXED_SEED, Prior
from ..emulation.table import ModelRuns, PairedRuns, first_and_nearest, stored_rows
from ..runs import columns
from ..runs.design import CLOSED
from ..runs.runs import Runs
from .data import Data


def stored_runs(
    runs: Runs, prior: Prior, data: Data, model: str, ours: frozenset[str]
) -> ModelRuns:
    """Return a model's successes that other calls have left, on designs that are not `ours`.

    Of many runs we take the first ones, which cover the prior, and those that fit the data best.
    """
    cube = prior.cube
    parts = [(*prior.located(np.zeros((0, cube.dimension))), np.zeros((0, len(data.owners))))]
    for design, rows in stored_rows(runs, model, ours):
        if design.in_cube and design.kind != CLOSED:
            points = design.cube_points(runs.seed, cube.dimension, range(rows.numbers[-1] + 1))
            points = points[rows.numbers]
        elif columns.fill(rows.inputs, cube.example):
            points, within = cube.locate(columns.as_block(rows.inputs, cube.example))
            points = points[within]
            rows = rows.take(within)
        else:
            continue
        misfits = data.misfits(rows, runs.identity, model)
        parts.append((*prior.located(points), misfits))
    x, seeds, misfits = map(np.vstack, zip(*parts))
    best = first_and_nearest(np.square(misfits).sum(axis=1), MOST_STORED // 3, MOST_STORED)
    return ModelRuns(model, x[best], seeds[best], misfits[best])


class MisfitTable(PairedRuns):
    """The values are the misfits, in the space that the runs span, which shortens a long series.

    Attributes:
        basis: The data's misfits × orthonormal columns, each of which belongs to one output.
        other_seeds: Whether each row has a seed that is not the fixed one. If any has, this is also
            the last of the variables.
    """

    def __init__(self, data: Data, names: Sequence[str], parts: Sequence[ModelRuns]) -> None:
        misfits = np.vstack([part.values for part in parts])
        misfits = np.pad(misfits[~np.isnan(misfits[:, 0])], [(0, 1), (0, 0)])
        bases = [_span(misfits[:, data.owners == k]) for k in range(len(data.readings))]
        self.basis = block_diag(*bases)
        owners = np.repeat(np.arange(len(bases)), [each.shape[1] for each in bases])
        super().__init__(names, [p._replace(values=p.values @ self.basis) for p in parts], owners)
        self._finest = names[0]
        self._least = len(data.owners)
        self.other_seeds = (abs(self.seeds - FIXED_SEED) > 1e-9).any(axis=1)
        if self.other_seeds.any():
            self.x = np.column_stack([self.x, self.other_seeds])

    def distances(self, model: str) -> np.ndarray:
        """Return how far each run is from the data, as a χ². A cheap model's bias is taken out."""
        finest = self.values[self._finest]
        own = self.values[model]
        shared = np.flatnonzero(self.ran(model, self._finest))
        if len(shared):
            best = shared[np.square(finest[shared]).sum(axis=1).argmin()]
            own = own - own[best] + finest[best]
        return np.square(own).sum(axis=1) + self._least


def _span(misfits: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that hold all but a negligible part of these rows."""
    _, sizes, directions = np.linalg.svd(misfits, full_matrices=False)
    return directions[: max(np.count_nonzero(sizes > 1e-3), 1)].T
