"""A product kernel with a length for each variable, and the likeliest one for some runs.

The runs' values `y` are runs × outputs, which share the kernel. Each has a constant as its trend,
and may have a multiple of a cheaper model's values, the `helper`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .constants import LENGTH, LENGTH_SPREAD

NUGGETS = 1e-11, 1e-4, 10.0  # the least that Cholesky's method can take, the first, and the most
ROOT_5 = np.sqrt(5)


class Kernel(NamedTuple):
    """The Gaussian kernel if it is `smooth`, and else Matérn's of the smoothness 5/2."""

    smooth: bool
    lengths: np.ndarray
    nugget: float

    def along(self, variable: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """One variable's factor, for all pairs of these values."""
        a = abs(np.subtract.outer(first, second)) / self.lengths[variable]
        return np.exp(-(a**2) / 2) if self.smooth else _rise(ROOT_5 * a) * np.exp(-ROOT_5 * a)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For all pairs of these samples, which are variables × samples."""
        from scipy.spatial.distance import cdist  # slow to load

        scales = (0.5**0.5 if self.smooth else ROOT_5) / self.lengths[:, None]
        first, second = first * scales, second * scales
        found = np.exp(-cdist(first.T, second.T, "sqeuclidean" if self.smooth else "cityblock"))
        if not self.smooth:  # three times each rise, in the fewest passes
            a = np.empty_like(found)
            for ours, theirs in zip(first, second):
                np.abs(np.subtract(ours[:, None], theirs, out=a), out=a)
                a += 1.5
                a *= a
                a += 0.75
                found *= a
            found /= 3.0 ** len(first)
        return found

    def with_slopes(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At these distances (variables × pairs); and its log's slopes by the lengths' logs."""
        a = distances * ((1 if self.smooth else ROOT_5) / self.lengths[:, None])
        if self.smooth:
            return np.exp(-np.square(a, out=a).sum(axis=0) / 2), a
        rise = _rise(a)
        return np.exp(-a.sum(axis=0)) * rise.prod(axis=0), a * a * (1 + a) / (3 * rise)


def _rise(a: np.ndarray) -> np.ndarray:
    rise = a / 3
    rise += 1
    rise *= a
    rise += 1
    return rise


class Kriging(NamedTuple):
    """Rasmussen and Williams (2006), sections 2.7 and 5.4.2."""

    precision: np.ndarray  # the inverse of the runs' covariance, with the constant projected out
    weights: np.ndarray  # runs × outputs, of the kernel at each run
    constant: np.ndarray
    slopes: np.ndarray  # of the helper
    squares: float  # of all residuals, in that precision
    log_determinant: float
    own: np.ndarray  # runs × outputs: the weights over these are the held-out errors
    root: np.ndarray  # of the precision
    levelling: np.ndarray  # each run's weight in the constant
    level_variance: float  # of the constant


def kriging(matrix: np.ndarray, nugget: float, y: np.ndarray, helper: np.ndarray) -> Kriging:
    """Only the lower triangle of the kernel's `matrix` is read, without its diagonal."""
    np.fill_diagonal(matrix, 1 + nugget)
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return kriging(matrix, 10 * nugget, y, helper)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    ones = inverse.sum(axis=1)
    # Projecting the factor, and not the precision, keeps the digits of a nearly singular matrix.
    of_constant = ones @ inverse / (ones @ ones)
    root = inverse - np.outer(ones, of_constant)
    white, white_helper = root @ y, root @ helper
    norms = (white_helper**2).sum(axis=0) + 1e-300
    slopes = (white * white_helper).sum(axis=0) / norms
    white, precision = white - slopes * white_helper, root.T @ root
    own = precision.diagonal()[:, None] - (root.T @ white_helper) ** 2 / norms
    own = np.maximum(own, 1e-9 * precision.diagonal()[:, None])
    log_determinant = 2 * np.log(factor.diagonal()).sum() + np.log(ones @ ones)
    constant, squares = of_constant @ (y - slopes * helper), float((white**2).sum()) + 1e-300
    fitted = precision, root.T @ white, constant, slopes, squares, log_determinant, own
    return Kriging(*fitted, root, of_constant, 1 / (ones @ ones))


class Likelihood:
    """The restricted one, with a lognormal prior on the lengths. `x` is variables × runs."""

    def __init__(self, x: np.ndarray, y: np.ndarray, helper: np.ndarray) -> None:
        self._y, self._helper, self._pairs = y, helper, np.tril_indices(len(y), -1)
        self._distances = np.ascontiguousarray(abs(x[:, self._pairs[0]] - x[:, self._pairs[1]]))
        self._freedom, self._usual = len(y) - 1 - helper.any(), np.log(LENGTH * len(x) ** 0.5)

    def _solved(self, kernel: Kernel) -> tuple[Kriging, np.ndarray, np.ndarray]:
        matrix, (values, slopes) = (
            np.zeros((len(self._y),) * 2),
            kernel.with_slopes(self._distances),
        )
        matrix[self._pairs] = values
        return kriging(matrix, kernel.nugget, self._y, self._helper), values, slopes

    def loss(self, logs: np.ndarray, smooth: bool) -> tuple[float, np.ndarray]:
        """The negative logarithm and its gradient, for the logs of the lengths and the nugget."""
        found, values, slopes = self._solved(kernel := _kernel(logs, smooth))
        pull = found.precision - found.weights @ found.weights.T * (self._freedom / found.squares)
        oddness = (logs[:-1] - self._usual) / LENGTH_SPREAD
        loss = self._freedom * np.log(found.squares) + found.log_determinant + oddness @ oddness
        of_lengths = slopes @ (values * pull[self._pairs]) + oddness / LENGTH_SPREAD
        return loss / 2, np.append(of_lengths, kernel.nugget * pull.trace() / 2)

    def likeliest(self) -> list[Kernel]:
        """The likeliest kernel of each kind, with the likelier one first."""
        from scipy.optimize import minimize  # slow to load

        logs = np.append(np.full(len(self._distances), self._usual), np.log(NUGGETS[1]))
        bounds = [(self._usual - 5, self._usual + 7)] * (len(logs) - 1) + [np.log(NUGGETS[::2])]
        options, found = {"maxfun": 40, "ftol": 1e-4, "gtol": 0.1, "maxls": 5}, []
        for smooth in (False, True):  # the rougher kernel has fewer false optima, so it leads
            best = minimize(
                self.loss, logs, (smooth,), "L-BFGS-B", True, bounds=bounds, options=options
            )
            found.append((best.fun, smooth, best.x))
            logs = np.append(best.x[:-1] - 0.5, max(best.x[-1], np.log(1e-8)))
        return [_kernel(logs, smooth) for _, smooth, logs in sorted(found, key=lambda f: f[0])]

    def optimism(self, kernel: Kernel) -> np.ndarray:
        """Runs × outputs: how each held-out error would change if the kernel had not seen its run.

        The likelihood without a run lacks that run's predictive density. One step of Fisher's
        scoring finds the new optimum.
        """
        found, values, slopes = self._solved(kernel)
        precision, weights, runs = found.precision, found.weights, len(self._y)
        changes = np.zeros((len(slopes) + 1, runs, runs))
        changes[:-1, self._pairs[0], self._pairs[1]] = slopes * values
        changes += changes.swapaxes(1, 2)
        changes[-1] = kernel.nugget * np.eye(runs)
        changes = precision @ changes
        flat, traces = changes.reshape(len(changes), -1), np.trace(changes, axis1=1, axis2=2)
        fisher = flat @ changes.swapaxes(1, 2).reshape(flat.shape).T
        fisher = (fisher - np.outer(traces, traces) / self._freedom) / 2  # the scale is fitted too
        fisher += np.eye(len(fisher)) / LENGTH_SPREAD**2

        own, errors = precision.diagonal(), weights / found.own
        of_own = -np.einsum("kij,ij->ki", changes, precision) / own
        of_errors = -(changes @ weights) / own[:, None] - of_own[..., None] * errors
        scale = own * self._freedom / found.squares
        surprise = 1 - scale * (errors**2).sum(axis=1)
        scores = (of_own + traces[:, None] / self._freedom) * surprise / 2
        scores -= scale * (of_errors * errors).sum(axis=2)
        return -np.einsum("kiw,ki->iw", of_errors, np.linalg.solve(fisher, scores))


def _kernel(logs: np.ndarray, smooth: bool) -> Kernel:
    return Kernel(smooth, np.exp(logs[:-1]), float(np.exp(logs[-1])))
