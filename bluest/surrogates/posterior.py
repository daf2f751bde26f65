"""Fits of one output that say how unsure they are at each input."""

import numpy as np

from .kernels import Kernel, Likelihood, kriging
from .process import AT_ONCE


class Posterior:
    """A Gaussian process, tuned on some of its runs. `x` is variables × runs.

    It leaves out the helper's part, which is `slope` times that. Its `errors` are held out, and
    `expected` has the deviations that it expected of them.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, helper: np.ndarray, tuning: np.ndarray):
        y, helper = y[:, None], helper[:, None]
        likelihood = Likelihood(x[:, tuning], y[tuning], helper[tuning])
        self._x, self._kernel = x, likelihood.likeliest()[0]
        self._found = found = kriging(self._kernel.between(x, x), self._kernel.nugget, y, helper)
        self._scale = np.sqrt(found.squares / (len(y) - 2))
        self.slope, self.errors = float(found.slopes[0]), (found.weights / found.own)[:, 0]
        if len(tuning) == len(y):
            self.errors += likelihood.optimism(self._kernel)[:, 0]
        self.expected = self._scale / np.sqrt(found.own[:, 0])
        self._seen, self._doubting = x, found

    def give_up_at(self, x: np.ndarray) -> None:
        """Take its own mean for the truth at these inputs, which leaves no doubt near them."""
        if x.shape[1]:
            self._seen = seen = np.hstack([self._x, x])
            nothing = np.zeros((seen.shape[1], 1))
            matrix = self._kernel.between(seen, seen)
            self._doubting = kriging(matrix, self._kernel.nugget, nothing, nothing)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The mean and the deviation, at samples that are variables × samples."""
        step = max(AT_ONCE // self._x.shape[1], 1)
        return np.hstack([self._at(x[:, k : k + step]) for k in range(0, max(x.shape[1], 1), step)])

    def _at(self, x: np.ndarray) -> np.ndarray:
        found, between = self._doubting, self._kernel.between(x, self._seen)
        explained = np.square(between @ found.root.T).sum(axis=1) + 2 * between @ found.levelling
        left = np.maximum(1 + found.level_variance - explained, 0) + self._kernel.nugget
        mean = between[:, : self._x.shape[1]] @ self._found.weights[:, 0]
        return np.array([self._found.constant[0] + mean, self._scale * left**0.5])


def roughness(x: np.ndarray, y: np.ndarray, helper: np.ndarray) -> float:
    """Minus the log-likelihood for one broad kernel, less what does not depend on the values."""
    kernel = Kernel(False, np.full(len(x), 2 * len(x) ** 0.5), 1e-6)
    found = kriging(kernel.between(x, x), kernel.nugget, y[:, None], helper[:, None])
    return len(y) / 2 * float(np.log(found.squares))
