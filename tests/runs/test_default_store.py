"""A call that names no store still loses no work."""

import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.runs.store import default

from harness import ENVIRONMENT
from helpers import command, launch, numbers, wait_for


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Solves are worth saving a little sooner here, so that the tests need not wait."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(default, "WORTH_SAVING", 0.05)


def slow(calls, failing=None, error=OSError):
    def fine(x):
        if len(calls) == failing:
            raise error("the licence server is down")
        time.sleep(0.005)
        calls.append(x)
        return np.exp(x)

    return bluest.Problem([bluest.Model(fine, cost=1)], st.norm(), ["y"])


@pytest.mark.parametrize("method", [{}, {"pilot_samples": 10}])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_an_error_names_the_folder_from_which_the_call_resumes(method, error, capsys):
    first, later = [], []
    with pytest.raises((bluest.ModelError, bluest.Interrupted)) as caught:
        bluest.estimate(slow(first, 25, error), budget=32, **method)
    store = caught.value.store
    assert store.parent == Path("runs").absolute()
    assert str(store) in str(caught.value)
    assert capsys.readouterr().err.count(str(store)) == 1

    resumed = bluest.estimate(slow(later), budget=32, store=store, trust_changes="fine", **method)
    unbroken = bluest.estimate(slow([]), budget=32, seed=resumed.seed, store=False, **method)
    assert (resumed.mean, resumed.stderr) == (unbroken.mean, unbroken.stderr)
    assert (resumed.reused, resumed.store) == (25, store)
    assert len(set(first) & set(later)) <= resumed.checked


def test_a_short_success_leaves_nothing_and_a_long_one_its_store(monkeypatch):
    short = bluest.estimate(slow([]), budget=20, seed=0)
    assert short.store is None
    assert not os.listdir()
    with pytest.raises(bluest.InputError, match="only if you give it a store"):
        bluest.analyze(slow([]), short.store)
    monkeypatch.setattr(default, "WORTH_KEEPING", 0)
    with ThreadPoolExecutor(2) as pool:
        long = bluest.estimate(slow([]), budget=20, seed=0, executor=pool)
    assert numbers(long) == numbers(short)
    assert bluest.analyze(slow([]), long.store).mean == short.mean
    assert bluest.Estimate.load(long.store / "estimate.json").mean == short.mean
    assert len(bluest.read_runs(bluest.pilot(slow([]), 15).store)["y"]) == 15


def test_only_its_own_folder_is_removed():
    Path("runs").mkdir()
    bluest.estimate(slow([]), budget=20)
    assert os.listdir() == ["runs"]
    assert not os.listdir("runs")


@pytest.mark.parametrize("failing, options", [(2, {}), (25, {"store": False})])
def test_nothing_is_saved_of_quick_solves_or_if_told_so(failing, options, capsys):
    with pytest.raises(bluest.ModelError) as caught:
        bluest.estimate(slow([], failing), budget=32, **options)
    assert caught.value.store is None
    assert not os.listdir()
    assert not capsys.readouterr().err


def test_a_folder_that_cannot_be_written_stops_nothing(capsys):
    Path("runs").write_text("mine")
    result = bluest.estimate(slow([]), budget=20, seed=0)
    assert capsys.readouterr().err.count("goes on without saving") == 1
    assert numbers(result) == numbers(bluest.estimate(slow([]), budget=20, seed=0, store=False))
    assert (result.store, Path("runs").read_text()) == (None, "mine")


SCRIPT = """
import os, sys, time
from scipy import stats
import bluest

def fine(x):
    if not sys.argv[1:] and os.environ["PMI_RANK"] == "0":
        time.sleep(600)
    time.sleep(0 if sys.argv[1:] else 1.1)
    return x * x

problem = bluest.Problem([bluest.Model(fine, cost=1)], stats.uniform(), ["y"])
result = bluest.estimate(problem, budget=40, store=(sys.argv[1:] or [None])[0])
print(result.reused, result.mean["y"])
"""


def test_a_rank_saves_while_the_root_is_in_a_long_solve():
    Path("script.py").write_text(SCRIPT)
    job = subprocess.Popen(command("script.py", ranks=2), env=ENVIRONMENT, start_new_session=True)
    try:
        wait_for(lambda: any(path.stat().st_size for path in Path().glob("runs/*/*/*.journal")))
    finally:
        os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    [store] = Path("runs").iterdir()
    reused, mean = launch("script.py", store).stdout.split()
    assert int(reused) >= 1
    assert float(mean) == pytest.approx(1 / 3, abs=1e-6)
