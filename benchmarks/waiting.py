"""The wait on many workers, and how well a forecast tells what a tighter tolerance costs.

A finest solve takes T, and a cheaper one its share of that. Times scatter by 30%, and 3% of the
inputs take five times as long. `waiting` replays the rounds of real estimates through the real
scheduler, in simulated time. `ranks` runs sleeping models under `mpirun -n 32`.
"""

import functools
import itertools
import subprocess
import sys
import tempfile
import time
import zlib
from unittest import mock

import numpy as np
from scipy import stats

import bluest
from bluest.execution.engines.session import Session
from bluest.execution.jobs import Job

import failures
from harness import ENVIRONMENT, mpirun, timed
from honesty import OTHERS, SET_ASIDE, STANDARD, hierarchy_of
from printing import header, main, note, row, shares
from repeats import repeat
from simulation import simulate

GOALS = [("normalized_tolerance", 1e-2), ("normalized_tolerance", 2e-3)]
GOALS += [("budget", 100), ("budget", 300)]
WORKERS = 32, 128


def scatter(*key):
    rng = np.random.default_rng(key)
    return rng.lognormal(-0.043, 0.294) * (5 if rng.random() < 0.03 else 1)


def rounds_of(problem, seed, **request):
    """The result, and for each wait the new runs as a model and a sample's number."""
    rounds, sample = [], Session.sample

    def recorded(self, stretches, label):
        runs = {
            (
                problem.names.index(each.stream.models[0]),
                k,
                zlib.crc32(each.stream.design.name.encode()),
            )
            for each in stretches
            for gap in self.runs.tally(each.stream, each.stop).missing(each.first, each.stop)
            for k in gap
        }
        rounds.extend([sorted(runs)] * bool(runs))
        return sample(self, stretches, label)

    with mock.patch.object(Session, "sample", recorded):
        return bluest.estimate(problem, adaptive=True, seed=seed, progress=False, **request), rounds


def wall_time(problem, rounds, workers, seed):
    total, before = 0, np.zeros(len(problem.models), int)
    costs = np.array([model.cost for model in problem.models]) / problem.models[0].cost
    for runs in rounds:
        own = {m: [run[1:] for run in runs if run[0] == m] for m in {run[0] for run in runs}}
        jobs = [Job("", (), len(own[m]), 1, costs[m]) for m in own]
        keys, seconds = list(own.values()), 600 * costs[list(own)]

        def duration(task, keys=keys, seconds=seconds):
            some = keys[task.job][task.start : task.stop]
            return seconds[task.job] * len(some) * np.mean([scatter(seed, *k) for k in some[:16]])

        known = [(600 * costs[m] * before[m], before[m]) for m in own]
        total += simulate(jobs, seconds, workers, known, duration=duration)[1] / 600
        before[list(own)] += [len(each) for each in keys]
    return total


def waits(problem, seed, **request):
    """The rounds with finest runs; on each number of workers, the time and its ratio."""
    _, rounds = rounds_of(problem, seed, **request)
    found = [sum(any(run[0] == 0 for run in runs) for runs in rounds)]
    for workers in WORKERS:
        ours, batch = (wall_time(problem, r, workers, seed) for r in (rounds, [sum(rounds, [])]))
        found += [ours, ours / batch]
    return found


def sleeping(name):
    """Its finest model, and two cheaper ones if it has them, at the costs 1, 0.1 and 0.01."""
    own = hierarchy_of(name)
    functions = [own.functions[0], *own.functions[1:][-2:]]
    costs = [1, 0.1, 0.01] if len(functions) == 3 else [1, 0.01]
    return type(own)(functions, costs, own.inputs).problem


def waiting(repeats=6):
    header("Question", "Rounds with finest runs", *(f"On {n} workers" for n in WORKERS))
    found = [
        stats.gmean(repeat(functools.partial(waits, sleeping(name), **{kind: size}), repeats))
        for name, (kind, size) in itertools.product(STANDARD, GOALS)
    ]
    rounds, *times = stats.gmean(found)
    cells = (f"{t:.0f} T, a ratio of {r:.2f}" for t, r in zip(times[::2], times[1::2]))
    row("A mean", f"{rounds:.1f}", *cells)
    rare = []
    for name in ("four_branch", "oscillator", "shaft", "yielding", "rod"):
        hierarchy, threshold = getattr(failures, name)()
        rare.append((hierarchy.problem, bluest.Probability("y", above=threshold), 0.1))
    quantile = {name: (sleeping(name), bluest.Quantile("y", 0.95), 2e-3) for name in STANDARD}
    hard = quantile.pop("yielding")
    for question, cases in {
        "A rare probability to 10%, on five problems": rare,
        "A 0.95 quantile to 0.2%, on five hierarchies": quantile.values(),
        "The same on `yielding`": [hard],
    }.items():
        medians = np.array([median_waits(*case, repeats) for case in cases])
        rounds, *times = (span(medians[:, k]) for k in (0, 1, 3))
        row(question, rounds, *(f"{each} T" for each in times))
    note(f"Each case has {repeats} repeats.")


def median_waits(problem, quantity, tolerance, repeats):
    request = {"quantities": {"q": quantity}, "relative_tolerance": tolerance, "budget": 5000}
    return np.median(repeat(functools.partial(waits, problem, **request), repeats), axis=0)


def span(values):
    return " to ".join(dict.fromkeys(f"{end:.0f}" for end in (values.min(), values.max())))


def foreseen(name, seed):
    """The forecast for a third of the error of 40 runs, and what that then costs."""
    problem, how = hierarchy_of(name).problem, {"adaptive": True, "seed": seed, "progress": False}
    with tempfile.TemporaryDirectory() as store:
        tolerance = bluest.estimate(problem, budget=40, store=store, **how).stderr["y"] / 3
        ahead = bluest.forecast(problem, store, tolerance=tolerance)
        return ahead.cost, bluest.estimate(problem, tolerance=tolerance, store=store, **how).cost


def forecasts(repeats=6):
    names = (*STANDARD, *OTHERS, *SET_ASIDE)
    found = np.array([repeat(functools.partial(foreseen, name), repeats) for name in names])
    logs = np.log2(found[..., 0] / found[..., 1])
    medians = np.median(logs, axis=1)
    worst = abs(medians).argmax()
    print(
        f"On {np.sum(abs(medians) <= 1)} of {len(names)} hierarchies, the median of {repeats} "
        "forecasts was within a factor of two of the true cost. The worst median was "
        f"{2 ** medians[worst]:.2g} times that cost, on `{names[worst]}`. Of the single forecasts, "
        f"{shares(np.mean(abs(logs) <= 1))} were within a factor of two."
    )


def on_ranks():
    """One study of models that sleep for 2, 0.2 and 0.02 s."""
    from mpi4py import MPI

    own = hierarchy_of("column")

    def model(k, function):
        def solve(x):
            time.sleep(2 * 10.0**-k * scatter(zlib.crc32(np.array(x).tobytes())))
            return function(np.array([x]))[0]

        return bluest.Model(solve, name=f"m{k}", cost=10.0**-k)

    problem = bluest.Problem([model(*each) for each in enumerate(own.functions[:3])], own.inputs)
    comm = MPI.COMM_WORLD
    comm.barrier()
    before = time.process_time()
    seconds, _ = timed(bluest.estimate, problem, adaptive=True, budget=100, seed=0, progress=False)
    busy = comm.gather((time.process_time() - before) / seconds)
    if comm.rank == 0:
        print(
            f"A budget of 100 took {seconds / 2:.0f} T. Rank 0 used its processor for "
            f"{busy[0]:.0%} of that time, and no other rank for more than {max(busy[1:]):.1%}."
        )


def ranks():
    subprocess.run([*mpirun(32), __file__, "on_ranks"], check=True, env=ENVIRONMENT)


if __name__ == "__main__":
    on_ranks() if sys.argv[1:] == ["on_ranks"] else main(__doc__, [waiting, forecasts, ranks])
