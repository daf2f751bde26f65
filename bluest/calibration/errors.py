"""How far a posterior mean may be from that under the finest model, in posterior deviations.

If the log-likelihood is wrong by δ, a mean moves by its covariance with δ, to first order. So the
deviation of δ under the posterior bounds that move for every function of the inputs.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from .constants import SEEDS_MATTER, SETTLED
from .emulator import Emulator


def tested_error(surprises: np.ndarray, weights: np.ndarray) -> float:
    """Return the bound, from δ at runs that have these weights under the emulator's posterior.

    We take Hellinger's distance, which is that deviation if δ is small. It also sees a run that the
    emulator had all but ruled out, and counts a very poor or a failed run only by its weight. It
    cannot pass √8, so the typical size of δ takes its place where it is large.
    """
    good = np.isfinite(surprises)
    if good.sum() < 2:
        return math.inf
    weights = weights / weights.sum()
    overlap = logsumexp(surprises / 2, b=weights) - logsumexp(surprises, b=weights) / 2
    distance = math.sqrt(max(-8 * math.expm1(overlap), 0) / max(1 - weights @ weights, 0.1))
    typical = 1.5 * np.median(abs(surprises[good] - np.median(surprises[good])))
    return max(distance, typical) if distance > SETTLED else distance


def seed_error(emulator: Emulator, scores: np.ndarray) -> float:
    """Return the error from knowing the effect of the seeds only by the twins.

    Their mean and their covariance are both uncertain, and the latter acts on what the posterior
    leaves of the data. See Dodelson and Schneider (2013). If the draws are to take their seeds from
    the twins, the error is also that of a sample of so many.
    """
    twins = len(emulator.effects)
    if twins < 2:
        return math.inf
    predicted = emulator.predict(scores)
    noise = predicted.noise.mean(axis=0)
    shares = emulator.seed_variances / noise
    left = shares @ (predicted.misfits.mean(axis=0) ** 2 / noise)
    variance = shares.max() * (1 + left) / (twins - shares.sum())
    if shares.max() > SEEDS_MATTER:
        variance = max(variance, np.square(emulator.seed_chances(scores).mean(axis=0)).sum())
    return math.sqrt(variance)


def sampler_error(populations: Sequence[np.ndarray]) -> float:
    """Return the largest standard error of a score's mean, from independent populations.

    So few may agree by chance, so we add the error that independent draws would have.
    """
    draws = np.vstack(populations)
    scatter = np.var([scores.mean(axis=0) for scores in populations], axis=0, ddof=1)
    return math.sqrt(np.max(scatter / draws.var(axis=0)) / len(populations) + 1 / len(draws))
