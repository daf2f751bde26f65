"""The Navier–Stokes study's total intervals, against a quadrature on a mesh with N = 128.

The scaled outputs depend on log(ν/U) alone, so a Chebyshev series through ten solves gives it.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

import bluest
from bluest_applications.navier_stokes import models
from bluest_applications.navier_stokes.channel import CHANNELS, Channel
from bluest_applications.navier_stokes.flow import Flow
from bluest_applications.navier_stokes.newton import Newton

import stand_ins
from printing import header, row
from repeats import estimates

POSITIONS = chebyshev.chebpts1(10)[::-1]


def solve():
    """Each solve starts from the solution with N = 64, so that one factorisation is enough."""
    from dolfinx import fem

    flow, coarse, found = (
        Flow(Channel(128, True, True)),
        models.NavierStokes(CHANNELS["64_both"]),
        [],
    )
    cells = np.arange(flow.mesh.topology.index_map(2).size_local, dtype=np.int32)
    spaces = [
        [f.state.function_space.sub(k).collapse()[0] for f in (flow, coarse.flow)] for k in (0, 1)
    ]
    data = [fem.create_interpolation_data(*pair, cells, padding=1e-2) for pair in spaces]
    newton = None
    for position in sorted(POSITIONS, key=lambda p: abs(p - models.FACTORED_AT)):
        flow.viscosity.value = viscosity = models.viscosity_at(position)
        before = coarse({"viscosity": viscosity, "speed": 1.0})
        for k, (space, _) in enumerate(spaces):
            part = fem.Function(space)
            part.interpolate_nonmatching(coarse.flow.state.sub(k).collapse(), cells, data[k])
            flow.state.sub(k).interpolate(part)
        flow.start_from(flow.state.x.array.copy())
        newton = newton or Newton(flow)
        newton.solve()
        found.append([position, *(flow.outputs(1.0) - before)])
    return found


def true_errors():
    """The mean of N = 128 less that of N = 64."""
    table = stand_ins.stored("navier_stokes_128", solve)
    series = chebyshev.chebfit(table[:, 0], table[:, 1:], len(table) - 1)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    viscosity, speed = np.meshgrid(
        *(np.interp(nodes, [-1, 1], r) for r in (models.VISCOSITY, models.SPEED))
    )
    positions = np.interp(np.log(viscosity / speed).ravel(), models.LOG_RANGE, [-1, 1])
    values = chebyshev.chebval(positions, series).T * speed.reshape(-1, 1) ** [0, 0, 2, 0, 0, 2]
    return np.outer(weights, weights).ravel() / 4 @ values


if __name__ == "__main__":
    errors, hierarchy, real = true_errors(), stand_ins.navier_stokes(), models.make_problem()
    plain = hierarchy.problem
    sized = [replace(m, mesh_size=own.mesh_size) for m, own in zip(plain.models, real.models)]
    problem = bluest.Problem(sized, plain.sampler, plain.outputs, order=real.order)
    results = estimates(problem, 20, adaptive=True, normalized_tolerance=1e-3)
    names = "Mean with N = 128", "Less that with N = 64", "Median bound ÷ that difference"
    header("Output", *names, "Total intervals that hold it")
    for output, mean, error in zip(plain.outputs, hierarchy.mean, errors):
        ends = np.array([r.interval(total=True)[output] for r in results])
        held = np.sum((ends[:, 0] <= mean + error) & (mean + error <= ends[:, 1]))
        ratio = np.median([r.mesh_error[output].bound for r in results]) / abs(error)
        row(f"`{output}`", f"{mean + error:.6g}", error, f"{ratio:.1f}", f"{held} of {len(ends)}")
