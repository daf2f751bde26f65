"""Spread, probabilities and quantiles, against closed forms."""

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest import plots
from bluest.adaptive import builder
from bluest.report import write_report

import quantities as benchmark
from helpers import numbers
from repeats import Errors

FAST = {"vectorized": True, "batch_size": 4096}


def adaptive(problem, asked, **request):
    return bluest.estimate(problem, adaptive=True, quantities=asked, **{"seed": 0, **request})


def pair(function, outputs=("y",), sampler=None):
    models = [
        bluest.Model(lambda x, s=s: function(x + s * x**2), cost=c, **FAST)
        for s, c in ((0, 1), (0.02, 0.01))
    ]
    return bluest.Problem(models, sampler or st.norm(), outputs)


@pytest.mark.parametrize("points", ["random", "sobol"])
@pytest.mark.parametrize("repeats", [8, pytest.param(20, marks=pytest.mark.full)])
def test_intervals_hold_and_a_biased_model_helps(points, repeats):
    hierarchy, law = benchmark.biased()
    asked = benchmark.questions(law)
    quantities = {name: each[0] for name, each in asked.items()}
    results = [
        adaptive(hierarchy.problem, quantities, budget=400, points=points, learn=False, seed=s)
        for s in range(repeats)
    ]
    found = Errors(results, {name: each[1] for name, each in asked.items()})
    samples = law.rvs((1000, 400), random_state=0)
    plain = [np.std(estimator(samples)) for _, _, estimator in asked.values()]
    assert found.coverage.mean() > 0.9
    assert np.all(found.rms < np.divide(plain, 1.3))


def test_with_one_model_they_are_the_textbook_estimates(tmp_path):
    problem = bluest.Problem(
        [bluest.Model(np.exp, name="f", cost=1)], lambda rng: rng.normal(), ["y"]
    )
    asked = {"v": bluest.Variance("y"), "p": bluest.Probability("y", below=0.5)}
    result = adaptive(problem, asked, budget=200, store=tmp_path, keep=True)
    y = bluest.read_samples(tmp_path)["f",].outputs["y"][:, 0]
    assert result.value["v"] == pytest.approx(y.var(ddof=1), rel=1e-4)
    assert result.value["p"] == pytest.approx(np.mean(y < 0.5))
    exact = st.binomtest(int(np.sum(y < 0.5)), 200).proportion_ci()
    assert result.interval()["p"] == pytest.approx(tuple(exact), abs=0.004)


def test_a_huge_mean_costs_no_precision_and_the_goal_applies_to_all():
    asked = {
        "s": bluest.Std("y"),
        "p": bluest.Probability("y", above=1e8 + 1),
        **{f"q{level}": bluest.Quantile("y", level) for level in (0.9, 0.90001, 0.89999)},
    }
    result = adaptive(pair(lambda x: 1e8 + x), asked, tolerance=0.01)
    for name, exact in {"s": 1, "p": st.norm.sf(1), "q0.9": 1e8 + st.norm.ppf(0.9)}.items():
        assert abs(result.value[name] - exact) < 4 * result.stderr[name] <= 0.04
    assert result.value["q0.89999"] <= result.value["q0.9"] <= result.value["q0.90001"]
    assert result.mean["y"] == pytest.approx(1e8, abs=0.02)


def test_a_fields_spread_is_by_point():
    nodes = np.linspace(0, 2, 70)
    problem = pair(lambda x: np.multiply.outer(x, nodes), [bluest.Field("u", 70)])
    result = adaptive(
        problem, {"s": bluest.Std("u"), "v": bluest.Variance("u")}, budget=300, points="random"
    )
    for name, exact in {"s": nodes, "v": nodes**2}.items():
        assert result.value[name][0] == 0
        assert np.linalg.norm(result.value[name] - exact) < 4 * result.stderr[name]
        assert result.stderr[name] < 0.03 * np.linalg.norm(exact)


def test_a_probability_too_rare_to_see_gets_a_bound():
    result = adaptive(pair(lambda x: x), {"p": bluest.Probability("y", above=7)}, budget=500)
    low, high = result.interval()["p"]
    assert low == 0 == result.value["p"]
    assert 3 / 500 < high < 8 / 500
    assert f"at most {high:.2g}" in result.warnings[0]


def test_the_quantile_of_a_count_is_a_count():
    result = adaptive(
        pair(lambda n: n, sampler=st.poisson(4)), {"q": bluest.Quantile("y", 0.7)}, budget=2000
    )
    assert result.value["q"] == pytest.approx(st.poisson(4).ppf(0.7))


def test_values_are_kept_only_up_to_a_bound_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr(builder, "MOST_KEPT", 4096)
    result = adaptive(
        pair(lambda x: x), {"q": bluest.Quantile("y", 0.5)}, tolerance=1e-4, points="random"
    )
    assert max(result.evaluations.values()) <= 4096
    assert "only the first 4,096 samples" in result.warnings[0]


def test_they_are_stored_resumed_saved_and_reported(tmp_path):
    problem, asked = pair(lambda x: x), {"<b>": bluest.Quantile("y", 0.9), "s": bluest.Std("y")}
    means = adaptive(problem, None, budget=200, store=tmp_path, points="random")
    first, again = (adaptive(problem, asked, budget=400, store=tmp_path) for _ in range(2))
    assert first.reused >= means.evaluations["model_0"]
    assert again.reused == sum(first.evaluations.values())
    assert (
        numbers(again)
        == numbers(first)
        == numbers(bluest.Estimate.load(tmp_path / "estimate.json"))
    )
    thresholds, chances, errors = map(np.array, first.distributions["y"])
    assert np.all(abs(chances - st.norm.cdf(thresholds)) < 4.5 * errors)
    assert plots.distribution(first, "y").axes[0].collections
    assert "&lt;b&gt;: 0.9 quantile of y" in write_report(tmp_path).read_text()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: {"s": bluest.Std("z")}, "Unknown output of the quantity 's': 'z'"),
        (lambda: {"q": bluest.Quantile("y", 95)}, "level must lie between 0 and 1"),
        (lambda: {"p": bluest.Probability("y", above=2, below=1)}, "above to be less than"),
        (lambda: {"y": bluest.Std("y")}, "has the name of an output"),
        (lambda: [bluest.Std("y")], "must map names"),
    ],
)
def test_a_bad_quantity_is_refused_by_name(make, message):
    with pytest.raises(bluest.InputError, match=message):
        adaptive(pair(lambda x: x), make(), budget=100)
