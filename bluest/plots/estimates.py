"""Figures of an estimate and of Sobol' indices."""

import textwrap
from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ..results.estimate import Estimate
from ..results.sensitivity import Sensitivity
from ..support.errors import InputError
from .canvas import (
    MOST_PANELS,
    add_legend,
    entry,
    literal,
    name_bars,
    require,
    with_axes,
    with_panels,
)


def convergence(estimate: Estimate) -> Figure:
    """Draw the standard errors of an adaptive `estimate` against its cost, round by round.

    If there are several, each is divided by its final value, so that they can share one axis.
    """
    require(estimate, Estimate, "bluest.estimate")
    if not estimate.history:
        raise InputError("Only an adaptive estimate has rounds to draw.")
    figure, axes = with_axes()
    costs = np.array([each.cost for each in estimate.history])
    runs = costs / estimate.costs[estimate.finest]
    finals = {name: error for name, error in estimate.history[-1].stderr.items() if error}
    height = next(iter(finals.values())) if len(finals) == 1 else 1.0  # at which the curves end
    for name in list(finals)[:MOST_PANELS]:
        errors = [each.stderr[name] / finals[name] * height for each in estimate.history]
        axes.loglog(runs, errors, "o-", label=entry(name))
    if estimate.monte_carlo_cost:
        plain = height * np.sqrt(estimate.monte_carlo_cost / costs)
        axes.loglog(runs, plain, "k--", label=" plain Monte Carlo")
    axes.set_xlabel(f"total cost, in runs of {literal(estimate.finest)}")
    axes.xaxis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    axes.set_ylabel("standard error" if len(finals) == 1 else "standard error ÷ its final value")
    axes.grid(alpha=0.3)
    add_legend(figure)
    return figure


def spending(estimate: Estimate) -> Figure:
    """Draw where the total cost of an `estimate` went, by model."""
    require(estimate, Estimate, "bluest.estimate")
    if not estimate.costs:
        raise InputError("This estimate does not record its models' costs.")
    models = list(estimate.costs)
    runs = [estimate.evaluations.get(model, 0) for model in models]
    shares = 100 * np.multiply(runs, list(estimate.costs.values())) / estimate.total_cost
    figure, axes = with_axes(height=0.9 + 0.3 * len(models))
    bars = axes.barh(range(len(models)), shares)
    axes.bar_label(bars, [f" {count:,} runs" for count in runs])
    name_bars(axes, models)
    axes.set(xlabel="share of the total cost, %", xmargin=0.3)
    return figure


def refinement(estimate: Estimate) -> Figure:
    """Draw how far each mesh's mean in an `estimate` is from the next finer one's, on log axes."""
    require(estimate, Estimate, "bluest.estimate")
    sizes = estimate.mesh_sizes
    means = estimate.model_means
    curves = {}
    for output in estimate.mean:
        meshes = [mesh for mesh in sizes if output in means.get(mesh, ())]
        points = [
            (sizes[coarser], step)
            for finer, coarser in pairwise(meshes)
            if (step := abs(means[finer][output] - means[coarser][output]))
        ]
        if points:
            curves[output] = np.transpose(points)
    if not curves:
        raise InputError("To draw this, two models need a mesh_size, and a number that differs.")
    figure, panels = with_panels(len(curves))
    ticks = np.array(list(sizes.values()))
    for axes, (output, (coarse, steps)) in zip(panels, curves.items()):
        axes.loglog(coarse, steps, "o-", label="change to the next finer mesh")
        for order, style in ((1, "k:"), (2, "k--")):
            axes.plot(ticks, steps[0] * (ticks / coarse[0]) ** order, style, label=f"order {order}")
        axes.set(title=literal(output), xlabel="mesh size")
        error = estimate.mesh_error.get(output)
        if error and 0 < error.bound < np.inf:
            axes.plot(ticks.min(), error.bound, "C3*", label="the finest mesh's error bound")
        if error and error.order:
            axes.set_title(f"{literal(output)}, order {error.order:.2f}")
        axes.set_xticks(ticks, [f"{size:.3g}" for size in ticks])
        axes.set_xticks([], minor=True)
    add_legend(figure, "outside lower center", columns=2)
    return figure


def sensitivity(found: Sensitivity) -> Figure:
    """Draw the Sobol' indices in `found` with their intervals, for up to 12 outputs and inputs."""
    require(found, Sensitivity, "bluest.sensitivity")
    bars = min(max(map(len, found.total.values())), MOST_PANELS)
    figure, panels = with_panels(len(found.total), height=1.1 + 0.45 * bars)
    for axes, output in zip(panels, found.total):
        names = found.ranking(output)[:bars]
        for kind, label, shift in (("total", "total", -0.2), ("first", "first order", 0.2)):
            values = [getattr(found, kind)[output][name] for name in names]
            ends = np.transpose([found.interval(kind)[output][name] for name in names])
            axes.barh(np.arange(bars) + shift, values, 0.4, xerr=abs(ends - values), label=label)
        name_bars(axes, [textwrap.fill(name, 18) for name in names])
        axes.set(title=literal(output), xlabel="share of the variance", xlim=(0, 1.02))
    add_legend(figure, "outside lower center", columns=2)
    return figure
