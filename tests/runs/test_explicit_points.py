"""Runs at points of our choosing go through the engines and the store like any others."""

import os
import signal
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bluest

import points_script
from harness import ENVIRONMENT
from helpers import command, launch
from points_script import problem, study


def test_each_model_gets_the_very_points_on_any_executor():
    runs = study(problem()).mean["runs"]
    good = runs[:, 1] < 0.9
    a = stats.norm.ppf(runs[good, 0])
    assert runs[good, 2:] == pytest.approx(np.transpose([np.exp(a), a, runs[good, 1]] * 2))
    for kind in (ThreadPoolExecutor, ProcessPoolExecutor):
        with kind(2) as pool:
            np.testing.assert_equal(study(problem(), executor=pool).mean["runs"], runs)


def test_they_are_stored_listed_and_verified(tmp_path):
    first, again = (study(problem(), store=tmp_path) for _ in range(2))
    table = bluest.read_runs(tmp_path)
    assert len(table["y"]) == 2 * 39 and np.array_equal(table["failed"], table["b"] >= 0.9)
    assert (again.reused, again.checked > 0) == ((~table["failed"]).sum(), True)
    np.testing.assert_equal(again.mean, first.mean)
    with pytest.raises(bluest.StoreError, match="no longer repeats"):
        study(problem(factor=1.001), store=tmp_path)


@pytest.mark.parametrize("ranks", [None, 2])
@pytest.mark.parametrize("kills", [2, pytest.param(50, marks=pytest.mark.full)])
def test_kills_at_random_moments_leave_the_same_bits(tmp_path, ranks, kills):
    expected, finished = study(problem(), rounds=8).mean["runs"], 0

    def finish():
        launch(points_script.__file__, tmp_path / str(finished), 0, ranks=ranks)
        found = bluest.Estimate.load(tmp_path / str(finished) / "estimate.json")
        np.testing.assert_equal(found.mean["runs"], expected)

    for k, moment in enumerate(np.random.default_rng(0).uniform(0, 0.9, kills), 1):
        words = command(points_script.__file__, tmp_path / str(finished), 0.01, ranks=ranks)
        options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(words, **options) as process:
            process.stdout.readline()
            time.sleep(moment)
            for member in family_of(process.pid):
                os.kill(member, signal.SIGKILL)
        if k % 2 == 0:
            finish()
            finished += 1


def family_of(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as file:
        return [*(each for child in file.read().split() for each in family_of(int(child))), pid]
