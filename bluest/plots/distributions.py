"""Figures of an output's estimated distribution function."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from ..quantities import binomial_interval
from ..results.estimate import Estimate
from ..support.errors import InputError
from .canvas import add_legend, entry, literal, require, with_axes, with_panels


def distribution(estimate: Estimate, output: str) -> Figure:
    """Draw the distribution function of an `output`, with a band that holds 95% at each point.

    The `estimate` must have asked for a probability or a quantile of it, and these are marked.
    """
    require(estimate, Estimate, "bluest.estimate")
    if output not in estimate.distributions:
        raise InputError(f"To draw {output!r}, ask for a Probability or a Quantile of it.")
    figure, (whole, tails) = with_panels(2)
    thresholds, chances, errors = estimate.distributions[output]
    marks = {
        name: point
        for name, quantity in estimate.quantities.items()
        if quantity.output == output and (point := quantity._point(estimate.value[name]))
    }
    rare = [min(p, 1 - p) for p in (*chances, *(p for _, p in marks.values())) if 0 < p < 1]
    edge = min([0.02, *rare]) / 2
    for axes in (whole, tails):
        _draw_curve(axes, output, thresholds, chances, errors)
        for name, point in marks.items():
            axes.plot(*point, "o", label=entry(name))
    whole.set_ylabel("probability of at most this value")
    tails.set(title="With the tails stretched", yscale="logit", ylim=(edge, 1 - edge))
    tails.minorticks_off()
    add_legend(figure)
    return figure


def tail(estimate: Estimate, name: str) -> Figure:
    """Draw the chance of passing each value near the quantity of this `name`, on a log axis.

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
    figure, axes = with_axes()
    _draw_curve(axes, quantity.output, thresholds[shown], chances[shown], errors[shown])
    axes.axvline(place, color="C1", linestyle="--", label=entry(name))
    label = f"probability of a {'higher' if upper else 'lower'} value"
    low = min(chances[shown], default=1e-3) / 3
    axes.set(ylabel=label, yscale="log", ylim=(low, 0.7))
    indices = np.arange(0, -ndtri(low))
    right = axes.secondary_yaxis("right")
    right.set_yticks(ndtr(-indices), [f"{index:g}" for index in indices])
    right.set_ylabel("reliability index")
    right.minorticks_off()
    axes.legend()
    return figure


def _draw_curve(axes: Any, output: str, thresholds: Any, chances: Any, errors: Any) -> None:
    """Draw the probabilities at an output's thresholds, with their intervals as a band."""
    ends = np.reshape(list(map(binomial_interval, chances, errors)), (-1, 2))
    # Stretched axes have no place for 0 and 1.
    axes.fill_between(thresholds, *np.clip(ends.T, 1e-99, 1 - 1e-15), alpha=0.3)
    axes.plot(thresholds, chances)
    axes.set_xlabel(literal(output))
    axes.grid(alpha=0.3)
