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
FURTHEST = 5  # deviations from an input's mean; a run further out would only bend the fits
EXACT_ENOUGH = 0.02  # deviations, by which a point may miss the input that it stands for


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
    imports = Imports(inverse.points(entries), values, inputs, entries)
    near = (abs(entries - inverse.centres) <= FURTHEST * inverse.scales)[:, inverse.moved].all(
        axis=1
    )
    usable = np.flatnonzero(near & (inverse.misses(entries, cube.factors) <= EXACT_ENOUGH))
    # A file may be sorted, so its first rows would not stand for all.
    usable = np.random.default_rng(0).permutation(usable)
    usable = usable[np.argsort(~imports.ran[0, usable], kind="stable")]
    return imports.take(usable) if len(usable) else None


def twins(ours: np.ndarray, theirs: np.ndarray, rounding: float = 1e-4) -> np.ndarray:
    """Which of our rows are among theirs, up to the rounding of a printed table."""
    from scipy.spatial import KDTree  # slow to load

    if not (len(theirs) and len(ours)):
        return np.zeros(len(ours), bool)
    return np.isfinite(KDTree(theirs).query(ours, p=np.inf, distance_upper_bound=rounding)[0])


def uncovered(imports: Imports, cube: Cube) -> list[str]:
    """The inputs whose laws reach much further than the first model's runs, given their number."""
    assert not isinstance(cube.factors, str)
    drawn = cube.inverse.entries(cube.draw(np.random.default_rng(0), 4096))
    own = imports.entries[imports.ran[0]]
    outside = ((drawn < own.min(axis=0)) | (drawn > own.max(axis=0))).mean(axis=0)
    short = outside > (7 + np.log(len(outside))) / len(own) + 0.005
    inputs = {each.input for each in cube.factors.factors if short[each.entries].any()}
    return [cube.factors.names[k] for k in sorted(inputs)]
