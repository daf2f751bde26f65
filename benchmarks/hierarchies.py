"""Test problems with known means. Costs are in runs of the finest model.

The polynomial and the tunable problem are PyApprox's benchmarks.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import stats
from scipy.stats import qmc

import bluest


@dataclass
class Hierarchy:
    """`functions` map inputs (samples × dimension) to one output each, or to samples × outputs."""

    functions: list
    costs: list
    inputs: list
    exact: object = None  # the finest model's mean, where it has a closed form
    outputs: tuple = ("y",)

    @cached_property
    def problem(self):
        models = [
            bluest.Model(function, name=f"m{k}", cost=cost, vectorized=True, batch_size=8192)
            for k, (function, cost) in enumerate(zip(self.functions, self.costs))
        ]
        return bluest.Problem(models, self.inputs, self.outputs)

    @cached_property
    def moments(self):
        """The finest model's mean and deviation, from 2²² points of SciPy's own Sobol sequence."""
        engine, sums = qmc.Sobol(len(self.inputs), seed=0, bits=52), []
        for _ in range(16):
            cube = engine.random(2**18)
            y = self.functions[0](np.column_stack([p.ppf(u) for p, u in zip(self.inputs, cube.T)]))
            sums.append([y.mean(), np.mean(y**2)])
        mean, square = np.mean(sums, axis=0)
        return mean, np.sqrt(square - mean**2)

    @property
    def mean(self):
        return self.moments[0] if self.exact is None else self.exact

    def values(self, power):
        """Samples × models × outputs at 2^power Sobol points, as a quadrature."""
        cube = qmc.Sobol(len(self.inputs), seed=0, bits=52).random_base2(power)
        x = np.column_stack([part.ppf(u) for part, u in zip(self.inputs, cube.T)])
        return np.stack([np.reshape(f(x), (len(x), -1)) for f in self.functions], axis=1)

    @cached_property
    def statistics(self):
        names = self.problem.names
        return bluest.Statistics.from_samples(
            self.values(17), self.costs, models=names, outputs=self.outputs
        )


def polynomial():
    functions = [partial(lambda p, x: x[:, 0] ** p, p) for p in (5, 4, 3, 2, 1)]
    return Hierarchy(functions, 10.0 ** -np.arange(5), [stats.uniform()], 1 / 6)


def tunable():
    def model(square, angle, power, x):
        return square**0.5 * (np.cos(angle) * x[:, 0] ** power + np.sin(angle) * x[:, 1] ** power)

    settings = [(11, np.pi / 2, 5), (7, 1, 3), (3, np.pi / 6, 1)]
    functions = [partial(model, *each) for each in settings]
    return Hierarchy(functions, [1, 0.1, 0.01], [stats.uniform(-1, 2)] * 2, 0.0)


def ishigami():
    def model(a, b, power, z):
        return np.sin(z[:, 0]) * (1 + b * z[:, 2] ** power) + a * np.sin(z[:, 1]) ** 2

    functions = [partial(model, *each) for each in [(5, 0.1, 4), (4.75, 0.1, 4), (3, 0.9, 2)]]
    return Hierarchy(functions, [1, 0.05, 0.001], [stats.uniform(-np.pi, 2 * np.pi)] * 3, 2.5)


def useless_model():
    """A damped oscillator's end position by Euler steps, and a costly model of another input."""

    def euler(steps, x):
        return ((1 + (1j * x[:, 0] - x[:, 1]) / steps) ** steps).real

    functions = [
        partial(euler, 200),
        lambda x: np.tanh(x[:, 2]),
        partial(euler, 8),
        partial(euler, 2),
    ]
    # The finest model is a polynomial of degree 200, which this rule integrates exactly.
    nodes, weights = np.polynomial.legendre.leggauss(101)
    grid = np.stack(np.meshgrid(2 + nodes, 0.5 + nodes / 2), axis=-1).reshape(-1, 2)
    mean = np.outer(weights, weights).ravel() / 4 @ functions[0](grid)
    inputs = [stats.uniform(1, 2), stats.uniform(), stats.norm()]
    return Hierarchy(functions, [1, 0.3, 0.04, 0.01], inputs, mean)


def heavy_tail():
    """A lognormal output of kurtosis 114, whose cheaper models miss a part of the input."""

    def model(weights, x):
        return np.exp(x @ weights)

    functions = [partial(model, w) for w in ([0.96, 0.28, 0], [0.94, 0.25, 0.06], [0.85, 0, 0])]
    return Hierarchy(functions, [1, 0.05, 0.005], [stats.norm()] * 3, np.exp(0.5))


def discontinuous():
    """Whether a point of a five-dimensional cube lies under a plane that the models misplace."""
    functions = [partial(lambda c, x: 1.0 * (x.sum(axis=1) < c), c) for c in (2, 2.02, 2.1)]
    return Hierarchy(functions, [1, 0.05, 0.005], [stats.uniform()] * 5, (2**5 - 5) / 120)


def hundred_inputs():
    """A function of a sum of 100 normal inputs, with no additive part for Sobol points to find."""

    def model(stretch, x):
        return np.cos(stretch * x.sum(axis=1) / 10)

    functions = [partial(model, stretch) for stretch in (1, 1.1, 1.4)]
    return Hierarchy(functions, [1, 0.1, 0.02], [stats.norm()] * 100, np.exp(-0.5))
