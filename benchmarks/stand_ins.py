"""Tables and interpolants of the applications' real models, which make many repeats affordable.

They are computed once, in a few minutes, and kept in the applications' cache.
"""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy import ndimage, stats

from bluest_applications.cache import cached

from hierarchies import Hierarchy

SQUARE = [stats.uniform()] * 2
LARGEST_Z, NODES = 5.0, (48, 320)


def stored(name, compute):
    return np.load(cached(f"stand-ins/{name}.npy", lambda path: np.save(path, compute())))


def navier_stokes():
    """Chebyshev series in log(ν/U), on which the scaled outputs alone depend."""
    from bluest_applications.navier_stokes import models

    problem, positions = models.make_problem(), chebyshev.chebpts1(40)

    def solve():
        given = [{"viscosity": models.viscosity_at(p), "speed": 1.0} for p in positions]
        return [list(map(model.function(), given)) for model in problem.models]

    def model(series, u):
        viscosity, speed = (a + (b - a) * x for (a, b), x in zip(ranges, u.T))
        position = np.interp(np.log(viscosity / speed), models.LOG_RANGE, [-1, 1])
        return chebyshev.chebvander(position, 39) @ series * speed[:, None] ** [0, 0, 2, 0, 0, 2]

    ranges, values = (models.VISCOSITY, models.SPEED), stored("navier_stokes", solve)
    functions = [partial(model, chebyshev.chebfit(positions, each, 39)) for each in values]
    nodes, weights = np.polynomial.legendre.leggauss(80)
    points = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 2), axis=-1).reshape(-1, 2)
    mean = np.outer(weights, weights).ravel() / 4 @ functions[0](points)
    return Hierarchy(functions, relative_costs(problem), SQUARE, mean, problem.outputs)


def hodgkin_huxley(order=1):
    """A grid in |z| and log ι; the published variant does not use its third input.

    It is bilinear, or with order 0 the nearest node's value, which keeps the jumps at full height.
    """
    from bluest_applications.hodgkin_huxley import models

    problem = models.make_problem()
    z, u = np.meshgrid(*map(np.linspace, (0, 0), (LARGEST_Z, 1), NODES), indexing="ij")

    def solve():
        given = {
            "capacitance": 1 + 0.2 * z.ravel() ** 2,
            "current": models.MEDIAN_CURRENT * 5 ** (2 * u.ravel() - 1),
            "conductance": np.full(z.size, models.MEAN_CONDUCTANCE),
        }
        return [model.function()(given).T.reshape(-1, *NODES) for model in problem.models]

    def model(table, x):
        places = (x / [LARGEST_Z, 1] * np.subtract(NODES, 1)).T
        return np.column_stack(
            [ndimage.map_coordinates(t, places, order=order, mode="nearest") for t in table]
        )

    functions = [partial(model, table) for table in stored("hodgkin_huxley", solve)]
    # The midpoint rule is exact in u, and has 40 points to a cell in z.
    edges = np.linspace(0, LARGEST_Z, 40 * (NODES[0] - 1) + 1)
    middles = [(e[1:] + e[:-1]) / 2 for e in (edges, np.linspace(0, 1, 2 * NODES[1] - 1))]
    values = functions[0](np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1).reshape(-1, 2))
    shares = np.diff(np.append(stats.halfnorm.cdf(edges[:-1]), 1))
    mean = shares @ values.reshape(len(shares), -1, len(problem.outputs)).mean(axis=1)
    inputs = [stats.halfnorm(), stats.uniform()]
    return Hierarchy(functions, relative_costs(problem), inputs, mean, problem.outputs)


def relative_costs(problem):
    return [model.cost / problem.models[0].cost for model in problem.models]
