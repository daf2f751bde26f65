"""Sobol points: they are SciPy's, they have the right laws, and they pay."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.runs.blocks import SLICES, block_of
from bluest.runs.generators import Generators
from bluest.runs.sobol import BITS, MOST_DIMENSIONS, direction_numbers, sobol_points

import hierarchies
from helpers import numbers
from repeats import errors_of

FAST = {"vectorized": True, "batch_size": 4096}


def adaptive(problem, **request):
    return bluest.estimate(problem, adaptive=True, **{"seed": 0, **request})


def alone(function, sampler):
    return bluest.Problem([bluest.Model(function, cost=1, **FAST)], sampler, ["y"])


@pytest.mark.parametrize("grain", [64, 256])
def test_the_slices_are_one_sequence_of_scipys_and_each_is_even(grain):
    ours = sobol_points(7, 3, grain, range(2048), Generators(7, ""))
    stretch = sobol_points(7, 3, grain, range(1234, 1678), Generators(7, ""))
    np.testing.assert_array_equal(stretch, ours[1234:1678])
    [child] = np.random.SeedSequence(7, spawn_key=[4]).spawn(1)
    theirs = st.qmc.Sobol(4, bits=BITS, seed=np.random.default_rng(child)).random(2048)[:, 1:]
    for count in (32, 2048):
        pair = (each[each[:count, 0].argsort()] for each in (ours, theirs))
        np.testing.assert_allclose(*pair, rtol=0, atol=1e-15)
    for number in range(SLICES):
        own = ours[block_of(np.arange(2048), grain) % SLICES == number]
        assert np.all(np.bincount((16 * own).astype(int).ravel()) == 3 * 8)


@pytest.mark.parametrize("dimension, digit", [(MOST_DIMENSIONS, 17), (20, 22)])
def test_the_continued_direction_numbers_are_scipys(dimension, digit):
    engine = st.qmc.Sobol(dimension + 1, scramble=False).fast_forward(2 ** (digit + 1) - 1)
    ours = direction_numbers(dimension)[:, digit] / 2**BITS
    np.testing.assert_array_equal(ours, engine.random(1)[0, 1:])


@pytest.mark.parametrize(
    "sampler, function, exact",
    [
        (st.lognorm(0.3), lambda x: x, np.exp(0.045)),
        (st.norm([1, 2]), lambda x: x.prod(axis=1), 2),
        ({"n": st.poisson(3), "a": st.Normal(mu=2)}, lambda x: np.arange(99)[x["n"]] * x["a"], 6),
        ([st.expon(), st.Uniform(a=0, b=4)], lambda x: x.sum(axis=1), 3),
        (st.multivariate_normal([0, 0], [[1, 0.6], [0.6, 2]]), lambda x: x.prod(axis=1), 0.6),
        (bluest.CubeSampler(lambda u: {"u": u}, 2), lambda x: x["u"].prod(axis=1), 1 / 4),
    ],
)
def test_distributions_keep_their_law_and_gain(sampler, function, exact):
    sobol, random = (
        adaptive(alone(function, sampler), budget=8192, points=p, learn=False)
        for p in (None, "random")
    )
    assert (sobol.points, random.points) == ("sobol", "random")
    assert sobol.stderr["y"] < random.stderr["y"] / 4
    for result in (sobol, random):
        assert result.mean["y"] == pytest.approx(exact, abs=5 * result.stderr["y"])


def test_dimensions_past_scipys_limit_get_random_numbers():
    result = adaptive(
        alone(lambda u: u[:, 0] + u[:, -1], bluest.CubeSampler(lambda u: u, 22_000)), budget=256
    )
    assert result.stderr["y"] == pytest.approx((12 * 256) ** -0.5, rel=0.5)
    assert result.mean["y"] == pytest.approx(1, abs=4 * result.stderr["y"])


@pytest.mark.full
def test_intervals_hold_after_a_stop_on_the_tolerance():
    hierarchy = hierarchies.ishigami()
    tolerance = 1e-3 * hierarchy.statistics.std["y"]
    found = errors_of(
        hierarchy, [adaptive(hierarchy.problem, tolerance=tolerance, seed=s) for s in range(50)]
    )
    assert found.rms[0] < 1.25 * tolerance
    assert found.coverage[0] >= 0.9
    assert 20 * found.costs.mean() < bluest.allocate(hierarchy.statistics, tolerance=tolerance).cost


def test_workers_and_stores_give_the_same_bits_and_a_store_keeps_its_points(tmp_path):
    problem = hierarchies.tunable().problem
    with ThreadPoolExecutor(3) as pool:
        first = adaptive(problem, budget=300, store=tmp_path / "a", executor=pool)
    assert numbers(first) == numbers(adaptive(problem, budget=300))
    assert numbers(first) == numbers(adaptive(problem, budget=300, store=tmp_path / "a"))
    small = adaptive(problem, budget=30, store=tmp_path / "b", points="random")
    large = adaptive(problem, budget=300, store=tmp_path / "b")
    assert (first.points, small.points, large.points) == ("sobol", "random", "random")
    assert large.reused == sum(small.evaluations.values())


@pytest.mark.parametrize("sampler", [lambda rng: rng.random(), st.dirichlet([1, 2])])
def test_a_sampler_that_cannot_give_them_is_refused_with_the_remedy(sampler):
    with pytest.raises(bluest.InputError, match="CubeSampler"):
        adaptive(alone(np.sum, sampler), budget=200, points="sobol")
