"""Another model, a larger budget or one failed run makes no answer several times worse."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

import closed_forms

SHAPES = [np.exp, np.tanh, np.abs, lambda t: np.sin(2 * t), lambda t: t * t]


def hierarchy(seed, failing=False):
    """A ridge function and a model of other physics, both at random."""
    rng = np.random.default_rng(seed)
    dimension, shape = rng.integers(1, 6), SHAPES[seed % len(SHAPES)]
    direction, other = rng.normal(size=(2, dimension)) * 0.7 / dimension**0.5
    error, cost, calls = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-2.5, -0.5), []

    def fine(x):
        calls.append(x)
        return np.nan if failing and len(calls) == 3 else shape(x @ direction)

    def cheap(x):
        return shape(x @ (direction + error * other)) + error * np.sin(3 * x[0])

    models = [bluest.Model(fine, cost=1), bluest.Model(cheap, cost=cost)]
    return models, [st.norm() if seed % 2 else st.uniform(-2, 4)] * dimension


def error(models, laws, budget, **options):
    problem = bluest.Problem(models, laws, ["y"])
    result = bluest.estimate(problem, budget=budget, adaptive=True, on_failure="skip", **options)
    return max(result.stderr["y"], 1e-5)


@pytest.mark.parametrize("count", [5, pytest.param(60, marks=pytest.mark.full)])
def test_over_many_hierarchies(count):
    ratios = []
    for seed in range(count):
        models, laws = hierarchy(seed)
        alone, both = error(models[:1], laws, 60, seed=seed), error(models, laws, 60, seed=seed)
        failed = error(*hierarchy(seed, failing=True), 60, seed=seed)
        ratios.append([both / alone, error(models, laws, 90, seed=seed) / both, failed / both])
    assert np.all(np.exp(np.log(ratios).mean(axis=0)) < [1.3, 1, 1.3]), ratios
    assert np.all(np.quantile(ratios, 0.95, axis=0) < 4), ratios


def test_a_model_that_blows_up_on_a_few_inputs_is_left_out():
    def fine(x):
        return np.sin(x[:, 0]) + x[:, 1] ** 2

    def unstable(x):
        return fine(0.95 * x) + np.exp(60 * np.minimum(x[:, 0] - 1.9, 0.2))

    models = [bluest.Model(f, cost=c, vectorized=True) for f, c in ((fine, 1), (unstable, 0.07))]
    problem = bluest.Problem(models, [st.norm(), st.uniform()], ["y"])
    for seed in range(4):
        found = bluest.estimate(problem, adaptive=True, budget=40, seed=seed)
        assert abs(found.mean["y"] - 1 / 3) < 3 * found.stderr["y"] < 0.1
        assert "'unstable' gives wild values" in found.warnings[0]


def test_a_larger_budget_gives_a_smooth_function_no_worse_a_mean():
    hierarchy = closed_forms.SMOOTH["exponential"]
    errors = [
        [
            bluest.estimate(hierarchy.problem, budget=budget, seed=seed).mean["y"]
            for seed in range(3)
        ]
        for budget in (48, 1000)
    ]
    few, many = np.linalg.norm(np.subtract(errors, hierarchy.mean), axis=1)
    assert many < few


def test_a_band_buys_no_runs_for_an_error_that_they_cannot_lower(tmp_path):
    model = bluest.Model(lambda x: np.exp(x * np.linspace(0.1, 0.3, 8)), cost=1)
    problem = bluest.Problem([model], st.norm(), [bluest.Field("u", 8)])
    request = {"quantities": {"q": bluest.Quantile("u", 0.95)}, "seed": 0, "store": tmp_path}
    first = bluest.estimate(problem, budget=64, **request)
    second = bluest.estimate(problem, tolerance=first.stderr["q"] / 100, **request)
    assert second.cost < 3 * first.cost and "no more runs would help" in second.warnings[0]


def test_sobol_indices_do_not_depend_on_the_outputs_unit(tmp_path):
    found = []
    for unit in (1, 1e80):
        model = bluest.Model(lambda x, unit=unit: unit * (x[0] + abs(x[1])), cost=1)
        problem = bluest.Problem([model], [st.norm(), st.norm()], ["y"])
        bluest.estimate(problem, budget=64, seed=0, store=tmp_path / str(unit))
        found.append(list(bluest.sensitivity(problem, tmp_path / str(unit)).total["y"].values()))
    assert found[1] == pytest.approx(found[0], abs=0.01)
