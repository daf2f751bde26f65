"""A simulation of the real scheduler on the paper's plans. No model runs in it.

It models what `ranks.py` does: rank 0 samples in slices and answers only between them, or among
very many ranks only answers. A sample's time is that in the shipped statistics, ±20% for each task.
Rank 0's time for each task is measured first on two real ranks, and the scheduler's own is added.
"""

import heapq
import subprocess
import sys
import time
import warnings
from collections import deque
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import bluest
from bluest.engines.mpi import World
from bluest.engines.scheduler import SLICE, Scheduler
from bluest.engines.worker import Report
from bluest.estimators.adaptive.rounds import Rounds
from bluest.evaluation.jobs import Job, Task
from bluest.runs.design import Stream
from bluest.values.layout import Layout

from harness import ENVIRONMENT, mpirun, timed

APPLICATIONS = Path(__file__).parents[1] / "applications"
FILES = {
    "navier_stokes": ("statistics.json", 1),
    "hodgkin_huxley": ("statistics-published.json", 64),
}


def message_cost(tasks=2000):
    """On two ranks: a whole exchange of a task and the report of seven models and six outputs."""
    problem = bluest.Problem([bluest.Model(abs)] * 7, lambda rng: 0, list("abcdef"))
    job, world = Job(Stream.of_group("run", problem.names), tuple(range(7)), 10**6, 1, 1.0), World()
    tally, sample = job.tally(Layout(problem)), (np.ones((1, 7, 6)), np.ones(1, bool))
    sums = [tally.summarise(np.array([k]), *sample, np.zeros((5, 7))) for k in range(tasks)]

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


def planned(statistics, batch, ranks, each=None, **timing):
    """The plan for a normalised tolerance of 1e-3, or that scaled to `each` seconds for a rank."""
    plan = bluest.allocate(statistics, normalized_tolerance=1e-3, max_group_size=7)
    times = dict(zip(statistics.models, statistics.seconds))
    seconds = [sum(map(times.get, group.models)) for group in plan.groups]
    scale = each * ranks / np.dot(seconds, [group.samples for group in plan.groups]) if each else 1
    jobs = [
        Job(g.name, (), round(scale * g.samples), batch, sum(map(plan.costs.get, g.models)))
        for g in plan.groups
    ]
    return simulate(jobs, seconds, ranks, **timing)


def adaptive_rounds(problem, points):
    """The counts before and after each round of a real run, and the time that it took to decide."""
    rounds, fill, sampling = [], Rounds.fill, []

    def recorded(self, step, history):
        counts = step.counts.copy()
        counts[0, 0] = max(counts[0, 0], step.ahead)
        after = step._replace(counts=counts).evaluations
        rounds.append((rounds[-1][1] if rounds else 0 * after, after))
        seconds, table = timed(fill, self, step, history)
        sampling.append(seconds)
        return table

    request = {"adaptive": True, "normalized_tolerance": 1e-3, "points": points}
    with mock.patch.object(Rounds, "fill", recorded):
        whole = timed(bluest.estimate, problem, seed=0, progress=False, **request)[0]
    return rounds, whole - sum(sampling)


def adaptive(statistics, batch, ranks, rounds, deciding, **timing):
    work, wall = 0, deciding
    for before, after in rounds:
        grown = np.flatnonzero(after > before)
        jobs = [Job("", (), int(after[m] - before[m]), batch, statistics.costs[m]) for m in grown]
        known = [(statistics.seconds[m] * before[m], before[m]) for m in grown]
        efficiency, seconds = simulate(jobs, statistics.seconds[grown], ranks, known, **timing)
        work, wall = work + efficiency * seconds, wall + seconds
    return work / wall, wall


def main():
    exchange = float(subprocess.check_output([*mpirun(2), __file__, "messages"], env=ENVIRONMENT))
    print(f"A task and its report take {1e3 * exchange:.2f} ms, all charged to rank 0.")
    timing = {"message": exchange / 2, "clock": time.process_time}
    import stand_ins

    for name, (file, batch) in FILES.items():
        statistics = bluest.Statistics.load(APPLICATIONS / name / file)
        slow = replace(statistics, seconds=600 * statistics.seconds / statistics.seconds[0])
        found = adaptive_rounds(getattr(stand_ins, name)().problem, "sobol")
        print(f"{name}: {len(found[0])} rounds, {found[1]:.2f} s to decide")
        runs = {
            "plan": (planned, statistics, batch, ()),
            "adaptive": (adaptive, statistics, batch, found),
            "plan, ten minutes a solve": (planned, slow, 1, ()),
            "adaptive, ten minutes a solve": (adaptive, slow, 1, found),
        }
        for label, (how, times, size, arguments) in runs.items():
            cells = [how(times, size, n, *arguments, **timing) for n in (32, 1024)]
            shown = [f"{n} ranks {e:.1%} ({s:.1f} s)" for n, (e, s) in zip((32, 1024), cells)]
            print(f"{name}, {label}:", ", ".join(shown), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bluest.BluestWarning)
    message_cost() if sys.argv[1:] else main()
