"""bluest run."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main

from harness import ENVIRONMENT
from helpers import command, launch, numbers, wait_for


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "my beam", "--toml"]) == 0
    return Path("my beam/study.toml")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_workers_ranks_and_a_killed_run_give_the_same_bits(study):
    options = ["--tolerance", "5e-4", "--seed", "3"]
    assert main(["run", str(study), *options, "--workers", "2", "--output", "whole"]) == 0
    whole = bluest.Estimate.load("whole/estimate.json")
    exact = st.uniform(0, 0.5).expect(
        lambda t: st.uniform().expect(lambda x: (1 - x) ** 2 / (1 - t * x) ** 3)
    )
    both_errors = 4 * whole.stderr["deflection"] + whole.mesh_error["deflection"].bound
    assert whole.mean["deflection"] == pytest.approx(exact, abs=both_errors)
    assert "Total cost" in Path("whole/report.html").read_text()
    assert list(Path("whole/evaluations").iterdir()) == []

    arguments = ["-m", "bluest", "run", study, *options, "--output", "cut short"]
    process = subprocess.Popen(command(*arguments), env=ENVIRONMENT)
    wait_for(
        lambda: (
            any(Path("cut short").glob("*/*/*.journal"))
            and len(bluest.read_runs("cut short")["model"])
        )
    )
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    launch(*arguments, ranks=2)
    resumed = bluest.Estimate.load("cut short/estimate.json")
    assert resumed.reused
    assert numbers(resumed) == numbers(whole)


def test_check_shows_what_each_model_gave(study, capsys):
    study.write_bytes(study.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert main(["run", "--check", str(study)]) == 0
    assert "coarse: deflection = 0.4" in capsys.readouterr().out


@pytest.mark.parametrize(
    "old, new, name, budget",
    [
        ("# [quantities]  # the goal then applies to these\n# ", "[quantities]\n", "risk", 4000),
        ("title", "adaptive = false\npilot_samples = 10\ntitle", "deflection", 1000),
    ],
)
def test_quantities_or_a_fixed_plan(study, old, new, name, budget):
    edit(study, old, new)
    assert main(["run", str(study), "--budget", str(budget), "--output", "out"]) == 0
    result = bluest.Estimate.load("out/estimate.json")
    assert (list(result.value), bool(result.history)) == ([name], name == "risk")


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("tolerance =", "tolerence =", "goal: Unknown key 'tolerence'"),
        ("templates", "template", "models[1]: Unknown key 'template'"),
        ('"normal"', '"normel"', "Did you mean 'normal'"),
        ("std = 0.1", "sigma = 0.1", "inputs.load: Unknown parameter 'sigma'"),
        ("mean = 1, std = 0.1", "scale = -1", "outside the range"),
        ("cost = 4", 'cost = "4"', "models[2].cost: It should be a valid number, not '4'"),
        ("load =", "loads =", "Unknown placeholder"),
        (
            '["awk", "-f", "solver.awk", "case.in"]',
            '"awk -f solver.awk"',
            "command: It should be a valid list",
        ),
        ("cost = 4", "cost = true", "models[2].cost: It should be a valid number"),
        ("= 1e-4", '= "1e-4"', "goal.tolerance: It should be a valid number"),
        ('name = "coarse"', "", "The key 'models[2].name' is missing"),
        ("[inputs]", "adaptive = false\n[inputs]", "goal: The key 'adaptive' belongs at the top"),
        ("taper =", "order = 1\ntaper =", "inputs: The key 'order' belongs at the top"),
        ('["deflection"]', '[{ name = "u", size = 3 }]', "outputs[1]: Unknown key 'size'"),
        ("order =", 'correlations = [["load", 0.5]]\norder =', "correlations[1]"),
        ("order =", 'quantities.q = { kind = "cvar" }\norder =', "quantities.q: A cvar has the"),
        ("[goal]", "[goal", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_by_its_key(study, capsys, old, new, words):
    edit(study, old, new)
    assert main(["run", str(study)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_circuit_agrees_with_its_closed_form(tmp_path):
    assert (
        main(
            [
                "example",
                "circuit",
                "--tolerance",
                "2e-3",
                "--workers",
                "2",
                "--output",
                str(tmp_path),
            ]
        )
        == 0
    )
    result = bluest.Estimate.load(tmp_path / "estimate.json")
    u = st.qmc.Sobol(3, seed=0).random_base2(16).T
    resistance, inductance = 40 + 40 * u[0], st.norm(10e-3, 0.5e-3).ppf(u[1])
    decay = resistance / (2 * inductance)
    pitch = np.sqrt(1 / (inductance * st.lognorm(0.1, scale=1e-6).ppf(u[2])) - decay**2)
    last = 1 - np.exp(-decay * 1e-3) * (np.cos(pitch * 1e-3) + decay / pitch * np.sin(pitch * 1e-3))
    for output, exact in {"peak": 1 + np.exp(-decay * np.pi / pitch), "last": last}.items():
        assert result.mean[output] == pytest.approx(exact.mean(), abs=4 * result.stderr[output])


SMALL = """outputs = ["y"]
[goal]
budget = 9
[inputs]
x = { distribution = "normal", mean = 0, std = 1 }
[[models]]
name = "a"
command = ["echo"]
"""
LAW = '"normal", mean = 0, std = 1'
PAST_A_LIMIT = {
    "lists": ("mean = 0", "mean = " + "[" * 5000 + "]" * 5000, "recursion depth"),
    "dotted key": ("name =", "values" + '."a"' * 50_000 + " = 1\nname =", "32 parts"),
    "digits": ("9", "9" * 5000, "4300 digits"),
    "integer": ("9", "9" * 400, "goal.budget: It should be a valid number"),
    "hexadecimal": ('["echo"]', '["echo", 0x' + "f" * 5000 + "]", r"models\[1\]: .*4300 digits"),
    "exponent": ("std = 1", "std = 1e999", "std must be a finite"),
    "infinite": ("mean = 0", "mean = inf", "mean must be a finite"),
    "file": ("[goal]", "#" * 4_000_000 + "\n[goal]", "over 4 MB"),
    "entries": ('["y"]', str(["y"] * 10_001), "outputs: .* at most 10000"),
    "inputs": ("[inputs]\n", "[inputs]\n" + "".join(f"x{k}=1\n" for k in range(1000)), "most 1000"),
    "shape": ('"y"', '{ name = "y", shape = [100000, 100000] }', "100,000,000 numbers"),
    "axes": ('"y"', f'{{ name = "y", shape = {[1] * 70} }}', "16 axes"),
    "pilot": ("[goal]", "pilot_samples = 10_000_000_000\n[goal]", "pilot_samples"),
    "ragged": ("mean = 0", "mean = [0, [1]]", "rows of one length"),
    "broadcast": (LAW, f'"norm", loc = {[0] * 200}, scale = {[[1]] * 200}', "40,000 numbers"),
    "covariance": (LAW, f'"multivariate_normal", mean = {[0] * 1001}, cov = 1', "1,000 entries"),
    "rate": (LAW, '"poisson", mu = 1e300', "cannot draw poisson"),
    "terms": (LAW, '"irwinhall", n = 1e12', "at most 10,000"),
    "repeat": ("name =", "read.y.pattern = 'a{999999999}'\nname =", "below 100,000"),
    "path": ("name =", f'files = ["{"a" * 5000}"]\nname =', r"models\[1\]"),
}


@pytest.mark.parametrize("old, new, words", PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(tmp_path, old, new, words):
    (tmp_path / "study.toml").write_text(SMALL.replace(old, new))
    with pytest.raises(bluest.InputError, match=words):
        bluest.load_problem(tmp_path / "study.toml")


def test_dots_in_text_and_a_long_integer_are_within_the_limits(tmp_path):
    dots = "a." * 99
    text = SMALL.replace(LAW, f'"norm", loc = {10**30}, scale = {10**29}')
    (tmp_path / "study.toml").write_text(f"title = '''it's\n{dots}''' # {dots}\n{text}")
    drawn = bluest.load_problem(tmp_path / "study.toml").sampler.draw(np.random.default_rng(0), 400)
    assert drawn["x"].mean() == pytest.approx(1e30, rel=0.02)
