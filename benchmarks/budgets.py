"""How often an interval misses at each budget, whether the result warns or not."""

import numpy as np

import closed_forms
from printing import header, main, note, row
from repeats import errors_of, estimates

BUDGETS = (20, 32, 48, 64, 100, 128, 200, 256, 400, 512, 1000, 1024)
ROUNDING = 1e-6


def misses(hierarchy, repeats, **goal):
    """Return the share of the intervals that miss."""
    return 1 - errors_of(hierarchy, estimates(hierarchy.problem, repeats, **goal)).coverage[0]


def smooth(repeats=20):
    header("Budget", "Misses on the functions that we tuned on", "On the others", "Worst function")
    functions = closed_forms.SMOOTH | closed_forms.SET_ASIDE
    errors = []
    for budget in BUDGETS:
        results = {
            name: errors_of(each, estimates(each.problem, repeats, budget=budget))
            for name, each in functions.items()
        }
        errors.append([each.rms[0] for each in results.values()])
        found = {name: 1 - each.coverage[0] for name, each in results.items()}
        tuned = np.mean([found[name] for name in closed_forms.SMOOTH])
        others = np.mean([found[name] for name in closed_forms.SET_ASIDE])
        worst = max(found, key=found.get)
        named = f"{found[worst]:.0%} on `{worst}`" if found[worst] else "none misses"
        row(budget, f"{tuned:.1%}", f"{others:.1%}", named)
    means = np.array([each.mean for each in functions.values()])
    errors = np.maximum(errors, ROUNDING * abs(means))
    rises = (errors / np.minimum.accumulate(errors)).max(axis=0)
    worst = sorted(zip(rises, functions), reverse=True)[:3]
    note(
        f"Each function has {repeats} repeats at each budget. These have the largest true error at "
        "one budget over that at a smaller one: "
        f"{', '.join(f'`{name}` {rise:.1f}' for rise, name in worst)}. An error below a millionth "
        "of the mean counts as that."
    )


def rare_values(repeats=24):
    goals = [{"budget": 30}, {"budget": 100}, {"budget": 256}, {"normalized_tolerance": 1e-2}]
    header("Function", "Misses at a budget of 30", "Of 100", "Of 256", "At a tolerance of 1e-2")
    for name, hierarchy in closed_forms.RARE_VALUES.items():
        row(f"`{name}`", *(f"{misses(hierarchy, repeats, **goal):.0%}" for goal in goals))
    note(f"Each cell has {repeats} repeats.")


if __name__ == "__main__":
    main(__doc__, [smooth, rare_values])
