"""Pilots and estimates in one process, against closed forms."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.stats as st

import bluest

from helpers import hand_plan, monomial_statistics, monomials


def test_the_pilot_finds_the_exact_covariance():
    found = bluest.pilot(monomials(vectorized=True), 400_000, seed=0)
    assert found.covariance == pytest.approx(monomial_statistics().covariance, rel=0.01)


def test_a_huge_mean_does_not_lose_the_covariance():
    def problem(offset):
        models = [lambda x: offset + x[0], lambda x: offset + x[0] + 0.1 * x[1]]
        return bluest.Problem(
            [bluest.Model(f, cost=c) for f, c in zip(models, [100, 1])], [st.norm()] * 2
        )

    small, large = (bluest.pilot(problem(offset), 1000, seed=0) for offset in (0, 1e9))
    assert large.covariance == pytest.approx(small.covariance, rel=1e-6)
    plan = bluest.allocate(small, budget=5000)
    small, large = (bluest.run(problem(offset), plan, seed=0) for offset in (0, 1e9))
    assert large.mean["output"] - 1e9 == pytest.approx(small.mean["output"], abs=1e-6)
    assert large.stderr == pytest.approx(small.stderr, rel=1e-5)


@pytest.mark.parametrize("method", ["mlblue", "mlmc", "mfmc", "mc"])
def test_estimates_are_unbiased_and_vary_as_planned(method):
    """Each entry of the field has inputs of its own, so one run gives 600 independent estimates."""
    models = monomials(3, vectorized=True).models
    problem = bluest.Problem(models, lambda rng: rng.random(600), [bluest.Field("y", 600)])
    plan = bluest.allocate(monomial_statistics(3), budget=40, method=method)
    assert_unbiased_and_as_planned(bluest.run(problem, plan, seed=0).mean["y"], plan)


@pytest.mark.full
@pytest.mark.parametrize("method", ["mlblue", "mlmc", "mfmc", "mc"])
def test_estimates_with_many_seeds_are_unbiased_and_vary_as_planned(method):
    problem = monomials(3, vectorized=True, batch_size=4096)
    plan = bluest.allocate(monomial_statistics(3), budget=40, method=method)
    means = np.array([bluest.run(problem, plan, seed=seed).mean["y"] for seed in range(600)])
    assert_unbiased_and_as_planned(means, plan)


def assert_unbiased_and_as_planned(means, plan):
    assert abs(means.mean() - 1 / 6) < 3.5 * plan.stderr["y"] / np.sqrt(len(means))
    assert means.std() == pytest.approx(plan.stderr["y"], rel=0.1)


SAMPLERS = {
    "function": (lambda rng: rng.normal([1, 2]), lambda x: x[..., 0] * x[..., 1]),
    "list": ([st.norm(1), st.norm(2)], lambda x: x[..., 0] * x[..., 1]),
    "mapping": ({"a": st.norm(1), "b": st.norm(2)}, lambda x: x["a"] * x["b"]),
    "array parameters": (st.norm([1, 2]), lambda x: x[..., 0] * x[..., 1]),
    "multivariate": ([st.multivariate_normal([1, 2])], lambda x: x[..., 0] * x[..., 1]),
    "batches": (
        bluest.BatchSampler(lambda rng, n: rng.normal([1, 2], size=(n, 2)), size=100),
        lambda x: x[..., 0] * x[..., 1],
    ),
    "told the group": (
        bluest.GroupSampler(lambda rng, names: dict.fromkeys(names, {"z": rng.normal([1, 2])})),
        lambda x: x["z"][..., 0] * x["z"][..., 1],
    ),
}


@pytest.mark.parametrize("form", SAMPLERS)
def test_every_sampler_serves_plain_and_vectorised_models_alike(form):
    sampler, product = SAMPLERS[form]
    plan = hand_plan([(["f", "g"], 1000, [1, -0.5]), (["g"], 3001, [0.5])])
    results = []
    for f, g in [(False, False), (True, True), (False, True)]:
        models = [bluest.Model(product, name=n, vectorized=v) for n, v in [("f", f), ("g", g)]]
        results.append(bluest.run(bluest.Problem(models, sampler, ["y"]), plan, seed=3))
    assert results[0].mean == results[1].mean == results[2].mean
    assert results[0].mean["y"] == pytest.approx(2, abs=4 * results[0].stderr["y"])
    assert results[0].stderr["y"] == pytest.approx(np.sqrt(1.5 / 1000 + 1.5 / 3001), rel=0.1)


def test_outputs_by_order_by_name_and_missing():
    problem = bluest.Problem(
        [
            bluest.Model(lambda x: (x, x**2), name="fine", cost=100),
            bluest.Model(lambda x: {"square": x**2 + x / 9, "first": x + x**3 / 9}, cost=5),
            bluest.Model(lambda x: x**2 + x**3 / 9, name="partial", cost=1, outputs=["square"]),
        ],
        st.uniform(),
        ["first", "square"],
    )
    statistics = bluest.pilot(problem, 200, seed=0)
    assert np.isnan(statistics.covariance[:, 2, 2]).tolist() == [True, False]
    result = bluest.estimate(problem, normalized_tolerance=0.02, seed=0, adaptive=False)
    for output, exact in {"first": 1 / 2, "square": 1 / 3}.items():
        assert result.mean[output] == pytest.approx(exact, abs=4 * result.stderr[output])


def recorded(call, sampler=lambda rng: rng.random()):
    seen = []
    call(
        bluest.Problem(
            [bluest.Model(lambda x: seen.append(x) or x, name="f", cost=1)], sampler, ["y"]
        )
    )
    return seen


@pytest.mark.parametrize("sampler", [lambda rng: rng.random(), st.uniform()])
def test_a_sample_depends_on_its_number_and_never_repeats_the_pilot(sampler):
    few, many = (
        recorded(lambda p, n=n: bluest.run(p, hand_plan([(["f"], n, [1])]), seed=0), sampler)
        for n in (7, 5000)
    )
    piloted = recorded(lambda problem: bluest.pilot(problem, 5000, seed=0), sampler)
    assert many[:7] == few
    assert len({*many, *piloted}) == 10_000


@dataclass
class Boxed:
    x: np.ndarray


@pytest.mark.parametrize(
    "wrap, unwrap",
    [
        (lambda x: x, lambda x: x),
        (lambda x: {"x": [x]}, lambda d: d["x"][0]),
        (Boxed, lambda b: b.x),
    ],
)
def test_a_model_that_changes_its_input_does_not_affect_the_next(wrap, unwrap):
    def doubling(given):
        unwrap(given)[:] *= 2
        return unwrap(given)[0]

    models = [bluest.Model(doubling, name=name, cost=1) for name in "ab"]
    found = bluest.pilot(bluest.Problem(models, lambda rng: wrap(rng.random(1))), 20, seed=0)
    assert np.ptp(found.covariance) == 0


def test_timed_costs_leave_out_the_set_up_and_join_declared_units():
    def build():
        time.sleep(0.5)
        return lambda x: time.sleep(0.002) or x

    slow = bluest.Model(lambda x: time.sleep(0.02) or x, name="slow", cost=1000)
    problem = bluest.Problem([slow, bluest.Model(build, name="quick", lazy=True)], st.norm())
    costs = bluest.pilot(problem, 10, seed=0).costs
    assert costs[0] == 1000
    assert 10 < costs[1] < 1000


def test_without_a_seed_the_result_records_one_that_repeats_it():
    plan = bluest.allocate(monomial_statistics(2), budget=20)
    first, second = (bluest.run(monomials(2), plan) for _ in range(2))
    assert first.mean != second.mean
    assert bluest.run(monomials(2), plan, seed=first.seed).mean == first.mean


@pytest.mark.parametrize(
    "asked, message",
    [
        ({}, "exactly one"),
        ({"normalised_tolerance": 0.1}, "Did you mean 'normalized_tolerance'"),
        ({"budget": 10, "max_samples": {"g": 3}}, "Unknown model"),
        ({"budget": 0.5}, "smallest feasible budget is 1"),
        ({"budget": 10, "integer": False}, "cannot be run"),
        ({"budget": 10, "seed": -1}, "seed"),
        ({"budget": 10, "keep": True}, "needs a store"),
    ],
)
def test_a_bad_request_is_refused_before_the_pilot(asked, message):
    def attempt(problem):
        with pytest.raises(bluest.BluestError, match=message):
            bluest.estimate(problem, adaptive=False, **asked)

    assert recorded(attempt) == []


def test_a_plan_for_another_target_is_refused():
    with pytest.raises(bluest.InputError, match="estimates the mean of 'x4'"):
        bluest.run(monomials(2), hand_plan([(["x4"], 10, [1])]))
