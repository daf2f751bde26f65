"""Whether failed runs fell at random. If so they say nothing, and a surrogate fills their gaps."""

import numpy as np
from scipy.special import chdtrc, ndtri

from ..constants import PATTERN
from ..table import LEADING, Table


def fell_at_random(table: Table, model: int) -> bool:
    """Tell whether its failed inputs neither keep to a stretch of one coordinate nor lean away."""
    values = table.streams[model][0].values[:LEADING]
    if not values.shape[1]:  # of fields, only the blocks that are single samples tell
        counts = table.streams[model][0].counts[: 2 * table.points.grain]
        values = np.where(counts, 0, np.nan)[:, None]
    if not len(failed := np.flatnonzero(np.isnan(values).all(axis=1))):
        return False
    points = np.sort(table.coordinates()[:, [*failed, *table.failed_probes(model)]])
    dimension, count = points.shape
    if count < 2 or not dimension:
        return count == 1
    widest_gap = np.diff(points, append=points[:, :1] + 1).max()  # on a circle, to join both tails
    of_stretch = dimension * count * (1 - widest_gap) ** (count - 1)
    of_leaning = chdtrc(dimension, (ndtri(points).sum(axis=1) ** 2).sum() / count)
    return bool(min(of_stretch, of_leaning) > PATTERN)
