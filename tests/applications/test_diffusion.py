import functools
import itertools
import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import k1

import bluest
from bluest import fenics
from bluest_applications import compile_forms
from bluest_applications.diffusion import cube, inputs, models
from bluest_applications.diffusion.grid import Grid, prolong, prolong_transposed
from bluest_applications.diffusion.models import Diffusion
from bluest_applications.diffusion.problem import make_problem
from bluest_applications.diffusion.study import STUDY
from bluest_applications.template import diffusion as template

from helpers import ROOT, launch, run_study

APPLICATION = ROOT / "applications" / "diffusion"


@functools.cache
def model(cells, solver="direct"):
    return Diffusion(cells, solver, MPI.COMM_SELF)


def uniform(cells, theta):
    return model(cells).solve(np.zeros((cells + 1, cells + 1)), np.array(theta, dtype=float))


def test_check_values():
    assert uniform(128, [0, 0, 0]) == pytest.approx(0.00141122, abs=1e-8)
    # The output is quadratic in θ, so two Gauss points an axis give its mean exactly.
    corners = itertools.product([-0.25, 0.25], repeat=3)
    assert np.mean([uniform(128, theta) for theta in corners]) == pytest.approx(0.0603544, abs=1e-7)


def test_second_order_convergence():
    values = []
    for cells in (16, 32, 64, 128):
        x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")
        values.append(model(cells).solve(np.sin(3 * x + y) / 2, np.array([0.2, -0.3, 0.1])))
    steps = np.diff(values)
    coarser, finer = abs(np.log2(steps[:-1] / steps[1:]) - 2)
    assert finer < min(0.02, coarser / 3)


def test_the_field_is_matern():
    rng, variance = np.random.default_rng(0), np.log(1.09)
    fields = np.array([model(64).field(inputs.white_noise(rng, 64)) for _ in range(1500)])
    coefficient = np.exp(fields - variance / 2)
    assert coefficient.mean() == pytest.approx(1, abs=0.006)
    assert coefficient.std() == pytest.approx(0.3, rel=0.025)
    assert fields[:, 0].var() == pytest.approx(variance, rel=0.06)  # also at the boundary
    for lag in (3, 6, 13, 26):
        distance = np.sqrt(8) / 0.2 * lag / 64
        for oriented in (fields, fields.swapaxes(1, 2)):
            correlation = np.mean(oriented[:, lag:] * oriented[:, :-lag]) / fields.var()
            assert correlation == pytest.approx(distance * k1(distance), abs=0.02)


class UnitVectors:
    """In place of a generator, to read off the linear map from normal numbers to a load."""

    def __init__(self, position):
        self.position = position

    def normal(self, *_, size):
        return np.zeros(size)

    def standard_normal(self, shape):
        return np.eye(1, np.prod(shape), self.position).reshape(shape)


@pytest.mark.parametrize("group", [["cells_2"], ["cells_4", "cells_2"], ["cells_8", "cells_2"]])
def test_a_coarse_load_has_its_mass_matrix_as_covariance_in_any_group(group):
    normals = 6 * (2 * inputs.CELLS[group[0]]) ** 2
    loads = np.array([inputs.draw(UnitVectors(i), group)[-1].load.ravel() for i in range(normals)])
    grid = Grid(MPI.COMM_SELF, 4, -0.5, 1.5)
    [form] = compile_forms(ufl.TrialFunction(grid.space) * ufl.TestFunction(grid.space) * ufl.dx)
    covariance = (loads.T @ loads)[np.ix_(grid.places, grid.places)]
    assert covariance == pytest.approx(fem.assemble_matrix(form).to_dense(), abs=1e-14)


def test_a_coarse_model_has_the_same_variance_alone_as_beside_a_fine_one():
    rng, theta = np.random.default_rng(1), np.zeros(3)  # without θ the field is all there is
    alone, beside = (
        np.array([model(4)(inputs.draw(rng, group)[-1]._replace(theta=theta)) for _ in range(3000)])
        for group in (["cells_4"], ["cells_16", "cells_4"])
    )
    assert abs(alone.mean() - beside.mean()) < 4 * alone.std() * np.sqrt(2 / 3000)
    assert alone.std() == pytest.approx(beside.std(), rel=0.08)


def test_prolongation_and_its_transpose():
    rng = np.random.default_rng(0)
    coarse, fine = rng.normal(size=(5, 5)), rng.normal(size=(9, 9))
    assert np.vdot(prolong(coarse), fine) == pytest.approx(
        np.vdot(coarse, prolong_transposed(fine))
    )


@pytest.mark.parametrize("cells", [2, 32])
def test_the_solvers_agree_and_forget_earlier_samples(cells):
    rng = np.random.default_rng(0)
    first, second = (inputs.draw(rng, [f"cells_{cells}"])[0] for _ in range(2))
    for solver in ("direct", "amg"):
        value = Diffusion(cells, solver, MPI.COMM_SELF)(second)
        model(cells, solver)(first)
        assert model(cells, solver)(second) == value
    assert model(cells, "amg")(second) == pytest.approx(model(cells)(second), rel=1e-8)


def test_the_command_line_from_a_cold_cache_on_two_ranks(tmp_path):
    options = ["--output", tmp_path / "out", "--pilot-samples", 12, "--normalized-tolerance", 0.06]
    cold = launch(
        APPLICATION, *options, "--mean-solution", ranks=2, BLUEST_CACHE=tmp_path / "cache"
    )
    for words in ("MLBLUE plan", "standard error", "of which the pilot"):
        assert words in cold.stdout
    assert "Plain Monte Carlo would" in (tmp_path / "out/report.html").read_text()
    assert cold.stdout.count("Expected wall time") == 1
    estimate = bluest.Estimate.load(tmp_path / "out" / "estimate.json")
    assert estimate.mean["u_squared"] == pytest.approx(0.0605, abs=4 * estimate.stderr["u_squared"])
    assert estimate.mean["u"].shape == (33, 33)
    assert abs(estimate.mean["u"][16, 16] - uniform_centre()) < 0.02
    for name in ("statistics.json", "plan.json", "report.html", "costs.png", "mean_solution.png"):
        assert (tmp_path / "out" / name).stat().st_size

    # A compilation that was killed leaves a source file with no library.
    for ready in list((tmp_path / "cache" / "forms").glob("*.cached"))[:1]:
        ready.unlink()
    launch(APPLICATION, *options, "--mean-solution", BLUEST_CACHE=tmp_path / "cache")
    assert bluest.Estimate.load(tmp_path / "out" / "estimate.json").stderr == estimate.stderr


def uniform_centre():
    uniform(32, [0, 0, 0])
    return model(32).solution()[16, 16]


TEAMS = """
import json, sys, bluest
from bluest_applications.diffusion.problem import make_problem
found = bluest.pilot(make_problem(), 3, seed=0, team_size=2)
bluest.on_root(lambda: print(json.dumps(found.covariance.tolist())))
"""


def test_teams_of_two_share_each_mesh():
    team = json.loads(launch("-c", TEAMS, ranks=2).stdout)
    alone = bluest.pilot(make_problem(), 3, seed=0)
    assert np.array(team) == pytest.approx(alone.covariance, rel=1e-9)


@pytest.mark.full
def test_one_team_and_two_give_the_same_bits():
    assert launch("-c", TEAMS, ranks=2).stdout == launch("-c", TEAMS, ranks=4).stdout


BAD_OPTIONS = {
    "--budget must be positive": ["--budget", "-1"],
    "a tolerance, not both": ["--no-adaptive", "--budget", "5", "--tolerance", "0.1"],
    "Cannot read absent.json": ["--statistics", "absent.json"],
    "not for this study": ["--statistics", str(ROOT / "tests/formats/statistics-1.json")],
    "cannot form teams of 3": ["--team-size", "3"],
}
IN_TURN = """
import json, sys
from bluest_applications import main
from bluest_applications.diffusion.study import STUDY
for options in json.loads(sys.argv[1]):
    try:
        main(STUDY, options)
    except SystemExit as ended:
        assert ended.code == 2, options
sys.exit(2)
"""


def test_bad_options_get_one_message_on_two_ranks(tmp_path):
    options = json.dumps(list(BAD_OPTIONS.values()))
    done = launch("-c", IN_TURN, options, ranks=2, status=2, cwd=tmp_path)
    assert [done.stderr.count(message) for message in BAD_OPTIONS] == [1] * len(BAD_OPTIONS)
    assert "Traceback" not in done.stderr


@pytest.mark.full
def test_the_restricted_experiment_resumes_on_another_number_of_ranks(tmp_path):
    reference = APPLICATION / "statistics.json"
    options = ["--preset", "paper", "--plan-only", "--repeats", 2, "--output", tmp_path]
    launch(APPLICATION, *options, "--statistics", reference, ranks=2)
    first = (tmp_path / "restrictions.json").read_text()
    efficiency = json.loads(first)["efficiency"]
    assert list(efficiency) == ["pilot", "extrapolated_1", "extrapolated_2", "extrapolated_3"]
    for by_cap in efficiency.values():
        assert {cap: len(v) for cap, v in by_cap.items()} == {"2": 2, "4": 2, "8": 2, "16": 2}
    # The shipped pilots are the ones that the seed gives.
    drawn, shipped = (json.loads((d / "pilots.json").read_text()) for d in (tmp_path, APPLICATION))
    for name, samples in drawn["pilots"][1].items():
        assert np.array(samples) == pytest.approx(np.array(shipped["pilots"][1][name]), rel=1e-9)

    lost, kept = (tmp_path / "scores").iterdir()
    lost.unlink()
    untouched = {path: path.stat().st_mtime_ns for path in [kept, *tmp_path.rglob("*.journal")]}
    assert run_study(STUDY, *options, "--statistics", reference) == 0
    assert (tmp_path / "restrictions.json").read_text() == first
    assert untouched == {p: p.stat().st_mtime_ns for p in [kept, *tmp_path.rglob("*.journal")]}


def test_noise_from_the_cube_is_white_and_the_same_for_every_model():
    np.testing.assert_allclose(cube.EMBEDDING.T @ cube.EMBEDDING, np.eye(6), atol=1e-14)
    rng = np.random.default_rng(0)
    drawn = cube.transform(rng.random((3000, cube.DIMENSION)))
    given = [{name: part[k] for name, part in drawn.items()} for k in range(3000)]
    for cells in (4, 16):
        finer, coarser = (cube.refined(given[0], n).load for n in (cells, cells // 2))
        np.testing.assert_allclose(prolong_transposed(finer), coarser, atol=1e-14)
    loads = np.array([cube.refined(each, 4).load for each in given])
    # The P1 mass matrix has h²/2 on its diagonal, and h²/12 for each neighbour.
    products = [
        np.mean(loads[:, 2:6, 2:6] * loads[:, 2 + i : 6 + i, 2 + j : 6 + j])
        for i, j in [(0, 0), (1, 1), (1, -1)]
    ]
    assert np.multiply(products, 16) == pytest.approx([1 / 2, 1 / 12, 0], abs=0.012)


@pytest.mark.parametrize(
    "models", [["cells_64", "cells_16"], pytest.param(None, marks=pytest.mark.full)]
)
def test_an_adaptive_study_answers_three_questions_in_agreement_with_the_pilot(tmp_path, models):
    study = replace(STUDY, presets={"quick": replace(STUDY.presets["quick"], models=models)})
    asked = ["spread=std:u_squared", "risk=above:u_squared:0.2", "design=quantile:u_squared:0.95"]
    options = [
        "--adaptive",
        "--normalized-tolerance",
        0.2,
        *(f"--quantity={each}" for each in asked),
    ]
    assert run_study(study, *options, "--output", tmp_path) == 0
    result = bluest.Estimate.load(tmp_path / "estimate.json")
    shipped = bluest.Statistics.load(ROOT / "applications/diffusion/statistics.json")
    assert (result.points, list(result.value)) == ("sobol", ["spread", "risk", "design"])
    assert result.value["spread"] == pytest.approx(shipped.std["u_squared"], rel=0.25)
    assert result.mean["u_squared"] == pytest.approx(
        0.0602, abs=4 * result.stderr["u_squared"] + 3e-4
    )


def test_a_term_that_is_not_symmetric_is_refused_and_not_solved_wrongly(monkeypatch):
    def with_advection(*forms):
        if len(forms) > 1:
            v, u = forms[0].arguments()
            forms = [forms[0] + 10 * u.dx(0) * v * ufl.dx, *forms[1:]]
        return compile_forms(*forms)

    monkeypatch.setattr(models, "compile_forms", with_advection)
    with pytest.raises(ArithmeticError, match="--like diffusion"):
        Diffusion(8, "direct", MPI.COMM_SELF)


def test_the_template_solves_the_applications_equation():
    theta = np.array([0.3, -0.2, 0.1])
    laws = {"theta": template.INPUTS["theta"], "a": 1.0}
    plain = fenics.problem(template.diffusion, template.square, sizes=[1 / 16], inputs=laws)
    found = bluest.evaluate(plain, {"theta": theta, "a": 1.0})["u_squared"]
    assert found == pytest.approx(model(16).solve(np.zeros((17, 17)), theta), rel=1e-10)


def test_the_templates_coefficient_has_the_papers_correlation():
    distances = np.array([0.05, 0.1, 0.2])
    at = template.COEFFICIENT.at([(0.4 + r, 0.5) for r in (0, *distances)], spacing=1 / 64)
    logs = np.log([at(given) for given in template.COEFFICIENT.rvs(600, random_state=0)])
    scaled = np.sqrt(8) / 0.2 * distances
    assert np.corrcoef(logs.T)[0, 1:] == pytest.approx(scaled * k1(scaled), abs=0.08)


@pytest.mark.full
def test_the_templates_mean_is_that_of_an_independent_solver():
    request = template.STUDY.presets["quick"].request
    result = bluest.estimate(template.make_problem(None), seed=0, store=False, **request)
    low, high = result.interval(total=True)["u_squared"]
    assert low < 0.06057 < high < low + 1e-3
