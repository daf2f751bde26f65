"""Chooses the best design on the surrogates, a little inside its limits."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tails.mixture import evenly
from .constants import CANDIDATES, MARGIN, PENALTY, SPENT
from .landscape import Figures, Landscape


class Choice(NamedTuple):
    """A design that keeps each limit by the `margin`, as far as any does."""

    place: np.ndarray
    figures: Figures
    margin: float
    loss: float  # the relative rise of the objective that this margin causes

    @property
    def slack(self) -> float:
        return float(self.figures.slacks.min(initial=np.inf))


class Chooser:
    """Minimises the *merit*, whose differences are relative changes of the objective."""

    def __init__(self, landscape: Landscape, rng: np.random.Generator) -> None:
        self.landscape = landscape
        self._request = request = landscape.surrogates.request
        self._cached = functools.lru_cache(64)(lambda key: landscape.at(np.frombuffer(key)))
        self._candidates = evenly(len(request.ranges), CANDIDATES, rng)
        self._figures = list(map(landscape.at, self._candidates))
        sizes = np.nan_to_num([abs(each.objective) for each in self._figures])
        # Near an objective of zero, a change counts against this size.
        self._floor = 0.1 * float(np.quantile(sizes, 0.1)) or 0.01 * sizes.max() or 1.0
        if any(request.quantities[name]._is_probability for name in request.in_objective):
            self._floor = min(self._floor, 1e-10)

    def at(self, place: np.ndarray) -> Figures:
        return self._cached(np.clip(place, 0, 1).tobytes())

    def merit(self, objective: float) -> float:
        return float(
            np.nan_to_num(np.arcsinh(self._request.sign * objective / self._floor), nan=99)
        )

    def _penalised(self, figures: Figures, margin: float) -> float:
        lack = np.max(np.arcsinh(margin) - np.arcsinh(figures.slacks), initial=0)
        return self.merit(figures.objective) + PENALTY * lack

    def _solved(self, start: np.ndarray, margin: float) -> np.ndarray:
        """Return the best design near a start. A last variable is the lack of slack."""
        from scipy.optimize import minimize  # slow to load

        def surpluses(x: np.ndarray) -> np.ndarray:
            slacks = np.arcsinh(self.at(x[:-1]).slacks) - np.arcsinh(margin)
            return np.append(slacks, 1) + x[-1] / PENALTY

        lack = -PENALTY * surpluses(np.append(start, 0)).min(initial=0)
        found = minimize(
            lambda x: self.merit(self.at(x[:-1]).objective) + x[-1],
            np.append(start, lack),
            method="SLSQP",
            bounds=[(0, 1)] * len(start) + [(0, None)],
            constraints={"type": "ineq", "fun": surpluses},
            options={"eps": 1e-4, "ftol": self._request.tolerance / 1e3, "maxiter": 30},
        )
        return self._best([start, np.clip(found.x[:-1], 0, 1)], margin)

    def _best(self, places: Sequence[np.ndarray], margin: float) -> np.ndarray:
        return min(places, key=lambda place: self._penalised(self.at(place), margin))

    def best(self, previous: np.ndarray, least: float = 0.0) -> Choice:
        """Return the best design, with a margin that the tolerance allows or else the `least`."""
        margin = max(MARGIN, least)
        screened = np.argmin([self._penalised(each, margin) for each in self._figures])
        starts = previous, self._candidates[screened]
        place = self._best([self._solved(start, margin) for start in starts], margin)
        limiting = self.merit(self.at(self._solved(place, 0)).objective)
        loss = self.merit(self.at(place).objective) - limiting
        allowed = SPENT * self._request.tolerance
        if loss > allowed and least < margin:
            margin = max(margin * allowed / loss, least)
            place = self._solved(place, margin)
            loss = self.merit(self.at(place).objective) - limiting
        return Choice(place, self.at(place), margin, loss)

    def promising(self, choice: Choice) -> np.ndarray | None:
        """Return the candidate that would be best if the surrogates were wrong in its favour.

        It is None unless that candidate would then be clearly better than the choice.
        """
        surrogates = self.landscape.surrogates
        middle = np.zeros((1, len(surrogates.prior)))
        hopes = []
        for place in self._candidates:
            doubts = {}
            for text, response in surrogates.responses.items():
                deviation = response.belief(place, middle).given(0)[1].item()
                doubts[text] = np.sqrt(max(deviation**2 - response.noise**2, 0))
            both = [{text: 2 * sign * each for text, each in doubts.items()} for sign in (-1, 1)]
            low, high = (self.landscape.at(place, shifts) for shifts in both)
            objective = min(low.objective, high.objective, key=self.merit)
            hoped = low._replace(objective=objective, slacks=np.maximum(low.slacks, high.slacks))
            hopes.append(self._penalised(hoped, 0))
        best = int(np.argmin(hopes))
        gain = self._penalised(choice.figures, 0) - hopes[best]
        return self._candidates[best] if gain > 3 * self._request.tolerance else None
