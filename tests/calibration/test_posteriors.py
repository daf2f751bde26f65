"""Posteriors against closed forms, quadrature and importance sampling."""

import inverse_problems
import numpy as np
import pytest
from scipy import stats

import bluest
from bluest.calibration.sampler import FOR_THE_ANSWER, anneal
from bluest.emulation.process import TrainingRuns, TrendProcess

QUIET = {"store": False, "progress": False, "seed": 0}


def problem_of(inputs, outputs, *functions, costs=(1, 0.02), **options):
    models = [
        bluest.Model(f, name=f"m{k}", cost=cost, vectorized=True, **options)
        for k, (f, cost) in enumerate(zip(functions, costs))
    ]
    return bluest.Problem(models, inputs, outputs)


def assert_agrees(posterior, draws, reference, weights=None, share=0.12):
    """The mean is within twice the stated error, and the deviation within this share."""
    mean = np.average(reference, axis=0, weights=weights)
    std = np.average((reference - mean) ** 2, axis=0, weights=weights) ** 0.5
    assert posterior.error <= 0.25
    assert np.all(abs(draws.mean(axis=0) - mean) < min(2 * posterior.error + 0.03, 0.2) * std)
    assert draws.std(axis=0) == pytest.approx(std, rel=share)


def drawn(problem, count=400_000):
    return problem.sampler.draw(np.random.default_rng(1), count)


@pytest.mark.parametrize("name", ["beam", "ridge", "mirrored"])
def test_small_problems_agree_with_importance_sampling(name):
    case = getattr(inverse_problems, name)()
    posterior = case.calibrate(0)
    z = drawn(case.problem)
    weights = np.exp(case.log_likelihood(z))
    assert_agrees(posterior, posterior.samples, z, weights)
    share = np.average(z[:, 0] > 0.3, weights=weights)
    assert np.mean(posterior.samples[:, 0] > 0.3) == pytest.approx(share, abs=0.05)
    assert posterior.total_cost <= 60 and posterior.warnings == ()


def test_repeats_gaps_and_unequal_noise_agree_with_the_closed_form():
    times = np.linspace(0, 1, 6)
    inputs = {"a": stats.norm(1, 2), "b": stats.norm(0, 1), "c": 3}

    def line(given):
        series = given["a"][:, None] + np.outer(given["b"] * given["c"], times)
        return {"series": series, "end": series[:, -1]}

    problem = problem_of(inputs, [bluest.Field("series", 6, axis=times), "end"], line)
    series = np.array([[2, 2.3, np.nan, 2.9, np.nan, 3.4], [2.1, np.nan, np.nan, 2.7, 3.3, 3.6]])
    noise = {"series": np.linspace(0.1, 0.3, 6), "end": [0.2, 0.4]}
    posterior = bluest.calibrate(
        problem, {"series": series, "end": [3.5, 3.2]}, noise=noise, **QUIET
    )

    values = np.append(series, [3.5, 3.2])
    read = ~np.isnan(values)
    noises = np.r_[noise["series"], noise["series"], noise["end"]][read]
    design = np.column_stack([np.ones(14), 3 * np.r_[times, times, 1, 1]])[read] / noises[:, None]
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 4, 1]))
    mean = covariance @ (design.T @ (values[read] / noises) + [1 / 4, 0])
    exact = np.random.default_rng(0).multivariate_normal(mean, covariance, 100_000)
    assert_agrees(posterior, np.column_stack([posterior.samples[n] for n in "ab"]), exact)
    assert (posterior.mean["c"], posterior.std["c"], posterior.interval()["c"]) == (3, 0, (3, 3))
    half = 1.96 * covariance[0, 0] ** 0.5
    assert posterior.interval()["a"] == pytest.approx(mean[0] + [-half, half], abs=half / 10)
    assert posterior.bands["series"].places.tolist() == times[[0, 1, 3, 4, 5]].tolist()


def test_an_unknown_noise_agrees_with_quadrature():
    data = 0.7 + 0.3 * np.random.default_rng(0).normal(size=8)
    law = stats.lognorm(1, scale=0.1)
    problem = problem_of({"a": stats.norm()}, ["y"], lambda given: given["a"])
    posterior = bluest.calibrate(problem, {"y": data}, noise=law, **QUIET)
    grid = np.reshape(np.meshgrid(np.linspace(-1, 2, 300), np.linspace(0.05, 2, 300)), (2, -1))
    logs = stats.norm(*grid).logpdf(data[:, None]).sum(axis=0) + law.logpdf(grid[1])
    weights = np.exp(logs) * stats.norm.pdf(grid[0])
    draws = np.column_stack([posterior.samples["a"], posterior.noise_samples["y"]])
    assert_agrees(posterior, draws, grid.T, weights)
    assert posterior.noise["y"] == pytest.approx(np.average(grid[1], weights=weights), rel=0.03)


@pytest.mark.parametrize("length, smoothness", [(0.4, np.inf), (0.1, 0.5)])
def test_a_random_field_agrees_with_the_closed_form(length, smoothness):
    """In the rough field, the modes beyond the leading ones outweigh the noise."""
    from sklearn.gaussian_process.kernels import Matern

    field = bluest.RandomField([(0, 1)], length, smoothness)
    places = np.array([0.2, 0.5, 0.8])
    at = field.at(places, spacing=0.001)
    outputs = [bluest.Field("y", 3)]
    inputs = {"k": field, "a": stats.norm()}
    problem = problem_of(
        inputs, outputs, lambda g: {"y": at(g["k"]) + 3 * np.outer(g["a"], places)}
    )
    data = np.array([1.0, 0.2, 1.5])
    posterior = bluest.calibrate(problem, {"y": data}, noise=0.1, **QUIET)

    of_data = Matern(length, nu=smoothness)(places[:, None]) + 9 * np.outer(places, places)
    gain = np.linalg.solve(of_data + 0.01 * np.eye(3), 3 * places)
    exact = stats.norm(gain @ data, (1 - gain @ (3 * places)) ** 0.5).rvs(100_000, random_state=0)
    assert_agrees(posterior, posterior.samples["a"], exact)
    values = at(posterior.samples["k"][:500]) + 3 * np.outer(posterior.samples["a"][:500], places)
    assert values.mean(axis=0) == pytest.approx(
        of_data @ np.linalg.solve(of_data + 0.01 * np.eye(3), data), abs=0.05
    )
    assert values.std(axis=0) == pytest.approx(0.1, rel=0.15) and not posterior.warnings


def test_correlated_bounded_and_discrete_inputs():
    laws = {"a": stats.uniform(0, 2), "b": bluest.law("normal", mean=1, std=1, low=0)}
    inputs = bluest.Correlated(laws, {("a", "b"): 0.7}) | {"n": stats.randint(1, 4)}

    def model(given):
        return given["a"] * given["n"]

    problem = problem_of(inputs, ["y"], model)
    posterior = bluest.calibrate(problem, {"y": 1.9}, noise=0.2, **QUIET)
    prior = drawn(problem)
    weights = stats.norm.pdf(model(prior), 1.9, 0.2)
    draws, reference = (np.transpose(list(each.values())) for each in (posterior.samples, prior))
    assert_agrees(posterior, draws, reference, weights)
    assert posterior.interval()["a"][1] <= 2 and set(posterior.samples["n"]) == {1, 2, 3}


@pytest.mark.parametrize("noise", [1e-4, 1e-6])
def test_a_posterior_far_narrower_than_the_prior_is_found(noise):
    times = np.linspace(0, 3, 20)

    def decay(z):
        return {"y": np.exp(0.3 * z[:, :1] - np.exp(0.4 * z[:, 1:2]) * times) + 0.2 * z[:, 2:]}

    truth = np.array([[1, -1.2, 0.5]])
    problem = problem_of([stats.norm()] * 3, [bluest.Field("y", 20)], decay)
    posterior = bluest.calibrate(problem, {"y": decay(truth)["y"][0]}, noise=noise, **QUIET)
    slopes = (decay(truth + 1e-6 * np.eye(3))["y"] - decay(truth)["y"]) / 1e-6 / noise
    covariance = np.linalg.inv(slopes @ slopes.T)
    exact = np.random.default_rng(0).multivariate_normal(truth[0], covariance, 100_000)
    assert_agrees(posterior, posterior.samples, exact)
    assert posterior.interval().shape == (3, 2)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("start, reading", [(1, 0.0), (2, 0.3)])
def test_a_gap_that_opens_only_in_a_tail(start, reading, seed):
    """The first runs may all be 0, which must neither end the search nor hide the others."""

    def gap(z):
        return np.maximum(z[:, 0] + 0.3 * z[:, 1] - start, 0)

    problem = problem_of([stats.norm()] * 2, ["y"], gap)
    posterior = bluest.calibrate(problem, {"y": reading}, noise=0.03, **QUIET | {"seed": seed})
    z = drawn(problem, 2_000_000)
    assert_agrees(posterior, posterior.samples, z, stats.norm.pdf(gap(z), reading, 0.03), 0.2)


def test_a_biased_cheap_model_saves_runs_and_leaves_the_answer():
    case = inverse_problems.predators()
    alone = case._replace(models=case.models[:1]).calibrate(0)
    biased = case._replace(models=[case.models[0], lambda z: 30 - 1.2 * case.models[1](z)])
    helped = biased.calibrate(1)
    assert helped.total_cost < 0.6 * alone.total_cost
    assert helped.evaluations["m1"] > 2 * helped.evaluations["m0"]
    assert np.all(abs(helped.mean - alone.mean) < 0.2 * alone.std)


def test_a_useless_cheap_model_costs_little():
    case = inverse_problems.beam()
    useless = case._replace(models=[*case.models, lambda z: np.sin(1e3 * z[:, :1] + range(5))])
    found = useless._replace(costs=[1, 0.1]).calibrate(0)
    assert found.total_cost < 1.5 * case.calibrate(0).total_cost


def test_inputs_on_which_the_solver_fails_are_left_out():
    def model(z):
        return np.where(z[:, 1] > 0.8, np.nan, z[:, 0] + z[:, 1])

    problem = problem_of([stats.norm()] * 2, ["y"], model)
    with pytest.raises(bluest.ModelError, match="'m0' failed on sample"):
        bluest.calibrate(problem, {"y": 1.0}, noise=0.3, **QUIET)
    posterior = bluest.calibrate(problem, {"y": 1.0}, noise=0.3, on_failure="skip", **QUIET)
    z = drawn(problem)
    assert_agrees(posterior, posterior.samples, z, np.nan_to_num(stats.norm.pdf(model(z), 1, 0.3)))
    assert f"{posterior.failures['m0']} of the" in posterior.warnings[0]


def test_a_noisy_solver_ends_with_a_large_error_and_a_wide_interval():
    problem = problem_of([stats.norm()], ["y"], lambda z: z[:, 0] + 0.2 * np.sin(1e5 * z[:, 0]))
    posterior = bluest.calibrate(problem, {"y": 0.5}, noise=0.05, **QUIET)
    assert posterior.stopped_by == "stalled" and posterior.total_cost < 250
    assert posterior.error > 0.25 and "may be off" in posterior.warnings[0]
    low, high = posterior.interval()[0]
    assert low < 0.33 and high > 0.67


def test_the_samplers_evidence_and_modes_are_right():
    def likelihood(z):
        squares = np.square(abs(z) - 1.5).sum(axis=1) / 0.1**2 + 2 * np.log(3) * (z[:, 0] > 0)
        return lambda power: -power * squares / 2

    _, found = anneal(likelihood, 2, FOR_THE_ANSWER, np.random.default_rng(0))
    of_a_mode = (0.1 * np.sqrt(2 * np.pi) * stats.norm.pdf(1.5, scale=1.01**0.5)) ** 2
    assert found.evidence == pytest.approx(np.log(of_a_mode * (2 + 2 / 3)), abs=0.15)
    assert np.mean(found.scores > 0, axis=0) == pytest.approx([0.25, 0.5], abs=0.06)


@pytest.mark.parametrize("smooth", [0, 1, 2])
def test_a_process_has_the_right_gradient_and_held_out_errors(smooth):
    rng = np.random.default_rng(0)
    x, y, helper = rng.normal(size=(3, 12, 2))
    runs = TrainingRuns(x, y, helper, np.zeros(2, int), np.array([np.ones(12), rng.random(12)]))
    logs = np.array([0.3, -0.2, -1, -3, -2])
    losses = [TrendProcess(runs, logs + step, smooth).loss()[0] for step in 1e-6 * np.eye(5)]
    loss, gradient = TrendProcess(runs, logs, smooth).loss()
    assert (np.array(losses) - loss) / 1e-6 == pytest.approx(gradient, rel=1e-3)

    runs = runs._replace(helper=0 * helper, nuggets=np.ones((1, 12)))
    whole = TrendProcess(runs, logs[:4], smooth)
    others = TrainingRuns(x[1:], y[1:], 0 * helper[1:], runs.owners, np.ones((1, 11)))
    without = TrendProcess(others, logs[:4], smooth)
    mean, variance = without.predict(x[:1])
    assert y[0] - mean[0] == pytest.approx(whole.errors[0])
    assert variance[0] == pytest.approx(whole.expected[0])
