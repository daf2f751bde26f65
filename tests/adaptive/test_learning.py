"""A surrogate lowers the error, keeps the mean, and can be turned off."""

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


@pytest.mark.parametrize("repeats", [10, pytest.param(40, marks=pytest.mark.full)])
def test_a_small_budget_gains_and_its_intervals_hold(repeats):
    problem = alone(lambda x: np.exp(x @ [0.8, 0.5, 0.3]), [st.uniform()] * 3)
    exact = {"y": np.prod(np.expm1([0.8, 0.5, 0.3]) / [0.8, 0.5, 0.3])}
    learned, plain = (
        Errors([adaptive(problem, budget=40, learn=learn, seed=s) for s in range(repeats)], exact)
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
    assert (learned.learned, plain.learned) == (("y",), ())
    assert numbers(bluest.Estimate.load(tmp_path / "a/estimate.json")) == numbers(learned)
    for result, store in ((learned, "a"), (plain, "b")):
        assert bluest.analyze(problem, tmp_path / store).mean == result.mean


@pytest.mark.parametrize("repeats", [6, pytest.param(20, marks=pytest.mark.full)])
def test_noise_that_no_polynomial_fits_is_left_alone(repeats):
    problem = alone(lambda x: np.sin(1e6 * x.sum(axis=1)), [st.uniform()] * 4)
    learned = [bool(adaptive(problem, budget=60, seed=s).learned) for s in range(repeats)]
    assert np.mean(learned) <= 1 / 20


def test_skipped_failures_keep_the_mean_conditional_on_success():
    problem = alone(lambda x: np.where(x > 0.8, np.nan, x), st.uniform())
    result = adaptive(problem, budget=500, on_failure="skip")
    assert result.mean["y"] == pytest.approx(0.4, abs=0.01)


def test_one_failure_is_no_accident_if_a_cheaper_model_shows_its_region():
    def model(error):
        return lambda x: np.where(x < 0.96, np.exp(x) + error * np.sin(30 * x), np.nan)

    models = [
        bluest.Model(model(error), name=name, cost=cost, vectorized=True)
        for name, error, cost in (("fine", 0, 1), ("coarse", 0.01, 0.01))
    ]
    problem = bluest.Problem(models, st.uniform(), ["y"])
    ones = 0
    for seed in range(6):
        options = {"max_samples": {"fine": 20}, "on_failure": "skip", "seed": seed}
        result = bluest.estimate(problem, budget=24, **options)
        ones += result.failures.get("fine", 0) + result.failed_probes.get("fine", 0) == 1
        assert not any("no pattern" in warning for warning in result.warnings)
    assert ones


def test_failures_at_random_do_not_stop_the_learning():
    problem = alone(lambda x: np.where(x * 1e6 % 1 < 0.05, np.nan, np.exp(x)), st.uniform())
    result = adaptive(problem, budget=100, on_failure="skip")
    assert result.failures and result.mean["y"] == pytest.approx(np.e - 1, abs=1e-6)


def test_a_transform_that_takes_only_whole_batches_still_runs():
    sampler = bluest.CubeSampler(lambda u: u.reshape(4096), 1)
    result = adaptive(alone(np.exp, sampler), budget=200)
    assert not result.learned
    assert result.mean["y"] == pytest.approx(np.e - 1, abs=4 * result.stderr["y"])


def test_a_fixed_plan_cannot_learn():
    with pytest.raises(bluest.InputError, match="learn needs an adaptive estimate"):
        bluest.estimate(alone(np.exp, st.uniform()), budget=100, learn=True, adaptive=False)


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
@pytest.mark.parametrize("repeats", [7, pytest.param(20, marks=pytest.mark.full)])
def test_an_event_that_the_cheap_model_meets_is_not_lost_to_a_perfect_fit(bends, repeats):
    def model(bend):
        return lambda x: x.sum(axis=1) + 0.6 * (abs(x[:, 0] - 0.4) < 0.01) + bend * x[:, 1] ** 2

    costs = np.geomspace(1, 0.01, len(bends))
    models = [bluest.Model(model(b), cost=c, vectorized=True) for b, c in zip(bends, costs)]
    problem = bluest.Problem(models, [st.uniform()] * 2, ["y"])
    results = [adaptive(problem, normalized_tolerance=1e-2, seed=seed) for seed in range(repeats)]
    assert Errors(results, {"y": 1.012}).coverage[0] >= 0.85


@pytest.mark.parametrize("repeats", [3, pytest.param(10, marks=pytest.mark.full)])
def test_a_cheap_models_slope_is_fitted_together_with_the_terms(repeats):
    """On its own, the slope would bend to imitate the difference, which is one term."""

    def cheap(x):
        return np.exp(x[:, 0]) * np.cos(3 * x[:, 1])

    models = [
        bluest.Model(lambda x: cheap(x) + 5 * x[:, 1], cost=1, vectorized=True),
        bluest.Model(cheap, cost=0.005, vectorized=True),
    ]
    problem = bluest.Problem(models, [st.uniform()] * 2, ["y"])
    results = [adaptive(problem, budget=30, seed=seed) for seed in range(repeats)]
    assert Errors(results, {"y": (np.e - 1) * np.sin(3) / 3 + 2.5}).rms[0] < 1e-5


@pytest.mark.parametrize("repeats", [10, pytest.param(40, marks=pytest.mark.full)])
def test_a_budget_of_30_seldom_misses_the_finest_models_own_physics_in_silence(repeats):
    pump = engineering.cavitation()
    results = [adaptive(pump.problem, budget=30, seed=seed) for seed in range(repeats)]
    assert Errors(results, {"y": pump.mean}).silent[0] <= 0.2


@pytest.mark.parametrize("repeats", [4, pytest.param(20, marks=pytest.mark.full)])
def test_one_model_gets_the_whole_of_a_small_budget(repeats):
    problem = engineering.piston().problem
    assert min(adaptive(problem, budget=50, seed=seed).total_cost for seed in range(repeats)) >= 46


def test_a_peak_that_no_polynomial_follows_gives_its_mean_and_deviation():
    problem = alone(lambda x: np.exp(-8 * ((x - 0.4) ** 2).sum(axis=1)), [st.uniform()] * 2)
    mean, square = (
        (np.pi / k) * np.diff(st.norm(0.4, (2 * k) ** -0.5).cdf([0, 1]))[0] ** 2 for k in (8, 16)
    )
    result = adaptive(problem, budget=64, quantities={"s": bluest.Std("y")})
    assert result.mean["y"] == pytest.approx(mean, abs=1e-4)
    assert result.value["s"] == pytest.approx(np.sqrt(square - mean**2), abs=2e-4)
    assert result.stderr["s"] < 1e-3


@pytest.mark.parametrize("as_field", [True, False])
def test_a_field_or_many_outputs_learn_through_their_modes(as_field):
    rates, names = np.linspace(0.1, 2, 40), [f"y{k}" for k in range(40)]
    model = bluest.Model(lambda x: np.exp(np.outer(x.sum(axis=1), rates)), cost=1, vectorized=True)
    problem = bluest.Problem(
        [model], [st.uniform()] * 2, [bluest.Field("u", 40)] if as_field else names
    )
    spread = {"s": bluest.Std("u" if as_field else names[-1])}
    result = adaptive(problem, budget=64, quantities=spread)
    mean, square = ((np.expm1(k * rates) / (k * rates)) ** 2 for k in (1, 2))
    assert np.hstack(list(result.mean.values())) == pytest.approx(mean, rel=1e-4)
    assert np.ravel(result.value["s"])[-1] == pytest.approx((square - mean**2)[-1] ** 0.5, rel=2e-3)


@pytest.mark.parametrize("unit", [2.0**-300, 2.0**300])
def test_the_outputs_unit_changes_nothing(unit):
    def estimate(scale):
        problem = alone(lambda x: scale * np.hypot(*(x - 0.3).T), [st.uniform()] * 2)
        return adaptive(problem, normalized_tolerance=0.01, quantities={"s": bluest.Std("y")})

    usual, scaled = estimate(1), estimate(unit)
    assert scaled.evaluations == usual.evaluations
    assert scaled.stderr["s"] / unit == pytest.approx(usual.stderr["s"], rel=1e-6)


def test_an_output_that_is_too_small_to_square_is_refused():
    with pytest.raises(bluest.ModelError, match="too small to square"):
        adaptive(alone(lambda x: 1e-170 * x, st.uniform()), budget=20)


def test_a_budget_goes_on_looking_for_an_event():
    result = adaptive(alone(lambda x: 1.0 * (abs(x - 0.3) < 1e-4), st.uniform()), budget=2e4)
    assert result.mean["y"] == pytest.approx(2e-4, abs=1e-4)


def test_a_value_near_zero_is_not_said_to_have_met_its_tolerance():
    result = adaptive(alone(lambda x: x, st.norm()), relative_tolerance=0.1, learn=False)
    assert result.stopped_by == "zero" and "A value near zero ended the run" in str(result)


@pytest.mark.parametrize(
    "fails, mean, deviation",
    [(lambda a, b: b > 0.8, 0.4, 1.0263), (lambda a, b: abs(a) < 0.3, 0.5, 1.1762)],
)
def test_a_region_that_fails_keeps_every_answer_conditional(fails, mean, deviation):
    def model(x):
        y = np.where(fails(*x.T), np.nan, x.sum(axis=1))
        return {"y": y, "f": y[:, None] * [1, 1]}

    models = [bluest.Model(model, cost=1, vectorized=True)]
    problem = bluest.Problem(models, [st.norm(), st.uniform()], ["y", bluest.Field("f", 2)])
    request = {"budget": 100, "on_failure": "skip", "quantities": {"s": bluest.Std("y")}}
    for seed in range(3):
        found = bluest.estimate(problem, adaptive=True, seed=seed, **request)
        assert abs(found.mean["y"] - mean) < 3 * found.stderr["y"]
        assert abs(found.mean["f"][0] - mean) < 3 * found.stderr["f"]
        assert abs(found.value["s"] - deviation) < 3 * found.stderr["s"]
        assert "are conditional on success" in found.warnings[-1]
