"""Random fields, against Matérn's covariance."""

import itertools

import numpy as np
import pytest
import scipy.stats as st
from scipy import special
from scipy.spatial.distance import cdist

import bluest
from bluest.inputs.random_field import FieldAtPoints
from bluest.inputs.samplers import as_sampler, inputs_of


def matern(distances, nu):
    if np.isinf(nu):
        return np.exp(-(distances**2) / 2)
    x = np.maximum(np.sqrt(2 * nu) * distances, 1e-9)
    return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)


def covariance(at: FieldAtPoints):
    """Exactly: a point's value is linear in the independent normals."""
    rows = []
    for row in at._interpolation:
        grid = row.toarray().reshape([len(waves) for waves in at._waves])
        for waves in at._waves:
            grid = np.tensordot(grid, waves, (0, 0))
        rows.append(grid.flat[at._places] * at._deviations)
    return np.array(rows) @ np.transpose(rows)


LENGTHS = [0.25, 1, (0.3, 0.8, 0.5)]
FIELDS = [
    pytest.param(
        dimension,
        nu,
        length,
        marks=pytest.mark.full if dimension == 3 and nu <= 1 and length != 1 else (),
    )
    for dimension, nu, length in itertools.product([1, 2, 3], [0.5, 1, 2.5, np.inf], LENGTHS)
]


@pytest.mark.parametrize("dimension, nu, length", FIELDS)
def test_the_covariance_at_arbitrary_points(dimension, nu, length, monkeypatch):
    monkeypatch.setattr("bluest.inputs.random_field.LONG", np.inf)  # `covariance` needs matrices
    rng, length = np.random.default_rng(0), np.broadcast_to(length, 3)[:dimension]
    points = np.vstack([rng.random((6, dimension)), np.zeros(dimension), np.ones(dimension)])
    points = np.vstack([points, points[0] + np.geomspace(1e-3, 0.2, 5)[:, None]]).clip(0, 1)
    at = bluest.RandomField([(2, 3)] * dimension, length, nu).at(points + 2)
    found, exact = covariance(at), matern(cdist(points / length, points / length), nu)
    assert abs(found - exact).max() < (0.05 if nu < 1 else 0.02)
    assert at.resolved == pytest.approx(found.diagonal().mean(), abs=0.01)


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_lognormal_values_have_their_moments_beside_other_inputs(points):
    k = bluest.RandomField([(0, 2), (0, 1)], 0.3, mean=3, std=1, lognormal=True)
    other = bluest.RandomField([(0, 1)], 0.3, 0.5)
    inputs = inputs_of(as_sampler({"k": k, "other": other, "load": st.norm(5)}))
    if points == "random":
        given = inputs(np.random.default_rng(0), 2048)
    else:
        given = inputs.cube.transform(st.qmc.Sobol(inputs.cube.dimension, seed=0).random(2048))
    a, b = k.at([[0.3, 0.3], [0.6, 0.3]], spacing=0.06)(given["k"]).T
    along = other.at([0.5], spacing=0.05)(given["other"])[:, 0]
    values = np.array([a, (a - 3) ** 2, np.log(a / b) ** 2, along * a + given["load"]])
    exact = [3, 1, 2 * np.log1p(1 / 9) * (1 - matern(1, 1.5)), 5]
    assert np.all(abs(values.mean(axis=1) - exact) < 3 * st.sem(values, axis=1))


def test_an_input_is_one_field_on_every_mesh_and_a_coarse_one_resolves_less():
    k, points = bluest.RandomField([(0, 1)] * 2, 0.2), np.random.default_rng(0).random((400, 2))
    given = k.rvs(40, random_state=0)
    whole, coarse = k.at(points), k.at(points, spacing=0.2)
    assert np.array_equal(k.at(points[:9])(given), whole(given)[:, :9])
    lost = np.mean((whole(given) - coarse(given)) ** 2)
    assert lost == pytest.approx(whole.resolved - coarse.resolved, rel=0.15)
    assert 0.5 < coarse.resolved < 0.95


def test_rounding_does_not_turn_the_leading_modes():
    fields = [bluest.RandomField([(0, 1), (0, 1 + noise)], 0.3) for noise in (0, 1e-14)]
    given = fields[0].rvs(random_state=0)
    assert np.allclose(*(k.at([[0.1, 0.7]])(given) for k in fields), atol=1e-8)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bluest.RandomField([(0, 1)] * 2, 1).at([[0.5, 1.1]]), "outside"),
        (lambda: bluest.RandomField([(0, 1)] * 2, 1).at([[0.5, np.nan]]), "outside"),
        (lambda: bluest.RandomField([(0, 1)] * 2, 1).at([[0.5, 0.5, 0.5]]), r"\(n, 2\)"),
        (lambda: bluest.RandomField([(1, 0)], 1), "low, high"),
        (lambda: bluest.RandomField([(0, 1)], 1, lognormal=True), "must be positive"),
        (lambda: bluest.RandomField([(0, 1)] * 3, 1e-3), "the limit is"),
        (lambda: bluest.RandomField([(0, 1)], 1).at([0.5])(np.ones(99)), "no input of this"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(bluest.InputError, match=message):
        make()


@pytest.mark.parametrize("length", [[0.05], [0.4, 0.7], [2, 0.5, 1]])
@pytest.mark.parametrize("spacing", [None, 0.3])
def test_a_long_axis_is_summed_to_the_same_values_without_a_matrix(length, spacing, monkeypatch):
    k = bluest.RandomField([(0, 1)] * len(length), length, 4)
    points, given = np.random.default_rng(0).random((30, len(length))), k.rvs(random_state=0)
    monkeypatch.setattr("bluest.inputs.random_field.LONG", np.inf)
    by_matrices = k.at(points, spacing=spacing)(given)
    monkeypatch.setattr("bluest.inputs.random_field.LONG", 0)
    assert k.at(points, spacing=spacing)(given) == pytest.approx(by_matrices, abs=1e-11)


def test_a_very_short_field_has_its_variance_and_its_correlation(monkeypatch):
    k, points = bluest.RandomField([(0, 1)], 2e-5), np.linspace(0, 0.99, 4000)
    at = k.at(np.append(points, points + 2e-5))
    here, beside = at(k.rvs(random_state=0)).reshape(2, -1)
    assert at.resolved == pytest.approx(0.988, abs=0.002)
    assert (here.var(), np.mean(here * beside)) == pytest.approx((1, matern(1, 1.5)), abs=0.07)
    for limit in ("MOST_ALONG", "MOST_NODES"):
        with monkeypatch.context() as patch, pytest.raises(bluest.InputError, match="limits are"):
            patch.setattr(f"bluest.inputs.random_field.{limit}", 1000)
            k.at(points)


@pytest.mark.parametrize(
    "lognormal, noise",
    [
        (False, 0),
        (True, 0.2),
        pytest.param(False, 0.3, marks=pytest.mark.full),
        pytest.param(True, 0, marks=pytest.mark.full),
    ],
)
def test_a_conditioned_field_has_the_mean_and_covariance_of_kriging(lognormal, noise):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    wells, values = np.array([[0.2, 0.3], [0.7, 0.6], [1.5, 0.5]]), np.array([1.2, 3.1, 1.7])
    points = np.vstack([wells[:1], [[0.3, 0.4], [0.5, 0.5], [1.2, 0.9], [1.9, 0.1]]])
    prior = bluest.RandomField([(0, 2), (0, 1)], length=0.5, mean=2, std=0.8, lognormal=lognormal)
    field = prior.conditioned(wells, values, noise=noise)
    drawn = field.at(points, spacing=0.08)(field.rvs(4000, random_state=0))
    mean, variance, alpha = 2, 0.64, noise**2
    if lognormal:
        variance, alpha = np.log(1.16), np.log1p(noise**2)
        drawn, values, mean = np.log(drawn), np.log(values), np.log(2) - variance / 2
    kernel = variance * kernels.Matern(0.5, nu=1.5)
    kriging = GaussianProcessRegressor(kernel, alpha=alpha + 1e-12, optimizer=None)
    centre, covariance = kriging.fit(wells, values - mean).predict(points, return_cov=True)
    deviations = np.sqrt(abs(np.diag(covariance))) + 1e-5
    assert np.all(abs(drawn.mean(axis=0) - mean - centre) < 3.5 * deviations / 4000**0.5)
    assert np.all(abs(np.cov(drawn.T) - covariance) < 0.08 * np.outer(deviations, deviations))


@pytest.mark.parametrize(
    "points, values, message",
    [
        ([[0.5]], [1, 2], "as many values"),
        ([[0.5], [0.5]], [1, 2], "too close"),
        ([[0.5]], [-1], "positive"),
        ([[1.5]], [1], "box"),
    ],
)
def test_measurements_that_no_field_can_have_are_refused(points, values, message):
    with pytest.raises(bluest.InputError, match=message):
        bluest.RandomField([(0, 1)], length=0.3, mean=1, lognormal=True).conditioned(points, values)
