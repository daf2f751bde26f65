"""Turn a relaxed optimum into counts that keep every limit exactly."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from .request import ROUNDING, Counts, Members, Request
from .space import UNSOLVED, Solved, Space, unzip


def round_counts(space: Space, request: Request, relaxed: Counts) -> Solved:
    """Return the best of a few roundings, without a bound."""
    groups, numbers = unzip(relaxed)
    best, costs = UNSOLVED, request.group_costs(groups)
    for kept in _supports(space, request, groups, numbers, costs):
        chosen, counts = list(compress(groups, kept)), np.maximum(numbers[kept], 1)
        shares = space.shares(chosen, counts)
        for _ in range(2):  # the second pass has the weights of the first one's counts
            if not np.isfinite(shares).all():
                break
            counts = _round_in_turn(request, chosen, counts, shares)
            shares = space.shares(chosen, counts)
            value = request.score(chosen, counts, shares @ (1 / counts))
            if value < best.value:
                best = Solved(dict(zip(chosen, counts.tolist())), value, 0.0)
    return best


def _supports(
    space: Space, request: Request, groups: list[Members], numbers: np.ndarray, costs: np.ndarray
) -> list[np.ndarray]:
    """Return some choices of the groups to keep.

    A group with next to no samples can be vital. Under a singular covariance, a single sample pins
    a combination of the means exactly.
    """

    def merit(kept: np.ndarray) -> float:
        counts = np.maximum(numbers[kept], 1)
        variances = space.shares(list(compress(groups, kept)), counts) @ (1 / counts)
        cost = float(costs[kept] @ counts)
        if request.norm is not None and request.cost_weight:
            return request.value(cost, variances)
        if request.budget is not None and costs[kept].sum() > request.budget:
            return math.inf
        return cost * max(np.linalg.norm(variances, request.norm or np.inf), 1e-300)

    large, kept = numbers >= 0.5, np.ones(len(groups), dtype=bool)
    if large.all():
        return [large]
    current = merit(kept)
    for k in np.argsort(numbers, kind="stable")[: (~large).sum()]:
        trial = kept & (np.arange(len(groups)) != k)
        if trial.any() and (value := merit(trial)) <= current:
            kept, current = trial, value
    return [kept, large] if large.any() and (kept != large).any() else [kept]


def _round_in_turn(
    request: Request, groups: Sequence[Members], start: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Round the dearest group first, and let the cheaper ones make up the difference."""
    counts, costs = start.copy(), request.group_costs(groups)
    matrix, bounds = request.inequalities(groups)
    matrix, bounds = matrix[: len(request.rows)], bounds[: len(request.rows)]
    capped = (matrix[matrix @ counts > bounds - abs(matrix).sum(axis=1)] > 0).any(axis=0)
    held = (matrix[matrix @ counts > bounds - 1e-3] < 0).any(axis=0)
    open_ = np.ones(len(counts), dtype=bool)
    for k in np.lexsort((-costs, ~(capped | held))):
        free = open_ & ~capped & ~held
        counts[free] = np.maximum(counts[free] * _stretch(request, costs, shares, counts, free), 1)
        open_[k] = False
        target = round(counts[k])
        if not open_.any():
            counts[k] *= _stretch(request, costs, shares, counts, np.arange(len(counts)) == k)
            if not request.cost_weight:
                target = math.floor(counts[k] * (1 + ROUNDING / 2))
            elif request.norm is None:
                target = math.ceil(counts[k] * (1 - ROUNDING / 2))
        others = np.where(open_, np.floor(counts + 1e-6), counts)
        others[k] = 0
        column = matrix[:, k]
        room = (bounds - matrix @ others) / np.where(column == 0, 1, column)
        target = max(target, np.ceil(room[column < 0].max(initial=1) - 1e-9))
        counts[k] = max(min(target, np.floor(room[column > 0].min(initial=np.inf) + 1e-9)), 1)
    return counts


def _stretch(
    request: Request, costs: np.ndarray, shares: np.ndarray, counts: np.ndarray, free: np.ndarray
) -> float:
    """Return the factor on the free counts that just meets the budget or the tolerances."""
    if not free.any():
        return 1.0
    if request.budget is not None and not request.cost_weight:
        return (request.budget - costs[~free] @ counts[~free]) / (costs[free] @ counts[free])
    left = 1 - shares[:, ~free] @ (1 / counts[~free])
    if request.norm is not None or left.min() <= 0:
        return 1.0
    return float((shares[:, free] @ (1 / counts[free]) / left).max())


def nudge(space: Space, request: Request, relaxed: Counts) -> Solved:
    """Move real counts slightly, so that they keep every limit exactly."""
    groups, counts = unzip(relaxed)
    costs = request.group_costs(groups)
    # A vital group may have a count below the solver's accuracy, so a floor is tried too.
    starts = [counts, np.maximum(counts, 1e-7 * (counts @ costs) / costs)]
    return min((_project(space, request, groups, n) for n in starts), key=lambda s: s.value)


def _project(space: Space, request: Request, groups: list[Members], counts: np.ndarray) -> Solved:
    """Take Newton steps across the solver's last small violations."""
    matrix, bounds = request.inequalities(groups)
    active: np.ndarray | bool = False
    for attempt in range(30):
        shares = space.shares(groups, counts) / counts
        value = request.score(groups, counts, shares.sum(axis=1))
        if math.isfinite(value):
            return Solved(dict(zip(groups, counts.tolist())), value, 0.0)
        if not np.isfinite(shares).all():
            break
        sizes = np.maximum(abs(matrix) @ counts, 1e-300)
        slopes, excess = matrix * counts / sizes[:, None], (matrix @ counts - bounds) / sizes
        if request.norm is None:
            # Variances carry rounding noise, so aim a little further inside at each attempt.
            margin = ROUNDING * 3.0**attempt
            slopes = np.vstack([slopes, -shares])
            excess = np.append(excess, shares.sum(axis=1) - 1 + margin)
        active = active | (excess > 0)
        step = np.linalg.lstsq(slopes[active], -np.maximum(excess[active], 0), rcond=1e-9)[0]
        counts = counts * (1 + np.clip(step, -0.5, 0.5))
    return UNSOLVED
