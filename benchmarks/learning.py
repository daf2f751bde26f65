"""What the surrogates gain, over seeded repeats with every evaluation counted.

Errors are root mean squares, in standard deviations of the output.
"""

import functools

import numpy as np
from scipy import stats

import bluest

import peers
import published
import stand_ins
from harness import timed
from honesty import OTHERS, SET_ASIDE, STANDARD, hierarchy_of, measure
from printing import header, main, note, row, shares
from repeats import Errors, estimates, repeat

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


def of_mean(name, repeats, budget):
    """Our share of silent misses, our error, and the better peer's."""
    silent, _, error, _ = measure(name, repeats, "budget", budget)
    both = peers.sparse_chaos, peers.process
    return silent, error / 1e3, min(errors_of_peer(p, name, budget, repeats)[0] for p in both)


def of_deviation(name, repeats, budget):
    hierarchy, asked = hierarchy_of(name), {"s": bluest.Std("y")}
    results = estimates(hierarchy.problem, repeats, adaptive=True, budget=budget, quantities=asked)
    found = Errors(results, {"s": hierarchy.moments[1]})
    theirs = errors_of_peer(peers.process, name, budget, repeats)[1]
    return found.silent[0], found.rms[0] / hierarchy.moments[1], theirs


def against_peers(repeats=24):
    names = "Question", "Problems", "Geometric mean", "Median", "Our silent misses"
    header(*names, "Most silent misses", "Where we lose by a factor of 1.5 or more")
    for question, compare, budget, problems in (
        ("The mean", of_mean, 30, EVERY),
        ("The mean", of_mean, 100, EVERY),
        ("The standard deviation", of_deviation, 100, (*published.NAMES, *STANDARD)),
    ):
        silent, *errors = np.transpose([compare(name, repeats, budget) for name in problems])
        ratios = np.divide(*np.maximum(errors, FLOOR))
        losses = sorted(zip(ratios, problems), reverse=True)
        row(
            f"{question}, at a budget of {budget}",
            len(problems),
            stats.gmean(ratios),
            np.median(ratios),
            f"{silent.mean():.1%}",
            f"{shares(silent.max())} on `{problems[silent.argmax()]}`",
            ", ".join(f"`{name}` {ratio:.1f}" for ratio, name in losses if ratio >= 1.5),
        )
    note(f"We have {repeats} repeats. The peers have half as many, or a sixth with 100 inputs.")


def deciding(repeats=3):
    """Whole runs on models that take next to no time themselves."""
    tight = {"normalized_tolerance": 1e-3}
    header("Problem", "Seconds", "With `learn=False`")
    for name, problem, goal in (
        ("Navier–Stokes: 12 models, 6 outputs", stand_ins.navier_stokes().problem, tight),
        ("Hodgkin–Huxley: 12 models, 5 outputs", stand_ins.hodgkin_huxley().problem, tight),
        ("3 models, 1,000 outputs", many_outputs(), {"budget": 1e5}),
    ):
        run = functools.partial(timed, bluest.estimate, problem, adaptive=True, progress=False)
        seconds = [
            [run(seed=seed, learn=learn, **goal)[0] for seed in range(repeats)]
            for learn in (True, False)
        ]
        row(name, *(f"{each:.1f}" for each in np.median(seconds, axis=1)))
    note(f"These are the medians over {repeats} seeds.")


def many_outputs():
    """A damped oscillation at 1,000 times, by three lengths of the time step."""

    def model(steps):
        def solve(given):
            rate = 1j * given["frequency"] - given["damping"]
            growth = (1 + rate * 2.5 / steps) / (1 - rate * 2.5 / steps)
            return (growth[:, None] ** np.linspace(steps / 1000, steps, 1000)).real

        return bluest.Model(solve, cost=steps, vectorized=True)

    inputs = {"frequency": stats.norm(3, 0.2), "damping": stats.uniform(0.1, 0.3)}
    return bluest.Problem([*map(model, (1000, 100, 20))], inputs, [f"y{k}" for k in range(1000)])


if __name__ == "__main__":
    main(__doc__, [against_peers, deciding])
