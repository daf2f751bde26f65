"""What the surrogates gain, over seeded repeats with every evaluation counted.

Errors are root mean squares, in standard deviations of the output. The parts `means` and
`deviations` need `pip install openturns scikit-learn uqtestfuns`.
"""

import functools
import time

import numpy as np
from scipy import stats

import bluest

import peers
import published
import stand_ins
from harness import timed
from honesty import GOALS, OTHERS, SET_ASIDE, STANDARD, hierarchy_of, measure
from repeats import Errors, estimates, main, repeat, row

OURS = (*STANDARD, *OTHERS, *SET_ASIDE)
EVERY = (*published.NAMES, *OURS)
FLOOR = 1e-4  # a smaller error counts as this, or one exact fit would decide the geometric mean


@functools.cache
def errors_of_peer(peer, name, budget, repeats):
    """Of its mean and its standard deviation. The peers are slow, so they get fewer repeats."""
    hierarchy = hierarchy_of(name)
    repeats //= 2 if len(hierarchy.inputs) < 100 else 6
    found = np.array(repeat(functools.partial(peer, hierarchy, budget), repeats))
    return np.sqrt(((found - hierarchy.moments) ** 2).mean(axis=0)) / hierarchy.moments[1]


def compare(figures):
    """From each problem's name, our share of silent misses, our error and the peers' errors."""
    ratios, misses = [], []
    for name, silent, ours, *theirs in figures:
        ratios.append(max(ours, FLOOR) / max(min(theirs), FLOOR))
        misses.append(silent)
        row(name, silent, *(f"{figure:.2g}" for figure in (ours, *theirs, ratios[-1])))
    row("geometric mean", np.mean(misses), np.exp(np.mean(np.log(ratios))))
    row("median", "", np.median(ratios))


def means(repeats):
    def figures(name, budget):
        silent, _, _, error, _ = measure(name, repeats, "budget", budget)
        both = peers.sparse_chaos, peers.process
        theirs = [errors_of_peer(peer, name, budget, repeats)[0] for peer in both]
        return name, silent, error / 1e3, *theirs

    for budget in (30, 100):
        row(f"budget of {budget}", "silent misses", "ours", "OpenTURNS", "scikit-learn", "ratio")
        compare(figures(name, budget) for name in EVERY)


def deviations(repeats):
    def figures(name):
        hierarchy, asked = hierarchy_of(name), {"s": bluest.Std("y")}
        results = estimates(hierarchy.problem, repeats, adaptive=True, budget=100, quantities=asked)
        found = Errors(results, {"s": hierarchy.moments[1]})
        theirs = errors_of_peer(peers.process, name, 100, repeats)[1]
        return name, found.silent[0], found.rms[0] / hierarchy.moments[1], theirs

    row("budget of 100", "silent misses", "ours", "scikit-learn", "ratio")
    compare(map(figures, (*published.NAMES, *STANDARD)))


def costs(repeats):
    row("hierarchy", "tolerance", "cost", "learn=False", "ratio")
    for name in OURS:
        for goal in GOALS[: 1 if name in OTHERS else 2]:
            ours = measure(name, repeats, *goal)[-1]
            plain = measure(name, repeats, *goal, learn=False)[-1]
            row(name, goal[1], ours, plain, ours / plain)


def deciding(repeats):
    """Whole runs on the tables of twelve models, which take next to no time themselves."""
    row("seconds at 1e-3", "median", "longest", "learn=False")
    for make in (stand_ins.navier_stokes, stand_ins.hodgkin_huxley):
        problem, seconds = make().problem, np.zeros((2, repeats // 4))
        for k, seed in np.ndindex(seconds.shape):
            began, request = time.perf_counter(), {"learn": not k, "seed": seed, "progress": False}
            bluest.estimate(problem, adaptive=True, normalized_tolerance=1e-3, **request)
            seconds[k, seed] = time.perf_counter() - began
        row(make.__name__, np.median(seconds[0]), seconds[0].max(), np.median(seconds[1]))


def many_outputs(_):
    """A damped oscillation at 1,000 times, by three lengths of the time step."""

    def model(steps):
        def solve(given):
            rate = 1j * given["frequency"] - given["damping"]
            growth = (1 + rate * 2.5 / steps) / (1 - rate * 2.5 / steps)
            return (growth[:, None] ** np.linspace(steps / 1000, steps, 1000)).real

        return bluest.Model(solve, cost=steps, vectorized=True)

    inputs = {"frequency": stats.norm(3, 0.2), "damping": stats.uniform(0.1, 0.3)}
    problem = bluest.Problem([*map(model, (1000, 100, 20))], inputs, [f"y{k}" for k in range(1000)])
    request = {"adaptive": True, "budget": 1e5, "progress": False}
    seconds = [timed(bluest.estimate, problem, seed=seed, **request)[0] for seed in range(3)]
    row("1,000 outputs", np.median(seconds))


if __name__ == "__main__":
    main(__doc__, [means, deviations, costs, deciding, many_outputs], repeats=24)
