"""Gives each draw of the posterior the seeds of its random fields."""

from typing import NamedTuple

import numpy as np

from ..emulation.prior import Prior
from .constants import SEEDS_MATTER
from .emulator import Emulator


class SeededDraws(NamedTuple):
    points: np.ndarray  # of the cube
    misfits: np.ndarray  # that the emulator predicts for them
    chosen: list[int]  # the inputs' entries that are seeds, if the data have chosen those
    error: float  # by which that choice may have moved a mean, in posterior deviations


def with_seeds(
    prior: Prior,
    emulator: Emulator,
    scores: np.ndarray,
    seeds: np.ndarray,
    rng: np.random.Generator,
) -> SeededDraws:
    """Return the draws with fresh seeds, or where those matter, with the `seeds` of the twins.

    A draw fits the data only with a seed of about the right effect. It gets the twin's whose effect
    is nearest to that, and its scores make up for the rest by regression, as in Beaumont, Zhang and
    Balding (2002).
    """
    misfits, noise, _, _ = emulator.predict(scores)
    shares = emulator.seed_variances / noise
    if shares.mean(axis=0).max() <= SEEDS_MATTER:
        return SeededDraws(prior.seeded_points(scores, rng), misfits, [], 0.0)

    marks = rng.random((len(scores), 1))
    twins = np.sum(emulator.seed_chances(scores).cumsum(axis=1)[:, :-1] < marks, axis=1)
    effects = emulator.effects[twins]
    wanted = np.sqrt(noise * shares * (1 - shares)) * rng.normal(size=noise.shape)
    wanted -= shares * misfits
    units = np.sqrt(emulator.seed_variances) + 1e-100
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov((wanted / units).T)))
    free = directions[:, variances > 0.25] / units[:, None]  # the data fix the other directions
    slopes = np.linalg.lstsq((wanted - wanted.mean(axis=0)) @ free, scores - scores.mean(axis=0))[0]

    ideal = np.hstack([scores, misfits + wanted])
    found = []
    for own in scores, scores + (effects - wanted) @ free @ slopes:
        points = prior.points(own)
        points[:, prior.seeds] = seeds[twins]
        left = emulator.predict(own).misfits + effects
        actual = np.hstack([own, left])
        # An axis that hardly varies is judged against the noise.
        floors = np.append(np.zeros(scores.shape[1]), np.mean(noise * (1 - shares), axis=0) / 4)
        spreads = np.sqrt(np.maximum(ideal.var(axis=0), floors))
        moved = abs(actual.mean(axis=0) - ideal.mean(axis=0)) / spreads
        widened = abs(actual.std(axis=0) - ideal.std(axis=0)) / spreads
        error = float(max(moved.max(), widened.max()))
        found.append(SeededDraws(points, left, prior.seed_entries, error))
    return min(found, key=lambda each: each.error)
