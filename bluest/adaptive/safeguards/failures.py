"""Whether failed runs fell at random. If so they say nothing, and a surrogate fills their gaps."""

import numpy as np
from scipy.special import chdtrc, ndtri

from ...runs.blocks import LEADING
from ..constants import PATTERN
from ..table import Table


def fell_at_random(table: Table, model: int) -> bool:
    """Tell whether its failed inputs neither keep to a stretch of one coordinate nor lean away."""
    blocks = table.streams[model][0]
    if table.scalars:
        failed = np.flatnonzero(np.isnan(blocks.values[:LEADING]).all(axis=1))
    else:  # of fields, only the blocks that are single samples tell
        failed = np.flatnonzero(blocks.counts[: table.points.singles] == 0)
    if not len(failed):
        return False
    points = np.sort(table.coordinates()[:, [*failed, *table.failed_probes(model)]])
    dimension, count = points.shape
    if count < 2 or not dimension:
        return count == 1
    widest_gap = np.diff(points, append=points[:, :1] + 1).max()  # on a circle, to join both tails
    of_stretch = dimension * count * (1 - widest_gap) ** (count - 1)
    of_leaning = chdtrc(dimension, (ndtri(points).sum(axis=1) ** 2).sum() / count)
    return bool(min(of_stretch, of_leaning) > PATTERN)
