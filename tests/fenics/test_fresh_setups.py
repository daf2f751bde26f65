"""A sample is what a fresh set-up gives, and its solver's verdict counts."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import common, fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

import bluest

from weak_forms import DIRECT, built, on_squares, poisson, projection, solving


def running_maximum(domain, given):
    solver, u = projection(domain, given["a"])
    peak = np.zeros(1)

    def solve():
        nonlocal peak
        solver.solve()
        peak = np.maximum(peak, u.x.array.max())

    return solve, {"y": lambda: peak[0]}


def hidden_maximum(domain, given):
    """A generator's variables are in no place that we know of."""
    solver, u = projection(domain, given["a"])

    def peaks(peak=0.0):
        while True:
            yield (peak := max(peak, u.x.array.max()))

    return solver, {"y": peaks().__next__}


def stretched(domain, given):
    def stretch():
        domain.mesh.geometry.x[:, 0] *= given["a"].value

    return stretch, {"y": fem.Constant(domain.mesh, 1.0) * ufl.dx}


def stretched_early(domain, given):
    domain.mesh.geometry.x[:, 0] *= given["a"].value
    return lambda: None, {"y": fem.Constant(domain.mesh, 1.0) * ufl.dx}


def read_early(domain, given):
    solver, u = projection(domain, fem.Constant(domain.mesh, float(given["a"])))
    return solver, {"y": u * ufl.dx}


def interpolated_early(domain, given):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    start = fem.Function(space)
    start.interpolate(fem.Expression(given["a"], space.element.interpolation_points))
    return lambda: None, {"y": start * ufl.dx}


@pytest.mark.parametrize(
    "equations",
    [running_maximum, hidden_maximum, stretched, stretched_early, read_early, interpolated_early],
)
def test_each_sample_gives_its_own_input_back(equations):
    model, values = built(on_squares(equations)), [1.9, 1.1, 1.5, 1.1]
    assert [model({"a": a})["y"] for a in values] == pytest.approx(values)


def test_a_branch_that_no_trial_takes_is_taken():
    def equations(domain, given):
        load = fem.Constant(domain.mesh, 7.0 if given["a"].value > 1.9999 else 1.0)
        return lambda: None, {"y": load * ufl.dx}

    model = built(on_squares(equations))
    assert [model({"a": a})["y"] for a in (1.5, 2, 1.5)] == pytest.approx([1, 7, 1])


def test_a_boundary_value_that_is_set_on_a_fine_mesh_follows_its_input():
    def equations(domain, given):
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
        if len(u.x.array) > 9:  # so that no rehearsal on the coarsest mesh shows it
            everywhere = np.arange(len(u.x.array), dtype=np.int32)
            fem.dirichletbc(given["a"], everywhere, u.function_space).set(u.x.array)
        return lambda: None, {"y": u * ufl.dx}

    model = built(on_squares(equations), 0)
    assert [model({"a": a})["y"] for a in (1.1, 1.9)] == pytest.approx([1.1, 1.9])


def test_a_solve_in_the_set_up_that_only_a_fine_mesh_feels():
    def equations(domain, given):
        fine = fem.Constant(domain.mesh, float(domain.mesh.geometry.x.shape[0] > 9))
        first, start = projection(domain, fine * given["a"])
        first.solve()
        return lambda: None, {"y": start * ufl.dx}

    model = built(on_squares(equations), 0)
    assert [model({"a": a})["y"] for a in (1.1, 1.9)] == pytest.approx([1.1, 1.9])


def test_a_setting_that_one_sample_changes_is_not_the_next_ones():
    def equations(domain, given):
        solver, _ = projection(domain, given["a"])

        def solve():
            if given["a"].value > 2:
                solver.solver.setTolerances(rtol=0.5)

        return solve, {"y": lambda: solver.solver.rtol}

    model = built(on_squares(equations))
    assert [model({"a": a})["y"] for a in (1, 3, 1)] == [1e-5, 0.5, 1e-5]


def test_more_set_ups_than_mpi_has_communicators_and_one_word_of_their_cost():
    def equations(domain, given):
        cycle = [common.IndexMap(domain.mesh.comm, 1) for _ in range(40)]  # each has its own
        cycle.append(cycle)
        return read_early(domain, given)

    result = bluest.estimate(on_squares(equations), budget=60 * 32, adaptive=True, seed=0)
    assert sum(result.evaluations.values()) * 40 > 2048
    assert result.mean["y"] == pytest.approx(1.5, abs=1e-3)
    assert sum("set up afresh" in warning for warning in result.warnings) == 1


def test_a_set_up_that_can_be_kept_is_kept():
    calls = []

    def equations(domain, given):
        calls.append(domain)
        return running_maximum(domain, given)

    model = built(on_squares(equations))
    before = len(calls)
    assert [model({"a": a})["y"] for a in (2, 1)] == pytest.approx([2, 1])
    assert len(calls) == before


@pytest.mark.parametrize("adaptive", [True, False])
def test_an_output_that_never_changes_is_named(adaptive):
    def equations(domain, given):
        solver, u = projection(domain, given["a"])
        early = u.copy()
        return lambda: solver.solve(), {"y": u * ufl.dx, "early": early * ufl.dx}

    result = bluest.estimate(on_squares(equations), tolerance=0.05, adaptive=adaptive, seed=0)
    [warning] = [each for each in result.warnings if "'early'" in each]
    assert warning.startswith("'early' never changed") and "rare" not in warning


def newton(domain, given, load, **options):
    u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    residual = (u + u**3 - load * given["a"]) * ufl.TestFunction(u.function_space) * ufl.dx
    return petsc.NonlinearProblem(residual, u, **solving(DIRECT | options)), u


def test_a_lagged_jacobian_is_of_this_sample():
    def equations(domain, given):
        solver, u = newton(domain, given, fem.Constant(domain.mesh, 0.2), snes_lag_jacobian=-2)
        return solver, {"y": u * ufl.dx}

    used = built(on_squares(equations))
    used({"a": 2})
    assert used({"a": 1}) == built(on_squares(equations))({"a": 1})


def test_a_solver_may_cut_its_step_back_but_not_end_diverged():
    def equations(domain, given):
        load = fem.Constant(domain.mesh, 0.0)
        solver, u = newton(domain, given, load, snes_max_it=4)

        def solve():
            done, step = 0.0, 1.0
            while done < 1 and step > 1e-4:
                before, load.value = u.x.array.copy(), 10 * min(done + step, 1)
                solver.solve()
                if solver.solver.getConvergedReason() > 0:
                    done += step
                else:
                    u.x.array[:], step = before, step / 2

        return solve, {"y": u * ufl.dx}

    model = built(on_squares(equations))
    assert model({"a": 1})["y"] == pytest.approx(2)
    with pytest.raises(bluest.ModelError, match="DIVERGED_MAX_IT.*no solve converged after"):
        model({"a": 1e9})


def test_another_solvers_success_does_not_hide_a_divergence():
    def equations(domain, given):
        tolerant = {"snes_max_it": 1, "snes_error_if_not_converged": False}
        solver, u = newton(domain, given, fem.Constant(domain.mesh, 10.0), **tolerant)
        after, _ = projection(domain, given["a"])
        return lambda: (solver.solve(), after.solve()), {"y": u * ufl.dx}

    with pytest.raises(bluest.ModelError, match="DIVERGED_MAX_IT"):
        built(on_squares(equations))({"a": 1})


def test_a_solver_of_the_users_own_that_diverges_fails_its_sample():
    def equations(domain, given):
        problem, outputs = poisson(domain, given)

        def solve():
            problem.solve()
            own = PETSc.KSP().create(domain.mesh.comm)
            own.setOperators(problem.A)
            own.pc.setType("none")
            own.setTolerances(rtol=1e-12, max_it=1 if given["a"].value > 2 else 100)
            own.solve(problem.b, outputs["u"].x.petsc_vec)

        return solve, {"y": outputs["total"]}

    model = built(on_squares(equations, [0.1]))
    with pytest.raises(bluest.ModelError, match="diverged"):
        model({"a": 3})
    assert model({"a": 1})["y"] == pytest.approx(0.0351, rel=0.04)  # the torsion of a square


def test_a_setting_in_the_factor_stays():
    def equations(domain, given):
        options = DIRECT | {"pc_factor_mat_solver_type": "mumps"}
        solver, u = projection(domain, given["a"], options)
        solver.solver.pc.setFactorSetUpSolverType()
        solver.solver.pc.getFactorMatrix().setMumpsIcntl(24, 1)
        return solver, {
            "y": u * ufl.dx,
            "setting": lambda: solver.solver.pc.getFactorMatrix().getMumpsIcntl(24),
        }

    model = built(on_squares(equations))
    for a in (1, 2):
        assert model({"a": a}) == pytest.approx({"y": a, "setting": 1})


def test_the_default_solver_repeats_its_bits():
    problem, clutter, found = on_squares(lambda *given: poisson(*given, {}), [0.03]), [], set()
    for k in range(12):
        clutter.append(PETSc.Vec().createSeq(1000 + k))  # so that the vectors lie elsewhere
        model = problem.discretisation.new_model(problem.discretisation.coarsest, reuse=False)
        found.add(model({"a": 1.5})["u"].tobytes())
    assert len(found) == 1


@pytest.mark.parametrize("use", ["integral", "condition"])
def test_a_tag_that_marks_nothing_is_refused(use):
    def equations(domain, given):
        left = mesh.locate_entities_boundary(domain.mesh, 1, lambda x: x[0] < 1e-9)
        tags = mesh.meshtags(domain.mesh, 1, left, 7)
        solver, u = newton(domain, given, fem.Constant(domain.mesh, 1.0))
        if use == "condition":
            nodes = fem.locate_dofs_topological(u.function_space, 1, tags.find(8))
            fem.dirichletbc(0.0, nodes, u.function_space)
            return solver, {"y": u * ufl.dx}
        return solver, {"y": u * ufl.ds(subdomain_data=tags)(8)}

    with pytest.raises(bluest.InputError, match="the tag 8|applies to no node"):
        on_squares(equations)
