"""What the polynomial of the inputs gains, over seeded repeats with every evaluation counted.

Errors are root mean squares, in standard deviations of the output. The part `against_openturns`
needs `pip install openturns`.
"""

import functools
import time

import numpy as np
from scipy import special, stats

import bluest

import stand_ins
from honesty import GOALS, OTHERS, SET_ASIDE, STANDARD, hierarchy_of, measure
from repeats import main, repeat, row

EVERY = (*STANDARD, *OTHERS, *SET_ASIDE)
FLOOR = 1e-7  # a smaller error counts as this, or one exact fit would decide the geometric mean


def small_budgets(repeats):
    row("hierarchy", "budget", "error", "silent misses", "warned")
    for name in STANDARD:
        for budget in (30, 100):
            silent, _, warned, error, _ = measure(name, repeats, "budget", budget)
            row(name, budget, f"{error / 1e3:.2g}", silent, warned)


def sparse_chaos(hierarchy, runs, seed):
    """The mean of OpenTURNS' least-angle regression, on one scrambling of the finest model alone.

    It has Legendre polynomials for uniform inputs, and Hermite's in the others' normal scores.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    cube = stats.qmc.Sobol(len(hierarchy.inputs), seed=seed).random_base2(7)[:runs]
    x = np.column_stack([law.ppf(u) for law, u in zip(hierarchy.inputs, cube.T)])
    flat = [law.dist.name == "uniform" for law in hierarchy.inputs]
    standard = np.where(flat, 2 * cube - 1, special.ndtri(cube))
    law = ot.JointDistribution([ot.Uniform() if each else ot.Normal() for each in flat])
    families = [ot.LegendreFactory() if each else ot.HermiteFactory() for each in flat]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(flat), 0.75)
    terms = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families, order), 2 * runs)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    y = hierarchy.functions[0](x)[:, None]
    chaos = ot.FunctionalChaosAlgorithm(standard, y, law, terms, ot.LeastSquaresStrategy(selection))
    chaos.run()
    return ot.FunctionalChaosRandomVector(chaos.getResult()).getMean()[0]


def against_openturns(repeats):
    row("budget of 100", "ours", "OpenTURNS", "ratio")
    ratios = []
    for name in EVERY:
        hierarchy, ours = hierarchy_of(name), measure(name, repeats, "budget", 100)[3] / 1e3
        means = np.array(repeat(functools.partial(sparse_chaos, hierarchy, 100), repeats))
        theirs = np.sqrt(np.mean((means - hierarchy.mean) ** 2)) / hierarchy.moments[1]
        ratios.append(max(ours, FLOOR) / max(theirs, FLOOR))
        row(name, *(f"{figure:.2g}" for figure in (ours, theirs, ratios[-1])))
    row("geometric mean", "", "", np.exp(np.mean(np.log(ratios))))
    row("median", "", "", np.median(ratios))


def costs(repeats):
    row("hierarchy", "tolerance", "cost", "learn=False", "ratio")
    for name in EVERY:
        for goal in GOALS[: 1 if name in OTHERS else 2]:
            ours = measure(name, repeats, *goal)[-1]
            plain = measure(name, repeats, *goal, learn=False)[-1]
            row(name, goal[1], ours, plain, ours / plain)


def deciding(_):
    """Whole runs on the tables of twelve models, which take next to no time themselves."""
    row("seconds at 1e-3", "median of 20", "longest", "learn=False")
    for make in (stand_ins.navier_stokes, stand_ins.hodgkin_huxley):
        problem, seconds = make().problem, np.zeros((2, 20))
        for k, seed in np.ndindex(seconds.shape):
            began, request = time.perf_counter(), {"learn": not k, "seed": seed, "progress": False}
            bluest.estimate(problem, adaptive=True, normalized_tolerance=1e-3, **request)
            seconds[k, seed] = time.perf_counter() - began
        row(make.__name__, np.median(seconds[0]), seconds[0].max(), np.median(seconds[1]))


if __name__ == "__main__":
    main(__doc__, [small_budgets, against_openturns, costs, deciding], repeats=200)
