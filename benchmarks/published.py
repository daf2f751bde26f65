"""Test functions from the literature, by way of `uqtestfuns`. Each has one model."""

import numpy as np
from scipy import stats

from hierarchies import Hierarchy

NAMES = ("Franke1", "GramacySine", "Friedman6D", "OTLCircuit", "DampedOscillator", "RobotArm")
NAMES += ("Sulfur", "Welch20D")
LAWS = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "normal": stats.norm,
    "lognormal": lambda mean, deviation: stats.lognorm(deviation, scale=np.exp(mean)),
}


def hierarchy(name):
    import uqtestfuns

    function = getattr(uqtestfuns, name)()
    laws = [LAWS[each.distribution](*each.parameters) for each in function.prob_input.marginals]
    return Hierarchy([function], [1], laws)
