"""The region of the inputs where the finest model fails, as half-spaces that have no success."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..adaptive.derived import about
from ..quantities import Quantity
from .targeted import Targeted


class Face(NamedTuple):
    """Along its direction, the successes end at `low` and its failures begin at `high`."""

    direction: np.ndarray
    low: float
    high: float

    @property
    def border(self) -> float:
        return (self.low + self.high) / 2

    @property
    def doubt(self) -> float:
        """The probability between the two."""
        return float(ndtr(-self.low) - ndtr(-self.high))


class Unsolved:
    """The failures of the finest model, in any output of the quantities that were `asked`."""

    def __init__(self, targeted: Targeted, asked: Iterable[Quantity]) -> None:
        scores, failed, weights = _tried(targeted, {quantity.output for quantity in asked})
        self.failures = int(failed.sum())
        self.faces: list[Face] = []
        self._scattered = 0.0
        left = np.flatnonzero(failed)[np.argsort((scores[failed] ** 2).sum(axis=1))]
        while len(left):
            if face := _face(scores[left], scores[~failed]):
                self.faces.append(face)
                left = left[scores[left] @ face.direction <= face.low]
            else:  # among successes, it stands for its own share of the inputs
                self._scattered += weights[left[0]]
                left = left[1:]

    def probability(self) -> float:
        """Return the region's probability. Where faces overlap, that errs on the safe side."""
        return float(min(self._scattered + sum(ndtr(-face.border) for face in self.faces), 1))

    def tests(self, count: int, matters: float) -> np.ndarray:
        """Return scores across the most doubtful border, or none if all are known well enough."""
        vague = [f for f in self.faces if f.doubt > max(ndtr(-f.high), matters)]
        if not vague:
            return np.zeros((0, 0))
        face = max(vague, key=lambda each: each.doubt)
        return np.outer(np.linspace(face.low, face.high, count + 2)[1:-1], face.direction)


def _tried(targeted: Targeted, outputs: set[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores of the finest model's runs, whether each failed, and its share."""
    finest = targeted.names[0]
    count = targeted.known_samples()[finest]
    points = [targeted.samples[:count]]
    weights = [np.full(count, 1 / count)]
    values = [[about(targeted.table, each).leading(0, each)[:count] for each in outputs]]
    batches = [b for b in targeted.batches if b.chain[-1] == finest and targeted.is_whole(b)]
    for batch in batches:
        rows = batch.rows[-1]
        points.append(targeted.points(batch)[rows])
        weights.append(np.divide(batch.draws[-1].weights or np.zeros(len(rows)), len(batches)))
        values.append([targeted.finest_values(batch, each) for each in outputs])
    failed = ~np.isfinite(np.hstack(values)).all(axis=0)
    return targeted.space.of(np.vstack(points)), failed, np.concatenate(weights)


def _face(failures: np.ndarray, successes: np.ndarray) -> Face | None:
    """Return a face with the first failure and most others, across one input if possible."""
    axes = np.eye(failures.shape[1])
    slanted = [_widest_gap(own, successes) for own in (failures, failures[:1])]
    directions = np.vstack([axes, -axes, *slanted])
    lows = (successes @ directions.T).max(axis=0)
    along = failures @ directions.T
    beyond = along > lows + 1e-6
    if not beyond[0].any():
        return None
    best = np.argmax(beyond[0] * beyond.sum(axis=0))
    return Face(directions[best], lows[best], along[beyond[:, best], best].min())


def _widest_gap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the direction between the nearest points of their convex hulls."""
    from scipy.optimize import nnls  # slow to load

    both = np.vstack([first, -second])
    own = np.arange(len(both)) < len(first)
    system = np.vstack([both.T, 100 * own, 100 * ~own])
    target = np.append(np.zeros(both.shape[1]), [100, 100])
    gap = nnls(system, target, maxiter=30 * len(both))[0] @ both
    return gap / (np.linalg.norm(gap) or 1)
