"""Figures of an estimate and of Sobol' indices."""

import textwrap
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..quantities import Mean
from ..results.estimate import Estimate
from ..results.sensitivity import Sensitivity
from ..support.errors import InputError
from .canvas import MOST_PANELS, add_legend, entry, literal, require, with_axes, with_panels


def convergence(estimate: Estimate) -> Figure:
    """The standard errors of an adaptive `estimate` against its cost, round by round."""
    require(estimate, Estimate, "bluest.estimate")
    if not estimate.history:
        raise InputError("Only an adaptive estimate has rounds to draw.")
    figure, axes = with_axes(8, 3.8)
    finest, unit = next(iter(estimate.costs.items()))
    spent = np.array([each.cost for each in estimate.history]) / unit
    names = [name for name in estimate.history[-1].stderr if estimate.stderr[name]][:MOST_PANELS]
    several = len(names) > 1
    for name in names:
        errors = np.array([each.stderr[name] for each in estimate.history])
        axes.plot(spent, errors / errors[-1] if several else errors, "o-", label=entry(name))
    if names and estimate.monte_carlo_cost:
        last = 1 if several else estimate.stderr[names[0]]
        plain = last * np.sqrt(estimate.monte_carlo_cost / unit / spent)
        axes.plot(spent, plain, "--", color="grey", label=" plain Monte Carlo")
        add_legend(figure)
    axes.set(xscale="log", yscale="log", xlabel=f"total cost, in runs of {literal(finest)}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if spent[-1] < 300 * spent[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_ylabel("standard error ÷ its final value" if several else "standard error")
    axes.grid(alpha=0.3)
    return figure


def spending(estimate: Estimate) -> Figure:
    """Where the total cost of an `estimate` went, by model."""
    require(estimate, Estimate, "bluest.estimate")
    if not estimate.costs:
        raise InputError("This estimate does not record its models' costs.")
    models = list(estimate.costs)
    runs = [estimate.evaluations.get(model, 0) for model in models]
    shares = 100 * np.multiply(runs, list(estimate.costs.values())) / estimate.total_cost
    figure, axes = with_axes(8, 0.9 + 0.3 * len(models))
    bars = axes.barh(range(len(models)), shares, height=0.65)
    axes.bar_label(bars, [f"{count:,} runs" for count in runs], padding=4)
    axes.set_yticks(range(len(models)), list(map(literal, models)))
    axes.set(xlabel="share of the total cost, %", xlim=(0, 1.3 * shares.max()))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def refinement(estimate: Estimate) -> Figure:
    """How far each mesh's mean in an `estimate` is from the next finer one's, on log axes."""
    require(estimate, Estimate, "bluest.estimate")
    sizes, means, curves = estimate.mesh_sizes, estimate.model_means, {}
    for output in estimate.mean:
        meshes = [mesh for mesh in sizes if output in means.get(mesh, ())]
        points = [
            (sizes[coarser], step)
            for finer, coarser in pairwise(meshes)
            if (step := abs(means[finer][output] - means[coarser][output]))
        ]
        if points:
            curves[output] = np.array(points)
    if not curves:
        raise InputError("To draw this, two models need a mesh_size, and a number that differs.")
    figure, panels = with_panels(len(curves))
    for axes, (output, steps) in zip(panels, curves.items()):
        axes.loglog(*steps.T, "o-", label="change to the next finer mesh")
        span = np.array([min(sizes.values()), steps[-1, 0]])
        for order, style in ((1, ":"), (2, "--")):
            line = steps[0, 1] * (span / steps[0, 0]) ** order
            axes.plot(span, line, style, color="grey", linewidth=1, label=f"order {order}")
        error = estimate.mesh_error.get(output)
        if error and 0 < error.bound < np.inf:
            axes.plot(span[0], error.bound, "*", color="C3", label="the finest mesh's error bound")
        observed = f", order {error.order:.2f}" if error and error.order else ""
        axes.set(title=literal(output) + observed, xlabel="mesh size")
        axes.set_xticks(list(sizes.values()), [f"{size:.3g}" for size in sizes.values()])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    add_legend(figure, "outside lower center", columns=2)
    return figure


def are_arrays(estimate: Estimate) -> list[tuple[Any, np.ndarray]]:
    """Return the quantities that can be drawn entry by entry, and their values."""
    answers = (each[1:] for each in estimate._answers() if each[1].output not in estimate.on_a_mesh)
    return [(quantity, value) for quantity, value in answers if np.ndim(value) in (1, 2)]


def arrays(estimate: Estimate) -> Figure:
    """The fields of an `estimate`: a curve for one axis, with any band, and an image for two."""
    answers = are_arrays(estimate)
    bands = {
        quantity: value for quantity, value in answers if quantity._has_tail and value.ndim == 1
    }
    drawn = [each for each in answers if each[0] not in bands]
    figure, panels = with_panels(len(drawn))
    for axes, (quantity, value) in zip(panels, drawn):
        axes.set_title(literal(str(quantity)))
        if value.ndim == 2:
            figure.colorbar(axes.imshow(value, aspect="auto"))
            continue
        axes.plot(value, label="mean")
        axes.set_xlabel("entry")
        own = sorted((q for q in bands if quantity == Mean(q.output)), key=lambda q: q.level)
        for each in own:
            axes.plot(bands[each], "--", linewidth=1, label=f"{each.level:g} quantile")
        if own:
            ends = bands[own[0]], bands[own[-1]] if len(own) > 1 else value
            axes.fill_between(np.arange(len(value)), *ends, alpha=0.2)
            axes.legend(frameon=False, fontsize="small")
    return figure


def sensitivity(found: Sensitivity) -> Figure:
    """The Sobol' indices in `found` with their intervals, for up to twelve outputs and inputs."""
    require(found, Sensitivity, "bluest.sensitivity")
    outputs = list(found.total)
    bars = min(len(found.total[outputs[0]]), MOST_PANELS)
    figure, panels = with_panels(len(outputs), height=1.1 + 0.45 * bars)
    for axes, output in zip(panels, outputs):
        names = found.ranking(output)[:bars]
        for kind, label, shift in (("total", "total", -0.2), ("first", "first order", 0.2)):
            values = np.array([getattr(found, kind)[output][name] for name in names])
            ends = np.transpose([found.interval(kind)[output][name] for name in names])
            places = np.arange(bars) + shift
            axes.barh(places, values, 0.4, xerr=abs(ends - values), capsize=2, label=label)
        axes.set_yticks(range(bars), [literal(textwrap.fill(name, 18)) for name in names])
        axes.set(title=literal(output), xlabel="share of the variance", xlim=(0, 1.02))
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    add_legend(figure, "outside lower center", columns=2)
    return figure
