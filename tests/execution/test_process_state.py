"""What a model does to its process stays its own affair, and ours does not reach its children."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

import bluest

from harness import ENVIRONMENT
from helpers import command, hand_plan, launch

SCRIPT = """
import ctypes, multiprocessing, os, signal, subprocess, sys, bluest
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)
options = dict(seed=0, on_failure="skip", store=False)
{}
problem = bluest.Problem([bluest.Model(model, cost=1)], lambda rng: rng.random())
print(bluest.pilot(problem, 30, **options).covariance.item().hex())
"""


def test_a_models_children_have_the_usual_signal_handlers():
    body = """
def usual(_):
    return signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
def model(x):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        return x * all(pool.map(usual, [0, 1]))
"""
    done = launch("-W", "ignore", "-c", SCRIPT.format(body), timeout=60)
    assert float.fromhex(done.stdout) > 0.03
    assert not done.stderr


@pytest.mark.parametrize(
    "leave, ranks",
    [("os._exit(0)", None), ("ctypes.CDLL(None).exit(0)", 2)],
)
def test_a_model_that_exits_is_an_error_under_any_policy(leave, ranks):
    script = SCRIPT.format(f"def model(x): return x if x < 0.7 else {leave}")
    done = launch("-c", script, ranks=ranks, status=None, timeout=60)
    assert done.returncode
    assert "ModelError" in done.stderr


@pytest.mark.parametrize("executor", ["None", "ThreadPoolExecutor(2)"])
def test_what_an_interrupted_solver_returns_is_not_kept(tmp_path, executor):
    script = SCRIPT.format(f"""
options.update(store=sys.argv[1], executor={executor})
# Like a real solver, it takes a moment to end, and so does not overtake Python's signal handler.
solver = "trap 'sleep 0.3; exit 1' INT; touch started; sleep $DELAY"
def model(x):
    try:
        return 1e6 if subprocess.run(["sh", "-c", solver]).returncode else x
    except KeyboardInterrupt:
        return 1e6
""")
    process = subprocess.Popen(
        command("-c", script, "store"),
        cwd=tmp_path,
        env={**ENVIRONMENT, "DELAY": "20"},
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    while not (tmp_path / "started").exists():
        assert process.poll() is None
        time.sleep(0.05)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(15)
    resumed = launch("-c", script, "store", cwd=tmp_path, DELAY=0)
    problem = bluest.Problem([bluest.Model(float, name="model")], lambda rng: rng.random())
    whole = bluest.pilot(problem, 30, seed=0)
    assert float.fromhex(resumed.stdout) == whole.covariance.item()


def test_a_model_keeps_its_directory_and_the_script_keeps_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "factor").write_text("2")

    def build():
        os.chdir("case")
        return lambda x: x * float(Path("factor").read_text())

    model = bluest.Model(build, name="f", lazy=True)
    problem = bluest.Problem([model], lambda rng: rng.random(), ["y"])
    for samples in (100, 200):
        result = bluest.run(problem, hand_plan([(["f"], samples, [1])]), seed=0, store="store")
        assert Path.cwd() == tmp_path
    assert result.reused == 100
    assert bluest.Estimate.load("store/estimate.json").mean["y"] == pytest.approx(1, abs=0.15)
    assert os.listdir("case") == ["factor"]
