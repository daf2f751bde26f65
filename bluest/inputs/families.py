"""Quantile functions that agree with `rvs`, for SciPy's `rv_continuous` and `rv_discrete`.

`ppf` alone does not: it gives NaN for a scale of 0, and leaves angles unwrapped. Where SciPy has no
formula, `ppf` also searches for each value anew, which takes up to 10 ms. So we tabulate those.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from .drawing import Function, NoQuantiles, family_of, parameters_of, shape_names, value_shape

# The angle at which the turn begins that rvs keeps to.
CIRCLES = {"vonmises": -np.pi, "vonmises_line": -np.pi, "wrapcauchy": 0.0}
INTEGRALS = ("levy_stable", "studentized_range")  # whose very densities are quadratures
LARGE_RATE = 1000  # past which SciPy's search for a Poisson quantile grows slow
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


def _overrides(family: Any, method: str) -> bool:
    """Tell whether a family defines one of the methods that SciPy documents for subclasses."""
    from scipy import stats

    base = stats.rv_discrete if hasattr(family, "pmf") else stats.rv_continuous
    return getattr(type(family), method) is not getattr(base, method)


def has_formula(law: Any) -> bool:
    """Tell whether SciPy finds a law's quantiles without a long search for each."""
    family = family_of(law)
    if family.name == "poisson":
        return np.max(parameters_of(law)[0]) <= LARGE_RATE
    return _overrides(family, "_ppf") or _overrides(family, "ppf")


def require_supported(family: Any) -> None:
    if family.name in INTEGRALS:
        raise NoQuantiles("SciPy computes its density too slowly and roughly for a table")
    if _overrides(family, "rvs") and family.name not in CIRCLES:
        raise NoQuantiles("it has an rvs of its own, which need not follow its quantile function")


def family_quantile(law: Any) -> Function:
    """Return the quantile function of a family, whether it is frozen or not."""
    family = family_of(law)
    require_supported(family)
    shapes, loc, scale = parameters_of(law)
    if hasattr(family, "xk"):  # a list of values with their chances
        below = np.cumsum(family.pk)
        return lambda levels: family.xk[np.searchsorted(below, levels * below[-1])] + loc
    table = None if has_formula(law) else _by_entry(family, shapes, value_shape(law))

    def quantile(levels: np.ndarray) -> np.ndarray:
        standard = table(levels) if table else family.ppf(levels, *shapes)
        values = standard * scale + loc
        if _overrides(family, "rvs"):
            return np.mod(values - CIRCLES[family.name], 2 * np.pi) + CIRCLES[family.name]
        return values

    return quantile


def _by_entry(family: Any, shapes: list[Any], shape: tuple[int, ...]) -> Function:
    """Tabulate each entry of an array. Those with the same shape parameters share a table."""
    if family.name == "poisson_binom":  # its vector of chances makes one count
        shapes = [np.broadcast_to(shapes[0], shape + np.shape(shapes[0])[-1:])]
    else:
        shapes = [np.broadcast_to(each, shape) for each in shapes]
    entries = [hashable([each[place] for each in shapes]) for place in np.ndindex(shape)]
    if len(set(entries)) > MOST_TABLES:
        raise NoQuantiles(f"its shape parameters would need more than {MOST_TABLES} tables")
    tables = []
    for entry in entries:
        table, total = tabulated(scipys_own(family) or family, entry, -np.inf, np.inf)
        require_whole(total)
        tables.append(table)

    def quantile(levels: np.ndarray) -> np.ndarray:
        columns = levels.reshape(len(levels), -1).T
        values = [table(column) for table, column in zip(tables, columns)]
        return np.transpose(values).reshape(levels.shape)

    return quantile


def hashable(shapes: list[Any]) -> tuple[Any, ...]:
    """Return the shape parameters of one entry in a form that a table can be kept under."""
    return tuple(tuple(each) if np.ndim(each) else np.asarray(each).item() for each in shapes)


def require_whole(total: float) -> None:
    if not abs(total - 1) <= LOST:
        raise NoQuantiles(f"its probabilities could only be added up to {total:.9g}, not to 1")


@functools.lru_cache(maxsize=MOST_TABLES)
def tabulated(family: Any, shapes: Any, low: float, high: float) -> tuple[Function, float]:
    """Return the quantile function of a law within a range, and the probability found there."""
    law = family(*shapes)
    support = (-np.pi, np.pi) if family.name == "vonmises" else law.support()
    low, high = np.clip([low, high], *support)
    typical = np.sort(law.rvs(size=15, random_state=np.random.default_rng(0)))[7]
    table = _of_counts if hasattr(family, "pmf") else _of_density
    return table(law, low, high, np.clip(typical, low, high))


def _of_density(law: Any, low: float, high: float, centre: float) -> tuple[Function, float]:
    from scipy import integrate, stats
    from scipy.stats.sampling import NumericalInversePolynomial

    density = law.pdf
    if family := scipys_own(law.dist):  # as a random variable, it is up to 10 times as quick
        variable = stats.make_distribution(
            stats.vonmises_line if family.name == "vonmises" else family
        )
        shapes = dict(zip(shape_names(family), np.array(law.args, float)))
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
        firsts = edges[:-1]
        widths = np.diff(edges)
        chances = widths * (law.pmf(firsts) + law.pmf(edges[1:] - 1)) / 2
        negligible = NEGLIGIBLE * chances.sum()
        covers_lower_tail = edges[0] <= low or chances[0] <= negligible
        covers_upper_tail = edges[-1] > high or chances[-1] <= negligible
        if covers_lower_tail and covers_upper_tail:
            break
    above = np.cumsum(chances[::-1])  # from the top, so that a long tail keeps its digits

    def quantile(levels: np.ndarray) -> np.ndarray:
        wanted = (1 - levels) * above[-1]
        from_top = np.searchsorted(above, wanted)
        cell = -1 - from_top
        share = (above[from_top] - wanted) / chances[cell]
        return firsts[cell] + np.minimum(np.floor(share * widths[cell]), widths[cell] - 1)

    return quantile, above[-1]
