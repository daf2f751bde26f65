"""Few waits for the finest model, the forecast, and the status of a live run."""

import json
import re
import runpy
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest import studies
from bluest.cli import main
from bluest.execution.engines import status_writer
from bluest.runs.store.status import Status, status_of
from bluest.studies import Preset, Study
from bluest.support.display import error_shown

import engineering
import further
from helpers import ENVIRONMENT, command, numbers, wait_for
from waiting import rounds_of


@pytest.mark.parametrize(
    "goal, first",
    [({"normalized_tolerance": 2e-3}, 64), ({"budget": 30}, 20), ({"tolerance": 5e-3}, 8)],
)
def test_the_certain_runs_come_at_once_and_all_are_used(goal, first):
    problem = engineering.currin().problem
    result, rounds = rounds_of(problem, 0, **goal)
    finest = [count for runs in rounds if (count := sum(run[0] == 0 for run in runs))]
    assert finest[0] == first and len(finest) <= 3
    made = np.bincount([run[0] for runs in rounds for run in runs]).tolist()
    assert made == list(result.evaluations.values())
    assert result.cost <= goal.get("budget", np.inf)


@pytest.mark.parametrize("seed", range(6))
def test_runs_that_were_made_ahead_never_pass_a_limit(seed):
    problem, budget = engineering.column().problem, 25 + 13 * seed
    limits = {"budget": budget, "max_samples": {"m0": 70 - 9 * seed}}
    result, rounds = rounds_of(problem, seed, normalized_tolerance=1e-4, **limits)
    made = np.bincount([run[0] for runs in rounds for run in runs], minlength=len(problem.models))
    assert made.tolist() == list(result.evaluations.values())
    assert result.cost <= budget and made[0] <= 70 - 9 * seed


def test_a_forecast_of_plain_sampling_follows_the_square_law_and_calls_no_model(tmp_path):
    def problem(function):
        return bluest.Problem(
            [bluest.Model(function, name="f", cost=2, vectorized=True)], st.norm(), ["y"]
        )

    how = {"adaptive": True, "points": "random", "seed": 0, "store": tmp_path}
    with pytest.raises(bluest.StoreError):
        bluest.forecast(problem(np.positive), tmp_path, tolerance=0.01)
    first = bluest.estimate(problem(np.positive), budget=1000, **how)
    assert first.half_error_cost == pytest.approx(4000, rel=0.25)
    assert "Half the error would cost about" in " ".join(first.notes)
    ahead = bluest.forecast(problem(lambda x: 1 / 0), tmp_path, tolerance=0.01)
    assert ahead.cost == 2 * ahead.evaluations["f"] == pytest.approx(2e4, rel=0.3)
    assert 0 < ahead.seconds < 10
    assert bluest.forecast(problem(np.positive), tmp_path, budget=3000).cost <= 3000
    assert bluest.forecast(problem(np.positive), tmp_path, tolerance=1).cost == first.cost
    for limit in ({"budget": 3000}, {"max_samples": {"f": 900}}):
        found = bluest.forecast(problem(np.positive), tmp_path, tolerance=0.01, **limit)
        assert "before its tolerance" in found.warnings[0] and not ahead.warnings
    second = bluest.estimate(problem(np.positive), tolerance=0.01, **how)
    assert second.cost == pytest.approx(ahead.cost, rel=0.3) and second.half_error_cost is None


def test_a_forecast_knows_a_search_and_a_mesh_that_is_too_coarse(tmp_path):
    problem, asked = further.designs(), {"p": bluest.Probability("old", above=6)}
    how = {"adaptive": True, "quantities": asked, "seed": 0, "store": tmp_path}
    bluest.estimate(problem, adaptive=True, budget=40, seed=0, store=tmp_path)
    typical = bluest.forecast(problem, relative_tolerance=0.1, **how)
    both = {**asked, "mean": bluest.Mean("old")}
    mixed = bluest.forecast(problem, tmp_path, relative_tolerance=0.1, quantities=both)
    assert typical.cost <= mixed.cost < 2 * typical.cost
    first = bluest.estimate(problem, relative_tolerance=0.1, **how)
    assert "has not begun" in typical.warnings[0] and 0.5 < typical.cost / first.cost < 2
    tighter = first.stderr["p"] / 3
    ahead = bluest.forecast(problem, tmp_path, tolerance=tighter, quantities=asked)
    assert first.cost < ahead.cost < 4 * first.cost
    with pytest.raises(bluest.InfeasibleError, match="Add a finer model"):
        bluest.forecast(problem, tmp_path, total_tolerance=1e-9)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_forecast_prices_an_unrun_mesh_by_the_growth_of_the_run_ones(tmp_path, dimension):
    def mesh(n, cost):
        return bluest.Model(lambda x: x + 1 / n, name=f"n{n}", mesh_size=1 / n, cost=cost)

    coarse = [mesh(n, n**dimension) for n in (2, 1)]
    bluest.estimate(
        bluest.Problem(coarse, st.norm(), order=1), adaptive=True, tolerance=0.01, store=tmp_path
    )
    finer = bluest.Problem([mesh(8, None), *coarse], st.norm(), order=1)
    ahead = bluest.forecast(finer, tmp_path, tolerance=0.01)
    assert ahead.costs["n8"] == pytest.approx(8**dimension)
    declared = bluest.Problem([mesh(8, 500), *coarse], st.norm(), order=1)
    assert bluest.forecast(declared, tmp_path, tolerance=0.01).costs["n8"] == 500


STUDY = """
import os, time, numpy as np, scipy.stats as st, bluest
from bluest.studies import Preset, Study, main
calls = []

def fine(x):
    calls.append(x)
    while len(calls) > 12 and os.path.exists("hold"):
        open("waiting", "w").close()
        time.sleep(0.05)
    return np.exp(x)

models = [bluest.Model(fine, cost=10), bluest.Model(lambda x: 1 + x, name="rough", cost=1)]
problem = bluest.Problem(models, st.norm(0, 0.5), ["y"])
presets = {"quick": Preset(request={"tolerance": 1e-3})}
main(Study(name="s", problem=lambda _: problem, presets=presets))
"""


def test_status_tells_a_live_run_from_a_killed_and_a_finished_one(tmp_path, capsys, monkeypatch):
    def resume(*options):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [*line[1:], *options])
        with pytest.raises(SystemExit, match="^0$"):
            runpy.run_path("study.py", run_name="__main__")
        return capsys.readouterr().out

    def status():
        assert main(["status", str(tmp_path / "out")]) == 0
        return capsys.readouterr().out

    (tmp_path / "study.py").write_text(STUDY)
    (tmp_path / "hold").touch()
    line, how = (
        command("study.py", "--adaptive", "--output", "out"),
        {"cwd": tmp_path, "env": ENVIRONMENT},
    )
    with subprocess.Popen(line, **how, stdout=subprocess.DEVNULL) as run:
        try:
            wait_for(lambda: (tmp_path / "waiting").exists() or run.poll() is not None)
            alive = status()
        finally:
            run.kill()
    assert alive.startswith("Running: Round 2") and re.search(r"fine +8 +0", alive)
    assert float(re.search(r"\ny +(\S+)", alive)[1]) == pytest.approx(np.exp(1 / 8), abs=0.3)
    assert status().startswith("Stopped")
    (tmp_path / "hold").unlink()
    assert "Forecast" in resume("--plan-only") and not (tmp_path / "out" / "estimate.json").exists()
    assert status().startswith("Stopped")
    resume()
    result, done = bluest.Estimate.load(tmp_path / "out" / "estimate.json"), status()
    assert done.startswith("Finished") and re.search(rf"fine +{result.evaluations['fine']} ", done)


def test_status_counts_failures_names_a_stop_and_changes_nothing(tmp_path, capsys):
    def problem(look):
        def fine(x):
            look()
            return x**2 if x > -1.5 else np.nan

        return bluest.Problem([bluest.Model(fine, cost=1)], st.norm(), ["y"])

    how = {"adaptive": True, "budget": 40, "seed": 0}
    watched = problem(lambda: main(["status", str(tmp_path)]))
    with pytest.raises(bluest.ModelError):
        bluest.estimate(watched, store=tmp_path, **how)
    assert capsys.readouterr().out.startswith("Running")
    main(["status", str(tmp_path)])
    assert capsys.readouterr().out.startswith("Stopped: The model 'fine' failed")
    with ThreadPoolExecutor(3) as pool:
        result = bluest.estimate(watched, store=tmp_path, on_failure="skip", **how)
        alone = bluest.estimate(problem(int), on_failure="skip", executor=pool, **how)
    assert numbers(result)["value"] == alone.value
    capsys.readouterr()
    main(["status", str(tmp_path)])
    failed = bluest.read_runs(tmp_path)["failed"].sum()
    assert failed and re.search(rf"fine +\d+ +{failed}\n", capsys.readouterr().out)


def test_a_store_that_only_has_imported_runs_was_not_killed(tmp_path):
    problem = bluest.Problem([bluest.Model(lambda g: g["a"], cost=1)], {"a": st.norm()}, ["y"])
    inputs = np.linspace(-2, 2, 20)
    bluest.import_runs(problem, tmp_path, {"a": inputs, "y": inputs})
    assert str(status_of(tmp_path)).startswith("No estimate has finished on this store")
    bluest.estimate(problem, budget=10, store=tmp_path, learn=False)
    assert str(status_of(tmp_path)).startswith("Finished")


def test_a_status_of_version_1_opens(tmp_path):
    content = {
        **{"format": "bluest-status", "version": 1, "state": "finished", "activity": "Round 3"},
        **{"written": 0.0, "round_left": None, "all_left": None, "failures": {"fine": 2}},
        **{"evaluations": {"fine": 40}, "costs": {"fine": 2.5}},
        **{"value": {"y": 1.5}, "stderr": {"y": 0.25, "u": 0.5}},
    }
    (tmp_path / "status.json").write_text(json.dumps(content))
    shown = " ".join(str(Status.load(tmp_path / "status.json")).split())
    assert "fine 40 2 All these runs cost 100 (worth 40 runs of fine)." in shown
    assert shown.endswith("y 1.5 0.25 u a field 0.5")


def test_the_time_left_for_the_whole_run_is_that_of_the_forecast(tmp_path, monkeypatch):
    monkeypatch.setattr(status_writer, "EVERY", 0)
    seen = []

    def fine(x):
        time.sleep(0.01)
        seen.append(Status.load(tmp_path / "status.json"))
        return x

    problem = bluest.Problem([bluest.Model(fine, cost=1)], st.norm(), ["y"])
    bluest.estimate(problem, budget=100, points="random", seed=0, store=tmp_path)
    timed = [each for each in seen if each.all_left and each.evaluations["fine"] < 50]
    assert timed
    for status in timed:  # the budget buys 100 runs, and none is faster than its sleep
        assert status.all_left >= 0.01 * (100 - status.evaluations["fine"])


def test_an_error_is_printed_to_what_is_known():
    assert [error_shown(e, 4.2) for e in (0.01234, 1234, 1e-15, 0)] == [
        "0.012",
        "1,200",
        "below 1e-11",
        "0",
    ]


@pytest.mark.parametrize("options", [[], ["--adaptive"], ["--adaptive", "--plan-only"]])
def test_a_preset_may_skip_failures_by_either_method(tmp_path, options):
    fine = bluest.Model(lambda x: np.nan if x > 0.8 else x, name="fine", cost=1)
    problem = bluest.Problem([fine], st.uniform(), ["y"])
    presets = {"quick": Preset(request={"tolerance": 0.02, "on_failure": "skip"})}
    study = Study(name="s", problem=lambda _: problem, presets=presets)
    with pytest.raises(SystemExit) as ended:
        studies.main(study, [*options, "--output", str(tmp_path)])
    assert ended.value.code == 0
    result, runs = (
        bluest.Estimate.load(tmp_path / "store/estimate.json"),
        bluest.read_runs(tmp_path),
    )
    assert result.conditional and abs(result.mean["y"] - 0.4) < 4 * result.stderr["y"]
    if options:
        seen = np.sum((runs["purpose"] == "sample") & ~runs["failed"])
        assert f"\n{seen} samples of fine can miss" in "\n".join(result.notes)
