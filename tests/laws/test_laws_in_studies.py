"""Laws as a user meets them: in estimates, in refusals and in stores of an earlier version."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.laws.inputs import FIRST_MAP
from bluest.runs.runs import Identity
from bluest.values.samplers import as_sampler, inputs_of

from helpers import numbers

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


def test_the_first_map_is_scipys_ppf_and_the_principal_axes():
    points, angle = np.random.default_rng(0).random((5, 3)), st.vonmises(4)
    found = inputs_of(as_sampler([angle, VECTOR])).cube(FIRST_MAP).transform(points)
    variances, axes = np.linalg.eigh(VECTOR.cov)
    vector = VECTOR.mean + st.norm.ppf(points[:, 1:]) @ (axes * np.sqrt(variances))[:, ::-1].T
    np.testing.assert_array_equal(found, np.column_stack([angle.ppf(points[:, 0]), vector]))


@pytest.fixture
def begin_earlier(tmp_path, monkeypatch):
    def begin(sampler, **request):
        with monkeypatch.context() as patch:
            new = Identity.of
            patch.setattr(Identity, "of", lambda *given: replace(new(*given), cube_map=FIRST_MAP))
            result = estimate(sampler, store=tmp_path, **request)
        content = json.loads((tmp_path / "store.json").read_text())
        del content["cube_map"]
        (tmp_path / "store.json").write_text(json.dumps({**content, "version": 2}))
        return result

    return begin


def test_an_earlier_store_keeps_its_map_also_once_rewritten(begin_earlier, tmp_path):
    first = begin_earlier(VECTOR)
    assert numbers(first) != numbers(estimate(VECTOR))
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            assert numbers(estimate(VECTOR, store=tmp_path, executor=executor)) == numbers(first)
    assert estimate(VECTOR, store=tmp_path, budget=2048).reused == first.evaluations["m"]
    content = json.loads((tmp_path / "store.json").read_text())
    assert (content["version"], content["cube_map"]) == (4, 1)


def test_an_earlier_store_whose_points_missed_the_law_is_refused(begin_earlier, tmp_path):
    begin_earlier([st.uniform(), st.norm(2, 1)])
    with pytest.raises(bluest.StoreError, match=r"NaN for the input 1 \(norm\)"):
        estimate([st.uniform(), st.norm(2, 0)], store=tmp_path)
    factor = np.array([[1e10], [1e-5], [1e3], [1e-9]]) * np.linalg.cholesky(0.5 + np.eye(4))
    with pytest.raises(bluest.StoreError, match="wrong covariance"):
        estimate(st.multivariate_normal(cov=st.Covariance.from_cholesky(factor)), store=tmp_path)


def test_an_earlier_store_with_unwrapped_angles_continues_with_a_warning(begin_earlier, tmp_path):
    first = begin_earlier(st.wrapcauchy(0.5, loc=1))
    with pytest.warns(bluest.BluestWarning, match="did not wrap"):
        assert estimate(st.wrapcauchy(0.5, loc=1), store=tmp_path).mean == first.mean


def test_an_earlier_store_without_sobol_samples_leaves_a_map_that_is_wrong(begin_earlier, tmp_path):
    inputs = [st.norm(2, 0), st.uniform()]
    begin_earlier(inputs, points="random")
    result = estimate(inputs, store=tmp_path, points="sobol")
    assert result.mean["y"] == pytest.approx(2.5, abs=2e-3)
