"""The call `optimize`: its refusals, limits, stores, ranks and studies."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bluest
from bluest.cli import main
from bluest.report import write_report
from bluest.studies import Preset, Study

from helpers import CALLS, ROOT, STOP_AT, forget_calls, launch, record_call, run_study

INPUTS = {"depth": 2, "width": 1.0, "load": stats.norm(10, 2), "E": stats.lognorm(0.1)}
REQUEST = {
    "over": {"depth": (1, 4), "width": (0.5, 3)},
    "minimize": "depth * width",
    "quantities": {"risk": bluest.Probability("stress", above=3), "sag": bluest.Mean("tip")},
    "at_most": {"risk": 1e-3, "sag": 1.0, "depth / width": 3},
}


def beam(bias):
    def solve(given):
        record_call(given)
        stress = bias * given["load"] / (given["width"] * given["depth"] ** 2)
        return {"stress": stress, "tip": stress / (given["depth"] * given["E"])}

    return solve


def problem(costs=(1, 0.1), inputs=INPUTS):
    models = [
        bluest.Model(beam(1), name="fine", cost=costs[0]),
        bluest.Model(beam(0.9), name="coarse", cost=costs[1]),
    ]
    return bluest.Problem(models, inputs, ["stress", "tip"])


def optimize(of=None, **options):
    options = {**REQUEST, "seed": 0, "store": False, "progress": False, **options}
    return bluest.optimize(of or problem(), **options)


def stored(path, **options):
    return optimize(store=path, trust_changes=["fine", "coarse"], **options)


def figures(best):
    return best.design, best.estimate.value, best.estimate.stderr, best.estimate.evaluations


@pytest.fixture(autouse=True)
def no_calls():
    forget_calls()


@pytest.fixture(scope="module")
def best():
    return optimize()


def test_the_design_keeps_all_limits_and_no_run_leaves_the_ranges():
    best = optimize()
    depth = (stats.norm(10, 2).isf(1e-3)) ** (1 / 3)  # with the width a third of it
    assert best.feasible and 1 < best.objective / (depth**2 / 3) < 1.01
    assert all(1 <= given["depth"] <= 4 and 0.5 <= given["width"] <= 3 for given in CALLS)
    assert sum(best.estimate.evaluations.values()) == len(CALLS)
    assert all(given["depth"] == best.design["depth"] for given in CALLS[-8:])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"over": {"dept": (1, 2)}}, "Did you mean 'depth'"),
        ({"over": {"load": (1, 2)}}, "plain number"),
        ({"over": {"depth": (2, 2)}}, "low below high"),
        ({"over": {"depth": (1, np.inf)}}, "low below high"),
        ({"over": {}}, "over must map"),
        ({"minimize": None}, "either minimize or maximize"),
        ({"maximize": "sag"}, "either minimize or maximize"),
        ({"minimize": "depth * tip"}, "'tip' is an output"),
        ({"minimize": "depth * mass"}, "Unknown name in the objective: 'mass'"),
        ({"minimize": len}, "formula as text"),
        ({"minimize": "sqrt(depth - 5)"}, "no value within the ranges"),
        ({"at_most": {"depth": 0.5}}, "No design within the ranges keeps"),
        ({"minimize": "2"}, "no design variable and no quantity"),
        ({"minimize": "depth[0]"}, "index on what is not an array"),
        ({"quantities": {"risk": bluest.Mean("stres")}}, "Did you mean 'stress'"),
        ({"quantities": {"depth": bluest.Mean("tip")}}, "name of an input"),
        ({"at_most": {"rsk": 1}}, "Did you mean 'risk'"),
        ({"at_most": {"risk": 0}}, "must lie between"),
        ({"at_most": {"2 * sag": 1}}, "must be on one quantity"),
        ({"at_least": {"sag": 2}}, "leave no room"),
        ({"relative_tolerance": -1}, "must be positive"),
        ({"budget": 10}, "budget of at least 16"),
        ({"of": problem(inputs=[1.0, stats.norm()])}, "named input"),
    ],
)
def test_a_faulty_call_is_refused_before_any_solve(changes, message):
    with pytest.raises(bluest.BluestError, match=message):
        optimize(**changes)
    assert not CALLS


@pytest.mark.parametrize("budget", [16, 23, 35])
def test_a_budget_is_kept(budget):
    found = optimize(budget=budget)
    assert found.total_cost <= budget
    area = found.design["width"] * found.design["depth"] ** 2
    assert not found.feasible or stats.norm(10, 2).sf(3 * area) < 1.3e-3


def test_timed_models_get_costs_in_seconds():
    found = optimize(problem(costs=(None, None)))
    assert found.estimate.cost_unit == "s" and found.total_cost < 5 and found.feasible


@pytest.mark.parametrize("stop", [5, 40, -3])
def test_it_resumes_with_the_same_bits(best, tmp_path, stop):
    runs = sum(best.estimate.evaluations.values())
    STOP_AT[0] = stop % runs
    with pytest.raises(bluest.Interrupted):
        stored(tmp_path)
    STOP_AT[0] = np.inf
    assert figures(stored(tmp_path)) == figures(best)
    assert len(CALLS) <= runs + 8
    assert figures(stored(tmp_path)) == figures(best)
    assert figures(bluest.Optimum.load(tmp_path / "optimum.json")) == figures(best)


def test_workers_and_ranks_give_the_same_bits(best, tmp_path):
    with ThreadPoolExecutor(3) as executor:
        assert figures(optimize(executor=executor)) == figures(best)
    folders = [str(ROOT / name) for name in ("tests/optimization", "tests", "benchmarks")]
    script = (
        f"import sys; sys.path += {folders}; import bluest, test_optimize\n"
        "bluest.estimate(test_optimize.optimize(store='store').problem, budget=20, store='store')"
    )
    launch("-c", script, ranks=3, cwd=tmp_path)
    assert figures(bluest.Optimum.load(tmp_path / "store/optimum.json")) == figures(best)


def test_later_questions_start_from_the_runs(tmp_path):
    first = stored(tmp_path)
    tighter = {"at_most": REQUEST["at_most"] | {"risk": 1e-4}}
    second = stored(tmp_path, **tighter)
    assert second.stored > 0.9 * sum(first.estimate.evaluations.values())
    assert second.feasible and second.total_cost < 0.85 * optimize(**tighter).total_cost

    table = bluest.read_runs(tmp_path)
    assert set(table["purpose"]) == {"design"}
    fine = table["model"] == "fine"
    stresses = table["load"] / (table["width"] * table["depth"] ** 2)
    assert table["stress"][fine] == pytest.approx(stresses[fine])

    later = bluest.estimate(first.problem, budget=20, store=tmp_path)
    area = first.design["width"] * first.design["depth"] ** 2
    assert later.mean["stress"] == pytest.approx(10 / area, rel=1e-3) and later.imported["fine"] > 8
    usual = bluest.estimate(problem(), budget=20, store=tmp_path, trust_changes=["fine", "coarse"])
    assert usual.mean["stress"] == pytest.approx(10 / 4, rel=1e-3)


def test_the_report_shows_the_design(tmp_path):
    asked = {"<i>$": bluest.Mean("tip")}
    optimize(quantities=asked, at_most={"<i>$": 1.0}, store=tmp_path)
    page = write_report(tmp_path).read_text()
    assert "&lt;i&gt;$ ≤ 1" in page and page.count("<img") == 2 and "unfinished" not in page


def test_a_preset_calibrates_chooses_a_design_and_predicts(tmp_path, capsys):
    measured = {"data": {"stress": [3.0, 3.1], "tip": 1.4}, "noise": {"stress": 0.2, "tip": 0.1}}
    asked = REQUEST | {"at_most": {"risk": 0.01, "depth / width": 3}}
    preset = Preset(calibrate=measured, optimize=asked, request={"budget": 20})
    study = Study(name="beam", problem=lambda _: problem(), presets={"": preset})
    flags = "--output", tmp_path, "--trust-changes", "fine", "coarse"
    assert run_study(study, *flags) == 0
    loads = bluest.Posterior.load(tmp_path / "posterior.json").samples["load"]
    found = bluest.Optimum.load(tmp_path / "optimum.json")
    area = found.design["width"] * found.design["depth"] ** 2
    assert found.feasible and 0.003 < np.mean(loads > 3 * area) < 0.01
    predicted = bluest.Estimate.load(tmp_path / "predictions/estimate.json")
    assert predicted.mean["stress"] == pytest.approx(loads.mean() / area, rel=0.01)
    CALLS.clear()
    assert run_study(study, *flags, "--analyze") == 0 and not CALLS
    assert figures(bluest.Optimum.load(tmp_path / "optimum.json")) == figures(found)


def test_a_design_variable_is_a_placeholder_of_a_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(
        """
        outputs = ["stress"]
        [inputs]
        area = 3
        load = { distribution = "normal", mean = 10, std = 2 }
        [quantities]
        risk = { kind = "probability", output = "stress", above = 4 }
        [optimize]
        over = { area = [1, 10] }
        minimize = "area"
        at_most = { risk = 1e-3 }
        [[models]]
        name = "bar"
        cost = 1
        command = ["awk", 'BEGIN { printf "stress %.12g", {{ load }} / {{ area }} }']
        """
    )
    assert main(["run", "study.toml", "--check"]) == 0
    assert main(["run", "study.toml", "--output", "out", "--budget", "60"]) == 0
    found = bluest.Optimum.load("out/optimum.json")
    assert 1 < found.design["area"] / (stats.norm(10, 2).isf(1e-3) / 4) < 1.01
    assert "It keeps risk ≤ 0.001" in capsys.readouterr().out
