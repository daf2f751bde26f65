"""Adaptive estimates with random points, over seeded repeats with every evaluation counted.

Regret is the mean squared error over the variance of the optimal plan for the true covariance; with
several outputs, it is the largest normalised one of each. Bias is in root mean squared errors.
"""

import argparse
import itertools

import numpy as np

import bluest

import hierarchies
from repeats import errors_of, estimates, main, repeat, row

TUNED_ON = ("polynomial", "tunable", "ishigami")
APPLICATIONS = [
    ("diffusion", 30),
    ("diffusion", 100),
    ("navier_stokes", 100),
    ("hodgkin_huxley", 100),
]
PILOTS = (5, 10, 15, 20, 40)
RANDOM = {"adaptive": True, "points": "random"}


def regret(hierarchy, errors, budget):
    std = np.array(list(hierarchy.statistics.std.values()))
    best = np.array(list(bluest.allocate(hierarchy.statistics, budget=budget).stderr.values()))
    return ((errors.rms / std).max() / (best / std).max()) ** 2


def measure(hierarchy, repeats, **goal):
    return errors_of(hierarchy, estimates(hierarchy.problem, repeats, **RANDOM, **goal))


def budgets(repeats, names=TUNED_ON):
    row("problem", "budget", "regret", "coverage", "bias", "largest cost", "warned")
    for name, budget in itertools.product(names, (30, 100, 1000)):
        hierarchy = getattr(hierarchies, name)()
        found = measure(hierarchy, repeats, budget=budget)
        figures = regret(hierarchy, found, budget), *found.coverage, *found.bias
        row(name, budget, *figures, found.costs.max(), found.warned)


def tolerances(repeats, names=TUNED_ON):
    row("problem", "error ÷ asked", "cost ÷ optimum", "coverage", "bias", "warned")
    for name in names:
        hierarchy = getattr(hierarchies, name)()
        tolerance = 0.01 * hierarchy.statistics.std["y"]
        best = bluest.allocate(hierarchy.statistics, tolerance=tolerance).cost
        found = measure(hierarchy, repeats, tolerance=tolerance)
        ratios = found.rms[0] / tolerance, found.costs.mean() / best
        row(name, *ratios, *found.coverage, *found.bias, found.warned)


def untuned(repeats):
    budgets(repeats, ("useless_model", "heavy_tail"))
    tolerances(repeats, ("useless_model", "heavy_tail"))


def applications(repeats):
    """Against two-stage with the best of several pilots, whose plans are scored exactly."""
    import stand_ins

    row("application", "budget", "regret", "coverage", "two-stage", "its best pilot")
    for name, budget in APPLICATIONS:
        hierarchy = getattr(stand_ins, name)()
        found = measure(hierarchy, repeats, budget=budget)
        pilots = [n for n in PILOTS if 0.03 < n * sum(hierarchy.costs) / budget < 0.8]
        fixed = {n: two_stage_regret(hierarchy, budget, n, repeats // 10) for n in pilots}
        ours, best = regret(hierarchy, found, budget), min(fixed, key=fixed.get)
        row(name, budget, ours, found.coverage.min(), fixed[best], best)


def two_stage_regret(hierarchy, budget, pilot, repeats):
    def variances(seed):
        found = bluest.pilot(hierarchy.problem, pilot, seed=seed)
        left = budget - pilot * sum(hierarchy.costs)
        plan = bluest.allocate(found, budget=left, max_group_size=4, max_nodes=0)
        return list(plan.variance(truth).values())

    truth = hierarchy.statistics
    rms = np.sqrt(np.mean(repeat(variances, repeats), axis=0))
    return regret(hierarchy, argparse.Namespace(rms=rms), budget)


if __name__ == "__main__":
    main(__doc__, [budgets, tolerances, untuned, applications], repeats=200)
