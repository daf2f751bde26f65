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
    def __init__(self, targeted: Targeted, asked: Iterable[Quantity]) -> None:
        tried = [_tried(targeted, output) for output in {quantity.output for quantity in asked}]
        (scores, _, weights), failed = tried[0], np.any([each[1] for each in tried], axis=0)
        self.failures, self.faces, self._scattered = int(failed.sum()), list[Face](), 0.0
        left = np.flatnonzero(failed)[np.argsort((scores[failed] ** 2).sum(axis=1))]
        while len(left):
            if face := _face(scores[left], scores[~failed]):
                self.faces.append(face)
                left = left[scores[left] @ face.direction <= face.low]
            else:  # among successes, it stands for its own share of the inputs
                self._scattered, left = self._scattered + weights[left[0]], left[1:]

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


def _tried(targeted: Targeted, output: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scores of the finest model's runs, whether each failed, and its share."""
    finest = targeted.names[:1]
    count = targeted.known_samples()[finest[0]]
    scores, weights = [targeted.space.of(targeted.samples[:count])], [np.full(count, 1 / count)]
    values = [about(targeted.table, output).leading(0, output)[:count]]
    batches = [b for b in targeted.batches if b.chain[-1] == finest[0] and targeted.is_whole(b)]
    for batch in batches:
        rows, own = batch.rows[-1], batch.draws[-1].weights
        scores.append(targeted.space.of(targeted.points(batch)[rows]))
        values.append(targeted.values(batch, finest, output)[0, rows])
        weights.append(np.array(own) / len(batches) if own else np.zeros(len(rows)))
    return np.vstack(scores), ~np.isfinite(np.concatenate(values)), np.concatenate(weights)


def _face(failures: np.ndarray, successes: np.ndarray) -> Face | None:
    """Return a face with the first failure and most others, across one input if possible."""
    axes = np.eye(failures.shape[1])
    slanted = [_widest_gap(own, successes) for own in (failures, failures[:1])]
    directions = np.vstack([axes, -axes, *slanted])
    lows, along = (successes @ directions.T).max(axis=0), failures @ directions.T
    beyond = along > lows + 1e-6
    if not beyond[0].any():
        return None
    best = np.argmax(beyond[0] * beyond.sum(axis=0))
    return Face(directions[best], lows[best], along[beyond[:, best], best].min())


def _widest_gap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the direction between the nearest points of their convex hulls."""
    from scipy.optimize import nnls  # slow to load

    both, own = np.vstack([first, -second]), np.arange(len(first) + len(second)) < len(first)
    system = np.vstack([both.T, 100 * own, 100 * ~own])
    target = np.append(np.zeros(both.shape[1]), [100, 100])
    gap = nnls(system, target, maxiter=30 * len(both))[0] @ both
    return gap / (np.linalg.norm(gap) or 1)
