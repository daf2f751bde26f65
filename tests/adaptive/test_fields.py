"""Fields point by point, and large ones, against closed forms."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

ASKED = {"u": bluest.Mean("u"), "s": bluest.Std("u")}


def problem_of(size, shape=None):
    """u = exp(x t) on 0 ≤ t ≤ 1, with an error of the second order."""
    nodes = np.linspace(0, 1, size) if shape is None else shape

    def model(h):
        def solve(x):
            return np.exp(np.outer(x, nodes)) + h**2 * np.outer(np.cos(9 * x) + 2, nodes)

        return bluest.Model(solve, name=f"h{h}", cost=h**-3, mesh_size=h, vectorized=True)

    field = bluest.Field("u", size, inner_product=np.full(size, 1 / size))
    t = np.maximum(nodes, 1e-4)
    mean, square = np.expm1(t) / t, np.expm1(2 * t) / (2 * t)
    problem = bluest.Problem(list(map(model, (0.02, 0.1, 0.3))), st.uniform(), [field], order=2)
    return problem, mean, np.sqrt(square - mean**2), 0.02**2 * (2 + np.sin(9) / 9) * nodes


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("points", ["sobol", pytest.param("random", marks=pytest.mark.full)])
def test_a_large_field_is_whole_right_and_resumes(tmp_path, points):
    problem, mean, std, error = problem_of(25_000)
    options = {"adaptive": True, "quantities": ASKED, "points": points, "seed": 0}
    result = bluest.estimate(problem, tolerance=5e-3, store=tmp_path, **options)
    assert rms(result.mean["u"] - mean - error) < 4 * result.stderr["u"]
    assert rms(result.value["s"] - std) < 4 * result.stderr["s"] + 3e-4
    assert rms(result.mesh_error["u"].limit - result.mean["u"] + error) < 0.3 * rms(error)
    assert rms(result.pointwise_stderr["u"]) == pytest.approx(result.stderr["u"])
    assert (result.points, result.warnings) == (points, ())
    for again in (
        bluest.estimate(problem, tolerance=5e-3, store=tmp_path, **options),
        bluest.analyze(problem, tmp_path, quantities=ASKED),
    ):
        assert np.array_equal(again.value["s"], result.value["s"])
        assert again.reused == sum(result.evaluations.values())


def test_a_small_field_keeps_its_surrogate_beside_a_large_one(tmp_path):
    times, nodes = np.linspace(0.2, 1, 5), np.linspace(0, 1, 25_000)

    def solve(x):
        return {"large": np.outer(x, nodes), "small": np.exp(np.outer(x, times))}

    fields = [bluest.Field("large", 25_000), bluest.Field("small", 5)]
    problem = bluest.Problem([bluest.Model(solve, cost=1, vectorized=True)], st.uniform(), fields)
    result = bluest.estimate(problem, budget=64, seed=0, store=tmp_path)
    assert result.learned == ("small",)
    miss = np.linalg.norm(result.mean["small"] - np.expm1(times) / times)
    assert miss < 3 * result.stderr["small"] < 1e-4
    with pytest.warns(bluest.BluestWarning, match="lacks the field 'large'"):
        guess = bluest.surrogate(problem, tmp_path)
    assert guess(0.3)["small"] == pytest.approx(np.exp(0.3 * times), rel=1e-4)


def test_a_fields_errors_are_printed_as_norms_beside_its_own_norm(tmp_path):
    problem, mean, std, _ = problem_of(9)
    result = bluest.estimate(problem, tolerance=5e-3, quantities=ASKED, seed=0)
    assert result.norms == pytest.approx({"u": rms(mean), "s": rms(std)}, rel=0.02)
    row = str(result).splitlines()[3]
    assert f"norm {result.norms['u']:.4g}" in row
    assert row.count("in norm") == 2  # the standard error and the mesh error
    result.save(tmp_path / "saved.json")
    assert str(bluest.Estimate.load(tmp_path / "saved.json")) == str(result)


@pytest.mark.parametrize("points", ["sobol", "random"])
def test_errors_that_the_chosen_entries_miss_are_measured(points):
    nodes, spike = np.linspace(0, 1, 25_000), 1.0 * (np.arange(25_000) == 12_346)

    def model(h):
        def solve(x):  # the meshes differ only in the spike, where the finest has a wave of its own
            return np.outer(x, nodes) + np.outer(h**2 + (h == 0.1) * np.sin(40 * x) / 100, spike)

        return bluest.Model(solve, name=f"h{h}", cost=h**-3, mesh_size=h, vectorized=True)

    problem = bluest.Problem(
        list(map(model, (0.1, 0.2, 0.4))), st.uniform(), [bluest.Field("u", 25_000)]
    )
    result = bluest.estimate(problem, budget=1e5, adaptive=True, points=points, seed=0)
    miss = result.mean["u"] - nodes / 2 - (0.01 + (1 - np.cos(40)) / 4000) * spike
    assert abs(miss[12_346]) < 3 * result.pointwise_stderr["u"][12_346] < 0.01
    assert np.linalg.norm(miss) < 3 * result.stderr["u"]
    assert 1 < result.mesh_error["u"].bound / 0.01 < 2  # the true mesh error is 0.01


@pytest.mark.parametrize("repeats", [16, pytest.param(40, marks=pytest.mark.full)])
def test_the_error_at_each_point_is_the_true_one(repeats):
    problem, mean, _, error = problem_of(9)
    request = {"budget": 2e6, "adaptive": True, "points": "random"}
    results = [bluest.estimate(problem, seed=seed, **request) for seed in range(repeats)]
    true = np.sqrt(np.mean([(r.mean["u"] - mean - error) ** 2 for r in results], axis=0))
    told = np.sqrt(np.mean([r.pointwise_stderr["u"] ** 2 for r in results], axis=0))
    assert told[0] == 0
    assert told[1:] == pytest.approx(true[1:], rel=0.35)


def test_a_constant_field_may_stand_beside_one_that_varies():
    def solve(x):
        return {"still": np.zeros((len(x), 3)), "u": np.exp(np.outer(x, [1, 2]))}

    fields = [bluest.Field("still", 3), bluest.Field("u", 2)]
    problem = bluest.Problem([bluest.Model(solve, cost=1, vectorized=True)], st.uniform(), fields)
    result = bluest.estimate(problem, budget=50, adaptive=True, seed=1)
    assert result.mean["still"].tolist() == [0, 0, 0]
    assert result.mean["u"] == pytest.approx([np.e - 1, (np.e**2 - 1) / 2], rel=1e-5)
