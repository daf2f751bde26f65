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
from ..support.display import Printout, amount, rounded
from ..support.provenance import Provenance
from ..values.estimate import Estimate, Round
from ..values.quantities import Probability
from ..values.sensitivity import Sensitivity
from .figures import CAPTIONS, Paired, embedded


def tables_of(result: Any) -> str:
    tables = result._tables() if result else []
    notes = [[note for note in each.notes if not note.startswith("Warning")] for each in tables]
    return "".join(replace(each, notes=own).html() for each, own in zip(tables, notes))


def answer(estimate: Estimate | None) -> str:
    shown = tables_of(estimate) or "<p>Nothing has been estimated yet.</p>"
    return f'<section class="answer">{shown}</section>'


def tails(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    intervals, rows, parts = estimate.interval(), [], []
    for name, quantity in estimate.quantities.items():
        if isinstance(quantity, Probability):
            value, (low, high) = estimate.value[name], intervals[name]
            indices = [f"{-ndtri(each):.2f}" for each in (value, high, low)]
            rows.append(
                [f"{name}: {quantity}", f"{value:.3g}", indices[0], f"[{', '.join(indices[1:])}]"]
            )
        between = isinstance(quantity, Probability) and None not in (quantity.above, quantity.below)
        if name in estimate.searches and quantity.output in estimate.distributions and not between:
            parts.append(embedded(plots.png(plots.tail(estimate, name)), f"The tail near {name}."))
        if name in estimate.likeliest:
            given = estimate.likeliest[name]
            named = given.items() if isinstance(given, dict) else enumerate(np.ravel(given))
            inputs = [[str(key), _in_short(value)] for key, value in named]
            title = f"The likeliest input beyond the threshold of {name} that was run"
            parts.append(Printout(title, ["input", "value"], inputs).html())
    header = ["quantity", "probability", "reliability index", "its 95% interval"]
    title = "The reliability index is the normal score with the same probability above it"
    return Printout(title, header, rows).html() * bool(rows) + "".join(parts)


def _in_short(value: Any) -> str:
    entries = [each if isinstance(each, str) else f"{each:.5g}" for each in np.ravel(value)]
    return ", ".join(entries[:4]) + ", …" * (len(entries) > 4)


def mesh_errors(estimate: Estimate | None) -> str:
    if not (estimate and estimate.mesh_error):
        return ""
    totals, rows = estimate.interval(total=True), []
    for name, quantity, _ in estimate._answers():
        error = estimate.mesh_error.get(name)
        if error:
            digits = partial(rounded, stderr=max(error.bound, estimate.stderr[name]))
            order = "none shows" if error.order is None else f"{error.order:.2f}"
            limit = digits(error.limit) if isinstance(error.limit, float) else ""
            total = f"[{', '.join(map(digits, totals[name]))}]" if name in totals else ""
            rows.append([str(quantity), f"{error.bound:.3g}", order, limit, total])
    header = ["quantity", "bound", "observed order", "limit", "interval with both errors"]
    return Printout("For the limit of ever finer meshes", header, rows).html()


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
    goal = [[name.replace("_", " "), _listed(value)] for name, value in estimate.goal.items()]
    goal = [[name, f"{text} {estimate.cost_unit * (name == 'budget')}"] for name, text in goal]
    inputs = [[name, law] for name, law in estimate.inputs.items()]
    tables = [("Inputs", ["input", "law"], inputs), ("Goal", ["limit", "value"], goal)]
    return "".join(Printout(*table).html() for table in tables if table[2])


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
    return Printout("Each model's own mean", header, rows).html()


def evaluations(estimate: Estimate | None) -> str:
    if not (estimate and estimate.costs):
        return ""
    unit, rows = next(iter(estimate.costs.values())), []
    for model, cost in estimate.costs.items():
        runs = estimate.evaluations.get(model, 0)
        rows.append([model, f"{runs:,}", *map(amount, (cost, runs * cost, runs * cost / unit))])
    price = "seconds for" if estimate.cost_unit else "cost of"
    header = ["model", "runs", f"{price} one", f"{price} all", f"in runs of {rows[0][0]}"]
    return Printout("Evaluations", header, rows).html()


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
    return Printout("Estimates and standard errors", [cost, *names], rows).html()


def repeating(estimate: Estimate | None, provenance: Provenance | None) -> str:
    lines = [f"seed: {estimate.seed}"] if estimate and estimate.seed is not None else []
    if provenance:
        versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
        lines += [f"command: {provenance.command}", f"versions: {versions}"]
    return "".join(f"<pre>{html.escape(line)}</pre>" for line in lines)
