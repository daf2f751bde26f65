"""Figures of statistics and of the plans that are made from them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..allocation.comparison import Frontier
from ..support.display import amount
from ..values.plan import METHODS, Plan
from ..values.statistics import Statistics
from .canvas import MOST_PANELS, Canvas, literal, require


def costs(
    comparison: Mapping[str, Plan], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> Figure:
    """Cost by method, stacked by model. Plain Monte Carlo is only named, if it dwarfs the rest.

    Args:
        comparison: Plans by method, as from `compare`.
        styles: By model, matplotlib's properties for its bars.
    """
    require(comparison, Mapping, "bluest.compare")
    plans, caption = dict(comparison), ""
    others = [plan.cost for method, plan in plans.items() if method != "mc"]
    if others and "mc" in plans and plans["mc"].cost > 4 * max(others):
        caption = f"Plain Monte Carlo costs {amount(plans.pop('mc').cost)}"
    figure = Canvas(figsize=(8, 3.8), layout="constrained")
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
            handles.append(Patch(label=" " + literal(model), **style))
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
    require(traced, Frontier, "bluest.pareto")
    figure = Canvas(figsize=(6, 4), layout="constrained")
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
    require(statistics, Statistics, "bluest.pilot")
    outputs = statistics.outputs[:MOST_PANELS]
    columns = min(len(outputs), 3)
    rows = math.ceil(len(outputs) / columns)
    figure = Canvas(figsize=(3 * columns + 2.4, 2.9 * rows + 1.1), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    distances = np.maximum(1 - abs(statistics.correlation), 1e-12)
    distances[:, np.eye(len(statistics.models), dtype=bool)] = np.nan
    scale = LogNorm(np.nanmin(np.append(distances, 0.1)), 1)
    ticks, names = range(len(statistics.models)), list(map(literal, statistics.models))
    for k, (axes, output, distance) in enumerate(zip(panels, outputs, distances)):
        image = axes.imshow(distance, norm=scale)
        axes.set_title(literal(output))
        axes.set_xticks(ticks, names, rotation=90, fontsize="small")
        axes.set_yticks(ticks, names, fontsize="small")
        axes.tick_params(labelbottom=k + columns >= len(outputs), labelrotation=0)
        axes.tick_params(axis="x", labelrotation=90)
    for axes in panels[len(outputs) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels.tolist(), label="1 − |correlation|", shrink=0.8)
    return figure
