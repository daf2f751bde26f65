"""The basis against classical polynomials and enumeration, and the fit against plain algebra."""

import math

import numpy as np
import pytest
import scipy.stats as st
from scipy import special

import bluest
from bluest.inputs.samplers import as_sampler, inputs_of
from bluest.surrogates.basis import basis_of
from bluest.surrogates.selection import FOLDS, NormalEquations

LEVELS = np.linspace(0.001, 0.999, 200)[:, None]


def basis(sampler):
    return basis_of(inputs_of(as_sampler(sampler)).cube)


def test_a_uniform_input_gets_legendres_polynomials():
    degrees = np.arange(21)[:, None]
    expected = special.eval_legendre(degrees, 2 * LEVELS.T - 1) * np.sqrt(2 * degrees + 1)
    np.testing.assert_allclose(basis(st.uniform(3, 4)).at(LEVELS), expected, atol=1e-7)


@pytest.mark.parametrize("law", [st.norm(1e9, 1e7), st.lognorm(1)])
def test_normal_and_long_tailed_inputs_get_hermites(law):
    scores = special.ndtri(LEVELS[:, 0])
    expected = [special.eval_hermitenorm(k, scores) / math.factorial(k) ** 0.5 for k in range(5)]
    np.testing.assert_allclose(basis(law).at(LEVELS)[:5], expected, atol=1e-4)


@pytest.mark.parametrize("law", [st.gumbel_r(), st.triang(0.2), st.beta(0.5, 3)])
def test_other_laws_terms_are_orthonormal_by_quadrature(law):
    scores = np.linspace(-7.5, 7.5, 400_001)
    weights = st.norm.pdf(scores) / st.norm.pdf(scores).sum()
    terms = basis(law).at(special.ndtr(scores)[:, None])[:3]
    np.testing.assert_allclose(terms * weights @ terms.T, np.eye(3), atol=1e-6)


def test_discrete_inputs_have_as_many_terms_as_values_and_are_orthonormal_by_enumeration():
    found = basis({"n": st.binom(3, 0.3), "m": bluest.Measured([1.0, 2.5, 2.5, 7.0, 9.0])})
    chances = st.binom(3, 0.3).pmf(range(4))
    levels = np.meshgrid(np.cumsum(chances) - chances / 2, np.arange(0.1, 1, 0.2), indexing="ij")
    terms = found.at(np.reshape(levels, (2, -1)).T)
    np.testing.assert_allclose(terms * np.repeat(chances / 5, 5) @ terms.T, np.eye(16), atol=1e-8)


def test_a_sparse_polynomial_and_a_helpers_slope_are_recovered():
    found, rng = basis([st.uniform()] * 5), np.random.default_rng(0)
    terms, helpers = found.at(rng.random((80, 5))), rng.normal(size=(3, 80))
    truth = np.zeros(len(found))
    truth[[0, 1, 3, 6, 12]] = 5, 2, -1, 0.3, 1e-3
    fit = NormalEquations(found, terms, np.arange(80) % FOLDS).fit(
        truth @ terms + 0.7 * helpers[1], helpers
    )
    np.testing.assert_allclose(fit.coefficients, [truth] * FOLDS, atol=1e-10)
    np.testing.assert_allclose(fit.slopes, [[0, 0.7, 0]] * FOLDS, atol=1e-10)


def test_each_fold_is_least_squares_on_the_other_folds_alone():
    found, points = basis([st.uniform()] * 3), np.random.default_rng(0).random((120, 3))
    terms, y, folds = found.at(points), np.exp(points.prod(axis=1)), np.arange(120) % FOLDS
    design, none = NormalEquations(found, terms, folds), np.zeros((0, 120))
    fit, spoilt = design.fit(y, none), design.fit(y + (folds == 2) * points[:, 0], none)
    chosen = np.flatnonzero(fit.coefficients[2])
    plain = np.linalg.lstsq(terms[chosen][:, folds != 2].T, y[folds != 2], rcond=None)[0]
    np.testing.assert_allclose(fit.coefficients[2, chosen], plain, atol=1e-9)
    np.testing.assert_allclose(fit.errors[2::8], (y - plain @ terms[chosen])[2::8], atol=1e-9)
    np.testing.assert_allclose(spoilt.coefficients[2], fit.coefficients[2], atol=1e-9)
