"""The paper's findings, from the statistics that ship with the applications."""

import numpy as np
import pytest

import bluest

from support import ROOT, audit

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
