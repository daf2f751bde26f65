"""The mesh's error, against limits that are known."""

from collections import Counter

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given, strategies

import bluest
from bluest.adaptive.mesh.convergence import Difference, convergence
from bluest.report import write_report

from helpers import numbers
from meshes import FAMILIES


def problem_of(value, sizes, outputs=("y",), order=None, built=None, sampler=None):
    """`value(x, h)` is a model. They are lazy, and count their runs in `built`."""
    built = Counter() if built is None else built

    def model(h):
        def build():
            built[h] += 0
            return lambda x: built.update({h: len(x)}) or value(x, h)

        options = {"cost": h**-2, "mesh_size": h, "lazy": True, "vectorized": True}
        return bluest.Model(build, name=f"h{h}", **options)

    return bluest.Problem(list(map(model, sizes)), sampler or st.uniform(), outputs, order=order)


def second_order(x, h):
    return np.exp(x) + h**2 * (1 + np.sin(3 * x))


ERROR = 1 + (1 - np.cos(3)) / 3  # of that mean, over h²


def adaptive(problem, **request):
    return bluest.estimate(problem, adaptive=True, **{"seed": 0, **request})


@given(strategies.floats(0.6, 4), strategies.floats(1.3, 8), strategies.floats(1.3, 8))
def test_a_pure_power_gives_its_order_and_its_error_at_any_ratios(order, first, second):
    sizes = np.cumprod([0.01, first, second])
    steps = [Difference(step, 0) for step in -np.diff(sizes**order)]
    found = convergence(sizes, steps, 4)
    assert found.order == pytest.approx(order)
    assert found.bound == pytest.approx(1.25 * 0.01**order)
    assert found.remainder * steps[0].value == pytest.approx(-(0.01**order))


@pytest.mark.parametrize("request_", [{"adaptive": True}, {"pilot_samples": 200}])
def test_bound_order_and_limit(request_, tmp_path):
    problem = problem_of(second_order, [0.1, 0.25, 0.4])
    result = bluest.estimate(problem, tolerance=1e-3, seed=0, store=tmp_path, **request_)
    error = result.mesh_error["y"]
    assert error.order == pytest.approx(2, abs=0.05)
    assert 1.2 < error.bound / (ERROR * 0.01) < 1.4
    assert error.limit == pytest.approx(np.e - 1, abs=3e-3)
    assert result.interval(total=True)["y"][0] < np.e - 1 < result.interval()["y"][0]
    assert result.model_means["h0.4"]["y"] == pytest.approx(np.e - 1 + 0.16 * ERROR, abs=0.01)
    size = 0.1 * ((1e-3 if result.history else result.stderr["y"]) / error.bound) ** (
        1 / error.order
    )
    assert f"more samples will not help. A mesh size near {size:.2g} " in str(result)
    assert numbers(bluest.Estimate.load(tmp_path / "estimate.json")) == numbers(result)
    assert bluest.analyze(problem, tmp_path).mesh_error == result.mesh_error
    assert "is the order of convergence" in write_report(tmp_path).read_text()


def test_the_advice_on_a_ratios_mesh_is_printed(tmp_path):
    problem = problem_of(lambda x, h: (1 + x) * (1 + h**2), [0.1, 0.2, 0.4])
    adaptive(problem, budget=1e4, store=tmp_path, learn=False)
    result = bluest.analyze(problem, tmp_path, quantities={"r": bluest.Ratio("y * y", "y")})
    assert result.mesh_error["r"].bound == pytest.approx(1.25 * 0.01 * 14 / 9, rel=0.1)
    assert str(result).count("more samples will not help") == 1


def test_a_bound_that_is_only_sampling_noise_does_not_advise_against_samples():
    problem = problem_of(lambda x, h: x + np.sin(2 * np.pi * x * round(9 / h)) / 3, [0.1, 0.2, 0.4])
    result = adaptive(problem, tolerance=0.03, points="random")
    assert result.mesh_error["y"].bound > 0.03  # all three meshes have the same mean
    assert "More samples or a further mesh may lower it" in str(result)
    assert "will not help" not in str(result)


def test_sizes_change_no_other_number():
    sized = problem_of(second_order, [0.1, 0.2, 0.4])
    plain = sized._with_models(sized.names, mesh_size=None)
    with_sizes, without = (adaptive(each, tolerance=1e-3) for each in (sized, plain))
    assert (with_sizes.mean, with_sizes.evaluations) == (without.mean, without.evaluations)
    assert "about h0.1, and leave out its own error" in " ".join(without.notes)
    assert len(str(without).splitlines()) == 5  # the table and the cost, with nothing to act on
    with pytest.raises(bluest.InputError, match="mesh_size"):
        without.interval(total=True)


@pytest.mark.parametrize("name", ["Gmsh disc", "L-shape", "two meshes", "far too coarse"])
def test_the_total_interval_holds_the_limit(name):
    family = FAMILIES[name]
    result = adaptive(family.problem(), normalized_tolerance=1e-3)
    low, high = result.interval(total=True)["y"]
    assert low < family.limit < high
    assert not result.interval()["y"][0] < family.limit < result.interval()["y"][1]


def test_a_field_a_deviation_and_a_quantile():
    def value(x, h):
        return {"u": np.outer(second_order(x, h), [3, 4]), "y": x * (1 + h**2)}

    problem = problem_of(value, [0.1, 0.2, 0.4], [bluest.Field("u", 2), "y"])
    asked = {"s": bluest.Std("y"), "q": bluest.Quantile("y", 0.5)}
    result = adaptive(problem, quantities=asked, budget=3e4)
    assert result.mesh_error["u"].bound == pytest.approx(1.25 * 5 * 0.01 * ERROR, rel=0.1)
    miss = np.linalg.norm(result.mesh_error["u"].limit - (np.e - 1) * np.array([3, 4]))
    assert miss < result.mesh_error["u"].bound / 5
    assert result.mesh_error["s"].bound == pytest.approx(1.25 * 0.01 / 12**0.5, rel=0.15)
    low, high = result.interval(total=True)["q"]
    assert 0.49 < low < 0.5 < result.interval()["q"][0] < high < 0.52  # the meshes' median is 0.505


@pytest.mark.parametrize(
    "singular", [lambda h: h**-0.3, np.log, lambda h: h**0.2, lambda h: np.cos(10 * np.pi * h) / h]
)
def test_meshes_that_do_not_converge_get_no_bound_and_meet_no_tolerance(singular, tmp_path):
    problem = problem_of(lambda x, h: (1 + x) * singular(h), [0.1, 0.2, 0.4])
    result = adaptive(problem, total_tolerance=100, store=tmp_path)
    assert vars(result.mesh_error["y"]) == {"bound": np.inf, "order": None, "limit": None}
    assert (result.interval(total=True)["y"], result.stopped_by) == ((-np.inf, np.inf), "mesh")
    assert "do not converge" in str(result)
    assert bluest.Estimate.load(tmp_path / "estimate.json").mesh_error == result.mesh_error
    assert "[-inf, inf]" in write_report(tmp_path).read_text()


@pytest.mark.parametrize("repeats", [3, pytest.param(10, marks=pytest.mark.full)])
def test_differences_within_their_own_noise_give_a_bound_and_no_alarm(repeats):
    problem = problem_of(lambda x, h: x + h * np.sin(2 * np.pi * x / h), [0.1, 0.2, 0.5])
    results = [adaptive(problem, budget=5e3, seed=seed) for seed in range(repeats)]
    assert not any("converge" in " ".join(result.warnings) for result in results)
    assert all(result.mesh_error["y"].bound > 0.01 for result in results)


@pytest.mark.parametrize("sampler", [None, bluest.GroupSampler(lambda r, n: [r.random()] * len(n))])
def test_a_total_tolerance_builds_only_the_meshes_that_it_needs(sampler):
    built = Counter()
    sizes = [0.0125, 0.025, 0.05, 0.1, 0.2, 0.4]
    result = adaptive(
        problem_of(second_order, sizes, built=built, sampler=sampler), total_tolerance=8e-3
    )
    assert (result.finest, min(built), result.stopped_by) == ("h0.05", 0.05, "tolerance")
    assert np.hypot(result.stderr["y"], result.mesh_error["y"].bound) <= 8e-3
    assert result.mean["y"] == pytest.approx(np.e - 1, abs=0.02)
    assert result.evaluations == {f"h{h}": built[h] for h in sizes}


def test_too_coarse_a_mesh_is_not_sampled_in_vain_and_a_finer_one_continues(tmp_path):
    built, sizes = Counter(), [0.0125, 0.025, 0.05, 0.1, 0.2, 0.4]
    request = {"total_tolerance": 1e-3, "learn": False, "store": tmp_path}
    short = adaptive(problem_of(second_order, sizes[2:], built=built), **request)
    assert short.stopped_by == "mesh"
    assert "'h0.05', is too coarse" in short.warnings[0]
    assert short.stderr["y"] > 1e-3 / 2
    problem = problem_of(second_order, sizes, built=built)
    done, again = (adaptive(problem, **request) for _ in range(2))
    assert (done.stopped_by, done.finest) == ("tolerance", "h0.0125")
    assert built.total() == sum(done.evaluations.values()) + done.checked + again.checked
    assert (again.mean, again.mesh_error, again.history) == (
        done.mean,
        done.mesh_error,
        done.history,
    )
    assert bluest.analyze(problem, tmp_path).mean == done.mean


def test_a_budget_can_forbid_the_next_mesh():
    problem = problem_of(second_order, [0.01, 0.1, 0.2, 0.4])
    result = adaptive(problem, total_tolerance=1e-3, budget=2e4)
    assert (result.finest, result.stopped_by) == ("h0.1", "budget")
    assert "allows no finer mesh" in result.warnings[0]


@pytest.mark.parametrize(
    "sizes, request_, message",
    [
        ([0.2, 0.1, 0.4], {}, "smallest mesh_size"),
        ([0.1, 0.2], {}, "two more"),
        ([0.1, 0.2, 0.4], {"tolerance": 1}, "not both"),
        ([0.1, 0.2, 0.4], {"quantities": {"q": bluest.Quantile("y", 0.5)}}, "is not known"),
    ],
)
def test_mistakes_are_named(sizes, request_, message):
    with pytest.raises(bluest.InputError, match=message):
        adaptive(problem_of(second_order, sizes), total_tolerance=1e-3, **request_)


@pytest.mark.parametrize("repeats", [1, pytest.param(3, marks=pytest.mark.full)])
def test_a_mesh_that_the_chain_has_dropped_still_gives_a_sharp_bound(repeats):
    sizes = [1 / 256, 1 / 64, 1 / 16, 1 / 4]
    problem = problem_of(lambda x, h: (1 + h * x) ** (1 / h), sizes, order=1)
    error = np.e - 1 - ((1 + sizes[0]) ** 257 - 1) / (1 + sizes[0])
    for seed in range(repeats):
        result = adaptive(problem, tolerance=1e-4, seed=seed)
        assert result.learned
        assert 1.25 < result.mesh_error["y"].bound / error < 1.35


@pytest.mark.parametrize("repeats", [2, pytest.param(10, marks=pytest.mark.full)])
def test_noisy_differences_get_more_runs_before_a_mesh_is_called_too_coarse(repeats):
    def noisy(x, h):
        return x + h**2 * (1 + 8 * np.sin(1e4 * x))

    results = [
        adaptive(problem_of(noisy, [0.1, 0.2, 0.4]), total_tolerance=0.05, seed=s)
        for s in range(repeats)
    ]
    assert sum(result.stopped_by == "tolerance" for result in results) >= 0.8 * repeats


@pytest.mark.parametrize("failing", [0.05, 0.1, 0.2])
def test_failed_runs_leave_the_differences_to_the_pairs_that_succeeded(failing):
    def model(h):
        def solve(x):
            lost = h == failing and x[1] * 1e6 % 1 < 0.1
            return np.nan if lost else np.exp(0.3 * x[0]) + abs(x[1] - 0.5) + h * h * x[1]

        return bluest.Model(solve, name=f"h{h}", cost=h**-3, mesh_size=h)

    problem = bluest.Problem(list(map(model, (0.05, 0.1, 0.2))), [st.norm(), st.uniform()], order=2)
    result = bluest.estimate(problem, budget=8e5, adaptive=True, seed=0, on_failure="skip")
    assert 1 < result.mesh_error["output"].bound / (0.05**2 / 2) < 2


def test_meshes_that_never_disagree_bound_a_yes_or_no_output_by_one_event():
    problem = problem_of(lambda x, h: 1.0 * (x + 1e-3 * h > 0.7), [0.1, 0.2, 0.4], order=1)
    result = adaptive(problem, budget=60 * problem.models[0].cost)
    assert result.mesh_error["y"].bound > 1e-4


def test_meshes_that_are_all_the_same_leave_the_interval_narrow():
    problem = problem_of(lambda x, h: np.exp(x), [0.1, 0.2, 0.4])
    low, high = adaptive(problem, budget=60 * problem.models[0].cost).interval()["y"]
    assert low < np.e - 1 < high < low + 1e-5
