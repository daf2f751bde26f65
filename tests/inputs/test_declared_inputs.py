"""Plain numbers, laws by name and rows of a table; and what inputs tell of themselves."""

import pickle

import numpy as np
import pandas
import pytest
import scipy.stats as st
from scipy.special import ndtr, ndtri

import bluest
from bluest.inputs.samplers import as_sampler, inputs_of
from bluest.surrogates.basis import basis_of
from bluest.surrogates.rare_values import rare_values

ROWS = {"E": [209.0, 211, 205, 214], "strength": [351.5, 362.25, 340, 358.5]}
STUDY = """
outputs = ["y"]
[inputs]
cells = 12
depth = 0.3
load = { distribution = "gumbel", mean = 105, std = 17, low = 0 }
[[models]]
name = "a"
command = ["echo", "{{ cells }}", "{{ depth }}", "{{ load }}"]
"""


def inputs(given):
    return inputs_of(as_sampler(given))


def both_kinds(given, count=256):
    """Return inputs from random numbers, and from points of the cube."""
    own = inputs(given)
    return own(np.random.default_rng(0), count), own.cube.draw(np.random.default_rng(0), count)


@pytest.mark.parametrize("form", [dict, lambda laws: bluest.Correlated(laws, {("a", "b"): 0.5})])
def test_a_plain_number_arrives_as_it_is_and_moves_no_other_input(form):
    laws = {"a": st.norm(), "b": st.expon()}
    pinned = form({"n": 3, "a": laws["a"], "depth": 0.3, "b": laws["b"]})
    for ours, plain in zip(both_kinds(pinned), both_kinds(form(laws))):
        assert list(ours) == ["n", "a", "depth", "b"]
        assert (ours["n"].dtype.kind, set(ours["n"]), set(ours["depth"])) == ("i", {3}, {0.3})
        assert np.array_equal([ours["a"], ours["b"]], [plain["a"], plain["b"]])


def test_a_plain_number_in_a_list_is_a_column():
    for ours, plain in zip(both_kinds([0.3, st.norm()]), both_kinds(st.norm())):
        assert np.array_equal(ours, np.column_stack([np.full(256, 0.3), plain]))


def test_a_plain_number_is_in_the_table_and_in_formulas_but_is_not_ranked(tmp_path):
    model = bluest.Model(lambda x: x["depth"] * x["a"] + len(range(x["n"])) * x["b"], cost=1)
    laws = {"depth": 0.5, "a": st.norm(2, 8), "n": 3, "b": st.norm()}
    problem, asked = bluest.Problem([model], laws, ["y"]), {"q": bluest.Mean("y / depth")}
    result = bluest.estimate(problem, budget=64, quantities=asked, seed=0, store=tmp_path)
    assert result.value["q"] == pytest.approx(2, abs=0.01)
    assert (result.inputs["n"], result.measured) == ("fixed at 3", {})
    assert set(bluest.read_runs(tmp_path)["depth"]) == {0.5}
    shares = bluest.sensitivity(problem, tmp_path).total["y"]
    assert dict(shares) == pytest.approx({"a": 16 / 25, "b": 9 / 25}, abs=1e-3)
    guess = bluest.surrogate(problem, tmp_path)
    errors = guess.error({"depth": [0.5, 0.6], "a": 1, "n": 3, "b": 0})["y"]
    assert errors[0] < 0.01 and errors[1] == np.inf


def test_a_study_file_and_python_give_the_same_inputs(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    theirs = inputs_of(bluest.load_problem(tmp_path / "study.toml").sampler)
    load = bluest.law("Gumbel", mean=np.float32(105), std=np.int64(17), low=0)
    assert theirs.record() == inputs({"cells": 12, "depth": 0.3, "load": load}).record()
    assert theirs.cube.example["cells"].dtype.kind == "i"
    scale = 17 * 6**0.5 / np.pi
    assert load.ppf(np.exp(-1)) == pytest.approx(105 - np.euler_gamma * scale)
    assert bluest.law("normal", mean=(1, 2), std=np.ones(2)).mean().tolist() == [1, 2]


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: {"a": 1, "b": 2.5}, "All inputs are plain numbers"),
        (lambda: {"a": np.nan, "b": st.norm()}, "'a' must be a finite number"),
        (lambda: bluest.Correlated({"a": 1, "b": st.norm()}, {("a", "b"): 0.5}), "plain number"),
        (lambda: {"v": st.norm([0, 0]), "v[1]": 2}, r"share the column 'v\[1\]'"),
        (lambda: {1: st.norm(), "1": st.norm()}, "share the column '1'"),
        (lambda: bluest.law("normal", sigma=1), "Unknown parameter 'sigma'"),
        (lambda: bluest.Measured.jointly({"a": [1, 2], "b": [1, 2, 3]}), "one length"),
        (lambda: bluest.Measured.jointly({"a": [1, 2], "b": [1, np.nan]}), "'b' must be finite"),
        (lambda: bluest.Measured.jointly(np.eye(2)), "needs a mapping"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(bluest.InputError, match=message):
        as_sampler(make())


@pytest.mark.parametrize("table", [ROWS, pandas.DataFrame(ROWS)])
def test_rows_stay_whole_in_every_form(table):
    rows, columns = set(zip(*ROWS.values())), bluest.Measured.jointly(table)
    joined = bluest.Correlated({"a": st.norm(), "b": st.norm()}, {("a", "b"): 0.9})
    joined |= columns
    paired = bluest.Correlated({"a": st.norm(), **columns}, {("a", "strength"): 0.5})
    for given in ({"depth": 0.3} | columns, joined, pickle.loads(pickle.dumps(paired))):
        for drawn in both_kinds(given):
            assert set(zip(drawn["E"], drawn["strength"])) == rows
    for drawn in both_kinds(list(columns.values())):
        assert set(map(tuple, drawn)) == rows
    drawn = inputs({"t": st.multivariate_t([0, 0])} | columns)(np.random.default_rng(0), 256)
    assert set(zip(drawn["E"], drawn["strength"])) == rows
    assert inputs(joined).cube.factors.names == ("a and b", "E and strength")


def test_two_tables_of_the_same_values_are_independent():
    first, second = (bluest.Measured.jointly(ROWS).values() for _ in range(2))
    assert len(set(map(tuple, both_kinds([*first, *second])[1]))) == 16


def test_a_run_is_within_the_laws_only_with_values_that_they_give():
    laws = {"c": 1 / 3, "k": 10**6, "z": st.norm(1.5, 0), "n": st.poisson(1e4)}
    laws |= {"rare": st.bernoulli(1e-3), "m": bluest.Measured([1, 2, 4]), "x": st.uniform()}
    usual = {"c": 0.333333, "k": 10**6, "z": 1.5, "n": 10_050, "rare": 1, "m": 3, "x": 0.25}
    changes = [{}, {"c": 0.334}, {"k": 10**6 + 1}, {"z": 2}, {"n": 10_050.5}, {"m": 5}]
    block = {name: np.array([(usual | each)[name] for each in changes]) for name in usual}
    cube = inputs(laws).cube
    points, within = cube.locate(block)
    assert within.tolist() == [True] + [False] * 5
    assert st.poisson(1e4).ppf(points[0, 1]) == 10_050
    assert points[0, [2, 4]] == pytest.approx([0.9995, 0.25])


def test_an_unknown_category_is_not_taken_for_a_known_one():
    kinds = np.array(["steel", "alu", "wood"])
    cube = inputs(bluest.CubeSampler(lambda u: {"kind": kinds[(3 * u[:, 0]).astype(int)]}, 1)).cube
    points, within = cube.locate({"kind": np.array([*kinds, *map(str, range(200))])})
    assert np.flatnonzero(within).tolist() == [0, 1, 2]
    assert points[:3, 0] == pytest.approx([1 / 6, 1 / 2, 5 / 6])


@pytest.mark.parametrize("count", [30, 3000])
def test_polynomials_of_a_table_are_in_its_columns_own_values(count):
    def model(x):
        return x["a"] * x["b"] + x["c"] ** 2 + x["x"]

    rng = np.random.default_rng(0)
    mixing = np.array([[1, 0.9, 0], [0, 0.1, 0], [0, 0, 1e3]])
    table = dict(zip("abc", (rng.normal(size=(count, 3)) @ mixing).T))
    cube = inputs({"x": st.uniform()} | bluest.Measured.jointly(table)).cube
    runs = dict(zip("abc", (rng.uniform(-0.7, 0.7, (100, 3)) @ mixing).T), x=rng.random(100))
    points, within = cube.locate(runs)
    assert within.all()
    basis = basis_of(cube)
    terms = basis.at(points, np.flatnonzero(basis.inputs.sum(axis=1) <= 1))
    mean = np.linalg.lstsq(terms.T, model(runs))[0][0]
    assert mean == pytest.approx(model(table | {"x": 0.5}).mean(), rel=1e-6)
    samples = rng.random((50, 2))
    assert basis.at(cube.factors.widened(samples)) == pytest.approx(basis.at(samples))
    assert not cube.locate({"a": [1.0], "b": [-0.9], "c": [0.0], "x": [0.5]})[1].any()


def test_an_angle_that_wraps_around_more_than_once_is_traced_back():
    cube = inputs(st.wrapcauchy(0.3, loc=2, scale=1.5)).cube
    angles = np.linspace(0.01, 6.27, 50)
    points, within = cube.locate(angles)
    assert within.all() and cube.transform(points) == pytest.approx(angles, abs=0.03)


def by_hand(u):
    z = ndtri(u)
    mixed = ndtr(0.1 * z[:, 0] + 0.99**0.5 * z[:, 1])
    return {"a": np.exp(0.3 * z[:, 0]), "flaw": mixed > 0.99, "b": 1 + z[:, 2] + z[:, 0]}


def test_a_rare_value_is_found_behind_a_copula_whether_that_is_declared_or_not():
    laws = bluest.Correlated({"a": st.norm(), "flaw": st.bernoulli(0.01)}, {("a", "flaw"): 0.1})
    for given, name in [(laws, "a and flaw"), (bluest.CubeSampler(by_hand, 3), "a, flaw and b")]:
        cube = inputs(given).cube
        points = np.random.default_rng(1).random((400, cube.dimension))
        (value,) = rare_values(cube.factors, points)
        assert cube.factors.names[value.input] == name
        assert np.ptp(value.ends) == pytest.approx(0.01, abs=0.003)
        assert np.sum(value.at(points) != cube.transform(points)["flaw"]) <= 1


def test_a_cube_samplers_copula_is_traced_back():
    def transform(u):
        return {"a": np.exp(0.3 * ndtri(u[:, 0])), "b": ndtri(u).sum(axis=1) ** 3}

    points = np.random.default_rng(1).uniform(0.05, 0.95, (100, 2))
    found, within = inputs(bluest.CubeSampler(transform, 2)).cube.locate(transform(points))
    assert within.all() and found == pytest.approx(points, abs=2e-3)


class Coin:
    def __init__(self, chance):
        self.chance = chance

    def rvs(self, size, random_state):
        return random_state.random(size) < self.chance


def test_a_record_is_the_same_however_a_law_is_spelled(tmp_path):
    normals = [st.norm, st.norm(), st.norm(0, 1), st.norm(loc=-0.0), st.Normal()]
    for law in [*normals, bluest.law("normal", mean=0, std=1)]:
        assert inputs(law).record() == {"input": "norm(loc=0, scale=1)"}
    (tmp_path / "t.csv").write_text(pandas.DataFrame(ROWS)[::-1].to_csv(index=False))
    from_file = {name: bluest.Measured(tmp_path / "t.csv", name) for name in ROWS}
    assert inputs(from_file).record() == inputs(bluest.Measured.jointly(ROWS)).record()
    assert inputs(Coin(0.5)).record() == inputs(Coin(0.5)).record()
    assert inputs(lambda rng: 1).record() == inputs(bluest.CubeSampler(np.sqrt, 1)).record() == {}


FIELD = bluest.RandomField([(0, 1)], 0.3)
CHANGED = {
    "chance": lambda h: st.bernoulli(0.001 + h),
    "array": lambda h: st.norm(np.append(np.arange(50), h)),
    "pinned": lambda h: [1 + h, st.norm()],
    "cut": lambda h: bluest.law("normal", mean=0, std=1, low=-5 + h),
    "values": lambda h: st.rv_discrete(values=([1, 2], [0.5 + h, 0.5 - h])),
    "histogram": lambda h: st.rv_histogram((1 + h * np.arange(50), np.arange(51))),
    "kernels": lambda h: st.gaussian_kde([1, 2, 4], 0.5 + h),
    "mixture": lambda h: st.Mixture([st.Normal(), st.Normal(mu=3)], weights=[0.5 + h, 0.5 - h]),
    "binomial": lambda h: st.Binomial(n=1, p=0.001 + h),
    "vector": lambda h: st.multivariate_normal([0, 0], [[1, h], [h, 1]]),
    "other vector": lambda h: st.dirichlet([1, 2 + h]),
    "own": lambda h: Coin(0.5 + 1e4 * h),
    "measured": lambda h: bluest.Measured(np.append(np.arange(50), h)),
    "pairing": lambda h: bluest.Measured.jointly({"a": range(9), "b": np.roll(range(9), h > 0)}),
    "copula": lambda h: bluest.Correlated(dict.fromkeys("ab", st.norm()), {("a", "b"): 0.5 + h}),
    "box": lambda h: bluest.RandomField([(0, 1 + h)], 0.3),
    "conditioned": lambda h: FIELD.conditioned([0.5], [1], noise=h),
}


@pytest.mark.parametrize("make", CHANGED.values(), ids=CHANGED)
def test_a_record_is_short_and_shows_a_small_change(make):
    first, again, other = (inputs(make(step)).record() for step in (0, 0, 1e-6))
    assert first == again != other
    assert max(map(len, other.values())) < 200
