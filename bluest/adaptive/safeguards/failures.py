"""Whether failed runs fell at random. If so they say nothing, and a surrogate fills their gaps."""

import numpy as np
from scipy.special import chdtrc, ndtri

from ...runs.blocks import LEADING
from ..constants import PATTERN
from ..table import Table


def fell_at_random(table: Table, model: int) -> bool:
    """Tell whether a model has failed samples, and no model's failures show a pattern.

    A model with few runs may have met only one input of the region that another model shows.
    """
    if not len(_failed_samples(table, model)):
        return False
    return not any(_show_a_pattern(table, each) for each in table.streams)


def _failed_samples(table: Table, model: int) -> np.ndarray:
    """Return the numbers of the failures among a model's leading samples."""
    blocks = table.streams[model][0]
    if table.scalars:
        return np.flatnonzero(np.isnan(blocks.values[:LEADING]).all(axis=1))
    # Of fields, only the blocks that are single samples tell.
    return np.flatnonzero(blocks.counts[: table.points.singles] == 0)


def _show_a_pattern(table: Table, model: int) -> bool:
    """Tell whether a model's failed inputs keep to a stretch of one coordinate, or lean away."""
    failed = [*_failed_samples(table, model), *table.failed_probes(model)]
    points = np.sort(table.coordinates()[:, failed])
    dimension, count = points.shape
    if count < 2 or not dimension:
        return count > 1
    widest_gap = np.diff(points, append=points[:, :1] + 1).max()  # on a circle, to join both tails
    of_stretch = dimension * count * (1 - widest_gap) ** (count - 1)
    of_leaning = chdtrc(dimension, (ndtri(points).sum(axis=1) ** 2).sum() / count)
    return bool(min(of_stretch, of_leaning) <= PATTERN)
