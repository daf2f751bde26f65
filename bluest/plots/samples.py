"""Figures of the inputs and outputs as they were sampled."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..inputs.random_field import RandomField
from .canvas import add_legend, colours, entry, literal, with_panels


def agreement(paired: Mapping[str, Mapping[str, np.ndarray]], finest: str) -> Figure:
    """Each cheaper model against the `finest`. `paired` has, by output and model, 2 × runs."""
    figure, panels = with_panels(len(paired))
    palette = colours(dict.fromkeys(model for pairs in paired.values() for model in pairs))
    for axes, (output, by_model) in zip(panels, paired.items()):
        for model, pairs in by_model.items():
            colour = palette[model]
            axes.plot(
                *pairs[:, :500], ".", markersize=4, color=colour, alpha=0.7, label=entry(model)
            )
        axes.axline((pairs[0, 0],) * 2, slope=1, color="grey", linewidth=0.8)
        axes.set(title=literal(output), xlabel=literal(finest), ylabel="cheaper model")
    add_legend(figure)
    return figure


def densities(outputs: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Of the `outputs`, from their samples by model. The first model's histogram is filled."""
    figure, panels = with_panels(len(outputs), height=2.5)
    for axes, (name, by_model) in zip(panels, outputs.items()):
        finest = next(iter(by_model.values()))
        reach = np.ptp(finest) / 2 or 0.5
        for k, (model, values) in enumerate(by_model.items()):
            low = max(values.min(), finest.min() - reach)
            high = min(values.max(), finest.max() + reach)
            if high - low <= 1e-12 * abs(low):
                low, high = low - reach, low + reach
            heights, edges = np.histogram(
                values, min(round(2 * len(values) ** 0.4), 40), (low, high)
            )
            label = f" {literal(model)}, {len(values):,} samples"
            axes.stairs(
                heights / len(values) / np.diff(edges),
                edges,
                fill=not k,
                alpha=1 if k else 0.5,
                label=label,
            )
        axes.set(xlabel=literal(name), ylabel="density")
        axes.locator_params(nbins=4)
        axes.legend(frameon=False, fontsize="x-small")
    return figure


def histograms(inputs: Mapping[str, np.ndarray]) -> Figure:
    """How often each of the `inputs` took its values."""
    figure, panels = with_panels(len(inputs), height=2.3)
    for axes, (name, values) in zip(panels, inputs.items()):
        varies = np.ptp(values) > 1e-12 * abs(values).max()
        axes.hist(values, bins=40 if varies else [values[0] - 0.5, values[0] + 0.5])
        axes.set(xlabel=literal(name), ylabel="samples")
        axes.locator_params(nbins=4)
    return figure


def realisations(name: str, field: RandomField) -> Figure:
    """Three draws of the `field` of this `name`. A solid is cut across its last axis."""
    dimension, sides = len(field.box), np.diff(field.box)[:, 0]
    along = [np.linspace(a, b, 400 if dimension == 1 else 100) for a, b in field.box[:2]]
    grid = np.meshgrid(*along, *field.box[2:].mean(axis=1))
    points = np.column_stack([each.ravel() for each in grid])
    values = field.at(points, spacing=sides.max() / len(along[0]))(field.rvs(3, random_state=0))
    figure, panels = with_panels(1 if dimension == 1 else 3, height=2.4)
    if dimension == 1:
        panels[0].plot(along[0], values.T, linewidth=1)
        panels[0].plot(*field._measured[:, :2].T, "ko")
        panels[0].set(xlabel="x", ylabel=literal(name))
        return figure
    scale = (LogNorm if field.lognormal else Normalize)(values.min(), values.max())
    for axes, own in zip(panels, values):
        image = axes.pcolormesh(*along, own.reshape(len(along[1]), -1), norm=scale)
        axes.plot(*field._measured[:, :2].T, "o", color="white", markeredgecolor="black")
        axes.set_aspect("equal" if sides[:2].max() < 5 * sides[:2].min() else "auto")
    figure.colorbar(image, ax=panels, label=literal(name), shrink=0.7)
    return figure
