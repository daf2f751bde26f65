"""The region of the inputs where the finest model fails, traced by a guide of its own."""

import numpy as np

from .constants import POOL, SHARP
from .events import Event
from .guide import Belief, Guide
from .pool import Pool, pool_for
from .targeted import Targeted


class _Border(Guide):
    """A fit to zeros and ones says where the border is, but not how sure that is."""

    def at(self, scores: np.ndarray, values: np.ndarray | None = None) -> Belief:
        belief, step = super().at(scores, values), self.warp(1) - self.warp(0)
        return belief._replace(deviations=np.full_like(belief.means, SHARP * step))


def failed_runs(targeted: Targeted) -> tuple[np.ndarray, np.ndarray]:
    """The points where the finest model was tried, and whether it failed there."""
    finest, output = targeted.names[0], targeted.runs.layout.order[0]
    count = targeted.known_samples()[finest]
    points, values = [targeted.samples[:count]], [targeted.table.leading(0, output)[:count]]
    for batch in targeted.batches:
        if batch.chain[-1] == finest and targeted.is_whole(batch):
            rows = batch.rows[-1]
            points.append(targeted.points(batch)[rows])
            values.append(targeted.values(batch, [finest], output)[0, rows])
    return np.vstack(points), np.isnan(np.concatenate(values))


def border(targeted: Targeted) -> tuple[Pool, np.ndarray, float] | None:
    """A pool along it, each point's doubt, and the region's probability. None if no run failed."""
    points, failed = failed_runs(targeted)
    if not failed.any():
        return None
    guide, event = (
        _Border(targeted.space, targeted.space.of(points), 1.0 * failed[None]),
        Event(1, 0.5),
    )
    pool = pool_for(
        guide, event, len(targeted.space), POOL, targeted.generator("border", len(failed))
    )
    mean, deviation = pool.belief.given(0)
    inside = pool.weights @ (mean > guide.warp(0.5))
    of_samples = targeted.table.failures(0) / targeted.table.totals[0]  # these may have no pattern
    return pool, event.moments(guide.warp, mean, deviation)[[1, 1]], float(max(inside, of_samples))
