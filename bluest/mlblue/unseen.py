"""What a sample that shows no variation may have missed.

An event that did not occur in n samples may still have a probability of about 3/n. So where a
model never varied, or two models never disagreed, the interval allows for such an event.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .statistics import Statistics

DEVIATIONS = 6  # the size of an unseen event, where the output is no indicator
FEW_EVENTS = 10  # of an indicator; Student's interval is too narrow with fewer


def alike(covariance: np.ndarray, i: int, j: int) -> bool:
    """Return whether one model is a multiple of the other plus a constant, to the last bits."""
    scale = math.sqrt(covariance[i, i]) * math.sqrt(covariance[j, j])
    return bool(scale > 0 and abs(covariance[i, j]) >= (1 - 1e-15) * scale)


def blind_weight(
    weights: Sequence[float], means: np.ndarray, covariance: np.ndarray, samples: int, few: float
) -> tuple[float, list[int]]:
    """Return the largest weight on models that hardly varied or differed, and those models.

    A sum of squared deviations of at most `few` counts as no variation.
    """
    used, limit = np.flatnonzero(weights).tolist(), few / samples
    blind = [[i] for i in used if samples > 1 and covariance[i, i] <= limit]
    for i, j in itertools.combinations(used, 2):
        same = alike(covariance, i, j) if samples > 2 else np.array_equal(means[i], means[j])
        if same or covariance[i, i] + covariance[j, j] - 2 * covariance[i, j] < limit > 0:
            blind.append([i, j])
    return max(((max(abs(weights[i]) for i in who), who) for who in blind), default=(0.0, []))


def event_size(mean: float, variance: float, samples: int) -> tuple[float, float]:
    """Return how far an unseen event may move an output, and the `few` of `blind_weight`."""
    if variance == 0:
        return max(abs(mean), 1.0), 0
    if math.isclose(variance * (samples - 1) / samples, mean * (1 - mean), rel_tol=1e-9):
        return 1.0, FEW_EVENTS
    return DEVIATIONS * math.sqrt(variance), 0


def unseen_warnings(varied: Mapping[str, bool], remedy: str, if_constant: str) -> Iterator[str]:
    """Warn of the outputs that may hide an event. `varied` tells whether each ever changed."""
    missed = (
        "a rare event may have been missed. The standard error leaves that out, and the interval "
        f"is widened by a guess at its size. If the output can have such events, {remedy}."
    )
    if constant := ", ".join(repr(name) for name in varied if not varied[name]):
        advice = if_constant or f"The model may ignore its input, or {missed}"
        yield f"{constant} never changed from one sample to the next. {advice}"
    if others := ", ".join(repr(name) for name in varied if varied[name]):
        yield f"In {others}, a model varied or two models disagreed seldom or never, so {missed}"


def with_a_disagreement(statistics: Statistics) -> Statistics:
    """Plan as if indicators that always agreed in the pilot had disagreed once."""
    if not (samples := statistics.samples):
        return statistics
    covariance = statistics.covariance.copy()
    for matrix, given in zip(covariance, statistics.covariance):
        for i, j in itertools.permutations(range(len(matrix)), 2):
            if alike(given, i, j) and _of_an_indicator(given[i, i], samples):
                matrix[i, i] = given[i, i] + 0.5 / samples
    unchanged = np.array_equal(covariance, statistics.covariance, equal_nan=True)
    return statistics if unchanged else replace(statistics, covariance=covariance)


def _of_an_indicator(variance: float, samples: int) -> bool:
    """Tell whether a sample variance is that of zeros and ones.

    With k ones among n samples, it is k (n − k) / (n (n − 1)).
    """
    product = variance * samples * (samples - 1)
    ones = round((samples - math.sqrt(max(samples**2 - 4 * product, 0))) / 2)
    return math.isclose(product, ones * (samples - ones), rel_tol=1e-11)
