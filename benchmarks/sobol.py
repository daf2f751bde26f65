"""Adaptive estimates with Sobol points, over seeded repeats with every evaluation counted.

With several outputs, the error is that of the worst one, and so is the coverage.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bluest

import hierarchies
import stand_ins
from printing import figure, header, main, note, row, shares
from repeats import errors_of, estimates, repeat

FIGURE = Path(__file__).parents[1] / "docs/figures/total_cost.png"


def measure(hierarchy, repeats, problem=None, **request):
    """The errors, and the largest of them in standard deviations."""
    results = estimates(problem or hierarchy.problem, repeats, adaptive=True, **request)
    found = errors_of(hierarchy, results)
    return found, (found.rms / list(hierarchy.statistics.std.values())).max()


def savings(repeats=24):
    names = "Problem", "Optimal plan", "Our cost", "Times cheaper", "Error ÷ tolerance"
    header(*names, "Coverage", "Warned", "Our cost with `learn=False`")
    for name, hierarchy in {
        "Ishigami": hierarchies.ishigami(),
        "Navier–Stokes": stand_ins.navier_stokes(),
        "Hodgkin–Huxley": stand_ins.hodgkin_huxley(order=0),
    }.items():
        best = bluest.allocate(hierarchy.statistics, normalized_tolerance=1e-3).cost
        found, error = measure(hierarchy, repeats, normalized_tolerance=1e-3)
        plain, _ = measure(hierarchy, repeats, normalized_tolerance=1e-3, learn=False)
        cost, own = found.costs.mean(), map(shares, (found.coverage.min(), found.warned))
        row(name, best, cost, best / cost, error / 1e-3, *own, plain.costs.mean())
    note(f"Each row has {repeats} repeats.")


def hard_cases(repeats=50):
    header("Problem", "Tolerance", "Random points: cost, coverage", "Sobol points: cost, coverage")
    for name, make, tolerance in (
        ("A discontinuous output", hierarchies.discontinuous, 3e-3),
        ("100 inputs that matter equally", hierarchies.hundred_inputs, 1e-2),
    ):
        cells = []
        for points in ("random", "sobol"):
            found, _ = measure(make(), repeats, normalized_tolerance=tolerance, points=points)
            cells.append(f"{figure(found.costs.mean())}, {shares(found.coverage.min())}")
        row(name, tolerance, *cells)
    note(f"Each cell has {repeats} repeats.")


def picture(repeats=12):
    hierarchy = stand_ins.navier_stokes()
    truth, whole = hierarchy.statistics, hierarchy.problem
    finest = bluest.Problem(whole.models[:1], whole.sampler, whole.outputs)

    def ours(problem, **request):
        found, error = measure(hierarchy, repeats, problem, **request)
        return found.costs.mean(), error

    def planned(tolerance):
        """A pilot of 100 as in the paper; its plans are scored by their exact variance."""

        def once(seed):
            pilot = bluest.pilot(whole, 100, seed=seed)
            plan = bluest.allocate(
                pilot, normalized_tolerance=tolerance, max_nodes=0, max_group_size=7
            )
            return plan.cost + 100 * truth.costs.sum(), *plan.variance(truth).values()

        cost, *variances = np.mean(repeat(once, repeats // 2), axis=0)
        return cost, np.sqrt(variances / truth.covariance[:, 0, 0]).max()

    curves = {
        "plain Monte Carlo": [(n, n**-0.5) for n in (1e2, 1e4, 1e6)],
        "the paper's method, with its pilot": list(map(planned, (1e-2, 3e-3, 1e-3, 3e-4))),
        "Sobol points on the finest model": [
            ours(finest, budget=2**k, learn=False) for k in (7, 9, 11, 13)
        ],
        "adaptive, with Sobol points and surrogates": [
            ours(whole, normalized_tolerance=t) for t in (1e-2, 1e-3, 3e-4)
        ],
    }
    drawing = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = drawing.subplots()
    for (label, points), colour in zip(curves.items(), ("grey", "C1", "C2", "C0")):
        axes.loglog(*np.transpose(points), "o-", color=colour, label=label)
    axes.set(
        xlabel="total cost, in solves on the finest mesh", ylabel="true error ÷ standard deviation"
    )
    axes.set_title("Navier–Stokes flow past two cylinders, the worst of six outputs", loc="left")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower right", fontsize=9)
    drawing.savefig(FIGURE, dpi=110)
    print("![Total cost against true error on the Navier–Stokes problem](figures/total_cost.png)")
    note(
        f"Each adaptive point has {repeats} repeats. The paper's method has a pilot of 100, and "
        f"its points are the exact errors of the plans from {repeats // 2} pilots."
    )


if __name__ == "__main__":
    main(__doc__, [savings, hard_cases, picture])
