"""A SciPy whose private parts have changed gives an error, and never other inputs."""

import pytest

from helpers import launch

SCRIPT = """
import bluest
from scipy import stats
law = stats.gamma(2)
{change}
problem = bluest.Problem([bluest.Model(float, cost=1)], law, ["y"])
bluest.estimate(problem, adaptive=True, budget=20, seed=0)
"""
SCRAMBLED_OTHERWISE = """
usual = stats.qmc.Sobol._scramble
stats.qmc.Sobol._scramble = lambda self: (usual(self), usual(self))
"""


@pytest.mark.parametrize(
    "change, named",
    [(SCRAMBLED_OTHERWISE, "its Sobol points"), ("del type(law.dist)._ppf", "the inside of its")],
)
def test_a_change_is_named(change, named):
    assert f"has changed {named}" in launch("-c", SCRIPT.format(change=change), status=1).stderr
