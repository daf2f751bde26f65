"""Adaptive estimates, against closed forms and against counted evaluations."""

import io
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import scipy.stats as st
from hypothesis import given, settings, strategies

import bluest
from bluest.execution.engines import progress

import hierarchies
from helpers import monomials, numbers
from repeats import Errors

FAST = {"vectorized": True, "batch_size": 4096}
GROUPS = bluest.GroupSampler(lambda rng, names: [rng.random()] * len(names))


def adaptive(problem, **request):
    return bluest.estimate(problem, adaptive=True, **{"seed": 0, **request})


def counted(sampler=lambda rng: rng.random(), costs=(50, 5, 1), **options):
    calls = Counter()

    def model(name, power):
        return lambda x: calls.update({name: np.size(x)}) or x**power

    models = [
        bluest.Model(model(name, power), name=name, cost=cost, **options)
        for name, power, cost in zip("fgh", (3, 2.5, 2), costs)
    ]
    return bluest.Problem(models, sampler, ["y"]), calls


@pytest.mark.full
def test_a_budget_of_thirty_runs_is_nearly_as_good_as_knowing_the_covariance():
    hierarchy = hierarchies.polynomial()
    results = [adaptive(hierarchy.problem, budget=30, points="random", seed=s) for s in range(150)]
    found = Errors(results, {"y": 1 / 6})
    assert (
        found.rms[0] ** 2 < 2.5 * bluest.allocate(hierarchy.statistics, budget=30).stderr["y"] ** 2
    )
    assert 0.9 <= found.coverage[0] <= 0.99
    assert 29 < found.costs.min() <= found.costs.max() <= 30


def test_with_one_model_it_is_the_sample_mean_and_its_standard_error(tmp_path):
    result = adaptive(monomials(1), budget=50, points="random", store=tmp_path, keep=True)
    values = bluest.read_samples(tmp_path)["x5",].outputs["y"][:, 0]
    assert len(values) == 50
    assert result.mean["y"] == pytest.approx(values.mean(), rel=1e-13)
    assert result.stderr["y"] == pytest.approx(st.sem(values), rel=1e-12)


@settings(max_examples=12)
@given(
    strategies.floats(400, 2e4),
    strategies.dictionaries(strategies.sampled_from("fgh"), strategies.integers(5, 400)),
    strategies.sampled_from([None, 0.003, 0.03]),
    strategies.booleans(),
)
def test_limits_are_kept_and_every_evaluation_is_counted(budget, caps, tolerance, grouped):
    problem, calls = counted(GROUPS) if grouped else counted()
    result = adaptive(problem, budget=budget, max_samples=caps, tolerance=tolerance)
    assert +Counter(result.evaluations) == calls
    assert result.total_cost == 50 * calls["f"] + 5 * calls["g"] + calls["h"] <= budget
    assert all(calls[name] <= cap for name, cap in caps.items())
    assert (result.stopped_by == "tolerance") == (result.stderr["y"] <= (tolerance or 0))
    assert result.history[-1] == (result.total_cost, result.mean, result.stderr)


@pytest.mark.parametrize(
    "goal, unit",
    [("tolerance", 1), ("relative_tolerance", 1 / 4), ("normalized_tolerance", 0.2835)],
)
@pytest.mark.parametrize("sampler", [st.uniform(), GROUPS])
def test_each_tolerance_is_met(goal, unit, sampler):
    result = adaptive(counted(sampler)[0], points="random", **{goal: 3e-3 / unit})
    assert 2e-3 < result.stderr["y"] < 3.2e-3
    assert result.mean["y"] == pytest.approx(1 / 4, abs=0.01)
    assert not result.warnings


def test_a_group_sampler_is_never_asked_for_a_finer_input_than_is_used():
    asked = Counter()

    def draw(rng, names):
        asked[names[0]] += 1
        return [rng.random(len(names))[-1]] * len(names)  # so it depends on the group

    result = adaptive(counted(bluest.GroupSampler(draw))[0], budget=2e4)
    assert asked["f"] < 4 * result.evaluations["f"] < asked["h"]
    assert result.mean["y"] == pytest.approx(1 / 4, abs=4 * result.stderr["y"])
    assert result.monte_carlo_cost > 10 * result.total_cost


@pytest.mark.parametrize("size", [pytest.param(6, marks=pytest.mark.full), 300])
def test_fields_missing_outputs_and_a_large_mean(size):
    nodes = np.linspace(0, 1, size)
    mass = scipy.sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(size, size)) / (6 * size)

    def model(function):
        return lambda x: {"u": function(np.multiply.outer(x, nodes)), "y": 1e8 + function(x)}

    problem = bluest.Problem(
        [
            bluest.Model(model(np.exp), cost=100, **FAST),
            bluest.Model(model(lambda t: 1 + t + t**2), cost=1, **FAST),
            bluest.Model(lambda x: x, cost=0.1, outputs=["y"], **FAST),
        ],
        lambda rng: rng.random(),
        [bluest.Field("u", size, inner_product=mass), "y"],
    )
    exact, scores = np.append(1, np.expm1(nodes[1:]) / nodes[1:]), []
    for seed in range(20):
        result = adaptive(problem, budget=2500, seed=seed)
        u, y = result.mean["u"] - exact, result.mean["y"] - 1e8 - (np.e - 1)
        scores.append([u @ mass @ u / result.stderr["u"] ** 2, (y / result.stderr["y"]) ** 2])
        assert result.monte_carlo_cost > 10 * result.total_cost
    assert np.all((np.mean(scores, axis=0) > 0.35) & (np.mean(scores, axis=0) < 2))


def test_measured_costs_are_kept_by_a_store(tmp_path):
    slow = bluest.Model(lambda x: time.sleep(0.005) or x**3, name="slow")
    problem = bluest.Problem([slow, bluest.Model(lambda x: x**2, name="quick")], GROUPS, ["y"])
    first, again = (adaptive(problem, budget=0.4, store=tmp_path) for _ in range(2))
    assert first.total_cost <= 0.4
    assert first.evaluations["quick"] > 3 * first.evaluations["slow"]
    assert numbers(again) == numbers(first)


def test_skipped_failures_give_the_mean_conditional_on_success():
    models = [
        bluest.Model(lambda x: np.where(x < 0.8, x**3, np.nan), name="f", cost=20, **FAST),
        bluest.Model(lambda x: np.where(x < 0.9, x**2, np.nan), name="g", cost=1, **FAST),
    ]
    problem = bluest.Problem(models, st.uniform(), ["y"])
    result = adaptive(problem, budget=1e5, on_failure="skip")
    assert result.mean["y"] == pytest.approx(0.8**3 / 4, abs=4 * result.stderr["y"])
    assert result.failures["f"] == pytest.approx(0.2 * result.evaluations["f"], rel=0.15)
    with pytest.raises(bluest.ModelError, match="of the adaptive run"):
        adaptive(problem, budget=1e5)


@pytest.mark.parametrize("limits", [(2.326,), (1.25, 1.3)])
@pytest.mark.parametrize("repeats", [20, pytest.param(60, marks=pytest.mark.full)])
def test_indicators_that_show_no_event_are_not_taken_for_exact(limits, repeats):
    models = [
        bluest.Model(lambda x, c=c: x > c, cost=100.0**-k, **FAST) for k, c in enumerate(limits)
    ]
    problem = bluest.Problem(models, st.norm(), ["y"])
    results = [adaptive(problem, budget=150, seed=seed) for seed in range(repeats)]
    assert Errors(results, {"y": st.norm.sf(limits[0])}).coverage[0] >= 0.9


def test_a_constant_and_a_zero_mean_end_with_a_warning():
    def alone(function):
        return bluest.Problem([bluest.Model(function, cost=1, **FAST)], st.norm(), ["y"])

    assert "rare event" in adaptive(alone(lambda x: 0 * x + 2), tolerance=1e-9).warnings[0]
    assert "told from zero" in adaptive(alone(lambda x: x), relative_tolerance=0.01).warnings[0]


@pytest.mark.parametrize(
    "request_, message",
    [
        ({}, "Give a budget"),
        ({"tolerance": 1, "relative_tolerance": 1}, "not tolerance and relative_tolerance"),
        ({"budget": 399}, "least that would do is 400"),
        ({"budget": 1e4, "max_samples": {"f": 2}}, "least max_samples that would do is 5"),
        ({"budget": 1e4, "pilot_samples": 100}, "pilot_samples belongs to a fixed plan"),
        ({"budget": 1e4, "method": "mlmc"}, "method belongs to a fixed plan"),
        ({"budgett": 1e4}, "Did you mean 'budget'"),
    ],
)
def test_a_bad_request_is_refused_before_any_evaluation(request_, message):
    problem, calls = counted()
    with pytest.raises(bluest.BluestError, match=message):
        adaptive(problem, **request_)
    assert not calls


@pytest.mark.parametrize("sampler", [st.uniform(), GROUPS])
@pytest.mark.parametrize("keep", [False, True])
def test_a_store_repeats_continues_and_spends_nothing_on_a_smaller_budget(tmp_path, sampler, keep):
    problem, calls = counted(sampler)
    options = {"store": tmp_path, "keep": keep}
    with ThreadPoolExecutor(2) as pool:
        first = adaptive(problem, budget=3000, executor=pool, **options)
    assert numbers(first) == numbers(adaptive(problem, budget=3000))
    calls.clear()
    larger = adaptive(problem, budget=9000, **options)
    assert larger.history[: len(first.history)] == first.history
    assert larger.reused == sum(first.evaluations.values())
    assert calls.total() == sum(larger.evaluations.values()) - larger.reused + larger.checked
    for budget in (9000, 2000):
        calls.clear()
        again = adaptive(problem, budget=budget, **options)
        assert numbers(again) == numbers(larger) | {"goal": {"budget": budget}}
        assert calls.total() == again.checked
    assert numbers(bluest.Estimate.load(tmp_path / "estimate.json")) == numbers(again)


def test_progress_shows_the_estimate_and_the_cost(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.setattr(progress, "FIRST_LINE", 0)
    adaptive(counted()[0], budget=3e4)
    assert "y = 0.2" in stream.getvalue()
    assert " runs of f" in stream.getvalue()


def test_a_two_stage_estimate_counts_its_pilot():
    problem, calls = counted()
    result = bluest.estimate(problem, budget=2000, pilot_samples=30, seed=0)
    assert result.evaluations == calls
    assert result.total_cost == result.cost + 30 * 56
    assert f"about {result.monte_carlo_cost / result.total_cost:.2g} times" in " ".join(
        result.notes
    )


def test_a_tolerance_that_a_cap_puts_out_of_reach_is_not_chased():
    result = adaptive(counted()[0], tolerance=1e-6, max_samples={"f": 10, "g": 10})
    assert (result.stopped_by, result.evaluations["f"]) == ("max_samples", 10)
    assert "above its tolerance" in result.warnings[0]
    assert result.evaluations["h"] < 1e5


@pytest.mark.parametrize("repeats", [10, pytest.param(20, marks=pytest.mark.full)])
def test_the_interval_allows_for_a_very_long_tail(repeats):
    models = [
        bluest.Model(lambda x, s=s: np.exp(s * x), cost=c, **FAST) for s, c in ((2.5, 1), (2, 0.01))
    ]
    problem = bluest.Problem(models, st.norm(), ["y"])
    intervals = [adaptive(problem, budget=90, seed=seed).interval()["y"] for seed in range(repeats)]
    assert np.mean([low < np.exp(2.5**2 / 2) < high for low, high in intervals]) >= 0.9
