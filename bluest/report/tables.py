"""The report's tables: those that results print, and further ones about an estimate.

The page leaves out a further table that has no rows.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..api.listing import Paired
from ..results.estimate import Estimate
from ..support.display import Displayed, Printout, amount, rounded

MOST_ENTRIES = 4  # that are shown of an input which is an array


def printed(result: Displayed | None) -> list[Printout]:
    """Return the tables that a result prints, without the warnings, which the page shows apart."""
    return [
        replace(table, notes=[note for note in table.notes if not note.startswith("Warning")])
        for table in (result._tables() if result else ())
    ]


def tails(estimate: Estimate) -> Iterator[Printout]:
    """Yield the probabilities' reliability indices, and the likeliest inputs in the tails."""
    intervals = estimate.interval()
    rows = []
    for name, quantity in estimate.quantities.items():
        if quantity._is_probability:
            index, most, least = -ndtri([estimate.value[name], *intervals[name]])
            rows.append([f"{name}: {quantity}", f"{index:.2f}", f"[{least:.2f}, {most:.2f}]"])
    title = "The reliability index is the normal score with the same probability above it"
    yield Printout(title, ["quantity", "reliability index", "95% interval"], rows)
    for name, given in estimate.likeliest.items():
        named = given.items() if isinstance(given, dict) else enumerate(np.ravel(given))
        rows = [[str(key), _in_short(value)] for key, value in named]
        title = f"The likeliest input beyond the threshold of {name} that was run"
        yield Printout(title, ["input", "value"], rows)


def mesh_errors(estimate: Estimate) -> Iterator[Printout]:
    """Yield what the meshes tell of each quantity's limit."""
    if not estimate.mesh_error:
        return
    totals = estimate.interval(total=True)
    rows = []
    for name, quantity, _ in estimate._answers():
        if error := estimate.mesh_error.get(name):
            digits = partial(rounded, stderr=max(error.bound, estimate.stderr[name]))
            order = "none shows" if error.order is None else f"{error.order:.2f}"
            limit = digits(error.limit) if isinstance(error.limit, float) else ""
            total = f"[{', '.join(map(digits, totals[name]))}]" if name in totals else ""
            rows.append([str(quantity), order, limit, total])
    header = ["quantity", "observed order", "limit", "interval with both errors"]
    yield Printout("For the limit of ever finer meshes", header, rows)


def question(estimate: Estimate) -> Iterator[Printout]:
    """Yield the inputs' laws and the goal."""
    goal = []
    for name, value in estimate.goal.items():
        unit = estimate.cost_unit if name == "budget" else ""
        goal.append([name.replace("_", " "), f"{_listed(value)} {unit}"])
    yield Printout("Inputs", ["input", "law"], list(estimate.inputs.items()))
    yield Printout("Goal", ["limit", "value"], goal)


def models(estimate: Estimate, paired: Paired) -> Iterator[Printout]:
    """Yield what each model cost, and its own means with their correlations with the finest."""
    costs = []
    for model, cost in estimate.costs.items():
        count = estimate.evaluations.get(model, 0)
        costs.append([model, f"{count:,}", amount(cost), amount(count * cost)])
    price = "seconds for" if estimate.cost_unit else "cost of"
    yield Printout("Evaluations", ["model", "runs", f"{price} one", f"{price} all"], costs)

    means = []
    for output in estimate.mean:
        for model, own in estimate.model_means.items():
            if output in own:
                mean = rounded(own[output], estimate.stderr[output])
                means.append([output, model, mean, _correlation(paired.get(output, {}).get(model))])
    header = ["output", "model", "mean", f"correlation with {estimate.finest}"]
    yield Printout("Each model's own mean", header, means)


def rounds(estimate: Estimate) -> Iterator[Printout]:
    """Yield each round's estimates with their errors. A field has only its error."""
    names = list(estimate.history[-1].stderr) if estimate.history else []
    rows = []
    for each in estimate.history:
        row = [amount(each.cost)]
        for name in names:
            value = rounded(each.value[name], each.stderr[name]) if name in each.value else ""
            row.append(f"{value} ± {each.stderr[name]:.2g}")
        rows.append(row)
    cost = "total seconds" if estimate.cost_unit else "total cost"
    yield Printout("Estimates and standard errors", [cost, *names], rows)


def _correlation(pairs: np.ndarray | None) -> str:
    """Return the correlation of two rows of runs, or nothing if one of them is constant."""
    if pairs is None or not np.ptp(pairs, axis=1).all():
        return ""
    return f"{np.corrcoef(pairs)[0, 1]:.6f}"


def _in_short(value: Any) -> str:
    """Return an input's value, or the first entries of an array."""
    entries = [each if isinstance(each, str) else f"{each:.5g}" for each in np.ravel(value)]
    if len(entries) > MOST_ENTRIES:
        entries[MOST_ENTRIES:] = ["…"]
    return ", ".join(entries)


def _listed(value: Any) -> str:
    """Return a goal's number, or its numbers with any names that they have."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {amount(each)}" for name, each in value.items())
    return ", ".join(map(amount, np.ravel(value)))
