"""Two runs are the same only if their inputs are equal, up to the digits that the table has."""

import numpy as np
import pytest
import scipy.stats as st

import bluest


def problem(function):
    model = bluest.Model(lambda given: function(given["a"]), name="f", cost=1, vectorized=True)
    return bluest.Problem([model], {"a": st.norm()}, ["y"])


@pytest.mark.parametrize("function", [np.exp, lambda a: np.floor(5 * a)])
def test_distinct_runs_are_all_kept_however_close_they_lie(tmp_path, function):
    bluest.estimate(problem(function), budget=300, seed=0, store=tmp_path, learn=False)
    a = np.random.default_rng(1).normal(size=2000)
    assert bluest.import_runs(problem(function), tmp_path, {"a": a, "y": function(a)}) == 2000


@pytest.mark.parametrize("form", ["{!r}", "{:.5g}", "{:.4f}", "{:.8e}"])
def test_a_printed_copy_of_the_stores_own_runs_adds_nothing(tmp_path, form):
    bluest.estimate(problem(np.exp), budget=60, seed=0, store=tmp_path, learn=False)
    runs = bluest.read_runs(tmp_path)
    table = {name: [float(form.format(x)) for x in runs[name].tolist()] for name in "ay"}
    assert bluest.import_runs(problem(np.exp), tmp_path, table) == 0
    with pytest.raises(bluest.InputError, match="corrected table"):
        bluest.import_runs(problem(np.exp), tmp_path, table | {"y": 2 * runs["y"]})


@pytest.mark.parametrize("form", ["{:.3g}", "{:.2f}", "single"])
def test_a_table_with_few_digits_is_known_by_its_inputs_and_outputs_together(tmp_path, form):
    a = np.random.default_rng(0).normal(size=60)
    table = {"a": a, "y": np.exp(a)}
    bluest.import_runs(problem(np.exp), tmp_path, table)
    rounded = np.float32 if form == "single" else lambda x: float(form.format(x))
    copy = {name: list(map(rounded, column)) for name, column in table.items()}
    assert bluest.import_runs(problem(np.exp), tmp_path, copy) == 0


def test_a_grid_of_few_digits_is_exact(tmp_path):
    bluest.estimate(problem(np.exp), budget=60, seed=0, store=tmp_path, learn=False)
    a = np.arange(-4, 5) / 2
    assert bluest.import_runs(problem(np.exp), tmp_path, {"a": a, "y": np.exp(a)}) == 9


def test_replicates_of_a_noisy_model_are_all_kept_and_averaged(tmp_path):
    rng = np.random.default_rng(0)
    noisy = problem(lambda a: a + rng.normal(0, 0.3, len(a)))
    a = np.repeat(st.norm.ppf((np.arange(40) + 0.5) / 40), 5)
    y = np.sort((a + rng.normal(0, 0.3, 200)).reshape(40, 5)).ravel()  # the lowest comes first
    assert bluest.import_runs(noisy, tmp_path, {"a": a, "y": y}) == 200
    assert bluest.import_runs(noisy, tmp_path, {"a": a, "y": y}) == 0
    found = bluest.analyze(noisy, tmp_path)
    assert found.mean["y"] == pytest.approx(y.mean(), abs=0.03)


def test_one_diverged_run_does_not_let_a_wrong_unit_pass(tmp_path):
    a = np.random.default_rng(1).normal(size=100)
    y = np.where(np.arange(100) == 7, 1e30, 1000 * np.exp(a))
    with pytest.raises(bluest.InputError, match="Check the units"):
        bluest.import_runs(problem(np.exp), tmp_path, {"a": a, "y": y})
    assert not list(tmp_path.iterdir())
