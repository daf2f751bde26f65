"""The discretisation error of the finest mesh, from its differences to the coarser ones.

Where convergence is regular this is Roache's grid convergence index. That index can be far too
small where it is not, as on unstructured meshes, so we then take a more cautious rule.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SAFETY, CAUTION = 1.25, 3  # Roache's factors, for an order that is observed and for one that is not
SLOWEST = 0.5  # order that still counts as convergence
SLACK = 0.5  # by which an observed order may differ from the expected one
USUAL_ORDER = 2
REACH = 2  # standard errors, by which a difference may be larger than it seems


class Difference(NamedTuple):
    """A mesh's mean less the next coarser one's. For a field it is a norm, with a sign."""

    value: float
    stderr: float

    @property
    def largest(self) -> float:
        return abs(self.value) + REACH * self.stderr

    @property
    def smallest(self) -> float:
        return abs(self.value) - REACH * self.stderr


class Convergence(NamedTuple):
    bound: float
    order: float | None = None  # as observed, if convergence is regular
    remainder: float | None = None  # the limit less the finest mean, in first differences
    diverges: bool = False


def convergence(
    sizes: Sequence[float], differences: Sequence[Difference], expected: float | None
) -> Convergence | None:
    """`sizes` rise from the finest. None if they are too few to tell."""
    if len(sizes) == 2 and expected:
        return Convergence(CAUTION * differences[0].largest * _remainder(sizes, expected))
    if len(sizes) < 3:
        return None
    first, second = differences[:2]
    observed = observed_order(sizes, differences)
    expected = expected or _confirmed_order(sizes, differences)
    if observed is not None and SLOWEST <= observed <= expected + SLACK:
        remainder = _remainder(sizes, min(observed, expected))
        return Convergence(SAFETY * first.largest * remainder, observed, remainder)

    # The first difference may be small by cancellation, so the second one foretells it too.
    foretold = second.largest / _growth(sizes, max(expected - 1, 1))
    bound = SAFETY * max(first.largest, foretold) * max(_remainder(sizes, 1), 1)
    one_sign = first.value * second.value > 0
    stalls = one_sign and first.smallest * _growth(sizes, SLOWEST) > second.largest
    slow = stalls or (observed is not None and observed < SLOWEST)
    swings = first.smallest * _growth(sizes, 0) > second.largest
    return Convergence(bound, diverges=bool(slow or swings))


def observed_order(sizes: Sequence[float], differences: Sequence[Difference]) -> float | None:
    """The p for which an error C hᵖ has these first two differences, if they show one."""
    from scipy.optimize import brentq  # slow to load

    first, second = differences[:2]
    if first.value * second.value <= 0 or min(first.smallest, second.smallest) <= 0:
        return None
    lowest, highest = _growth(sizes, 0), _growth(sizes, 16)
    growth = np.clip(second.value / first.value, lowest, highest)
    return float(brentq(lambda order: _growth(sizes, order) - growth, 0, 16))


def _confirmed_order(sizes: Sequence[float], differences: Sequence[Difference]) -> float:
    """An order above the usual one is believed only if a fourth mesh shows it too."""
    orders = [observed_order(sizes[k:], differences[k:]) for k in range(min(len(sizes) - 2, 2))]
    known = [order for order in orders if order is not None]
    if len(known) == 2 and abs(known[0] - known[1]) <= SLACK:
        return max(min(known), USUAL_ORDER)
    return USUAL_ORDER


def _growth(sizes: Sequence[float], order: float) -> float:
    """The second difference over the first, for an error of this order."""
    powers = np.expm1(max(order, 1e-9) * np.log(np.divide(sizes[1:3], sizes[0])))
    return float((powers[1] - powers[0]) / powers[0])


def _remainder(sizes: Sequence[float], order: float) -> float:
    return 1 / ((sizes[1] / sizes[0]) ** order - 1)
