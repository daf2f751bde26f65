"""Rare failures and quantiles, over seeded repeats with every evaluation counted.

The problems that are `SET_ASIDE` were not run until the method was settled. The parts `quantiles`
and `against_openturns` need `pip install openturns scikit-learn`.
"""

import functools
import importlib
import itertools

import numpy as np
from scipy import special, stats

import bluest

import failures
import peers
from honesty import hierarchy_of
from repeats import Errors, estimates, main, repeat, row

SET_ASIDE = ("truss", "coupled", "rastrigin", "heated_bar")
TUNED_ON = tuple(name for name in failures.EXACT if name not in SET_ASIDE)
SMOOTH = ("borehole", "currin", "column", "piston", "wing_weight", "branin", "seepage", "park")
GOAL = {"adaptive": True, "relative_tolerance": 0.1, "budget": 5000}


def table(names, repeats):
    row("problem", "median cost", "true error", "coverage", "silent misses", "warned", "rounds")
    for name in names:
        (hierarchy, threshold), exact = getattr(failures, name)(), failures.EXACT[name]
        asked = {"p": bluest.Probability("y", above=threshold)}
        results = estimates(hierarchy.problem, repeats, quantities=asked, **GOAL)
        found, rounds = Errors(results, {"p": exact}), [len(each.history) for each in results]
        shares = found.rms[0] / exact, found.coverage[0], found.silent[0], found.warned
        row(name, np.median(found.costs), *shares, np.median(rounds))


def tuned_on(repeats):
    table(TUNED_ON, repeats)


def set_aside(repeats):
    table(SET_ASIDE, repeats)


def quantiles(repeats):
    """Errors in standard deviations of the output, at a budget of 100."""
    row("0.95 quantile", "ours", "scikit-learn", "ratio", "coverage", "CVaR: error", "coverage")
    ratios = []
    for name in SMOOTH:
        hierarchy, found = hierarchy_of(name), []
        values = hierarchy.values(21)[:, 0, 0]
        exact, unit = np.quantile(values, 0.95), values.std()
        for kind, truth in ((bluest.Quantile, exact), (bluest.CVaR, values[values > exact].mean())):
            request = {"adaptive": True, "budget": 100, "quantities": {"q": kind("y", 0.95)}}
            found.append(Errors(estimates(hierarchy.problem, repeats, **request), {"q": truth}))
        predicted = repeat(functools.partial(peers.predictions, hierarchy, 100), repeats // 2)
        theirs = np.sqrt(np.mean((np.quantile(predicted, 0.95, axis=1) - exact) ** 2))
        ratios.append(found[0].rms[0] / theirs)
        ours, beyond = ((f"{each.rms[0] / unit:.2g}", each.coverage[0]) for each in found)
        row(name, ours[0], f"{theirs / unit:.2g}", ratios[-1], ours[1], *beyond)
    row("geometric mean", "", "", stats.gmean(ratios))


def openturns_estimate(method, name, seed):
    """The probability, its 95% interval and the runs, with 1,000 samples for each step."""
    import openturns as ot

    (hierarchy, threshold), runs = getattr(failures, name)(), []
    dimension = len(hierarchy.inputs)

    def model(scores):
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
    except RuntimeError:  # its weights have all vanished
        return 0, 0, sum(runs)
    result = algorithm.getResult()
    return result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2, sum(runs)


def against_openturns(repeats):
    methods = {"subset": "SubsetSampling", "entropy": "StandardSpaceCrossEntropyImportanceSampling"}
    row("problem", "method", "median runs", "true error", "coverage", "gave up")
    for name, method in itertools.product(TUNED_ON[:6], methods):
        found = repeat(functools.partial(openturns_estimate, methods[method], name), repeats)
        (values, reach, runs), exact = np.transpose(found), failures.EXACT[name]
        error = np.sqrt(np.mean((values / exact - 1) ** 2))
        row(
            name,
            method,
            np.median(runs),
            error,
            np.mean(abs(values - exact) <= reach),
            np.mean(values == 0),
        )


def plate(repeats, threshold=3.2):
    """The template's energy, against plain importance sampling of its finest mesh."""
    study = importlib.import_module("bluest_applications.template.study")
    problem, rng = study.make_problem(None), np.random.default_rng(0)
    asked = {"p": bluest.Probability("energy", above=threshold)}
    for seed in range(max(repeats // 16, 1)):
        result = bluest.estimate(problem, quantities=asked, seed=seed, **GOAL | {"budget": None})
        cost = result.cost / result.costs[result.finest]
        row(f"seed {seed}", f"{result.value['p']:.3g}", f"{result.stderr['p']:.2g}", cost)

    def energies(model, scores):
        fields = study.FIELD.rvs(len(scores), rng)
        fields[:, :-1] = scores[:, 1:]
        inputs = [{"source": 1 + 0.2 * z, "k": k} for z, k in zip(scores[:, 0], fields)]
        solve = problem.models[model].function(MPI.COMM_SELF)
        return np.array([solve(given)["energy"] for given in inputs])

    from mpi4py import MPI

    shift = np.zeros(len(study.FIELD.rvs()))
    for _ in range(5):  # the cross-entropy method, on the coarsest mesh
        scores = shift + rng.normal(size=(2000, len(shift)))
        values = energies(-1, scores)
        beyond = scores[values >= min(np.quantile(values, 0.85), threshold)]
        shift = np.average(beyond, axis=0, weights=np.exp(-beyond @ shift))
    scores = shift + rng.normal(size=(2500, len(shift)))
    terms = (energies(0, scores) > threshold) * np.exp(shift @ shift / 2 - scores @ shift)
    row("plain", f"{terms.mean():.3g}", f"{stats.sem(terms):.2g}", len(terms))


if __name__ == "__main__":
    main(__doc__, [tuned_on, set_aside, quantiles, against_openturns, plate], repeats=50)
