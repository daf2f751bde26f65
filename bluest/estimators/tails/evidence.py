"""One batch's estimate, which is unbiased whatever its guide believes.

It is the pool's sum of what the guide expects, plus each model's correction of that expectation on
runs that were drawn at random.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ...runs.blocks import SLICES
from ..adaptive.fitting.regression import TINY
from .constants import LARGEST_SHARE
from .events import Event
from .guide import Belief, Guide
from .pool import Candidates


class Sum(NamedTuple):
    value: float
    variance: float  # for each model, the larger of the predicted and the seen one
    predicted: float  # which does not depend on how the runs came out
    of_pool: float


class Evidence:
    """`draws` has, for each link, its runs' weights and the belief there."""

    def __init__(
        self,
        guide: Guide,
        pool: Candidates,
        draws: Sequence[tuple[np.ndarray, Belief]],
        chain: Sequence[str],
        cost: float,
    ) -> None:
        self.guide, self.pool, self.chain = guide, pool, chain
        self.cost, self.runs = cost, len(draws[-1][0])
        self._prior, self._draws = pool.belief.given(0), draws
        self._steps = [(own.given(k), own.given(k + 1)) for k, (_, own) in enumerate(draws)]
        # For each link, the points that were offered to it, and those that it ran.
        sets = [(pool.weights, pool.belief), *draws]
        self._doubted = [
            [(weights * own.settled(k) ** 0.5, *own.given(k)) for weights, own in sets[k : k + 2]]
            for k in range(len(draws))
        ]

    def value(self, event: Event) -> float:
        total = self.pool.weights @ event.moments(self.guide.warp, *self._prior)[0]
        return float(total + sum(each.sum() for each in self._corrections(event)))

    def guesses(self) -> np.ndarray:
        """The values that stand for the finest model's failed runs."""
        failed = np.isinf(self._draws[-1][1].seen[-1])
        return self.guide.warp.back(self._steps[-1][1][0][failed])

    def _corrections(self, event: Event) -> list[np.ndarray]:
        found = []
        for (weights, _), step in zip(self._draws, self._steps):
            before, after = (event.moments(self.guide.warp, *each)[0] for each in step)
            found.append(weights * (after - before))
        return found

    def sum(self, event: Event) -> Sum:
        warp = self.guide.warp
        terms = self.pool.weights * event.moments(warp, *self._prior)[0]
        of_pool = SLICES * terms.reshape(SLICES, -1).sum(axis=1).var(ddof=1)  # each is a net
        predicted = variance = of_pool
        for link, corrections in enumerate(self._corrections(event)):
            offered, drawn = (
                weights * np.sqrt(event.moments(warp, *own)[1])
                for weights, *own in self._doubted[link]
            )
            # Runs that were drawn for another question may leave much of the doubt untested.
            expected = drawn @ drawn + (max(offered.sum() - drawn.sum(), 0) / 2) ** 2
            predicted += expected
            variance += max(expected, corrections @ corrections)
        return Sum(self.value(event), float(variance), float(predicted), float(of_pool))


class Window:
    """A quantity's latest batches. An earlier guide is never trusted more than a later one."""

    def __init__(self, batches: Sequence[Evidence], event: Event) -> None:
        self.batches, runs = batches, np.array([each.runs for each in batches])
        for_a_run = np.array([each.sum(event).predicted + TINY for each in batches]) * runs
        precisions = runs / np.maximum.accumulate(for_a_run[::-1])[::-1] * for_a_run[-1]
        self._shares, self._wary = precisions / precisions.sum(), precisions
        if len(runs) > 1:
            earlier = max(1 - self._shares[-1], 1 - LARGEST_SHARE)
            self._wary = np.append(earlier * precisions[:-1] / precisions[:-1].sum(), 1 - earlier)

    def value(self, event: Event) -> float:
        return float(self._shares @ [each.value(event) for each in self.batches])

    def sum(self, event: Event, *, wary: bool = False) -> Sum:
        """If `wary`, the latest batch has no more than its largest share."""
        values, variances, predicted, of_pools = np.transpose([b.sum(event) for b in self.batches])
        value, squares = self._shares @ values, self._shares**2
        # What the runs have shown of one guide's optimism holds for the others too.
        optimism = np.mean(variances / (predicted + TINY))
        variances = np.max([variances, optimism * predicted, (values - value) ** 2], axis=0)
        least, most = squares @ variances, (self._wary / self._wary.sum()) ** 2 @ variances
        variance = max(least, most if wary else min(most, 2 * least))
        return Sum(
            *map(
                float,
                (
                    value,
                    variance,
                    squares @ predicted * variance / (least + TINY),
                    squares @ of_pools,
                ),
            )
        )

    def threshold(self, event: Event, chance: float) -> float:
        """Where the event has this chance, searching outwards from its threshold."""
        warp = self.batches[-1].guide.warp

        def surplus(warped: float) -> float:
            moved = event._replace(threshold=float(warp.back(np.array(warped))))
            return event.sign * (self.value(moved) - chance)

        start = float(warp(event.threshold))
        direction = 1 if surplus(start) > 0 else -1
        for step in 1e-3 * 4.0 ** np.arange(8):
            if direction * surplus(end := start + direction * step) <= 0:
                end = brentq(surplus, start, end, xtol=1e-7 * step)
                break
        return float(warp.back(np.array(end)))

    def quantile(self, event: Event) -> tuple[Event, float]:
        """The event at that threshold, and its standard error by Woodruff's method."""
        event = event._replace(threshold=self.threshold(event, event.chance))
        reach = float(stdtrit(60, 0.975))
        factor = np.exp(reach * np.sqrt(self.sum(event).variance) / event.chance)
        ends = [self.threshold(event, event.chance * factor**power) for power in (-1, 1)]
        return event, max(abs(end - event.threshold) for end in ends) / reach
