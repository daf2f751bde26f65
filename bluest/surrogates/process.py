"""A Gaussian process through some runs, with its exact mean over the inputs' laws."""

import numpy as np

from .kernels import Kernel, kriging
from .variables import Variables

AT_ONCE = 1 << 15  # pairs of samples, which then stay in the processor's cache


class Process:
    """It leaves out the helper's part, which is `slopes` times that. Its `errors` are held out.

    The `points` of the unit cube are runs × dimension, and `y` and `helper` runs × outputs.
    """

    def __init__(
        self,
        variables: Variables,
        kernel: Kernel,
        points: np.ndarray,
        y: np.ndarray,
        helper: np.ndarray,
    ) -> None:
        self._variables, self._kernel, self._x = variables, kernel, variables.at(points)
        found = kriging(kernel.between(self._x, self._x), kernel.nugget, y, helper)
        self._weights, self._constant = found.weights, found.constant
        self.slopes, self.errors = found.slopes, found.weights / found.own
        # The kernel is a product, and the variables are independent.
        rules = enumerate(variables.rules)
        means = np.prod([kernel.along(k, self._x[k], at) @ each for k, (at, each) in rules], axis=0)
        self.mean = self._constant + means @ self._weights
        self._precision, self._kernel_means = found.precision, means
        self.known = np.zeros((0, y.shape[1]))  # its values on a design, for the owner to keep

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x, step = self._variables.at(points), max(AT_ONCE // len(self._weights), 1)
        parts = (x[:, start : start + step] for start in range(0, max(len(points), 1), step))
        values = [self._kernel.between(part, self._x) @ self._weights for part in parts]
        return self._constant + np.concatenate(values)

    def instability(self, samples: np.ndarray) -> np.ndarray:
        """Return the jackknife's error of its mean, less its average at these points."""
        averages = self._kernel.between(self._x, self._variables.at(samples)).mean(axis=1)
        pulls = self._precision @ (self._kernel_means - averages)
        return np.linalg.norm(pulls[:, None] * self.errors, axis=0)
