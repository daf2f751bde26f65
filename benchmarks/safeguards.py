"""Switches off each safeguard of the adaptive estimator in turn, on the case that it is there for.

Each cell has the share of silent misses, the error as in honesty.py, the cost and the rounds.
"""

import functools
from unittest.mock import patch

import numpy as np

from bluest.adaptive import constants
from bluest.adaptive.fitting import estimator, levels, variance

import stand_ins
from honesty import hierarchy_of
from printing import header, main, row
from repeats import Errors, estimates

RANDOM = {"points": "random"}
LOOSE, TIGHT = {"normalized_tolerance": 1e-2}, {"normalized_tolerance": 2e-3}
CASES = {
    "yielding, 1e-2": ("yielding", LOOSE),
    "yielding, 100": ("yielding", {"budget": 100}),
    "cavitation, 30": ("cavitation", {"budget": 30}),
    "currin, 1e-2": ("currin", LOOSE),
    "resonance, 2e-3": ("resonance", TIGHT),
    "buckling, 2e-3": ("buckling", TIGHT),
    "polynomial, 30, random": ("polynomial", {"budget": 30} | RANDOM),
    "currin, 3e-2, random": ("currin", {"normalized_tolerance": 3e-2} | RANDOM),
    "discontinuous, 100": ("discontinuous", {"budget": 100}),
    "hodgkin_huxley, 1e-3": ("hodgkin_huxley", {"normalized_tolerance": 1e-3}),
}


OFF = [
    (constants, "MOST_PROBES", 0, "yielding, 100"),
    (constants, "PROBE_SHARE", 1, "cavitation, 30"),
    (constants, "EFFECT", 0, "currin, 1e-2"),
    (constants, "FINEST_SHARE", {"sobol": 0}, "yielding, 100"),
    (constants, "MISSED_EVENTS", 0, "discontinuous, 100"),
    (constants, "SLIVER", 0, "hodgkin_huxley, 1e-3"),
    (constants, "TRIAL_SHARE", 0, "currin, 1e-2"),
    (variance, "_of_skewness", lambda *_: 0, "currin, 3e-2, random"),
    (constants, "USUAL", np.inf, "resonance, 2e-3"),
    (constants, "SHARED_FITS", 0, "buckling, 2e-3"),
    (constants, "LEARNED_DEGREES", np.inf, "buckling, 2e-3"),
    (constants, "JOINING", {"sobol": 1}, "hodgkin_huxley, 1e-3"),
    (levels, "_guesses", lambda _, others: np.zeros((1, len(others))), "polynomial, 30, random"),
    (variance, "_of_slopes", lambda _: 0, "currin, 3e-2, random"),
    (estimator.Estimator, "_understatement", lambda *_: 1, "polynomial, 30, random"),
]


@functools.cache
def problem_of(name):
    """The problem, the truth, and the unit of the errors."""
    hierarchy = stand_ins.hodgkin_huxley(0) if name == "hodgkin_huxley" else hierarchy_of(name)
    truth = dict(zip(hierarchy.outputs, np.atleast_1d(hierarchy.mean)))
    return hierarchy.problem, truth, np.array(list(hierarchy.statistics.std.values()))


def measure(case, repeats):
    name, request = CASES[case]
    problem, truth, unit = problem_of(name)
    repeats //= 5 if name == "hodgkin_huxley" else 1  # twelve models take long
    results = estimates(problem, repeats, adaptive=True, **request)
    found = Errors(results, truth)
    error = (found.rms / unit).max() / request.get("normalized_tolerance", 1e-3)
    rounds = np.mean([len(result.history) for result in results])
    return f"{found.silent.max():.1%}, {error:.3g}, {found.costs.mean():.0f}, {rounds:.1f}"


def each_off(repeats=100):
    header("Safeguard", "Case", "As it is", "Without it")
    as_it_is = functools.cache(functools.partial(measure, repeats=repeats))
    for owner, name, value, case in OFF:
        usual = as_it_is(case)
        with patch.object(owner, name, value):
            row(f"`{name}`", case, usual, measure(case, repeats))


if __name__ == "__main__":
    main(__doc__, [each_off])
