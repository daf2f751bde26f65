"""Every model gets the input that was drawn, and it is drawn from the seed alone."""

import collections
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st

import bluest

from helpers import hand_plan

PLAN = hand_plan([(["f"], 400, [1])])


class Settings:
    __slots__ = ("a", "lock")

    def __init__(self, a, lock=None):
        self.a, self.lock = a, lock

    def __getitem__(self, key):
        return getattr(self, key)

    def __setitem__(self, key, value):
        setattr(self, key, value)


CHOICES, REFILLED = [Settings(a) for a in (0.1, 0.5, 0.9)], Settings(0, threading.Lock())
MUTABLE = {
    "own class": lambda rng: Settings(rng.random()),
    "cannot be copied": lambda rng: Settings(rng.random(), threading.Lock()),
    "one of a few": lambda rng: CHOICES[rng.integers(3)],
    "filled again": lambda rng: setattr(REFILLED, "a", rng.random()) or REFILLED,
    "ordered": lambda rng: collections.OrderedDict(a=rng.random()),
    "series": lambda rng: pd.Series({"a": rng.random()}),
    "structured": bluest.BatchSampler(lambda rng, n: rng.random(n).view([("a", float)])),
    "objects": bluest.BatchSampler(lambda rng, n: [{"a": a} for a in rng.random(n)], size=8),
    "group": bluest.GroupSampler(lambda rng, names: [Settings(rng.random())] * len(names)),
}


@pytest.mark.parametrize("form", MUTABLE)
def test_an_edit_of_the_input_reaches_no_other_model(form):
    def doubling(given):
        given["a"] *= 2
        return given["a"]

    models = [bluest.Model(doubling, name=name, cost=1) for name in "fg"]
    plan = hand_plan([(["f", "g"], 200, [1, -1]), (["g"], 400, [1])])
    result = bluest.run(bluest.Problem(models, MUTABLE[form], ["y"]), plan, seed=0)
    assert result.mean["y"] == pytest.approx(1, abs=0.1)


def mean_of(sampler, function=float, **options):
    problem = bluest.Problem([bluest.Model(function, name="f")], sampler, ["y"])
    return bluest.run(problem, PLAN, **{"seed": 0, **options})


def reseeding(rng):
    np.random.seed(rng.integers(2**32))
    return np.random.rand()


@pytest.mark.parametrize(
    "sampler, function",
    [
        (st.Uniform(a=0, b=1), float),
        (st.Normal(mu=[0.2, 0.3]), np.sum),
        ([st.Normal(mu=0.5), st.uniform()], np.mean),
        ({"a": st.truncate(st.Normal(mu=0.5), 0, 1)}, lambda given: given["a"]),
        (st.Mixture([st.Normal(), st.Normal(mu=1)]), float),
        (lambda rng: rng.spawn(1)[0].random(), float),
        (lambda rng: rng.spawn(2)[1].random() - rng.spawn(2)[1].random() + 0.5, float),
        (lambda rng: rng, lambda rng: rng.spawn(1)[0].random()),
        (reseeding, float),
    ],
)
def test_ordinary_samplers_are_right_and_repeat(sampler, function):
    first, second = (mean_of(sampler, function) for _ in range(2))
    assert first.mean == second.mean
    assert 0 < abs(first.mean["y"] - 0.5) < 4 * first.stderr["y"]
    assert not first.warnings


OWN = np.random.default_rng(1)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng: np.random.rand(),
        lambda rng: random.random(),
        lambda rng: OWN.random(),
        lambda rng: int(OWN.random() < 0.1),
        lambda rng: rng.random() + (np.random.rand() < 0.01),
        bluest.BatchSampler(lambda rng, n: st.uniform().rvs(n)),
        bluest.GroupSampler(lambda rng, names: [rng.random() + OWN.random()]),
    ],
)
def test_a_sampler_that_ignores_its_generator_is_named(sampler, tmp_path):
    assert "generator `rng` alone" in mean_of(sampler, store=tmp_path).warnings[0]
    with ThreadPoolExecutor(2) as pool:
        for options in ({"executor": pool}, {"store": tmp_path}):
            with pytest.raises(bluest.InputError, match="Draw every number from rng"):
                mean_of(sampler, **options)


def test_noticing_a_global_generator_does_not_advance_it():
    np.random.seed(3)
    found = mean_of(lambda rng: np.random.rand()).mean["y"]
    assert found == pytest.approx(np.random.RandomState(3).rand(400).mean(), rel=1e-13)
