"""The default solver against textbook formulas, the direct SDP and the published optima."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import bluest

from harness import hierarchy
from helpers import audit, monomial_statistics

OPTIMA = {
    "navier_stokes": {3: 2981625, 5: 2585345, 7: 2553469, None: 2553469},
    "hodgkin_huxley": {3: 65273.7, 5: 61449.1, 7: 60631.9, None: 60334.3},
    "diffusion": {4: 1382278, 7: 1382251},
}


def test_weights_are_those_of_dense_generalised_least_squares():
    statistics = hierarchy(4, 2)
    plan = bluest.allocate(statistics.with_costs([1, 0.5, 0.2, 0.1]), budget=20)
    assert len(plan.groups) > 1
    rows = [[statistics.models.index(m) for m in group.models] for group in plan.groups]
    stacked = [r for r, group in zip(rows, plan.groups) for _ in range(group.samples)]
    design = np.eye(4)[np.concatenate(stacked)]
    design = design[:, design.any(axis=0)]
    for output, covariance in zip(statistics.outputs, statistics.covariance):
        precision = np.linalg.inv(block_diag(*(covariance[np.ix_(r, r)] for r in stacked)))
        inverse = np.linalg.inv(design.T @ precision @ design)
        ours = [np.tile(g.weights[output], g.samples) / g.samples for g in plan.groups]
        assert np.concatenate(ours) == pytest.approx((inverse @ design.T @ precision)[0], abs=1e-8)
        assert plan.stderr[output] ** 2 == pytest.approx(inverse[0, 0], rel=1e-8)


def test_two_models_match_the_closed_form():
    rho, ratio = 0.99, 0.01
    statistics = bluest.Statistics([[4, 6 * rho], [6 * rho, 9]], [1, ratio])
    plan = bluest.allocate(statistics, tolerance=0.01, integer=False)
    least = 4 * (np.sqrt(1 - rho**2) + rho * np.sqrt(ratio)) ** 2 / 0.01**2
    assert plan.cost == pytest.approx(least, rel=1e-6)
    assert plan.cost / (1 + plan.gap) <= least * (1 + 1e-12)


@pytest.mark.parametrize(
    "asked",
    [
        {"normalized_tolerance": 1e-2},
        {"tolerance": [1e-2, 3e-3, 1]},
        {"normalized_tolerance": 1e-2, "max_samples": {"model_0": 8, "model_2": 100}},
        {"budget": 300},
        {"budget": 300, "objective": "sum", "weights": [1, 5, 2]},
        {"budget": 300, "objective": "norm"},
        {"budget": 300, "limits": [bluest.Limit({"model_5": 1, "model_4": -3}, at_most=0)]},
        {"tau": 1e-7},
        {"tau": 1e-7, "objective": "norm", "scales": 1},
    ],
    ids=str,
)
def test_the_two_solvers_agree(asked):
    statistics = hierarchy(6, 3)
    fast, direct = (
        bluest.allocate(statistics, integer=False, solver=solver, **asked)
        for solver in ("socp", "sdp")
    )

    def objective(plan):
        variances = audit(plan, statistics) * asked.get("weights", 1)
        variances /= asked.get("scales", statistics.covariance[:, 0, 0])
        spread = np.linalg.norm(
            variances, {"sum": 1, "norm": 2}.get(asked.get("objective"), np.inf)
        )
        if "budget" in asked or "tau" in asked:
            return spread + asked.get("tau", 0) * plan.cost
        return plan.cost

    assert objective(fast) == pytest.approx(objective(direct), rel=2e-5)
    assert max(fast.gap, direct.gap) < 2e-5
    assert objective(fast) / (1 + fast.gap) <= objective(direct) * (1 + 1e-9)


def test_the_direct_solver_also_gives_whole_numbers():
    fast, direct = (
        bluest.allocate(monomial_statistics(), normalized_tolerance=1e-2, solver=solver)
        for solver in ("socp", "sdp")
    )
    assert all(isinstance(group.samples, int) for group in direct.groups)
    assert direct.cost == pytest.approx(fast.cost, rel=max(fast.gap, direct.gap))


@pytest.mark.parametrize(
    "name, size", [(name, size) for name, optima in OPTIMA.items() for size in optima]
)
def test_published_optima(published, name, size):
    statistics, optimum = published[name], OPTIMA[name][size]
    plan = bluest.allocate(statistics, normalized_tolerance=1e-3, max_group_size=size)
    assert optimum * (1 - 1e-6) <= plan.cost <= optimum * 1.0005
    assert plan.gap < 5e-4
    assert np.all(audit(plan, statistics) <= 1e-6 * statistics.covariance[:, 0, 0])


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("name", [*OPTIMA, "synthetic"])
def test_units_do_not_matter(request, name, factor):
    given = hierarchy(6, 2) if name == "synthetic" else request.getfixturevalue("published")[name]
    covariance = given.covariance.copy()
    covariance[-1] *= factor**2
    asked = {"normalized_tolerance": 1e-3, "max_group_size": 3}
    plan = bluest.allocate(given, **asked)
    for statistics in (
        bluest.Statistics(covariance, given.costs),
        given.with_costs(given.costs * factor),
    ):
        relative = bluest.allocate(statistics, **asked).cost / statistics.costs[0]
        assert relative == pytest.approx(plan.cost / given.costs[0], rel=max(1e-4, plan.gap))
