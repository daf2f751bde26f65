"""Rare failures and quantiles, over seeded repeats with every evaluation counted."""

import functools

import numpy as np
from scipy import special, stats

import bluest

import failures
import peers
from honesty import hierarchy_of
from printing import figure, figures, header, main, note, row, shares
from repeats import Errors, estimates, repeat

SMOOTH = ("borehole", "currin", "column", "piston", "wing_weight", "branin", "seepage", "park")
GOAL = {"adaptive": True, "relative_tolerance": 0.1, "budget": 5000}
METHODS = "SubsetSampling", "StandardSpaceCrossEntropyImportanceSampling"
MOST_RUNS = 50_000  # of OpenTURNS, whose cross-entropy method may never reach the threshold


def probabilities(repeats=30):
    """Ours, and then those of OpenTURNS."""
    names = "Problem", "Inputs, models", "Probability", "Median cost", "True error", "Coverage"
    header(*names, "Silent misses", "Warned")
    efforts, coverages = {}, []
    for name, exact in failures.EXACT.items():
        hierarchy, threshold = getattr(failures, name)()
        asked = {"p": bluest.Probability("y", above=threshold)}
        results = estimates(hierarchy.problem, repeats, quantities=asked, **GOAL)
        found = Errors(results, {"p": exact})
        sizes = f"{len(hierarchy.inputs)}, {len(hierarchy.functions)}"
        own = map(shares, (found.rms[0] / exact, found.coverage[0], found.silent[0], found.warned))
        row(f"`{name}`", sizes, f"{exact:.1e}".replace("e-0", "e-"), np.median(found.costs), *own)
        efforts[name] = (found.rms[0] / exact) ** 2 * found.costs.mean()
        coverages.append(found.coverage[0])
    note(
        f"Each row has {repeats} repeats, and {np.mean(coverages):.1%} of all the intervals hold. "
        "The next table has two methods of OpenTURNS, on the finest model and with 1,000 samples "
        "for each step. Each cell has the median number of runs, the true error and the coverage. "
        "An *effort* is the squared true error times the mean cost, so less is better."
    )
    against_openturns(efforts, repeats)


def quantiles(repeats=20):
    """At a budget of 100."""
    header("Hierarchy", "Error ÷ the process's", "Coverage of the quantile", "Coverage of the CVaR")
    rows = []
    for name in SMOOTH:
        hierarchy, found = hierarchy_of(name), []
        values = hierarchy.values(21)[:, 0, 0]
        exact = np.quantile(values, 0.95)
        for kind, truth in ((bluest.Quantile, exact), (bluest.CVaR, values[values > exact].mean())):
            request = {"adaptive": True, "budget": 100, "quantities": {"q": kind("y", 0.95)}}
            found.append(Errors(estimates(hierarchy.problem, repeats, **request), {"q": truth}))
        predicted = repeat(functools.partial(peers.predictions, hierarchy, 100), repeats // 2)
        theirs = np.sqrt(np.mean((np.quantile(predicted, 0.95, axis=1) - exact) ** 2))
        rows.append([found[0].rms[0] / theirs, *(each.coverage[0] for each in found)])
        row(f"`{name}`", rows[-1][0], *map(shares, rows[-1][1:]))
    note(
        f"The ratios' geometric mean is {figure(stats.gmean(rows)[0])}. We have {repeats} "
        f"repeats, and the process has {repeats // 2}."
    )


def openturns_estimate(method, name, seed):
    """The probability, its 95% interval and the runs, with 1,000 samples for each step."""
    import openturns as ot

    (hierarchy, threshold), runs = getattr(failures, name)(), []
    dimension = len(hierarchy.inputs)

    def model(scores):
        if sum(runs) >= MOST_RUNS:
            raise RuntimeError("It has not reached the threshold.")
        runs.append(len(scores))
        cube = special.ndtr(np.clip(scores, -8, 8)).T
        x = np.transpose([law.ppf(u) for law, u in zip(hierarchy.inputs, cube)])
        return hierarchy.functions[0](x)[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dimension, 1, func_sample=model)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    algorithm = getattr(ot, method)(ot.ThresholdEvent(output, ot.Greater(), threshold))
    block = 100 if method == "SubsetSampling" else 1000  # it needs a block for each step of a chain
    algorithm.setMaximumOuterSampling(1000 // block)
    algorithm.setBlockSize(block)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):  # it has lost its weights or variance, or has no runs left
        return 0, 0, sum(runs)
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2, sum(runs)


def against_openturns(efforts, repeats):
    header("Problem", "Subset sampling", "Cross-entropy", "Our effort", "Theirs")
    for name, exact in failures.EXACT.items():
        cells, theirs = [], []
        for method in METHODS:
            found = repeat(functools.partial(openturns_estimate, method, name), repeats)
            values, reach, runs = np.transpose(found)
            error = np.sqrt(np.mean((values / exact - 1) ** 2))
            held = np.mean(abs(values - exact) <= reach)
            cells.append(f"{figure(np.median(runs))}; {shares(error)}; {shares(held)}")
            theirs.append(error**2 * runs.mean())
        row(f"`{name}`", *cells, efforts[name], figures(theirs))
    note(
        f"Each cell has {repeats} repeats. A method that raises an error, or has no answer after "
        f"{MOST_RUNS:,} runs, counts as giving 0."
    )


if __name__ == "__main__":
    main(__doc__, [probabilities, quantiles])
