"""Having seen no variation is not taken for certainty."""

import numpy as np
import pytest
import scipy.stats as st

import bluest

from helpers import hand_plan


def problem_of(*functions, outputs=("y",)):
    models = [
        bluest.Model(f, name=f"m{k}", cost=100.0**-k, vectorized=True, batch_size=8192)
        for k, f in enumerate(functions)
    ]
    return bluest.Problem(models, st.norm(), outputs)


@pytest.mark.parametrize(
    "functions, exact",
    [
        pytest.param([lambda x: x > 2.6], st.norm.sf(2.6), marks=pytest.mark.full),
        ([lambda x: 500 * (x > 2.326)], 500 * st.norm.sf(2.326)),
        pytest.param(
            [lambda x: x > 1.25, lambda x: x > 1.3], st.norm.sf(1.25), marks=pytest.mark.full
        ),
        ([lambda x: x + 3 * (x > 2.6), lambda x: x], 3 * st.norm.sf(2.6)),
    ],
)
def test_intervals_hold_when_the_pilot_may_see_nothing(functions, exact):
    problem, held = problem_of(*functions), 0
    for seed in range(100):
        low, high = bluest.estimate(
            problem, budget=1000, seed=seed, max_nodes=0, adaptive=False
        ).interval()["y"]
        held += low <= exact <= high
    assert held >= 88


def test_a_run_without_an_event_gives_the_rule_of_three():
    result = bluest.run(problem_of(lambda x: x > 9), hand_plan([(["m0"], 300, [1])]), seed=0)
    assert result.interval()["y"][1] == pytest.approx(1 - 0.05 ** (1 / 300), rel=0.01)
    assert "rare event may have been missed" in result.warnings[0]


def test_a_constant_output_costs_the_others_nothing():
    def estimate(outputs):
        functions = [lambda x, p=p: {"y": np.exp(p * x), "c": 0 * x + 4} for p in (0.5, 0.4)]
        return bluest.estimate(
            problem_of(*functions, outputs=outputs), tolerance=0.01, seed=0, adaptive=False
        )

    alone, both = estimate(["y"]), estimate(["y", "c"])
    assert both.cost == pytest.approx(alone.cost, rel=0.02)
    assert (both.mean["c"], list(both.unseen)) == (4, ["c"])
