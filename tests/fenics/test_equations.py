"""bluest.fenics with real DOLFINx: transfer, independence of samples, files and mistakes."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem

import bluest
from bluest import fenics

from weak_forms import DIRECT, INPUTS, built, poisson, square

DISC = 'SetFactory("OpenCASCADE");\nDisk(1) = {0.1, 0, 0, 1};\n'


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    """One path for all tests, so that they share its meshes."""
    path = tmp_path_factory.mktemp("disc") / "disc.geo"
    path.write_text(DISC)
    return path


def test_a_disc_gives_its_closed_form_in_the_l2_norm(disc):
    problem = fenics.problem(poisson, disc, sizes=[0.3, 0.07, 0.15], inputs=INPUTS)
    result = bluest.estimate(problem, normalized_tolerance=0.01, adaptive=True, seed=0)
    low, high = result.interval(total=True)["total"]
    assert low < np.log(2) * np.pi / 8 < high
    x = fenics.function(problem, "u", result.mean["u"]).function_space.tabulate_dof_coordinates()
    exact = np.log(2) * (1 - (x[:, 0] - 0.1) ** 2 - x[:, 1] ** 2) / 4
    assert abs(result.mean["u"] - exact).max() < 2e-3
    assert problem.fields["u"].gram(np.ones((1, len(x)))) == pytest.approx(np.pi, rel=2e-3)


@pytest.mark.parametrize(
    "element", [("Lagrange", 1), ("Lagrange", 3), ("Lagrange", 2, (2,)), ("DG", 1), ("N1curl", 2)]
)
def test_a_linear_function_arrives_exactly_even_outside_the_coarse_mesh(disc, element):
    vector = len(element) == 3 or element[0] == "N1curl"

    def line(x):
        return [5 + x[0], 7 - 2 * x[1]] if vector else 5 + x[0] - 2 * x[1]

    def equations(domain, given):
        u = fem.Function(fem.functionspace(domain.mesh, element))
        return lambda: u.interpolate(line), {"u": u}

    problem = fenics.problem(equations, disc, sizes=[0.3, 0.7], inputs=INPUTS)
    for place in (0, 1):
        moved = built(problem, place)({"a": 1})["u"]
        x = fenics.function(problem, "u", moved).function_space.tabulate_dof_coordinates()
        assert np.allclose(moved, np.transpose(line(x.T)), atol=1e-10)


def stepping(domain, given):
    """A time loop that leaves its state behind, and has no solution where a is negative."""
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, before, t, seen = fem.Function(space), fem.Function(space), 0.0, []
    u.x.array[:] = 1
    residual = (u**2 - before**2 - given["a"]) * ufl.TestFunction(space) * ufl.dx
    step = NonlinearProblem(residual, u, petsc_options_prefix="n_", petsc_options=DIRECT)

    def advance():
        nonlocal t
        while t < 1.5:
            before.x.array[:] = u.x.array
            step.solve()
            t += 1
            seen.append(u.x.array[0])

    return advance, {"u": u * ufl.dx, "steps": lambda: len(seen)}


@pytest.mark.parametrize(
    "equations, bad",
    [
        (stepping, -9),
        (poisson, 0),
        (lambda *given: poisson(*given, {"ksp_type": "cg", "pc_type": "gamg"}), np.nan),
        (lambda *given: poisson(*given, DIRECT | {"pc_factor_mat_solver_type": "mumps"}), 0),
    ],
)
def test_no_sample_affects_the_next_and_divergence_fails(equations, bad):
    def fresh():
        return built(fenics.problem(equations, square, sizes=[0.06], inputs=INPUTS))

    model, expected = fresh(), fresh()({"a": 1.5})
    model({"a": 1.9})
    np.testing.assert_equal(model({"a": 1.5}), expected)
    with pytest.raises(bluest.ModelError, match="diverged"):
        model({"a": bad})
    np.testing.assert_equal(model({"a": 1.5}), expected)
    if equations is stepping:
        assert expected == pytest.approx({"u": 2, "steps": 2})


def test_mesh_files_bring_their_sizes_and_tags(tmp_path):
    for cells in (8, 4):
        own = square(MPI.COMM_SELF, 1 / cells)
        own.topology.create_connectivity(1, 2)
        left = mesh.locate_entities_boundary(own, 1, lambda x: x[0] < 1e-9)
        with io.XDMFFile(MPI.COMM_SELF, tmp_path / f"{cells}.xdmf", "w") as file:
            file.write_mesh(own)
            file.write_meshtags(mesh.meshtags(own, 1, left, 7), own.geometry)

    def length(domain, given):
        return lambda: None, {
            "y": given["a"] * ufl.ds(domain.mesh, subdomain_data=domain.facet_tags)(7)
        }

    problem = fenics.problem(length, sorted(tmp_path.glob("*.xdmf")), inputs=INPUTS)
    assert [model.cost for model in problem.models] == [128, 32]
    assert list(problem.mesh_sizes.values()) == pytest.approx([128**-0.5, 32**-0.5], rel=1e-5)
    assert built(problem)({"a": 3}) == pytest.approx({"y": 3})


def without_a_boundary(domain, given):
    solver, outputs = poisson(domain, given)
    solver.bcs = [fem.dirichletbc(0.0, np.zeros(0, np.int32), outputs["u"].function_space)]
    return solver, outputs


def returning(output):
    def equations(domain, given):
        solver, outputs = poisson(domain, given)
        return solver, {"y": output(outputs["u"], given)}

    return equations


@pytest.mark.parametrize(
    "equations, geometry, message",
    [
        (returning(lambda u, _: ufl.TrialFunction(u.function_space) * ufl.dx), square, "a trial"),
        (returning(lambda u, _: ufl.TestFunction(u.function_space) * u), square, "a test"),
        (returning(lambda u, _: u.x.array.max()), square, "fixed value"),
        (lambda *given: poisson(*given)[0], square, "the solver and a dict"),
        (poisson, lambda comm, size: square(comm, 0.25), "ignores the size"),
        (returning(lambda u, _: fem.Function(u.function_space)), square, "as u=u"),
        (without_a_boundary, square, "applies to no node"),
        (poisson, "absent.geo", "absent.geo does not exist"),
        (
            poisson,
            lambda c, h: mesh.create_rectangle(c, [[0, 0], [1 / h, 1]], [int(9 / h), 4]),
            "same shape",
        ),
    ],
)
def test_usual_mistakes_are_named(equations, geometry, message):
    with pytest.raises(bluest.InputError, match=message):
        fenics.problem(equations, geometry, sizes=[0.25, 0.5], inputs=INPUTS)
