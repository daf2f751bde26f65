"""Spread, probabilities and quantiles at a budget of 1,000 finest runs, over seeded repeats.

Each reference is a closed form or a quadrature. Gain is the mean squared error of plain Monte Carlo
at that budget, simulated 4,000 times, over ours.
"""

import numpy as np
from scipy import stats

import bluest

from hierarchies import Hierarchy
from printing import figure, header, main, note, row, shares
from repeats import Errors, estimates

BUDGET = 1000
LABELS = ["Mean", "Variance", "Standard deviation", "Probability of 0.1", "Probability of 0.01"]
LABELS += ["Median", "0.95 quantile"]
NORMALS = [stats.norm()] * 3


def biased():
    """A normal output. Its cheaper models are stretched, shifted and bent."""
    functions = [
        lambda x: 10 + 0.8 * x[:, 0] + 0.6 * x[:, 1],
        lambda x: 9 + 1.3 * (0.8 * x[:, 0] + 0.6 * x[:, 1]) + 0.03 * x[:, 2],
        lambda x: 5 + np.sinh(0.4 * x[:, 0] + 0.27 * x[:, 1]),
    ]
    return Hierarchy(functions, [1, 0.05, 0.01], NORMALS, 10), stats.norm(10)


def skewed():
    """A lognormal output, and Euler's method for the exponential."""

    def euler(steps):
        return lambda x: (1 + (0.4 * x[:, 0] + 0.3 * (1 - 1 / steps) * x[:, 1]) / steps) ** steps

    functions = [lambda x: np.exp(0.4 * x[:, 0] + 0.3 * x[:, 1]), euler(16), euler(4)]
    return Hierarchy(functions, [1, 0.04, 0.01], NORMALS, np.exp(0.125)), stats.lognorm(0.5)


def bounded():
    """The sum of two uniform inputs, with ripples in the cheaper models."""

    def rippled(size):
        return lambda x: x[:, 0] + x[:, 1] + size * np.sin(9 * x[:, 0] + 20 * size * x[:, 1])

    inputs = [stats.uniform()] * 2
    return Hierarchy(list(map(rippled, (0, 0.02, 0.1))), [1, 0.1, 0.01], inputs, 1), stats.triang(
        0.5, 0, 2
    )


def useless():
    functions = [lambda x: x[:, 0], lambda x: x[:, 1], lambda x: x[:, 2] ** 2]
    return Hierarchy(functions, [1, 0.1, 0.01], NORMALS, 0), stats.norm()


def questions(law):
    """By name: the quantity, its true value, and plain Monte Carlo's estimator."""
    often, seldom = law.isf([0.1, 0.01])
    return {
        "mean": (bluest.Mean("y"), law.mean(), lambda y: y.mean(axis=1)),
        "variance": (bluest.Variance("y"), law.var(), lambda y: y.var(axis=1, ddof=1)),
        "std": (bluest.Std("y"), law.std(), lambda y: y.std(axis=1, ddof=1)),
        "p = 0.1": (bluest.Probability("y", above=often), 0.1, lambda y: (y > often).mean(axis=1)),
        "p = 0.01": (
            bluest.Probability("y", above=seldom),
            0.01,
            lambda y: (y > seldom).mean(axis=1),
        ),
        "median": (bluest.Quantile("y", 0.5), law.ppf(0.5), lambda y: np.quantile(y, 0.5, axis=1)),
        "0.95": (bluest.Quantile("y", 0.95), law.ppf(0.95), lambda y: np.quantile(y, 0.95, axis=1)),
    }


def measure(repeats, points):
    columns = []
    for make in (biased, skewed, bounded, useless):
        hierarchy, law = make()
        asked = questions(law)
        quantities = {name: each[0] for name, each in asked.items()}
        request = {"adaptive": True, "budget": BUDGET, "points": points, "quantities": quantities}
        truth = {name: each[1] for name, each in asked.items()}
        found = Errors(estimates(hierarchy.problem, repeats, **request), truth)
        samples = law.rvs((4000, BUDGET), random_state=0)
        plain = [np.mean((plainly(samples) - exact) ** 2) for _, exact, plainly in asked.values()]
        gains = zip(found.coverage, plain / found.rms**2)
        columns.append([f"{shares(held)}, {figure(gain)}" for held, gain in gains])
    header("Quantity", "Biased", "Skewed", "Bounded", "Useless cheaper models")
    for cells in zip(LABELS, *columns):
        row(*cells)
    note(f"Each column has {repeats} repeats.")


def random(repeats=100):
    measure(repeats, "random")


def sobol(repeats=100):
    measure(repeats, "sobol")


if __name__ == "__main__":
    main(__doc__, [random, sobol])
