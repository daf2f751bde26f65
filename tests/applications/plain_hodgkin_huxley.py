"""The neuron models as one would first write them: a UFL time loop, and `solve_ivp`.

The equations are written again here on purpose, so that they check the compiled steppers.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from scipy.integrate import solve_ivp

REST = -67.38614
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}


def rates(v, exp):
    """(φ, ψ) of α, β and γ."""
    u = v - REST
    return [
        (0.1 * (1 - u / 10) / (exp(1 - u / 10) - 1), exp(-u / 80) / 8),
        ((2.5 - u / 10) / (exp(2.5 - u / 10) - 1), 4 * exp(-u / 18)),
        (0.07 * exp(-u / 20), 1 / (1 + exp(3 - u / 10))),
    ]


AT_REST = [float(phi / (phi + psi)) for phi, psi in rates(REST, np.exp)]


def equations(state, reduced, variant, exp):
    """The outward sodium, potassium and leak currents, and the gates' time derivatives."""
    v, alpha, beta, gamma = state
    pairs = rates(v, exp)
    slopes = [phi * (1 - w) - psi * w for (phi, psi), w in zip(pairs, (alpha, beta, gamma))]
    if reduced:
        beta = AT_REST[1] if variant == "printed" else pairs[1][0] / (pairs[1][0] + pairs[1][1])
        gamma = AT_REST[0] + AT_REST[2] - alpha
    return [120 * beta**3 * gamma * (v - 56), 36 * alpha**4 * (v + 77), 0.3 * (v + 60)], slopes


def ode(reduced, variant, c, current):
    """The ODE model's outputs, to solver accuracy."""

    def derivative(t, y):
        currents, slopes = equations(y[:4], reduced, variant, np.exp)
        return [(current - sum(currents)) / c, *slopes, *currents]

    times = np.linspace(0, 20, 20001)
    y = solve_ivp(
        derivative, (0, 20), [REST, *AT_REST, 0, 0, 0], "LSODA", times, rtol=1e-10, atol=1e-12
    ).y
    if variant == "printed":
        return np.array([y[0].max(), 20 * current, *-y[4:, -1]])
    averages = (y[4:, -1] - y[4:, 2000]) / 18
    return np.array([y[0].max(), current - averages.sum(), *averages])


def _right_end(space):
    domain = space.mesh
    facets = mesh.locate_entities_boundary(domain, 0, lambda x: x[0] > 1 - 1e-9)
    return fem.dirichletbc(REST, fem.locate_dofs_topological(space, 0, facets), space)


def printed_loop(cells, reduced, c, current, conductance):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, cells)
    space = fem.functionspace(domain, ("P", 1, (4,)))
    new, old, test = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    lumped, dt = ufl.dx(scheme="vertex", degree=1), 0.4 / cells
    currents, slopes = equations(list(new), reduced, "printed", ufl.exp)
    forcing = ufl.as_vector([(current - sum(currents)) / c, *slopes])
    form = ufl.dot((new - old) / dt - forcing, test) * lumped
    form += conductance / c * new[0].dx(0) * test[0].dx(0) * ufl.dx
    options = {"snes_atol": 1e-10, "snes_rtol": 0, "snes_error_if_not_converged": True, **DIRECT}
    problem = NonlinearProblem(
        form,
        new,
        bcs=[_right_end(space.sub(0))],
        petsc_options_prefix="printed_",
        petsc_options=options,
    )
    integrals = [fem.form(-each * lumped) for each in currents]
    new.x.array.reshape(-1, 4)[:] = [REST, *AT_REST]
    peak, totals = REST, np.zeros(3)
    for _ in range(50 * cells):
        old.x.array[:] = new.x.array
        problem.solve()
        peak = max(peak, new.x.array[::4].max())
        totals += dt * np.array([fem.assemble_scalar(integral) for integral in integrals])
    charge = c * fem.assemble_scalar(fem.form((new[0] - REST) * lumped))
    return np.array([peak, charge - totals.sum(), *totals])
