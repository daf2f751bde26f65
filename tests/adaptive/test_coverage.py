"""An interval holds at any budget, with a rare value of an input, and for skewed outputs."""

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import example, given, settings
from hypothesis import strategies as draw

import bluest

from closed_forms import RARE_VALUES, SMOOTH
from repeats import Errors, errors_of

NORMAL = st.norm()


def repeated(problem, repeats, **request):
    return [bluest.estimate(problem, seed=seed, store=False, **request) for seed in range(repeats)]


def alone(function, inputs, outputs=("y",)):
    model = bluest.Model(function, name="fine", cost=1, vectorized=True)
    return bluest.Problem([model], inputs, outputs)


def assert_intervals_hold(budget):
    held = []
    for name in ("exponential", "growth", "decay"):
        results = repeated(SMOOTH[name].problem, 3, budget=budget)
        held.append(errors_of(SMOOTH[name], results).coverage[0])
        for result in results:
            assert sum(result.samples.values()) < result.total_cost <= budget  # so some are probes
    assert np.mean(held) >= 7 / 9


@pytest.mark.parametrize("budget", [37, 128, 257])
def test_the_interval_holds_at_round_and_odd_budgets(budget):
    assert_intervals_hold(budget)


@pytest.mark.full
@settings(max_examples=4)
@given(draw.integers(20, 600))
@example(256)
@example(1024)
def test_the_interval_holds_at_any_budget(budget):
    assert_intervals_hold(budget)


def test_a_cap_leaves_room_for_probes():
    hierarchy = SMOOTH["exponential"]
    results = repeated(hierarchy.problem, 4, tolerance=1e-6, max_samples={"m0": 256})
    assert all(result.samples["m0"] < result.evaluations["m0"] <= 256 for result in results)
    assert errors_of(hierarchy, results).coverage[0] == 1


def test_a_run_that_stopped_before_its_probes_trusts_no_surrogate(tmp_path):
    calls = []

    def fine(x):
        calls.append(x)
        if len(calls) > 64:
            raise OSError("the disk has gone")
        return np.exp(x)

    problem = bluest.Problem([bluest.Model(fine, cost=1)], NORMAL, ["y"])
    with pytest.raises(bluest.ModelError):
        bluest.estimate(problem, budget=256, seed=0, store=tmp_path)
    found = bluest.analyze(problem, tmp_path)
    low, high = found.interval()["y"]
    assert not found.learned
    assert low < np.exp(0.5) < high


@pytest.mark.parametrize(
    "name, goal",
    [
        ("crack_1%", {"budget": 30}),
        pytest.param("crack_5%", {"budget": 30}, marks=pytest.mark.full),
        pytest.param("crack_5%", {"budget": 256}, marks=pytest.mark.full),
        pytest.param("damage", {"budget": 100}, marks=pytest.mark.full),
        ("third_fault", {"budget": 56}),
        ("wet_wall", {"budget": 56}),
        ("middle_grade", {"normalized_tolerance": 1e-2}),
    ],
)
def test_a_rare_value_is_run_or_allowed_for(name, goal):
    hierarchy = RARE_VALUES[name]
    assert errors_of(hierarchy, repeated(hierarchy.problem, 8, **goal)).coverage[0] >= 7 / 8


def test_a_rare_value_without_effect_costs_only_its_probes(tmp_path):
    hierarchy = RARE_VALUES["no_effect"]
    found = bluest.estimate(hierarchy.problem, normalized_tolerance=1e-3, seed=0, store=tmp_path)
    assert found.mean["y"] == pytest.approx(1 / 3, abs=1e-4)
    assert found.total_cost < 100
    assert bluest.read_runs(tmp_path)["input[2]"].sum() >= 8


def test_a_value_too_rare_to_probe_widens_the_interval():
    inputs = {"a": NORMAL, "flaw": st.bernoulli(2e-5)}
    problem = alone(lambda given: given["a"] + 4 * given["flaw"], inputs)
    assert Errors(repeated(problem, 3, budget=100), {"y": 8e-5}).coverage[0] == 1


def test_a_rare_value_that_a_copula_hides_is_allowed_for():
    inputs = bluest.Correlated({"a": st.uniform(), "b": st.bernoulli(0.01)}, {("a", "b"): 0.1})
    problem = alone(lambda given: given["a"] + 50 * given["b"], inputs)
    assert Errors(repeated(problem, 4, budget=30), {"y": 1}).coverage[0] == 1


def test_a_small_budget_runs_a_rare_value_first_or_names_it():
    inputs = {"a": st.uniform(), "crack": st.bernoulli(0.01)}
    problem = alone(lambda given: given["a"] + 50 * given["crack"], inputs)
    assert Errors(repeated(problem, 4, budget=10), {"y": 1}).coverage[0] == 1
    [least] = repeated(problem, 1, budget=8)
    assert "a value of the input 'crack' whose probability is 0.01" in least.warnings[0]


def test_failed_probes_make_an_estimate_conditional():
    inputs = {"a": st.uniform(), "crack": st.bernoulli(0.01)}
    problem = alone(lambda given: np.where(given["crack"], np.nan, given["a"]), inputs)
    for result in repeated(problem, 2, budget=40, on_failure="skip"):
        assert result.conditional
        assert result.failures.get("fine", 0) + result.failed_probes["fine"] >= 4
        assert "are conditional on success" in result.warnings[-1]


def test_a_rare_value_adds_nothing_to_the_mesh_error():
    wall = RARE_VALUES["wet_wall"]
    models = [
        bluest.Model(wall.functions[0], name=f"h{h}", cost=1 / h, mesh_size=h, vectorized=True)
        for h in (1, 2, 4)
    ]
    [result] = repeated(bluest.Problem(models, wall.inputs, ["y"]), 1, budget=60)
    assert result.mesh_error["y"].bound < 1e-12


def test_a_rare_category_is_run():
    def categories(u):
        return {
            "a": NORMAL.ppf(u[:, 0]),
            "kind": np.where(abs(u[:, 1] - 0.4) < 0.005, "cast", "rolled"),
        }

    problem = alone(
        lambda g: g["a"] + 30 * (g["kind"] == "cast"), bluest.CubeSampler(categories, 2)
    )
    assert Errors(repeated(problem, 5, budget=40), {"y": 0.3}).coverage[0] == 1


@pytest.mark.parametrize("crack", [0, 10])
def test_a_field_is_probed_too(crack):
    times = np.linspace(0, 1, 12)

    def fine(x):
        return np.exp(np.outer(x[:, 0], times)) + crack * x[:, 1:] * (x[:, :1] > 0)

    inputs = [NORMAL, st.bernoulli(0.02) if crack else NORMAL]
    exact = np.exp(times**2 / 2) + 0.01 * crack
    for result in repeated(alone(fine, inputs, [bluest.Field("y", 12)]), 6, budget=64):
        assert np.linalg.norm(result.mean["y"] - exact) < 2 * result.stderr["y"]


@pytest.mark.parametrize("repeats", [70, pytest.param(200, marks=pytest.mark.full)])
def test_the_interval_of_a_skewed_output_holds_with_random_points(repeats):
    results = repeated(alone(np.exp, lambda rng: rng.normal()), repeats, budget=20)
    assert Errors(results, {"y": np.exp(0.5)}).coverage[0] >= 0.91


def test_a_quantile_beyond_the_samples_has_no_outer_end(tmp_path):
    asked = {"high": bluest.Quantile("y", 0.999), "low": bluest.Quantile("y", 0.001)}
    [result] = repeated(alone(np.sinh, lambda rng: rng.normal()), 1, budget=100, quantities=asked)
    result.save(tmp_path / "estimate.json")
    intervals = bluest.Estimate.load(tmp_path / "estimate.json").interval()
    exact = np.sinh(NORMAL.ppf(0.999))
    assert intervals["high"][0] < exact < intervals["high"][1] == np.inf
    assert -np.inf == intervals["low"][0] < -exact < intervals["low"][1]
    assert "inf]" in str(result)


def test_a_plan_allows_for_groups_that_fail_on_different_inputs():
    models = [
        bluest.Model(lambda x: np.nan if x > 1.5 else x + 0.01 * x * x, name="fine", cost=1),
        bluest.Model(lambda x: x, name="coarse", cost=0.01),
    ]
    result = bluest.estimate(
        bluest.Problem(models, NORMAL, ["y"]), budget=300, adaptive=False, on_failure="skip", seed=0
    )
    conditional = NORMAL.expect(lambda x: x + 0.01 * x * x, ub=1.5, conditional=True)
    low, high = result.interval()["y"]
    assert abs(result.mean["y"] - conditional) > 5 * result.stderr["y"]
    assert low < conditional < high


def test_a_wide_interval_of_a_constant_beside_a_quantity_is_explained():
    problem = alone(lambda x: {"y": x, "mass": 0 * x + 12.2}, NORMAL, ["y", "mass"])
    [result] = repeated(problem, 1, budget=40, quantities={"spread": bluest.Std("y")})
    assert result.mean["mass"] == 12.2
    assert any("'mass' never changed" in warning for warning in result.warnings)


def test_our_own_limit_on_the_samples_is_not_called_max_samples():
    problem = alone(lambda x: np.outer(x, [1, 2]), NORMAL, [bluest.Field("y", 2)])
    asked = {"high": bluest.Quantile("y", 0.9)}
    [result] = repeated(problem, 1, normalized_tolerance=1e-4, learn=False, quantities=asked)
    assert result.stopped_by == "size"
    assert "max_samples" not in str(result)
