"""Laws as a user meets them: in estimates, in refusals and in stores of an earlier version."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

DATA = np.array([[0.0, 1, 2, 5], [3, 1, 4, 0]])
VECTOR = st.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]])


def estimate(sampler, function=np.sum, **request):
    problem = bluest.Problem([bluest.Model(function, name="m", cost=1)], sampler, ["y"])
    return bluest.estimate(problem, adaptive=True, **{"seed": 0, "budget": 512, **request})


@pytest.mark.parametrize(
    "sampler, function, exact, name",
    [
        (st.gaussian_kde(DATA[0]), float, 2, r"input \(gaussian_kde"),
        ([st.norm(1), st.gaussian_kde(DATA)], np.sum, 5, r"input 1 \(gaussian_kde"),
        ({"k": st.gaussian_kde(DATA)}, lambda x: x["k"][1], 2, r"input 'k' \(gaussian_kde"),
        (st.normal_inverse_gamma(3, 1, 5, 4), np.sum, 4, "normal_inverse_gamma"),
    ],
)
def test_other_laws_get_random_points_or_are_refused_by_name(sampler, function, exact, name):
    result = estimate(sampler, function)
    assert result.points == "random"
    assert result.mean["y"] == pytest.approx(exact, abs=4 * result.stderr["y"])
    with pytest.raises(bluest.InputError, match=f"{name}.*points='random'"):
        estimate(sampler, function, points="sobol")


def test_a_fixed_input_arrives_as_its_value():
    result = estimate([st.norm(2, 0), st.uniform()])
    assert result.points == "sobol"
    assert result.mean["y"] == pytest.approx(2.5, abs=2e-3)


GAP = st.rv_histogram(([2, 0, 1], [0, 1, 5, 6]), density=False)


@pytest.mark.parametrize(
    "law, exact",
    [
        (st.wrapcauchy(0.5, loc=2), np.pi - 2 * np.arctan(np.sin(2) / (2 - np.cos(2)))),
        (GAP, 2 / 3 * 0.5 + 1 / 3 * 5.5),
    ],
)
def test_a_surrogates_mean_is_right_across_a_jump_of_a_continuous_law(law, exact):
    problem = bluest.Problem([bluest.Model(float, cost=1)], law, ["y"])
    found = bluest.estimate(problem, budget=100, seed=0)
    assert found.learned
    assert found.mean["y"] == pytest.approx(exact, abs=4 * found.stderr["y"])
