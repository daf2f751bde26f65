"""Quantile functions that agree with `rvs`, for SciPy's `rv_continuous` and `rv_discrete`.

`ppf` alone does not: it gives NaN for a scale of 0, and leaves angles unwrapped.
"""

from typing import Any

import numpy as np

from .drawing import family_of, parameters_of
from .maps import Function, NoQuantiles
from .tables import MOST_TABLES, require_whole, scipys_own, tabulated

# The angle at which the turn begins that rvs keeps to.
CIRCLES = {"vonmises": -np.pi, "vonmises_line": -np.pi, "wrapcauchy": 0.0}
INTEGRALS = ("levy_stable", "studentized_range")  # whose very densities are quadratures
LARGE_RATE = 1000  # past which SciPy's search for a Poisson quantile grows slow


def overrides(family: Any, method: str) -> bool:
    """Tell whether a family defines one of the methods that SciPy documents for subclasses."""
    from scipy import stats  # slow to load

    base = stats.rv_discrete if hasattr(family, "pmf") else stats.rv_continuous
    return getattr(type(family), method) is not getattr(base, method)


def has_formula(family: Any, shapes: list[Any]) -> bool:
    """Tell whether SciPy finds the quantiles without a long search for each."""
    slow = family.name == "poisson" and np.max(shapes[0]) > LARGE_RATE
    return (overrides(family, "_ppf") or overrides(family, "ppf")) and not slow


def require_supported(family: Any) -> None:
    if family.name in INTEGRALS:
        raise NoQuantiles("SciPy computes its density too slowly and roughly for a table")
    if overrides(family, "rvs") and family.name not in CIRCLES:
        raise NoQuantiles("it has an rvs of its own, which need not follow its quantile function")


def family_quantile(law: Any, shape: tuple[int, ...]) -> Function:
    """Return the quantile function of a law whose values have this `shape`."""
    family = family_of(law)
    shapes, loc, scale = parameters_of(law)
    standard = _standard_quantile(family, shapes, shape)
    start = CIRCLES.get(family.name) if overrides(family, "rvs") else None

    def quantile(points: np.ndarray) -> np.ndarray:
        values = standard(points) * np.asarray(scale) + np.asarray(loc)
        return values if start is None else np.mod(values - start, 2 * np.pi) + start

    return quantile


def _standard_quantile(family: Any, shapes: list[Any], shape: tuple[int, ...]) -> Function:
    """Return the quantile function without location and scale."""
    if hasattr(family, "xk"):  # a list of values with their chances
        below = np.cumsum(family.pk)
        return lambda points: family.xk[np.searchsorted(below, points * below[-1])]
    if has_formula(family, shapes):
        return lambda points: family.ppf(points, *shapes)
    # Entries with the same shape parameters share a table.
    vector = np.shape(shapes[0])[-1:] if family.name == "poisson_binom" else ()
    columns = [np.broadcast_to(each, shape + vector) for each in shapes]
    entries: dict[Any, list[int]] = {}
    for entry, place in enumerate(np.ndindex(shape)):
        entries.setdefault(hashable([each[place] for each in columns]), []).append(entry)
    if len(entries) > MOST_TABLES:
        raise NoQuantiles(f"its shape parameters would need more than {MOST_TABLES} tables")
    tables = []
    for own, where in entries.items():
        table, total = tabulated(scipys_own(family) or family, own, -np.inf, np.inf)
        require_whole(total)
        tables.append((table, where))

    def quantile(points: np.ndarray) -> np.ndarray:
        rows = points.reshape(len(points), -1)
        values = np.empty(rows.shape)
        for table, where in tables:
            values[:, where] = table(rows[:, where])
        return values.reshape(points.shape)

    return quantile


def hashable(shapes: list[Any]) -> tuple[Any, ...]:
    """Return the shape parameters of one entry in a form that a table can be kept under."""
    return tuple(tuple(each) if np.ndim(each) else np.asarray(each).item() for each in shapes)
