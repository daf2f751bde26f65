"""Rare failures, quantiles and CVaR from targeted runs, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
import scipy.stats as st

import bluest
from bluest.report import write_report
from bluest.runs.design import Design
from bluest.tails import guide
from bluest.tails.mixture import fitted
from bluest.tails.pool import draw_by_doubt

import failures
from helpers import ROOT, launch, numbers

LAWS = {"a": st.norm(), "b": st.norm()}
RISK, EXACT = {"p": bluest.Probability("y", above=4)}, st.norm.sf(4)


def plane(given):
    return 0.6 * given["a"] + 0.8 * given["b"]


def problem_of(*functions, laws=LAWS, **options):
    models = [
        bluest.Model(f, name=f"m{k}", cost=20.0**-k, vectorized=True)
        for k, f in enumerate(functions)
    ]
    return bluest.Problem(models, laws, ["y"], **options)


def search(problem, asked=RISK, **request):
    goal = {} if {"budget", "tolerance"} & request.keys() else {"relative_tolerance": 0.1}
    return bluest.estimate(problem, adaptive=True, quantities=asked, **{"seed": 0} | goal | request)


def holds(result, name, exact):
    return abs(result.value[name] - exact) < 3 * result.stderr[name]


@pytest.mark.parametrize("name, most", [("four_branch", 130), ("oscillator", 120), ("rod", 200)])
def test_about_a_hundred_runs_measure_a_rare_failure(name, most):
    hierarchy, threshold = getattr(failures, name)()
    result = search(hierarchy.problem, {"p": bluest.Probability("y", above=threshold)})
    assert holds(result, "p", failures.EXACT[name]) and result.cost < most
    assert (result.stopped_by, result.stderr["p"] < 0.1 * result.value["p"]) == ("tolerance", True)
    assert hierarchy.functions[0](result.likeliest["p"][None]) > threshold


def test_draws_keep_any_sum_unbiased():
    rng = np.random.default_rng(0)
    weights, values, moments = (
        rng.lognormal(0, 2, 30),
        rng.normal(size=30),
        rng.random((2, 30)) ** 9,
    )
    draws = [draw_by_doubt(weights, moments, 12, rng) for _ in range(4000)]
    sums = [new @ values[places] for places, new in draws]
    assert abs(np.mean(sums) - weights @ values) < 3 * st.sem(sums)
    assert {len(set(places)) for places, _ in draws} == {12}


def test_the_runs_correct_a_guide_that_is_wrong(monkeypatch):
    fitted = guide.Link.__call__

    def biased(link, scores, variables):
        mean, deviation = fitted(link, scores, variables)
        return np.array([mean + 0.3 * unit[0], deviation + 0.15 * unit[0]])

    unit = [1 / 30]
    monkeypatch.setattr(guide, "_smoothest", lambda *_: [guide.Warp(0, 1 / unit[0])])
    monkeypatch.setattr(guide.Link, "__call__", biased)
    result = search(problem_of(plane), relative_tolerance=0.15)
    assert holds(result, "p", EXACT) and st.norm.sf(3.7) > 2 * result.value["p"]


def test_several_quantities_on_both_sides_share_a_request():
    asked = {
        "safe": bluest.Probability("y", below=3.5),
        "low": bluest.Quantile("y", 1e-4),
        "worst": bluest.CVaR("y", 0.999),
        "y": bluest.Mean("y"),
    }
    tolerance = {"safe": 2e-5, "low": 0.02, "worst": 0.02, "y": 0.01}
    result = search(problem_of(plane), asked, tolerance=tolerance)
    exact = st.norm.cdf(3.5), st.norm.ppf(1e-4), st.norm.pdf(st.norm.isf(1e-3)) / 1e-3, 0
    for name, value in zip(asked, exact):
        assert holds(result, name, value) and result.stderr[name] <= tolerance[name]
    assert result.cost < 250


def test_cvar_from_random_samples_agrees_with_its_closed_form():
    problem = problem_of(plane, lambda given: plane(given) + 0.1 * given["a"] ** 2)
    result = search(problem, {"c": bluest.CVaR("y", 0.9)}, budget=1000, points="random")
    assert holds(result, "c", st.norm.pdf(st.norm.ppf(0.9)) / 0.1) and result.stderr["c"] < 0.04


def test_correlated_discrete_and_measured_inputs():
    values = np.linspace(0, 1, 12) ** 2
    laws = {**LAWS, "n": st.poisson(1), "m": bluest.Measured(values)}
    laws = bluest.Correlated(laws, {("a", "b"): 6 / np.pi * np.arcsin(0.25)})
    problem = problem_of(lambda x: x["a"] + x["b"] + x["n"] + x["m"], laws=laws)
    result = search(problem, {"p": bluest.Probability("y", above=9)})
    counts = np.arange(20)
    chances = st.norm.sf((9 - counts[:, None] - values) / 3**0.5).mean(axis=1)
    assert holds(result, "p", st.poisson(1).pmf(counts) @ chances) and result.cost < 200


def test_a_quantile_at_a_cap_is_the_cap():
    problem = problem_of(lambda given: np.minimum(plane(given), 1.5))
    assert search(problem, {"q": bluest.Quantile("y", 0.99)}, budget=600).value["q"] == 1.5


def test_a_failing_solver_is_not_counted_as_safe():
    problem = problem_of(lambda given: np.where(given["a"] < -3, np.nan, plane(given)))
    result = search(problem)
    unsolved = result.searches["p"].unsolved
    assert holds(result, "p", EXACT) and 1 / 3 < unsolved / st.norm.cdf(-3) < 3
    assert result.interval()["p"][1] > unsolved and f"about {unsolved:.2g}" in result.warnings[-1]


def test_a_threshold_out_of_reach_ends_the_search_and_is_named():
    laws = {"a": st.uniform(), "b": bluest.Measured(np.linspace(0, 1, 30))}
    result = search(problem_of(plane, laws=laws))
    assert (result.value["p"], result.stopped_by, result.cost < 300) == (0, "zero", True)
    assert "value is 1.4. The values of 'a', 'b' are bounded" in str(result)


def test_the_probability_moves_between_meshes_as_it_should():
    def mesh(h):
        return bluest.Model(lambda x: plane(x) + h**2, name=f"h{h}", cost=h**-2, mesh_size=h)

    result = search(bluest.Problem([*map(mesh, (0.15, 0.3, 0.6))], LAWS, ["y"]))
    for h in (0.3, 0.6):
        assert result.model_means[f"h{h}"]["p"] == pytest.approx(st.norm.sf(4 - h**2), rel=0.1)
    assert result.mesh_error["p"].limit == pytest.approx(EXACT, rel=0.05)
    assert "On coarser meshes, p is about" in " ".join(result.notes)


@pytest.mark.parametrize("limit", [{"budget": 45}, {"budget": 70, "max_samples": {"m1": 40}}])
def test_limits_are_kept_and_every_run_is_billed(limit):
    calls = []

    def counted(function):
        return lambda given: (calls.extend([function] * len(given["a"])), function(given))[1]

    def rough(given):
        return plane(given) + 0.1 * np.sin(given["b"])

    result = search(problem_of(counted(plane), counted(rough)), **limit)
    assert result.evaluations == {"m0": calls.count(plane), "m1": calls.count(rough)}
    assert result.cost == pytest.approx(calls.count(plane) + calls.count(rough) / 20)
    assert result.cost <= limit["budget"] and holds(result, "p", EXACT)
    assert calls.count(rough) <= limit.get("max_samples", {}).get("m1", np.inf)


def test_the_runs_are_stored_resumed_listed_and_asked_again(tmp_path):
    calls = []

    def fine(given):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return np.sinh(plane(given) / 4)

    def problem():
        models = [bluest.Model(fine, name="f", cost=1), bluest.Model(plane, name="g", cost=0.1)]
        return bluest.Problem(models, LAWS, ["y"])

    stop, asked = 0, {"<p>": bluest.Probability("y", above=np.sinh(1))}
    whole = search(problem(), asked)
    for stop in (12, 20, 25):  # noqa: B007  (the model reads it)
        calls.clear()
        with pytest.raises(bluest.Interrupted):
            search(problem(), asked, store=tmp_path, trust_changes="f")
    stop = 0
    resumed = search(problem(), asked, store=tmp_path, trust_changes="f")
    saved, again = (
        bluest.Estimate.load(tmp_path / "estimate.json"),
        bluest.analyze(problem(), tmp_path, quantities=asked),
    )
    assert numbers(resumed) == numbers(whole) == numbers(saved)
    assert (again.value, again.stderr, again.cost) == (whole.value, whole.stderr, whole.cost)
    assert (saved.likeliest, saved.searches) == (whole.likeliest, whole.searches)

    near = bluest.analyze(problem(), tmp_path, quantities={"q": bluest.Quantile("y", 1 - 5e-5)})
    assert holds(near, "q", np.sinh(st.norm.isf(5e-5) / 4)) and near.stderr["q"] < 0.02
    table = pandas.DataFrame(bluest.read_runs(tmp_path))
    assert dict(table.model.value_counts()) == whole.evaluations
    assert (table.groupby("sample").a.nunique() == 1).all()
    assert table["sample"].nunique() == table.a.nunique()
    assert (table.query("model == 'f'").purpose == "sample").sum() == 16
    assert set(table.purpose) == {"sample", "targeted"} and holds(
        replace(whole, value=whole.mean), "y", 0
    )
    page = write_report(tmp_path).read_text()
    assert "The tail near &lt;p&gt;" in page and "<td>4.00</td>" in page


def test_ranks_give_the_same_bits(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        f"import sys; sys.path.append({str(ROOT / 'benchmarks')!r})\n"
        "import bluest, failures\n"
        "hierarchy, threshold = failures.shaft()\n"
        "asked = {'p': bluest.Probability('y', above=threshold)}\n"
        "request = dict(adaptive=True, budget=60, quantities=asked, seed=1)\n"
        "r = bluest.estimate(hierarchy.problem, **request)\n"
        "bluest.on_root(lambda: print(r.value, r.stderr))\n"
    )
    assert launch(script).stdout == launch(script, ranks=2).stdout != ""


@pytest.mark.parametrize("edge", [-1, -2.8])
def test_failures_on_the_safe_side_are_measured_and_do_not_distract(edge):
    problem = problem_of(lambda given: np.where(given["b"] < edge, np.nan, plane(given)))
    result = search(problem, on_failure="skip")
    assert holds(result, "p", EXACT) and result.cost < 130
    assert 0.5 < result.searches["p"].unsolved / st.norm.cdf(edge) < 2


def test_a_quantile_among_failed_runs_has_the_guess_and_a_warning():
    problem = problem_of(lambda given: np.where(plane(given) > 2.9, np.nan, plane(given)))
    result = search(problem, {"q": bluest.Quantile("y", 0.999)}, tolerance=0.03)
    assert holds(result, "q", st.norm.isf(1e-3)) and "not known to be safe" in result.warnings[-1]


def test_a_cheap_model_whose_cap_is_reached_is_left_behind():
    problem = problem_of(plane, lambda given: plane(given) + 0.1 * np.sin(given["b"]))
    result = search(problem, max_samples={"m1": 60})
    assert result.stopped_by == "tolerance" and holds(result, "p", EXACT)


@pytest.mark.parametrize("name", ["shell", "coupled", "rastrigin", "paraboloid", "four_parts"])
def test_a_poor_guide_costs_runs_and_not_the_answer(name):
    hierarchy, threshold = getattr(failures, name)()
    asked = {"p": bluest.Probability("y", above=threshold)}
    result = search(hierarchy.problem, asked, relative_tolerance=0.1, budget=3000)
    assert result.value["p"] == pytest.approx(failures.EXACT[name], rel=0.25)
    assert result.stderr["p"] < 0.2 * result.value["p"]


def test_a_jump_in_the_margin_leaves_a_small_true_error():
    hierarchy, threshold = failures.jump()
    asked = {"p": bluest.Probability("y", above=threshold)}
    request = {"relative_tolerance": 0.1, "budget": 3000}
    values = [search(hierarchy.problem, asked, seed=s, **request).value["p"] for s in range(4)]
    assert np.sqrt(np.mean((np.divide(values, failures.EXACT["jump"]) - 1) ** 2)) < 0.2


def test_a_leaning_search_resumes_with_the_same_bits(tmp_path):
    hierarchy, threshold = failures.rastrigin()
    asked = {"q": bluest.Quantile("y", 1 - failures.EXACT["rastrigin"])}
    whole = search(hierarchy.problem, asked, budget=700, store=tmp_path)
    again = bluest.analyze(hierarchy.problem, tmp_path, quantities=asked)
    assert holds(whole, "q", threshold) and whole.stderr["q"] < 2
    assert (again.value, again.stderr) == (whole.value, whole.stderr)


def test_a_mixture_keeps_two_regions_and_has_true_weights():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 30))
    points[:190, 0] += 4
    points[190:, 1] -= 4
    mixture, _ = fitted(points, np.zeros(1), np.zeros(200), 50)
    scores, logs = mixture.draw(8192, rng)
    for beyond in (scores[:, 0] > 4, scores[:, 1] < -4):
        assert np.exp(logs) @ beyond == pytest.approx(EXACT, rel=0.25)


@pytest.mark.parametrize("function", [lambda x: 300 + x, lambda x: np.exp(3 * x)])
def test_the_first_samples_say_nothing_of_a_far_quantile(function, tmp_path):
    problem = problem_of(lambda given: function(plane(given)))
    goal = {"relative_tolerance": 0.05, "quantities": {"q": bluest.Quantile("y", 0.9999)}}
    bluest.estimate(problem, budget=32, seed=0, store=tmp_path)
    forecast = bluest.forecast(problem, tmp_path, **goal)
    result = bluest.estimate(problem, store=tmp_path, **goal)
    assert holds(result, "q", function(st.norm.isf(1e-4)))
    assert result.cost < 2 * forecast.cost < 400


def test_no_error_is_below_the_chance_of_the_inputs_that_cannot_be_drawn():
    result = search(problem_of(plane), {"p": bluest.Probability("y", above=8.5)})
    low, high = result.interval()["p"]
    assert low <= st.norm.sf(8.5) <= high < 1e-11
    assert result.stopped_by == "zero" and result.cost < 200


def test_the_last_inputs_of_a_long_batch_are_its_own_points():
    points = np.random.default_rng(0).random((10, 3))
    assert np.array_equal(Design.at(points).cube_points(0, 3, range(8, 16))[:2], points[8:])


def test_a_budget_that_a_rough_mean_shares_still_finds_a_rare_event():
    def model(z):
        return {"y": z[:, 0], "rough": np.sin(1e4 * z[:, 1])}

    models = [bluest.Model(model, cost=1, vectorized=True)]
    problem = bluest.Problem(models, [st.norm()] * 2, ["y", "rough"])
    asked = {"p": bluest.Probability("y", above=4), "m": bluest.Mean("rough")}
    result = bluest.estimate(problem, quantities=asked, budget=200, seed=0, store=False)
    assert result.value["p"] == pytest.approx(st.norm.sf(4), rel=0.2)


def near_miss(seed, **goal):
    """The event is a ball of the radius 0.1, around which the output has a cone's tip."""
    model = bluest.Model(lambda z: np.linalg.norm(z - [1, 0, 0], axis=1), cost=1, vectorized=True)
    problem = bluest.Problem([model], [st.norm()] * 3, ["y"])
    return search(problem, {"p": bluest.Probability("y", below=0.1)}, seed=seed, **goal)


def test_a_region_of_failure_that_is_small_in_every_direction_is_measured():
    result = near_miss(5, relative_tolerance=0.1, budget=2000)
    assert result.value["p"] == pytest.approx(st.ncx2(3, 1).cdf(0.01), rel=0.35)


def test_a_guide_that_denies_the_runs_in_the_event_is_not_believed(monkeypatch):
    monkeypatch.setattr("bluest.tails.mixture.NARROWING", np.inf)  # so that the guide stays wrong
    exact = st.ncx2(3, 1).cdf(0.01)
    assert all(holds(near_miss(s, tolerance=exact / 10, budget=400), "p", exact) for s in (2, 5))


def test_a_way_to_fail_is_found_beyond_the_inputs_that_surrogates_know():
    model = bluest.Model(lambda z: np.maximum(z[:, 0], z[:, 140] + 0.7), cost=1, vectorized=True)
    problem = bluest.Problem([model], [st.norm()] * 150, ["y"])
    result = search(problem, {"p": bluest.Probability("y", above=4.2)}, relative_tolerance=0.2)
    assert result.value["p"] == pytest.approx(st.norm.sf([4.2, 3.5]).sum(), rel=0.5)
