"""Figures of statistics and of the plans that are made from them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..mlblue.allocation.comparison import Frontier
from ..mlblue.plan import METHODS, Plan
from ..mlblue.statistics import Statistics
from ..support.display import amount
from .canvas import add_legend, entry, literal, require, with_axes, with_panels


def costs(
    comparison: Mapping[str, Plan], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> Figure:
    """Draw the cost by method, stacked by model. Monte Carlo is only named if it dwarfs the rest.

    Args:
        comparison: Plans by method, as from `compare`.
        styles: By model, matplotlib's properties for its bars.
    """
    require(comparison, Mapping, "bluest.compare")
    figure, axes = with_axes()
    plans = dict(comparison)
    others = [plan.cost for method, plan in plans.items() if method != "mc"]
    if others and "mc" in plans and plans["mc"].cost > 4 * max(others):
        axes.set_title(f"Plain Monte Carlo costs {amount(plans.pop('mc').cost)}")
    best = next(iter(plans.values()))
    names = [METHODS[method] for method in plans]
    ends = np.zeros(len(plans))
    palette = colormaps["tab10" if len(best.costs) <= 10 else "tab20"]
    for k, (model, cost) in enumerate(best.costs.items()):
        spent = cost * np.array([plan.evaluations[model] for plan in plans.values()])
        if spent.any():
            style = {"facecolor": palette(k % palette.N), "edgecolor": "white"}
            style.update((styles or {}).get(model, {}))
            axes.barh(names, spent, left=ends, label=entry(model), **style)
            ends += spent
    for row, total in enumerate(ends):
        axes.text(total, row, f" {total / best.cost:.2f}×", va="center")
    axes.set(xlabel="cost", xlim=(0, 1.13 * ends.max()))
    axes.invert_yaxis()
    add_legend(figure, columns=math.ceil(len(axes.containers) / 14))
    return figure


def frontier(traced: Frontier) -> Figure:
    """Draw the normalised error against the cost for `traced`, which comes from `pareto`."""
    require(traced, Frontier, "bluest.pareto")
    figure, axes = with_axes(6)
    spent, errors = np.transpose(sorted(zip(traced.costs, traced.errors)))
    axes.plot(spent, errors, "o-", label="optimal plans")
    asymptote = errors[-1] * np.sqrt(spent[-1] / spent)
    axes.plot(spent, asymptote, "--", color="grey", label="slope −1/2")
    scale = "log" if errors.min() > 0 else "linear"
    axes.set(xlabel="cost", ylabel="normalised error", xscale="log", yscale=scale)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def correlations(statistics: Statistics) -> Figure:
    """Draw 1 − ∣correlation∣ in `statistics`, for up to twelve outputs. Unknown ones are blank."""
    require(statistics, Statistics, "bluest.pilot")
    figure, panels = with_panels(len(statistics.outputs), height=3.5)
    distances = np.maximum(1 - abs(statistics.correlation), 1e-12)
    distances[:, np.eye(len(statistics.models), dtype=bool)] = np.nan
    scale = LogNorm(np.nanmin(np.append(distances, 0.1)), 1)
    names = list(map(literal, statistics.models))
    ticks = range(len(names))
    for axes, output, distance in zip(panels, statistics.outputs, distances):
        image = axes.imshow(distance, norm=scale)
        axes.set_title(literal(output))
        axes.set_xticks(ticks, names, rotation=90)
        axes.set_yticks(ticks, names)
        axes.label_outer()
    figure.colorbar(image, ax=panels, label="1 − |correlation|")
    return figure
