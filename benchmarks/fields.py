"""Random fields and `bluest.fenics`: their speed, what they save, and a large field's memory."""

import functools
from pathlib import Path

import numpy as np
import scipy.stats

import bluest

from harness import alone, peak_megabytes, timed
from printing import figure, figures, header, main, row
from repeats import repeat


def quickest(action, *arguments, repeats=20):
    return min(timed(action, *arguments)[0] for _ in range(repeats))


def against_gstools():
    """One field on 20,000 scattered points."""
    import gstools

    points = np.random.default_rng(0).random((20_000, 2)) * [2, 1]
    field = bluest.RandomField([(0, 2), (0, 1)], length=0.4)
    once, values = timed(field.at, points)
    ours = quickest(values, field.rvs(random_state=0))
    generator = gstools.SRF(gstools.Matern(dim=2, nu=1.5, len_scale=0.4 / np.sqrt(2)))
    theirs = min(timed(generator, points.T, seed=seed)[0] for seed in range(3))
    return (
        "One Matérn field on 20,000 scattered points, against GSTools' default generator",
        f"{1e3 * ours:.2f} ms against {1e3 * theirs:.0f} ms, or {figure(theirs / ours)} times as "
        f"fast. To prepare the points takes us {1e3 * once:.0f} ms, once.",
    )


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
    ratios = []
    for each in problem.models:
        model = each.function(MPI.COMM_SELF)
        setup = model.set_up(given)

        def bare(given, setup=setup):
            setup._equations.fill(setup._inputs, given)
            setup._solver.solve()
            return {name: read() for name, read in setup._readers.items()}

        turns = [[timed(run, given)[0] for run in (model, bare)] for _ in range(500)]
        ratios.append(np.divide(*np.median(turns, axis=0)))
    measure = (
        "A sample ÷ a bare loop over its field, solve and outputs, on four meshes of the plate"
    )
    return f"{measure}, from fine to coarse", figures(ratios)


def against_monte_carlo():
    """Plain Monte Carlo needs 1 ÷ tolerance² runs of the finest model."""
    _, problem = plate()
    asked = {name: bluest.Mean(name) for name in ("heat", "energy")}
    request = {"normalized_tolerance": 3e-3, "quantities": asked, "seed": 0, "progress": False}
    cost = bluest.estimate(problem, adaptive=True, **request).total_cost / problem.models[0].cost
    return (
        "The plate's two scalar means at a normalised tolerance of 3e-3, with seed 0",
        f"{figure(3e-3**-2 / cost)} times cheaper than plain Monte Carlo",
    )


def large_field():
    nodes = np.linspace(0, 1, 10**6)

    def model(h):
        def solve(x):
            return np.exp(x * nodes) + h**2 * np.cos(9 * x) * nodes

        return bluest.Model(solve, name=f"h{h}", cost=h**-2)

    field = bluest.Field("u", nodes.shape, inner_product=np.full(nodes.shape, 1 / len(nodes)))
    problem = bluest.Problem(list(map(model, (0.02, 0.1, 0.3))), scipy.stats.uniform(), [field])
    asked = {"u": bluest.Mean("u"), "spread": bluest.Std("u")}
    request = {"normalized_tolerance": 1e-2, "quantities": asked, "seed": 0, "progress": False}
    bluest.estimate(problem, adaptive=True, **request)
    return (
        "Peak memory for the mean and the deviation of a million entries, with three models",
        f"{peak_megabytes() / 1024:.1f} GB",
    )


def speed():
    header("Measure", "Result")
    for part in (against_gstools, overhead, against_monte_carlo, large_field):
        row(*alone(part))


def aquifer_costs(seed):
    """In finest runs, with its meshes alone and with all its models."""
    from bluest_applications.template import aquifer

    every = aquifer.make_problem(None)
    meshes = bluest.Problem(every.models[:3], aquifer.INPUTS, every.outputs)
    request = {"relative_tolerance": 2e-3, "quantities": {"well": bluest.Mean("well")}}
    run = functools.partial(bluest.estimate, adaptive=True, seed=seed, progress=False, **request)
    return [run(problem).total_cost / every.models[0].cost for problem in (meshes, every)]


def other_models(repeats=4):
    costs = repeat(aquifer_costs, repeats)
    meshes, every = map("{:.0f} ± {:.0f}".format, np.mean(costs, axis=0), scipy.stats.sem(costs))
    print(
        f"The mean at the aquifer's well, to a relative tolerance of 2e-3, costs {meshes} finest "
        f"runs with its meshes alone, and {every} with its other models. "
        f"That is over {repeats} seeds."
    )


if __name__ == "__main__":
    main(__doc__, [speed, other_models])
