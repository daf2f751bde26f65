"""A SciPy that scrambles its Sobol points otherwise gives an error, and never other inputs."""

from helpers import launch

SCRIPT = """
import bluest
from scipy import stats
usual = stats.qmc.Sobol._scramble
stats.qmc.Sobol._scramble = lambda self: (usual(self), usual(self))
problem = bluest.Problem([bluest.Model(float, cost=1)], stats.gamma(2), ["y"])
bluest.estimate(problem, adaptive=True, budget=20, seed=0)
"""


def test_a_change_is_named():
    assert "has changed its Sobol points" in launch("-c", SCRIPT, status=1).stderr
