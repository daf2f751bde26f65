"""All the runs that a calibration learns from, in one table with a row for each input."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..runs import columns
from ..runs.blocks import LEADING
from ..runs.design import CLOSED
from ..runs.rows import merged
from ..runs.runs import Runs
from .constants import CHEAPER, MOST_HELPERS, MOST_STORED, SMALLEST_BATCH
from .data import Data
from .prior import Prior


class ModelRuns(NamedTuple):
    """Some runs of one model. The misfits of a failure are NaN."""

    model: str
    points: np.ndarray
    misfits: np.ndarray


def stored_runs(runs: Runs, prior: Prior, data: Data, ours: set[str]) -> list[ModelRuns]:
    """Return the successes that other calls have left, on designs whose digests are not `ours`.

    Of many runs we take the first ones, which cover the prior, and those that fit the data best.
    """
    found = []
    for model in runs.problem.names:
        parts = list(_located(runs, model, prior, data, ours))
        if parts:
            points, misfits = map(np.vstack, zip(*parts))
            distances = np.square(misfits).sum(axis=1)
            distances[: MOST_STORED // 3] = 0
            best = np.sort(np.argsort(distances, kind="stable")[:MOST_STORED])
            found.append(ModelRuns(model, points[best], misfits[best]))
    return found


def _located(
    runs: Runs, model: str, prior: Prior, data: Data, ours: set[str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the points and the misfits of a model's stored runs, stream by stream."""
    cube = prior.cube
    outputs = runs.identity.models[model]
    scalars = runs.layout.scalars
    for stream in runs.streams:
        design = stream.design
        if model not in stream.models or design.digest in ours:
            continue
        saved = (record.rows for record in runs.records(stream, LEADING) if record.rows)
        parts = [own[stream.models.index(model)].cut(LEADING, runs.layout.width) for own in saved]
        parts = [runs.layout.with_fields(rows, {*data.readings} & {*outputs}) for rows in parts]
        rows = merged([own.take(~own.failed).cut(LEADING, scalars) for own in parts], scalars)
        if not len(rows.numbers):
            continue
        if design.in_cube and design.kind != CLOSED:
            points = design.cube_points(runs.seed, cube.dimension, range(rows.numbers[-1] + 1))
            points = cube.require_factors().widened(points[rows.numbers])
        elif columns.fill(rows.inputs, cube.example):
            points, within = cube.locate(columns.as_block(rows.inputs, cube.example))
            points = points[within]
            rows = rows.take(within)
        else:
            continue
        yield points, data.misfits(rows, runs.identity.scalars, outputs)


class MisfitTable:
    """Runs at equal inputs share a row. Long series are reduced to the space that the runs span.

    Attributes:
        x: Rows × variables. If seeds differ, a last variable is 1 where one is not the fixed seed.
        misfits: By model, rows × the columns of `basis`. They are NaN where it has no success.
        failed: By model, whether it has failed in each row.
        basis: The data's misfits × orthonormal columns, each of which has one output as its owner.
    """

    def __init__(self, prior: Prior, data: Data, names: Sequence[str], parts: Sequence[ModelRuns]):
        self._prior = prior
        self._finest = names[0]
        self._least = len(data.owners)
        factors = prior.cube.require_factors()
        widest = factors.widened(parts[0].points).shape[1]
        points = np.vstack([p if p.shape[1] == widest else factors.widened(p) for _, p, _ in parts])
        x = prior.variables(points)
        keys = np.hstack([x, points[:, prior.seeds]])
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        places = np.argsort(np.argsort(firsts))[places]  # so that the rows keep their order
        firsts = np.sort(firsts)
        self.other_seeds = prior.has_other_seeds(points[firsts])
        self.x = x[firsts]
        if self.other_seeds.any():
            self.x = np.column_stack([self.x, self.other_seeds])

        misfits = np.vstack([part.misfits for part in parts])
        models = np.concatenate([[part.model] * len(part.points) for part in parts])
        good = ~np.isnan(misfits[:, 0])
        bases = [_span(misfits[np.ix_(good, data.owners == k)]) for k in range(len(data.readings))]
        self.basis = block_diag(*bases)
        self.owners = np.repeat(np.arange(len(bases)), [each.shape[1] for each in bases])
        self.misfits = {}
        self.failed = {}
        for name in names:
            own = good & (models == name)
            self.misfits[name] = np.full((len(firsts), len(self.owners)), np.nan)
            self.misfits[name][places[own]] = misfits[own] @ self.basis
            self.failed[name] = np.isin(np.arange(len(firsts)), places[~good & (models == name)])

    def located(self, points: np.ndarray) -> np.ndarray:
        """Return the variables of points that have the fixed seeds."""
        x = self._prior.variables(points)
        return np.pad(x, [(0, 0), (0, self.x.shape[1] - x.shape[1])])

    def ran(self, *models: str) -> np.ndarray:
        """Tell in which rows all these models have succeeded."""
        return np.all([~np.isnan(self.misfits[model][:, 0]) for model in models], axis=0)

    def distances(self, model: str) -> np.ndarray:
        """Return how far each run is from the data, as a χ². A cheap model's bias is taken out."""
        finest = self.misfits[self._finest]
        own = self.misfits[model]
        shared = np.flatnonzero(self.ran(model, self._finest))
        if len(shared):
            best = shared[np.square(finest[shared]).sum(axis=1).argmin()]
            own = own - own[best] + finest[best]
        return np.square(own).sum(axis=1) + self._least

    def cheapest_chain(self, costs: dict[str, float], model: str) -> tuple[float, list[str]]:
        """Return the chain from this model down that we expect to cost least, and that cost.

        A model needs fewer runs the less of its variance a helper leaves, but the helper then needs
        about twice the runs that the model would need alone.
        """
        options = [(costs[model], [model])]
        for helper in costs:
            tried = self.ran(model) & (self.ran(helper) | self.failed[helper])
            shared = np.flatnonzero(self.ran(model, helper))
            is_reliable = len(shared) >= max(SMALLEST_BATCH, 0.8 * tried.sum())
            if is_reliable and costs[helper] * CHEAPER <= costs[model]:
                cost, chain = self.cheapest_chain(costs, helper)
                left = self._unexplained(model, helper, shared[: 4 * SMALLEST_BATCH])
                options.append((costs[model] * left**0.25 + 2 * cost, [model, *chain]))
        return min(each for each in options if len(each[1]) <= 1 + MOST_HELPERS)

    def _unexplained(self, model: str, helper: str, rows: np.ndarray) -> float:
        """Return the share of a model's variance in these rows that no multiple of another has."""
        ours, theirs = (self.misfits[name][rows] for name in (model, helper))
        ours = ours - ours.mean(axis=0)
        theirs = theirs - theirs.mean(axis=0)
        products = np.bincount(self.owners, (ours * theirs).sum(axis=0))
        norms = np.bincount(self.owners, (theirs**2).sum(axis=0)) + 1e-300
        return max(1 - np.sum(products**2 / norms) / (np.sum(ours**2) + 1e-300), 1e-4)


def _span(misfits: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that hold all but a negligible part of these rows."""
    _, sizes, directions = np.linalg.svd(np.pad(misfits, [(0, 1), (0, 0)]), full_matrices=False)
    return directions[: max(np.count_nonzero(sizes > 1e-3), 1)].T
