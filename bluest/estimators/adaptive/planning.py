"""Chooses the chain and its counts, given what has been spent already.

Each target's variance gets a price. At given prices the best nested counts follow from one pass
of dynamic programming, and the prices are adjusted until the goal is just met.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .chains import Chain, Chains

ADJUSTMENTS = 30
DOUBT = 2.0  # a variance from n rows is planned as if it were 1 + DOUBT/√n times as large


@dataclass(frozen=True)
class Limits:
    """`ceilings` are the variances to reach. Without them, variances ÷ `scales` are minimised."""

    costs: np.ndarray
    caps: np.ndarray
    fewest: int  # samples of the high-fidelity model
    budget: float  # what is left of it
    scales: np.ndarray
    reach: bool


class Choice(NamedTuple):
    chain: Chain
    counts: np.ndarray  # of each level
    cost: float  # on top of what has been spent
    prices: np.ndarray


class Options:
    """For one chain: what each count of the grid would cost and give, level by level."""

    def __init__(self, chains: Chains, chain: Chain, limits: Limits) -> None:
        self.chain, self._grid, self._limits = chain, chains.points.grid, limits
        held, models = chains.counts[list(chain)], list(chain)
        self.variances = chains.fit(chain).ahead / limits.scales[:, None]
        least = np.maximum(np.maximum.accumulate(held).sum(axis=1), limits.fewest)
        lowest = self._grid[np.searchsorted(self._grid, least, side="right") - 1]
        extra = np.maximum(self._grid - held.sum(axis=1)[:, None], 0) * limits.costs[models, None]
        allowed = (self._grid >= lowest[:, None]) & (self._grid <= limits.caps[models, None])
        self.costs = np.where(allowed, extra, np.inf)
        self._rows = np.minimum.accumulate(held[::-1]).sum(axis=1)[::-1]

    def score(self, prices: np.ndarray) -> float:
        doubt = 1 + DOUBT / np.sqrt(self._rows)
        return float(self._totals(prices @ self.variances * doubt[:, None])[-1].min())

    def _totals(self, worth: np.ndarray) -> np.ndarray:
        totals = self.costs + worth
        for j in range(1, len(totals)):
            totals[j] += np.minimum.accumulate(totals[j - 1])
        return totals

    def _best(self, prices: np.ndarray) -> np.ndarray:
        places = [len(self._grid) - 1]
        for totals in self._totals(prices @ self.variances)[::-1]:
            places.append(int(totals[: places[-1] + 1].argmin()))
        return np.array(places[:0:-1])

    def _outcome(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the scaled variances of one set of counts, or of several."""
        levels = np.arange(len(self.chain))
        return self.costs[levels, places].sum(axis=-1), self.variances[levels, :, places].sum(
            axis=-2
        )

    def solve(self, prices: np.ndarray, spent: float, *, reach: bool) -> Choice:
        """The cheapest counts that reach the ceilings, or the best ones within the budget."""
        budget = self._limits.budget
        for step in range(ADJUSTMENTS):
            places = self._best(prices)
            cost, variances = self._outcome(places)
            if not (worst := variances.max()):
                break
            # A variance falls about as 1/√price, and the cost grows as √price.
            excess = worst if reach else (budget + spent) / (cost + spent)
            change = np.clip(excess * variances / worst, 1e-2, 1e2)
            if (
                abs(np.log(change[prices > 1e-3 * prices.max()])).max() < 0.01
                and change.max() < 1.01
            ):
                break
            prices = prices * change ** (1.5 if step < ADJUSTMENTS // 2 else 0.7)
            prices = np.clip(prices, 1e-9 * prices.max(), 1e40 * spent)
        if not reach and cost > budget:
            places = self._trimmed(places, prices)
        places = self._filled(places, prices, reach)
        return Choice(self.chain, self._grid[places], float(self._outcome(places)[0]), prices)

    def _trimmed(self, places: np.ndarray, prices: np.ndarray) -> np.ndarray:
        for _ in range(200):
            prices = prices * 0.9
            if self._outcome(places := self._best(prices))[0] <= self._limits.budget:
                return places
        return self._best(0 * prices)

    def _filled(self, places: np.ndarray, prices: np.ndarray, reach: bool) -> np.ndarray:
        """The grid is coarse, so take single steps while the goal wants or allows more."""
        later = np.triu(np.ones((len(places),) * 2, int))
        for _ in range(100):
            cost, variances = self._outcome(places)
            wanted = variances > 1 if reach else variances >= 0.9 * variances.max()
            steps = np.maximum(places, later * np.minimum(places + 1, len(self._grid) - 1)[:, None])
            costs, outcomes = self._outcome(steps)
            gains = (variances - outcomes) @ wanted / np.maximum(costs - cost, 1e-300)
            gains[costs > (np.inf if reach else self._limits.budget)] = 0
            if not gains.max() > 0:
                break
            places = steps[gains.argmax()]
        return places


def choose(chains: Chains, start: Chain, order: Chain, limits: Limits, spent: float) -> Choice:
    """Improve a chain by adding or removing one of the models in `order` at a time."""
    known: dict[Chain, Options] = {}

    def options(chain: Chain) -> Options:
        if chain not in known:
            known[chain] = Options(chains, chain, limits)
        return known[chain]

    def solve(chain: Chain, prices: np.ndarray) -> Choice:
        choice = options(chain).solve(prices, spent, reach=limits.reach)
        if choice.cost > limits.budget and limits.reach:
            choice = options(chain).solve(choice.prices, spent, reach=False)
        return choice

    def affordable(chain: Chain) -> bool:
        least = options(chain).score(0 * prices)
        return least <= limits.budget and least < np.inf

    prices = np.full(len(limits.scales), spent)
    chain = start if affordable(start) else start[:1]
    choice = solve(chain, prices)
    for _ in range(2 * len(order)):
        near = [tuple(m for m in order if (m in chain) != (m == flip)) for flip in order[1:]]
        best = min(
            [chain, *filter(affordable, near)], key=lambda c: options(c).score(choice.prices)
        )
        if best == chain:
            break
        chain, choice = best, solve(best, choice.prices)
    return choice
