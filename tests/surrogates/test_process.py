"""The Gaussian process against scikit-learn's, against quadrature, and against refitting."""

import numpy as np
import pytest
import scipy.stats as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from bluest.surrogates.kernels import Kernel, Likelihood
from bluest.surrogates.process import Process
from bluest.surrogates.variables import Variables
from bluest.values.samplers import as_sampler, inputs_of

POINTS = np.random.default_rng(0).random((30, 2))
Y = np.sin(4 * POINTS[:, :1]) + abs(POINTS[:, 1:] - 0.4)
HELPER = np.cos(9 * POINTS[:, 1:])


def variables(*laws):
    return Variables(inputs_of(as_sampler(list(laws))).cube.factors)


@pytest.mark.parametrize("smooth", [True, False])
def test_it_predicts_as_scikit_learn_does(smooth):
    own, kernel = variables(st.uniform(), st.norm()), Kernel(smooth, np.array([1.0, 2.0]), 1e-3)
    ours, new = Process(own, kernel, POINTS, Y, 0 * Y), np.random.default_rng(1).random((50, 2))
    # A product of two that each see one variable, and a constant that is as good as free.
    first, second = (kernels.Matern(x, nu=np.inf if smooth else 2.5) for x in ([1, 1e9], [1e9, 2]))
    theirs = GaussianProcessRegressor(first * second + 1e5, alpha=1e-3, optimizer=None)
    theirs.fit(own.at(POINTS).T, Y)
    assert ours(new)[:, 0] == pytest.approx(theirs.predict(own.at(new).T), abs=1e-5)


@pytest.mark.parametrize("law", [st.gumbel_r(), st.lognorm(1), st.poisson(2), st.beta(0.5, 3)])
def test_its_mean_is_that_of_its_predictions(law):
    kernel = Kernel(False, np.array([1.0, 2.0]), 1e-6)
    process = Process(variables(law, st.uniform()), kernel, POINTS[:10], Y[:10], 0 * Y[:10])
    points = st.qmc.Sobol(2, seed=0).random_base2(19)
    assert process.mean == pytest.approx(process(points).mean(), abs=1e-5)


def test_its_held_out_errors_are_those_of_fits_without_the_run():
    own, kernel = variables(st.uniform(), st.norm()), Kernel(False, np.array([1.0, 2.0]), 1e-4)
    y, errors = Y + 0.7 * HELPER, []
    for others in ~np.eye(30, dtype=bool):
        fit = Process(own, kernel, POINTS[others], y[others], HELPER[others])
        errors.append((y - fit.slopes * HELPER - fit(POINTS))[~others][0])
    np.testing.assert_allclose(Process(own, kernel, POINTS, y, HELPER).errors, errors, atol=1e-9)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_likelihoods_gradient(smooth):
    likelihood, logs = Likelihood(3 * POINTS.T, Y, HELPER), np.log([1, 2, 1e-3])
    slopes = approx_fprime(logs, lambda each: likelihood.loss(each, smooth)[0], 1e-6)
    assert likelihood.loss(logs, smooth)[1] == pytest.approx(slopes, abs=1e-3)


def test_one_step_foretells_the_errors_of_kernels_that_have_not_seen_the_run():
    own = variables(st.uniform(), st.uniform())

    def rough(rows):
        likelihood = Likelihood(own.at(POINTS[rows]), Y[rows], 0 * Y[rows])
        return likelihood, next(each for each in likelihood.likeliest() if not each.smooth)

    likelihood, kernel = rough(slice(None))
    seen, unseen = Process(own, kernel, POINTS, Y, 0 * Y).errors, []
    for others in ~np.eye(30, dtype=bool):
        fit = Process(own, rough(others)[1], POINTS[others], Y[others], 0 * Y[others])
        unseen.append((Y - fit(POINTS))[~others][0])
    foretold = seen + likelihood.optimism(kernel)
    assert np.corrcoef((foretold - seen).T, (unseen - seen).T)[0, 1] > 0.7
    assert np.linalg.norm(foretold) > np.linalg.norm(seen)


def test_the_mean_is_exact_for_a_kernel_that_is_narrower_than_the_gaps_of_a_discrete_input():
    law, levels = st.poisson(0.4), np.array([0.3, 0.8, 0.97, 0.995])
    points, y = np.column_stack([levels, np.full(4, 0.5)]), np.array([[0.0], [1], [5], [50]])
    kernel = Kernel(True, np.array([0.02, 1e4]), 1e-11)
    process = Process(variables(law, st.uniform()), kernel, points, y, 0 * y)
    chances = law.pmf(range(4))
    exact = chances @ y[:, 0] + (1 - chances.sum()) * y.mean()  # elsewhere it is its constant
    assert process.mean[0] == pytest.approx(exact, abs=1e-5)
