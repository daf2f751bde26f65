"""A simulation of the real scheduler on the paper's plans. No model runs in it.

It models what `ranks.py` does: rank 0 samples in slices and answers only between them, or among
very many ranks only answers. A sample's time is that in the shipped statistics, ±20% for each task.
Rank 0's time for each task is measured first on two real ranks, and the scheduler's own is added.
"""

import heapq
import subprocess
import sys
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

import bluest
from bluest.execution.engines.mpi import World
from bluest.execution.engines.scheduler import Scheduler
from bluest.execution.engines.worker import Report
from bluest.execution.evaluator import SLICE
from bluest.execution.jobs import Job, Task
from bluest.runs.design import Stream
from bluest.runs.layout import Layout
from bluest.runs.rows import Record
from bluest.support import display

from harness import ENVIRONMENT, mpirun
from printing import header, main, note, row

APPLICATIONS = Path(__file__).parents[1] / "applications"
FILES = {
    "Navier–Stokes": ("navier_stokes/statistics.json", 1),
    "Hodgkin–Huxley": ("hodgkin_huxley/statistics-published.json", 64),
}


def message_cost(tasks=2000):
    """On two ranks: a whole exchange of a task and the report of seven models and six outputs."""
    problem = bluest.Problem([bluest.Model(abs)] * 7, lambda rng: 0, list("abcdef"))
    job, world = Job(Stream.of_group("run", problem.names), tuple(range(7)), 10**6, 1, 1.0), World()
    tally, sample = job.tally(Layout(problem)), (np.ones((1, 7, 6)), np.ones(1, bool))
    sums = [
        Record(job.stream, (), tally.summarise(np.array([k]), *sample), np.zeros((5, 7)))
        for k in range(tasks)
    ]

    def take():
        while not (arrived := world.receive()):
            pass
        return arrived[1]

    began = time.perf_counter()
    for k in range(tasks):
        if world.is_root:
            world.send(1, (job, Task(0, k, k + 1)))
            take().add_to(tally)
        else:
            world.send(0, Report(take()[1], 1, [sums[k]]))
    bluest.on_root(lambda: print((time.perf_counter() - began) / tasks))


def simulate(jobs, seconds, ranks, known=(), message=1e-4, clock=lambda: 0, duration=None):
    """The efficiency, which is the models' time ÷ (ranks × wall time), and the wall time."""
    rng = np.random.default_rng(0)
    scheduler = Scheduler(jobs, [[range(job.samples)] for job in jobs], ranks, known)
    free_at, reports, now, work, own = [0.0] * ranks, [], 0.0, 0.0, deque()

    def scattered(task):
        return (task.stop - task.start) * seconds[task.job] * rng.uniform(0.8, 1.2)

    duration = duration or scattered

    while any(scheduler.unfinished):
        began = clock()
        for rank, task in scheduler.dispatch(now):
            now, spent = now + message, duration(task)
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
            now += message
            scheduler.finish(rank, task, task.stop - task.start, spent, now)
        now += clock() - began
    return work / (ranks * now), now


def planned(statistics, batch, ranks, **timing):
    """The plan for a normalised tolerance of 1e-3."""
    plan = bluest.allocate(statistics, normalized_tolerance=1e-3, max_group_size=7)
    times = dict(zip(statistics.models, statistics.seconds))
    seconds = [sum(map(times.get, group.models)) for group in plan.groups]
    jobs = [
        Job(group.name, (), group.samples, batch, sum(map(plan.costs.get, group.models)))
        for group in plan.groups
    ]
    return simulate(jobs, seconds, ranks, **timing)


def efficiency():
    exchange = float(subprocess.check_output([*mpirun(2), __file__, "messages"], env=ENVIRONMENT))
    timing = {"message": exchange / 2, "clock": time.process_time}
    header("Plan", "32 ranks", "1,024 ranks")
    for name, (file, batch) in FILES.items():
        statistics = bluest.Statistics.load(APPLICATIONS / file)
        slow = replace(statistics, seconds=600 * statistics.seconds / statistics.seconds[0])
        for label, times, size in (("", statistics, batch), (", ten minutes a solve", slow, 1)):
            cells = [planned(times, size, ranks, **timing) for ranks in (32, 1024)]
            row(name + label, *(f"{share:.0%} ({display.duration(wall)})" for share, wall in cells))
    note(f"A task and its report took {1e3 * exchange:.2f} ms on two real ranks of one machine.")


if __name__ == "__main__":
    message_cost() if sys.argv[1:] == ["messages"] else main(__doc__, [efficiency])
