"""Discrete laws off the whole numbers, vectors that make one number, and truncated laws."""

import pickle

import numpy as np
import pytest
import scipy.stats as st
from scipy import special

import bluest
from bluest.external.study_inputs import law_of
from bluest.inputs.drawing import examples
from bluest.inputs.quantiles import quantile_map
from bluest.inputs.samplers import as_sampler, inputs_of

LEVELS = (np.arange(4000) + 0.5) / 4000


@pytest.mark.parametrize(
    "law, values, mean",
    [
        (st.binom(2, 0.5, loc=0.5), [0.5, 1.5, 2.5], 1.5),
        (st.bernoulli(0.25, -0.75), [-0.75, 0.25], -0.5),
        (st.rv_discrete(values=([0.5, 2], [0.5, 0.5]))(loc=0.25), [0.75, 2.25], 1.5),
        (st.poisson_binom([0.1, 0.5, 0.9]), [0, 1, 2, 3], 1.5),
        (st.poisson_binom(p=[0.2, 0.4], loc=0.5), [0.5, 1.5, 2.5], 1.1),
        # 2.3 − 0.3 is below 2 in floating point.
        (
            {"distribution": "binom", "n": 4, "p": 0.5, "loc": 0.3, "high": 2.3, "low": 1.3},
            [1.3, 2.3],
            1.9,
        ),
        ({"distribution": "yulesimon", "alpha": 1, "low": 0.5, "high": 2.5}, [1, 2], 1.25),
        (
            {"distribution": "poisson_binom", "p": [0.5, 0.5], "loc": 0.5, "low": 1},
            [1.5, 2.5],
            11 / 6,
        ),
        (
            {"distribution": "zipf", "a": 2, "low": 1e6, "high": 1e6 + 2},
            1e6 + np.arange(3),
            1e6 + 1,
        ),
    ],
)
def test_a_discrete_law_keeps_its_values_in_every_form(law, values, mean):
    law = law_of(law) if isinstance(law, dict) else law
    joined = bluest.Correlated({"x": law, "z": st.norm()}, {("x", "z"): 0.5})
    for given, key in [(law, ...), ([law, st.norm()], (..., 0)), ({"x": law}, "x"), (joined, "x")]:
        sampler, rng = as_sampler(given), np.random.default_rng(0)
        cube = inputs_of(sampler).cube
        for drawn in (sampler.draw(rng, 4000), cube.transform(rng.random((4000, cube.dimension)))):
            assert drawn[key].shape == (4000,)
            assert np.unique(drawn[key]) == pytest.approx(values, rel=1e-14)
            assert drawn[key].mean() == pytest.approx(mean, abs=0.05)


def test_each_row_of_poisson_binoms_parameter_is_one_count():
    law = st.poisson_binom([[0.1, 0.5, 0.2], [0.9, 0.9, 0.9]], loc=[0, 0.5])
    for drawn in (examples(law, 4000), quantile_map(law)(np.repeat(LEVELS, 2))):
        assert drawn.mean(axis=0) == pytest.approx([0.8, 3.2], abs=0.04)


@pytest.mark.parametrize(
    "low, high", [(0, 5), (3, np.inf), pytest.param(-np.inf, -1, marks=pytest.mark.full)]
)
def test_a_cut_law_has_scipys_quantiles_without_a_search_for_each(low, high, monkeypatch):
    whole, rng = st.exponnorm(1.5, scale=2), np.random.default_rng
    levels, calls, cdf = rng(0).random(1000)[:8], [], type(st.exponnorm)._cdf
    if whole.cdf(low) > 0.5:
        exact = whole.isf(whole.sf(low) + levels * (whole.sf(high) - whole.sf(low)))
    else:
        exact = whole.ppf(whole.cdf(low) + levels * (whole.cdf(high) - whole.cdf(low)))
    cut = law_of({"distribution": "exponnorm", "K": 1.5, "scale": 2, "low": low, "high": high})
    cut = pickle.loads(pickle.dumps(cut))
    monkeypatch.setattr(type(st.exponnorm), "_cdf", lambda *a: calls.append(1) or cdf(*a))
    assert quantile_map(cut)(levels) == pytest.approx(exact, abs=1e-11)
    assert cut.rvs(1000, rng(0))[:8] == pytest.approx(exact, abs=1e-11)
    assert not calls


def test_a_cut_keeps_a_heavy_discrete_tail():
    cut = law_of({"distribution": "zipf", "a": 2, "low": 50_000, "high": 1e12})
    beyond = special.zeta(2, quantile_map(cut)(LEVELS)) / special.zeta(2, 50_000)
    assert beyond == pytest.approx(1 - LEVELS, abs=1e-4)


def test_a_cut_that_shifted_angles_would_wrap_around_is_refused():
    with pytest.raises(bluest.InputError, match="turn from -0.1416 to 6.142"):
        bluest.law("vonmises", kappa=4, loc=3, low=-3, high=3)
    cut = bluest.law("vonmises", kappa=4, loc=3, low=2, high=4)
    assert cut.ppf(LEVELS).mean() == pytest.approx(3)


def test_angles_do_not_pile_up_in_a_range_beyond_their_turn():
    cut = law_of({"distribution": "vonmises", "kappa": 0.5, "low": -5, "high": 5})
    assert st.vonmises(0.5).cdf(quantile_map(cut)(LEVELS)) == pytest.approx(LEVELS)
