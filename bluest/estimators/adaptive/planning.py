"""Chooses the chain and its counts, given what has been spent already.

Each target's variance gets a price. At given prices the best nested counts follow from one pass
of dynamic programming, and the prices are adjusted until the goal is just met.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .chains import Chain, Chains

ADJUSTMENTS = 24
NEAR = 1.1  # times the least variance that the caps allow
STRIDES = np.array([1, 2, 3, 4, 8])  # on the grid; the nearest count of Sobol points may be worse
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

    def floor(self) -> np.ndarray:
        """Each target's least scaled variance, if cost were no object."""
        allowed = np.where(np.isfinite(self.costs)[:, None], self.variances, np.inf)
        return allowed.min(axis=2).sum(axis=0)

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
        budget = np.inf if reach else self._limits.budget
        found = [(self._best(0 * prices), prices)]
        for step in range(ADJUSTMENTS):
            found.append((self._best(prices), prices))
            cost, variances = self._outcome(found[-1][0])
            if not (worst := variances.max()):
                break
            # A variance falls about as 1/√price, and the cost grows as √price.
            excess = worst if reach else (budget + spent) / (cost + spent)
            change = np.clip(excess * variances / worst, 1e-2, 1e2)
            if change.max() < 1.01 and change[prices > 1e-3 * prices.max()].min() > 0.99:
                break
            prices = prices * change ** (1.5 if step < ADJUSTMENTS // 3 else 0.6)
            prices = np.clip(prices, 1e-9 * prices.max(), 1e40 * spent)
        # The counts move in jumps, so the prices may never settle; start from the nearest miss.
        costs, variances = self._outcome(np.array([places for places, _ in found]))
        worst = variances.max(axis=1)
        ranks = (costs + spent) * np.maximum(worst, 1) ** 1.5 if reach else worst
        places, prices = found[int(np.where(costs <= budget, ranks, np.inf).argmin())]
        places = self._filled(places, budget, reach)
        return Choice(self.chain, self._grid[places], float(self._outcome(places)[0]), prices)

    def _filled(self, places: np.ndarray, budget: float, reach: bool) -> np.ndarray:
        """Raise a level, and those that must follow, while the goal wants or allows more."""
        later = np.triu(np.ones((len(places),) * 2, int))
        for _ in range(100):
            cost, variances = self._outcome(places)
            targets = np.minimum(places + STRIDES[:, None], len(self._grid) - 1)
            steps = np.maximum(places, later * targets[:, :, None]).reshape(-1, len(places))
            costs, outcomes = self._outcome(steps)
            floor = 1 if reach else 0.8 * variances.max()
            gains = (np.maximum(variances, floor) - np.maximum(outcomes, floor)).sum(axis=1)
            useful = (costs <= budget) & (costs < np.inf) & (gains > 1e-5 * variances.max())
            if not useful.any():
                break
            places = steps[np.where(useful, gains / np.maximum(costs - cost, 1e-300), 0).argmax()]
        return places


def choose(chains: Chains, start: Chain, order: Chain, limits: Limits, spent: float) -> Choice:
    """Improve a chain by adding or removing one of the models in `order` at a time."""
    if limits.reach:  # where the caps put a tolerance out of reach, stop near what they allow
        floors = [Options(chains, chain, limits).floor() for chain in (start, start[:1])]
        least = np.nan_to_num(np.minimum(*floors), posinf=0)
        limits = replace(limits, scales=limits.scales * np.where(least > 1, NEAR * least, 1))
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
        hurdle = chains.points.noise * (spent + choice.cost)
        scores = {
            each: options(each).score(choice.prices) + hurdle * (len(each) > len(chain))
            for each in [chain, *filter(affordable, near)]
        }
        best = min(scores, key=scores.__getitem__)
        if best == chain:
            break
        chain, choice = best, solve(best, choice.prices)
    return choice
