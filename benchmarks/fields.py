"""Random fields and `bluest.fenics`: their speed, what they save, and a large field's memory."""

import resource
import subprocess
import sys
from pathlib import Path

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


def overhead():
    """A sample ÷ a bare loop over the same field, solve and outputs, on each mesh of the plate."""
    from mpi4py import MPI

    from bluest import fenics

    study, geometry = plate()[0], Path(plate()[0].__file__).with_name("plate.geo")
    problem = fenics.problem(
        study.heat, geometry, sizes=[0.02, 0.04, 0.08, 0.16], inputs=study.INPUTS
    )
    given = {"source": 1.0, "k": study.FIELD.rvs(random_state=0)}
    for each in problem.models:
        model = each.function(MPI.COMM_SELF)
        setup = model.set_up(given)

        def bare(given, setup=setup):
            setup._equations.fill(setup._inputs, given)
            setup._solver.solve()
            return {name: read() for name, read in setup._readers.items()}

        turns = [[timed(run, given)[0] for run in (model, bare)] for _ in range(500)]
        ours, plain = np.median(turns, axis=0)
        print(f"{each.name}: {1e3 * ours:.3f} ms ÷ {1e3 * plain:.3f} ms = {ours / plain:.2f}")


def other_models():
    """The aquifer's cost for the well's mean, with its meshes alone and with all its models."""
    from bluest_applications.template import aquifer

    every = aquifer.make_problem(None)
    meshes = bluest.Problem(every.models[:3], aquifer.INPUTS, every.outputs)
    request = {"relative_tolerance": 2e-3, "quantities": {"well": bluest.Mean("well")}}
    for name, problem in (("meshes alone", meshes), ("all models", every)):
        results = [bluest.estimate(problem, adaptive=True, seed=k, **request) for k in range(12)]
        costs = np.array([each.total_cost for each in results]) / every.models[0].cost
        values = np.array([each.value["well"] for each in results])
        print(f"{name}: {costs.mean():.0f} ± {scipy.stats.sem(costs):.0f} finest runs")
        print(f"  mean {values.mean():.4f}, scatter {values.std(ddof=1) / values.mean():.2g}")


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
        for part in (against_gstools, overhead, other_models, against_monte_carlo, large_field):
            subprocess.run([sys.executable, __file__, part.__name__], check=True, env=ENVIRONMENT)
