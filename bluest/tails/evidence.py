"""One batch's estimate, which is unbiased whatever its guide believes.

It is the pool's sum of what the guide expects, plus each model's correction of that expectation on
runs that were drawn at random.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..adaptive.fitting.regression import TINY
from ..runs.blocks import SLICES
from .constants import EVENTS, LARGEST_SHARE, RAREST, REFUTING
from .events import Event
from .guide import Belief, Guide
from .pool import Candidates


class Sum(NamedTuple):
    value: float
    variance: float  # for each model, the larger of the predicted and the seen one
    predicted: float  # which does not depend on how the runs came out
    of_pool: float
    is_refuted: bool = False  # by earlier runs, whose plain sum then stands in its place


class Evidence:
    """One batch's runs and its pool. `draws` has each link's weights and the belief there."""

    def __init__(
        self,
        guide: Guide,
        pool: Candidates,
        draws: Sequence[tuple[np.ndarray, Belief]],
        chain: Sequence[str],
        cost: float,
    ) -> None:
        self.guide = guide
        self.pool = pool
        self.chain = chain
        self.cost = cost
        weights, finest = draws[-1]
        self.runs = len(weights)
        self._failed = np.isinf(finest.seen[-1])
        self._prior = pool.belief.given(0)
        # For each link, its runs' weights, and the belief there before and after they ran.
        self._steps = [(w, own.given(k), own.given(k + 1)) for k, (w, own) in enumerate(draws)]
        # For each link, the points that were offered to it, and those that it ran.
        sets = [(pool.weights, pool.belief), *draws]
        self._doubted = [
            [(weights * own.settled(k) ** 0.5, *own.given(k)) for weights, own in sets[k : k + 2]]
            for k in range(len(draws))
        ]

    def value(self, event: Event) -> float:
        """Return the estimate of the event's chance, or of the mean excess."""
        return sum(each.sum() for each in self._terms(event))

    def _terms(self, event: Event) -> list[np.ndarray]:
        """Return the estimate's terms: the pool's, and then each link's corrections."""
        moments = partial(event.moments, self.guide.warp)
        found = [self.pool.weights * moments(*self._prior)[0]]
        for weights, before, after in self._steps:
            found.append(weights * (moments(*after)[0] - moments(*before)[0]))
        return found

    def guesses(self) -> np.ndarray:
        """Return the values that stand for the finest model's failed runs."""
        _, _, (means, _) = self._steps[-1]
        return self.guide.warp.back(means[self._failed])

    def sum(self, event: Event) -> Sum:
        """Return the estimate with its variances."""
        terms = self._terms(event)
        of_pool = SLICES * terms[0].reshape(SLICES, -1).sum(axis=1).var(ddof=1)  # each is a net
        predicted = variance = of_pool
        for corrections, doubted in zip(terms[1:], self._doubted):
            offered, drawn = (
                weights * np.sqrt(event.moments(self.guide.warp, *own)[1])
                for weights, *own in doubted
            )
            # Runs that were drawn for another question may leave much of the doubt untested.
            expected = drawn @ drawn + (max(offered.sum() - drawn.sum(), 0) / 2) ** 2
            predicted += expected
            variance += max(expected, corrections @ corrections)
        return Sum(sum(each.sum() for each in terms), variance, predicted, of_pool)


class Window:
    """A quantity's latest batches. An earlier guide is never trusted more than a later one.

    `runs` has two rows, for the finest runs of all its batches: their values, and their weights.
    """

    def __init__(self, batches: Sequence[Evidence], event: Event, runs: np.ndarray) -> None:
        self.batches = batches
        self._values, self._weights = runs
        counts = np.array([each.runs for each in batches])
        for_a_run = np.array([each.sum(event).predicted + TINY for each in batches]) * counts
        precisions = counts / np.maximum.accumulate(for_a_run[::-1])[::-1] * for_a_run[-1]
        self._shares = self._wary = precisions / precisions.sum()
        if len(batches) > 1 and self._shares[-1] > LARGEST_SHARE:
            earlier = precisions[:-1] / precisions[:-1].sum()
            self._wary = np.append((1 - LARGEST_SHARE) * earlier, LARGEST_SHARE)

    def sum(self, event: Event, *, wary: bool = False) -> Sum:
        """Combine the batches. If `wary`, the latest one has no more than its largest share."""
        sums = [batch.sum(event) for batch in self.batches]
        values, variances, predicted, of_pools, _ = np.transpose(sums)
        value = self._shares @ values
        squares = self._shares**2
        # What the runs have shown of one guide's optimism holds for the others too.
        optimism = squares @ variances / (squares @ predicted + TINY)
        variances = np.max([variances, optimism * predicted, (values - value) ** 2], axis=0)
        least = squares @ variances
        most = self._wary**2 @ variances
        variance = max(least, most if wary else min(most, 2 * least))
        if not event.excess:
            variance += RAREST**2
        found = Sum(float(value), float(variance), squares @ predicted, squares @ of_pools)
        # A guide that is sure and wrong draws no runs in the event, and sees no error. But the
        # weights of all runs in the event estimate it too. We distrust only their largest.
        weights = np.sort(self._weights[event.happens(self._values)])
        least = weights[: -1 if len(weights) >= EVENTS else None].sum()
        if least > REFUTING * (max(value, 0) + 2 * variance**0.5) and not event.excess:
            plain = float(weights.sum())
            return found._replace(value=plain, variance=plain**2, is_refuted=True)
        return found

    def threshold(self, event: Event, chance: float) -> float:
        """Return where the event has this chance, searching outwards from its threshold."""
        from scipy.optimize import brentq  # slow to load

        warp = self.batches[-1].guide.warp

        def surplus(warped: Any) -> float:
            moved = event._replace(threshold=float(warp.back(warped)))
            return event.sign * (self._shares @ [b.value(moved) for b in self.batches] - chance)

        start = warp(event.threshold)
        direction = 1 if surplus(start) > 0 else -1
        for step in 1e-3 * 4.0 ** np.arange(8):
            end = start + direction * step
            if direction * surplus(end) <= 0:
                end = brentq(surplus, start, end, xtol=1e-7 * step)
                break
        return float(warp.back(end))

    def quantile(self, event: Event) -> tuple[Event, float]:
        """Return the event at that threshold, and its standard error by Woodruff's method."""
        event = event._replace(threshold=self.threshold(event, event.chance))
        reach = float(stdtrit(60, 0.975))
        factor = np.exp(reach * np.sqrt(self.sum(event).variance) / event.chance)
        ends = [self.threshold(event, event.chance * factor**power) for power in (-1, 1)]
        return event, max(abs(end - event.threshold) for end in ends) / reach

    def tail_value(self, asked: Event) -> tuple[Event, float, float, float]:
        """Return the event at its quantile, that or the CVaR, its error, and the quantile's."""
        event, of_quantile = self.quantile(asked._replace(excess=False))
        if not asked.excess:
            return event, event.threshold, of_quantile, of_quantile
        excess = self.sum(event._replace(excess=True))
        value = event.threshold + max(excess.value, 0) / event.chance
        # The quantile's own error has no effect to first order.
        variance = excess.variance + self.sum(event).variance * of_quantile**2
        return event, value, variance**0.5 / event.chance, of_quantile
