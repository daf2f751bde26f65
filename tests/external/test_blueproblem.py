"""Scripts in the style of the older package, against closed forms and against `allocate`."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import bluest
from bluest import BLUEProblem, BLUESTError
from bluest.external.blueproblem import sampling

from helpers import POWERS, launch, monomial_statistics

EXACT = monomial_statistics(4)
C, COSTS = EXACT.covariance[0], [1, 0.3, 0.1, 0.03]
NODES = np.linspace(1, 2, 3)


class Powers(BLUEProblem):
    def __init__(self, *arguments, **options):
        self.rng, self.cost, self.groups = np.random.default_rng(0), 0, []
        super().__init__(4, *arguments, **{"costs": COSTS, "verbose": False, **options})

    def sampler(self, ls):
        return [self.rng.random()] * len(ls)

    def evaluate(self, ls, samples):
        self.cost += np.take(COSTS, ls).sum() * np.size(samples[0])
        self.groups.append(ls)
        return [[x ** POWERS[k] for k, x in zip(ls, samples)]]


class Batches(Powers):
    def sampler(self, ls, N=1, mean=False):
        return [self.rng.random(N)] * len(ls)


class Mixed(Powers):
    def evaluate(self, ls, samples, N=1):
        [values] = super().evaluate(ls, samples)
        return [[each * NODES for each in values], [3 * each for each in values]]

    def get_models_inner_products(self):
        return [lambda a, b: a @ b / 2, lambda a, b: a * b]


@pytest.mark.parametrize("method", ["mlblue", "mlmc", "mfmc", "mc"])
@pytest.mark.parametrize(
    "goal, ours", [({"eps": 0.01}, {"tolerance": 0.01}), ({"budget": 60, "eps": 9}, {"budget": 60})]
)
def test_each_method_has_our_plan_the_right_mean_and_an_honest_cost(method, goal, ours):
    problem = Batches(C, sample_batch_size=64)
    plan = bluest.allocate(EXACT.with_costs(COSTS), method=method, **ours)
    if method in ("mlmc", "mfmc"):
        goal = {f"{method}_data": getattr(problem, f"setup_{method}")(**goal)}
    solve = getattr(problem, f"solve_{method}", problem.solve)
    [mean], [error], cost = solve(**goal)
    assert (error, cost) == pytest.approx((plan.stderr["y"], plan.cost), rel=2e-3)
    assert problem.cost == pytest.approx(cost)
    means = [mean, *(solve(**goal)[0][0] for _ in range(5))]
    assert np.mean(means) == pytest.approx(1 / 6, abs=3.5 * error / 6**0.5)


def test_the_chains_dictionaries_describe_their_estimators():
    problem = Batches(C, sample_batch_size=1000)
    data = problem.setup_mfmc(budget=25)
    chain, shares = data["models"], 1 / data["samples"]
    gains = data["alphas"][0] * C[0, chain[1:]] @ np.diff(shares)
    assert data["errors"] == pytest.approx([np.sqrt(C[0, 0] * shares[0] + gains)])
    means = [problem.solve_mfmc(mfmc_data=data)[0][0] for _ in range(300)]
    assert np.std(means) == pytest.approx(data["errors"][0], rel=0.15)

    differences = 1.5 * (np.diag(C)[:, None] + np.diag(C) - 2 * C) + np.tril(
        np.full((4, 4), np.nan)
    )
    data = Powers(C, mlmc_variances=differences).setup_mlmc(eps=0.01)
    *pairs, last = data["models"]
    levels = [*(differences[min(p), max(p)] for p in zip(pairs, data["models"][1:])), C[last, last]]
    assert data["errors"] == pytest.approx([np.sqrt(np.sum(levels / data["samples"]))])


def test_a_plan_is_remembered_and_takes_groups_caps_and_relaxation():
    problem = Powers(C)
    caps = np.array([3, np.inf, np.inf, np.inf])
    data = problem.setup_solver(
        budget=40, groups=[[0, 1], [1, 3], [3], [3, 4]], max_model_samples=caps
    )
    assert (data["models"], data["samples"][0], data["errors"].shape) == (
        [[0, 1], [1, 3], [3]],
        3,
        (1,),
    )
    assert problem.solve()[2] == problem.solve(budget=40)[2] == pytest.approx(data["total_cost"])
    assert (
        problem.setup_solver(K=2, budget=40, continuous_relaxation=True)["samples"].dtype == float
    )
    assert problem.solve()[2] <= 40
    assert problem.complexity_test([1e-3, 5e-4, 2.5e-4])[1] == pytest.approx(2, abs=0.01)
    with pytest.raises(BLUESTError):
        problem.setup_solver(budget=0.5)
    with pytest.raises(ValueError, match="budget or eps"):
        problem.setup_mlmc()


@pytest.mark.parametrize(
    "change",
    [
        {"groups": [[0, 2], [2]]},
        {"multi_groups": [np.array([[0, 3]])]},
        {"K": 1},
        {"max_model_samples": np.array([np.inf, 0, 0, 5])},
    ],
)
def test_a_second_solve_follows_its_new_arguments(change):
    fresh = Powers(C)
    expected = fresh.solve(budget=10, **change)
    for goal in ({}, {"budget": 10}):
        problem = Powers(C)
        first = problem.setup_solver(budget=10)
        second = problem.solve(**goal, **change)
        assert problem.groups == fresh.groups
        assert second[1] == expected[1] != first["errors"]


def test_a_repeated_solve_keeps_its_plan_unless_the_groups_were_changed_in_place(monkeypatch):
    problem, groups = Powers(C), [[0, 1], [1]]
    problem.setup_solver(K=3, budget=40, groups=groups)
    with monkeypatch.context() as patch:
        patch.setattr(problem, "setup_solver", None)
        problem.solve(K=3, budget=40)
        problem.solve(groups=((0, 1), (1,)))
    groups[:] = [[0]]
    problem.groups.clear()
    problem.solve(budget=40, groups=groups)
    assert problem.groups == [[0]] * 40


def test_arrays_beside_numbers_with_a_pilot_and_a_data_file(tmp_path):
    problem = Mixed(n_outputs=2, covariance_estimation_samples=1500)
    assert problem.get_covariance(0) == pytest.approx(
        problem.get_covariance(1) * (NODES @ NODES / 2) / 9
    )
    assert problem.get_covariance(1) == pytest.approx(9 * C, rel=0.15)
    assert problem.get_correlation(1)[0, 3] == pytest.approx(
        C[0, 3] / (C[0, 0] * C[3, 3]) ** 0.5, abs=0.03
    )
    assert problem.get_mlmc_variance(1)[0, 3] == pytest.approx(
        9 * (C[0, 0] + C[3, 3] - 2 * C[0, 3]), rel=0.15
    )
    (array, number), errors, _ = problem.solve(eps=[0.03, 0.03], multi_groups=[[[0, 2], [2]]] * 2)
    assert array == pytest.approx(NODES / 6, abs=4 * errors[0])
    assert number == pytest.approx(0.5, abs=4 * errors[1])
    predicted, empirical = problem.variance_test(budget=8, N=60)
    assert empirical == pytest.approx(predicted, rel=0.3)
    problem.save_graph_data(tmp_path / "data")
    first = Powers(datafile=tmp_path / "data.npz", costs=None)
    assert (first.groups, first.get_costs().tolist()) == ([], COSTS)
    np.testing.assert_array_equal(first.get_covariance(), problem.get_covariance())


def test_sums_in_chunks_lose_no_digits_to_a_large_mean(monkeypatch):
    class Shifted(Mixed):
        def evaluate(self, ls, samples):
            return [[1e6 + each for each in part] for part in super().evaluate(ls, samples)]

    monkeypatch.setattr(sampling, "CHUNK", 100)
    values = np.random.default_rng(0).random((100, 1)) ** np.array(POWERS[:4])
    expected = np.cov(values.T, bias=True)
    fields, numbers = Shifted(n_outputs=2).get_covariances()
    assert numbers == pytest.approx(9 * expected, rel=1e-8)
    assert fields == pytest.approx(NODES @ NODES / 2 * expected, rel=1e-8)


def test_the_three_codes(tmp_path):
    given = C.copy()
    given[[0, 3], [3, 0]], given[[1, 3], [3, 1]], given[[1, 2], [2, 1]] = np.inf, 0, np.nan
    problem = Powers(before := given.copy(), covariance_estimation_samples=3000)
    np.testing.assert_array_equal(before, given)
    assert problem.groups == [[1, 2]] * 3000
    found = problem.get_covariance()
    assert (np.isnan(found[0, 3]), found[1, 3], found[0, 1]) == (True, 0, C[0, 1])
    assert all(not (3 in g and {0, 1} & set(g)) for g in problem.setup_solver(eps=0.01)["models"])
    problem.save_graph_data(tmp_path / "data.npz")
    assert np.load(tmp_path / "data.npz")["C0"][[0, 1], 3].tolist() == [0, np.inf]


def test_a_published_data_file_gives_its_optimum(published):
    path = Path(os.environ["BLUEST_PUBLISHED_DATA"], "hodgkin_huxley.npz")
    problem = BLUEProblem(12, datafile=path, n_outputs=5, verbose=False)
    eps = [1e-3 * matrix[0, 0] ** 0.5 for matrix in problem.get_covariances()]
    assert problem.setup_solver(K=3, eps=eps)["total_cost"] == pytest.approx(65_273.7, rel=1e-3)
    assert problem.setup_mlmc(eps=eps)["total_cost"] == pytest.approx(307_379, rel=1e-3)


def test_sample_files_are_added_to_and_never_unpickled(tmp_path):
    problem = Powers(C)
    problem.params["samplefile"] = str(tmp_path / "run.npz")
    for _ in range(2):
        problem.solve(budget=13, groups=[[0, 1]])
    saved = np.load(tmp_path / "run01.npz")
    assert (saved["n_samples"], saved["models"].tolist()) == (20, [0, 1])
    assert saved["values_0_1"] == pytest.approx(saved["inputs_1"] ** 4)
    np.savez(tmp_path / "run0.npz", models=[0], inputs_0=np.array([{}]))
    before = (tmp_path / "run0.npz").read_bytes()
    problem.solve_mc(budget=5)
    assert (tmp_path / "run0.npz").read_bytes() == before
    assert np.load(tmp_path / "run0-1.npz")["n_samples"] == 5


def test_no_array_of_the_users_is_lost(tmp_path):
    problem, path = Powers(C, samplefile=str(tmp_path / "run.npz")), tmp_path / "run0.npz"
    np.savez(path, costs=[98.2, 103.5])
    with pytest.raises(bluest.InputError, match="not a file that bluest wrote"):
        problem.save_graph_data(path)
    problem.solve_mc(budget=5)
    assert np.load(path)["costs"].tolist() == [98.2, 103.5]

    ours = tmp_path / "run0-1.npz"
    np.savez(ours, **dict(np.load(ours)), notes="Tuesday")
    problem.solve_mc(budget=5)
    assert (np.load(ours)["notes"], np.load(ours)["n_samples"]) == ("Tuesday", 10)

    problem.save_graph_data(tmp_path / "data")
    Powers(2 * C).save_graph_data(tmp_path / "data")
    assert np.load(tmp_path / "data.npz")["C0"] == pytest.approx(2 * C)


class Failing(Batches):
    failure = np.nan

    def evaluate(self, ls, samples):
        [values] = super().evaluate(ls, samples)
        return [[np.where(x < 0.5, each, self.failure) for each, x in zip(values, samples)]]


@pytest.mark.parametrize("failure", [np.nan, np.inf])
@pytest.mark.parametrize("batch", [1, 8])
def test_a_failure_stops_the_pilot_and_the_run(failure, batch, monkeypatch):
    monkeypatch.setattr(Failing, "failure", failure)
    words = r'(?s)NaN or infinity.*on_failure="skip".*Input: .*0\.[5-9]'
    with pytest.raises(bluest.ModelError, match=words):
        Failing(sample_batch_size=batch)
    with pytest.raises(bluest.ModelError, match=words):
        Failing(C, sample_batch_size=batch).solve(budget=40)


def test_skipped_failures_keep_the_budget_widen_the_error_and_are_mentioned():
    problem = Failing(C, on_failure="skip", sample_batch_size=100)
    with warnings.catch_warnings(record=True, action="always") as caught:
        [mean], [error], cost = problem.solve_mc(budget=4000)
    assert mean == pytest.approx(0.5**5 / 6, rel=0.1)
    assert error == pytest.approx((C[0, 0] / 2000) ** 0.5, rel=0.05)
    assert cost == problem.cost == 4000
    assert ["conditional on success" in str(each.message) for each in caught] == [True]
    with pytest.raises(bluest.InputError, match="on_failure"):
        Failing(C, on_failure="redraw")


def test_samples_that_refute_the_predicted_error_replace_it():
    _, [error], _ = Batches(C / 100, sample_batch_size=1000).solve(budget=2000)
    assert error == pytest.approx(Batches(C).setup_solver(budget=2000)["errors"][0], rel=0.15)


def test_statistics_that_would_predict_no_error_are_refused_or_widened():
    class Rare(Powers):
        def evaluate(self, ls, samples):
            return [[float(x > 0.9999) for x in samples]]

    with pytest.raises(bluest.InputError, match="never changed"):
        Rare()
    piloted = Powers(covariance_estimation_samples=4)
    predicted = piloted.setup_solver(budget=20)["errors"]
    _, empirical = piloted.variance_test(budget=20, N=40)
    # Four samples cannot tell the deviation itself, so the errors are compared in deviations.
    deviation = piloted.get_covariance()[0, 0] ** 0.5
    assert predicted / deviation == pytest.approx(empirical / C[0, 0] ** 0.5, rel=0.5)

    def error(covariance):
        twins = BLUEProblem(2, [[1, covariance], [covariance, 1]], [1, 1e-6], verbose=False)
        return twins.setup_solver(budget=101)["errors"][0]

    assert error(1.01) == pytest.approx(error(0.99), rel=0.05)
    with pytest.raises(bluest.InputError, match="correlation"):
        error(1.5)


SCRIPT = """
import sys
import numpy as np
from mpi4py import MPI
from bluest import *

class Script(BLUEProblem):
    def sampler(self, ls):
        return [rng.random()] * len(ls)
    def evaluate(self, ls, samples):
        return [[x ** (3 - k) for k, x in zip(ls, samples)]]

rng = np.random.default_rng(MPI.COMM_WORLD.rank)
problem = Script(3, covariance_estimation_samples=101, verbose=False, samplefile="s.npz")
[mean], [error], _ = problem.solve(eps=0.004)
rng = np.random.default_rng(0)
rng.random(MPI.COMM_WORLD.rank)  # as after a group with an odd count
try:
    problem.solve_mc(budget=1001 * problem.get_costs()[0] + 1e-12)
except BLUESTError as refusal:
    sys.stdout.write(f"{mean} {error} {'same samples' in str(refusal)}\\n")
"""


def test_two_ranks_share_the_samples_and_must_not_repeat_them(tmp_path):
    first, second = launch("-c", SCRIPT, ranks=2, cwd=tmp_path).stdout.splitlines()
    mean, error, noticed = first.split()
    assert (first, noticed) == (second, "True")
    assert float(mean) == pytest.approx(1 / 4, abs=6 * float(error))
    assert len(set(np.load(tmp_path / "s012.npz")["inputs_0"])) >= 101
