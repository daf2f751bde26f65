"""What each kind of quantity knows of itself, and how a request for them is known again."""

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.adaptive.goal import Goal
from bluest.adaptive.quantities.answers import ESTIMATIONS
from bluest.mlblue.combine import freedom_of_sum
from bluest.quantities import KINDS

from helpers import monomials


@pytest.mark.parametrize(
    "quantity, truth",
    [
        (bluest.Mean("x"), 1 / 2),
        (bluest.Variance("x"), 1 / 12),
        (bluest.Std("x"), 12**-0.5),
        (bluest.Probability("x", above=0.9), 0.1),
        (bluest.Probability("x", below=0.3), 0.3),
        (bluest.Probability("x", above=0, below=0.25), 0.25),
        (bluest.Quantile("x", 0.2), 0.2),
        (bluest.CVaR("x", 0.8), 0.9),
        (bluest.Ratio("x", "square"), 3 / 2),
        (bluest.Covariance("x", "square"), 1 / 4 - 1 / 6),
    ],
    ids=str,
)
def test_the_value_on_equally_likely_values_of_a_uniform_law(quantity, truth):
    x = (np.arange(10_000) + 0.5) / 10_000
    values = np.array([{"x": x, "square": x**2}[text] for text in quantity._texts])
    assert quantity._of_values(values) == pytest.approx(truth, abs=1e-4)


def test_the_adaptive_estimator_answers_every_kind():
    assert set(ESTIMATIONS) == set(KINDS.values())


def test_the_freedom_of_a_sum_is_that_of_welchs_test():
    rng = np.random.default_rng(0)
    groups = [rng.normal(size=7), 3 * rng.normal(size=12)]
    variances = np.array([st.sem(each) ** 2 for each in groups])
    expected = st.ttest_ind(*groups, equal_var=False).df
    assert freedom_of_sum(variances, np.array([6, 11])) == pytest.approx(expected)


def test_a_key_is_equal_exactly_for_equal_requests():
    def key(problem=None, **changes):
        asked = {"s": bluest.Std("y"), "p": bluest.Probability("y", above=1)}
        request = {"quantities": asked, "tolerance": 1, "budget": 50, **changes}
        return Goal.parse(request, problem or monomials(2)).key

    same = {"p": bluest.Probability(np.str_("y"), above=1.0), "s": bluest.Std("y")}
    assert key() == key(quantities=same, tolerance=[1.0, 1], budget=np.float64(50), learn=1)
    others = [
        key(),
        key(monomials(3)),
        key(budget=51),
        key(tolerance={"s": 1, "p": 2}),
        key(max_samples={"x4": 30}),
        key(points="random"),
        key(learn=False),
        key(quantities={**same, "s": bluest.Variance("y")}),
        key(quantities={**same, "p": bluest.Probability("y", below=1)}),
    ]
    assert len(set(others)) == len(others)
