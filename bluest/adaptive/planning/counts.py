"""The next counts of one chain: again and again, raise the level that gains most for its cost.

In the limit this gives multilevel Monte Carlo's N ∝ √(variance / cost). It also copes with what
has been spent already, with caps, with several outputs and with the steps of Sobol points.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .. import constants
from ..constants import POWER
from ..fitting.regression import TINY
from ..points import Points
from ..quantities.answer import Answer
from ..table import Chain, Table


class Aim(NamedTuple):
    """What a round works towards. The arrays are by answer, and `caps` by model."""

    answers: Sequence[Answer]
    scales: np.ndarray  # what each variance is measured in
    enough: np.ndarray  # the variances that need not be lowered further
    caps: np.ndarray
    finest: int  # the least count of the finest model
    allowance: float  # the most that the plan may add to the cost


class CountPath(NamedTuple):
    """Ever larger counts. The `score` is the last one's cost × variance, so less is better."""

    chain: Chain
    counts: list[np.ndarray]
    score: float


def extra_costs(table: Table, chain: Chain, caps: np.ndarray) -> np.ndarray:
    """Return levels × the counts of the grid: the cost of getting there, or inf beyond a cap."""
    grid = table.points.grid
    models = list(chain)
    held = table.totals[models, None]
    costs = np.maximum(grid - held, 0) * table.costs[models, None]
    return np.where(grid <= np.maximum(caps[models, None], held), costs, np.inf)


def path(table: Table, chain: Chain, aim: Aim) -> CountPath:
    """Raise a chain's counts step by step, until the aim is met or its allowance is spent."""
    grid = table.points.grid
    levels = np.arange(len(chain))
    costs = extra_costs(table, chain, aim.caps)
    forecasts = np.reshape([answer.forecast(chain) for answer in aim.answers], (-1, *costs.shape))
    both = np.stack([costs, *forecasts], axis=-1)

    def outcome(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the extra cost and the answers' variances, with the levels at these places."""
        sums = both[levels, places].sum(axis=-2)
        return sums[..., 0], sums[..., 1:]

    # Each model has all the samples of those before it.
    least = np.maximum.accumulate(table.step.counts[list(chain)]).sum(axis=1)
    places = np.searchsorted(grid, np.maximum(least, aim.finest), side="right") - 1
    cost, variances = outcome(places)
    if cost > aim.allowance:
        return CountPath(chain, [], np.inf)
    asked = aim
    if not cost:  # a round must add samples, even if another chain alone promises enough
        aim = aim._replace(enough=np.minimum(aim.enough, constants.AIM * variances))

    counts = [grid[places]]
    excess = _excess(variances, aim)
    while True:
        moves = _moves(places, table.points)
        new_costs, new_variances = outcome(moves)
        new_excess = _excess(new_variances, aim)
        gains = np.where(new_costs <= aim.allowance, excess - new_excess, 0)
        gains /= np.maximum(new_costs - cost, TINY)
        best = gains.argmax()
        if gains[best] <= 0 or np.all(moves[best] == places):
            break
        places = moves[best]
        cost = new_costs[best]
        variances = new_variances[best]
        excess = new_excess[best]
        counts.append(grid[places])
    total = table.spent + (cost if np.all(variances <= aim.enough) else aim.allowance)
    return CountPath(chain, counts, float(total * _excess(variances, asked)))


def _moves(places: np.ndarray, points: Points) -> np.ndarray:
    """Raise each level by each stride, with the cheaper levels following where they must."""
    raised = np.minimum(places + points.strides[:, None], len(points.grid) - 1)
    levels = np.arange(len(places))
    followers = levels[:, None] <= levels
    return np.maximum(places, followers * raised[:, :, None]).reshape(-1, len(places))


def _excess(variances: np.ndarray, aim: Aim) -> np.ndarray:
    """Return about the largest scaled variance. Going below what is enough gains nothing."""
    scaled = np.maximum(variances, aim.enough) / aim.scales
    largest = scaled.max(axis=-1, initial=TINY)  # or a useless chain's powers would overflow
    return largest * ((scaled / largest[..., None]) ** POWER).sum(axis=-1) ** (1 / POWER)


def best_path(table: Table, aim: Aim, retained: Chain) -> CountPath:
    """Return the present chain's path, or that of a chain near it which scores better."""
    paths = cache(partial(path, table, aim=aim))

    def score(chain: Chain) -> float:
        joined = len(set(chain) - set(table.chain))
        return paths(chain).score * constants.JOINING[table.points.name] ** joined

    return paths(_improved(table, score, retained))


def best_chain(table: Table, answers: Sequence[Answer]) -> Chain:
    """Return the best chain for the runs as they are, where no more will come."""

    def variance(chain: Chain) -> float:
        return sum(
            answer.factor / answer.spread**2 * level.now
            for answer in answers
            if answer.spread
            for level in answer.estimator.variances(chain).values()
        )

    return _improved(table, variance, ())


def _improved(table: Table, score: Callable[[Chain], float], retained: Chain) -> Chain:
    """Add or remove each model in turn, from the most expensive on, if that lowers the score."""
    best = table.chain
    kept = [model for model in best[1:] if model in retained]
    for model in table.tried[1:]:
        if model not in kept:
            changed = set(best) ^ {model}
            best = min(best, tuple(m for m in table.tried if m in changed), key=score)
    return best if kept else min(best, (0,), key=score)


def least_variance(table: Table, answer: Answer, caps: np.ndarray) -> float:
    """Return what no samples within the caps would undercut, with or without cheaper models."""
    found = []
    for chain in (table.chain, (0,)):
        allowed = np.isfinite(extra_costs(table, chain, caps))
        found.append(np.where(allowed, answer.forecast(chain), np.inf).min(axis=1).sum())
    return min(found)
