"""Quantile functions that agree with `rvs`, for SciPy's `rv_continuous` and `rv_discrete`.

`ppf` alone does not: it gives NaN for a scale of 0, and leaves angles unwrapped.
"""

import functools
from typing import Any

import numpy as np

from .counts import count_table, listed_quantile
from .densities import density_quantile, require_whole
from .drawing import parameters_of
from .maps import Function, NoQuantiles
from .scipy_parts import require_known_laws

CIRCLES = {"vonmises_gen": -np.pi, "wrapcauchy_gen": 0.0}  # where the turn that rvs keeps to begins
INTEGRALS = ("levy_stable_gen", "studentized_range_gen")  # whose very densities are quadratures
MOST_TABLES = 256
LANDMARKS = 16
LARGE_RATE = 1000  # past which SciPy's search for a Poisson quantile grows slow


def family_of(law: Any) -> Any:
    """The `rv_continuous` or `rv_discrete` that a law is, or that it was frozen from; or None."""
    from scipy import stats

    family = getattr(law, "dist", law)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None


def overrides(family: Any, method: str) -> bool:
    from scipy import stats

    require_known_laws()
    base = stats.rv_discrete if isinstance(family, stats.rv_discrete) else stats.rv_continuous
    return getattr(type(family), method) is not getattr(base, method)


def turn_of(family: Any) -> float | None:
    """The least angle that a circular law draws, or None for any other law."""
    starts = [CIRCLES[kind.__name__] for kind in type(family).__mro__ if kind.__name__ in CIRCLES]
    return starts[0] if starts and overrides(family, "rvs") else None


def has_formula(family: Any, shapes: tuple[Any, ...]) -> bool:
    """Whether SciPy finds the quantiles without a long search for each."""
    slow = type(family).__name__ == "poisson_gen" and np.max(shapes[0]) > LARGE_RATE
    return (overrides(family, "_ppf") or overrides(family, "ppf")) and not slow


def standard_support(family: Any, shapes: tuple[Any, ...]) -> tuple[float, float]:
    repeats = type(family).__name__ == "vonmises_gen"  # its density, along the whole line
    return (-np.pi, np.pi) if repeats else family.support(*shapes)


def landmarks_of(family: Any, shapes: tuple[Any, ...]) -> np.ndarray:
    """Typical values."""
    given = [shapes] if type(family).__name__ == "poisson_binom_gen" else shapes
    return family.rvs(*given, size=LANDMARKS, random_state=np.random.default_rng(0))


def require_supported(family: Any) -> None:
    if type(family).__name__ in INTEGRALS:
        raise NoQuantiles("SciPy computes its density too slowly and roughly for a table")
    if overrides(family, "rvs") and turn_of(family) is None:
        raise NoQuantiles("it has an rvs of its own, which need not follow its quantile function")


def family_quantile(law: Any, shape: tuple[int, ...]) -> Function:
    """`shape` is that of one value."""
    family = family_of(law)
    shapes, loc, scale = parameters_of(law)
    standard = _standard_quantile(family, shapes, shape)
    start = turn_of(family)

    def quantile(points: np.ndarray) -> np.ndarray:
        values = standard(points) * np.asarray(scale) + np.asarray(loc)
        return values if start is None else np.mod(values - start, 2 * np.pi) + start

    return quantile


def _standard_quantile(family: Any, shapes: tuple[Any, ...], shape: tuple[int, ...]) -> Function:
    """Without location and scale."""
    if hasattr(family, "xk") and hasattr(family, "pk"):
        return listed_quantile(family.xk, family.pk)
    if has_formula(family, shapes):
        return lambda points: family.ppf(points, *shapes)
    columns = [np.broadcast_to(each, shape).ravel().tolist() for each in shapes]
    entries: dict[tuple[Any, ...], list[int]] = {}
    for entry in range(int(np.prod(shape))):
        entries.setdefault(tuple(column[entry] for column in columns), []).append(entry)
    if len(entries) > MOST_TABLES:
        raise NoQuantiles(f"its shape parameters would need more than {MOST_TABLES} tables")
    tables = [(_table(_shared(family), own), where) for own, where in entries.items()]

    def quantile(points: np.ndarray) -> np.ndarray:
        rows = points.reshape(len(points), -1)
        values = np.empty(rows.shape)
        for table, where in tables:
            values[:, where] = table(rows[:, where])
        return values.reshape(points.shape)

    return quantile


def _shared(family: Any) -> Any:
    """Freezing copies a family. Laws with the same original can share their tables."""
    from scipy import stats

    original: Any = getattr(stats, str(family.name), None)
    same = type(original) is type(family) and (original.a, original.b) == (family.a, family.b)
    return original if same else family


@functools.lru_cache(maxsize=MOST_TABLES)
def _table(family: Any, shapes: tuple[Any, ...]) -> Function:
    landmarks = landmarks_of(family, shapes)
    if hasattr(family, "pdf"):
        support = standard_support(family, shapes)
        return density_quantile(lambda x: family.pdf(x, *shapes), support, landmarks)
    quantile, total = count_table(family, shapes, landmarks)
    require_whole(total)
    return quantile
