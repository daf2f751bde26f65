"""Figures of the search for a design. Only the report draws these."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..results.optimum import Optimum
from .canvas import Canvas, add_legend, literal, with_panels

MOST_ROWS = 6  # of panels, one for the objective and for each limit


def path(best: Optimum) -> Figure:
    """Draw the objective and each design variable against the cost."""
    costs = np.array([visit.cost for visit in best.path])
    confirming = [visit.confirming for visit in best.path]
    series = [(best.formula, [visit.objective for visit in best.path])]
    series += [(name, [visit.design[name] for visit in best.path]) for name in best.design]
    figure, panels = with_panels(len(series), height=2.6)
    for axes, (name, values) in zip(panels, series):
        axes.plot(costs, values, ".-", label="search")
        axes.plot(costs[confirming], np.compress(confirming, values), "C1o", label="confirmation")
        axes.set(title=literal(name), xlabel="cost")
        axes.locator_params(nbins=4)
    add_legend(figure)
    return figure


def surroundings(best: Optimum) -> Figure:
    """Draw the objective and each limit in a row of panels, along each design variable."""
    names = [*dict.fromkeys([*best.at_most, *best.at_least])][: MOST_ROWS - 1]
    size = 2.9 * len(best.design) + 2, 2.1 * (len(names) + 1) + 0.3
    figure = Canvas(figsize=size, layout="constrained")
    grid: Any = figure.subplots(len(names) + 1, len(best.design), sharex="col", squeeze=False)
    for panels, (variable, section) in zip(grid.T, best.sections.items()):
        panels[0].plot(section.values, section.objective, label="surrogate")
        panels[0].plot(best.design[variable], best.objective, "C1o", label="returned design")
        for axes, name in zip(panels[1:], names):
            _limit(axes, best, name, section.values, section.limited[name])
            if name in best.estimate.value:
                axes.plot(best.design[variable], best.estimate.value[name], "C1o")
        panels[-1].set_xlabel(literal(variable))
    for axes, name in zip(grid[:, 0], [best.formula, *names]):
        axes.set_ylabel(literal(name))
    add_legend(figure)
    return figure


def _limit(axes: Any, best: Optimum, name: str, along: np.ndarray, values: np.ndarray) -> None:
    """Draw a limited quantity with its limits. A small probability gets a logarithmic scale."""
    axes.plot(along, values)
    for limits in best.at_most, best.at_least:
        if name in limits:
            axes.axhline(limits[name], color="C3", linestyle="--", label="limit")
    quantity = best.estimate.quantities.get(name)
    if quantity and quantity._is_probability and best.at_most.get(name, 1) < 0.1:
        axes.set_ylim(best.at_most[name] / 100, min(best.at_most[name] * 100, 1))
        axes.set_yscale("log")
