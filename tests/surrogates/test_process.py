"""The Gaussian process against scikit-learn's, against quadrature, and against refitting."""

import numpy as np
import pytest
import scipy.stats as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from bluest.inputs.samplers import as_sampler, inputs_of
from bluest.surrogates.kernels import Kernel, Likelihood
from bluest.surrogates.process import Process
from bluest.surrogates.variables import Variables

POINTS = np.random.default_rng(0).random((30, 2))
X = 3 * POINTS.T
Y = np.sin(4 * POINTS[:, :1]) + abs(POINTS[:, 1:] - 0.4)
HELPER = np.cos(9 * POINTS[:, 1:])


def variables(*laws):
    return Variables(inputs_of(as_sampler(list(laws))).cube.factors)


def scikit_learns(smooth, x, y):
    """A product of two kernels that each see one variable, and a constant that is almost free."""
    nu = np.inf if smooth else 2.5
    first, second = (kernels.Matern(lengths, nu=nu) for lengths in ([1, 1e9], [1e9, 2]))
    kernel = first * second + 1e5 + kernels.WhiteKernel(1e-3)
    return GaussianProcessRegressor(kernel, optimizer=None).fit(x.T, y)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("given_up", [0, 3])
def test_it_predicts_as_scikit_learn_does(smooth, given_up):
    ours = Process(Kernel(smooth, np.array([1.0, 2.0]), 1e-3), X, Y, 0 * Y)
    theirs = scikit_learns(smooth, X, Y[:, 0])
    scale = np.sqrt(Y[:, 0] @ theirs.alpha_ / (len(Y) - 2))
    new = np.random.default_rng(1).uniform(-1, 4, (2, 2000))
    assert ours(new)[:, 0] == pytest.approx(theirs.predict(new.T), abs=1e-5)

    # To give up at some inputs is to take its own predictions there for runs.
    ours.give_up_at(new[:, :given_up])
    y = np.append(Y, theirs.predict(new.T)[:given_up])
    theirs = scikit_learns(smooth, np.hstack([X, new[:, :given_up]]), y)
    values, deviations = theirs.predict(new.T, return_std=True)
    np.testing.assert_allclose(ours.predict(new), [values, scale * deviations], atol=1e-4)


@pytest.mark.parametrize("law", [st.gumbel_r(), st.lognorm(1), st.poisson(2), st.beta(0.5, 3)])
def test_its_mean_is_that_of_its_predictions(law):
    own, kernel = variables(law, st.uniform()), Kernel(False, np.array([1.0, 2.0]), 1e-6)
    process = Process(kernel, own.at(POINTS[:10]), Y[:10], 0 * Y[:10], rules=own.rules)
    points = st.qmc.Sobol(2, seed=0).random_base2(19)
    assert process.mean == pytest.approx(process(own.at(points)).mean(), abs=1e-5)


def test_its_held_out_errors_are_those_of_fits_without_the_run():
    x = variables(st.uniform(), st.norm()).at(POINTS)
    kernel = Kernel(False, np.array([1.0, 2.0]), 1e-4)
    y, errors = Y + 0.7 * HELPER, []
    for others in ~np.eye(30, dtype=bool):
        fit = Process(kernel, x[:, others], y[others], HELPER[others])
        errors.append((y - fit.slopes * HELPER - fit(x))[~others][0])
    np.testing.assert_allclose(Process(kernel, x, y, HELPER).errors, errors, atol=1e-9)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_likelihoods_gradient(smooth):
    likelihood, logs = Likelihood(X, Y, HELPER), np.log([1, 2, 1e-3])
    slopes = approx_fprime(logs, lambda each: likelihood.loss(each, smooth)[0], 1e-6)
    assert likelihood.loss(logs, smooth)[1] == pytest.approx(slopes, abs=1e-3)


def test_one_step_foretells_the_errors_of_kernels_that_have_not_seen_the_run():
    x = variables(st.uniform(), st.uniform()).at(POINTS)

    def rough(rows, tuned=False):
        runs = x[:, rows], Y[rows], 0 * Y[rows]
        kernel = next(each for each in Likelihood(*runs).likeliest() if not each.smooth)
        return Process(kernel, *runs, tuned=tuned)

    seen = rough(slice(None)).errors
    foretold = rough(slice(None), tuned=True).errors
    unseen = [(Y - rough(others)(x))[~others][0] for others in ~np.eye(30, dtype=bool)]
    assert np.corrcoef((foretold - seen).T, (unseen - seen).T)[0, 1] > 0.7
    assert np.linalg.norm(foretold) > np.linalg.norm(seen)


def test_the_mean_is_exact_for_a_kernel_that_is_narrower_than_the_gaps_of_a_discrete_input():
    law, levels = st.poisson(0.4), np.array([0.3, 0.8, 0.97, 0.995])
    points, y = np.column_stack([levels, np.full(4, 0.5)]), np.array([[0.0], [1], [5], [50]])
    kernel = Kernel(True, np.array([0.02, 1e4]), 1e-11)
    own = variables(law, st.uniform())
    process = Process(kernel, own.at(points), y, 0 * y, rules=own.rules)
    chances = law.pmf(range(4))
    exact = chances @ y[:, 0] + (1 - chances.sum()) * y.mean()  # elsewhere it is its constant
    assert process.mean[0] == pytest.approx(exact, abs=1e-5)
