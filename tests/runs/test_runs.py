"""The table of runs, new questions from it, and models that come and go."""

import shutil
import signal
import subprocess
import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas
import pytest
import scipy.stats as st

import bluest
from bluest import plots
from bluest.cli import main
from bluest.execution import evaluator
from bluest.report import write_report
from bluest.runs.store import records

from harness import ENVIRONMENT
from helpers import ROOT, hand_plan, launch, numbers, wait_for

GROUPS = bluest.GroupSampler(lambda rng, names: [rng.random()] * len(names))
POWERS = {"e": (3.1, 300), "f": (3, 50), "g": (2.5, 5), "h": (2, 1)}


def counted(names="fgh", sampler=None, calls=None, timed=False, **options):
    calls = Counter() if calls is None else calls

    def model(name, power, cost):
        def function(x):
            calls.update({name: np.size(x)})
            return x**power

        return bluest.Model(function, name=name, cost=None if timed else cost, **options)

    models = [model(name, *POWERS[name]) for name in names]
    return bluest.Problem(models, sampler or st.uniform(), ["y"]), calls


def frame(store):
    return pandas.DataFrame(bluest.read_runs(store))


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("sampler", [st.uniform(), lambda rng: rng.random(), GROUPS])
def test_each_evaluation_has_a_row_with_its_own_input(tmp_path, adaptive, sampler):
    problem, calls = counted(sampler=sampler)
    bluest.estimate(problem, budget=2e4, adaptive=adaptive, seed=0, store=tmp_path)
    table = frame(tmp_path)
    assert list(table) == ["sample", "model", "input", "y", "failed", "cause", "purpose"]
    assert Counter(table.model) == calls
    powers = table.model.map(lambda name: POWERS[name][0])
    assert np.allclose(table.y, table.input**powers, rtol=1e-14)
    assert table["sample"].min() == 0
    assert (table.groupby("sample").input.nunique() == 1).all()
    assert table.input.nunique() == table["sample"].nunique()


class Given(NamedTuple):
    y: float
    kind: str
    modes: np.ndarray
    field: np.ndarray


def test_small_inputs_are_kept_as_drawn_and_text_stays_text(tmp_path):
    def spoil(given):
        total = given.y + given.modes.sum()
        given.modes[:] = 0
        return total, given.field

    def draw(rng):
        return Given(rng.random(), "=1+1, é", rng.random(2), rng.random(99))

    model = bluest.Model(spoil, name="@f")
    problem = bluest.Problem([model], draw, ["y", bluest.Field("u", 99)])
    bluest.pilot(problem, 6, seed=0, store=tmp_path)
    assert main(["export", str(tmp_path), str(tmp_path / "runs.csv")]) == 0
    table = pandas.read_csv(tmp_path / "runs.csv")
    assert list(table)[2:-3] == ["input.y", "kind", "modes[0]", "modes[1]", "y"]
    assert np.allclose(table.y, table["input.y"] + table["modes[0]"] + table["modes[1]"])
    assert table.y.tolist() == pytest.approx(frame(tmp_path).y.tolist(), rel=1e-15)
    assert (table.model[0], table.kind[0], table.failed.dtype) == ("'@f", "'=1+1, é", bool)


@pytest.mark.parametrize("fault, cause", [(lambda: 1 / 0, "ZeroDiv"), (lambda: np.nan, "finite")])
def test_failed_runs_are_listed_with_their_cause_until_they_succeed(tmp_path, fault, cause):
    def run(limit, **options):
        def coarse(x):
            return x if x < limit else fault()

        models = [bluest.Model(np.exp, name="f"), bluest.Model(coarse, name="g")]
        plan = hand_plan([(["f", "g"], 60, [1, 0])])
        bluest.run(bluest.Problem(models, st.uniform(), ["y"]), plan, store=tmp_path, **options)

    with pytest.raises(bluest.ModelError):
        run(0.8, seed=0)
    assert frame(tmp_path).failed.sum() == 1
    run(0.8, on_failure="skip")
    table = frame(tmp_path)
    assert table.failed.equals((table.model == "g") & (table.input >= 0.8))
    assert table.y.isna().equals(table.failed)
    assert table.cause.str.contains(cause).equals(table.failed)
    run(1)
    assert (len(frame(tmp_path)), frame(tmp_path).failed.sum()) == (120, 0)


@pytest.mark.parametrize("adaptive", [False, True])
def test_past_the_limit_a_cheap_model_has_only_sums(tmp_path, monkeypatch, adaptive):
    monkeypatch.setattr(evaluator, "MOST_ROWS", 10_000)
    problem, calls = counted("fh", vectorized=True)
    bluest.estimate(problem, budget=2e5, adaptive=adaptive, points="random", seed=0, store=tmp_path)
    with pytest.warns(bluest.BluestWarning, match="lacks some runs.* of 'h'. A store lists about"):
        table = frame(tmp_path)
    assert (table.model == "f").sum() == calls["f"]
    assert 10_000 <= (table.model == "h").sum() < 14_000 < calls["h"]


@pytest.mark.parametrize("version, lacks", [(1, "only sums"), (2, "lacks the inputs")])
def test_an_earlier_store_gives_what_it_has_and_says_what_it_lacks(version, lacks):
    with pytest.warns(bluest.BluestWarning, match=lacks):
        table = frame(ROOT / "tests" / "formats" / f"store-{version}")
    pairs = table.pivot(index="sample", columns="model", values="y").dropna()
    assert len(pairs) > 4
    assert np.allclose(pairs.fine**2, pairs.coarse**3)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_new_question_needs_no_new_run(tmp_path, adaptive):
    problem, calls = counted(vectorized=True)
    first = bluest.estimate(problem, budget=6e4, adaptive=adaptive, seed=0, store=tmp_path)
    calls.clear()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    asked = {"q": bluest.Quantile("y", 0.8), "s": bluest.Std("y"), "m": bluest.Mean("y")}
    again = bluest.analyze(problem, tmp_path, quantities=asked)
    assert not calls
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert (again.mean, again.stderr["y"]) == (first.mean, first.stderr["y"])
    assert again.evaluations == first.evaluations
    rows = again.to_frame().set_index("name")
    assert list(rows.index) == ["q", "s", "m"]
    assert np.all(abs(rows.value - [0.8**3, (1 / 7 - 1 / 16) ** 0.5, 1 / 4]) < 4 * rows.stderr)
    # The finest model's runs alone would give the quantile this error.
    assert rows.stderr["q"] < 0.5 * 3 * 0.8**2 * np.sqrt(0.16 / first.evaluations["f"])
    assert again.model_means["h"]["y"] == pytest.approx(1 / 3, abs=0.01)


def test_skipped_failures_are_not_run_again_by_a_new_question(tmp_path):
    calls = []
    model = bluest.Model(lambda x: calls.append(x) or (x if x < 0.9 else np.nan), cost=1)
    problem = bluest.Problem([model], st.uniform())
    first = bluest.estimate(problem, budget=200, adaptive=True, store=tmp_path, on_failure="skip")
    again = bluest.analyze(problem, tmp_path)
    assert (again.mean, again.failures) == (first.mean, first.failures)
    assert len(calls) == first.total_cost


def test_a_looser_request_never_leaves_a_worse_answer(tmp_path):
    problem, calls = counted(vectorized=True)
    for name, adaptive in (("fixed", False), ("adaptive", True)):
        options = {"adaptive": adaptive, "seed": 0, "store": tmp_path / name}
        bluest.estimate(problem, tolerance=3e-3, **options)
        best = bluest.estimate(problem, tolerance=5e-4, **options)
        bluest.estimate(problem, tolerance=3e-3, **options)
        assert bluest.Estimate.load(tmp_path / name / "estimate.json").stderr == best.stderr
    calls.clear()
    asked = {"q": bluest.Quantile("y", 0.5)}
    later = bluest.estimate(problem, tolerance=0.1, quantities=asked, **options)
    assert later.stderr["y"] < 1.2 * best.stderr["y"]
    new = sum(later.evaluations.values()) - sum(best.evaluations.values())
    assert calls.total() == later.checked + new


@pytest.mark.parametrize("sampler, timed", [(None, False), (None, True), (GROUPS, False)])
def test_models_come_and_go_and_no_run_is_repeated(tmp_path, sampler, timed):
    calls, checked = Counter(), 0
    for names in ("gh", "fgh", "efh", "efgh"):
        problem, _ = counted(names, sampler, calls, timed)
        result = bluest.estimate(
            problem, tolerance=2e-3, adaptive=True, learn=False, seed=0, store=tmp_path
        )
        exact = 1 / (1 + POWERS[names[0]][0])
        assert result.mean["y"] == pytest.approx(exact, abs=4 * result.stderr["y"])
        assert not result.failures
        checked += result.checked
    table = frame(tmp_path)
    assert set(table.model) == set("efgh")
    assert len(table) < calls.total() <= len(table) + checked * (3 if sampler else 1)


def test_a_changed_model_is_refused_and_an_added_one_is_no_change(tmp_path):
    def estimate(**functions):
        costs = {"e": 50, "f": 9, "g": 1, "other": 1}
        models = [bluest.Model(f, name=name, cost=costs[name]) for name, f in functions.items()]
        problem = bluest.Problem(models, st.uniform())
        return bluest.estimate(problem, tolerance=0.01, adaptive=True, seed=0, store=tmp_path)

    estimate(f=np.sinh, g=np.tanh)
    assert not estimate(e=np.expm1, f=np.sinh, g=np.tanh).warnings
    with pytest.raises(bluest.StoreError, match="'e' has changed"):
        estimate(e=np.exp, f=np.sinh)
    with pytest.raises(bluest.StoreError, match="its models are"):
        estimate(other=np.sin)


FINER = """
[[models]]
name = "finer"
command = ["awk", "-f", "solver.awk", "case.in"]
templates = { "case.in" = "case.template" }
files = ["solver.awk"]
values = { cells = 100000 }
cost = 1024
mesh_size = 1e-5

[[models]]  #"""


def test_a_study_is_exported_asked_anew_without_its_solver_and_refined(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = ["run", "study.toml", "--output", "out", "--tolerance", "1e-3"]
    assert main(["new", ".", "--toml"]) == main(run) == main(["export", "out", "first.csv"]) == 0
    first = bluest.Estimate.load("out/estimate.json")
    shutil.move("solver.awk", "aside")
    assert main([*run, "--analyze", "--quantity", "q=quantile:deflection:0.9"]) == 0
    again = bluest.Estimate.load("out/estimate.json")
    assert (again.mean, list(again.value)) == (first.mean, ["q"])
    page = (tmp_path / "out/report.html").read_text()
    for words in ("0.9 quantile", "norm(loc=1, scale=0.1)", "correlation with fine", "tolerance"):
        assert words in page

    shutil.move("aside", "solver.awk")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("[[models]]  #", FINER))
    shutil.copytree("out", "unbroken")
    command = [sys.executable, "-m", "bluest", *run]
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as killed:
        wait_for(lambda: "finer" in (tmp_path / "out/store/store.json").read_text())
        time.sleep(0.4)
        killed.send_signal(signal.SIGKILL)
    assert len(frame("out")) >= len(pandas.read_csv("first.csv"))
    assert main(run) == main([*run, "--output", "unbroken"]) == 0
    resumed, unbroken = (bluest.Estimate.load(f"{f}/estimate.json") for f in ("out", "unbroken"))
    assert numbers(resumed) == numbers(unbroken)
    assert (unbroken.reused, unbroken.warnings) == (sum(first.evaluations.values()), ())
    assert next(iter(unbroken.costs)) == "finer"


def test_ranks_list_the_same_runs(tmp_path):
    script = """
import sys, numpy, bluest
models = [bluest.Model(numpy.exp, cost=30), bluest.Model(numpy.sinh, cost=1)]
problem = bluest.Problem(models, lambda rng: rng.random())
bluest.estimate(problem, budget=3e4, adaptive=True, seed=0, store=sys.argv[1])
"""
    for ranks in (None, 2):
        launch("-c", script, tmp_path / str(ranks), ranks=ranks)
    assert frame(tmp_path / "None").equals(frame(tmp_path / "2"))


def test_the_report_gives_seconds_draws_a_field_and_a_notebook_gets_pictures(tmp_path):
    model = bluest.Model(lambda x: time.sleep(1e-3) or {"y": x, "u": x * np.arange(5)})
    problem = bluest.Problem([model], st.uniform(), ["y", bluest.Field("u", 5)])
    asked = {"m": bluest.Mean("y"), "p": bluest.Probability("y", above=0.97)}
    result = bluest.estimate(problem, budget=0.2, adaptive=True, quantities=asked, store=tmp_path)
    page = write_report(tmp_path).read_text()
    assert page.count("mean of y") == 1
    for words in ("seconds for one", " s (", "5 values, 0 to", "The estimated fields"):
        assert words in page
    figure = plots.distribution(result, "y")
    assert figure.axes[1].get_yscale() == "logit"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_runs_that_a_kill_lost_are_absent_and_not_failed(tmp_path):
    problem, _ = counted("f")
    bluest.estimate(problem, budget=1600, adaptive=True, seed=0, store=tmp_path)
    before, identity = set(tmp_path.glob("runs/*")), (tmp_path / "store.json").read_bytes()
    bluest.estimate(problem, budget=6400, adaptive=True, seed=0, store=tmp_path)
    (tmp_path / "store.json").write_bytes(identity)
    [path] = set(tmp_path.glob("runs/*")) - before
    path.write_bytes(next(records.read(path)).framed())  # the plan of its first round
    found = bluest.analyze(problem, tmp_path)
    assert not found.failures and 24 <= found.evaluations["f"] <= 32
    assert found.mean["y"] == pytest.approx(1 / 4, abs=4 * found.stderr["y"])


def test_a_plan_of_fields_alone_gives_its_mean(tmp_path):
    model = bluest.Model(lambda x: {"u": x * np.arange(3)}, cost=1)
    problem = bluest.Problem([model], st.uniform(), [bluest.Field("u", 3)])
    first = bluest.estimate(problem, budget=50, pilot_samples=5, seed=0, store=tmp_path)
    found = bluest.analyze(problem, tmp_path, quantities={"m": bluest.Mean("u")})
    np.testing.assert_equal(found.value["m"], first.mean["u"])


@pytest.mark.parametrize("bits", [62, 128])
def test_an_export_keeps_every_digit_and_column_and_writes_through_a_link(tmp_path, bits):
    def draw(rng):
        seed = int.from_bytes(rng.bytes(16)) % 2**bits - 2**61
        return {"seed": seed, "model": rng.random(), "input.model": 9.0}

    seen = set()
    model = bluest.Model(lambda given: seen.add(str(given["seed"])) or given["model"], cost=1)
    problem = bluest.Problem([model], draw, ["y"])
    bluest.estimate(problem, budget=40, adaptive=True, seed=0, store=tmp_path)
    (tmp_path / "shared.csv").touch(0o600)
    (tmp_path / "runs.csv").symlink_to("shared.csv")
    assert main(["export", str(tmp_path), str(tmp_path / "runs.csv")]) == 0
    table = pandas.read_csv(tmp_path / "shared.csv", dtype=str)
    assert set(table["seed"]) == seen and (tmp_path / "runs.csv").stat().st_mode & 0o777 == 0o600
    assert table["input.input.model"].equals(table["y"]) and set(table["input.model"]) == {"9.0"}


def test_a_report_on_an_unfinished_store_says_so_and_on_missing_letters_once(tmp_path):
    model = bluest.Model(lambda given: given["荷重"] if given["荷重"] < 0.8 else 1 / 0, cost=1)
    problem = bluest.Problem([model], {"荷重": st.uniform()}, ["応力"])
    with pytest.raises(bluest.ModelError):
        bluest.estimate(problem, budget=32, adaptive=True, seed=0, store=tmp_path)
    assert "The run is unfinished" in write_report(tmp_path).read_text()
    bluest.estimate(problem, budget=32, adaptive=True, store=tmp_path, on_failure="skip")
    with warnings.catch_warnings(record=True, action="always") as caught:
        write_report(tmp_path)
    assert len(caught) <= 1


def test_a_new_question_to_a_fixed_plan_tells_of_its_failures(tmp_path):
    models = [bluest.Model(lambda x: x if x < 0.9 else np.nan, name="f", cost=1)]
    problem = bluest.Problem(models, st.uniform(), ["y"])
    bluest.estimate(problem, budget=200, seed=0, store=tmp_path, on_failure="skip", adaptive=False)
    found = bluest.analyze(problem, tmp_path, quantities={"s": bluest.Std("y")})
    assert found.conditional and any("failed samples" in each for each in found.warnings)


def test_an_input_that_only_some_samples_have_leaves_gaps(tmp_path):
    def sampler(rng):
        x = rng.random()
        return {"x": x, "more": 2 * x} if x > 0.5 else {"x": x}

    problem = bluest.Problem([bluest.Model(lambda given: given["x"], cost=1)], sampler)
    bluest.estimate(problem, budget=40, adaptive=True, seed=0, store=tmp_path)
    table = bluest.read_runs(tmp_path)
    np.testing.assert_equal(table["more"], np.where(table["x"] > 0.5, 2 * table["x"], np.nan))
