"""The scripts of `bluest new`, on real ranks."""

import importlib
import re
import runpy

import numpy as np
import pytest

import bluest
from bluest.cli import main

from helpers import launch

LOOSE = ["--normalized-tolerance", "0.1"]


def run(folder, name, *options, **how):
    launch("study.py", *LOOSE, "--output", name, *options, cwd=folder, **how)
    return bluest.Estimate.load(folder / name / "estimate.json")


def test_the_plate_from_a_cold_cache_to_paraview(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    assert main(["new", str(tmp_path)]) == 0
    script = tmp_path / "study.py"  # with coarser meshes, to be quick
    script.write_text(script.read_text().replace("[0.02, 0.04, 0.08]", "[0.05, 0.1, 0.2]"))
    two = run(tmp_path, "two", "--no-learn", ranks=2, BLUEST_CACHE=tmp_path / "cache")
    study = runpy.run_path(str(script))
    request = {"normalized_tolerance": 0.1, "quantities": study["ASKED"], "seed": 0}
    one = bluest.estimate(study["make_problem"](None), learn=False, **request)
    np.testing.assert_equal(dict(one.value), dict(two.value))
    assert {"heat", "energy_std", "temperature"} <= two.mesh_error.keys()
    assert (tmp_path / "two/fields.png").exists()
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(next((tmp_path / "two").glob("fields*.vtu"))))
    reader.Update()
    x, data = (
        vtk_to_numpy(reader.GetOutput().GetPoints().GetData()),
        reader.GetOutput().GetPointData(),
    )
    mean, std, stderr = (
        vtk_to_numpy(data.GetArray(f"temperature_{n}")) for n in ("mean", "std", "stderr")
    )
    assert np.allclose(mean[x[:, 0] < 1e-9], 1)
    assert np.allclose(np.sort(std), np.sort(two.value["temperature_std"]))
    assert 0 < stderr.max() < std.max() / 5


@pytest.mark.full
@pytest.mark.parametrize("like, team", [("elasticity", 2), ("elasticity", 1), ("reaction", 1)])
def test_the_same_on_one_and_two_ranks(tmp_path, like, team):
    assert main(["new", str(tmp_path), "--like", like]) == 0
    script = tmp_path / "study.py"  # without its finest mesh, to be quick
    script.write_text(re.sub(r"sizes=\[.*?, ", "sizes=[", script.read_text()))
    one = run(tmp_path, "one")
    two = run(tmp_path, "two", "--team-size", team, ranks=2)
    for name, value in one.value.items():
        np.testing.assert_allclose(two.value[name], value, rtol=0, atol=1e-9 * (team - 1))


@pytest.mark.full
def test_the_neuron_is_the_same_in_a_team(tmp_path):
    assert main(["new", str(tmp_path), "--like", "neuron"]) == 0
    script = tmp_path / "study.py"  # without its finest mesh, to be quick
    script.write_text(script.read_text().replace("else (32, 16, 8)", "else (16, 8)"))
    one = run(tmp_path, "one", "--budget", 200, "--no-learn")
    two = run(tmp_path, "two", "--budget", 200, "--no-learn", "--team-size", 2, ranks=2)
    assert two.mean == pytest.approx(one.mean, rel=1e-6)


@pytest.mark.full
@pytest.mark.parametrize("script", ["study", "elasticity", "reaction"])
def test_each_agrees_with_plain_monte_carlo(script):
    problem = importlib.import_module(f"bluest_applications.template.{script}").make_problem(None)
    ours = bluest.estimate(problem, normalized_tolerance=0.03, adaptive=True, seed=0)
    costs = [model.cost for model in problem.models]
    known = bluest.Statistics(
        [np.eye(3)] * len(problem.outputs), costs, models=problem.names, outputs=problem.outputs
    )
    plain = bluest.run(problem, bluest.allocate(known, budget=100 * costs[0], method="mc"), seed=1)
    for name in problem.outputs:
        distance = np.reshape(ours.mean[name] - plain.mean[name], (1, -1))
        squared = problem.fields[name].gram(distance) if name in problem.fields else distance**2
        assert np.sqrt(squared.item()) < 3.5 * np.hypot(ours.stderr[name], plain.stderr[name])
