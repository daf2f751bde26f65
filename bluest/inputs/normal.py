"""A multivariate normal law from uniform numbers."""

import numpy as np
from scipy.special import ndtri

from .maps import NoQuantiles, QuantileMap

# A pivot is the first variable with this share of the largest variance that is left. Taking the
# largest itself would let rounding break ties; and no tidy matrix has a ratio just like this one.
PIVOT = 0.9371


def normal_vector(mean: np.ndarray, covariance: np.ndarray) -> QuantileMap:
    factor = square_root(covariance)
    factor = np.pad(factor, [(0, 0), (0, len(mean) - factor.shape[1])])
    deviations = np.linalg.norm(factor, axis=1)
    return QuantileMap(
        lambda points: (mean + ndtri(points.reshape(-1, len(mean))) @ factor.T).reshape(
            points.shape
        ),
        mean.shape if len(mean) > 1 else (),  # as SciPy draws it
        np.dtype(float),
        loadings=factor / np.where(deviations > 0, deviations, 1)[:, None],
        marginals=lambda points: mean + ndtri(points) * deviations,
    )


def square_root(covariance: np.ndarray) -> np.ndarray:
    """Variables × rank, whose product with its transpose is the covariance.

    This is Cholesky's factor of the correlation, so units do not matter and no sign is left to the
    processor. Pivots keep it stable for a singular matrix, and put the weighty columns first.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    units = np.where(deviations > 0, deviations, 1)
    correlation = covariance / units / units[:, None]
    size = len(correlation)
    left = (deviations > 0).astype(float)
    columns = np.zeros((size, size))
    rank = 0
    while rank < size and left.max() > 16 * size * np.finfo(float).eps:
        pivot = np.argmax(left >= PIVOT * left.max())
        column = correlation[pivot] - columns[:rank, pivot] @ columns[:rank]
        columns[rank] = column / np.sqrt(left[pivot])
        left -= columns[rank] ** 2
        left[pivot] = 0
        rank += 1
    factor = columns[:rank].T
    if not np.allclose(factor @ factor.T, correlation, rtol=0, atol=1e-5):
        raise NoQuantiles("its covariance is not symmetric and positive semidefinite")
    return deviations[:, None] * factor
