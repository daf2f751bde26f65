"""Designs against closed forms and importance sampling."""

from types import SimpleNamespace

import design_problems
import numpy as np
import pytest
from scipy import optimize, stats

import bluest
from bluest.optimization.rounds import DesignRound, DesignRounds

QUIET = {"store": False, "progress": False, "seed": 0}
BAR = {"area": 2, "load": stats.norm(10, 2), "flaw": stats.lognorm(0.1)}


def stress(given):
    return given["load"] * given["flaw"] / given["area"]


def problem_of(inputs, function, outputs=("y",)):
    return bluest.Problem([bluest.Model(function, cost=1, vectorized=True)], inputs, outputs)


def lightest(quantity, function=stress, **request):
    request = {"over": {"area": (1, 10)}, "minimize": "area", **QUIET, **request}
    return bluest.optimize(problem_of(BAR, function), quantities={"q": quantity}, **request)


FORCES = stress(
    problem_of(BAR, stress).sampler.draw(np.random.default_rng(0), 4_000_000) | {"area": 1}
)
HIGH = np.quantile(FORCES, 0.999)


@pytest.mark.parametrize("name, least", [("youn_choi", 6.72892), ("short_column", 216.205)])
def test_a_published_problem_is_solved_and_its_risks_are_measured(name, least):
    case = getattr(design_problems, name)()
    best = case.optimize(0)
    risks = case.risks(list(best.design.values()))
    assert best.feasible and least < best.objective < 1.01 * least and best.total_cost < 100
    assert np.all(risks < case.limit)
    errors = np.array(list(best.estimate.stderr.values()))
    assert np.all(abs(list(best.estimate.value.values()) - risks) < 3.5 * errors)
    assert any("'h' lies on its upper bound" in w for w in best.warnings) == ("h" in best.design)


def test_a_biased_cheap_model_saves_runs_and_leaves_the_design():
    case = design_problems.cantilever()
    alone, helped = (each.optimize(1) for each in (case, case.with_a_cheap_model()))
    assert helped.total_cost < 0.8 * alone.total_cost
    assert helped.objective == pytest.approx(alone.objective, rel=0.005)


@pytest.mark.parametrize(
    "quantity, limit, exact",
    [
        (bluest.Probability("y", above=4), {"at_most": {"q": 1e-3}}, HIGH / 4),
        (bluest.Probability("4 - y", above=0), {"at_least": {"q": 0.999}}, HIGH / 4),
        (bluest.Probability("y", above=-4, below=4), {"at_least": {"q": 0.999}}, HIGH / 4),
        (bluest.Quantile("y", 0.999), {"at_most": {"q": 4}}, HIGH / 4),
        (bluest.Quantile("-y", 0.001), {"at_least": {"q": -4}}, HIGH / 4),
        (bluest.CVaR("y", 0.999), {"at_most": {"q": 4}}, FORCES[FORCES > HIGH].mean() / 4),
        (bluest.Mean("y"), {"at_most": {"q": 4}}, FORCES.mean() / 4),
        (bluest.Std("y"), {"at_most": {"q": 0.5}}, FORCES.std() / 0.5),
        (bluest.Variance("y"), {"at_most": {"q": 0.25}}, FORCES.std() / 0.5),
        (bluest.Ratio("y", "load"), {"at_most": {"q": 0.2}}, FORCES.mean() / 2),
    ],
)
def test_a_limit_on_any_quantity(quantity, limit, exact):
    best = lightest(quantity, **limit)
    assert best.feasible and best.warnings == ()
    assert 0.999 * exact < best.design["area"] < 1.012 * exact


def test_a_robust_design_agrees_with_its_closed_form():
    def loss(given):
        return 3 + (given["x"] + given["e"] - 1) ** 2 + given["x"] * given["z"]

    def exact(x):
        return 3.09 + (x - 1) ** 2 + 2 * np.sqrt(4 * 0.09 * (x - 1) ** 2 + 2 * 0.3**4 + x**2 / 16)

    problem = problem_of({"x": 0, "e": stats.norm(0, 0.3), "z": stats.norm(0, 0.25)}, loss)
    asked = {"mean": bluest.Mean("y"), "scatter": bluest.Std("y")}
    best = bluest.optimize(
        problem, over={"x": (-2, 3)}, minimize="mean + 2 * scatter", quantities=asked, **QUIET
    )
    assert best.design["x"] == pytest.approx(optimize.minimize_scalar(exact).x, abs=0.02)
    assert abs(best.objective - exact(best.design["x"])) < 3 * best.objective_stderr < 0.03


def test_the_better_of_two_wells_is_found():
    def gain(given):
        x = given["x"] + given["e"]
        return 1.3 * np.exp(-((x - 2) ** 2) / 0.02) + np.exp(-((x + 2) ** 2) / 2)

    problem = problem_of({"x": 2, "e": stats.norm(0, 0.3)}, gain)
    request = {"over": {"x": (-4, 4)}, "maximize": "g", "quantities": {"g": bluest.Mean("y")}}
    assert bluest.optimize(problem, **request, **QUIET).design["x"] == pytest.approx(-2, abs=0.15)


def test_a_risk_is_the_objective_under_a_limit_on_the_design():
    best = lightest(bluest.Probability("y", above=4), minimize="q", at_most={"area**2": 25})
    assert best.feasible and 4.99 < best.design["area"] <= 5
    assert best.objective == pytest.approx(np.mean(4 * best.design["area"] < FORCES), rel=0.2)


def test_a_limit_that_cannot_be_met_is_named_with_the_nearest_design():
    best = lightest(bluest.Probability("y", above=1), at_most={"q": 1e-3})
    assert not best.feasible and best.design["area"] == 10 and best.total_cost < 100
    assert "No design that we found keeps the limit q ≤ 0.001" in best.warnings[0]
    low, high = best.estimate.interval()["q"]
    assert low < np.mean(FORCES > 10) < high and "not confirmed to be safe" in repr(best)


@pytest.mark.parametrize(
    "quantity, limit", [(bluest.Probability("y", above=4), 1e-3), (bluest.Mean("y"), 4)]
)
def test_a_design_at_which_the_solver_fails_is_never_called_safe(quantity, limit):
    def fragile(given):
        return np.where(given["area"] < 6, np.nan, stress(given))

    with pytest.raises(bluest.ModelError, match="failed on sample"):
        lightest(quantity, fragile, at_most={"q": limit})
    best = lightest(quantity, fragile, at_most={"q": limit}, on_failure="skip")
    assert best.feasible and 6 <= best.design["area"] < 6.6


@pytest.mark.parametrize("seed", range(3))
def test_inputs_on_which_the_solver_fails_at_every_design_are_named(seed):
    def fragile(given):
        return np.where(given["flaw"] < 0.82, np.nan, stress(given))

    risk = bluest.Probability("y", above=4)
    best = lightest(risk, fragile, at_most={"q": 1e-3}, on_failure="skip", seed=seed)
    assert not best.feasible and "fails on inputs whose probability" in best.warnings[0]
    assert best.design["area"] == pytest.approx(HIGH / 4, rel=0.05)


@pytest.mark.parametrize("seed", [1, 5])
def test_a_second_way_to_fail_is_found(seed):
    def worse(given):
        return np.maximum(10 + given["x"], 4 + 3 * given["z"]) / given["a"]

    best = bluest.optimize(
        problem_of({"a": 1.0, "x": stats.norm(), "z": stats.norm()}, worse),
        over={"a": (0.5, 3)},
        minimize="a",
        quantities={"q": bluest.Probability("y", above=10)},
        at_most={"q": 1e-3},
        **QUIET | {"seed": seed},
    )
    strength = 10 * best.design["a"]
    assert best.feasible
    assert 4e-4 < stats.norm.sf([strength - 10, (strength - 4) / 3]).sum() < 1.05e-3


def test_an_output_that_is_flat_up_to_its_threshold_is_refused():
    with pytest.raises(bluest.InputError, match="Use a margin"):
        strain = bluest.Probability("max(y - 4, 0)", above=0)
        lightest(strain, at_most={"q": 1e-3})


def test_a_random_fields_detail_counts_in_the_risk():
    field = bluest.RandomField([(0, 1)], 0.1, 0.5)
    at = field.at([0.5], spacing=0.001)
    problem = problem_of({"area": 1.0, "k": field}, lambda g: (5 + at(g["k"])[:, 0]) / g["area"])
    best = bluest.optimize(
        problem,
        over={"area": (1, 5)},
        minimize="area",
        quantities={"q": bluest.Probability("y", above=3)},
        at_most={"q": 0.01},
        **QUIET,
    )
    risk = stats.norm.sf(3 * best.design["area"] - 5)
    assert best.feasible and 0.003 < risk < 0.01
    assert abs(best.estimate.value["q"] - risk) < 3 * best.estimate.stderr["q"]


def test_the_meshes_error_stands_beside_the_interval():
    models = [
        bluest.Model(lambda g, h=h: stress(g) * (1 - h * h), cost=h**-2, mesh_size=h, name=f"h{h}")
        for h in (0.05, 0.1, 0.2)
    ]
    asked = {"q": bluest.Probability("y", above=4), "m": bluest.Mean("y")}
    request = {"over": {"area": (1, 10)}, "minimize": "area", "at_most": {"q": 1e-2}}
    best = bluest.optimize(bluest.Problem(models, BAR, ["y"]), quantities=asked, **request, **QUIET)
    stresses = FORCES / best.design["area"]
    gaps = np.mean(stresses > 4) - np.mean(0.9975 * stresses > 4), 0.0025 * stresses.mean()
    for name, gap in zip(asked, gaps):
        assert gap < best.estimate.mesh_error[name].bound < 4 * gap


def test_a_limit_that_is_only_just_kept_on_a_bound_ends_the_search():
    best = lightest(bluest.Quantile("load / area", 0.5), at_most={"q": 1 + 1e-9})
    assert best.design["area"] == 10 and not best.feasible and best.total_cost < 500


def test_a_design_that_is_confirmed_again_becomes_the_latest_attempt():
    """A design on a bound can come back exactly, after another one has been tried."""
    path = [
        DesignRound(batches, 0.0, np.array([place]), measured={"q": ()})
        for batches, place in enumerate([1.0, 0.9, 1.0])
    ]
    attempts = DesignRounds._attempts(SimpleNamespace(path=path))
    assert [[each.batches for each in rounds] for rounds in attempts] == [[1], [0, 2]]
