"""The cost of sampling itself: overhead for each sample, memory, and two ranks against one."""

import resource
import subprocess
import sys
import tempfile
import warnings
from unittest.mock import patch

import scipy.stats

import bluest
from bluest.engines import session

from harness import ENVIRONMENT, mpirun, timed


def monte_carlo(problem, samples):
    statistics = bluest.Statistics([[1]], [1], models=problem.names, outputs=problem.outputs)
    return bluest.allocate(statistics, budget=samples)


def seconds_to_run(problem, plan):
    with tempfile.TemporaryDirectory() as store:
        return timed(bluest.run, problem, plan, seed=0, store=store, progress=False)[0]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def trivial(sampler, vectorized):
    return bluest.Problem([bluest.Model(lambda x: x, vectorized=vectorized)], sampler)


def overhead():
    """The whole time of a run with a store, for a model that does nothing."""
    for label, problem, samples in [
        ("plain model, function sampler", trivial(lambda rng: rng.random(), False), 10**6),
        ("plain model, scipy.stats", trivial(scipy.stats.uniform(), False), 10**6),
        ("vectorised model, scipy.stats", trivial(scipy.stats.uniform(), True), 10**7),
    ]:
        seconds = seconds_to_run(problem, monte_carlo(problem, samples))
        print(f"{label}: {1e6 * seconds / samples:.3f} µs a sample")


def listing_runs():
    """The quickest of seven alternating runs, with the store's table of runs and without."""
    for label, sampler in [("function", lambda rng: rng.random()), ("SciPy", scipy.stats.norm())]:
        problem, pairs = trivial(sampler, False), []
        plan = monte_carlo(problem, 200_000)
        for _ in range(7):
            with patch.object(session, "MOST_LISTED", 0):
                without = seconds_to_run(problem, plan)
            pairs.append((seconds_to_run(problem, plan), without))
        listed, without = map(min, zip(*pairs))
        print(f"plain model, {label} sampler: with the table ÷ without = {listed / without:.3f}")


def memory():
    problem = trivial(scipy.stats.uniform(), True)
    for samples in (10**6, 10**7):
        seconds_to_run(problem, monte_carlo(problem, samples))
        print(f"peak after {samples:,} samples: {peak_megabytes():.1f} MB")


def adaptive_memory():
    problem = bluest.Problem(
        [bluest.Model(lambda x: x, cost=1, vectorized=True)], scipy.stats.norm()
    )
    for samples in (10**6, 10**8):
        with tempfile.TemporaryDirectory() as store:
            bluest.estimate(problem, adaptive=True, budget=samples, store=store, progress=False)
        print(f"peak after {samples:,} adaptive samples: {peak_megabytes():.1f} MB")


def diffusion_memory():
    from bluest_applications.diffusion.problem import make_problem

    problem = make_problem()
    for samples in (500, 5000):
        bluest.pilot(problem, samples, models=["cells_32"], seed=0, progress=False)
        print(f"peak after {samples:,} more DOLFINx solves: {peak_megabytes():.1f} MB")


def diffusion_run():
    from bluest_applications.diffusion.problem import make_problem

    problem = make_problem()
    statistics = bluest.pilot(problem, 32, seed=0)  # also builds the models on every rank
    plan = bluest.allocate(statistics, normalized_tolerance=3e-3, max_group_size=4)
    seconds = timed(bluest.run, problem, plan, seed=0, progress=False)[0]
    bluest.on_root(lambda: print(seconds))


def speed_up():
    """Alternating runs, since a machine's speed drifts by more than the effect."""

    def seconds(ranks):
        command = [*mpirun(ranks), __file__, "diffusion_run"]
        return float(subprocess.check_output(command, env=ENVIRONMENT))

    pairs = [(seconds(1), seconds(2)) for _ in range(5)]
    one, two = (sum(times) / len(pairs) for times in zip(*pairs))
    print(f"diffusion: {one:.1f} s on 1 rank, {two:.1f} s on 2: {one / two:.2f} times as fast")
    print("pair by pair:", *(f"{one / two:.2f}" for one, two in pairs))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bluest.BluestWarning)
    if sys.argv[1:]:
        globals()[sys.argv[1]]()
    else:
        for part in (overhead, listing_runs, memory, adaptive_memory, diffusion_memory, speed_up):
            subprocess.run([sys.executable, __file__, part.__name__], check=True)
