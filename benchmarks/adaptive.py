"""Adaptive estimates with random points, against the optimal plan for the true covariance."""

import bluest

import hierarchies
from printing import figures, header, main, note, row, shares
from repeats import errors_of, estimates

NAMES = ("polynomial", "tunable", "ishigami", "useless_model", "heavy_tail")
BUDGETS = (30, 1000)


def random_points(repeats=200):
    header("Hierarchy", "Regret", "Error ÷ tolerance", "Cost ÷ optimal", "Coverage", "Largest bias")
    for name in NAMES:
        hierarchy = getattr(hierarchies, name)()
        goals = [{"budget": budget} for budget in BUDGETS]
        goals.append({"tolerance": 0.01 * hierarchy.statistics.std["y"]})
        plans = [bluest.allocate(hierarchy.statistics, **goal) for goal in goals]
        how = {"adaptive": True, "points": "random"}
        runs = [estimates(hierarchy.problem, repeats, **how, **goal) for goal in goals]
        found = [errors_of(hierarchy, each) for each in runs]
        assert all(each.costs.max() <= budget for each, budget in zip(found, BUDGETS))
        regrets = [(each.rms[0] / plan.stderr["y"]) ** 2 for each, plan in zip(found[:2], plans)]
        row(
            f"`{name}`",
            figures(regrets),
            found[2].rms[0] / goals[2]["tolerance"],
            found[2].costs.mean() / plans[2].cost,
            shares(*(each.coverage[0] for each in found)),
            max(abs(each.bias[0]) for each in found),
        )
    note(f"Each goal has {repeats} repeats, so a bias is uncertain by {repeats**-0.5:.2f}.")


if __name__ == "__main__":
    main(__doc__, [random_points])
