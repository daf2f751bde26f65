"""SciPy's distributions as samplers: by their own random numbers, or from the unit cube."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np


def is_distribution(given: Any) -> bool:
    """A frozen distribution of SciPy's, or one of its newer random variables."""
    newer = hasattr(given, "sample") and hasattr(given, "icdf") and not isinstance(given, type)
    return newer or hasattr(given, "rvs")


def drawing(given: Any) -> Callable[[np.random.Generator, int], Any] | None:
    """What draws from one, a list or a mapping of distributions."""
    if is_distribution(given):
        return partial(_draw_one, given)
    parts = list(given.values()) if isinstance(given, Mapping) else given
    if not (isinstance(parts, Sequence) and parts and all(map(is_distribution, parts))):
        return None
    if isinstance(given, Mapping):
        return partial(_draw_named, dict(given))
    return partial(_draw_columns, tuple(given))


def _draw_one(distribution: Any, rng: np.random.Generator, count: int) -> np.ndarray:
    if not hasattr(distribution, "rvs"):
        return distribution.sample(count, rng=rng)
    # Array parameters, as in norm(loc=[0, 1]), make each input an array.
    parameters = [*getattr(distribution, "args", ()), *getattr(distribution, "kwds", {}).values()]
    shape = np.broadcast_shapes(*map(np.shape, parameters))
    return distribution.rvs(size=(count, *shape) if shape else count, random_state=rng)


def _draw_named(parts: Mapping[str, Any], rng: np.random.Generator, count: int) -> dict[str, Any]:
    return {name: _draw_one(part, rng, count) for name, part in parts.items()}


def _draw_columns(parts: Sequence[Any], rng: np.random.Generator, count: int) -> np.ndarray:
    return np.column_stack([_draw_one(part, rng, count) for part in parts])


class _Inverse(NamedTuple):
    quantile: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype


def from_cube(draw: Any) -> tuple[Callable[[np.ndarray], Any], int] | None:
    """If `draw` came from `drawing`: a map from the unit cube to its law, and the dimension."""
    if getattr(draw, "func", None) not in (_draw_one, _draw_named, _draw_columns):
        return None
    [given], kind = draw.args, draw.func
    parts = [given] if kind is _draw_one else given.values() if kind is _draw_named else given
    inverses = list(filter(None, map(_inverse, parts)))
    ends = np.cumsum([math.prod(inverse.shape) for inverse in inverses])

    def transform(points: np.ndarray) -> Any:
        values = [
            np.asarray(quantile(part.reshape(-1, *shape))).astype(dtype)
            for (quantile, shape, dtype), part in zip(inverses, np.split(points, ends, axis=1))
        ]
        if kind is _draw_named:
            return dict(zip(given, values))
        return values[0] if kind is _draw_one else np.column_stack(values)

    return (transform, int(ends[-1])) if len(inverses) == len(parts) else None


def _inverse(distribution: Any) -> _Inverse | None:
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if type(distribution).__name__ == "multivariate_normal_frozen":
        quantile = partial(_normal_vector, distribution.mean, distribution.cov)
    if quantile is None:
        return None
    example = np.asarray(_draw_one(distribution, np.random.default_rng(0), 2))
    return _Inverse(quantile, example.shape[1:], example.dtype)


def _normal_vector(mean: np.ndarray, covariance: np.ndarray, points: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    variances, axes = np.linalg.eigh(covariance)
    factor = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]  # the best points go furthest
    return (mean + ndtri(points.reshape(-1, len(mean))) @ factor.T).reshape(points.shape)
