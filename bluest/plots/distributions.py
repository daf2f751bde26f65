"""Figures of an output's estimated distribution function."""

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from ..quantities import binomial_interval
from ..results.estimate import Estimate
from ..support.errors import InputError
from .canvas import Canvas, entry, literal, require, with_axes


def distribution(estimate: Estimate, output: str) -> Figure:
    """The distribution function of an `output`, with a band that holds 95% at each point.

    The `estimate` must have asked for a probability or a quantile of it, and these are marked.
    """
    require(estimate, Estimate, "bluest.estimate")
    if output not in estimate.distributions:
        raise InputError(f"To draw {output!r}, ask for a Probability or a Quantile of it.")
    figure = Canvas(figsize=(9, 3.8), layout="constrained")
    whole, tails = figure.subplots(1, 2, sharex=True)
    thresholds, chances, errors = estimate.distributions[output]
    marks = {
        name: point
        for name, quantity in estimate.quantities.items()
        if quantity.output == output and (point := quantity._point(estimate.value[name]))
    }
    rare = [min(p, 1 - p) for p in (*chances, *(p for _, p in marks.values())) if 0 < p < 1]
    edge = min([0.02, *rare]) / 2
    for axes, limit in ((whole, 0), (tails, edge)):
        axes.fill_between(thresholds, *np.clip(_band(chances, errors), limit, 1 - limit), alpha=0.3)
        axes.plot(thresholds, np.clip(chances, limit, 1 - limit))
        for name, (value, chance) in marks.items():
            axes.plot(value, np.clip(chance, limit, 1 - limit), "o", label=entry(name))
        axes.set_xlabel(literal(output))
        axes.grid(alpha=0.3)
    whole.set(ylabel="probability of at most this value", ylim=(-0.03, 1.03))
    if marks:
        whole.legend(frameon=False, loc="lower right")
    tails.set(yscale="logit", ylim=(edge, 1 - edge))
    tails.set_title("The same, with the tails stretched", loc="left", fontsize="medium")
    tails.yaxis.set_minor_formatter("")
    return figure


def tail(estimate: Estimate, name: str) -> Figure:
    """The chance of passing each value near the quantity of this `name`, on a logarithmic axis.

    The `estimate` must have it as a probability, a quantile or a CVaR. The band holds 95%.
    """
    require(estimate, Estimate, "bluest.estimate")
    quantity = estimate.quantities.get(name)
    if not (quantity and quantity._has_tail):
        raise InputError(f"{name!r} is no Probability, Quantile or CVaR of this estimate.")
    thresholds, chances, errors = map(np.array, estimate.distributions[quantity.output])
    value = estimate.value[name]
    place, below = quantity._point(value) or (value, 1)
    upper = below >= 0.5
    if upper:
        chances = 1 - chances
    shown = (chances > 0) & (chances < 0.7)
    thresholds, chances = thresholds[shown], chances[shown]
    figure, axes = with_axes(7, 4)
    axes.fill_between(thresholds, *_band(chances, errors[shown]), alpha=0.3)
    axes.plot(thresholds, chances)
    axes.axvline(place, color="C1", linestyle="--", label=entry(name))
    label = f"probability of a {'higher' if upper else 'lower'} value"
    low = min(chances, default=1e-3) / 3
    axes.set(xlabel=literal(quantity.output), ylabel=label, yscale="log", ylim=(low, 0.7))
    indices = np.arange(0, -ndtri(low))
    right = axes.secondary_yaxis("right")
    right.set_yticks(ndtr(-indices), [f"{index:g}" for index in indices])
    right.set_ylabel("reliability index")
    right.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def _band(chances: Iterable[float], errors: Iterable[float]) -> np.ndarray:
    """Return the lower and the upper ends of these probabilities' intervals."""
    return np.reshape(list(map(binomial_interval, chances, errors)), (-1, 2)).T
