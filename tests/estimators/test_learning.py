"""A polynomial of the inputs lowers the error, keeps the mean, and can be turned off."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

import engineering
from helpers import launch, numbers
from repeats import Errors


def adaptive(problem, **request):
    return bluest.estimate(problem, adaptive=True, **{"seed": 0, "progress": False, **request})


def alone(function, sampler):
    return bluest.Problem([bluest.Model(function, cost=1, vectorized=True)], sampler, ["y"])


def test_a_small_budget_gains_and_its_intervals_hold():
    problem = alone(lambda x: np.exp(x @ [0.8, 0.5, 0.3]), [st.uniform()] * 3)
    exact = {"y": np.prod(np.expm1([0.8, 0.5, 0.3]) / [0.8, 0.5, 0.3])}
    learned, plain = (
        Errors([adaptive(problem, budget=40, learn=learn, seed=s) for s in range(40)], exact)
        for learn in (True, False)
    )
    assert learned.rms[0] < plain.rms[0] / 20
    assert learned.coverage[0] >= 0.9
    assert learned.costs.min() >= 36


@pytest.mark.parametrize(
    "sampler, function, exact",
    [
        (st.poisson(3), lambda n: n**2, 12),
        (st.triang(0.3), lambda x: x**2, (1 + 0.3 + 0.09) / 6),
        (bluest.Measured([0.3, 1.0, 1.1, 2.0, 7.0]), np.sqrt, np.sqrt([0.3, 1, 1.1, 2, 7]).mean()),
        (st.multivariate_normal([1, 0], [[1, 0.6], [0.6, 2]]), lambda x: x.prod(axis=1), 0.6),
        (bluest.CubeSampler(lambda u: {"a": -np.log(u[:, 0])}, 1), lambda x: x["a"], 1),
    ],
)
def test_the_polynomials_mean_is_right_for_any_law(sampler, function, exact):
    result, plain = (adaptive(alone(function, sampler), budget=200, learn=x) for x in (None, False))
    assert (result.learned, plain.learned, result.warnings) == (("y",), (), ())
    assert result.stderr["y"] < plain.stderr["y"] / 30
    assert result.mean["y"] == pytest.approx(exact, abs=4 * result.stderr["y"])


def test_the_planner_knows_of_the_gain_and_the_result_says_so(tmp_path):
    problem, request = engineering.park().problem, {"normalized_tolerance": 2e-3}
    learned = adaptive(problem, store=tmp_path / "a", **request)
    plain = adaptive(problem, store=tmp_path / "b", learn=False, **request)
    assert learned.total_cost < plain.total_cost / 3
    assert ["polynomial" in str(each) for each in (learned, plain)] == [True, False]
    assert numbers(bluest.Estimate.load(tmp_path / "a/estimate.json")) == numbers(learned)
    for result, store in ((learned, "a"), (plain, "b")):
        assert bluest.analyze(problem, tmp_path / store).mean == result.mean


def test_noise_that_no_polynomial_fits_is_left_alone():
    problem = alone(lambda x: np.sin(1e6 * x.sum(axis=1)), [st.uniform()] * 4)
    assert sum(bool(adaptive(problem, budget=60, seed=s).learned) for s in range(20)) <= 1


def test_skipped_failures_keep_the_mean_conditional_on_success():
    problem = alone(lambda x: np.where(x > 0.8, np.nan, x), st.uniform())
    result = adaptive(problem, budget=500, on_failure="skip")
    assert not result.learned
    assert result.mean["y"] == pytest.approx(0.4, abs=0.01)


def test_a_transform_that_takes_only_whole_batches_still_runs():
    sampler = bluest.CubeSampler(lambda u: u.reshape(4096), 1)
    result = adaptive(alone(np.exp, sampler), budget=200)
    assert not result.learned
    assert result.mean["y"] == pytest.approx(np.e - 1, abs=4 * result.stderr["y"])


def test_a_fixed_plan_cannot_learn():
    with pytest.raises(bluest.InputError, match="learn needs adaptive=True"):
        bluest.estimate(alone(np.exp, st.uniform()), budget=100, learn=True)


def test_eight_runs_are_too_few_to_trust_a_polynomial():
    problem = alone(lambda x: np.minimum(x, 1.5), st.norm())
    assert not any(adaptive(problem, budget=8, seed=seed).learned for seed in range(5))


def test_the_users_blas_threads_change_no_bit():
    script = (
        "import bluest, numpy as np, scipy.stats as st;"
        "model = bluest.Model(lambda x: np.exp(x[0] * x[1]), cost=1);"
        "problem = bluest.Problem([model], [st.uniform()] * 2);"
        "print(bluest.estimate(problem, budget=500, adaptive=True, seed=0).stderr)"
    )
    one, two = (launch("-c", script, OPENBLAS_NUM_THREADS=n).stdout for n in (1, 2))
    assert one == two != ""


@pytest.mark.parametrize("bends", [(0, 0.1), (0, 0.05, 0.1, 0.2)])
def test_an_event_that_the_cheap_model_meets_is_not_lost_to_a_perfect_fit(bends):
    def model(bend):
        return lambda x: x.sum(axis=1) + 0.6 * (abs(x[:, 0] - 0.4) < 0.01) + bend * x[:, 1] ** 2

    costs = np.geomspace(1, 0.01, len(bends))
    models = [bluest.Model(model(b), cost=c, vectorized=True) for b, c in zip(bends, costs)]
    problem = bluest.Problem(models, [st.uniform()] * 2, ["y"])
    results = [adaptive(problem, normalized_tolerance=1e-2, seed=seed) for seed in range(20)]
    assert Errors(results, {"y": 1.012}).coverage[0] >= 0.85


def test_a_cheap_models_slope_is_fitted_together_with_the_terms():
    """On its own, the slope would bend to imitate the difference, which is one term."""

    def cheap(x):
        return np.exp(x[:, 0]) * np.cos(3 * x[:, 1])

    models = [
        bluest.Model(lambda x: cheap(x) + 5 * x[:, 1], cost=1, vectorized=True),
        bluest.Model(cheap, cost=0.005, vectorized=True),
    ]
    problem = bluest.Problem(models, [st.uniform()] * 2, ["y"])
    results = [adaptive(problem, budget=30, seed=seed) for seed in range(10)]
    assert Errors(results, {"y": (np.e - 1) * np.sin(3) / 3 + 2.5}).rms[0] < 1e-5


def test_a_budget_of_30_seldom_misses_the_finest_models_own_physics_in_silence():
    pump = engineering.cavitation()
    results = [adaptive(pump.problem, budget=30, seed=seed) for seed in range(40)]
    assert Errors(results, {"y": pump.mean}).silent[0] <= 0.2


def test_one_model_gets_the_whole_of_a_small_budget():
    problem = engineering.piston().problem
    assert min(adaptive(problem, budget=50, seed=seed).total_cost for seed in range(20)) >= 46
