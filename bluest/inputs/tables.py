"""Quantile functions for the families that SciPy has no formula for.

Their `ppf` searches for each value anew, which takes up to 10 ms. So we tabulate them once.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from .maps import Function, NoQuantiles

MOST_TABLES = 256
RESOLUTION = 1e-13  # in probability, of a density's table
LOST = 1e-7  # the share of the probability that a table may fail to account for
NEGLIGIBLE = 1e-18  # a probability well below that of the outermost Sobol point
FARTHEST = 1 << 16  # from the typical values, that each whole number is listed
WIDEST = 1 << 21  # a support that is listed in full, if need be
LARGEST = 2.0**63 - 2048  # that fits NumPy's integers
GROWTH = 1e-3  # of the cells that hold the whole numbers further out, from one to the next


def scipys_own(family: Any) -> Any:
    """Return the family of `scipy.stats` that this one is a copy of, or None."""
    from scipy import stats  # slow to load

    original: Any = getattr(stats, str(family.name), None)
    same = type(original) is type(family) and (original.a, original.b) == (family.a, family.b)
    return original if same else None


@functools.lru_cache(maxsize=MOST_TABLES)
def tabulated(family: Any, shapes: Any, low: float, high: float) -> tuple[Function, float]:
    """Return the quantile function of a law within a range, and the probability found there."""
    law = family(*shapes)
    lower, upper = (-np.pi, np.pi) if family.name == "vonmises" else law.support()
    low, high = max(low, lower), min(high, upper)
    typical = np.sort(law.rvs(size=15, random_state=np.random.default_rng(0)))[7]
    table = _of_counts if hasattr(family, "pmf") else _of_density
    return table(law, float(low), float(high), float(np.clip(typical, low, high)))


def require_whole(total: float) -> None:
    if not abs(total - 1) <= LOST:
        raise NoQuantiles(f"its probabilities could only be added up to {total:.9g}, not to 1")


def _of_density(law: Any, low: float, high: float, centre: float) -> tuple[Function, float]:
    from scipy import integrate, stats
    from scipy.stats.sampling import NumericalInversePolynomial

    density = law.pdf
    if family := scipys_own(law.dist):  # as a random variable, it is up to 10 times as quick
        variable = stats.make_distribution(
            stats.vonmises_line if family.name == "vonmises" else family
        )
        shapes = dict(zip(family.shapes.split(", "), np.array(law.args, float)))
        density = variable(**shapes, validation_policy="skip_all").pdf
    table = NumericalInversePolynomial(
        SimpleNamespace(pdf=lambda x: density(np.float64(x))),
        center=centre,
        domain=(low, high),
        u_resolution=RESOLUTION,
    )
    # SciPy stops at a gap in the density. Its table's middle fifth then holds too little.
    middle = integrate.quad(law.pdf, *table.ppf([0.4, 0.6]), epsabs=0)[0]
    return table.ppf, 5 * middle


def _of_counts(law: Any, low: float, high: float, centre: float) -> tuple[Function, float]:
    """List the chances of the whole numbers. Far out in a heavy tail, a cell holds several."""
    listed = WIDEST if high - low <= WIDEST else FARTHEST
    further = np.exp(np.arange(np.log(listed), np.log(LARGEST) + GROWTH, GROWTH))
    offsets = np.append(np.arange(listed), np.rint(further))
    for reach in 2.0 ** np.array([6, 10, 14, 18, 22, 63]):
        near = offsets[offsets <= reach]
        edges = np.unique(np.clip([centre - near, centre + near], low, min(high + 1, LARGEST)))
        firsts, widths = edges[:-1], np.diff(edges)
        chances = widths * (law.pmf(firsts) + law.pmf(edges[1:] - 1)) / 2
        outermost = chances[[0, -1]][[edges[0] > low, edges[-1] <= high]]
        if np.all(outermost <= NEGLIGIBLE * chances.sum()):
            break
    # They are added up from the top, so that a long tail keeps its digits.
    firsts, widths, chances = firsts[::-1], widths[::-1], chances[::-1]
    above = np.cumsum(chances)

    def quantile(points: np.ndarray) -> np.ndarray:
        wanted = (1 - points) * above[-1]
        cell = np.searchsorted(above, wanted)
        share = (above[cell] - wanted) / chances[cell]
        return firsts[cell] + np.minimum(np.floor(share * widths[cell]), widths[cell] - 1)

    return quantile, above[-1]
