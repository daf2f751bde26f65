"""Time and peak memory of `allocate`, whole numbers included, on large synthetic hierarchies."""

import resource
from concurrent.futures import ProcessPoolExecutor

import bluest

from harness import hierarchy, timed

CASES = [(20, 4, None), (40, 4, 4), (12, 50, None)]


def measure(models, outputs, size, goal):
    seconds, plan = timed(bluest.allocate, hierarchy(models, outputs), max_group_size=size, **goal)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, plan.gap


if __name__ == "__main__":
    print("models  outputs  group size  goal                  seconds     MB      gap")
    for models, outputs, size in CASES:
        for goal in ({"normalized_tolerance": 1e-3}, {"budget": 1e4}):
            with ProcessPoolExecutor(1) as fresh:  # so that each case has its own peak
                seconds, memory, gap = fresh.submit(measure, models, outputs, size, goal).result()
            case = f"{models:6}  {outputs:7}  {size or 'all':>10}  {next(iter(goal)):20}"
            print(f"{case}  {seconds:7.1f}  {memory:5.0f}  {gap:7.1e}", flush=True)
