"""Runs at points of our choosing go through the engines and the store like any others."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import bluest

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
        study(problem(factor=1.001), store=tmp_path, trust_changes=["f", "g"])
