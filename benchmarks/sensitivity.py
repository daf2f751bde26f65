"""Sobol' indices from the runs of an adaptive estimate with a budget of 100, over seeded repeats.

The references are closed forms, or the mean of eight runs of SciPy's estimator with 2¹⁸ (d + 2)
evaluations. An interval holds if it comes within three standard errors of that mean.
"""

import functools
import tempfile

import numpy as np
from scipy import stats

import bluest

from engineering import by_columns, scattered
from harness import timed
from hierarchies import Hierarchy
from honesty import STANDARD, hierarchy_of
from printing import figure, header, main, note, row, shares
from repeats import repeat

SMOOTH = ("ishigami", "borehole", "currin")
AFTERWARDS = ("relief_valve", "bar", "bolts")  # written once the method was finished
KINDS = ("first", "total")


def scipys(hierarchy, samples, seed):
    """2 × inputs, for samples × (inputs + 2) runs."""
    found = stats.sobol_indices(
        func=lambda x: hierarchy.functions[0](x.T), n=samples, dists=hierarchy.inputs, rng=seed
    )
    return np.array([found.first_order, found.total_order])


def by_scipy(hierarchy):
    found = np.array(repeat(functools.partial(scipys, hierarchy, 2**18), 8))
    return found.mean(axis=0), found.std(axis=0, ddof=1) / 8**0.5


def ishigami():
    alone, wave, joint = (1 + np.pi**4 / 50) ** 2 / 2, 25 / 8, 8 * np.pi**8 / 22500
    variances = np.array([[alone, wave, 0], [alone + joint, wave, joint]])
    return hierarchy_of("ishigami").problem, variances / (alone + wave + joint), 0


def relief_valve():
    """A tank's pressure drops by a third once a valve opens, which the cheap model has too soon."""

    def pressure(early, gas, heat, setting, wall):
        closed = gas * heat * (1 - 0.1 * wall)
        return np.where(closed > setting - early, 2 / 3 * closed, closed)

    inputs = [stats.uniform(0.8, 0.4), scattered(1, 0.1), stats.norm(1.1, 0.04), stats.uniform()]
    hierarchy = by_columns(pressure, [0, 0.02], [1, 0.02], inputs)
    return hierarchy.problem, *by_scipy(hierarchy)


def bar():
    """The end of a bar whose stiffness is a lognormal field. Its moments have closed forms."""
    field = bluest.RandomField([(0, 1)], length=0.2, mean=1, std=0.5, lognormal=True)

    def model(cells):
        at = field.at((np.arange(cells) + 0.5) / cells)
        return lambda given: given["load"] * np.mean(1 / at(given["k"])) + given["play"]

    models = [bluest.Model(model(n), name=f"n{n}", cost=(n / 40) ** 2) for n in (40, 6)]
    inputs = {"k": field, "load": stats.norm(1, 0.2), "play": stats.uniform(0, 0.5)}
    distances = 3**0.5 * abs(np.subtract.outer(*[np.arange(40) / 40] * 2)) / 0.2
    relative = np.mean(1.25 ** ((1 + distances) * np.exp(-distances))) - 1
    alone = np.array([1.25**2 * relative, 1.25**2 * 0.04, 0.25 / 12])
    joint = 1.25**2 * relative * 0.04
    variances = np.array([alone, alone + [joint, joint, 0]])
    return bluest.Problem(models, inputs, ["y"]), variances / (alone.sum() + joint), 0


def bolts():
    """A joint with a count, measured values and a correlated pair, of which only the sum acts."""
    tests = np.random.default_rng(0).gamma(9, 1 / 9, 30)

    def slip(count, grip, load):
        return load / np.sqrt(count) / (0.5 + grip)

    def model(error, given):
        return slip(given["count"] + error, given["grip"], given["wind"] + given["waves"])

    models = [
        bluest.Model(functools.partial(model, error), cost=cost, vectorized=True)
        for error, cost in ((0, 1), (0.7, 0.05))
    ]
    inputs = {"count": stats.randint(4, 9), "grip": bluest.Measured(tests)}
    inputs.update(wind=stats.norm(1, 0.2), waves=stats.norm(1, 0.2))
    problem = bluest.Problem(models, bluest.Correlated(inputs, {("wind", "waves"): 0.6}), ["y"])
    load = stats.norm(2, 0.2 * np.sqrt(2 + 4 * np.sin(np.pi * 0.6 / 6)))
    same = Hierarchy(
        [lambda x: slip(x[:, 0], tests[x[:, 1].astype(int)], x[:, 2])],
        [1],
        [inputs["count"], stats.randint(0, 30), load],
    )
    return problem, *by_scipy(same)


@functools.cache
def case(name):
    """The problem, its true indices, and their standard errors."""
    if name in STANDARD:
        return hierarchy_of(name).problem, *by_scipy(hierarchy_of(name))
    return globals()[name]()


def ours(problem, seed, budget=100):
    """The indices and the ends of their intervals (3 × 2 × inputs), the cost, and any warning."""
    with tempfile.TemporaryDirectory() as store:
        request = {"adaptive": True, "budget": budget, "seed": seed, "progress": False}
        cost = bluest.estimate(problem, store=store, **request).total_cost
        found = bluest.sensitivity(problem, store)
    values = [list(getattr(found, kind)["y"].values()) for kind in KINDS]
    ends = np.array([list(found.interval(kind)["y"].values()) for kind in KINDS])
    return np.array([values, ends[..., 0], ends[..., 1]]), cost, bool(found.warnings)


def worst_error(values, truth):
    """The root mean square, over the repeats, of the worst index's error."""
    return np.sqrt(np.mean(abs(values - truth).max(axis=(1, 2)) ** 2))


@functools.cache
def measure(name, repeats):
    problem, truth, noise = case(name)
    found, costs, warned = map(np.array, zip(*repeat(functools.partial(ours, problem), repeats)))
    values, low, high = found.swapaxes(0, 1)
    held = ((low - 3 * noise <= truth) & (truth <= high + 3 * noise)).mean(axis=0)
    width = np.median(high - low) / 2
    return worst_error(values, truth), width, held.mean(), held.min(), warned.mean(), costs.mean()


def indices(repeats=50):
    names = "Error", "Median half-width", "Intervals that hold", "Those of the worst index"
    header("Problem", *names, "Warned")
    for name in ("ishigami", *STANDARD, *AFTERWARDS):
        error, width, *own, _ = measure(name, repeats)
        row(f"`{name}`", error, width, *map(shares, own))
    note(
        f"Each row has {repeats} repeats. For the next table, we doubled the samples of "
        "`scipy.stats.sobol_indices` until it was as accurate as we are, or up to 2¹⁴."
    )
    header("Problem", "SciPy's runs", "Its error", "Times our cost")
    for name in (*SMOOTH, "piston"):
        (error, *_, cost), hierarchy = measure(name, repeats), hierarchy_of(name)
        for samples in 2 ** np.arange(5, 15):
            found = np.array(repeat(functools.partial(scipys, hierarchy, samples), repeats))
            theirs, runs = worst_error(found, case(name)[1]), samples * (len(hierarchy.inputs) + 2)
            if theirs <= error:
                break
        row(f"`{name}`", runs, theirs, "over " * bool(theirs > error) + figure(runs / cost))


def speed():
    """Twenty inputs, six outputs, and twelve models with up to thousands of runs."""
    weights = np.random.default_rng(0).normal(size=(12, 20, 6)) / np.arange(2, 22)[:, None]

    def model(k, x):
        return np.exp(x @ weights[0]) + 1.6**k / 100 * np.sin(3 * x @ weights[k])

    costs = list(0.5 ** np.arange(12))
    functions = [functools.partial(model, k) for k in range(12)]
    problem = Hierarchy(functions, costs, [stats.uniform()] * 20, outputs=tuple("abcdef")).problem
    counts = [128, 192, 256, 384, 512, 768, 1024, 2048, 3072, 4096, 6144, 8192]
    with tempfile.TemporaryDirectory() as store:
        for k in reversed(range(12)):  # a store keeps each model's runs for the next question
            alone = bluest.Problem(problem.models[k:], problem.sampler, problem.outputs)
            caps = dict(zip(problem.names[k:], counts[k:]))
            request = {"budget": 1e9, "max_samples": caps, "learn": False, "progress": False}
            bluest.estimate(alone, adaptive=True, seed=0, store=store, **request)
        seconds, found = timed(bluest.sensitivity, problem, store)
    print(
        f"For 20 inputs, 6 outputs and 12 models with {min(found.runs.values())} to "
        f"{max(found.runs.values()):,} runs each, the indices take {seconds:.1f} s."
    )


if __name__ == "__main__":
    main(__doc__, [indices, speed])
