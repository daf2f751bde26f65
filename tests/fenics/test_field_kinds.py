"""Tensors, quadrature spaces, submeshes and tiny domains, from the solver to ParaView."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem, io, mesh

import bluest
from bluest import fenics
from bluest.fenics import pictures
from bluest.fenics.paraview import SIGNATURE
from bluest_applications.navier_stokes.figures import write_for_paraview

from weak_forms import INPUTS, built, on_squares, square

STRESS = np.array([[1.0, 2.0], [2.0, 5.0]])


def nodes(problem, name, values):
    return fenics.function(problem, name, values).function_space.tabulate_dof_coordinates()


def kinds(domain, given):
    own = domain.mesh
    symmetric = basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=True)
    stress = fem.Function(fem.functionspace(own, symmetric))
    points = stress.function_space.element.interpolation_points
    expression = fem.Expression(given["a"] * fem.Constant(own, STRESS), points)
    strain = fem.Function(
        fem.functionspace(own, basix.ufl.quadrature_element("triangle", degree=2))
    )
    left = mesh.create_submesh(own, 2, mesh.locate_entities(own, 2, lambda x: x[0] < 0.501))[0]
    top = mesh.create_submesh(own, 1, mesh.locate_entities(own, 1, lambda x: x[1] > 0.999))[0]
    half, edge = (fem.Function(fem.functionspace(part, ("Lagrange", 1))) for part in (left, top))

    def solve():
        stress.interpolate(expression)
        strain.x.array[:] = given["a"].value
        for each in (half, edge):
            each.interpolate(lambda x: given["a"].value * x[0])

    return solve, {"stress": stress, "strain": strain, "half": half, "edge": edge}


@pytest.fixture(scope="module")
def problem():
    return on_squares(kinds)


@pytest.mark.parametrize("place", [0, 1])
def test_each_kind_arrives(problem, place):
    found = built(problem, place)({"a": 2})
    assert found["stress"].shape == (25, 2, 2) and np.allclose(found["stress"], 2 * STRESS)
    assert found["strain"] == pytest.approx(np.full(32, 2))
    for name, count in (("half", 15), ("edge", 5)):
        x = nodes(problem, name, found[name])[:, 0]
        assert len(x) == count and found[name] == pytest.approx(2 * x)


@pytest.fixture(scope="module")
def result(problem):
    return bluest.estimate(problem, normalized_tolerance=0.05, adaptive=True, seed=0)


def test_only_our_own_files_are_replaced(problem, result, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.iterdir()}

    with io.VTKFile(MPI.COMM_SELF, tmp_path / "mine.pvd", "w") as file:
        file.write_mesh(square(MPI.COMM_SELF, 0.5))
    (tmp_path / "notes_half_mean.pvd").write_text("The user's.")
    before = contents()
    for name in ("mine.pvd", "notes.pvd"):
        with pytest.raises(bluest.InputError, match="not a file that bluest wrote"):
            fenics.write(tmp_path / name, problem, result)
    assert contents() == before
    fenics.write(tmp_path / "fields.pvd", problem, result)
    written = contents()
    for path, content in written.items():  # as an earlier release left them
        path.write_bytes(content.removesuffix(SIGNATURE))
    for _ in range(2):
        fenics.write(tmp_path / "fields.pvd", problem, result)
        assert contents() == written


def test_paraview_gets_three_by_three(problem, result, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    fenics.write(tmp_path / "fields.pvd", problem, result)
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(next(tmp_path.glob("fields_p*.vtu"))))
    reader.Update()
    stress = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("stress_mean"))
    assert np.allclose(stress, 1.5 * np.pad(STRESS, (0, 1)).ravel(), rtol=0.02)
    assert len(list(tmp_path.glob("*.pvd"))) == 3
    assert len(pictures.fields(problem, result).axes) >= 8


def test_ten_nanometres_in_metres():
    def tiny(comm, size):
        return mesh.create_rectangle(comm, [[0, 0], [1e-8, 1e-8]], [round(1e-8 / size)] * 2)

    def equations(domain, given):
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
        return lambda: u.interpolate(lambda x: abs(1e8 * x[0] - 0.5)), {"u": u}

    problem = fenics.problem(equations, tiny, sizes=[1e-8 / 13, 1e-8 / 4], inputs=INPUTS)
    found = built(problem)({"a": 1})["u"]
    assert found == pytest.approx(abs(1e8 * nodes(problem, "u", found)[:, 0] - 0.5), abs=1e-12)


def test_the_navier_stokes_flow_goes_beside_a_users_file_and_replaces_its_own(tmp_path):
    own = square(MPI.COMM_SELF, 0.5)
    velocity = fem.Function(fem.functionspace(own, ("P", 2, (2,))), name="velocity")
    pressure = fem.Function(fem.functionspace(own, ("P", 1)), name="pressure")
    (mine := tmp_path / "flow_p0_000000.vtu").write_text("mine")
    for value in (1.2345, 5.4321):
        pressure.x.array[:] = value
        write_for_paraview(tmp_path / "flow.pvd", velocity, pressure)
    assert mine.read_text() == "mine" and len(list(tmp_path.iterdir())) == 4
    assert "5.4321" in (tmp_path / "flow_bluest_p0_000000.vtu").read_text()
