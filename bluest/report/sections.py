"""The report's tables and notes."""

import html
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import plots
from ..results.estimate import Estimate, Round
from ..results.sensitivity import Sensitivity
from ..support.display import Printout, amount, rounded
from ..support.provenance import Provenance
from .figures import CAPTIONS, Paired, embedded


def tables_of(result: Any) -> str:
    """Return a result's tables without their warnings, which the page shows apart."""
    shown = ""
    for table in result._tables() if result else ():
        notes = [note for note in table.notes if not note.startswith("Warning")]
        shown += replace(table, notes=notes).html()
    return shown


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return a table as HTML, or nothing if it has no rows."""
    return Printout(title, header, rows).html() if rows else ""


def answer(estimate: Estimate | None) -> str:
    shown = tables_of(estimate) or "<p>Nothing has been estimated yet.</p>"
    return f'<section class="answer">{shown}</section>'


def tails(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    intervals, rows, parts = estimate.interval(), [], []
    for name, quantity in estimate.quantities.items():
        value = estimate.value[name]
        if quantity._is_probability:
            index, most, least = -ndtri([value, *intervals[name]])
            span = f"[{least:.2f}, {most:.2f}]"
            rows.append([f"{name}: {quantity}", f"{value:.3g}", f"{index:.2f}", span])
        between = quantity._is_probability and not quantity._point(value)
        if name in estimate.searches and not between:
            parts.append(embedded(plots.png(plots.tail(estimate, name)), f"The tail near {name}."))
        if name in estimate.likeliest:
            given = estimate.likeliest[name]
            named = given.items() if isinstance(given, dict) else enumerate(np.ravel(given))
            inputs = [[str(key), _in_short(value)] for key, value in named]
            title = f"The likeliest input beyond the threshold of {name} that was run"
            parts.append(_table(title, ["input", "value"], inputs))
    header = ["quantity", "probability", "reliability index", "its 95% interval"]
    title = "The reliability index is the normal score with the same probability above it"
    return _table(title, header, rows) + "".join(parts)


def _in_short(value: Any) -> str:
    entries = [each if isinstance(each, str) else f"{each:.5g}" for each in np.ravel(value)]
    if len(entries) > 4:
        entries[4:] = ["…"]
    return ", ".join(entries)


def mesh_errors(estimate: Estimate | None) -> str:
    if not (estimate and estimate.mesh_error):
        return ""
    totals, rows = estimate.interval(total=True), []
    for name, quantity, _ in estimate._answers():
        if error := estimate.mesh_error.get(name):
            digits = partial(rounded, stderr=max(error.bound, estimate.stderr[name]))
            order = "none shows" if error.order is None else f"{error.order:.2f}"
            limit = digits(error.limit) if isinstance(error.limit, float) else ""
            total = f"[{', '.join(map(digits, totals[name]))}]" if name in totals else ""
            rows.append([str(quantity), f"{error.bound:.3g}", order, limit, total])
    header = ["quantity", "bound", "observed order", "limit", "interval with both errors"]
    return _table("For the limit of ever finer meshes", header, rows)


def indices(found: Sensitivity | None) -> str:
    if not found:
        return ""
    figure = embedded(plots.png(plots.sensitivity(found)), CAPTIONS["sensitivity"])
    return warning_boxes(found.warnings) + figure + tables_of(found)


def warning_boxes(texts: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{html.escape(text)}</p>' for text in dict.fromkeys(texts))


def question(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    goal = []
    for name, value in estimate.goal.items():
        unit = estimate.cost_unit if name == "budget" else ""
        goal.append([name.replace("_", " "), f"{_listed(value)} {unit}"])
    inputs = _table("Inputs", ["input", "law"], list(estimate.inputs.items()))
    return inputs + _table("Goal", ["limit", "value"], goal)


def _listed(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {amount(each)}" for name, each in value.items())
    return ", ".join(map(amount, np.ravel(value)))


def model_means(estimate: Estimate | None, paired: Paired) -> str:
    if not (estimate and estimate.model_means):
        return ""
    models = list(estimate.costs or estimate.model_means)  # a plan need not know its costs
    finest, rows = models[0], []
    for output, model in itertools.product(estimate.mean, models):
        if output in estimate.model_means.get(model, ()):
            mean = rounded(estimate.model_means[model][output], estimate.stderr[output])
            pairs = paired.get(output, {}).get(model, np.zeros((2, 1)))
            known = np.ptp(pairs, axis=1).all()
            rows.append([output, model, mean, f"{np.corrcoef(pairs)[0, 1]:.6f}" if known else ""])
    header = ["output", "model", "mean", f"correlation with {finest}"]
    return _table("Each model's own mean", header, rows)


def evaluations(estimate: Estimate | None) -> str:
    if not (estimate and estimate.costs):
        return ""
    unit, rows = next(iter(estimate.costs.values())), []
    for model, cost in estimate.costs.items():
        runs = estimate.evaluations.get(model, 0)
        rows.append([model, f"{runs:,}", *map(amount, (cost, runs * cost, runs * cost / unit))])
    price = "seconds for" if estimate.cost_unit else "cost of"
    header = ["model", "runs", f"{price} one", f"{price} all", f"in runs of {rows[0][0]}"]
    return _table("Evaluations", header, rows)


def rounds(estimate: Estimate | None) -> str:
    if not (estimate and estimate.history):
        return ""

    def cell(each: Round, name: str) -> str:
        value = rounded(each.value[name], each.stderr[name]) if name in each.value else ""
        return f"{value} ± {each.stderr[name]:.2g}"

    names = list(estimate.history[-1].stderr)
    rows = [[amount(each.cost), *(cell(each, name) for name in names)] for each in estimate.history]
    rows = [row for row, _ in itertools.groupby(rows)]
    cost = "total seconds" if estimate.cost_unit else "total cost"
    return _table("Estimates and standard errors", [cost, *names], rows)


def repeating(estimate: Estimate | None, provenance: Provenance | None) -> str:
    lines = [f"seed: {estimate.seed}"] if estimate and estimate.seed is not None else []
    if provenance:
        versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
        lines += [f"command: {provenance.command}", f"versions: {versions}"]
    return "".join(f"<pre>{html.escape(line)}</pre>" for line in lines)
