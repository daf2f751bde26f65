"""A huge argument is refused by its name."""

from fractions import Fraction

import pytest
import scipy.stats as st

import bluest


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bluest.Model(float, cost=10**5000), "cost .* too large"),
        (lambda: bluest.Model(float, cost=[10**5000]), "cost .* too large to show"),
        (lambda: bluest.Model(float, cost=Fraction(1, 10**5000)), "must be positive"),
        (lambda: bluest.CubeSampler(float, 10**30), "dimension must be at most"),
        (lambda: bluest.BatchSampler(float, size=10**30), "size must be at most"),
        (lambda: bluest.RandomField([(0, 10**5000)], 1), "box must be"),
        (lambda: bluest.RandomField([(0, 1)], 1, 1e-300), "the limit is"),
        (lambda: bluest.RandomField([(0, 1)], 1).at([10**400]), "points must be"),
        (lambda: bluest.Problem([bluest.Model(float)], st.norm(10**400)), "not valid"),
    ],
)
def test_a_huge_argument_is_named(make, message):
    with pytest.raises(bluest.InputError, match=message):
        make()


def test_an_impossible_set_is_found_among_many_correlations():
    names = [f"x{k}" for k in range(80)]
    pairs = {(a, b): 0.9 if a in ("x40", "x41") else 0.1 for a, b in zip(names, names[1:])}
    with pytest.raises(
        bluest.InputError, match=r"together\. 'x40' and 'x41': 0.9; 'x40' and 'x42'"
    ):
        bluest.Correlated(dict.fromkeys(names, st.norm()), pairs)
