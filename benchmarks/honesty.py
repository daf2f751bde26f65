"""How often an adaptive estimate's interval misses with no warning, over many hierarchies.

Each goal has the default points. The error is in tolerances, or for a budget in thousandths of the
output's standard deviation. The hierarchies that are `SET_ASIDE` were kept out of the design.
Later changes were checked on them too, so they are no longer unseen.
"""

import functools

import numpy as np

import engineering
import hierarchies
import published
from repeats import errors_of, estimates, main, row

STANDARD = ("borehole", "currin", "column", "resonance", "yielding", "piston")
OTHERS = ("contact", "stall", "park", "ignition", "polynomial", "tunable", "heavy_tail")
OTHERS += ("ishigami", "useless_model", "discontinuous", "hundred_inputs")
SET_ASIDE = ("buckling", "cavitation", "wing_weight", "seepage", "friction", "branin")
SET_ASIDE += ("range_with_drag", "overtopping")
GOALS = [("normalized_tolerance", 1e-2), ("normalized_tolerance", 2e-3)]
GOALS += [("budget", 30), ("budget", 100)]


@functools.cache
def hierarchy_of(name):
    if name in published.NAMES:
        return published.hierarchy(name)
    return (getattr(engineering, name, None) or getattr(hierarchies, name))()


@functools.cache
def measure(name, repeats, kind, size, **request):
    """The shares of silent misses, of misses and of warnings, the error and the cost."""
    hierarchy = hierarchy_of(name)
    results = estimates(hierarchy.problem, repeats, adaptive=True, **{kind: size}, **request)
    found = errors_of(hierarchy, results)
    error = found.rms[0] / hierarchy.moments[1] / (1e-3 if kind == "budget" else size)
    return found.silent[0], 1 - found.coverage[0], found.warned, error, found.costs.mean()


def table(names, repeats):
    row("hierarchy", "goal", "silent misses", "misses", "warned", "error", "cost")
    silent = []
    for name in names:
        for kind, size in GOALS:
            figures = measure(name, repeats, kind, size)
            row(name, size, *figures)
            silent.append(figures[0])
    row("on average", "", np.mean(silent))


def standard(repeats):
    table(STANDARD, repeats)


def others(repeats):
    table(OTHERS, repeats)


def set_aside(repeats):
    table(SET_ASIDE, repeats)


if __name__ == "__main__":
    main(__doc__, [standard, others, set_aside], repeats=200)
