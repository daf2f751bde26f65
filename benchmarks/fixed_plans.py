"""How often a fixed plan's 95% interval holds, as measured and as its pilot predicted it."""

import functools

import numpy as np

import bluest

import hierarchies
from printing import header, main, note, row
from repeats import repeat

GROUPS = [["m0", "m1", "m2"], ["m1", "m2"], ["m2"]]
LIMITS = [bluest.Limit({tuple(group): 1}, at_least=30) for group in GROUPS]
ASKED = {"normalized_tolerance": 0.004, "groups": GROUPS, "limits": LIMITS, "max_nodes": 0}


def holds(problem, samples, seed):
    """Whether the intervals hold: as `run` measures and predicts, and as `estimate` measures."""
    options = {"seed": seed, "progress": False}
    statistics = bluest.pilot(problem, samples, **options)
    fixed = bluest.run(problem, bluest.allocate(statistics, **ASKED), **options)
    topped_up = bluest.estimate(problem, statistics=statistics, **options, **ASKED)
    intervals = (each.interval()["y"] for each in (fixed, topped_up))
    measured = [low <= 1 / 6 <= high for low, high in intervals]
    predicted = abs(fixed.mean["y"] - 1 / 6) <= 1.96 * fixed.predicted_stderr["y"]
    return measured[0], predicted, measured[1]


def coverage(repeats=1000):
    whole = hierarchies.polynomial().problem
    problem = bluest.Problem(whole.models[:3], whole.sampler, ["y"])
    header("Pilot samples", "`run`, measured", "`run`, from the pilot", "`estimate`, measured")
    for samples in (10, 100):
        held = np.mean(repeat(functools.partial(holds, problem, samples), repeats), axis=0)
        row(samples, *(f"{share:.1%}" for share in held))
    note(f"Each row has {repeats:,} repeats.")


if __name__ == "__main__":
    main(__doc__, [coverage])
