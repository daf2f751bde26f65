"""Effects that only the finest model has, and quantiles at atoms, gaps and tails."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

import engineering
from repeats import Errors


def pair(fine, coarse, sampler=None):
    models = [
        bluest.Model(function, name=name, cost=cost, vectorized=True, batch_size=4096)
        for function, name, cost in ((fine, "fine", 1), (coarse, "coarse", 0.01))
    ]
    return bluest.Problem(models, sampler or st.norm(), ["y"])


def repeated(problem, repeats, **request):
    return [bluest.estimate(problem, adaptive=True, seed=s, **request) for s in range(repeats)]


@pytest.mark.parametrize("points", ["sobol", "random"])
@pytest.mark.parametrize("repeats", [15, pytest.param(30, marks=pytest.mark.full)])
def test_a_run_goes_on_until_it_has_seen_what_the_probes_found(points, repeats):
    problem = pair(lambda x: x + 0.01 * np.sin(3 * x) + 2 * (x > 2), lambda x: x)
    results = repeated(problem, repeats, tolerance=0.01, points=points)
    found = Errors(results, {"y": 2 * st.norm.sf(2)})
    assert found.rms[0] < 0.016
    assert found.silent[0] <= 0.15


@pytest.mark.parametrize("repeats", [5, pytest.param(30, marks=pytest.mark.full)])
def test_a_budget_that_ends_in_doubt_has_a_wide_interval_or_a_warning(repeats):
    found = Errors(repeated(engineering.yielding().problem, repeats, budget=100), {"y": 1.0940365})
    assert found.silent[0] <= 0.1


def test_a_result_says_what_it_could_have_missed():
    [result] = repeated(pair(np.exp, lambda x: x + x * x / 2), 1, budget=100)
    runs = result.samples["fine + coarse"]
    notes = " ".join(result.notes)
    share = float(notes.split(f"{runs} samples of fine can miss an effect on up to ")[1][:3])
    assert (1 - share / 100) ** runs == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    "fine, level, exact",
    [
        (lambda x: np.minimum(x, 1), 0.9, 1),
        (lambda x: np.maximum(x, 0), 0.3, 0),
        (lambda x: x - np.clip(x, -0.3, 0.3), 0.45, 0),
        (lambda x: x + 5 * (x > 0.5), 0.72, 5 + st.norm.ppf(0.72)),
        (lambda x: x, 0.995, st.norm.ppf(0.995)),
    ],
)
@pytest.mark.parametrize("repeats", [2, pytest.param(8, marks=pytest.mark.full)])
def test_a_quantile_meets_its_tolerance_at_atoms_gaps_and_tails(fine, level, exact, repeats):
    asked = {"q": bluest.Quantile("y", level)}
    results = repeated(
        pair(fine, lambda x: x + 0.05 * x * x), repeats, quantities=asked, tolerance=0.05
    )
    found = Errors(results, {"q": exact})
    assert {result.stopped_by for result in results} == {"tolerance"}
    assert found.rms[0] < 0.08
    assert found.coverage[0] >= 7 / 8


def test_rounding_noise_in_a_field_changes_nothing():
    def estimate(noise):
        def model(error):
            return lambda x: np.exp(np.outer(x, [0.1, 0.2, 0.3 + error])) * [error + noise, 1, 1]

        problem = pair(model(0), model(0.01))
        problem = bluest.Problem(problem.models, st.norm(), [bluest.Field("u", 3)])
        return repeated(problem, 1, quantities={"s": bluest.Std("u")}, tolerance=2e-3)[0]

    clean, noisy = estimate(0), estimate(1e-16)
    assert noisy.evaluations == clean.evaluations
    assert noisy.value["s"] == pytest.approx(clean.value["s"], abs=1e-9)
