"""The objective and the limits at any design, as the surrogates predict them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..tails.events import Event
from ..tails.mixture import evenly
from ..tails.pool import pool_for
from .batches import DesignBatches, ResponseTable, of_places
from .constants import PLAIN_POINTS, TAIL_POINTS
from .request import DesignLimit, DesignRequest
from .responses import AtDesign, Response


class Surrogates:
    """What the runs so far say of all designs, and best of those near the `centre`.

    Attributes:
        chain: The models that they learn from, from the cheapest to the finest.
        costs: Of one run of each of those.
        responses: By text.
        solvable: Where the finest model succeeds, if it has ever failed.
    """

    def __init__(self, batches: DesignBatches, table: ResponseTable, centre: np.ndarray) -> None:
        self.batches = batches
        self.prior = batches.prior
        self.request = batches.request
        self.chain = batches.chain(table)[::-1]
        self.costs = np.array(list(map(batches.cost, self.chain)))
        self.responses = {
            text: Response(self.prior, table, column, self.chain, centre)
            for column, text in enumerate(self.request.texts)
        }
        self.solvable = table.solvable(batches.finest, least_smooth=len(centre))

    def fails(self, place: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Tell at which of these scores the finest model is expected to fail, at one design."""
        if not self.solvable:
            return np.zeros(len(scores), bool)
        return self.solvable.process.along(self.prior.variables(scores))(of_places(place)) < 0

    def guide(self, name: str, place: np.ndarray) -> Any:
        """Return the response of this quantity at one design."""
        response = self.responses[self.request.quantities[name].output]
        return AtDesign(response.warp, partial(response.belief, place))

    def event(self, name: str, place: np.ndarray) -> Event:
        """Return a tail quantity's event. With a limit, a probability's has that as its chance."""
        quantity = self.request.quantities[name]
        for limit in self.request.limits:
            if limit.name == name and quantity._is_probability:
                return event_of(self.request, limit)
        guide = self.guide(name, place)
        middle = guide.at(np.zeros((1, len(self.prior)))).given(0)[0]
        return Event.of(quantity, guide.warp.back(middle).item())


def event_of(request: DesignRequest, limit: DesignLimit) -> Event:
    """Return the event whose chance a limit on a probability keeps small, with that chance."""
    sign, threshold = request.edge(limit.name)
    if limit.sign > 0:
        return Event(sign, threshold, limit.value)
    return Event(-sign, threshold, 1 - limit.value, opposite=True)


class Figures(NamedTuple):
    """What is predicted of one design."""

    objective: float
    slacks: np.ndarray  # of each limit; a last one keeps away from designs at which most runs fail
    values: dict[str, float]  # of the quantities
    levels: dict[str, float]  # the same, but for a limited probability the quantile at its limit
    spreads: dict[str, float]  # the deviation of each text's warped values


class Landscape:
    """Evaluates the surrogates at fixed inputs. Those of a tail lie where it is at one `place`.

    A limit on a probability becomes one on a quantile, which is smooth even where nothing fails.

    Attributes:
        pools: By quantity that has a tail, its weighted inputs.
        offsets: By quantity, a correction of its level that runs have measured.
    """

    def __init__(self, surrogates: Surrogates, place: np.ndarray, rng: np.random.Generator) -> None:
        self.surrogates = surrogates
        self._request = request = surrogates.request
        prior = surrogates.prior
        self._noises, *scores = ndtri(evenly(len(prior) + 1, PLAIN_POINTS, rng)).T
        plain = np.transpose(scores)
        self._plain = {text: each.along(plain) for text, each in surrogates.responses.items()}
        self._success = None
        if surrogates.solvable:
            self._success = surrogates.solvable.process.along(prior.variables(plain))
        self.offsets: dict[str, float] = {}
        self.pools = {}
        self._tails = {}
        for name, quantity in request.quantities.items():
            if quantity._has_tail:
                guide = surrogates.guide(name, place)
                pool = pool_for(guide, surrogates.event(name, place), len(prior), TAIL_POINTS, rng)
                self.pools[name] = pool
                self._tails[name] = surrogates.responses[quantity.output].along(pool.scores)

    def at(self, place: np.ndarray, shifts: Mapping[str, float] = {}) -> Figures:
        """Return the figures of a design, with any `shifts` of the texts' warped values."""
        request = self._request
        plain = {}
        spreads = {}
        for text, response in self.surrogates.responses.items():
            warped = self._plain[text](place) + response.noise * self._noises + shifts.get(text, 0)
            plain[text] = response.warp.back(warped)
            spreads[text] = float(warped.std())
        values = {}
        levels = {}
        for name, quantity in request.quantities.items():
            if quantity._has_tail:
                warped = self._tails[name](place) + shifts.get(quantity.output, 0)
                values[name], level = self._of_a_tail(name, warped, spreads[quantity.output])
            else:
                own = np.array([plain[text] for text in quantity._texts])
                level = quantity._of_values(own)
            levels[name] = level + self.offsets.get(name, 0)
            if not quantity._is_probability:
                values[name] = levels[name]
        slacks = [self._slack(limit, place, levels, plain) for limit in request.limits]
        if self._success:
            slacks.append(np.median(self._success(of_places(place))) - 0.5)
        objective = request.evaluate(request.objective, place, values)
        return Figures(objective, np.nan_to_num(slacks, nan=-1e3), values, levels, spreads)

    def _of_a_tail(self, name: str, warped: np.ndarray, spread: float) -> tuple[float, float]:
        """Return a tail quantity's value and its level, from the warped values at its pool."""
        from scipy.optimize import brentq  # slow to load

        quantity = self._request.quantities[name]
        response = self.surrogates.responses[quantity.output]
        _, weights, _, event = self.pools[name]
        blur = max(response.noise, 0.03 * spread, 1e-9)  # so that it is smooth in the design
        heights = event.sign * warped / blur

        def chance(height: float) -> float:
            return float(weights @ ndtr(heights - height))

        level = 0.0
        if event.chance:
            wanted = min(event.chance, 0.999 * weights.sum())
            height = brentq(lambda h: chance(h) - wanted, heights.min() - 9, heights.max() + 9)
            level = float(response.warp.back(np.array(event.sign * height * blur)))
        if quantity._is_probability:
            edge = response.warp(self._request.edge(name)[1])
            rare = min(chance(event.sign * float(edge) / blur), 1)
            return 1 - rare if event.opposite else rare, level
        if event.excess:
            beyond = event._replace(threshold=level).moments(response.warp, warped, np.array(blur))
            level += float(weights @ beyond[0]) / event.chance
        return level, level

    def _slack(
        self,
        limit: DesignLimit,
        place: np.ndarray,
        levels: Mapping[str, float],
        plain: Mapping[str, np.ndarray],
    ) -> float:
        """Return how far a limit is kept, in deviations of its output or else in a small unit."""
        request = self._request
        if limit.name not in request.quantities:
            room = limit.room(request.evaluate(limit.name, place, {}))
            return room / (1e-3 * (abs(limit.value) or 1))
        quantity = request.quantities[limit.name]
        sign, edge = event_of(request, limit)[:2] if quantity._is_probability else limit[1:]
        level = levels[limit.name]
        unit = plain[quantity.output].std() if len(quantity._texts) == 1 else 0.1 * abs(level)
        if quantity._is_spread and not quantity._is_root:
            unit = 2 * unit**2
        return sign * (edge - level) / (unit + 1e-3 * abs(edge) + 1e-100)
