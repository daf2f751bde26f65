"""Formulations, baselines, awkward covariances, and requests that must be refused."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import bluest
from bluest.mlblue.allocation.comparison import normalized_error

from harness import hierarchy
from helpers import POWERS, audit, monomial_statistics

NAN = np.nan


@pytest.mark.parametrize(
    "name, method, papers",
    [
        ("navier_stokes", "mfmc", 4344162),
        ("navier_stokes", "mlmc", 7471381),
        ("hodgkin_huxley", "mfmc", 105739),
        ("hodgkin_huxley", "mlmc", 307379),
    ],
)
def test_baselines_are_no_dearer_than_the_papers(published, name, method, papers):
    plan = bluest.allocate(published[name], normalized_tolerance=1e-3, method=method)
    assert np.all(audit(plan, published[name]) <= 1e-6 * published[name].covariance[:, 0, 0])
    assert plan.cost <= papers


def test_baselines_match_their_closed_forms():
    statistics = monomial_statistics(3)
    covariance, costs = statistics.covariance[0], statistics.costs
    differences = np.eye(3) - np.eye(3, k=1)
    levels = np.diag(differences @ covariance @ differences.T)
    drops = -np.diff(covariance[0] ** 2 / np.diag(covariance), append=0)
    expected = {
        "mlmc": np.sqrt(levels * (abs(differences) @ costs)).sum() ** 2,
        "mfmc": np.sqrt(drops * costs).sum() ** 2,
        "mc": covariance[0, 0],
    }
    for method, product in expected.items():
        plan = bluest.allocate(statistics, tolerance=1e-3, method=method, integer=False)
        assert plan.cost == pytest.approx(product / 1e-6, rel=1e-6)


def test_a_tolerance_that_is_met_exactly_takes_no_extra_sample():
    statistics = bluest.Statistics([[1.0]], [0.1])
    assert bluest.allocate(statistics, tolerance=0.1).groups[0].samples == 100
    assert bluest.allocate(statistics, budget=0.3).groups[0].samples == 3


def test_acv_is_is_one_choice_of_groups():
    """Against the ACV-IS variance of Gorodetsky, Geraci, Eldred and Jakeman (2020)."""
    statistics = monomial_statistics(3)
    covariance, costs = statistics.covariance[0], statistics.costs

    def variance(log_extra):
        ratios = 1 + np.exp(log_extra)
        f = (ratios - 1) / ratios
        matrix = np.outer(f, f) + np.diag(f - f**2)
        a = f * covariance[0, 1:]
        shared = 1000 / (costs[0] + costs[1:] @ ratios)
        return (covariance[0, 0] - a @ np.linalg.solve(covariance[1:, 1:] * matrix, a)) / shared

    best = minimize(lambda x: np.log(variance(x)), [2, 3], method="Nelder-Mead", tol=1e-10)
    groups = [["x5", "x4", "x3"], ["x4"], ["x3"]]
    plan = bluest.allocate(statistics, budget=1000, groups=groups, integer=False)
    assert plan.stderr["y"] ** 2 == pytest.approx(np.exp(best.fun), rel=1e-5)


def test_groups_for_each_output():
    statistics = hierarchy(3, 2)
    groups = {
        "output_0": [["model_0", "model_1"], ["model_1"]],
        "output_1": [["model_2", "model_0"], ["model_2"]],
    }
    plan = bluest.allocate(statistics, normalized_tolerance=0.01, groups=groups)
    audit(plan, statistics)
    for output, allowed in groups.items():
        used = [set(group.models) for group in plan.groups if any(group.weights[output])]
        assert used == list(map(set, allowed))


def test_unknown_entries_are_never_coupled():
    covariance = monomial_statistics(3).covariance[0].copy()
    covariance[0, 2] = covariance[2, 0] = NAN
    plan = bluest.allocate(
        bluest.Statistics(covariance, [1, 0.1, 0.01]), budget=1000, integer=False
    )
    assert not any({"model_0", "model_2"} <= set(group.models) for group in plan.groups)
    groups = [[0], [1], [2], [0, 1], [1, 2]]
    same = bluest.allocate(monomial_statistics(3), budget=1000, groups=groups, integer=False)
    assert plan.stderr["output_0"] == pytest.approx(same.stderr["y"], rel=1e-6)


def test_the_frontier_runs_from_one_sample_to_the_monte_carlo_rate():
    statistics = hierarchy(4, 2)
    frontier = bluest.pareto(statistics, [1e5, 1e-4, 1e-8, 1e-10])
    assert frontier.costs[0] == 1
    slope = np.diff(np.log(frontier.errors))[-1] / np.diff(np.log(frontier.costs))[-1]
    assert slope == pytest.approx(-0.5, abs=1e-3)
    same = bluest.allocate(statistics, budget=frontier.costs[2])
    assert normalized_error(same, statistics.std) == pytest.approx(frontier.errors[2], rel=2e-4)


@pytest.mark.parametrize(
    "covariance, message, cost",
    [
        ([[1, 1], [1, 1]], "singular", 100 + 1e4),  # one dear sample ties the twins together
        ([[0, 0], [0, 1]], "constant", 100),
        ([[1, 1.001], [1.001, 1]], "indefinite", None),
    ],
)
def test_awkward_covariances_are_solved_with_a_warning(covariance, message, cost):
    statistics = bluest.Statistics(covariance, [100, 1])
    with pytest.warns(bluest.BluestWarning, match=message):
        plan = bluest.allocate(statistics, tolerance=0.01)
    audit(plan, statistics)
    assert message in plan.warnings[0]
    assert cost is None or plan.cost == pytest.approx(cost, rel=2e-4)


@pytest.mark.filterwarnings("ignore:. pilot samples are too few")
@pytest.mark.parametrize("samples", [3, 5, 6])
def test_a_small_pilots_plan_predicts_its_error_and_does_not_lose_to_monte_carlo(samples):
    exact, true, predicted = monomial_statistics(), [], []
    for x in np.random.default_rng(0).random((15, samples, 1)):
        pilot = bluest.Statistics.from_samples(
            x**POWERS, exact.costs, models=exact.models, outputs=["y"]
        )
        plan = bluest.allocate(pilot, budget=50, integer=False)
        true.append(plan.variance(exact)["y"] ** 0.5 / exact.std["y"])
        predicted.append(plan.stderr["y"] / pilot.std["y"])
    assert 0.5 < np.median(np.divide(true, predicted)) < 2
    assert np.median(true) < 1.01 / 50**0.5


def test_only_a_small_pilot_changes_the_plan_and_never_that_of_one_model():
    def cost(samples, **request):
        statistics = replace(monomial_statistics(), samples=samples)
        return bluest.allocate(statistics, normalized_tolerance=0.01, **request).cost

    assert cost(6) > cost(15) > cost(16) == cost(None)
    assert cost(6, method="mc") == pytest.approx(10_000, abs=1)


@pytest.mark.parametrize(
    "covariance, costs, message",
    [
        ([[1, 0, 0], [0, 1, 0]], [1, 1], "shape"),
        ([[1, 0], [0]], [1, 1], "regular array"),
        ([[1, 0.5], [0.4, 1]], [1, 1], "not symmetric"),
        ([[1, NAN], [0.4, 1]], [1, 1], "not symmetric"),
        ([[1, 1.2], [1.2, 1]], [1, 1], "correlation well above 1"),
        ([[1, 0], [0, -1]], [1, 1], "negative variance"),
        ([[NAN, NAN], [NAN, 1]], [1, 1], "high-fidelity model 'model_0' lacks"),
        (np.eye(2), [1, 0], "costs of 'model_1' must be positive"),
        (np.eye(2), [1, 1, 1], "3 values for 2 models"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], [3, 2, 1], "far from positive"),
    ],
)
def test_bad_statistics(covariance, costs, message):
    with pytest.raises(bluest.InputError, match=message):
        bluest.allocate(bluest.Statistics(covariance, costs), budget=10)


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"budget": 9, "tolerance": 1}, "not tolerance and budget"),
        ({"budget": NAN}, "finite"),
        ({"tolerance": {"z": 1}}, "Unknown output"),
        ({"tolerance": 1e-30}, "Check its units"),
        ({"tolerance": 1, "objective": "sum"}, "go with budget or tau"),
        ({"budget": 9, "method": "MLMCC"}, "Unknown method"),
        ({"budget": 9, "groups": [["x5", "x9"]]}, "Unknown model 'x9'"),
        ({"budget": 9, "groups": [["x5", "x4"]], "max_group_size": 1}, "max_group_size is 1"),
        ({"budget": 9, "groups": [["x4"]]}, "holds the high-fidelity model"),
        ({"budget": 9, "max_samples": {"x5": 0}}, "contradict"),
        ({"budget": 9, "limits": [bluest.Limit({"x4": 1}, at_least=3, at_most=2)]}, "contradicts"),
        ({"budget": 9, "limits": [bluest.Limit({"x5": 1}, at_least=12)]}, "budget is 12"),
        ({"budget": 1, "groups": [["x5", "x4"]]}, "smallest feasible budget is 1.1"),
    ],
)
def test_bad_requests(asked, message):
    with pytest.raises(bluest.BluestError, match=message):
        bluest.allocate(monomial_statistics(), **asked)


@pytest.mark.parametrize("method", ["mlblue", "mlmc", "mfmc", "mc"])
def test_the_nearest_feasible_tolerance_is_feasible_and_near(method):
    statistics, asked = monomial_statistics(3), {"max_samples": {"x5": 4}, "method": method}
    with pytest.raises(bluest.InfeasibleError) as refusal:
        bluest.allocate(statistics, tolerance=1e-6, **asked)
    nearest = float(re.search(r"tolerance is (\S+);", str(refusal.value))[1])
    assert bluest.allocate(statistics, tolerance=nearest, **asked).evaluations["x5"] == 4
    with pytest.raises(bluest.InfeasibleError):
        bluest.allocate(statistics, tolerance=0.96 * nearest, **asked)


def test_too_many_groups_are_refused_at_once():
    with pytest.raises(bluest.InputError, match="max_group_size to 5 or less"):
        bluest.allocate(hierarchy(40, 1), budget=100)


def test_models_listed_from_coarse_to_fine_get_a_warning():
    with pytest.warns(bluest.BluestWarning, match="'x5', which is the cheapest"):
        plan = bluest.allocate(monomial_statistics(3, costs=[1, 4, 16]), budget=100)
    assert "List the high-fidelity model first" in str(plan)
    assert not bluest.allocate(monomial_statistics(3, costs=[4, 16, 1]), budget=100).warnings
