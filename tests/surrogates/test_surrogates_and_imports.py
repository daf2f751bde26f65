"""The surrogate as users get it, and runs that were made elsewhere."""

import pickle

import numpy as np
import pandas
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main

import further

LAWS = {name: st.uniform(-np.pi, 2 * np.pi) for name in ("x1", "x2", "Größe")}
TOTAL = {"x1": 0.5576, "x2": 0.4424, "Größe": 0.2437}


def ishigami(given):
    return np.sin(given["x1"]) * (1 + 0.1 * given["Größe"] ** 4) + 7 * np.sin(given["x2"]) ** 2


def absent(given):
    raise RuntimeError("no solver here")


def problem_of(function=ishigami, laws=LAWS):
    return bluest.Problem([bluest.Model(function, name="fine", cost=1)], laws, ["y"])


def hypercube(count=200, laws=LAWS, function=ishigami):
    cube = st.qmc.LatinHypercube(len(laws), seed=0).random(count).T
    table = pandas.DataFrame({name: law.ppf(u) for (name, law), u in zip(laws.items(), cube)})
    return table.assign(y=function(table))


def as_dakota(table):
    rows = [
        f"{k:<8} NO_ID " + " ".join(f"{x:>14.10g}" for x in row)
        for k, row in enumerate(table.values, 1)
    ]
    return "\n".join(
        ["%eval_id interface " + " ".join(f"{name:>14}" for name in table), *rows]
    ).encode()


def as_german(table):
    text = table.rename(columns=str.upper).rename(columns={"GRÖSSE": "größe [m]"})
    lines = text.to_csv(sep=";", decimal=",", index=False, float_format="%.8f").splitlines()
    return "\r\n".join(
        ["Versuch vom 3. Mai;;;", ";;;", *lines[:90], ";;;", *lines[90:], ";;;"]
    ).encode("cp1252")


WRITERS = {
    "dakota": as_dakota,
    "pandas": lambda table: table.to_csv().encode(),
    "german": as_german,
    "tabs": lambda table: table.iloc[::-1, ::-1].to_csv(sep="\t", index=False).encode("utf-16"),
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_latin_hypercube_gives_the_indices_with_no_model(tmp_path, form):
    (path := tmp_path / "runs.txt").write_bytes(WRITERS[form](hypercube()))
    with pytest.warns(bluest.BluestWarning, match="could not be verified.*no solver here"):
        assert bluest.import_runs(problem_of(absent), tmp_path / "store", path) == 200
    assert bluest.import_runs(problem_of(absent), tmp_path / "store", hypercube()) == 0
    found = bluest.sensitivity(problem_of(absent), tmp_path / "store")
    assert found.total["y"] == pytest.approx(TOTAL, abs=0.003)
    assert set(bluest.read_runs(tmp_path / "store")["purpose"]) == {"imported"}


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda t: t.drop(columns="x2"), "no column for the input 'x2', only 'x1', 'Größe', 'y'"),
        (lambda t: t.assign(y=t.y * 1000), "not those of the model 'fine'.*Check the units"),
        (lambda t: t.assign(model="coarse"), "line 2: the model 'coarse' is not one of fine"),
        (lambda t: t.assign(x1=t.x1.where(t.index != 3)), "line 5: an input is missing"),
        (lambda t: t.assign(y=t.y.where(t.index != 3, "oops")), "line 5: 'oops'.*column 'y'"),
    ],
)
def test_a_wrong_table_is_refused_and_leaves_nothing(tmp_path, change, message):
    change(hypercube(20)).to_csv(tmp_path / "runs.csv", index=False)
    with pytest.raises(bluest.InputError, match=message):
        bluest.import_runs(problem_of(), tmp_path / "store", tmp_path / "runs.csv")
    assert not (tmp_path / "store").exists()


def test_imported_runs_alone_answer_from_the_surrogate_and_lower_a_later_cost(tmp_path):
    bluest.import_runs(problem_of(), tmp_path, hypercube())
    asked = {"s": bluest.Std("y"), "p": bluest.Probability("x1 * (y - y + 1)", above=np.pi / 2)}
    found = bluest.analyze(problem_of(absent), tmp_path, quantities=asked)
    for name, exact in {"y": 3.5, "s": 13.8446**0.5, "p": 0.25}.items():
        assert abs({**found.mean, **found.value}[name] - exact) < 3 * found.stderr[name] < 0.05
    assert len(found.warnings) == 1 and "from a surrogate" in found.warnings[0]

    request = {"adaptive": True, "normalized_tolerance": 2e-3, "seed": 5}
    helped, plain = (bluest.estimate(problem_of(), store=s, **request) for s in (tmp_path, None))
    assert helped.cost < plain.cost / 2 and abs(helped.mean["y"] - 3.5) < 3 * helped.stderr["y"]
    assert helped.imported == {"fine": 200} and sum(helped.samples.values()) <= helped.cost


def test_runs_that_cover_a_part_of_a_law_give_no_answer_and_are_never_averaged(tmp_path):
    bluest.import_runs(problem_of(), tmp_path, hypercube(100, LAWS | {"x1": st.uniform(0, np.pi)}))
    for ask in (bluest.analyze, bluest.sensitivity):
        with pytest.raises(bluest.StoreError, match="only a part of the laws of 'x1'"):
            ask(problem_of(), tmp_path)
    guess, given = bluest.surrogate(problem_of(), tmp_path), {"x1": [-2, 2], "x2": 0, "Größe": 0}
    with pytest.warns(bluest.BluestWarning, match="'x1' lie outside what the runs cover"):
        assert guess(given)["y"][1] == pytest.approx(np.sin(2), abs=0.1)
    assert np.isinf(guess.error(given)["y"]).tolist() == [True, False]
    result = bluest.estimate(problem_of(), adaptive=True, budget=60, seed=0, store=tmp_path)
    assert abs(result.mean["y"] - 3.5) < 3 * result.stderr["y"] < 0.5


def test_an_old_store_answers_for_another_law_without_lending_its_points(tmp_path):
    request = {"adaptive": True, "budget": 64, "seed": 0}
    bluest.estimate(problem_of(), store=tmp_path / "old", **request)
    other = problem_of(laws=LAWS | {"x2": st.uniform(0, 1)})
    with pytest.warns(bluest.BluestWarning, match="lie outside the inputs' laws"):
        bluest.import_runs(other, tmp_path / "new", bluest.read_runs(tmp_path / "old"))
    result = bluest.estimate(other, store=tmp_path / "new", **request)
    assert abs(result.mean["y"] - 3.5 * (1 - np.sin(2) / 2)) < 3 * result.stderr["y"]
    assert pandas.DataFrame(bluest.read_runs(tmp_path / "new")).x1.is_unique


def test_correlated_and_discrete_inputs_find_their_way_back(tmp_path):
    laws = {"a": st.lognorm(0.3), "b": st.uniform(), "n": st.poisson(3), "c": st.norm([0, 1])}
    laws = bluest.Correlated(laws, {("a", "b"): 0.6})

    def model(given):
        return given["a"] * given["b"] + given["n"] + given["c"][..., 1]

    problem = problem_of(model, laws)
    old = bluest.estimate(problem, adaptive=True, budget=100, seed=0, store=tmp_path / "old")
    assert bluest.import_runs(problem, tmp_path / "new", tmp_path / "old") == old.cost
    given = {"a": [0.8, 1.3], "b": [0.3, 0.8], "n": [1, 4], "c": [0.5, 2]}
    guess = bluest.surrogate(problem, tmp_path / "new")
    assert guess(given)["y"] == pytest.approx([3.24, 7.04], abs=0.02)


def test_the_surrogate_predicts_knows_its_error_is_pickled_and_serves_as_a_model(tmp_path):
    problem, rng = further.designs(), np.random.default_rng(0)
    bluest.estimate(problem, adaptive=True, budget=40, seed=0, store=tmp_path)
    guess = pickle.loads(pickle.dumps(bluest.surrogate(problem, tmp_path)))
    given = {"a": rng.uniform(-2, 2, 500), "b": rng.uniform(-2, 2, 500)}
    misses = abs(guess(given)["old"] - problem.models[0].function(given)["old"])
    assert misses.max() < 0.01 and np.mean(misses < 2 * guess.error(given)["old"]) > 0.88
    assert guess.unexplained["old"] < 1e-4
    near, far = (guess.error({"a": a, "b": 0})["old"] for a in (0, 3))
    assert np.ndim(near) == 0 and far > 3 * near
    instead = bluest.Problem([bluest.Model(guess, cost=1)], problem.sampler, problem.outputs)
    result = bluest.estimate(instead, adaptive=True, budget=40, seed=0)
    assert result.mean["old"] == pytest.approx(further.OLD, rel=2e-3)
    with pytest.raises(bluest.InputError, match="The input 'b' is missing"):
        guess({"a": 0})


def test_the_surrogates_error_holds_beyond_its_runs(tmp_path):
    laws = {"x": st.norm(), "w": st.uniform()}
    problem = problem_of(lambda given: np.exp(given["x"]) + given["w"], laws)
    bluest.estimate(problem, adaptive=True, budget=64, seed=0, store=tmp_path)
    guess, given = bluest.surrogate(problem, tmp_path), {"x": [4, 4.5, 5], "w": 0.5}
    misses, errors = abs(guess(given)["y"] - np.exp(given["x"]) - 0.5), guess.error(given)["y"]
    assert np.all(misses < 2 * errors) and np.all(errors < np.exp(given["x"]))
    assert guess.error({"x": 0, "w": 1.1})["y"] == np.inf


def test_the_surrogate_predicts_a_field_and_says_when_it_is_poor(tmp_path):
    problem, x = further.history()[0], np.random.default_rng(0).uniform(-2, 2, (200, 2))
    bluest.estimate(problem, adaptive=True, budget=50, seed=0, store=tmp_path / "field")
    guess = bluest.surrogate(problem, tmp_path / "field")
    misses = abs(guess(x)["history"] - problem.models[0].function(x)["history"])
    assert misses.max() < 0.02 and np.mean(misses <= 2 * guess.error(x)["history"] + 1e-12) > 0.85
    assert guess(x[0])["history"].shape == (50,)

    noise = problem_of(lambda given: np.sin(1e4 * given["x1"]))
    bluest.estimate(noise, budget=40, pilot_samples=10, seed=0, store=tmp_path / "noise")
    with pytest.warns(bluest.BluestWarning, match="The surrogate is poor"):
        assert bluest.surrogate(noise, tmp_path / "noise").unexplained["y"] > 0.5


def test_a_study_takes_in_another_ones_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "beam", "--toml"]) == 0
    assert main(["run", "beam/study.toml", "--output", "theirs"]) == 0
    assert main(["export", "theirs", "runs.csv"]) == 0
    assert main(["import", "beam/study.toml", "runs.csv"]) == 0
    assert "Warning" not in capsys.readouterr().out.partition("Imported")[2]
    (tmp_path / "beam/solver.awk").unlink()
    assert main(["run", "beam/study.toml", "--analyze"]) == 0
    ours, theirs = (
        bluest.Estimate.load(f"{f}/estimate.json") for f in ("runs/beam-adaptive", "theirs")
    )
    assert ours.mean == pytest.approx(theirs.mean, rel=1e-3)


SWEEP = np.linspace(-3.1, 3.1, 60)


@pytest.mark.parametrize(
    "changes, named",
    [({"x2": np.tile([-3.1, 0, 3.1], 20)}, "'x2',"), ({"x1": SWEEP, "x2": SWEEP}, "'x1', 'x2',")],
)
def test_few_levels_or_inputs_raised_together_give_no_answer(tmp_path, changes, named):
    table = hypercube(60).assign(**changes)
    bluest.import_runs(problem_of(), tmp_path, table.assign(y=ishigami(table)))
    with pytest.raises(bluest.StoreError, match=f"laws of {named} or of their"):
        bluest.analyze(problem_of(), tmp_path)


def test_an_empty_table_and_one_that_contradicts_the_store_are_refused(tmp_path):
    table = hypercube(40)
    with pytest.raises(bluest.InputError, match="has no rows"):
        bluest.import_runs(problem_of(), tmp_path, table[:0])
    bluest.import_runs(problem_of(), tmp_path, table)
    table.loc[17, "y"] = 99
    with pytest.raises(bluest.InputError, match="where the table has 99"):
        bluest.import_runs(problem_of(), tmp_path, table)


def test_the_surrogate_doubts_a_value_that_a_discrete_law_never_gives(tmp_path):
    problem = problem_of(laws={**LAWS, "x1": st.binom(3, 0.4)})
    bluest.estimate(problem, adaptive=True, budget=128, seed=0, store=tmp_path)
    guess, given = bluest.surrogate(problem, tmp_path), {"x1": 0.5, "x2": 1.0, "Größe": 1.0}
    with pytest.warns(bluest.BluestWarning, match="'x1' lie outside"):
        assert abs(guess(given)["y"] - ishigami(given)) < 2 * guess.error(given)["y"]


def test_imported_runs_alone_answer_every_kind_of_quantity(tmp_path):
    x = st.qmc.LatinHypercube(1, seed=0).random(40)[:, 0]
    model = bluest.Model(lambda given: [given["x"], given["x"] ** 2], cost=1)
    problem = bluest.Problem([model], {"x": st.uniform()}, ["a", "b"])
    bluest.import_runs(problem, tmp_path, {"x": x, "a": x, "b": x**2})
    exact = {
        bluest.Ratio("b", "a"): 2 / 3,
        bluest.Covariance("a", "b"): 1 / 12,
        bluest.Quantile("b", 0.9): 0.81,
        bluest.CVaR("a", 0.9): 0.95,
    }
    asked = {f"q{k}": quantity for k, quantity in enumerate(exact)}
    found = bluest.analyze(problem, tmp_path, quantities=asked)
    assert list(found.value.values()) == pytest.approx(list(exact.values()), rel=1e-3)
