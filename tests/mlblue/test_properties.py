"""Guarantees that hold for any covariance: ill-conditioned, singular or partly unknown."""

import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import bluest
from bluest.mlblue.allocation import program

from helpers import audit, monomial_statistics


def draw_covariance(rng, models):
    kind = rng.choice(["plain", "ill-conditioned", "few samples", "twins", "constant", "rounded"])
    smallest = 1e-7 if kind == "ill-conditioned" else 1e-2
    noise = np.geomspace(smallest, 1, models)[:, None] * rng.normal(size=(models, models + 1))
    loadings = noise + np.eye(1, models + 1)
    i, j = rng.choice(models, 2, replace=False)
    if kind == "few samples":
        loadings = loadings @ rng.normal(size=(models + 1, rng.integers(1, models)))
    elif kind == "twins":
        loadings[i] = loadings[j]
    elif kind == "constant":
        loadings[i] = 0
    covariance = loadings @ loadings.T
    if kind == "rounded":
        deviations = np.sqrt(np.diag(covariance))
        covariance = np.round(covariance / np.outer(deviations, deviations), 3)
    for _ in range(rng.choice([0, 0, 1, 3])):
        i, j = rng.choice(models, 2, replace=False)
        covariance[i, j] = covariance[j, i] = np.nan
    if rng.random() < 0.2:
        i = rng.integers(1, models)
        covariance[i] = covariance[:, i] = np.nan
    return covariance * 10 ** rng.uniform(-8, 8)


def draw_case(seed):
    rng = np.random.default_rng(seed)
    models, outputs = rng.integers(2, 7), rng.integers(1, 4)
    costs = np.geomspace(1, 10 ** rng.uniform(-6, -1), models) * rng.lognormal(0, 0.5, models)
    statistics = bluest.Statistics([draw_covariance(rng, models) for _ in range(outputs)], costs)
    goals = [
        {"normalized_tolerance": 10 ** rng.uniform(-3.5, 0)},
        {
            "budget": costs[0] * 10 ** rng.uniform(0, 5),
            "objective": ["max", "sum", "norm"][seed % 3],
        },
        {"tau": 10 ** rng.uniform(-9, 0) / costs[0]},
    ]
    asked = goals[rng.integers(3)]
    if rng.random() < 0.3:
        asked["max_samples"] = {
            f"model_{i}": int(rng.integers(1, 40)) for i in rng.choice(models, 2)
        }
    if rng.random() < 0.2:
        asked["max_group_size"] = int(rng.integers(1, 4))
    return statistics, asked


def objective(plan, statistics, asked):
    """Assert that the plan keeps its limits; return what it minimises."""
    variances, own = audit(plan, statistics), statistics.covariance[:, 0, 0]
    assert np.all(
        variances <= asked.get("normalized_tolerance", 1e9) ** 2 * (own * (1 + 1e-12) + 0)
    )
    assert plan.cost <= asked.get("budget", np.inf)
    for model, cap in asked.get("max_samples", {}).items():
        assert plan.evaluations[model] <= cap * (1 + 1e-12)
    assert max(len(group.models) for group in plan.groups) <= asked.get("max_group_size", 99)
    if "normalized_tolerance" in asked:
        return plan.cost
    relative = np.array(list(plan.stderr.values())) ** 2 / np.where(own > 0, own, 1)
    norm = {"sum": 1, "norm": 2}.get(asked.get("objective"), np.inf)
    return np.linalg.norm(relative, norm) + asked.get("tau", 0) * plan.cost


def check_case(seed):
    statistics, asked = draw_case(seed)
    try:
        plan = bluest.allocate(statistics, **asked, max_nodes=30)
    except bluest.InfeasibleError as error:
        asked["normalized_tolerance"] = float(re.search(r"tolerance is (\S+);", str(error))[1])
        plan = bluest.allocate(statistics, **asked, max_nodes=30)
    assert all(isinstance(group.samples, int) for group in plan.groups)
    value = objective(plan, statistics, asked)
    # The solver sees eigenvalues of at least 1e-12, which these figures, from the given ones, omit.
    floor = 0 if "normalized_tolerance" in asked else 1e-11
    relaxed = bluest.allocate(statistics, **asked, integer=False)
    assert objective(relaxed, statistics, asked) / (1 + relaxed.gap) <= value * (1 + 1e-6) + floor
    for method in ("mlmc", "mfmc", "mc"):
        try:
            baseline = bluest.allocate(statistics, **asked, method=method, max_nodes=30)
        except bluest.InfeasibleError:
            continue
        assert value <= objective(baseline, statistics, asked) * (1 + 1e-6) + floor
    return max(plan.gap, relaxed.gap * 100)


@settings(max_examples=25)
@given(strategies.integers(0, 10**6))
def test_plans_are_unbiased_within_limits_and_no_worse_than_the_baselines(seed):
    assert check_case(seed) >= 0


@pytest.mark.full
@settings(max_examples=200)
@given(strategies.integers(0, 10**6))
def test_the_same_holds_for_many_more_covariances(seed):
    assert check_case(seed) >= 0


@pytest.mark.parametrize("method", ["mlblue", "mfmc"])
def test_a_solver_that_stops_short_gives_an_error_and_no_plan(monkeypatch, method):
    def one_iteration(original=program.clarabel.DefaultSettings):
        hobbled = original()
        hobbled.max_iter = 1
        return hobbled

    monkeypatch.setattr(program.clarabel, "DefaultSettings", one_iteration)
    with pytest.raises(bluest.SolverError):
        bluest.allocate(monomial_statistics(), normalized_tolerance=1e-3, method=method)
