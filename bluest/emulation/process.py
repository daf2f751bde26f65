"""A Gaussian process for some values of one model, less a multiple of a cheaper model's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

JITTER = 1e-12  # of the matrix's diagonal, which Cholesky's method needs
# The lognormal prior of the parameters: a length's median over √d, and that of a nugget's factor;
# and the deviations of the logarithms of a length, of the trend's variance and of such a factor.
LENGTH, NUGGET = 3, 1e-5
SPREADS = 1.0, 3.0, 6.0


class TrainingRuns(NamedTuple):
    """The runs that a process is fitted to, with a row for each."""

    x: np.ndarray  # the variables
    y: np.ndarray  # the values
    helper: np.ndarray  # a cheaper model's values, or zeros
    owners: np.ndarray  # the output of each column; those of one output share their multiple
    nuggets: np.ndarray  # kinds × runs: variances, each of which gets its likeliest factor


class TrendProcess:
    """All columns share a kernel with a linear trend.

    The kernel is Gaussian in the first `smooth` variables, times Matérn's 3/2 in the others.
    Its parameters `logs` are the logarithms of the lengths, of the trend's variance and of the
    nuggets' factors. Each column has its own constant. See Rasmussen and Williams (2006), 2.7.

    Attributes:
        nugget: The variance of the noise that all runs have, in the kernel's unit.
        slopes: By column, the multiple of the helper.
        smoothed: Runs × columns. Its own values at the runs, with the helper's part.
        errors: Runs × columns. The error at each run of the process that has not seen that run.
        expected: The variance that it expects of those errors, in the kernel's unit.
    """

    def __init__(self, runs: TrainingRuns, logs: np.ndarray, smooth: int) -> None:
        count = runs.x.shape[1]
        self._runs = runs
        self._smooth = smooth
        self._lengths = np.exp(logs[:count])
        self._trend = np.exp(logs[count])
        self._factors = np.exp(logs[count + 1 :])
        self.nugget = self._factors[0]
        self._scaled = runs.x / self._lengths
        values, *self._slopes = self._kernel(self._scaled)
        self._linear = self._trend * runs.x @ runs.x.T
        noises = self._factors @ runs.nuggets
        factor = _cholesky(values + self._linear + np.diag(noises))
        inverse = lapack.dtrtri(factor, lower=True)[0]
        ones = inverse.sum(axis=1)
        self._level_variance = 1 / (ones @ ones)
        self._levelling = ones @ inverse * self._level_variance
        self._log_determinant = 2 * np.log(factor.diagonal()).sum() + np.log(ones @ ones)
        self._root = root = inverse - np.outer(ones, self._levelling)

        white = root @ runs.y
        helper = root @ runs.helper
        products = np.bincount(runs.owners, (white * helper).sum(axis=0))
        norms = np.bincount(runs.owners, (helper**2).sum(axis=0))
        self.slopes = (products / (norms + 1e-300))[runs.owners]
        white -= self.slopes * helper
        self._squares = (white**2).sum() + 1e-300
        self._weights = root.T @ white
        self._constant = self._levelling @ (runs.y - self.slopes * runs.helper)
        self.smoothed = runs.y - noises[:, None] * self._weights
        self.expected = 1 / (root**2).sum(axis=0)
        self.errors = self._weights * self.expected[:, None]

    def _kernel(self, scaled: np.ndarray, first: int = 0) -> tuple[Any, Any, Any]:
        """Return the kernel between the runs and inputs that have the variables from `first` on.

        Beside it stands −∂k / ∂(r² / 2), for the smooth variables and for the others.
        """
        smooth, rough = np.hsplit(scaled, [self._smooth - first])
        values: Any = 1.0
        if smooth.size:
            values = np.exp(-_half_squares(smooth, self._scaled[:, first : self._smooth]))
        slopes = values
        if rough.size:
            distances = np.sqrt(abs(2 * _half_squares(rough, self._scaled[:, self._smooth :])))
            slopes = values * np.exp(-distances)
            values = (1 + distances) * slopes
        return values, values, slopes

    def predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return its own part's mean (inputs × columns), and the variance in the kernel's unit."""
        covariances = self._kernel(x / self._lengths)[0]
        covariances += (self._trend * x) @ self._runs.x.T
        white = covariances @ self._root.T
        explained = np.einsum("ij,ij->i", white, white) + 2 * covariances @ self._levelling
        prior = 1 + self._trend * (x**2).sum(axis=1) + self._level_variance
        mean = self._constant + covariances @ self._weights
        return mean, np.maximum(prior - explained, 0) + self.nugget

    def along(self, later: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a fast function of the first variables, where the `later` ones have these rows.

        It gives the one column's own part. The first variables must be smooth ones.
        """
        count = len(self._lengths) - later.shape[1]
        first = self._scaled[:, :count]
        fixed = self._kernel(later / self._lengths[count:], count)[0]
        weights = self._weights[:, 0]
        slopes = self._trend * weights @ self._runs.x
        base = self._constant + later @ slopes[count:]

        def at(x: np.ndarray) -> np.ndarray:
            near = np.exp(-np.square(x / self._lengths[:count] - first).sum(axis=1) / 2)
            return base + x @ slopes[:count] + fixed @ (near * weights)

        return at

    def loss(self) -> tuple[float, np.ndarray]:
        """Return twice the negative logarithm of the restricted likelihood, and its gradient."""
        freedom = len(self._weights) - (2 if self.slopes.any() else 1)
        pull = self._root.T @ self._root
        pull -= self._weights @ self._weights.T * (freedom / self._squares)
        of_lengths = [
            2 * (pairs.sum(axis=1) @ scaled**2 - (pairs @ scaled * scaled).sum(axis=0))
            for pairs, scaled in zip(pull * self._slopes, np.hsplit(self._scaled, [self._smooth]))
        ]
        of_nuggets = self._factors * (self._runs.nuggets @ pull.diagonal())
        gradient = np.hstack([*of_lengths, np.sum(pull * self._linear), of_nuggets])
        return freedom * np.log(self._squares) + self._log_determinant, gradient


def _half_squares(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return half the squared distances between two sets of rows."""
    found = first @ -second.T
    found += (first**2).sum(axis=1, keepdims=True) / 2
    found += (second**2).sum(axis=1) / 2
    return found


def _cholesky(matrix: np.ndarray, jitter: float = JITTER) -> np.ndarray:
    """Return the lower factor, with more jitter if this is too little for the rounding."""
    factor, failed = lapack.dpotrf(matrix + np.diag(jitter * matrix.diagonal()), lower=True)
    return _cholesky(matrix, 10 * jitter) if failed else factor


def likeliest(runs: TrainingRuns, least_smooth: int) -> TrendProcess:
    """Return the process whose kernel and parameters are the likeliest, under a weak prior.

    The kernel is smooth either in all variables, or only in the first `least_smooth`.
    """
    from scipy.optimize import minimize  # slow to load

    count = runs.x.shape[1]
    kinds = len(runs.nuggets)
    usual = np.log([LENGTH * count**0.5] * count + [1 / count] + [NUGGET] * kinds)
    spreads = np.repeat(SPREADS, [count, 1, kinds])

    def loss(steps: np.ndarray, smooth: int) -> tuple[float, np.ndarray]:
        value, gradient = TrendProcess(runs, usual + spreads * steps, smooth).loss()
        return value + steps @ steps, spreads * gradient + 2 * steps

    options = {"maxfun": 60, "ftol": 1e-4, "gtol": 0.1, "maxls": 8}
    bounds = [(-3.5, 3.5)] * len(usual)
    found = {
        smooth: minimize(loss, 0 * usual, smooth, "L-BFGS-B", True, bounds=bounds, options=options)
        for smooth in (count, least_smooth)
    }
    smooth = min(found, key=lambda smooth: found[smooth].fun)
    return TrendProcess(runs, usual + spreads * found[smooth].x, smooth)


class Solvable:
    """Learns where a model succeeds, from a process that is 1 there and −1 where it fails."""

    def __init__(self, x: np.ndarray, failed: np.ndarray, least_smooth: int) -> None:
        signs = np.where(failed, -1.0, 1.0)[:, None]
        runs = TrainingRuns(x, signs, 0 * signs, np.zeros(1, int), np.ones((1, len(x))))
        self.process = likeliest(runs, least_smooth)
        self._scale = np.mean(self.process.errors[:, 0] ** 2 / self.process.expected)

    def log_chance(self, x: np.ndarray) -> np.ndarray:
        """Return the logarithm of the chance that these inputs lie where it succeeds."""
        mean, variance = self.process.predict(x)
        # The nugget stands for failures that fall at random, which say nothing of an input.
        return log_ndtr(mean[:, 0] / np.sqrt((variance - self.process.nugget) * self._scale + 1e-6))
