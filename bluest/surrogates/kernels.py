"""A product kernel with a length for each variable, and the likeliest one for some runs.

The runs' inputs `x` are variables × runs. Their values `y` are runs × outputs, which share the
kernel. Each output has a constant as its trend, and may have a multiple of a cheaper model's
values, the `helper`.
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

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return its values for all pairs of these samples, which are variables × samples."""
        from scipy.spatial.distance import cdist  # slow to load

        scales = (0.5**0.5 if self.smooth else ROOT_5) / self.lengths[:, None]
        first = first * scales
        second = second * scales
        if self.smooth:
            return np.exp(-cdist(first.T, second.T, "sqeuclidean"))
        found = np.exp(-cdist(first.T, second.T, "cityblock"))
        a = np.empty_like(found)
        for ours, theirs in zip(first, second):  # 3 + 3a + a², in the fewest passes over the memory
            np.abs(np.subtract(ours[:, None], theirs, out=a), out=a)
            a += 1.5
            a *= a
            a += 0.75
            found *= a
        return found / 3.0 ** len(first)

    def with_slopes(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return its values at these distances (variables × pairs), and ∂ log k / ∂ log length."""
        a = distances * ((1 if self.smooth else ROOT_5) / self.lengths[:, None])
        if self.smooth:
            return np.exp(-np.square(a, out=a).sum(axis=0) / 2), a
        rise = (a / 3 + 1) * a + 1
        return np.exp(-a.sum(axis=0)) * rise.prod(axis=0), a * a * (1 + a) / (3 * rise)


class Kriging:
    """The best linear fit for a kernel's matrix, of which only the part below the diagonal is read.

    See Rasmussen and Williams (2006), sections 2.7 and 5.4.2. The *precision* is the inverse of the
    runs' covariance, with the constant projected out.

    Attributes:
        root: The precision is `root.T @ root`.
        levelling: Each run's weight in the constant, whose variance is `level_variance`.
        weights: Runs × outputs, of the kernel at each run.
        own: Runs × outputs. The weights over these are the held-out errors.
        slopes: By output, the multiple of the helper.
        squares: The sum of the squared residuals, in the precision's norm.
    """

    def __init__(self, matrix: np.ndarray, nugget: float, y: np.ndarray, helper: np.ndarray):
        factor = _cholesky(matrix, nugget)
        inverse = lapack.dtrtri(factor, lower=True)[0]
        ones = inverse.sum(axis=1)
        self.level_variance = 1 / (ones @ ones)
        self.levelling = ones @ inverse / (ones @ ones)
        self.log_determinant = 2 * np.log(factor.diagonal()).sum() + np.log(ones @ ones)
        # Projecting the factor, and not the precision, keeps a nearly singular matrix's digits.
        self.root = root = inverse - np.outer(ones, self.levelling)

        white = root @ y
        white_helper = root @ helper
        norms = (white_helper**2).sum(axis=0) + 1e-300
        self.slopes = (white * white_helper).sum(axis=0) / norms
        white -= self.slopes * white_helper
        self.weights = root.T @ white
        self.constant = self.levelling @ (y - self.slopes * helper)
        self.squares = (white**2).sum() + 1e-300
        diagonal = (root**2).sum(axis=0)[:, None]
        self.own = np.maximum(diagonal - (root.T @ white_helper) ** 2 / norms, 1e-9 * diagonal)


def _cholesky(matrix: np.ndarray, nugget: float) -> np.ndarray:
    """Return the lower factor, with a larger nugget if this one is too small for the rounding."""
    np.fill_diagonal(matrix, 1 + nugget)
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return _cholesky(matrix, 10 * nugget) if failed else factor


class Likelihood:
    """The restricted likelihood of a kernel, with a lognormal prior on its lengths."""

    def __init__(self, x: np.ndarray, y: np.ndarray, helper: np.ndarray) -> None:
        self._y = y
        self._helper = helper
        self._pairs = first, second = np.tril_indices(len(y), -1)
        self._distances = np.ascontiguousarray(abs(x[:, first] - x[:, second]))
        self._freedom = len(y) - (2 if helper.any() else 1)
        self._usual = np.log(LENGTH * len(x) ** 0.5)

    def _solved(self, kernel: Kernel) -> tuple[Kriging, np.ndarray, np.ndarray, np.ndarray]:
        """Return the fit, its precision, and the kernel's values and slopes for each pair."""
        values, slopes = kernel.with_slopes(self._distances)
        matrix = np.eye(len(self._y))
        matrix[self._pairs] = values
        found = Kriging(matrix, kernel.nugget, self._y, self._helper)
        return found, found.root.T @ found.root, values, slopes

    def loss(self, logs: np.ndarray, smooth: bool) -> tuple[float, np.ndarray]:
        """Return the negative logarithm and its gradient, at the logs of the lengths and nugget."""
        kernel = _kernel(logs, smooth)
        found, precision, values, slopes = self._solved(kernel)
        pull = precision - found.weights @ found.weights.T * (self._freedom / found.squares)
        oddness = (logs[:-1] - self._usual) / LENGTH_SPREAD
        loss = self._freedom * np.log(found.squares) + found.log_determinant + oddness @ oddness
        of_lengths = slopes @ (values * pull[self._pairs]) + oddness / LENGTH_SPREAD
        return loss / 2, np.append(of_lengths, kernel.nugget * pull.trace() / 2)

    def likeliest(self) -> list[Kernel]:
        """Return the likeliest kernel of each kind, with the likelier one first."""
        from scipy.optimize import minimize  # slow to load

        count = len(self._distances)
        logs = np.array([self._usual] * count + [np.log(NUGGETS[1])])
        bounds = [(self._usual - 5, self._usual + 7)] * count + [np.log(NUGGETS[::2])]
        options = {"maxfun": 40, "ftol": 1e-4, "gtol": 0.1, "maxls": 5}
        found = []
        for smooth in (False, True):  # the rougher kernel has fewer false optima, so it leads
            best = minimize(
                self.loss, logs, smooth, "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            found.append((best.fun, _kernel(best.x, smooth)))
            logs = np.append(best.x[:-1] - 0.5, max(best.x[-1], np.log(1e-8)))
        return [kernel for _, kernel in sorted(found)]

    def optimism(self, kernel: Kernel) -> np.ndarray:
        """Return how each held-out error would change if the kernel had not seen its run.

        The likelihood without a run lacks that run's predictive density. One step of Fisher's
        scoring finds the new optimum.
        """
        found, precision, values, slopes = self._solved(kernel)
        changes = np.zeros((len(slopes) + 1, *precision.shape))
        changes[:-1, *self._pairs] = slopes * values
        changes += changes.swapaxes(1, 2)
        np.fill_diagonal(changes[-1], kernel.nugget)
        changes = precision @ changes
        traces = np.trace(changes, axis1=1, axis2=2)
        fisher = np.tensordot(changes, changes, ((1, 2), (2, 1)))
        fisher = (fisher - np.outer(traces, traces) / self._freedom) / 2  # the scale is fitted too
        fisher += np.eye(len(fisher)) / LENGTH_SPREAD**2

        own = precision.diagonal()
        errors = found.weights / found.own
        of_own = -np.einsum("kij,ij->ki", changes, precision) / own
        of_errors = -(changes @ found.weights) / own[:, None] - of_own[..., None] * errors
        scale = own * self._freedom / found.squares
        surprise = 1 - scale * (errors**2).sum(axis=1)
        scores = (of_own + traces[:, None] / self._freedom) * surprise / 2
        scores -= scale * (of_errors * errors).sum(axis=2)
        return -np.einsum("kiw,ki->iw", of_errors, np.linalg.solve(fisher, scores))


def _kernel(logs: np.ndarray, smooth: bool) -> Kernel:
    return Kernel(smooth, np.exp(logs[:-1]), np.exp(logs[-1]))
