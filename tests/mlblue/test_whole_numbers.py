"""With three models and few samples, every plan can be listed."""

import itertools

import numpy as np
import pytest

import bluest

from helpers import audit

GROUPS = [g for size in (1, 2, 3) for g in itertools.combinations(range(3), size)]
SEEDS = [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.full) for seed in (3, 4, 5))]


def three_models(seed, outputs=2):
    rng = np.random.default_rng(seed)
    loadings = (
        np.eye(1, 4) + rng.normal(size=(outputs, 3, 4)) * np.array([0.05, 0.15, 0.4])[:, None]
    )
    costs = [1, rng.uniform(0.2, 0.45), rng.uniform(0.08, 0.2)]
    return bluest.Statistics(loadings @ loadings.swapaxes(1, 2), costs)


def every_plan(statistics, budget):
    """The counts, costs and normalised variances of all plans within the budget."""
    costs = np.array([statistics.costs[list(group)].sum() for group in GROUPS])
    counts = np.zeros((1, 0))
    for k, cost in enumerate(costs):
        more = np.arange(budget // cost + 1)
        counts = np.column_stack([counts.repeat(len(more), axis=0), np.tile(more, len(counts))])
        counts = counts[counts @ costs[: k + 1] <= budget]
    counts = counts[counts @ [0 in group for group in GROUPS] > 0]
    variances = []
    for covariance in statistics.covariance:
        information = np.zeros((len(GROUPS), 3, 3))
        for matrix, group in zip(information, GROUPS):
            matrix[np.ix_(group, group)] = np.linalg.inv(covariance[np.ix_(group, group)])
        psi = np.tensordot(counts, information, 1)
        variances.append(np.linalg.pinv(psi, hermitian=True)[:, 0, 0] / covariance[0, 0])
    return counts, counts @ costs, np.array(variances).T


def normalised(plan, statistics):
    return audit(plan, statistics) / statistics.covariance[:, 0, 0]


@pytest.mark.parametrize("budget", [1, 1.5, 2.7, 4.3])
@pytest.mark.parametrize("seed", SEEDS)
def test_small_budgets(seed, budget):
    statistics = three_models(seed)
    _, _, variances = every_plan(statistics, budget)
    for name, norm in {"max": np.inf, "sum": 1, "norm": 2}.items():
        plan = bluest.allocate(statistics, budget=budget, objective=name)
        best = np.linalg.norm(variances, norm, axis=1).min()
        assert np.linalg.norm(normalised(plan, statistics), norm) == pytest.approx(best, rel=1e-9)
        assert plan.gap < 1e-5


@pytest.mark.parametrize("seed", SEEDS)
def test_loose_tolerances_caps_and_tau(seed):
    statistics = three_models(seed)
    counts, costs, variances = every_plan(statistics, 6)
    worst = variances.max(axis=1)
    plan = bluest.allocate(statistics, normalized_tolerance=0.45)
    assert plan.cost == pytest.approx(costs[worst <= 0.45**2].min(), rel=1e-12)

    plan = bluest.allocate(statistics, tau=0.1)
    value = normalised(plan, statistics).max() + 0.1 * plan.cost
    assert value == pytest.approx((worst + 0.1 * costs).min(), rel=1e-9)

    evaluations = counts @ [[model in group for model in range(3)] for group in GROUPS]
    limit = bluest.Limit({"model_1": 1, ("model_2", "model_0"): 2}, at_least=3, at_most=4)
    plan = bluest.allocate(statistics, budget=6, max_samples={"model_2": 9}, limits=[limit])
    total = evaluations[:, 1] + 2 * counts[:, GROUPS.index((0, 2))]
    allowed = (evaluations[:, 2] <= 9) & (total >= 3) & (total <= 4)
    assert normalised(plan, statistics).max() == pytest.approx(worst[allowed].min(), rel=1e-9)


@pytest.mark.parametrize("budget", [1.5, 3.1, 7.3])
@pytest.mark.parametrize("seed", range(3))
def test_baselines_at_small_budgets(seed, budget):
    statistics = three_models(seed)
    covariance, costs = statistics.covariance, statistics.costs
    own, explained = covariance[:, 0, 0], statistics.correlation[:, 0] ** 2
    best = {"mlmc": np.inf, "mfmc": np.inf}
    for chain in ([0], [0, 1], [0, 2], [0, 1, 2], [0, 2, 1]):
        n = np.array(
            list(itertools.product(*(range(1, int(budget / costs[i]) + 1) for i in chain)))
        )
        differences = np.eye(3)[chain] - np.vstack([np.eye(3)[chain[1:]], np.zeros(3)])
        levels = np.einsum("ki,sij,kj->ks", differences, covariance, differences) / own
        fits = (n @ abs(differences) @ costs <= budget) & (chain == sorted(chain))
        best["mlmc"] = ((1 / n[fits]) @ levels).max(axis=1).min(initial=best["mlmc"])
        fits = (n @ costs[chain] <= budget) & (np.diff(n) >= 0).all(axis=1)
        drops = -np.diff(explained[:, chain], append=0).T
        best["mfmc"] = ((1 / n[fits]) @ drops).max(axis=1).min(initial=best["mfmc"])
    for method, variance in best.items():
        plan = bluest.allocate(statistics, budget=budget, method=method)
        assert normalised(plan, statistics).max() == pytest.approx(variance, rel=1e-9)


def test_a_search_cut_short_reports_its_gap_and_repeats():
    statistics = three_models(0)
    best = every_plan(statistics, 4.3)[2].max(axis=1).min()
    plan, again = (bluest.allocate(statistics, budget=4.3, max_nodes=0) for _ in range(2))
    assert plan == again
    assert plan.gap > 1e-3
    assert normalised(plan, statistics).max() / (1 + plan.gap) <= best
