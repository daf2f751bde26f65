"""What a design costs, how near it is to the best, and whether it keeps its limits."""

import time

import design_problems
import numpy as np
from scipy import stats

import bluest

from printing import figure, header, main, note, row
from repeats import repeat


def outcome(case, seed):
    """The cost, the objective, the worst risk over its limit, and more of one search."""
    began = time.perf_counter()
    best = case.optimize(seed)
    seconds = time.perf_counter() - began
    design = list(best.design.values())
    risks = case.risks(design)
    low, high = np.transpose(list(best.estimate.interval().values()))
    held = np.mean((low <= risks) & (risks <= high))
    worst = risks.max() / case.limit
    return best.total_cost, best.objective, worst, best.feasible, held, seconds, *design


def under_risks(repeats=20):
    names = "Problem", "Variables, inputs, limits", "Median cost", "With a cheap model"
    header(
        *names,
        "Above the least: median, worst",
        "Called feasible",
        "Worst risk ÷ limit",
        "Coverage",
    )
    slowest = {}
    for make in design_problems.TUNED + design_problems.SET_ASIDE:
        case = make()
        alone, helped = (
            np.array(repeat(lambda seed, each=each: outcome(each, seed), repeats)).T
            for each in (case, case.with_a_cheap_model())
        )
        _, objectives, risks, feasible, held, seconds, *designs = np.hstack([alone, helped])
        above = objectives / case.least_cost(np.median(designs, axis=1)) - 1
        slowest[make.__name__] = seconds.max()
        row(
            f"`{make.__name__}`",
            f"{len(case.ranges)}, {case.inputs}, {len(case.outputs)}",
            np.median(alone[0]),
            np.median(helped[0]),
            f"{np.median(above):.1%}, {above.max():.1%}",
            f"{feasible.mean():.0%}",
            risks.max(),
            f"{held.mean():.0%}",
        )
    note(
        f"Each problem has {repeats} repeats with the cheap model and as many without it, and the "
        f"last four columns are of both. The slowest call took {figure(max(slowest.values()))} s, "
        f"on `{max(slowest, key=slowest.get)}`."
    )


def bracket(repeats=800):
    """The sag is proportional to the load, so only the field needs samples."""
    from bluest_applications.template import bracket as template

    problem = template.make_problem(None)
    best = bluest.optimize(problem, **template.DESIGN, seed=0, store=False, progress=False)
    fields = template.MODULUS.rvs(repeats, random_state=0)
    inputs = [best.design | {"load": 1.0, "modulus": field} for field in fields]
    sags = np.array(repeat(lambda k: bluest.evaluate(problem, inputs[k])["sag"], repeats))
    risks = template.INPUTS["load"].sf(template.DESIGN["quantities"]["risk"].above / sags)
    low, high = 1e4 * np.array(best.estimate.interval()["risk"])
    runs = best.total_cost / problem.models[0].cost
    note(
        f"[The bracket](gallery.md#bracket) costs {figure(runs)} finest runs, and its risk is "
        f"between {low:.1f}e-4 and {high:.1f}e-4. Plain samples of {repeats:,} fields on the "
        f"finest mesh, with the load integrated exactly, give {1e4 * risks.mean():.1f}e-4 with a "
        f"standard error of {1e4 * stats.sem(risks):.1f}e-4."
    )


if __name__ == "__main__":
    main(__doc__, [under_risks, bracket])
