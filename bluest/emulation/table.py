"""The runs of several models in one table with a row for each input, and which models help."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..runs.blocks import LEADING
from ..runs.design import Design
from ..runs.rows import Rows, merged
from ..runs.runs import Runs
from .constants import CHEAPER, MOST_HELPERS, SMALLEST_BATCH
from .process import Solvable


class ModelRuns(NamedTuple):
    """Some runs of one model, with a row for each. The values of a failure are NaN."""

    model: str
    x: np.ndarray  # the variables of a Gaussian process
    seeds: np.ndarray  # the levels of the random fields' seeds
    values: np.ndarray


def stored_rows(runs: Runs, model: str, ours: frozenset[str]) -> Iterator[tuple[Design, Rows]]:
    """Yield a model's leading successes on each design whose digest is not one of `ours`.

    They have the fields that the tallies keep, and those that were saved without them are left out.
    """
    layout = runs.layout
    fields = {*runs.kept_inputs} & {*runs.identity.models[model]}
    for stream in runs.streams:
        if model in stream.models and stream.design.digest not in ours:
            saved = (record.rows for record in runs.records(stream, LEADING) if record.rows)
            parts = [layout.with_fields(own[stream.models.index(model)], fields) for own in saved]
            good = [own.take(~own.failed).cut(LEADING, layout.scalars) for own in parts]
            if len((rows := merged(good, layout.scalars)).numbers):
                yield stream.design, rows


def first_and_nearest(distances: np.ndarray, first: int, most: int) -> np.ndarray:
    """Choose the `most` runs to learn from: the `first`, which lie all over, and the nearest."""
    ranks = distances.copy()
    ranks[:first] = 0
    return np.sort(np.argsort(ranks, kind="stable")[:most])


class PairedRuns:
    """Runs at equal inputs share a row, and the rows keep the order in which they first come.

    Attributes:
        values: By model, rows × columns. They are NaN where it has no success.
        failed: By model, whether it has failed in each row.
        owners: For each column, the output that it is a part of.
    """

    def __init__(self, names: Sequence[str], parts: Sequence[ModelRuns], owners: np.ndarray):
        x, seeds, values = (np.vstack(each) for each in list(zip(*parts))[1:])
        keys = np.hstack([x, seeds])
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        places = np.argsort(np.argsort(firsts))[places]
        self.x = x[np.sort(firsts)]
        self.seeds = seeds[np.sort(firsts)]
        self.owners = owners
        models = np.repeat([part.model for part in parts], [len(part.x) for part in parts])
        good = ~np.isnan(values).any(axis=1)
        self.values = {}
        self.failed = {}
        for name in names:
            own = good & (models == name)
            self.values[name] = np.full((len(firsts), len(owners)), np.nan)
            self.values[name][places[own]] = values[own]
            self.failed[name] = np.isin(np.arange(len(firsts)), places[~good & (models == name)])

    def ran(self, *models: str) -> np.ndarray:
        """Tell in which rows all these models have succeeded."""
        return np.all([~np.isnan(self.values[model][:, 0]) for model in models], axis=0)

    def tried(self, *models: str) -> np.ndarray:
        """Tell in which rows all these models have run, whether they failed or not."""
        return np.all([self.ran(model) | self.failed[model] for model in models], axis=0)

    def solvable(self, model: str, least_smooth: int) -> Solvable | None:
        """Return where a model succeeds, or None if it has never failed."""
        tried = self.tried(model)
        failed = self.failed[model][tried]
        return Solvable(self.x[tried], failed, least_smooth) if failed.any() else None

    def cheapest_chain(self, costs: dict[str, float], model: str) -> tuple[float, list[str]]:
        """Return the chain from this model down that we expect to cost least, and that cost.

        A model needs fewer runs the less of its variance a helper leaves, but the helper then needs
        about twice the runs that the model would need alone.
        """
        options = [(costs[model], [model])]
        for helper in costs:
            shared = np.flatnonzero(self.ran(model, helper))
            tried = np.sum(self.ran(model) & self.tried(helper))
            is_reliable = len(shared) >= max(SMALLEST_BATCH, 0.8 * tried)
            if is_reliable and costs[helper] * CHEAPER <= costs[model]:
                cost, chain = self.cheapest_chain(costs, helper)
                left = self._unexplained(model, helper, shared[: 4 * SMALLEST_BATCH])
                options.append((costs[model] * left**0.25 + 2 * cost, [model, *chain]))
        return min(each for each in options if len(each[1]) <= 1 + MOST_HELPERS)

    def _unexplained(self, model: str, helper: str, rows: np.ndarray) -> float:
        """Return the share of a model's variance in these rows that no multiple of another has."""
        ours, theirs = (self.values[name][rows] for name in (model, helper))
        ours = ours - ours.mean(axis=0)
        theirs = theirs - theirs.mean(axis=0)
        products = np.bincount(self.owners, (ours * theirs).sum(axis=0))
        norms = np.bincount(self.owners, (theirs**2).sum(axis=0)) + 1e-300
        return max(self._share_left(products**2 / norms, (ours**2).sum(axis=0)), 1e-4)

    def _share_left(self, explained: np.ndarray, squares: np.ndarray) -> float:
        """Return the share of all columns' `squares` that is left, if they have one unit."""
        return 1 - explained.sum() / (squares.sum() + 1e-300)
