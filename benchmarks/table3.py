"""The paper's Table 3: the default solver, whole numbers included, against the direct SDP."""

import argparse
import importlib.util
import itertools
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bluest
import bluest_applications

import nonlinear
from harness import published_statistics, timed
from printing import header, row
from repeats import repeat

FILES = {"navier_stokes": "statistics.json", "hodgkin_huxley": "statistics-published.json"}
GOALS = ("budget", "tolerance")
OPTIMISERS = ["trust-constr"] + ["ipopt"] * bool(importlib.util.find_spec("cyipopt"))


def quality(plan, statistics):
    return plan.cost * max(plan.stderr[name] / std for name, std in statistics.std.items()) ** 2


@threadpool_limits.wrap(1)
def compare(statistics, goal, size, limit):
    """The cells of one row. With a `limit` in seconds, the nonlinear forms are solved too."""
    asked = {"normalized_tolerance": 1e-3}
    if goal == "budget":
        asked = {"budget": 1e4 * statistics.costs.max()}
    runs = [timed(bluest.allocate, statistics, max_group_size=size, **asked) for _ in range(3)]
    fast, plan = np.median([seconds for seconds, _ in runs]), runs[0][1]
    slow, direct = timed(
        bluest.allocate, statistics, max_group_size=size, solver="sdp", integer=False, **asked
    )
    best = quality(direct, statistics)
    cells = [
        f"{fast:.2f} s",
        f"{slow:.1f} s",
        slow / fast,
        f"{quality(plan, statistics) / best:.4f}",
    ]
    for optimiser in OPTIMISERS if limit else ():
        seconds, (end, reached) = timed(nonlinear.solve, statistics, size, asked, optimiser, limit)
        cells.append(f"{end} after {seconds:.1f} s, {reached / best:.4f} × the optimum")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[3, 5, 7])
    parser.add_argument("--goals", nargs="+", choices=GOALS, default=GOALS)
    parser.add_argument("--shipped", action="store_true", help="our statistics, not the authors'")
    parser.add_argument("--nonlinear", type=float, metavar="SECONDS", help="also (24) and (28)")
    options = parser.parse_args()
    if options.shipped:
        folder = Path(bluest_applications.__file__).parent
        data = {name: bluest.Statistics.load(folder / name / file) for name, file in FILES.items()}
    else:
        data = published_statistics()
    cases = list(itertools.product(options.sizes, options.goals, FILES))

    def cells_of(number):
        size, goal, name = cases[number]
        return compare(data[name], goal, size, options.nonlinear)

    names = "Default", "SDP", "Times as fast", "Cost × variance ÷ the SDP's"
    header("Problem", "Goal", "Largest group", *names, *OPTIMISERS * bool(options.nonlinear))
    for (size, goal, name), cells in zip(cases, repeat(cells_of, len(cases))):
        row(f"`{name}`", goal, size, *cells)
