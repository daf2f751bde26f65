import functools
import itertools
from xml.etree import ElementTree

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np
import pytest

import bluest
from bluest_applications.navier_stokes import figures
from bluest_applications.navier_stokes.channel import CHANNELS, Channel
from bluest_applications.navier_stokes.flow import Flow
from bluest_applications.navier_stokes.models import SPEED, VISCOSITY, NavierStokes, continuation

from harness import PAPER_UNKNOWNS
from helpers import ROOT, launch
from plain_navier_stokes import PlainFlow

APPLICATION = ROOT / "applications" / "navier_stokes"
CORNERS = list(itertools.product(VISCOSITY, SPEED))


@functools.cache
def model(name):
    return NavierStokes(CHANNELS[name])


def sample(name, viscosity, speed):
    return model(name)({"viscosity": viscosity, "speed": speed})


def middle_of_the_range(channel):
    flow = Flow(channel)
    list(continuation(flow, [0.01, 1e-3 / 0.3]))
    return flow.outputs(0.3)


def test_unknowns_are_the_papers():
    unknowns = [len(Flow(channel).state.x.array) for channel in CHANNELS.values()]
    assert unknowns == pytest.approx(PAPER_UNKNOWNS, rel=0.01)


@pytest.mark.parametrize(
    "name, expected",
    [
        ("64_both", [5.5605, 0.01016, 0.11718, 6.2926, 0.0373, -0.018159]),
        ("32_both", [5.5261, 0.01047, 0.11725, 6.2710, 0.0379, -0.018154]),
        ("16_neither", [5.1291, -0.12565, 0.11594, 5.6895, 0.0639, -0.017535]),
    ],
)
def test_check_values(name, expected):
    found = middle_of_the_range(CHANNELS[name]) if name == "64_both" else sample(name, 1e-3, 0.3)
    assert np.all(abs(found - expected) <= [1e-4, 1e-5, 1e-5, 1e-4, 1e-4, 1e-6])


def test_one_cylinder_converges_to_schaefer_turek():
    exact = np.array([5.579535, 0.010619, 0.117520])
    found = [middle_of_the_range(Channel(n, True, False, cylinders=1))[:3] for n in (16, 32, 64)]
    errors = abs(found / exact - 1)
    assert np.all(errors[:-1, 0] > 2.5 * errors[1:, 0])
    assert np.all(errors[-1] < [0.004, 0.06, 0.004])


@pytest.mark.parametrize(
    "name",
    [n if n[:2] != "64" else pytest.param(n, marks=pytest.mark.full) for n in CHANNELS],
)
def test_every_corner_converges(name):
    for corner in CORNERS:
        assert np.isfinite(sample(name, *corner)).all()
        assert np.linalg.norm(model(name).flow.residual()) <= 1e-10


def test_the_corners_match_a_cold_solve_in_physical_units():
    plain = PlainFlow(CHANNELS["16_first"], 1e-13)
    pressures = plain.state.function_space.sub(1).collapse()[1][0]
    for viscosity, speed in CORNERS:
        plain.solve(viscosity, speed)
        sample("16_first", viscosity, speed)
        ours = speed * model("16_first").flow.state.x.array
        ours[pressures] *= speed
        assert ours == pytest.approx(plain.state.x.array, abs=1e-7 * speed)


@pytest.mark.parametrize("name", ["32_both", pytest.param("64_both", marks=pytest.mark.full)])
def test_a_sample_forgets_what_came_before_even_a_failure(name):
    fresh = NavierStokes(CHANNELS[name])({"viscosity": 7e-4, "speed": 0.41})
    sample(name, *CORNERS[1])
    assert np.array_equal(sample(name, 7e-4, 0.41), fresh)


def test_divergence_is_a_failure_that_leaves_no_trace():
    before = sample("16_neither", 7e-4, 0.41)
    with pytest.raises(ArithmeticError, match="did not converge"):
        sample("16_neither", 1e-7, 0.5)
    assert np.array_equal(sample("16_neither", 7e-4, 0.41), before)


COLD = """
import sys
from mpi4py import MPI
from bluest_applications.navier_stokes.models import CHANNELS, NavierStokes
values = NavierStokes(CHANNELS["16_neither"])({"viscosity": 1e-3, "speed": 0.3})
sys.stdout.write(values.tobytes().hex() + "\\n")
"""


def test_many_ranks_start_cold_after_a_killed_run(tmp_path):
    name = CHANNELS["16_neither"].file().name
    left_behind = tmp_path / "meshes" / f"{name}.work" / name
    left_behind.parent.mkdir(parents=True)
    left_behind.write_text("$MeshFormat\n4.1")
    printed = launch("-c", COLD, ranks=4, BLUEST_CACHE=tmp_path).stdout.split()
    assert printed == [sample("16_neither", 1e-3, 0.3).tobytes().hex()] * 4


def quadrature_mean(name):
    nodes, weights = np.polynomial.legendre.leggauss(9)
    grids = [np.interp(nodes, [-1, 1], bounds) for bounds in (VISCOSITY, SPEED)]
    values = [sample(name, *point) for point in itertools.product(*grids)]
    return np.outer(weights, weights).ravel() @ values / 4


@pytest.mark.parametrize(
    "finest, options",
    [
        ("32_both", ["--pilot-samples", 20, "--normalized-tolerance", 0.1]),
        pytest.param(
            "64_both",
            ["--preset", "paper", "--normalized-tolerance", "1e-2"],
            marks=pytest.mark.full,
        ),
    ],
)
def test_the_estimate_holds_the_quadrature_mean(tmp_path, finest, options):
    launch(APPLICATION, "--output", tmp_path, *options, ranks=2, timeout=1800)
    estimate = bluest.Estimate.load(tmp_path / "estimate.json")
    # Six intervals at once: 99% for each makes about 95% for all.
    for (low, high), exact in zip(estimate.interval(0.99).values(), quadrature_mean(finest)):
        assert low <= exact <= high
    for name in ("domain", "meshes", "costs", "frontier", "flow"):
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_a_solution_for_paraview(tmp_path):
    figures.write_for_paraview(tmp_path / "flow.pvd", *figures.solved(CHANNELS["16_both"]))
    [piece] = tmp_path.glob("*.vtu")
    arrays = {
        array.get("Name"): np.array(array.text.split(), dtype=float)
        for array in ElementTree.parse(piece).iterfind(".//PointData/DataArray")
    }
    assert 0.3 < arrays["velocity"].max() < 0.6
    assert arrays["pressure"].max() > 0.1
