"""A law that is cut to a range.

SciPy's own `truncate` refuses discrete laws, and loses its digits in an upper tail.
"""

import contextlib
from typing import Any

import numpy as np

from ..support.errors import InputError
from .drawing import Function, NoQuantiles, examples, parameters_of, trying
from .families import (
    CIRCLES,
    has_formula,
    hashable,
    require_supported,
    require_whole,
    scipys_own,
    tabulated,
)
from .quantiles import EDGE, QuantileMap

LEAST = 1e-12  # probability within the range


class Cut:
    """A frozen law of SciPy's, given that it lies from `low` to `high`. Nothing piles up there."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law = law
        self.low = low
        self.high = high
        lowest, highest = law.support()
        if np.ndim(lowest):
            raise InputError("Only a law of one number can be cut. Give each entry a name.")
        shapes, loc, scale = parameters_of(law)
        if law.dist.name in CIRCLES and loc != 0:
            _require_one_turn(loc + CIRCLES[law.dist.name], low, high)
        self._ends = max(lowest, low), min(highest, high)
        first, last = np.subtract(self._ends, loc, dtype=float) / scale
        if hasattr(law, "pmf"):
            # A shift is rounded: 2.3 − 0.3 is just below 2, and yet 2.3 is a value.
            first = np.ceil(first - 8 * EDGE * (abs(first) + abs(loc)))
            last = np.floor(last + 8 * EDGE * (abs(last) + abs(loc)))
            self._ends = first + loc, last + loc
        try:
            with trying():
                standard = _cut_quantile(scipys_own(law.dist), shapes, first, last)
                self._map = QuantileMap(
                    lambda levels: np.clip(standard(levels) * scale + loc, *self._ends),
                    dtype=examples(law, 1).dtype,
                ).kept_finite()
        except NoQuantiles as reason:
            raise InputError(
                f"This law cannot be cut from {low:g} to {high:g}: {reason}."
            ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return Cut, (self.law, self.low, self.high)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value."""
        return self._ends

    def ppf(self, levels: Any) -> np.ndarray:
        """Return the quantiles at these levels."""
        return self._map(np.asarray(levels, float)).reshape(np.shape(levels))[()]

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        """Return random values."""
        return self.ppf(np.random.default_rng(random_state).random(size))

    def _quantile_map(self) -> QuantileMap:
        return self._map


def _cut_quantile(family: Any, shapes: list[Any], first: float, last: float) -> Function:
    """Return the quantile function from `first` to `last`, without location and scale."""
    require_supported(family)
    if first > last:
        raise NoQuantiles("it has next to no probability there")
    law = family(*shapes)
    if hasattr(family, "pmf"):
        if not has_formula(law):  # its cdf would add up the chances one by one
            table, probability = tabulated(family, hashable(shapes), first, last)
            _require_probability(probability)
            return table
        first -= 1
    # In an upper tail, only the survival function has the digits.
    forth, back = (law.sf, law.isf) if law.cdf(first) > 0.5 else (law.cdf, law.ppf)
    start, end = np.clip(forth([first, last]), 0, 1)  # a von Mises cdf rises with every turn
    _require_probability(abs(end - start))
    if not has_formula(law):
        with contextlib.suppress(NoQuantiles), trying():
            table, probability = tabulated(family, hashable(shapes), first, last)
            require_whole(probability / abs(end - start))
            return table
    return lambda levels: back(np.clip(start + levels * (end - start), 1e-300, 1 - EDGE))


def _require_one_turn(start: float, low: float, high: float) -> None:
    """Refuse a range that a shifted law of angles could reach only by wrapping around."""
    end = start + 2 * np.pi
    if low < start or high > end:
        raise InputError(
            f"These angles wrap around. To cut them, give both low and high within the turn from "
            f"{start:.4g} to {end:.4g}."
        )


def _require_probability(probability: float) -> None:
    if not probability > LEAST:
        raise NoQuantiles("it has next to no probability there")
