"""How often a fixed plan's 95% interval holds, as measured and as its pilot predicted it."""

import numpy as np

import bluest

import hierarchies
from repeats import main, repeat, row

GROUPS = [["m0", "m1", "m2"], ["m1", "m2"], ["m2"]]
LIMITS = [bluest.Limit({tuple(group): 1}, at_least=30) for group in GROUPS]
ASKED = {"normalized_tolerance": 0.004, "groups": GROUPS, "limits": LIMITS, "max_nodes": 0}


def coverage(repeats):
    whole = hierarchies.polynomial().problem
    problem = bluest.Problem(whole.models[:3], whole.sampler, ["y"])
    row("pilot", "topped up", "measured", "predicted")
    for samples, top_up in [(10, False), (100, False), (10, True), (100, True)]:

        def holds(seed, samples=samples, top_up=top_up):
            options = {"seed": seed, "progress": False}
            statistics = bluest.pilot(problem, samples, **options)
            if top_up:
                result = bluest.estimate(problem, statistics=statistics, **options, **ASKED)
            else:
                result = bluest.run(problem, bluest.allocate(statistics, **ASKED), **options)
            (low, high), error = result.interval()["y"], abs(result.mean["y"] - 1 / 6)
            return low <= 1 / 6 <= high, error <= 1.96 * result.predicted_stderr["y"]

        row(samples, top_up, *np.mean(repeat(holds, repeats), axis=0))


if __name__ == "__main__":
    main(__doc__, [coverage], repeats=1000)
