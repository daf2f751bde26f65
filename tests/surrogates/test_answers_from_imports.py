"""Answers from imported runs alone cover what their surrogate cannot know, or are refused."""

import numpy as np
import pytest
import scipy.stats as st

import bluest


def analyzed(store, function, laws, **asked):
    cube = st.qmc.LatinHypercube(len(laws), seed=0).random(100).T
    table = {name: law.ppf(levels) for (name, law), levels in zip(laws.items(), cube)}
    problem = bluest.Problem([bluest.Model(function, cost=1)], laws, ["y"])
    bluest.import_runs(problem, store, table | {"y": function(table)})
    return bluest.analyze(problem, store, quantities=asked)


def test_the_error_covers_the_tail_beyond_the_runs(tmp_path):
    laws = {"k": st.lognorm(1), "x": st.uniform()}
    result = analyzed(tmp_path, lambda g: g["k"] * (1 + g["x"]), laws, s=bluest.Std("y"))
    assert abs(result.mean["y"] - 1.5 * np.e**0.5) < 2 * result.stderr["y"] < 0.1
    assert abs(result.value["s"] - (np.e**2 * 7 / 3 - 2.25 * np.e) ** 0.5) < 2 * result.stderr["s"]


def test_the_error_covers_a_threshold_at_a_flat_output(tmp_path):
    asked = {"flat": bluest.Probability("y", above=0), "clear": bluest.Probability("y", above=0.5)}
    result = analyzed(tmp_path, lambda g: np.maximum(g["x"] - 1, 0), {"x": st.norm()}, **asked)
    assert abs(result.value["flat"] - st.norm.sf(1)) < 2 * result.stderr["flat"]
    assert abs(result.value["clear"] - st.norm.sf(1.5)) < 2 * result.stderr["clear"] < 0.02


def test_a_quantile_beyond_the_surrogates_points_is_refused(tmp_path):
    with pytest.raises(bluest.StoreError, match="'q' lies too far in a tail"):
        analyzed(tmp_path, lambda g: g["x"], {"x": st.norm()}, q=bluest.Quantile("y", 1 - 1e-7))
