"""Uniform numbers become the law that SciPy draws from, for all of its distributions."""

import numpy as np
import pytest
import scipy.stats as st
from scipy import special
from scipy.stats._distr_params import distcont, distdiscrete

from bluest.inputs.drawing import NoQuantiles, examples
from bluest.inputs.quantiles import quantile_map, square_root

pytestmark = pytest.mark.filterwarnings("error:invalid value")
REFUSED = {"levy_stable", "studentized_range"}
SLOW = {"gausshyper", "ksone", "kstwo", "rel_breitwigner", "zipfian"}  # for SciPy to draw from
# These take long to tabulate, and argus, foldcauchy, foldnorm and vonmises stand for them.
TABULATED = {"dpareto_lognorm", "exponnorm", "genhyperbolic", "geninvgauss", "irwinhall"}
TABULATED |= {"norminvgauss", "recipinvgauss"}
ENDS = np.array([2.0**-51, 1 - 2.0**-51])
EVERY = [
    pytest.param(name, shapes, id=name, marks=pytest.mark.full if name in SLOW | TABULATED else ())
    for name, shapes in [*distcont, *distdiscrete]
    if isinstance(name, str) and name not in REFUSED
]


def assert_same_law(law, count=2000):
    found, drawn = quantile_map(law), examples(law, count)
    mapped = found(np.repeat((np.arange(count) + 0.5) / count, found.size))
    assert (mapped.shape, mapped.dtype) == (drawn.shape, drawn.dtype)
    for ours, theirs in zip(mapped.reshape(count, -1).T, drawn.reshape(count, -1).T):
        assert st.ks_2samp(ours, theirs, method="asymp").statistic < 2.5 / count**0.5
    assert np.isfinite(found(np.repeat(ENDS, found.size))).all()


@pytest.mark.parametrize("name, shapes", EVERY)
def test_every_distribution_of_scipys_keeps_its_law(name, shapes):
    family, count = getattr(st, name), 300 if name in SLOW else 2000
    if isinstance(family, st.rv_discrete):
        assert_same_law(family(*shapes, loc=-2.5), count)
        return
    assert_same_law(family(*shapes, loc=[2, -1], scale=[1.5, 0]), count)
    points = np.array([1e-3, 0.3, 0.5, 0.9, 0.999])
    values = quantile_map(family(*shapes))(points)
    np.testing.assert_allclose(family.cdf(values, *shapes), points, rtol=0, atol=1e-7)


class Bimodal(st.rv_continuous):
    gap = 4

    def _pdf(self, x):
        return (np.exp(-((x + self.gap) ** 2) / 2) + np.exp(-((x - self.gap) ** 2) / 2)) / (
            8 * np.pi
        ) ** 0.5

    def pdf(self, x):
        return self._pdf(x)  # SciPy's checks of the argument would take most of the time

    def _rvs(self, size, random_state):
        return random_state.normal(random_state.choice([-self.gap, self.gap], size))


class FarApart(Bimodal):
    gap = 30


OTHERS = {
    "fixed": st.norm(2, 0),
    "not frozen": st.norm,
    "values": st.rv_discrete(values=([-1.5, 0.25, 3, 7], [0.2, 0.5, 0, 0.3])),
    "shifted values": st.rv_discrete(values=([1, 2], [0.4, 0.6]))(loc=-0.5),
    "histogram": st.rv_histogram(([1, 0, 3], [0, 1, 2, 5]), density=False),
    "angles": st.vonmises([0, 4, 1e6], loc=3),
    "shared tables": st.betabinom([[5], [9]], 2, [3, 3, 4], loc=[0, 1, 2]),
    "heavy count": st.zipf(1.7),
    "wide count": st.skellam([3, 1e6], 1e4),
    "large rate": st.poisson([0, 2, 1e6]),
    "wide support": st.betabinom(200_000, 0.5, 0.5),
    "two modes": Bimodal(),
    "normals": st.Normal(mu=[0, 5], sigma=2),
    "binomial": st.Binomial(n=9, p=0.3),
    "folded": abs(st.Normal(mu=1)),
    "truncated": st.truncate(st.exp(st.Normal()), 1, 4),
    "made": 2 * st.make_distribution(st.exponnorm)(K=1.5) + 1,
    "gaps": st.Mixture([st.Uniform(a=0, b=1), st.Normal(mu=1e4, sigma=1e-3)], weights=[0.9, 0.1]),
    "poles": st.Mixture([st.make_distribution(st.beta)(a=0.3, b=0.3), st.Normal()]),
}


@pytest.mark.parametrize("law", OTHERS.values(), ids=OTHERS)
def test_unusual_laws_are_kept_too(law):
    assert_same_law(law)


@pytest.mark.parametrize(
    "law",
    [
        st.foldnorm(1.5),
        st.foldcauchy(2),
        pytest.param(st.recipinvgauss(0.6), marks=pytest.mark.full),
    ],
)
def test_a_table_has_the_right_tails(law):
    chances, found = 2.0 ** -np.arange(4, 34), quantile_map(law)  # SciPy's error is 1e-13
    np.testing.assert_allclose(law.cdf(found(chances)), chances, rtol=1e-3)
    np.testing.assert_allclose(law.sf(found(1 - chances)), chances, rtol=1e-3)


@pytest.mark.parametrize("low, high", [(4, np.inf), (9, 10), (-np.inf, -9), (-1, 1)])
def test_a_random_variable_that_is_truncated_to_a_tail_keeps_its_digits(low, high):
    levels, found = np.linspace(1e-6, 1 - 1e-6, 9), st.truncate(st.Normal(), low, high)
    exact = st.truncnorm(low, high).ppf(levels)
    assert quantile_map(found)(levels) == pytest.approx(exact, abs=1e-9)


def test_a_heavy_discrete_tail_is_not_cut_off():
    chances = 0.7 * 2.0 ** -np.arange(1, 36)
    counts = quantile_map(st.zipf(2))(1 - chances)
    beyond = [special.zeta(2, counts + step) / special.zeta(2) for step in (0, 1)]
    assert np.all(beyond[0] >= chances * (1 - 1e-4)) and np.all(beyond[1] <= chances * (1 + 1e-4))


GRID = np.linspace(0, 1, 120)
CORRELATIONS = {
    "ties": np.full((8, 8), 0.5) + 0.5 * np.eye(8),
    "rank one": np.ones((4, 4)),
    "smooth field": np.exp(-(np.subtract.outer(GRID, GRID) ** 2) / 0.1),
}


@pytest.mark.parametrize("correlation", CORRELATIONS.values(), ids=CORRELATIONS)
def test_a_covariance_is_kept_in_any_units_and_rounding_does_not_move_its_factor(correlation):
    size = len(correlation)
    units = np.logspace(-12, 12, size)[:, None]
    factor = square_root(correlation * units * units.T) / units
    np.testing.assert_allclose(factor @ factor.T, correlation, rtol=0, atol=1e-11)
    noise = np.random.default_rng(0).uniform(-1e-16, 1e-16, correlation.shape)
    np.testing.assert_allclose(square_root(correlation + noise + noise.T), factor, atol=1e-6)


@pytest.mark.parametrize(
    "covariance, exact",
    [
        (st.Covariance.from_diagonal([1e20, 0]), [[1e20, 0], [0, 0]]),
        (st.Covariance.from_precision([[2, 1], [1, 1]]), [[1, -1], [-1, 2]]),
        (st.Covariance.from_cholesky([[1e9, 0], [1e-9, 1e-9]]), [[1e18, 1], [1, 2e-18]]),
    ],
)
def test_covariance_objects_keep_their_covariance(covariance, exact):
    factor = quantile_map(st.multivariate_normal(cov=covariance))(special.ndtr(np.eye(2)))
    np.testing.assert_allclose(factor.T @ factor, exact, rtol=1e-12)


class Inconsistent(st.rv_continuous):
    def _ppf(self, q):
        return q

    def _rvs(self, size, random_state):
        return random_state.random(size) ** 2


@pytest.mark.parametrize(
    "law, cause",
    [
        (st.levy_stable(1.8, 0), "too slowly"),
        (st.studentized_range(3, 10), "too slowly"),
        (st.pareto(0.01), "not finite"),
        (st.zipf(1.05), "added up"),
        (FarApart(), "added up to 0.5,"),
        (Inconsistent(), "disagrees"),
        (st.multivariate_t([0, 0]), "no quantile function"),
    ],
)
def test_what_cannot_be_mapped_is_refused_with_the_cause(law, cause):
    with pytest.raises(NoQuantiles, match=cause):
        quantile_map(law)
