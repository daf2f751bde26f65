"""The Gaussian process: its predictions and their deviation, its exact mean, and its errors."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .kernels import Kernel, Kriging, Likelihood

AT_ONCE = 1 << 15  # pairs of samples, which then stay in the processor's cache


class Process(Kriging):
    """A Gaussian process through some runs, without the helper's part, which is `slopes` times it.

    Args:
        kernel: The correlation between two inputs.
        x: The runs' inputs, as variables × runs.
        y: Their values, as runs × outputs.
        helper: A cheaper model's values at the same runs, or zeros.
        tuned: Whether the kernel was tuned on just these runs.
        rules: Nodes and weights that integrate over each variable's law. Only the mean needs them.

    Attributes:
        errors: Runs × outputs. The error at each run of the process that has not seen that run.
        expected: The deviations that it expects of those errors, if it has one output.
    """

    def __init__(
        self,
        kernel: Kernel,
        x: np.ndarray,
        y: np.ndarray,
        helper: np.ndarray,
        tuned: bool = False,
        rules: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    ) -> None:
        super().__init__(kernel.between(x, x), kernel.nugget, y, helper)
        self._kernel = kernel
        self._x = x
        self._rules = rules
        self._scale = np.sqrt(self.squares / (len(y) - 2))
        self.expected = self._scale / np.sqrt(self.own[:, 0])
        self.errors = self.weights / self.own
        if tuned and np.ptp(y):
            self.errors += Likelihood(x, y, helper).optimism(kernel)
        self.known = y[:0]  # its values at a design's first samples, which that design keeps here

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return its values (samples × outputs) at these inputs (variables × samples)."""
        return self.constant + np.vstack([each @ self.weights for each in self._correlations(x)])

    def predict(self, x: np.ndarray) -> np.ndarray:
        """Return two rows, which are its one output's values and deviations at these inputs."""
        parts = []
        for each in self._correlations(x):
            explained = np.square(each @ self.root.T).sum(axis=1) + 2 * each @ self.levelling
            left = np.maximum(1 + self.level_variance - explained, 0) + self._kernel.nugget
            parts.append([self.constant + each @ self.weights[:, 0], self._scale * np.sqrt(left)])
        return np.hstack(parts)

    def _correlations(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yield samples × runs, for a few of the samples at a time."""
        for part in np.array_split(x, 1 + x.shape[1] * len(self.weights) // AT_ONCE, axis=1):
            yield self._kernel.between(part, self._x)

    def give_up_at(self, x: np.ndarray) -> None:
        """Take its own values for the truth at these inputs, which leaves no doubt near them."""
        self.weights = np.pad(self.weights, ((0, x.shape[1]), (0, 0)))
        self._x = np.hstack([self._x, x])
        wider = Process(self._kernel, self._x, 0 * self.weights, 0 * self.weights)
        self.root = wider.root
        self.levelling = wider.levelling
        self.level_variance = wider.level_variance

    @property
    def mean(self) -> np.ndarray:
        """Each output's exact mean over the inputs' laws."""
        return self.constant + self._mean_correlations @ self.weights

    @cached_property
    def _mean_correlations(self) -> np.ndarray:
        """The kernel is a product and the variables are independent, so its mean is a product."""
        factors = [
            self._kernel._replace(lengths=length[None]).between(x[None], nodes[None]) @ weights
            for length, x, (nodes, weights) in zip(self._kernel.lengths, self._x, self._rules)
        ]
        return np.prod(factors, axis=0)

    def instability(self, x: np.ndarray) -> np.ndarray:
        """Return the jackknife's error of its mean, less its average at these inputs."""
        averages = sum(part.sum(axis=0) for part in self._correlations(x)) / x.shape[1]
        pulls = self.root @ (self._mean_correlations - averages) @ self.root
        # A far sample counts for nothing in its mean, and taking it out of the average is no risk.
        pulls = np.minimum(abs(pulls), abs(pulls + 1 / x.shape[1]))
        return np.linalg.norm(pulls[:, None] * self.weights / self.own, axis=0)


def likeliest_process(
    x: np.ndarray, y: np.ndarray, helper: np.ndarray, tuning: np.ndarray
) -> Process:
    """Return the process of one output whose kernel is the likeliest for the `tuning` runs."""
    y = y[:, None]
    helper = helper[:, None]
    kernel = Likelihood(x[:, tuning], y[tuning], helper[tuning]).likeliest()[0]
    return Process(kernel, x, y, helper, tuned=len(tuning) == len(y))
