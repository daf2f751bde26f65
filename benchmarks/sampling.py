"""The cost of sampling itself: overhead for each sample, memory, and two ranks against one."""

import contextlib
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import scipy.stats

import bluest

from harness import ENVIRONMENT, alone, mpirun, peak_megabytes, timed
from printing import figures, header, main, row


def monte_carlo(problem, samples):
    statistics = bluest.Statistics([[1]], [1], models=problem.names, outputs=problem.outputs)
    return bluest.allocate(statistics, budget=samples)


def seconds_to_run(problem, plan):
    with tempfile.TemporaryDirectory() as store:
        return timed(bluest.run, problem, plan, seed=0, store=store, progress=False)[0]


def trivial(sampler, vectorized):
    return bluest.Problem([bluest.Model(lambda x: x, vectorized=vectorized)], sampler)


def overhead():
    """The whole time of a run with a store, for a model that does nothing."""
    for label, problem, samples in [
        ("plain model, function sampler", trivial(lambda rng: rng.random(), False), 10**6),
        ("plain model, `scipy.stats`", trivial(scipy.stats.uniform(), False), 10**6),
        ("vectorised model, `scipy.stats`", trivial(scipy.stats.uniform(), True), 10**7),
    ]:
        seconds = seconds_to_run(problem, monte_carlo(problem, samples))
        row(f"Overhead for a sample: {label}", f"{1e6 * seconds / samples:.2g} µs")


def peaks(label, run, counts):
    found = []
    for count in counts:
        run(count)
        found.append(f"{peak_megabytes():.0f} MB")
    row(f"Peak memory after {counts[0]:,} and {counts[1]:,} {label}", " and ".join(found))


def memory():
    problem = trivial(scipy.stats.uniform(), True)
    counts = 10**6, 10**7
    peaks("samples of a plan", lambda n: seconds_to_run(problem, monte_carlo(problem, n)), counts)


def adaptive_memory():
    model = bluest.Model(lambda x: x, cost=1, vectorized=True)
    problem = bluest.Problem([model], scipy.stats.norm())

    def run(samples):
        with tempfile.TemporaryDirectory() as store:
            bluest.estimate(problem, adaptive=True, budget=samples, store=store, progress=False)

    peaks("adaptive samples", run, (10**6, 10**8))


def diffusion_memory():
    from bluest_applications.diffusion.problem import make_problem

    run = partial(bluest.pilot, make_problem(), models=["cells_32"], seed=0, progress=False)
    peaks("DOLFINx solves", run, (500, 5000))


def diffusion_run():
    from bluest_applications.diffusion.problem import make_problem

    problem = make_problem()
    # The pilot also builds the models on every rank.
    statistics = bluest.pilot(problem, 32, seed=0, progress=False)
    plan = bluest.allocate(statistics, normalized_tolerance=3e-3, max_group_size=4)
    seconds = timed(bluest.run, problem, plan, seed=0, progress=False)[0]
    bluest.on_root(lambda: print(seconds))


def speed_up(label, seconds, pairs=5):
    """Alternating runs, since a machine's speed drifts by more than the effect."""
    ratios = [seconds(1) / seconds(2) for _ in range(pairs)]
    row(label, f"{figures(ratios)} times as fast, in {pairs} pairs of runs")


def on_ranks(ranks):
    return float(subprocess.check_output([*mpirun(ranks), __file__, "diffusion"], env=ENVIRONMENT))


def seconds_of(command, samples, workers=1):
    problem = bluest.Problem([bluest.Model(command, timeout=60)], {"x": scipy.stats.uniform()})
    with tempfile.TemporaryDirectory() as store, ThreadPoolExecutor(workers) as pool:
        options = {"store": store, "progress": False, "executor": pool if workers > 1 else None}
        return timed(bluest.pilot, problem, samples, **options)[0]


def commands(runs=2000):
    with tempfile.TemporaryDirectory() as folder:
        (template := Path(folder, "template")).write_text("{{ x }}\n")
        ours = seconds_of(bluest.Command(["cat", "in"], templates={"in": template}), runs)
    bare = timed(lambda: [subprocess.run(["cat", "/dev/null"]) for _ in range(runs)])[0]
    label = "Overhead for a program with a template and a time-out, beyond starting it"
    row(label, f"{1e3 * (ours - bare) / runs:.1f} ms")
    busy = bluest.Command(["awk", "BEGIN { for (i = 0; i < 1e6; i++) s += i; print {{ x }} }"])
    speed_up("A program on two workers against one", partial(seconds_of, busy, 60))


def saving_by_default(pairs=5):
    """The time of a study with the default store, over its time with none."""

    def solve(given):
        time.sleep(0.01)
        return np.exp(given[0] / 2) * np.cos(given[1])

    problem = bluest.Problem([bluest.Model(solve, cost=1)], [scipy.stats.norm()] * 2)

    def seconds(budget, store):
        return timed(bluest.estimate, problem, budget=budget, seed=0, store=store)[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        seconds(20, False)  # loads the libraries
        header("Measure", "Result")
        for budget in (150, 600):
            ratios = [seconds(budget, None) / seconds(budget, False) for _ in range(pairs)]
            label = f"Time with the default store ÷ time with none, for {budget} solves of 10 ms"
            row(label, f"{np.median(ratios):.3f}, as the median of {pairs} pairs of runs")


def costs():
    header("Measure", "Result")
    for part in (overhead, memory, adaptive_memory, diffusion_memory, commands):
        alone(part)
    speed_up("Diffusion on two ranks against one", on_ranks)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bluest.BluestWarning)
    diffusion_run() if sys.argv[1:] == ["diffusion"] else main(__doc__, [costs, saving_by_default])
