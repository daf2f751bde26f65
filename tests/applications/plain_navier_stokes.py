"""The flow as one would first write it: physical units, a cold `NonlinearProblem` and MUMPS."""

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem


class PlainFlow:
    def __init__(self, channel, tolerance):
        data = channel.load()
        mesh, tags = data.mesh, data.facet_tags
        pair = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
        space = fem.functionspace(mesh, mixed_element(pair))
        velocities = space.sub(0).collapse()[0]
        self.state, self.inflow = fem.Function(space), fem.Function(velocities)
        self.viscosity = fem.Constant(mesh, 1.0)

        def condition(value, curves):
            facets = np.concatenate([tags.find(curve) for curve in curves])
            dofs = fem.locate_dofs_topological((space.sub(0), velocities), 1, facets)
            return fem.dirichletbc(value, dofs, space.sub(0))

        (u, q), (v, r) = ufl.split(self.state), ufl.TestFunctions(space)
        form = self.viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        form += (
            ufl.dot(ufl.dot(u, ufl.nabla_grad(u)), v) - q * ufl.div(v) - r * ufl.div(u)
        ) * ufl.dx
        self.problem = NonlinearProblem(
            form,
            self.state,
            bcs=[condition(self.inflow, [1]), condition(fem.Function(velocities), [3, 4, 5])],
            petsc_options_prefix="plain_",
            petsc_options={
                "snes_atol": tolerance,
                "snes_rtol": 0,
                "snes_stol": 0,
                "snes_linesearch_type": "none",
                "snes_error_if_not_converged": True,
                "ksp_type": "preonly",
                "pc_type": "lu",
                "pc_factor_mat_solver_type": "mumps",
            },
        )

    def solve(self, viscosity, speed):
        self.viscosity.value = viscosity
        self.inflow.interpolate(lambda x: [4 * speed * x[1] * (0.41 - x[1]) / 0.41**2, 0 * x[1]])
        self.state.x.array[:] = 0
        self.problem.solve()
