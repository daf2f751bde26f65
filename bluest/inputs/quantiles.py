"""The map from uniform numbers to one law, checked against that law's own random numbers."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .drawing import (
    Function,
    NoQuantiles,
    examples,
    family_of,
    is_normal_vector,
    trying,
    value_shape,
)
from .families import family_quantile, has_formula

EDGE = 2.0**-53  # how near to 1 a uniform number can be
EDGES = np.array([EDGE, 2.0**-51, 1e-14, 1e-12])  # how close to 0 and 1 a formula is tried
DRAWS = 1024
SLACK = 113  # ranks, by which that many draws of the right law stray once in 1e10
MOST_COMPARED = 64  # entries of an array
# A pivot is the first variable with this share of the largest variance that is left. Taking the
# largest itself would let rounding break ties; and no tidy matrix has a ratio just like this one.
PIVOT = 0.9371


class QuantileMap(NamedTuple):
    """Turns n × `size` numbers, strictly between 0 and 1, into n values of the given `shape`.

    Each entry of a value follows from its own number, unless there are `loadings`. These give the
    entries' normal scores from those of the numbers, and `marginals` is then the map without them.
    """

    function: Function
    shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(float)
    loadings: np.ndarray | None = None
    marginals: Function | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = np.asarray(self.function(points.reshape(-1, *self.shape)))
        if not np.isfinite(values).all():
            raise NoQuantiles("a quantile function gives values that are not finite")
        return values.astype(self.dtype)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return each entry's quantiles at these levels, as levels × entries."""
        points = np.repeat(levels, self.size).reshape(-1, *self.shape)
        return np.reshape((self.marginals or self.function)(points), (len(levels), -1))

    def kept_finite(self) -> "QuantileMap":
        """Return a map that stays short of 0 and 1 if the formula breaks down next to them."""
        lower = self._edge(EDGES)
        upper = self._edge(1 - EDGES)
        return self._replace(function=lambda points: self.function(np.clip(points, lower, upper)))

    def _edge(self, candidates: np.ndarray) -> float:
        """Return the outermost candidate up to which all values are finite and fit their type."""
        largest = 2.0**63 if self.dtype.kind == "i" else np.inf
        for k, candidate in enumerate(candidates):
            if np.all(abs(self.quantiles(candidates[k:])) < largest):
                return candidate
        raise NoQuantiles("its quantile function gives values that are not finite")


def quantile_map(law: Any) -> QuantileMap:
    """Return a law's map, or raise `NoQuantiles`. Building it may take a while, so keep it."""
    with trying():
        if hasattr(law, "_quantile_map"):  # one of ours
            return law._quantile_map()
        if is_normal_vector(law):
            return _normal_vector(law.mean, law.cov)
        # A law that SciPy inverts by a search may also draw by it, which is too slow to compare.
        if family_of(law):
            function = family_quantile(law)
            is_compared = has_formula(law)
        elif hasattr(law, "iccdf"):
            function = _variable_quantile(law)
            is_compared = False
        elif hasattr(law, "ppf") or hasattr(law, "icdf"):
            function = getattr(law, "ppf", None) or law.icdf
            is_compared = True
        else:
            raise NoQuantiles("it has no quantile function")
        example = examples(law, 2)
        found = QuantileMap(function, example.shape[1:], example.dtype).kept_finite()
        if is_compared and found.size <= MOST_COMPARED:
            _compare(found, examples(law, DRAWS))
        return found


def _variable_quantile(law: Any) -> Function:
    """Return the better of a random variable's two quantile functions.

    If it is truncated to an upper tail, only the one that counts from the top has enough digits.
    """
    highest = np.add.outer(1 - 1e-13 * np.arange(1, 9), np.zeros(value_shape(law)))

    def resolved(function: Function) -> int:
        values = function(highest)
        return len(np.unique(values[np.isfinite(values)]))

    return max(law.icdf, lambda levels: law.iccdf(1 - levels), key=resolved)


def _compare(found: QuantileMap, drawn: np.ndarray) -> None:
    """Raise `NoQuantiles` if Kolmogorov's test tells the map from the law's own draws."""
    ours = np.sort(found.quantiles((np.arange(DRAWS) + 0.5) / DRAWS), axis=0).astype(found.dtype)
    theirs = np.sort(drawn.reshape(DRAWS, -1), axis=0)
    if not np.all((ours[SLACK:] >= theirs[:-SLACK]) & (theirs[SLACK:] >= ours[:-SLACK])):
        raise NoQuantiles("its quantile function disagrees with its own random numbers")


def _normal_vector(mean: np.ndarray, covariance: np.ndarray) -> QuantileMap:
    factor = square_root(covariance)
    deviations = np.linalg.norm(factor, axis=1)
    return QuantileMap(
        lambda points: (mean + ndtri(points.reshape(-1, len(mean))) @ factor.T).reshape(
            points.shape
        ),
        mean.squeeze().shape,  # as SciPy draws it
        loadings=factor / np.where(deviations > 0, deviations, 1)[:, None],
        marginals=lambda points: mean + ndtri(points) * deviations,
    )


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Return a square matrix, whose product with its transpose is the covariance.

    This is Cholesky's factor of the correlation, so units do not matter and no sign is left to the
    processor. Pivots keep it stable for a singular matrix, and put the weighty columns first. The
    columns beyond the rank are zero.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    units = np.where(deviations > 0, deviations, 1)
    correlation = covariance / units / units[:, None]
    size = len(correlation)
    left = np.sign(deviations)
    columns = np.zeros((size, size))
    rank = 0
    while np.any(left > 16 * size * np.finfo(float).eps):
        pivot = np.argmax(left >= PIVOT * left.max())
        column = correlation[pivot] - columns[:rank, pivot] @ columns[:rank]
        columns[rank] = column / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        left[pivot] = 0
        rank += 1
    factor = columns.T
    if not np.allclose(factor @ factor.T, correlation, rtol=0, atol=1e-5):
        raise NoQuantiles("its covariance is not symmetric and positive semidefinite")
    return deviations[:, None] * factor
