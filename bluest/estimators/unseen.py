"""What a sample that shows no variation may have missed.

An event that did not occur in n samples may still have a probability of about 3/n. So where a
model never varied, or two models never disagreed, the interval allows for such an event.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..values.statistics import Statistics

DEVIATIONS = 6  # the size of an unseen event, where the output is no indicator
FEW_EVENTS = 10  # of an indicator; Student's interval is too narrow with fewer


def alike(covariance: np.ndarray, i: int, j: int) -> bool:
    """Whether one model is a multiple of the other plus a constant, to the last bits."""
    scale = math.sqrt(covariance[i, i]) * math.sqrt(covariance[j, j])
    return bool(scale > 0 and abs(covariance[i, j]) >= (1 - 1e-15) * scale)


def blind_weight(
    weights: Sequence[float], means: np.ndarray, covariance: np.ndarray, samples: int, few: float
) -> tuple[float, list[int]]:
    """The largest weight on a model that hardly varied or hardly differed, and who is involved.

    A sum of squared deviations of at most `few` counts as no variation.
    """

    def blind() -> Iterator[list[int]]:
        used, limit = [i for i, weight in enumerate(weights) if weight], few / samples
        yield from ([i] for i in used if samples > 1 and covariance[i, i] <= limit)
        for i, j in itertools.combinations(used, 2):
            same = alike(covariance, i, j) if samples > 2 else np.array_equal(means[i], means[j])
            if same or covariance[i, i] + covariance[j, j] - 2 * covariance[i, j] < limit > 0:
                yield [i, j]

    return max(((max(abs(weights[i]) for i in who), who) for who in blind()), default=(0.0, []))


def event_size(mean: float, variance: float, samples: int) -> tuple[float, float]:
    """How far an unseen event may move an output, and the `few` of `blind_weight`."""
    if variance == 0:
        return max(abs(mean), 1.0), 0
    if math.isclose(variance * (samples - 1) / samples, mean * (1 - mean), rel_tol=1e-9):
        return 1.0, FEW_EVENTS
    return DEVIATIONS * math.sqrt(variance), 0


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
    """With k ones among n samples, the sample variance is k (n − k) / (n (n − 1))."""
    product = variance * samples * (samples - 1)
    ones = round((samples - math.sqrt(max(samples**2 - 4 * product, 0))) / 2)
    return math.isclose(product, ones * (samples - ones), rel_tol=1e-11)
