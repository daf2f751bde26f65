"""Python, study.toml and a Study choose the method in the same way, and keep their limits."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main
from bluest.studies import Preset, Study

from helpers import run_study

TOML = """
outputs = ["y"]
{top}
[goal]
{goal}
[inputs]
x = {{ distribution = "normal", mean = 0, std = 1 }}
[[models]]
name = "fine"
command = ["awk", "BEGIN {{ x = {{{{ x }}}}; print x + sin(1000 * x) }}"]
cost = 1
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for draws in ("runner._report", "Context.save"):  # figures are slow
        monkeypatch.setattr(f"bluest.studies.{draws}", lambda *_: None)


def pair(sampler=None, calls=None):
    def fine(x):
        if calls is not None:
            calls.append(x)
        return np.exp(x)

    models = [bluest.Model(fine, cost=1), bluest.Model(lambda x: 1 + x, name="line", cost=0.01)]
    return bluest.Problem(models, sampler or st.uniform(), ["y"])


def study(*arguments, preset=None, **settings):
    presets = {"quick": preset or Preset(request={"budget": 30})}
    described = Study(name="s", problem=lambda _: pair(), presets=presets, **settings)
    return run_study(described, *arguments)


def saved(folder):
    return bluest.Estimate.load(Path(folder, "estimate.json"))


def from_toml(*arguments, top="", goal="budget = 20"):
    Path("s.toml").write_text(TOML.format(top=top, goal=goal))
    return main(["run", "s.toml", *arguments])


def test_the_plain_call_is_adaptive_and_keeps_its_limits():
    calls = []
    result = bluest.estimate(pair(calls=calls), budget=30, max_samples={"fine": 10}, seed=0)
    assert result.history and result.total_cost <= 30
    assert len(calls) == result.evaluations["fine"] <= 10
    assert result.mean["y"] == pytest.approx(np.e - 1, abs=3 * result.stderr["y"])


@pytest.mark.parametrize(
    "given", [{"adaptive": False}, {"pilot_samples": 100}, {"max_group_size": 2}, {"on_plan": id}]
)
def test_an_argument_of_a_fixed_plan_chooses_it(given):
    result = bluest.estimate(pair(), budget=30, seed=0, **given)
    assert not result.history
    assert result.pilot_cost == pytest.approx(101)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"max_group_sise": 2}, "max_group_size"),
        ({"max_group_size": 0}, "max_group_size"),
        ({"limits": [], "adaptive": True}, "limits belongs to a fixed plan"),
        (
            {"pilot_samples": 9, "learn": True},
            "learn needs an adaptive estimate, but pilot_samples",
        ),
        ({"adaptive": "no"}, "adaptive must be True or False"),
        ({"store": ""}, "store is empty"),
        ({"store": True}, "store must be a folder or False"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_solve(given, message):
    calls = []
    with pytest.raises(bluest.InputError, match=message):
        bluest.estimate(pair(calls=calls), budget=30, **given)
    assert not calls
    assert "max_group_size" not in inspect.signature(bluest.estimate).parameters


def test_a_store_goes_on_by_the_method_that_began_it():
    first = bluest.estimate(pair(), budget=30, adaptive=False, seed=0, store="fixed")
    again = bluest.estimate(pair(), budget=30, store="fixed")
    assert (again.mean, again.history) == (first.mean, ())
    assert bluest.estimate(pair(), budget=30, adaptive=True, store="fixed").history

    first = bluest.estimate(pair(), budget=30, seed=0, store="rounds")
    bluest.pilot(pair(), 5, store="rounds")
    assert bluest.estimate(pair(), budget=30, store="rounds").mean == first.mean


def test_a_sampler_with_the_global_generator_works_within_the_limits():
    np.random.seed(0)
    calls = []
    problem = pair(lambda rng: np.random.rand(), calls)
    result = bluest.estimate(problem, budget=60, max_samples={"fine": 40})
    assert len(calls) == result.evaluations["fine"] <= 40
    assert result.total_cost <= 60
    assert result.mean["y"] == pytest.approx(np.e - 1, abs=3 * result.stderr["y"])


@pytest.mark.parametrize(
    "arguments, settings, adaptive",
    [
        ([], {}, True),
        (["--no-adaptive"], {}, False),
        (["--pilot-samples", "8"], {}, False),
        ([], {"adaptive": False}, False),
        ([], {"pilot_samples": 8}, False),
        ([], {"adaptive": True, "pilot_samples": 8}, True),
        (["--adaptive"], {"adaptive": False, "pilot_samples": 8}, True),
    ],
)
def test_a_study_and_a_file_choose_alike(arguments, settings, adaptive):
    ending = "-adaptive" if adaptive else ""
    assert study(*arguments, preset=Preset(request={"budget": 30}, **settings)) == 0
    assert bool(saved(f"runs/s-quick{ending}").history) == adaptive
    top = "\n".join(f"{key} = {str(value).lower()}" for key, value in settings.items())
    assert from_toml(*arguments, top=top) == 0
    assert bool(saved(f"runs/s{ending}").history) == adaptive


@pytest.mark.parametrize("output", [[], ["--output", "runs/s-quick"]])
def test_a_folder_that_a_fixed_plan_began_is_found(output, capsys):
    study("--no-adaptive")
    first = saved("runs/s-quick")
    assert study(*output) == study("--analyze", *output) == 0
    assert "A fixed plan began" in capsys.readouterr().out
    assert [path.name for path in Path("runs").iterdir()] == ["s-quick"]
    assert saved("runs/s-quick").mean == first.mean


def test_a_preset_with_quantities_is_adaptive_despite_its_pilot():
    request = {"budget": 30, "max_group_size": 2, "quantities": {"spread": bluest.Std("y")}}
    assert study(preset=Preset(pilot_samples=8, request=request)) == 0
    exact = np.sqrt((np.e**2 - 1) / 2 - (np.e - 1) ** 2)
    assert saved("runs/s-quick-adaptive").value["spread"] == pytest.approx(exact, rel=1e-2)


def test_an_experiment_is_never_skipped_in_silence(capsys):
    seen = []
    study(experiment=lambda context: seen.append(context.statistics.samples))
    study("--adaptive", experiment=seen.append)
    assert seen == [100]
    assert "experiment needs a pilot" in capsys.readouterr().out


@pytest.mark.parametrize("limit, most", [("budget = 24", 24), ("max_samples = { fine = 20 }", 20)])
def test_a_flag_for_a_tolerance_keeps_the_limits(limit, most):
    assert from_toml("--tolerance", "0.01", goal=f"normalized_tolerance = 0.5\n{limit}") == 0
    assert saved("runs/s-adaptive").tolerances == {"y": 0.01}
    assert len(bluest.read_runs("runs/s-adaptive")["y"]) <= most


def test_quantities_do_not_override_a_fixed_plan(capsys):
    top = 'adaptive = false\nquantities = { s = { kind = "std", output = "y" } }'
    assert from_toml(top=top) == 2
    assert "quantities needs an adaptive estimate" in capsys.readouterr().err
