"""Steady Navier–Stokes flow in the channel, with Taylor–Hood elements.

    −ν Δu + (u·∇)u + ∇q = 0,   ∇·u = 0
    u = (4 U y (0.41 − y) / 0.41², 0) at the inlet, no slip on the walls and the cylinders,
    ν ∂u/∂n − q n = 0 at the outlet

The unknowns are u/U and q/U², which obey the same equations with U = 1 and the viscosity ν/U.
"""

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, geometry
from dolfinx.fem import petsc
from petsc4py import PETSc

from .. import compile_forms
from .channel import CYLINDERS, HEIGHT, INLET, WALLS, Channel

DIAMETERS = (0.1, 0.16)
PROBES = np.array([[0.15, 0.2, 0], [0.25, 0.2, 0], [0.72, 0.2, 0], [0.88, 0.2, 0]])
OUTPUTS = ("drag_1", "lift_1", "dp_1", "drag_2", "lift_2", "dp_2")


class Flow:
    """The discrete equations on one mesh, at the present `state` and `viscosity`."""

    def __init__(self, channel: Channel) -> None:
        data = channel.load()
        self.mesh, tags = data.mesh, data.facet_tags
        pair = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
        space = fem.functionspace(self.mesh, mixed_element(pair))
        self.state, self.viscosity = fem.Function(space), fem.Constant(self.mesh, 1.0)

        velocities = space.sub(0).collapse()[0]
        inflow = fem.Function(velocities)
        inflow.interpolate(
            lambda x: [4 * x[1] * (HEIGHT - x[1]) / HEIGHT**2 * (x[0] < 1e-9), 0 * x[1]]
        )
        facets = tags.indices[np.isin(tags.values, [INLET, WALLS, *CYLINDERS])]
        fixed = fem.locate_dofs_topological((space.sub(0), velocities), 1, facets)
        self._conditions = [fem.dirichletbc(inflow, fixed, space.sub(0))]
        self._fixed = fixed[0]

        (u, q), (v, r) = ufl.split(self.state), ufl.TestFunctions(space)
        stress = self.viscosity * ufl.grad(u) - q * ufl.Identity(2)
        residual = (
            ufl.inner(stress, ufl.grad(v)) + ufl.dot(ufl.grad(u) * u, v) - ufl.div(u) * r
        ) * ufl.dx
        traction, ds = -stress * ufl.FacetNormal(self.mesh), ufl.ds(self.mesh, subdomain_data=tags)
        forces = [traction[axis] * ds(tag) for tag in CYLINDERS for axis in (0, 1)]
        self._residual, self._jacobian, *self._forces = compile_forms(
            residual, ufl.derivative(residual, self.state), *forces
        )
        self.vector = petsc.create_vector(space)
        self._pressure = self.state.sub(1)
        tree = geometry.bb_tree(self.mesh, 2, padding=1e-9)
        near = geometry.compute_collisions_points(tree, PROBES)
        holding = geometry.compute_colliding_cells(self.mesh, near, PROBES)
        self._probe_cells = np.array([holding.links(k)[0] for k in range(len(PROBES))])

    def start_from(self, values: np.ndarray | float) -> None:
        self.state.x.array[:] = values
        self._conditions[0].set(self.state.x.array)

    def residual(self) -> np.ndarray:
        residual = np.zeros_like(self.state.x.array)
        fem.assemble_vector(residual, self._residual)
        residual[self._fixed] = 0
        return residual

    def jacobian(self) -> PETSc.Mat:
        matrix = petsc.assemble_matrix(self._jacobian, bcs=self._conditions)
        matrix.assemble()
        return matrix

    def outputs(self, speed: float) -> np.ndarray:
        """In the order of OUTPUTS, for the inlet speed U."""
        forces = np.reshape([fem.assemble_scalar(force) for force in self._forces], (2, 2))
        coefficients = 2 * forces / (2 / 3) ** 2 / np.array(DIAMETERS)[:, None]
        before, after = self._pressure.eval(PROBES, self._probe_cells).reshape(2, 2).T
        return np.column_stack([coefficients, speed**2 * (before - after)]).ravel()
