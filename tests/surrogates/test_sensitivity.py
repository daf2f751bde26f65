"""Sobol' indices, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main

import sensitivity as benchmark

KINDS = ("first", "total")
WAYS = [{"adaptive": True}, {"adaptive": True, "points": "random"}, {"pilot_samples": 40}]


def alone(function, sampler):
    return bluest.Problem([bluest.Model(function, cost=1, vectorized=True)], sampler, ["y"])


def indices(problem, store, **request):
    request = {"budget": 150, "seed": 0, **(request or WAYS[0])}
    bluest.estimate(problem, store=store, **request)
    return bluest.sensitivity(problem, store)


def assert_holds(found, truth, within):
    values = np.array([list(getattr(found, kind)["y"].values()) for kind in KINDS])
    low, high = np.transpose(
        [list(found.interval(kind)["y"].values()) for kind in KINDS], (2, 0, 1)
    )
    assert abs(values - truth).max() <= within
    assert np.all((low - 1e-5 <= truth) & (truth <= high + 1e-5))
    assert np.all((low >= 0) & (low <= values) & (values <= high) & (high <= 1))
    assert np.all(values[0] <= values[1])


@pytest.mark.parametrize("way", WAYS)
def test_ishigami_from_any_kind_of_run_and_with_no_model(tmp_path, way):
    problem, truth, _ = benchmark.ishigami()
    found = indices(problem, tmp_path, **way)
    assert_holds(found, truth, 0.01 if way is WAYS[0] else 0.02)
    assert (found.ranking("y"), found.warnings) == (["0", "2", "1"], ())
    assert found.total["y"][2] == found.total["y"]["2"]
    absent = [bluest.Model(lambda x: 1 / 0, name=name) for name in problem.names]
    again = bluest.sensitivity(bluest.Problem(absent, problem.sampler, ["y"]), tmp_path)
    again.save(tmp_path / "found.json")
    assert vars(bluest.Sensitivity.load(tmp_path / "found.json")) == vars(found)


@pytest.mark.parametrize("way", WAYS)
def test_discrete_measured_and_vector_inputs(tmp_path, way):
    tests = np.array([0.5, 1.0, 1.5, 4.0])
    inputs = {"n": st.poisson(2), "m": bluest.Measured(tests), "w": st.norm([0, 0], [1, 2])}
    inputs.update(v=st.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]), fixed=st.norm(1, 0))
    problem = alone(lambda x: x["n"] * x["m"] + x["w"].sum(axis=1) + x["v"].sum(axis=1), inputs)
    own, joint = np.array([2 * tests.mean() ** 2, 4 * tests.var(), 5, 3, 0]), 2 * tests.var()
    truth = np.array([own, own + [joint, joint, 0, 0, 0]]) / (own.sum() + joint)
    assert_holds(indices(problem, tmp_path, **way), truth, 1e-4)


@pytest.mark.parametrize("way", WAYS[:2])
def test_correlated_inputs_and_a_tables_columns_count_as_one(tmp_path, way):
    rows = np.random.default_rng(0).random((12, 2)).round(3)
    np.savetxt(tmp_path / "t.csv", rows, "%.3f", ",", header="p,q", comments="")
    laws = {name: bluest.Measured(tmp_path / "t.csv", name) for name in "pq"}
    laws.update(a=st.norm(), c=st.uniform(), b=st.norm())
    problem = alone(
        lambda x: 5 * x["p"] * x["q"] + x["a"] + x["b"] + 3 * x["c"],
        bluest.Correlated(laws, {("a", "b"): -0.5}),
    )
    found = indices(problem, tmp_path / "store", **way)
    own = np.array([25 * rows.prod(axis=1).var(), 2 - 4 * np.sin(np.pi / 12), 0.75])
    assert list(found.total["y"]) == ["p and q", "a and b", "c"]
    assert_holds(found, np.array([own, own]) / own.sum(), 1e-4)


def test_a_random_field_counts_as_one(tmp_path):
    problem, truth, _ = benchmark.bar()
    assert_holds(indices(problem, tmp_path), truth, 0.03)


def test_a_cube_sampler_with_its_own_draw_is_traced_back_or_refused(tmp_path):
    def problem(transform):
        sampler = bluest.CubeSampler(
            transform, 2, draw=lambda rng, n: transform(rng.random((2, n)).T)
        )
        return alone(lambda x: x["a"] + x["b"], sampler)

    apart = problem(lambda u: {"a": 1 - u[:, 0], "b": 2 * u[:, 1]})
    assert_holds(indices(apart, tmp_path / "a", **WAYS[1]), np.array([[0.2, 0.8]] * 2), 1e-4)
    mixed = problem(lambda u: {"a": u.max(axis=1), "b": u.min(axis=1)})
    with pytest.raises(bluest.InputError, match="Sobol points"):
        indices(mixed, tmp_path / "b", **WAYS[1])


def test_a_poor_fit_gives_wide_intervals_and_a_warning(tmp_path):
    problem = alone(lambda x: x[:, 0] + np.sin(2000 * np.pi * x[:, 1]), [st.uniform()] * 2)
    found = indices(problem, tmp_path)
    assert_holds(found, np.array([[1 / 7, 6 / 7]] * 2), 1)
    assert found.unexplained["y"] > 0.6
    assert "Do not rank" in str(found)


def test_skipped_failures_are_explained(tmp_path):
    problem = alone(lambda x: np.where(x[:, 0] > 0.95, np.nan, x @ [1, 2]), [st.uniform()] * 2)
    found = indices(problem, tmp_path, adaptive=True, on_failure="skip")
    assert_holds(found, np.array([[0.2, 0.8]] * 2), 1e-4)
    assert "goes on smoothly" in found.warnings[0]


@pytest.mark.parametrize(
    "function, inputs, expected",
    [(np.sign, st.norm(), 1), (lambda x: 0 * x[:, 0], [st.norm()] * 2, 0)],
)
def test_one_input_has_it_all_and_a_constant_has_none(tmp_path, function, inputs, expected):
    found = indices(alone(function, inputs), tmp_path)
    assert found.first["y"][0] == found.total["y"][0] == expected
    assert ("to vary" in "".join(found.warnings)) == (not expected)


def test_what_cannot_be_answered_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(bluest.InputError, match="mapping of distributions"):
        indices(alone(lambda x: x.sum(axis=1), lambda rng: rng.random(2)), tmp_path / "a")
    inputs = {"a": st.norm(), "b": st.norm()}
    problem = alone(lambda x: x["a"], inputs)
    with pytest.raises(bluest.StoreError, match="at least 8"):
        indices(problem, tmp_path / "b", adaptive=True, max_samples={"model_0": 6})
    indices(problem, tmp_path / "c")
    with pytest.raises(bluest.StoreError, match="another order"):
        bluest.sensitivity(alone(lambda x: 0, dict(reversed(inputs.items()))), tmp_path / "c")


def test_a_study_prints_the_leading_inputs_and_its_report_draws_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "beam", "--toml"]) == 0
    assert main(["run", "beam/study.toml", "--budget", "4e3", "--no-learn", "--output", "out"]) == 0
    assert "Sobol' indices of fine" in capsys.readouterr().out
    assert bluest.Sensitivity.load("out/sensitivity.json").ranking("deflection") == [
        "taper",
        "load",
    ]
    assert 'alt="Sobol&#39; indices' in Path("out/report.html").read_text()
    assert not bluest.Estimate.load("out/estimate.json").learned


@pytest.mark.parametrize("seed", range(3))
def test_an_event_that_only_a_cheap_model_has_met_is_allowed_for(tmp_path, seed):
    def model(bend):
        return lambda x: 10 * (x[:, 0] > 2.3) + x[:, 1] + bend * x[:, 1] ** 2

    models = [bluest.Model(model(b), cost=c, vectorized=True) for b, c in ((0, 1), (0.1, 0.002))]
    problem = bluest.Problem(models, [st.norm()] * 2, ["y"])
    found = indices(problem, tmp_path, budget=30, pilot_samples=20, seed=seed)
    jump = 100 * st.norm.sf(2.3) * st.norm.cdf(2.3)
    assert_holds(found, np.array([[jump, 1]] * 2) / (jump + 1), 1)
    assert "Do not rank" in str(found)


@pytest.mark.filterwarnings("ignore::bluest.BluestWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_value_that_few_runs_have_met_widens_the_indices_and_the_surrogates_error(tmp_path, seed):
    def model(x):
        return x["a"] + x["grade"] + 8 * (x["grade"] == 1) * (x["b"] > 0.5)

    grades = st.rv_discrete(values=([0, 1, 2], [0.485, 0.03, 0.485]))
    problem = alone(model, {"a": st.norm(), "b": st.uniform(), "grade": grades})
    found = indices(problem, tmp_path, adaptive=False, pilot_samples=10, budget=20, seed=seed)
    # The last term is 4 I + 4 I s, for the indicator I of the middle grade and the sign s of b.
    of_b, of_grade, of_both = 16 * 0.03**2, 0.97 + 16 * 0.03 * 0.97, 16 * 0.03 * 0.97
    parts = np.array([[1, of_b, of_grade], [1, of_b + of_both, of_grade + of_both]])
    assert_holds(found, parts / (1 + of_b + of_grade + of_both), 1)

    guess = bluest.surrogate(problem, tmp_path)
    given = {"a": np.zeros(4), "b": np.tile([0.3, 0.7], 2), "grade": np.array([1, 1, 0, 2])}
    errors = guess.error(given)["y"]
    assert np.all(abs(guess(given)["y"] - model(given))[:2] < 2 * errors[:2])
    assert errors[2:].max() < errors[:2].min() / 2


def test_an_input_that_never_varied_is_named(tmp_path):
    problem = alone(lambda x: 1e4 * x["a"] + x["b"], {"a": st.bernoulli(1e-6), "b": st.norm()})
    found = indices(problem, tmp_path)
    assert found.interval("first")["y"] == {"a": (0, 1), "b": (0, 1)}
    assert "'a' had one value" in found.warnings[0]


def test_inputs_that_were_changed_after_the_runs_are_noticed(tmp_path):
    def problem(**inputs):
        return alone(lambda x: x["a"] ** 2, inputs)

    indices(problem(a=st.norm()), tmp_path, **WAYS[2])
    with pytest.raises(bluest.StoreError, match="'b' has changed.* It was absent"):
        bluest.sensitivity(problem(a=st.norm(), b=st.norm()), tmp_path)
    with pytest.raises(bluest.StoreError, match="'a' has changed"):
        bluest.analyze(problem(a=st.norm(5)), tmp_path)
