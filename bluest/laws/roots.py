"""SciPy's search for a quantile, for many levels at once.

These are the steps of `rv_continuous.ppf` and `brentq` in their own order, so the results have the
same bits. Do not rearrange the arithmetic: a fixed plan's numbers depend on it.
"""

import numpy as np

from .maps import Function, NoQuantiles

FACTOR = 10.0  # by which a bracket grows
ABSOLUTE, RELATIVE = 1e-14, 4 * np.finfo(float).eps
MOST_STEPS = 200


def invert(cdf: Function, support: tuple[float, float], levels: np.ndarray) -> np.ndarray:
    """Where `cdf` reaches each of a flat array of `levels`."""

    def shared(points: np.ndarray) -> np.ndarray:
        distinct, places = np.unique(points, return_inverse=True)  # all start from the same few
        return cdf(distinct)[places]

    with np.errstate(all="ignore"):
        return _brent(shared, levels, *_brackets(shared, support, levels))


def _brackets(
    cdf: Function, support: tuple[float, float], levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    left, right = (np.full(len(levels), float(end)) for end in support)
    growing = np.flatnonzero(np.isinf(left))
    left[growing] = np.minimum(-FACTOR, right[growing])
    while len(growing := growing[cdf(left[growing]) > levels[growing]]):
        right[growing] = left[growing]
        left[growing] *= FACTOR
    growing = np.flatnonzero(np.isinf(right))
    right[growing] = np.maximum(FACTOR, left[growing])
    while len(growing := growing[cdf(right[growing]) < levels[growing]]):
        left[growing] = right[growing]
        right[growing] *= FACTOR
    return left, right


def _brent(cdf: Function, levels: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each point is a row of places above a row of misses. `across` is beyond the root."""
    roots, unsolved = np.empty(len(levels)), np.arange(len(levels))
    last, best = (np.array([end, cdf(end) - levels]) for end in (left, right))
    across, steps = last, np.array([right - left] * 2)  # the step before last, and the last
    for _ in range(MOST_STEPS):
        crossed = np.sign(last[1]) * np.sign(best[1]) < 0
        across = np.where(crossed, last, across)
        steps = np.where(crossed, best[0] - last[0], steps)
        swap = abs(across[1]) < abs(best[1])
        last, best, across = np.where(swap, [best, across, best], [last, best, across])
        least = (ABSOLUTE + RELATIVE * abs(best[0])) / 2
        half = (across[0] - best[0]) / 2
        roots[unsolved] = best[0] + 0 * best[1]  # a NaN must not pass for a root
        going = (abs(best[1]) > 0) & (abs(half) >= least)
        if not going.any():
            return roots
        unsolved, last, best, across, steps, least, half = (
            each[..., going] for each in (unsolved, last, best, across, steps, least, half)
        )
        trial = _interpolated(last, best, across)
        accepted = (abs(steps[0]) > least) & (abs(best[1]) < abs(last[1]))
        accepted &= 2 * abs(trial) < np.minimum(abs(steps[0]), 3 * abs(half) - least)
        steps = np.where(accepted, [steps[1], trial], half)
        places = best[0] + np.where(abs(steps[1]) > least, steps[1], np.copysign(least, half))
        last, best = best, np.array([places, cdf(places) - levels[unsolved]])
    raise NoQuantiles("the search for its quantiles does not converge")


def _interpolated(last: np.ndarray, best: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The step along a secant, or along an inverse parabola where the three points differ."""
    secant = -best[1] * (best[0] - last[0]) / (best[1] - last[1])
    near, far = ((other[1] - best[1]) / (other[0] - best[0]) for other in (last, across))
    parabola = -best[1] * (across[1] * far - last[1] * near) / (far * near * (across[1] - last[1]))
    return np.where(last[0] == across[0], secant, parabola)
