"""Variants, settings, further models, point values, expressions and random shapes."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import scipy.stats as st
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import LinearProblem

import bluest
from bluest import fenics
from bluest.report import write_report

from weak_forms import DIRECT, INPUTS, poisson, solving, square

DISC = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, radius};\n'
RADIUS = {"radius": st.uniform(1, 0.5)}


def decay(domain, given, dt=0.25, frozen=False):
    """u′ = −a u from u = x by Euler's implicit steps, so that u(1) = x ÷ (1 + a dt)^(1/dt)."""
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    u, before = fem.Function(space), fem.Function(space)
    u.interpolate(lambda x: x[0])
    step = fem.Constant(domain.mesh, 1.0 if frozen else dt)
    forms = (1 + given["a"] * step) * w * v * ufl.dx, before * v * ufl.dx
    solver, history = LinearProblem(*forms, u=u, **solving(DIRECT)), []
    gauge = fenics.at(u, [0.3, 0.7])

    def march():
        for k in range(1 if frozen else round(1 / dt)):
            before.x.array[:] = u.x.array
            solver.solve()
            history.extend([gauge()] * ((k + 1) * dt % 0.5 == 0))

    outputs = {"point": gauge, "points": fenics.at(u**2, [[0.5, 0], [1, 1]])}
    return march, {**outputs, "flux": -ufl.grad(u), "history": lambda: np.array(history)}


def hierarchy(**options):
    formula = bluest.Model(lambda g: 0.3 / (1 + g["a"]), name="guess", cost=0.01, outputs=["point"])
    frozen = {"size": 0.25, "settings": {"frozen": True}, "cost": 1, "outputs": ["point", "flux"]}
    more = {"variants": {"frozen": frozen}, "models": [formula]}
    return fenics.problem(
        decay, square, sizes=[1 / 8, 1 / 4, 1 / 2], inputs=INPUTS, **more, **options
    )


def test_each_kind_of_output_and_of_model_gives_its_closed_form():
    problem = hierarchy(settings=lambda size: {"dt": size})
    found, factor = bluest.evaluate(problem, {"a": 2}), 1.25**-8
    assert found["point"] == pytest.approx(0.3 * factor)
    assert found["points"] == pytest.approx([0.25 * factor**2, factor**2])
    assert found["history"] == pytest.approx([0.3 * factor**0.5, 0.3 * factor])
    assert found["flux"] == pytest.approx(np.tile([-factor, 0], (128, 1)))
    frozen = bluest.evaluate(problem, {"a": 2}, model="frozen")
    assert frozen.keys() == {"point", "flux"} and frozen["point"] == pytest.approx(0.1)
    assert frozen["flux"] == pytest.approx(np.tile([-1 / 3, 0], (128, 1)))
    assert bluest.evaluate(problem, {"a": 2}, model="guess") == pytest.approx({"point": 0.1})


def test_a_shrinking_time_step_is_part_of_the_mesh_error_and_a_fixed_one_is_named(tmp_path):
    problem = hierarchy(settings=lambda size: {"dt": size})
    result = bluest.estimate(problem, budget=6000, learn=False, seed=0, store=tmp_path)
    low, high = result.interval(total=True)["point"]
    assert low < 0.3 * (np.exp(-1) - np.exp(-2)) < result.interval()["point"][0] < high
    assert list(result.mesh_sizes) == ["h0.125", "h0.25", "h0.5"] and "share" not in str(result)
    fenics.write(tmp_path / "fields.pvd", problem, result)
    assert any(b"flux_mean" in each.read_bytes() for each in tmp_path.glob("*.vtu"))
    assert "frozen" in write_report(tmp_path).read_text()
    fixed = bluest.estimate(hierarchy(), budget=2500, learn=False, seed=0)
    assert "All meshes share dt = 0.25" in str(fixed)


def test_a_problem_of_anothers_models_keeps_its_fields():
    whole = hierarchy()
    part = bluest.Problem(whole.models[:2], INPUTS, whole.outputs)
    assert part.fields.keys() == {"points", "flux", "history"}
    assert fenics.function(part, "flux", bluest.evaluate(part)["flux"]).ufl_shape == (2,)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"settings": [1]}, "settings must be a mapping"),
        ({"variants": {"v": {"sise": 1}}}, "In the variant 'v'.*sise"),
        ({"variants": {"v": {"outputs": ["pint"]}}}, "In the variant 'v'.*pint"),
        ({"shape": ["b"]}, "'b'"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(bluest.InputError, match=message):
        fenics.problem(decay, square, sizes=[0.5], inputs=INPUTS, **options)


def test_a_point_outside_the_mesh_is_refused():
    def equations(domain, given):
        solver, outputs = poisson(domain, given)
        return solver, {"far": fenics.at(outputs["u"], [1.2, 0.5])}

    with pytest.raises(bluest.InputError, match="outside"):
        fenics.problem(equations, square, sizes=[0.5], inputs=INPUTS)


def membrane(domain, given):
    solver, outputs = poisson(domain, {"a": fem.Constant(domain.mesh, 1.0)})
    return solver, {"total": outputs["total"], "middle": fenics.at(outputs["u"], [0.5, 0])}


def stretched(domain, given):
    domain.mesh.geometry.x[:] *= float(given["radius"])
    return membrane(domain, given)


def disc(comm, size, radius):
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    surface = gmsh.model.occ.addDisk(0, 0, 0, radius, radius)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [surface])
    gmsh.model.mesh.generate(2)
    made = io.gmsh.model_to_mesh(gmsh.model, comm, 0, gdim=2)
    gmsh.finalize()
    return made


@pytest.mark.parametrize("how", ["file", "function", "nodes"])
def test_a_disc_of_random_radius_gives_its_closed_form(tmp_path, how):
    """−Δu = 1 gives u = (R² − r²)/4, whose integral is πR⁴/8."""
    (file := tmp_path / "disc.geo").write_text("radius = 1;\n" * (how == "nodes") + DISC)
    equations, shape = (stretched, []) if how == "nodes" else (membrane, ["radius"])
    geometry = disc if how == "function" else file
    problem = fenics.problem(equations, geometry, sizes=[0.07], inputs=RADIUS, shape=shape)
    for radius in (1.45, 1.05):
        exact = {"total": np.pi * radius**4 / 8, "middle": (radius**2 - 0.25) / 4}
        assert bluest.evaluate(problem, {"radius": radius}) == pytest.approx(exact, rel=4e-3)
    if how == "nodes":  # the others start Gmsh anew for each sample
        result = bluest.estimate(problem, adaptive=True, budget=17 * problem.models[0].cost, seed=0)
        assert result.mean["total"] == pytest.approx(np.pi / 8 * (1.5**5 - 1) / 2.5, rel=4e-3)


@pytest.mark.parametrize(
    "start, equations, message",
    [("radius = 1;\n", membrane, "does not change with 'radius'"), ("", poisson, "another mesh")],
)
def test_a_shape_that_is_ignored_or_has_a_field_is_refused(tmp_path, start, equations, message):
    (tmp_path / "disc.geo").write_text(start + DISC)
    options = {"sizes": [0.5], "inputs": RADIUS | INPUTS, "shape": ["radius"]}
    with pytest.raises(bluest.InputError, match=message):
        fenics.problem(equations, tmp_path / "disc.geo", **options)


def test_cylinders_gives_the_applications_outputs():
    from bluest_applications.navier_stokes import models
    from bluest_applications.template import cylinders

    here, given = cylinders.Path(cylinders.__file__).parent, {"viscosity": 1e-3, "speed": 0.3}
    variants = {"16_second": {"geometry": here / "second.geo"}}
    options = {"sizes": [1 / 16], "inputs": cylinders.INPUTS, "variants": variants}
    ours = fenics.problem(cylinders.flow, here / "cylinders.geo", **options)
    theirs = models.make_problem()
    for own, name in zip(ours.names, ["16_both", "16_second"]):
        expected = bluest.evaluate(theirs, given, model=name)
        assert bluest.evaluate(ours, given, model=own) == pytest.approx(expected, rel=1e-6)


def test_the_aquifers_cheap_models_follow_its_finest():
    from bluest_applications.template import aquifer

    problem = aquifer.make_problem(None)
    inputs = [{"rate": 1.0, "k": k} for k in aquifer.FIELD.rvs(8, random_state=0)]
    wells = [[bluest.evaluate(problem, g, model=m)["well"] for g in inputs] for m in problem.names]
    assert np.corrcoef(wells)[0].min() > 0.9
    assert np.mean(wells, axis=1) == pytest.approx(np.mean(wells[0]), rel=0.2)


def test_each_sample_gets_its_own_settings():
    def equations(domain, given, seen):
        return lambda: seen.append(float(given["a"])), {"most": lambda: max(seen)}

    problem = fenics.problem(equations, square, sizes=[0.5], inputs=INPUTS, settings={"seen": []})
    assert [bluest.evaluate(problem, {"a": a})["most"] for a in (2, 1)] == [2, 1]


def test_analyze_refuses_a_changed_setting_or_measurement(tmp_path):
    def problem(dt, measured):
        field = bluest.RandomField([(0, 1)] * 2, length=1).conditioned([[0, 0]], [measured])
        options = {"inputs": {**INPUTS, "k": field}, "settings": {"dt": dt}}
        return fenics.problem(decay, square, sizes=[0.5], **options)

    bluest.estimate(problem(0.5, 1), adaptive=True, budget=64, seed=0, store=tmp_path)
    assert not bluest.analyze(problem(0.5, 1), tmp_path).warnings
    with pytest.raises(bluest.StoreError, match="The input 'k' has changed"):
        bluest.analyze(problem(0.5, 2), tmp_path)
    with pytest.raises(bluest.StoreError, match="has changed in its setting.*dt"):
        bluest.analyze(problem(0.25, 1), tmp_path)


def test_an_estimate_gives_each_sample_its_own_shape():
    def rectangle(comm, size, a):
        return mesh.create_rectangle(comm, [(0, 0), (a, 1)], [round(1 / size)] * 2)

    def weight(domain, given):
        return lambda: None, {"y": given["a"] * ufl.dx(domain.mesh)}

    problem = fenics.problem(weight, rectangle, sizes=[0.5], inputs=INPUTS, shape=["a"])
    result = bluest.estimate(problem, adaptive=True, budget=17 * problem.models[0].cost, seed=0)
    assert result.mean["y"] == pytest.approx(7 / 3, rel=4e-3)


def test_a_shape_that_cannot_be_meshed_is_a_failed_sample():
    def geometry(comm, size, a):
        assert not 1.1 < a < 1.4 and a < 1.7
        return square(comm, size)

    problem = fenics.problem(membrane, geometry, sizes=[0.5], inputs=INPUTS, shape=["a"])
    with pytest.raises(bluest.ModelError, match="AssertionError"):
        bluest.evaluate(problem, {"a": 1.3})


def test_plain_numbers_reach_the_equations_and_the_geometry(tmp_path):
    def weight(domain, given):
        return (lambda: None), {"weight": given["a"] * given["layers"] * ufl.dx(domain.mesh)}

    (tmp_path / "disc.geo").write_text(DISC)
    inputs = {"radius": 2.0, "a": st.uniform(), "layers": 3}
    problem = fenics.problem(
        weight, tmp_path / "disc.geo", sizes=[0.2, 0.4], inputs=inputs, shape=["radius"]
    )
    result = bluest.estimate(problem, budget=2e4, seed=0)
    assert result.mean["weight"] == pytest.approx(0.5 * 3 * 4 * np.pi, rel=0.005)
