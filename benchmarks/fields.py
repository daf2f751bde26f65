"""Random fields and `bluest.fenics`: their speed, what they save, and a large field's memory."""

import resource
import subprocess
import sys

import numpy as np
import scipy.stats

import bluest

from harness import ENVIRONMENT, timed


def quickest(action, *arguments, repeats=20):
    return min(timed(action, *arguments)[0] for _ in range(repeats))


def against_gstools():
    """One field on 20,000 scattered points. It needs `pip install gstools`."""
    import gstools

    points = np.random.default_rng(0).random((20_000, 2)) * [2, 1]
    field = bluest.RandomField([(0, 2), (0, 1)], length=0.4)
    once, values = timed(field.at, points)
    ours = quickest(values, field.rvs(random_state=0))
    generator = gstools.SRF(gstools.Matern(dim=2, nu=1.5, len_scale=0.4 / np.sqrt(2)))
    theirs = min(timed(generator, points.T, seed=seed)[0] for seed in range(3))
    print(f"GSTools {1e3 * theirs:.0f} ms, ours {1e3 * ours:.2f} ms: {theirs / ours:.0f} times")
    print(f"to prepare the points, once: {1e3 * once:.0f} ms")


def plate():
    from bluest_applications.template import study

    return study, study.make_problem(None)


def share_of_the_solve():
    from mpi4py import MPI

    study, problem = plate()
    given = {"source": 1.0, "k": study.FIELD.rvs(random_state=0)}
    for each in problem.models:
        model = problem._meshes.model(each.mesh_size, MPI.COMM_SELF)
        model(given)
        ours = quickest(model._fields["k"], given["k"]) + quickest(model.readers["temperature"])
        solve = quickest(model._solve)
        print(f"{each.name}: field and transfer ÷ solve = {ours / solve:.2f}, of {solve:.4f} s")


def against_monte_carlo():
    """Plain Monte Carlo needs 1 ÷ tolerance² runs of the finest model."""
    _, problem = plate()
    asked = {name: bluest.Mean(name) for name in ("heat", "energy")}
    seconds, result = timed(
        bluest.estimate, problem, normalized_tolerance=3e-3, adaptive=True, quantities=asked, seed=0
    )
    cost = result.total_cost / problem.models[0].cost
    print(f"{result.evaluations} in {seconds:.0f} s: {3e-3**-2 / cost:.0f} times cheaper")


def large_field():
    nodes = np.linspace(0, 1, 10**6)

    def model(h):
        def solve(x):
            return np.exp(x * nodes) + h**2 * np.cos(9 * x) * nodes

        return bluest.Model(solve, name=f"h{h}", cost=h**-2)

    field = bluest.Field("u", nodes.shape, inner_product=np.full(nodes.shape, 1 / len(nodes)))
    problem = bluest.Problem(list(map(model, (0.02, 0.1, 0.3))), scipy.stats.uniform(), [field])
    asked = {"u": bluest.Mean("u"), "spread": bluest.Std("u")}
    result = bluest.estimate(
        problem, normalized_tolerance=1e-2, adaptive=True, quantities=asked, seed=0
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{result.evaluations} at {result.points} points: {peak:.2f} GB")


if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]]()
    else:
        for part in (against_gstools, share_of_the_solve, against_monte_carlo, large_field):
            subprocess.run([sys.executable, __file__, part.__name__], check=True, env=ENVIRONMENT)
