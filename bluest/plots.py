"""Figures of statistics, plans and estimates. Each is a matplotlib Figure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from .allocation.comparison import Frontier
from .support.display import amount
from .support.errors import InputError
from .values.estimate import Estimate
from .values.plan import METHODS, Plan
from .values.quantities import Probability, Quantile
from .values.statistics import Statistics

__all__ = ["convergence", "correlations", "costs", "distribution", "frontier", "spending"]
MOST_PANELS = 12


def _literal(name: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return name.replace("$", r"\$")


def costs(
    comparison: Mapping[str, Plan], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> Figure:
    """Cost by method, stacked by model. Plain Monte Carlo is only named, if it dwarfs the rest.

    Args:
        comparison: Plans by method, as from `compare`.
        styles: By model, matplotlib's properties for its bars.
    """
    plans, caption = dict(comparison), ""
    others = [plan.cost for method, plan in plans.items() if method != "mc"]
    if others and "mc" in plans and plans["mc"].cost > 4 * max(others):
        caption = f"Plain Monte Carlo costs {amount(plans.pop('mc').cost)}"
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    best, names = next(iter(plans.values())), [METHODS[method] for method in plans]
    palette = colormaps["tab10" if len(best.costs) <= 10 else "tab20"]
    ends, handles = np.zeros(len(plans)), []
    for i, (model, cost) in enumerate(best.costs.items()):
        spent = np.array([plan.evaluations[model] * cost for plan in plans.values()])
        if spent.any():
            style: dict[str, Any] = {"facecolor": palette(i % palette.N), "edgecolor": "white"}
            style.update((styles or {}).get(model, {}))
            axes.barh(names, spent, left=ends, height=0.6, **style)
            # The space keeps a name that starts with an underscore in the legend.
            handles.append(Patch(label=" " + _literal(model), **style))
            ends += spent
    for row, total in enumerate(ends):
        axes.text(total, row, f" {total / best.cost:.2f}×", va="center")
    axes.set(xlabel="cost", xlim=(0, 1.13 * ends.max()))
    axes.set_title(caption, loc="left", fontsize="medium")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    columns = math.ceil(len(handles) / 14)
    figure.legend(handles=handles, loc="outside right upper", frameon=False, ncols=columns)
    return figure


def frontier(traced: Frontier) -> Figure:
    """Normalised error against cost for `traced`, which comes from `pareto`."""
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    points = np.array(sorted(zip(traced.costs, traced.errors)))
    axes.plot(*points.T, "o-", label="optimal plans")
    asymptote = points[-1, 1] * np.sqrt(points[-1, 0] / points[:, 0])
    axes.plot(points[:, 0], asymptote, "--", color="grey", label="slope −1/2")
    scale = "log" if points[:, 1].min() > 0 else "linear"
    axes.set(xlabel="cost", ylabel="normalised error", xscale="log", yscale=scale)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def correlations(statistics: Statistics) -> Figure:
    """1 − ∣correlation∣ in `statistics`, for up to twelve outputs. Unknown entries are blank."""
    outputs = statistics.outputs[:MOST_PANELS]
    columns = min(len(outputs), 3)
    rows = math.ceil(len(outputs) / columns)
    figure = Figure(figsize=(3 * columns + 2.4, 2.9 * rows + 1.1), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    distances = np.maximum(1 - abs(statistics.correlation), 1e-12)
    distances[:, np.eye(len(statistics.models), dtype=bool)] = np.nan
    scale = LogNorm(np.nanmin(np.append(distances, 0.1)), 1)
    ticks, names = range(len(statistics.models)), list(map(_literal, statistics.models))
    for k, (axes, output, distance) in enumerate(zip(panels, outputs, distances)):
        image = axes.imshow(distance, norm=scale)
        axes.set_title(_literal(output))
        axes.set_xticks(ticks, names, rotation=90, fontsize="small")
        axes.set_yticks(ticks, names, fontsize="small")
        axes.tick_params(labelbottom=k + columns >= len(outputs), labelrotation=0)
        axes.tick_params(axis="x", labelrotation=90)
    for axes in panels[len(outputs) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels.tolist(), label="1 − |correlation|", shrink=0.8)
    return figure


def convergence(estimate: Estimate) -> Figure:
    """The standard errors of an adaptive `estimate` against its cost, round by round."""
    if not estimate.history:
        raise InputError("Only an adaptive estimate has rounds to draw.")
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    finest, unit = next(iter(estimate.costs.items()))
    spent = np.array([each.cost for each in estimate.history]) / unit
    names = [name for name in estimate.history[-1].stderr if estimate.stderr[name]][:MOST_PANELS]
    several = len(names) > 1
    for name in names:
        errors = np.array([each.stderr[name] for each in estimate.history])
        axes.plot(spent, errors / errors[-1] ** several, "o-", label=" " + _literal(name))
    if names and estimate.monte_carlo_cost:
        last = 1 if several else estimate.stderr[names[0]]
        plain = last * np.sqrt(estimate.monte_carlo_cost / unit / spent)
        axes.plot(spent, plain, "--", color="grey", label=" plain Monte Carlo")
        figure.legend(loc="outside right upper", frameon=False)
    axes.set(xscale="log", yscale="log", xlabel=f"total cost, in runs of {_literal(finest)}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if spent[-1] < 300 * spent[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_ylabel("standard error" + " ÷ its final value" * several)
    axes.grid(alpha=0.3)
    return figure


def spending(estimate: Estimate) -> Figure:
    """Where the total cost of an `estimate` went, by model."""
    if not estimate.costs:
        raise InputError("This estimate does not record its models' costs.")
    models = list(estimate.costs)
    runs = [estimate.evaluations.get(model, 0) for model in models]
    shares = 100 * np.multiply(runs, list(estimate.costs.values())) / estimate.total_cost
    figure = Figure(figsize=(8, 0.9 + 0.3 * len(models)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(models)), shares, height=0.65)
    axes.bar_label(bars, [f"{count:,} runs" for count in runs], padding=4)
    axes.set_yticks(range(len(models)), list(map(_literal, models)))
    axes.set(xlabel="share of the total cost, %", xlim=(0, 1.3 * shares.max()))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def distribution(estimate: Estimate, output: str) -> Figure:
    """The distribution function of an `output`, with a band that holds 95% at each point.

    The `estimate` must have asked for a probability or a quantile of it, and these are marked.
    """
    if output not in estimate.distributions:
        raise InputError(f"To draw {output!r}, ask for a Probability or a Quantile of it.")
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    thresholds, chances, errors = estimate.distributions[output]
    event = Probability(output, below=0)
    band = np.array([event._interval(*each, np.inf, 0.95) for each in zip(chances, errors)])
    axes.fill_between(thresholds, *band.T, alpha=0.3, label=" 95% band")
    axes.plot(thresholds, chances)
    for name, quantity in estimate.quantities.items():
        value, point = estimate.value[name], None
        if isinstance(quantity, Quantile):
            point = value, quantity.level
        elif isinstance(quantity, Probability):
            point = (
                (quantity.below, value) if quantity.above is None else (quantity.above, 1 - value)
            )
        if point and quantity.output == output:
            axes.plot(*point, "o", label=" " + _literal(name))
    axes.set(
        xlabel=_literal(output), ylabel="probability of at most this value", ylim=(-0.03, 1.03)
    )
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower right")
    return figure
