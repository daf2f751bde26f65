"""Formulas, ratios, covariances and bands, against closed forms."""

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.report import write_report
from bluest.studies.options import _quantity

import further
from helpers import numbers

FORMS = {name: each[0] for name, each in further.QUESTIONS.items()}


def assert_hold(result, names):
    for name in names:
        assert abs(result.value[name] - further.QUESTIONS[name][1]) < 3.5 * result.stderr[name], (
            name
        )


@pytest.mark.parametrize(
    "points, budget",
    [("sobol", 40), ("random", 200), pytest.param("sobol", 200, marks=pytest.mark.full)],
)
def test_each_quantity_agrees_with_its_closed_form_and_is_saved(tmp_path, points, budget):
    request = {"adaptive": True, "budget": budget, "points": points, "seed": 0, "store": tmp_path}
    result = bluest.estimate(further.designs(), quantities=FORMS, **request)
    assert_hold(result, FORMS)
    assert list(result.mean) == ["old", "new"]
    assert result.stderr["gain"] < np.hypot(result.stderr["old"], result.stderr["new"]) / 10
    assert numbers(bluest.Estimate.load(tmp_path / "estimate.json")) == numbers(result)
    assert "P(1 &lt; old &lt; 2)" in write_report(tmp_path).read_text()


@pytest.mark.parametrize("adaptive, budget", [(True, 50), (False, 400)])
def test_analyze_answers_them_from_runs_that_were_made_for_the_means(tmp_path, adaptive, budget):
    problem = further.designs()
    bluest.estimate(problem, budget=budget, adaptive=adaptive, seed=0, store=tmp_path)
    result = bluest.analyze(problem, tmp_path, quantities=FORMS)
    assert_hold(result, FORMS)
    assert {"gain", "ratio", "linked"} <= result.mesh_error.keys()


def test_a_formula_has_its_own_mesh_error():
    asked = {"gain": FORMS["gain"], "ratio": bluest.Ratio("old", "1 + 0 * a")}
    result = bluest.estimate(further.designs(), adaptive=True, budget=80, quantities=asked, seed=0)
    assert result.mesh_error["ratio"].limit == pytest.approx(np.exp(1 / 8), rel=1e-4)
    assert result.mesh_error["gain"].limit == pytest.approx(
        np.exp(0.13005) - np.exp(1 / 8), rel=1e-2
    )


def test_a_sampler_that_is_a_function_lends_its_inputs():
    model = bluest.Model(lambda given: given["x"] ** 2, cost=1)
    problem = bluest.Problem([model], lambda rng: {"x": rng.random()}, ["y"])
    asked = {"zero": bluest.Mean("y - x ** 2"), "linked": bluest.Covariance("y", "x")}
    result = bluest.estimate(problem, adaptive=True, budget=300, quantities=asked, seed=0)
    assert abs(result.value["zero"]) < 1e-15
    assert abs(result.value["linked"] - 1 / 12) < 3 * result.stderr["linked"]


def test_a_rare_event_of_a_formula_is_searched_for():
    asked = {"p": bluest.Probability("old / exp(b)", above=70)}
    request = {"adaptive": True, "relative_tolerance": 0.1, "quantities": asked, "seed": 0}
    result = bluest.estimate(further.designs(), **request)
    exact = st.norm.sf(np.log(70 / further.FINEST) / 1.25**0.5)
    assert abs(result.value["p"] - exact) < 3 * result.stderr["p"] and result.cost < 200


@pytest.mark.parametrize("repeats", [1, pytest.param(3, marks=pytest.mark.full)])
def test_a_likelihood_that_few_runs_carry_gets_a_wide_interval(repeats):
    narrow = "exp(-((old - 2) / 0.02) ** 2)"
    asked = {"posterior": bluest.Ratio(f"b * {narrow}", narrow)}
    for seed in range(repeats):
        result = bluest.estimate(further.designs(), budget=100, quantities=asked, seed=seed)
        low, high = result.interval()["posterior"]
        assert low < 0 < high  # the finest model's `old` does not depend on b


@pytest.mark.parametrize(
    "quantity, message",
    [
        (bluest.Mean("neww - old"), "'neww'; choose from old, new, a, b. Did you mean 'new'"),
        (bluest.Std("old / (a - a)"), "divides by zero, or nearly so, where old = "),
        (bluest.Mean("log(a)"), "logarithm of a number that is not positive, where a = -"),
        (bluest.Ratio("old", "0 * old"), "has a mean of 0"),
    ],
)
def test_a_formula_without_a_value_names_the_cause(quantity, message):
    with pytest.raises(bluest.BluestError, match=message):
        bluest.estimate(further.designs(), adaptive=True, budget=30, quantities={"q": quantity})


def test_the_command_line_has_a_form_for_each():
    assert _quantity("r=ratio:new:old") == ("r", FORMS["ratio"])
    assert _quantity("c=covariance:old:a")[1] == FORMS["linked"]
    assert _quantity("p=between:old:1:2")[1] == FORMS["between"]
    assert _quantity("g=mean:new - old")[1] == FORMS["gain"]


@pytest.mark.parametrize("points, most", [("sobol", 0.03), ("random", 0.3)])
def test_quantiles_of_a_field_give_a_band(tmp_path, points, most):
    problem, exact = further.history()
    asked = {name: bluest.Quantile("history", level) for name, level in further.BAND.items()}
    request = {"adaptive": True, "budget": 100, "points": points, "seed": 0, "store": tmp_path}
    result = bluest.estimate(problem, quantities=asked, **request)
    for name in asked:
        error = np.linalg.norm(result.value[name] - exact[name])
        assert (
            error
            < 3 * result.stderr[name]
            < 3 * most * np.linalg.norm(exact["high"] - exact["low"])
        )
    page = write_report(tmp_path).read_text()
    assert "between its quantiles" in page


def test_a_band_of_too_many_entries_is_refused():
    problem = bluest.Problem([bluest.Model(np.ones)], st.norm(), [bluest.Field("u", 10_001)])
    with pytest.raises(bluest.InputError, match="may have 10,000 entries"):
        bluest.estimate(
            problem, adaptive=True, budget=9, quantities={"q": bluest.Quantile("u", 0.5)}
        )


def test_a_ratio_meets_a_total_tolerance():
    asked = {"ratio": bluest.Ratio("old", "1 + 0 * a")}
    result = bluest.estimate(
        further.designs(), adaptive=True, total_tolerance=0.05, quantities=asked, seed=0
    )
    low, high = result.interval(total=True)["ratio"]
    assert low < np.exp(1 / 8) < high


def test_a_ratio_waits_for_the_event_in_its_denominator():
    problem = bluest.Problem([bluest.Model(float, cost=1)], st.uniform(), ["y"])
    asked = {"tail": bluest.Ratio("y * (y < 0.01)", "y < 0.01")}
    result = bluest.estimate(problem, adaptive=True, budget=1000, quantities=asked, seed=0)
    assert result.history[0].value["tail"] == 0
    assert result.value["tail"] == pytest.approx(0.005, abs=1e-3)


def test_a_band_is_conditional_on_success_as_the_means_are():
    model = bluest.Model(lambda x: {"u": [x, 2 * x if x < 0.8 else np.nan]}, cost=1)
    problem = bluest.Problem([model], st.uniform(), [bluest.Field("u", 2)])
    asked = {"high": bluest.Quantile("u", 0.9)}
    result = bluest.estimate(
        problem, adaptive=True, budget=128, quantities=asked, on_failure="skip", seed=0
    )
    assert result.value["high"] == pytest.approx([0.72, 1.44], rel=0.03)
