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
from printing import figures, header, main, note, row, shares
from repeats import errors_of, estimates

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
def measure(name, repeats, kind, size):
    """The shares of silent misses and of warnings, the error and the cost."""
    hierarchy = hierarchy_of(name)
    results = estimates(hierarchy.problem, repeats, adaptive=True, **{kind: size})
    found = errors_of(hierarchy, results)
    error = found.rms[0] / hierarchy.moments[1] / (1e-3 if kind == "budget" else size)
    return found.silent[0], found.warned, error, found.costs.mean()


def table(names, repeats):
    header("Hierarchy", "Silent misses", "Warned", "Error ÷ tolerance", "Cost of the tolerances")
    every = []
    for name in names:
        found = [measure(name, repeats, *goal) for goal in GOALS]
        silent, warned, errors, costs = np.transpose(found)
        every.append(silent.mean())
        own = shares(silent.mean()), shares(warned.mean())
        row(f"`{name}`", *own, figures(errors[:2]), figures(costs[:2]))
    note(f"Each goal has {repeats} repeats. On average, {np.mean(every):.1%} missed silently.")


def standard(repeats=24):
    table((*STANDARD, *SET_ASIDE), repeats)


def others(repeats=24):
    table(OTHERS, repeats)


if __name__ == "__main__":
    main(__doc__, [standard, others])
