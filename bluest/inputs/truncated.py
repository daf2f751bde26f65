"""A law that is cut to a range.

SciPy's own `truncate` refuses discrete laws, and loses its digits in an upper tail.
"""

import contextlib
from typing import Any

import numpy as np

from ..support.errors import InputError
from .drawing import examples, parameters_of
from .families import has_formula, hashable, require_supported
from .maps import EDGE, Function, NoQuantiles, QuantileMap, trying
from .quantiles import kept_finite
from .tables import require_whole, scipys_own, tabulated

LEAST = 1e-12  # probability within the range


class Cut:
    """A frozen law of SciPy's, given that it lies from `low` to `high`. Nothing piles up there."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law, self.low, self.high = law, low, high
        if np.ndim(law.support()[0]):
            raise InputError("Only a law of one number can be cut. Give each entry a name.")
        shapes, loc, scale = parameters_of(law)
        self._ends = max(law.support()[0], low), min(law.support()[1], high)
        first, last = np.subtract(self._ends, loc, dtype=float) / scale
        if discrete := hasattr(law, "pmf"):
            first, last = np.ceil(_snapped(first, loc)), np.floor(_snapped(last, loc))
            self._ends = first + loc, last + loc
        try:
            with trying():
                standard = _cut_quantile(scipys_own(law.dist), shapes, first, last)
                found = QuantileMap(
                    lambda points: np.clip(standard(points) * scale + loc, *self._ends),
                    (),
                    examples(law, 1).dtype,
                    discrete,
                )
                self._map = kept_finite(found)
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


def _snapped(count: float, loc: float) -> float:
    """Undo the rounding of a shift: 2.3 − 0.3 is just below 2, and yet 2.3 is a value."""
    slack = 8 * EDGE * (abs(count) + abs(loc))
    return np.rint(count) if np.isfinite(count) and abs(count - np.rint(count)) <= slack else count


def _cut_quantile(family: Any, shapes: list[Any], first: float, last: float) -> Function:
    """Return the quantile function from `first` to `last`, without location and scale."""
    require_supported(family)
    _require_probability(float(first <= last))
    law, quick = family(*shapes), has_formula(family, shapes)
    if hasattr(family, "pmf"):
        if not quick:  # its cdf would add up the chances one by one
            table, probability = tabulated(family, hashable(shapes), first, last)
            _require_probability(probability)
            return table
        first -= 1
    upper = law.cdf(first) > 0.5  # there, only the survival function has the digits
    forth, back = (law.sf, law.isf) if upper else (law.cdf, law.ppf)
    start, end = np.clip(forth([first, last]), 0, 1)  # a von Mises cdf rises with every turn
    _require_probability(abs(end - start))
    if not quick:
        with contextlib.suppress(NoQuantiles), trying():
            table, probability = tabulated(family, hashable(shapes), first, last)
            require_whole(probability / abs(end - start))
            return table
    return lambda points: back(np.clip(start + points * (end - start), 1e-300, 1 - EDGE))


def _require_probability(probability: float) -> None:
    if not probability > LEAST:
        raise NoQuantiles("it has next to no probability there")
