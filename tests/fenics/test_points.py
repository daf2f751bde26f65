"""Values at points, and fields from one mesh to another, in straight and in curved cells."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import bluest
from bluest import fenics
from bluest.fenics import compiler

from weak_forms import INPUTS, built, square

REFERENCE = np.array([[0.2, 0.3], [0.5, 0.001], [0.001, 0.5], [0.499, 0.499]])


def bent(comm, cells, bend, shape="triangle"):
    """Return the unit square in cells of the second order, with its nodes moved by `bend`."""
    flat = mesh.create_unit_square(MPI.COMM_SELF, *cells, mesh.to_type(shape))
    space = fem.functionspace(flat, ("P", 2))
    points = np.transpose(bend(*space.tabulate_dof_coordinates().T[:2])).copy()
    element = basix.ufl.element("P", shape, 2, shape=(points.shape[1],))
    return mesh.create_mesh(comm, space.dofmap.list.astype(np.int64), ufl.Mesh(element), points)


def arch(x, y):
    """Its cells are much thinner than their bulge, so that their convex hulls overlap."""
    return (1 + y / 20) * np.cos(2 * x), (1 + y / 20) * np.sin(2 * x)


def saddle(x, y):
    return x, y, x * x - y * y


@pytest.mark.parametrize(
    "bend, shape", [(arch, "triangle"), (arch, "quadrilateral"), (saddle, "triangle")]
)
def test_a_point_in_a_curved_cell_gets_what_dolfinx_gives_at_its_reference_point(bend, shape):
    own = bent(MPI.COMM_SELF, (4, 3), bend, shape)
    parts = [
        basix.ufl.element("P", shape, 3),
        basix.ufl.element("N1curl", shape, 2),
        basix.ufl.element("DG", shape, 1, shape=(2, 2), symmetry=True),
    ]
    w = fem.Function(fem.functionspace(own, basix.ufl.mixed_element(parts)))
    w.x.array[:] = np.random.default_rng(0).random(len(w.x.array))
    (u, v, s), x = ufl.split(w), ufl.SpatialCoordinate(own)
    expression = ufl.outer(abs(u - 0.5) * ufl.grad(u) + x, v) * s[1, 0] * s[1, 1]
    cells = np.arange(own.topology.index_map(2).size_local)
    with compiler.guarded():
        points, expected = (fem.Expression(e, REFERENCE).eval(own, cells) for e in (x, expression))
    found = fenics.at(expression, np.concatenate(points))()
    assert found == pytest.approx(np.concatenate(expected), rel=1e-8)


@pytest.mark.parametrize(
    "bend, point",
    [
        (arch, 0.999 * np.array([np.cos(0.4), np.sin(0.4)])),  # within a cell's convex hull
        (arch, 1.051 * np.array([np.cos(0.4), np.sin(0.4)])),
        (saddle, [0.3, 0.2, 0.051]),
    ],
)
def test_a_point_just_outside_a_curved_mesh_is_refused(bend, point):
    u = fem.Function(fem.functionspace(bent(MPI.COMM_SELF, (4, 3), bend), ("P", 1)))
    with pytest.raises(bluest.InputError, match="outside the mesh"):
        fenics.at(u, point)()


def test_a_kink_is_exact_and_a_moved_mesh_compiles_nothing():
    def equations(domain, given):
        domain.mesh.geometry.x[:] *= float(given["a"])
        u = fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
        u.interpolate(lambda x: x[0])
        excess = ufl.max_value(given["a"] * u - 0.4, 0)
        return lambda: None, {"excess": fenics.at(excess, [0.3, 0.4])}

    model = built(fenics.problem(equations, square, sizes=[0.25], inputs=INPUTS))
    compiled = len(compiler._loaded)
    found = [model({"a": a})["excess"] for a in (1.1, 1.3, 1.5, 1.9)]
    assert found == pytest.approx([0, 0, 0.05, 0.17])
    assert len(compiler._loaded) == compiled


def test_a_field_comes_from_the_curved_cell_that_holds_each_node():
    def arches(comm, size):
        return bent(comm, (round(1 / size), round(1 / size)), arch, "quadrilateral")

    def equations(domain, given):
        layer = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        return lambda: layer.interpolate(lambda x: thirds(x.T)), {"layer": layer}

    def thirds(x):
        return np.floor(60 * (np.linalg.norm(x, axis=1) - 1))

    problem = fenics.problem(equations, arches, sizes=[1 / 9, 1 / 3], inputs=INPUTS)
    found = built(problem)({"a": 1})["layer"]
    x = fenics.function(problem, "layer", found).function_space.tabulate_dof_coordinates()
    assert found == pytest.approx(thirds(x))
