"""Time and peak memory of `allocate`, whole numbers included, on large synthetic hierarchies."""

import bluest

from harness import alone, hierarchy, peak_megabytes, timed
from printing import header, row

CASES = [(20, 4, None), (40, 4, 4), (12, 50, None)]


def measure(models, outputs, size):
    statistics = hierarchy(models, outputs)
    goals = {"normalized_tolerance": 1e-3}, {"budget": 1e4}
    seconds = [timed(bluest.allocate, statistics, max_group_size=size, **g)[0] for g in goals]
    return *(f"{each:.1f} s" for each in seconds), f"{peak_megabytes():.0f} MB"


if __name__ == "__main__":
    header("Models", "Outputs", "Largest group", "A tolerance", "A budget", "Peak memory")
    for case in CASES:
        row(*(each or case[0] for each in case), *alone(measure, *case))
