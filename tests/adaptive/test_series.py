"""Formulas of arrays, and a field's axis."""

import numpy as np
import pytest
from scipy import stats

import bluest
from bluest.plots import samples
from bluest.support.formulas import Formula

TIMES = np.linspace(0, 2, 21)
HISTORY = bluest.Field("history", 21, axis=TIMES)
ASKED = {
    "end": bluest.Mean("history[-1]"),
    "swing": bluest.Std("max(history) - min(history[:11])"),
    "average": bluest.Mean("mean(history) / a + sum(history[1:3] > 100)"),
    "risk": bluest.Probability("max(history)", above=3),
}


def problem(*others, fails=False, entries=0):
    def arch(given, scale=1.0):
        history = scale * np.outer(given["a"], 1 - (TIMES - 1) ** 2)
        history[fails & (given["b"] > 0.9)] = np.nan
        found = {
            "history": history,
            "a2": given["a"] ** 2,
            "large": history[:, :1].repeat(entries, 1),
        }
        return {name: found[name] for name in ["history", *others]}

    models = [
        bluest.Model(arch, name="fine", cost=1, vectorized=True),
        bluest.Model(lambda given: arch(given, 0.9), name="coarse", cost=0.01, vectorized=True),
    ]
    outputs = [HISTORY, *(bluest.Field(o, entries) if o == "large" else o for o in others)]
    return bluest.Problem(models, {"a": stats.norm(1, 0.5), "b": stats.uniform()}, outputs)


@pytest.mark.parametrize("others", [(), ("a2",)])
def test_formulas_of_a_series_agree_with_their_closed_forms(others, tmp_path):
    found = bluest.estimate(problem(*others), quantities=ASKED, budget=200, seed=0, store=tmp_path)
    again = bluest.analyze(problem(*others), tmp_path, quantities=ASKED)
    assert found.value == pytest.approx(again.value)
    assert found.value["risk"] == pytest.approx(stats.norm.sf(3, 1, 0.5), rel=0.2)
    assert found.value["average"] == pytest.approx(np.mean(1 - (TIMES - 1) ** 2))
    assert found.value["swing"] == pytest.approx(
        abs(stats.norm(1, 0.5).rvs(10**6, 0)).std(), rel=0.03
    )
    assert found.value["end"] == 0


def test_failed_runs_are_left_out_of_a_formula():
    asked = {"top": bluest.Mean("max(abs(history))")}
    found = bluest.estimate(
        problem(fails=True), quantities=asked, budget=100, on_failure="skip", seed=0
    )
    assert found.value["top"] == pytest.approx(stats.foldnorm(2, scale=0.5).mean(), abs=0.02)


def test_a_store_keeps_a_series_beside_a_large_field(tmp_path):
    of = problem("large", entries=30_000)
    bluest.estimate(of, budget=80, seed=0, store=tmp_path)
    found = bluest.analyze(of, tmp_path, quantities={"middle": bluest.Std("history[10]")})
    assert found.value["middle"] == pytest.approx(0.5, rel=0.03)


@pytest.mark.parametrize(
    "text, message",
    [
        ("history", "needs a number"),
        ("history + 1", "gives an array"),
        ("history[21]", r"selects nothing of the shape \(21,\)"),
        ("history[1, 2]", "selects nothing"),
        ("max(history[3:3])", "selects nothing"),
        ("max(history[::0])", "selects nothing"),
        ("history[0.5]", "not a whole number"),
        ("history[a]", "not a whole number"),
        ("a[0]", "index on what is not an array"),
        ("mean(a)", "not an array"),
        ("mean(history, 1)", "gives mean 2 argument"),
        ("max(history[1:] - history)", "different shapes"),
        ("max(large)", "2,048 entries in all"),
    ],
)
def test_a_formula_that_gives_no_number_is_refused(text, message):
    with pytest.raises(bluest.InputError, match=message):
        asked = {"p": bluest.Probability(text, above=1)}
        bluest.estimate(problem("large", entries=3000), quantities=asked, budget=50)


def test_a_fixed_plan_cannot_answer_a_formula_of_a_field(tmp_path):
    bluest.estimate(problem("a2"), budget=50, pilot_samples=10, seed=0, store=tmp_path)
    with pytest.raises(bluest.StoreError, match="keeps only a field's mean"):
        bluest.analyze(problem("a2"), tmp_path, quantities={"end": ASKED["end"]})


def test_indices_follow_numpy():
    u = np.random.default_rng(0).normal(size=(3, 4, 7))
    found = Formula("u[1, -2] + max(u[:, ::2] * a) - sum(u[0][1:])")({"u": u, "a": u[0, 0]})
    assert found == pytest.approx(u[1, -2] + (u[:, ::2] * u[0, 0]).max((0, 1)) - u[0, 1:].sum(0))


def test_a_field_is_drawn_against_its_axis(tmp_path):
    bluest.estimate(problem(), budget=30, seed=0, store=tmp_path)
    saved = bluest.Estimate.load(tmp_path / "estimate.json")
    figure = samples.arrays({bluest.Mean("history"): saved.mean["history"]}, saved.axes)
    assert figure.axes[0].lines[0].get_xdata().tolist() == TIMES.tolist()
    with pytest.raises(bluest.InputError, match="axis of 'u' must be 3 finite numbers"):
        bluest.Field("u", 3, axis=[0, 1])
