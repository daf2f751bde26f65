"""A law that is cut to a range."""

import contextlib
import warnings
from typing import Any

import numpy as np

from ..support.errors import InputError
from .counts import count_table
from .densities import DensityTable, require_whole
from .drawing import parameters_of, without_loc
from .families import LANDMARKS, has_formula, landmarks_of, overrides, standard_support
from .maps import Function, NoQuantiles, QuantileMap
from .quantiles import quantile_map
from .roots import invert

LEAST = 1e-12  # probability within the range


class Cut:
    """A frozen law of SciPy's, given that it lies from `low` to `high`. Nothing piles up there."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law, self.low, self.high = law, low, high
        self._fingerprinted = [law, low, high]
        if np.ndim(law.support()[0]):
            raise InputError("Only a law of one number can be cut. Give each entry a name.")
        try:
            self._dtype = quantile_map(law).dtype
        except NoQuantiles as reason:
            raise InputError(f"This law cannot be cut: {reason}.") from None
        self._family, (self._shapes, self._loc, self._scale) = law.dist, parameters_of(law)
        self._ends = max(law.support()[0], low), min(law.support()[1], high)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self._map = self._discrete() if hasattr(law, "pmf") else self._continuous()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cut, (self.law, self.low, self.high)

    def support(self) -> tuple[float, float]:
        return self._ends

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self._map(np.maximum(random_state.random(size), 2.0**-54), random=True)

    def _quantile_map(self) -> QuantileMap:
        return self._map

    def _discrete(self) -> QuantileMap:
        """SciPy's formulas can be trusted only at whole numbers, so the shift comes last."""
        counts, loc = without_loc(self.law), self._loc
        ends = np.subtract(self._ends, loc, dtype=float)
        # 2.3 − 0.3 is just below 2, and yet 2.3 is a value of a law that is shifted by 0.3.
        slack = 4 * np.finfo(float).eps * (abs(ends) + abs(loc)) * (loc % 1 > 0)
        ends = np.where(abs(ends - np.rint(ends)) <= slack, np.rint(ends), ends)
        first, last = np.ceil(ends[0]), np.floor(ends[1])
        if has_formula(self._family, self._shapes):
            at_first = counts.pmf(first) if np.isfinite(first) else 0
            quantile = self._inverse(counts, *self._stretch(counts, first, last, at_first))
        else:
            landmarks = landmarks_of(self._family, self._shapes)
            quantile, total = count_table(self._family, self._shapes, landmarks, (first, last))
            self._require_probability(total)
        self._ends = first + loc, last + loc
        return QuantileMap(lambda u: np.clip(quantile(u), first, last) + loc, (), self._dtype)

    def _continuous(self) -> QuantileMap:
        upper, start, end = self._stretch(self.law, self.low, self.high)
        inverse = self._inverse(self.law, upper, start, end)
        exact = self._clipped(inverse)
        if not has_formula(self._family, self._shapes):
            with contextlib.suppress(NoQuantiles):
                table = self._table(exact, abs(end - start))
                return QuantileMap(self._clipped(table), (), self._dtype, for_random=exact)
        return QuantileMap(exact, (), self._dtype)

    def _clipped(self, quantile: Function) -> Function:
        return lambda points: np.clip(quantile(points), *self._ends)

    def _stretch(
        self, law: Any, low: float, high: float, at_low: float = 0
    ) -> tuple[bool, float, float]:
        """Whether levels are counted from the top, and those of the two ends."""
        upper = law.cdf(low) - at_low > 0.5  # there, only the survival function has the digits
        if upper:
            levels = law.sf(low) + at_low, law.sf(high)
        else:
            levels = law.cdf(low) - at_low, law.cdf(high)
        if self._family.name == "vonmises":  # whose cdf goes on rising with every turn
            levels = tuple(np.clip(levels, 0, 1))
        self._require_probability((levels[1] - levels[0]) * (-1 if upper else 1))
        return upper, *levels

    def _require_probability(self, probability: float) -> None:
        if not probability > LEAST:
            raise InputError(
                f"The law has next to no probability from {self.low:g} to {self.high:g}."
            )

    def _inverse(self, law: Any, upper: bool, start: float, end: float) -> Function:
        family, shapes = self._family, self._shapes
        searched = not has_formula(family, shapes) and not (upper and overrides(family, "_isf"))

        def quantile(points: np.ndarray) -> np.ndarray:
            levels = np.clip(start + points * (end - start), 1e-300, 1 - 2.0**-53)
            if not searched:
                return law.isf(levels) if upper else law.ppf(levels)
            levels = 1 - levels if upper else levels
            roots = invert(lambda x: family.cdf(x, *shapes), family.support(*shapes), levels)
            return roots * self._scale + self._loc

        return quantile

    def _table(self, exact: Function, probability: float) -> Function:
        """Of the range alone, so that it keeps its digits far out in a tail."""
        family, shapes, loc, scale = self._family, self._shapes, self._loc, self._scale
        lower, upper = np.clip(
            (np.array(self._ends, float) - loc) / scale, *standard_support(family, shapes)
        )
        landmarks = (exact((np.arange(LANDMARKS) + 0.5) / LANDMARKS) - loc) / scale
        table = DensityTable(
            lambda x: family.pdf(x, *shapes) / probability, (lower, upper), landmarks
        )
        require_whole(table.total)
        return lambda points: table.refined(points) * scale + loc
