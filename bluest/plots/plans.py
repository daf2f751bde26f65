"""Figures of statistics and of the plans that are made from them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..mlblue.allocation.comparison import Frontier
from ..mlblue.plan import METHODS, Plan
from ..mlblue.statistics import Statistics
from ..support.display import amount
from .canvas import add_legend, colours, entry, literal, require, with_axes, with_panels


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
    figure, axes = with_axes(8, 3.8)
    best, names = next(iter(plans.values())), [METHODS[method] for method in plans]
    ends = np.zeros(len(plans))
    for model, colour in colours(best.costs).items():
        spent = best.costs[model] * np.array([plan.evaluations[model] for plan in plans.values()])
        if spent.any():
            style = {"facecolor": colour, "edgecolor": "white", **(styles or {}).get(model, {})}
            axes.barh(names, spent, left=ends, height=0.6, label=entry(model), **style)
            ends += spent
    for row, total in enumerate(ends):
        axes.text(total, row, f" {total / best.cost:.2f}×", va="center")
    axes.set(xlabel="cost", xlim=(0, 1.13 * ends.max()))
    axes.set_title(caption, loc="left", fontsize="medium")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    add_legend(figure, columns=math.ceil(len(axes.containers) / 14))
    return figure


def frontier(traced: Frontier) -> Figure:
    """Normalised error against cost for `traced`, which comes from `pareto`."""
    require(traced, Frontier, "bluest.pareto")
    figure, axes = with_axes(6, 4)
    spent, errors = np.transpose(sorted(zip(traced.costs, traced.errors)))
    axes.plot(spent, errors, "o-", label="optimal plans")
    asymptote = errors[-1] * np.sqrt(spent[-1] / spent)
    axes.plot(spent, asymptote, "--", color="grey", label="slope −1/2")
    scale = "log" if errors.min() > 0 else "linear"
    axes.set(xlabel="cost", ylabel="normalised error", xscale="log", yscale=scale)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def correlations(statistics: Statistics) -> Figure:
    """1 − ∣correlation∣ in `statistics`, for up to twelve outputs. Unknown entries are blank."""
    require(statistics, Statistics, "bluest.pilot")
    figure, panels = with_panels(len(statistics.outputs), height=3.5)
    distances = np.maximum(1 - abs(statistics.correlation), 1e-12)
    distances[:, np.eye(len(statistics.models), dtype=bool)] = np.nan
    scale = LogNorm(np.nanmin(np.append(distances, 0.1)), 1)
    ticks, names = range(len(statistics.models)), list(map(literal, statistics.models))
    for axes, output, distance in zip(panels, statistics.outputs, distances):
        image = axes.imshow(distance, norm=scale)
        axes.set_title(literal(output))
        axes.set_xticks(ticks, names, rotation=90, fontsize="small")
        axes.set_yticks(ticks, names, fontsize="small")
        axes.label_outer()
    figure.colorbar(image, ax=panels, label="1 − |correlation|", shrink=0.8)
    return figure
