"""Figures of an output's estimated distribution function."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from ..support.errors import InputError
from ..values.estimate import Estimate
from ..values.quantities import Probability, Quantile
from .canvas import Canvas, literal, require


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
    event = Probability(output, below=0)
    band = np.array([event._interval(*each, np.inf, 0.95) for each in zip(chances, errors)])
    marks = _marks(estimate, output)
    rare = [min(p, 1 - p) for p in (*chances, *(p for _, p in marks.values())) if 0 < p < 1]
    edge = min([0.02, *rare]) / 2
    for axes, limit in ((whole, 0), (tails, edge)):
        axes.fill_between(thresholds, *np.clip(band.T, limit, 1 - limit), alpha=0.3)
        axes.plot(thresholds, np.clip(chances, limit, 1 - limit))
        for name, (value, chance) in marks.items():
            axes.plot(value, np.clip(chance, limit, 1 - limit), "o", label=" " + literal(name))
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
    if not isinstance(quantity, Probability | Quantile):
        raise InputError(f"{name!r} is no Probability, Quantile or CVaR of this estimate.")
    thresholds, chances, errors = map(np.array, estimate.distributions[quantity.output])
    mark = _marks(estimate, quantity.output).get(name)
    upper = not mark or mark[1] >= 0.5
    chances, event = 1 - chances if upper else chances, Probability(quantity.output, below=0)
    shown = (chances > 0) & (chances < 0.7)
    band = [event._interval(*each, np.inf, 0.95) for each in zip(chances[shown], errors[shown])]
    figure = Canvas(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(thresholds[shown], *np.reshape(band, (-1, 2)).T, alpha=0.3)
    axes.plot(thresholds[shown], chances[shown])
    place = mark[0] if mark else estimate.value[name]
    axes.axvline(place, color="C1", linestyle="--", label=" " + literal(name))
    label = f"probability of a {'higher' if upper else 'lower'} value"
    axes.set(xlabel=literal(quantity.output), ylabel=label, yscale="log")
    low, high = min(chances[shown], default=1e-3) / 3, 0.7
    axes.set_ylim(low, high)
    indices = np.arange(0, -ndtri(low))
    right = axes.secondary_yaxis("right")
    right.set_yticks(ndtr(-indices), [f"{index:g}" for index in indices])
    right.set_ylabel("reliability index")
    right.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def _marks(estimate: Estimate, output: str) -> dict[str, tuple[float, float]]:
    """By name, the point of the distribution function that each quantity is about."""
    marks = {}
    for name, quantity in estimate.quantities.items():
        value = estimate.value[name]
        if type(quantity) is Quantile:
            marks[name] = value, quantity.level
        elif isinstance(quantity, Probability) and None in (quantity.above, quantity.below):
            below = quantity.above is None
            marks[name] = (quantity.below, value) if below else (quantity.above, 1 - value)
    return {name: marks[name] for name in marks if estimate.quantities[name].output == output}
