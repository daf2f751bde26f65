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

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[3, 5, 7])
parser.add_argument("--shipped", action="store_true", help="our statistics, not the authors'")
parser.add_argument("--nonlinear", type=float, metavar="SECONDS", help="also (24) and (28)")
options = parser.parse_args()

problems = {"navier_stokes": "statistics.json", "hodgkin_huxley": "statistics-published.json"}
if options.shipped:
    folder = Path(bluest_applications.__file__).parent
    data = {name: bluest.Statistics.load(folder / name / file) for name, file in problems.items()}
else:
    data = published_statistics()
optimisers = ["trust-constr"] + ["ipopt"] * bool(importlib.util.find_spec("cyipopt"))


def quality(plan, statistics):
    return plan.cost * max(plan.stderr[name] / std for name, std in statistics.std.items()) ** 2


print("problem         goal       size  default s      gap    SDP s      gap  ratio  default ÷ SDP")
for name, goal, size in itertools.product(problems, ("budget", "tolerance"), options.sizes):
    statistics = data[name]
    asked = {"normalized_tolerance": 1e-3}
    if goal == "budget":
        asked = {"budget": 1e4 * statistics.costs.max()}
    with threadpool_limits(1):
        runs = [timed(bluest.allocate, statistics, max_group_size=size, **asked) for _ in range(3)]
        fast, plan = np.median([seconds for seconds, _ in runs]), runs[0][1]
        slow, direct = timed(
            bluest.allocate, statistics, max_group_size=size, solver="sdp", integer=False, **asked
        )
        print(
            f"{name:14}  {goal:9}  {size:4}  {fast:9.2f}  {plan.gap:7.1e}  {slow:7.1f}  "
            f"{direct.gap:7.1e}  {slow / fast:5.0f}  "
            f"{quality(plan, statistics) / quality(direct, statistics):13.6f}",
            flush=True,
        )
        for optimiser in optimisers if options.nonlinear else ():
            seconds, (ending, reached) = timed(
                nonlinear.solve, statistics, size, asked, optimiser, options.nonlinear
            )
            above = reached / quality(direct, statistics)
            print(f"    {optimiser}: {ending} after {seconds:.1f} s, {above:.4f} × the optimum")
