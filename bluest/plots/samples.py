"""Figures of sampled inputs and outputs, and of fields. Only the report draws these."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..inputs.random_field import FieldAtPoints, RandomField
from ..quantities import Mean
from .canvas import add_legend, entry, literal, with_panels

MOST_DOTS = 500  # of one model in a scatter plot


def agreement(paired: Mapping[str, Mapping[str, np.ndarray]], finest: str) -> Figure:
    """Draw each cheaper model against the `finest`, from 2 × runs for each output and model."""
    figure, panels = with_panels(len(paired))
    models = list(dict.fromkeys(model for by_model in paired.values() for model in by_model))
    for axes, (output, by_model) in zip(panels, paired.items()):
        for model, pairs in by_model.items():
            colour = f"C{models.index(model)}"
            axes.plot(*pairs[:, :MOST_DOTS], ".", color=colour, alpha=0.7, label=entry(model))
        axes.axline((pairs[0, 0], pairs[0, 0]), slope=1, color="grey", linewidth=0.8)
        axes.set(title=literal(output), xlabel=literal(finest), ylabel="cheaper model")
    add_legend(figure)
    return figure


def histograms(samples: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Draw the density of each input or output, from its `samples` by model.

    The first model's histogram is filled. Those of the others are cut off far outside its range.
    """
    figure, panels = with_panels(len(samples), height=2.5)
    for axes, (name, by_model) in zip(panels, samples.items()):
        first = next(iter(by_model.values()))
        reach = np.ptp(first) / 2
        for model, values in by_model.items():
            ends = np.clip([values.min(), values.max()], first.min() - reach, first.max() + reach)
            if np.ptp(ends) <= 1e-12 * abs(ends[0]):  # a constant has no range of its own
                ends += np.multiply([-0.5, 0.5], abs(ends[0]) or 1)
            counts, edges = np.histogram(values, min(round(2 * len(values) ** 0.4), 40), ends)
            density = counts / len(values) / np.diff(edges)
            label = f"{entry(model)}, {len(values):,} samples"
            axes.stairs(density, edges, fill=values is first, alpha=0.7, label=label)
        axes.set(xlabel=literal(name), ylabel="density")
        axes.locator_params(nbins=4)
        axes.legend(fontsize="x-small")
    return figure


def arrays(answers: Mapping[Any, np.ndarray], along: Mapping[str, np.ndarray]) -> Figure:
    """Draw fields by quantity: an image for two axes, and a curve for one.

    `along` has the `axis` of each field that has one. The quantiles of a curve go into the panel of
    its mean, with a band between them.
    """
    quantiles = [each for each, value in answers.items() if each._has_tail and value.ndim == 1]
    drawn = [each for each in answers if each not in quantiles]
    figure, panels = with_panels(len(drawn))
    for axes, quantity in zip(panels, drawn):
        value = answers[quantity]
        axes.set_title(literal(str(quantity)))
        places = along.get(quantity.output, np.arange(len(value)))
        order = np.argsort(places, kind="stable")
        places = places[order]
        if value.ndim == 2:
            figure.colorbar(axes.pcolormesh(range(value.shape[1]), places, value[order]))
            axes.invert_yaxis()
            continue
        axes.plot(places, value[order])
        axes.set_xlabel("" if quantity.output in along else "entry")
        for each in quantiles:
            if quantity == Mean(each.output):
                edge = answers[each][order]
                axes.plot(places, edge, "--", label=f"{each.level:g} quantile")
                axes.fill_between(places, value[order], edge, color="C0", alpha=0.2)
                axes.legend()
    return figure


def on_a_grid(field: RandomField) -> tuple[list[np.ndarray], FieldAtPoints]:
    """Return the axes of a grid to draw on, and the field there. A solid is cut in its middle."""
    along = [np.linspace(low, high, 100) for low, high in field.box[:2]]
    grid = np.meshgrid(*along, *field.box[2:].mean(axis=1))
    points = np.reshape(grid, (len(grid), -1)).T
    return along, field.at(points, spacing=np.diff(field.box).max() / 100)


def realisations(name: str, field: RandomField) -> Figure:
    """Draw three samples of the `field` of this `name`."""
    sides = np.diff(field.box)[:, 0]
    along, at = on_a_grid(field)
    values = at(field.rvs(3, random_state=0))
    figure, panels = with_panels(3, height=2.4)
    for axes, own in zip(panels, values):
        if len(along) == 1:
            axes.plot(*along, own)
            axes.set_ylabel(literal(name))
        else:
            scale = "log" if field.lognormal else "linear"
            image = axes.pcolormesh(*along, own.reshape(100, -1), norm=scale)
            image.set_clim(values.min(), values.max())
            axes.set_aspect("equal" if sides[:2].max() < 5 * sides[:2].min() else "auto")
        axes.plot(*field._measured[:, :2].T, "wo", markeredgecolor="black")
    if len(along) > 1:
        figure.colorbar(image, ax=panels, label=literal(name), shrink=0.7)
    return figure
