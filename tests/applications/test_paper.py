"""The paper's findings, from the statistics that ship with the applications."""

import numpy as np
import pytest

import bluest
from bluest_applications.diffusion import restrictions

from helpers import ROOT, audit

pytestmark = pytest.mark.paper


def shipped(name):
    return bluest.Statistics.load(ROOT / "applications" / name)


@pytest.mark.parametrize(
    "name, over_mlmc, over_mfmc",
    [
        ("navier_stokes/statistics.json", 2.3, 1.4),
        ("hodgkin_huxley/statistics-published.json", 4, 1.5),
        ("hodgkin_huxley/statistics-printed.json", 1, 1),
    ],
)
def test_mlblue_is_cheaper_than_the_baselines(name, over_mlmc, over_mfmc):
    statistics = shipped(name)
    assert statistics.samples == 100
    plans = bluest.compare(statistics, normalized_tolerance=1e-3, max_group_size=7)
    for plan in plans.values():
        assert np.all(
            audit(plan, statistics) <= 1e-6 * (1 + 1e-12) * statistics.covariance[:, 0, 0]
        )
    assert plans["mlmc"].cost >= over_mlmc * plans["mlblue"].cost
    assert plans["mfmc"].cost >= over_mfmc * plans["mlblue"].cost


def test_table_2_mlblue_trades_fine_samples_for_cheap_models():
    statistics = shipped("hodgkin_huxley/statistics-published.json")
    plans = bluest.compare(statistics, normalized_tolerance=1e-3, max_group_size=7)
    # The paper's counts of the three Hodgkin–Huxley PDEs, which come from another pilot.
    paper = {
        "mlblue": [626, 24527, 1249805],
        "mlmc": [11959, 169150, 3856682],
        "mfmc": [3561, 43181, 1792145],
    }
    for method, expected in paper.items():
        counts = plans[method].evaluations
        assert [counts[f"hh_pde_{n}"] for n in (128, 32, 8)] == pytest.approx(expected, rel=0.5)
        assert counts["fn_pde_128"] == counts["fn_pde_32"] == 0
    used = {m: sum(map(bool, plan.evaluations.values())) for m, plan in plans.items()}
    assert used["mlblue"] >= 2 * max(used["mlmc"], used["mfmc"])


@pytest.mark.parametrize(
    "name, exponents",
    [
        ("navier_stokes/statistics.json", [-7, -6, 4]),
        ("hodgkin_huxley/statistics-published.json", [-4, -3, 6]),
    ],
)
def test_figures_4_and_6_run_from_a_few_samples_to_the_monte_carlo_rate(name, exponents):
    statistics = shipped(name)
    taus = 10.0 ** np.array(exponents) / np.linalg.norm(statistics.costs)
    frontier = bluest.pareto(statistics, taus, scales=1, max_group_size=7)
    slope = np.diff(np.log(frontier.errors[:2])) / np.diff(np.log(frontier.costs[:2]))
    assert slope.item() == pytest.approx(-0.5, abs=0.1)
    assert frontier.plans[-1].evaluations[statistics.models[0]] == 1
    assert frontier.costs[-1] < 1.1 * statistics.costs[0]


@pytest.mark.parametrize("pilots", [3, pytest.param(50, marks=pytest.mark.full)])
def test_figure_7_extrapolation_is_good_where_a_tiny_pilot_is_poor(pilots):
    reference, values = shipped("diffusion/statistics.json"), restrictions.deterministic_values()
    best = bluest.allocate(reference, **restrictions.REQUEST).stderr["u_squared"] ** 2
    scores = {}
    for trial in restrictions.shipped_trials(pilots):
        for approach, cap, plan in trial.plans(values):
            assert max(plan.evaluations["cells_128"], plan.evaluations["cells_64"]) <= cap
            assert plan.cost <= 128 * reference.costs.sum()
            true = plan.variance(reference)["u_squared"]
            scores.setdefault((approach, cap), []).append(np.log10(best / true))
    assert [len(each) for each in scores.values()] == [pilots] * 16
    assert max(map(max, scores.values())) < 1e-3
    assert np.median(scores["pilot", 2]) < -2
    assert np.median(scores["pilot", 4]) < -0.7
    assert np.median(scores["pilot", 16]) > -0.15
    for (approach, _), found in scores.items():
        if approach != "pilot":
            assert np.median(found) > -0.15
            assert min(found) > -0.4
