"""A simulation of the real scheduler on the paper's plans. No model runs and no MPI is used.

It models what `ranks.py` does: rank 0 samples in slices and answers only between them. A sample's
time is that in the statistics, ±20% for each task; each message takes rank 0 0.3 ms.
"""

import argparse
import heapq
from collections import deque
from pathlib import Path
from unittest import mock

import numpy as np

import bluest
import bluest_applications
from bluest.engines.scheduler import SLICE, Scheduler
from bluest.estimators.adaptive.table import Table
from bluest.evaluation.jobs import Job

from harness import timed

MESSAGE = 3e-4


def simulate(jobs, seconds, ranks, seed=0, timed=()):
    """The efficiency: the models' time ÷ (ranks × wall time). `seconds` is for one sample."""
    rng = np.random.default_rng(seed)
    scheduler = Scheduler(jobs, [[range(job.samples)] for job in jobs], ranks, timed)
    free_at, reports, now, work, own = [0.0] * ranks, [], 0.0, 0.0, deque()

    def duration(task):
        return (task.stop - task.start) * seconds[task.job] * rng.uniform(0.8, 1.2)

    while any(scheduler.unfinished):
        for rank, task in scheduler.dispatch(now):
            now, spent = now + MESSAGE, duration(task)
            free_at[rank], work = max(free_at[rank], now) + spent, work + spent
            heapq.heappush(reports, (free_at[rank], rank, spent, task))
        if scheduler.held[0]:
            task = scheduler.held[0][0]
            if not own:
                own_time, batch = duration(task), seconds[task.job] * jobs[task.job].batch
                slices = int(own_time // max(batch, SLICE)) or 1
                own.extend([own_time / slices] * slices)
            now += own.pop()
            if not own:
                scheduler.finish(0, task, task.stop - task.start, own_time, now)
                work += own_time
        else:
            now = max(now, reports[0][0])
        while reports and reports[0][0] <= now:
            _, rank, spent, task = heapq.heappop(reports)
            now += MESSAGE
            scheduler.finish(rank, task, task.stop - task.start, spent, now)
    return work / (ranks * now), now


def plan_efficiency(statistics, ranks, batch):
    plan = bluest.allocate(statistics, normalized_tolerance=1e-3, max_group_size=7)
    times = dict(zip(statistics.models, statistics.seconds))
    jobs = [
        Job(g.name, (), g.samples, batch, sum(map(plan.costs.get, g.models))) for g in plan.groups
    ]
    return simulate(jobs, [sum(map(times.get, group.models)) for group in plan.groups], ranks)


def adaptive_efficiency(statistics, hierarchy, ranks, batch, **request):
    """The rounds of a real run on a stand-in, each of which waits for the real time to decide."""
    rounds, fill, sampling = [], Table.fill, []

    def recorded(table, counts, *rest):
        rounds.append((table.counts.sum(axis=1), counts.sum(axis=1)))
        sampling.append(timed(fill, table, counts, *rest)[0])

    with mock.patch.object(Table, "fill", recorded):
        options = {"adaptive": True, "seed": 0, "progress": False, "normalized_tolerance": 1e-3}
        wall = timed(bluest.estimate, hierarchy.problem, **options, **request)[0] - sum(sampling)
    work = 0
    for before, after in rounds:
        grown = np.flatnonzero(after > before)
        jobs = [Job("", (), int(after[m] - before[m]), batch, statistics.costs[m]) for m in grown]
        known = [(statistics.seconds[m] * before[m], before[m]) for m in grown]
        efficiency, seconds = simulate(jobs, statistics.seconds[grown], ranks, timed=known)
        work, wall = work + efficiency * seconds, wall + seconds
    return work / wall, wall


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--published", action="store_true", help="the authors' statistics")
    folder = Path(bluest_applications.__file__).parent
    if parser.parse_args().published:
        from dataclasses import replace

        from harness import published_statistics

        # As if the finest model took 2 s, about what a plain DOLFINx solve does.
        data = {
            name: (replace(found, seconds=2 * found.costs / found.costs[0]), 1)
            for name, found in published_statistics().items()
        }
    else:
        files = {"navier_stokes/statistics.json": 1, "hodgkin_huxley/statistics-published.json": 64}
        data = {
            Path(f).parent.name: (bluest.Statistics.load(folder / f), b) for f, b in files.items()
        }
    print("plan             ranks  efficiency  wall time s")
    for name, (statistics, batch) in data.items():
        for ranks in (2, 32, 1024):
            efficiency, wall = plan_efficiency(statistics, ranks, batch)
            print(f"{name:15}  {ranks:5}  {efficiency:10.1%}  {wall:11.1f}", flush=True)
