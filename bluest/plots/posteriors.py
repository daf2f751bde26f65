"""Figures of a posterior. Only the report draws these."""

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ..inputs.random_field import RandomField
from ..results.posterior import Band, DrawsByName
from .canvas import add_legend, literal, with_panels
from .samples import MOST_DOTS, on_a_grid

MOST_PAIRED = 4  # inputs


def marginals(draws: DrawsByName) -> Figure:
    """Draw each input's prior beside its posterior. Both are scaled to the same height."""
    figure, panels = with_panels(len(draws), height=2.3)
    for axes, (name, both) in zip(panels, draws.items()):
        for label, colour, values in zip(("prior", "posterior"), ("0.7", "C0"), both):
            low, high = np.quantile(values, [0.001, 0.999])
            counts, edges = np.histogram(values, 30, (low, high))
            axes.stairs(counts / counts.max(), edges, color=colour, label=label, linewidth=1.5)
            axes.stairs(counts / counts.max(), edges, color=colour, fill=True, alpha=0.4)
        axes.set(xlabel=literal(name), yticks=[])
        axes.locator_params(axis="x", nbins=4)
    add_legend(figure)
    return figure


def pairs(draws: DrawsByName) -> Figure:
    """Draw the posterior's draws for each pair of the first few inputs, on those of the prior."""
    chosen = list(itertools.combinations(list(draws)[:MOST_PAIRED], 2))
    figure, panels = with_panels(len(chosen))
    for axes, (first, second) in zip(panels, chosen):
        before, after = ([x[:MOST_DOTS] for x in pair] for pair in zip(draws[first], draws[second]))
        axes.plot(*after, ".", color="C0", markersize=3, alpha=0.6, label="posterior", zorder=3)
        axes.margins(0.3)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # a narrow posterior stays in view
        axes.plot(*before, ".", color="0.75", markersize=3, label="prior")
        axes.set(xlabel=literal(first), ylabel=literal(second))
        axes.locator_params(nbins=4)
    add_legend(figure)
    return figure


def fits(bands: Mapping[str, Band]) -> Figure:
    """Draw each output's readings, with twice their noise, beside the posterior's band."""
    figure, panels = with_panels(len(bands), height=3.4)
    for axes, (output, band) in zip(panels, bands.items()):
        order = np.argsort(band.places, kind="stable")
        places, readings, noise, low, median, high = (column[order] for column in band[:-1])
        axes.errorbar(places, readings, 2 * noise, fmt="k.", linewidth=0.8, label="measured")
        axes.set_title(literal(output))
        if len(places) == 1:
            axes.set_xticks([])
            places = places + [-0.5, 0.5]
        elif not band.has_axis:
            axes.set_xlabel("entry")
        axes.fill_between(places, low, high, color="C0", alpha=0.3, label="95% band")
        axes.plot(places, median + 0 * places, color="C0", label="median")
    add_legend(figure)
    return figure


def field_moments(name: str, field: RandomField, prior: np.ndarray, draws: np.ndarray) -> Figure:
    """Draw a random field's posterior mean, and its deviation over that of the prior."""
    along, at = on_a_grid(field)
    before, after = at(prior[:256]), at(draws[:256])
    moments = {
        f"mean of {name}": after.mean(axis=0),
        "deviation ÷ the prior's": after.std(axis=0) / (before.std(axis=0) + 1e-300),
    }
    figure, panels = with_panels(2, height=2.6)
    for axes, (title, values) in zip(panels, moments.items()):
        axes.set_title(literal(title))
        if len(along) == 1:
            axes.plot(*along, values)
        else:
            figure.colorbar(axes.pcolormesh(*along, values.reshape(len(along[1]), -1)))
    return figure
