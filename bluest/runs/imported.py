"""Runs that were made elsewhere, at the points of the cube that give their inputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..laws.inputs import Cube
from . import columns
from .columns import Columns
from .runs import Runs
from .saved import stacked

IMPORTED = "imported"


class Imports(NamedTuple):
    """A row for each input, with those that the first model has run coming first."""

    points: np.ndarray
    values: np.ndarray  # models × rows × the outputs that are numbers; NaN where there is no run
    inputs: Columns
    entries: np.ndarray  # rows × the inputs' numbers

    def take(self, rows: np.ndarray | slice) -> "Imports":
        inputs = {name: column[rows] for name, column in self.inputs.items()}
        return Imports(self.points[rows], self.values[:, rows], inputs, self.entries[rows])

    @property
    def ran(self) -> np.ndarray:
        """Models × rows."""
        return np.isfinite(self.values).any(axis=2)


def imports_of(runs: Runs, names: Sequence[str]) -> Imports | None:
    """Those of these models that lie within the present laws; None if there are none."""
    found = [each for each in runs.listings(kind=IMPORTED) if each[1] in names]
    if not found or not isinstance(cube := runs.cube, Cube) or isinstance(cube.factors, str):
        return None
    whole, inverse = stacked([own for *_, own in found], runs.layout.scalars), cube.inverse
    if not columns.of_block(cube.example).keys() <= whole.inputs.keys():
        return None
    entries = inverse.entries(columns.as_block(whole.inputs, cube.example))
    _, firsts, rows = np.unique(entries, True, True, axis=0)
    values = np.full((len(names), len(firsts), runs.layout.scalars), np.nan)
    models = np.concatenate([[names.index(model)] * len(own.numbers) for _, model, own in found])
    values[models, rows] = whole.outputs
    entries, inputs = entries[firsts], whole.take(firsts).inputs
    points, within = cube.locate(columns.as_block(inputs, cube.example))
    imports, usable = Imports(points, values, inputs, entries), np.flatnonzero(within)
    # A file may be sorted, so its first rows would not stand for all.
    usable = np.random.default_rng(0).permutation(usable)
    usable = usable[np.argsort(~imports.ran[0, usable], kind="stable")]
    return imports.take(usable) if len(usable) else None


def twins(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Which of our rows are among theirs, up to the rounding of a printed table."""
    return twins_among(ours, theirs, 1e-4) >= 0


def twins_among(ours: np.ndarray, theirs: np.ndarray, rounding: float) -> np.ndarray:
    """For each of our rows, its place among theirs, or -1."""
    from scipy.spatial import KDTree  # slow to load

    if not (len(theirs) and len(ours)):
        return np.full(len(ours), -1)
    gaps, places = KDTree(theirs).query(ours, p=np.inf, distance_upper_bound=rounding)
    return np.where(np.isfinite(gaps), places, -1)
