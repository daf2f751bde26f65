"""Ridge regression that is judged by the rows which it leaves out.

With eight rows and eleven regressors a plain fit would be useless, and would look perfect.
"""

from typing import NamedTuple

import numpy as np

from ..constants import PENALTIES

TINY = 1e-300


class Regression(NamedTuple):
    """A fit of rows × width, where the width is 1 or that of a field's sketch."""

    slopes: np.ndarray  # regressors
    errors: np.ndarray  # rows × width: each row's residual in a fit without that row
    pull: np.ndarray  # rows: how far each row's error moves the mean by way of the slopes
    parameters: float  # the effective number, with the intercept


def regress(y: np.ndarray, z: np.ndarray, sizes: np.ndarray, guesses: np.ndarray) -> Regression:
    """Fit y (rows × width) on z (regressors × rows × width), each row weighted by its size.

    A regressor may be anything whose mean is known, or nearly so. It comes less that mean, and in
    units of its deviation. The slopes shrink towards the best of the `guesses`.
    """
    regressors, rows, width = z.shape
    shares = sizes / sizes.sum()
    root = np.sqrt(sizes)[:, None]
    offsets = shares @ z
    y = ((y - shares @ y) * root).ravel()
    z = ((z - offsets[:, None]) * root).reshape(regressors, rows * width)
    guess = guesses[((y - guesses @ z) ** 2).sum(axis=1).argmin()]
    total = y @ y + TINY
    y = y - guess @ z

    # In the eigenvectors' basis, a penalty only damps each direction by a filter factor.
    spectrum, basis = np.linalg.eigh(z @ z.T)
    z = basis.T @ z
    reach = (z**2).reshape(regressors, rows, width).sum(axis=2)
    filters = 1 / (np.maximum(spectrum, 0) + PENALTIES[:, None])
    slopes = filters * (z @ y)
    leverages = shares + filters @ reach
    errors = _left_out((y - slopes @ z).reshape(-1, rows, width), leverages)
    scores = (errors**2).sum(axis=(1, 2))
    # A smaller penalty would let a slope that rests on one row stand for more than y's variance.
    allowed = min(scores.min() / total, PENALTIES[-1]) <= PENALTIES
    best = np.where(allowed, scores, np.inf).argmin()

    damped = filters[best, :, None] * (basis.T @ offsets)
    pull = np.einsum("kw,krw->r", damped, z.reshape(-1, rows, width) * root)
    return Regression(
        guess + basis @ slopes[best], errors[best] / root, pull, leverages[best].sum()
    )


def with_slopes(y: np.ndarray, z: np.ndarray, sizes: np.ndarray, slopes: np.ndarray) -> Regression:
    """Fit only the intercept, with these given slopes."""
    rest = y - np.tensordot(slopes, z, 1)
    return regress(rest, z[:0], sizes, np.zeros((1, 0)))._replace(slopes=slopes)


def _left_out(residuals: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Return leave-one-out residuals. Without regressors, they give the sample variance."""
    rows = leverage.shape[-1]
    return residuals * (np.sqrt((rows - 1) / rows) / np.maximum(1 - leverage, 1e-14))[..., None]
