"""Figures of statistics, plans and estimates. Each is a matplotlib Figure."""

import contextlib
import functools
import io
import math
import textwrap
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import LogLocator
from scipy.special import ndtr, ndtri

from .allocation.comparison import Frontier
from .laws.random_field import RandomField
from .support.display import amount
from .support.errors import InputError, warn
from .values.estimate import Estimate
from .values.plan import METHODS, Plan
from .values.quantities import Mean, Probability, Quantile
from .values.sensitivity import Sensitivity
from .values.statistics import Statistics

__all__ = [
    "convergence",
    "correlations",
    "costs",
    "distribution",
    "frontier",
    "refinement",
    "sensitivity",
    "spending",
    "tail",
]
MOST_PANELS = 12


class _Figure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, caption: str = "", dpi: int = 130) -> bytes:
    """Letters that its font lacks, such as Chinese ones, come from any other installed font."""
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    fonts = sorted({font for font in map(_font_for, letters) if font} - {"DejaVu Sans"})
    for text in texts if fonts else ():
        text.set_fontfamily([*text.get_fontfamily(), *fonts])
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from|Matplotlib currently does not supp"
        )
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Description": caption})
    return buffer.getvalue()


@functools.cache
def _font_for(letter: str) -> str | None:
    """The default font if it has this letter."""
    fonts = [f for f in font_manager.fontManager.ttflist if "Last" not in f.name]  # only boxes
    for font in sorted(fonts, key=lambda f: (f.name != "DejaVu Sans", f.name)):
        with contextlib.suppress(OSError, RuntimeError):
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    _say_that_letters_are_missing()
    return None


@functools.cache
def _say_that_letters_are_missing() -> None:
    warn(["No installed font has some letters of your names, so figures show boxes for them."])


def _literal(name: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return name.replace("$", r"\$")


def costs(
    comparison: Mapping[str, Plan], styles: Mapping[str, Mapping[str, Any]] | None = None
) -> Figure:
    """Cost by method, stacked by model. Plain Monte Carlo is only named, if it dwarfs the rest.

    Args:
        comparison: Plans by method, as from `compare`.
        styles: By model, matplotlib's properties for its bars.
    """
    plans, caption = dict(comparison), ""
    others = [plan.cost for method, plan in plans.items() if method != "mc"]
    if others and "mc" in plans and plans["mc"].cost > 4 * max(others):
        caption = f"Plain Monte Carlo costs {amount(plans.pop('mc').cost)}"
    figure = _Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    best, names = next(iter(plans.values())), [METHODS[method] for method in plans]
    palette = colormaps["tab10" if len(best.costs) <= 10 else "tab20"]
    ends, handles = np.zeros(len(plans)), []
    for i, (model, cost) in enumerate(best.costs.items()):
        spent = np.array([plan.evaluations[model] * cost for plan in plans.values()])
        if spent.any():
            style: dict[str, Any] = {"facecolor": palette(i % palette.N), "edgecolor": "white"}
            style.update((styles or {}).get(model, {}))
            axes.barh(names, spent, left=ends, height=0.6, **style)
            # The space keeps a name that starts with an underscore in the legend.
            handles.append(Patch(label=" " + _literal(model), **style))
            ends += spent
    for row, total in enumerate(ends):
        axes.text(total, row, f" {total / best.cost:.2f}×", va="center")
    axes.set(xlabel="cost", xlim=(0, 1.13 * ends.max()))
    axes.set_title(caption, loc="left", fontsize="medium")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    columns = math.ceil(len(handles) / 14)
    figure.legend(handles=handles, loc="outside right upper", frameon=False, ncols=columns)
    return figure


def frontier(traced: Frontier) -> Figure:
    """Normalised error against cost for `traced`, which comes from `pareto`."""
    figure = _Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    points = np.array(sorted(zip(traced.costs, traced.errors)))
    axes.plot(*points.T, "o-", label="optimal plans")
    asymptote = points[-1, 1] * np.sqrt(points[-1, 0] / points[:, 0])
    axes.plot(points[:, 0], asymptote, "--", color="grey", label="slope −1/2")
    scale = "log" if points[:, 1].min() > 0 else "linear"
    axes.set(xlabel="cost", ylabel="normalised error", xscale="log", yscale=scale)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def correlations(statistics: Statistics) -> Figure:
    """1 − ∣correlation∣ in `statistics`, for up to twelve outputs. Unknown entries are blank."""
    outputs = statistics.outputs[:MOST_PANELS]
    columns = min(len(outputs), 3)
    rows = math.ceil(len(outputs) / columns)
    figure = _Figure(figsize=(3 * columns + 2.4, 2.9 * rows + 1.1), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    distances = np.maximum(1 - abs(statistics.correlation), 1e-12)
    distances[:, np.eye(len(statistics.models), dtype=bool)] = np.nan
    scale = LogNorm(np.nanmin(np.append(distances, 0.1)), 1)
    ticks, names = range(len(statistics.models)), list(map(_literal, statistics.models))
    for k, (axes, output, distance) in enumerate(zip(panels, outputs, distances)):
        image = axes.imshow(distance, norm=scale)
        axes.set_title(_literal(output))
        axes.set_xticks(ticks, names, rotation=90, fontsize="small")
        axes.set_yticks(ticks, names, fontsize="small")
        axes.tick_params(labelbottom=k + columns >= len(outputs), labelrotation=0)
        axes.tick_params(axis="x", labelrotation=90)
    for axes in panels[len(outputs) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels.tolist(), label="1 − |correlation|", shrink=0.8)
    return figure


def convergence(estimate: Estimate) -> Figure:
    """The standard errors of an adaptive `estimate` against its cost, round by round."""
    if not estimate.history:
        raise InputError("Only an adaptive estimate has rounds to draw.")
    figure = _Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    finest, unit = next(iter(estimate.costs.items()))
    spent = np.array([each.cost for each in estimate.history]) / unit
    names = [name for name in estimate.history[-1].stderr if estimate.stderr[name]][:MOST_PANELS]
    several = len(names) > 1
    for name in names:
        errors = np.array([each.stderr[name] for each in estimate.history])
        axes.plot(spent, errors / errors[-1] ** several, "o-", label=" " + _literal(name))
    if names and estimate.monte_carlo_cost:
        last = 1 if several else estimate.stderr[names[0]]
        plain = last * np.sqrt(estimate.monte_carlo_cost / unit / spent)
        axes.plot(spent, plain, "--", color="grey", label=" plain Monte Carlo")
        figure.legend(loc="outside right upper", frameon=False)
    axes.set(xscale="log", yscale="log", xlabel=f"total cost, in runs of {_literal(finest)}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if spent[-1] < 300 * spent[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_ylabel("standard error" + " ÷ its final value" * several)
    axes.grid(alpha=0.3)
    return figure


def spending(estimate: Estimate) -> Figure:
    """Where the total cost of an `estimate` went, by model."""
    if not estimate.costs:
        raise InputError("This estimate does not record its models' costs.")
    models = list(estimate.costs)
    runs = [estimate.evaluations.get(model, 0) for model in models]
    shares = 100 * np.multiply(runs, list(estimate.costs.values())) / estimate.total_cost
    figure = _Figure(figsize=(8, 0.9 + 0.3 * len(models)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(models)), shares, height=0.65)
    axes.bar_label(bars, [f"{count:,} runs" for count in runs], padding=4)
    axes.set_yticks(range(len(models)), list(map(_literal, models)))
    axes.set(xlabel="share of the total cost, %", xlim=(0, 1.3 * shares.max()))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def distribution(estimate: Estimate, output: str) -> Figure:
    """The distribution function of an `output`, with a band that holds 95% at each point.

    The `estimate` must have asked for a probability or a quantile of it, and these are marked.
    """
    if output not in estimate.distributions:
        raise InputError(f"To draw {output!r}, ask for a Probability or a Quantile of it.")
    figure = _Figure(figsize=(9, 3.8), layout="constrained")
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
            axes.plot(value, np.clip(chance, limit, 1 - limit), "o", label=" " + _literal(name))
        axes.set_xlabel(_literal(output))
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
    quantity = estimate.quantities.get(name)
    if not isinstance(quantity, Probability | Quantile):
        raise InputError(f"{name!r} is no Probability, Quantile or CVaR of this estimate.")
    thresholds, chances, errors = map(np.array, estimate.distributions[quantity.output])
    mark = _marks(estimate, quantity.output).get(name)
    upper = not mark or mark[1] >= 0.5
    chances, event = 1 - chances if upper else chances, Probability(quantity.output, below=0)
    shown = (chances > 0) & (chances < 0.7)
    band = [event._interval(*each, np.inf, 0.95) for each in zip(chances[shown], errors[shown])]
    figure = _Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(thresholds[shown], *np.reshape(band, (-1, 2)).T, alpha=0.3)
    axes.plot(thresholds[shown], chances[shown])
    place = mark[0] if mark else estimate.value[name]
    axes.axvline(place, color="C1", linestyle="--", label=" " + _literal(name))
    label = f"probability of a {'higher' if upper else 'lower'} value"
    axes.set(xlabel=_literal(quantity.output), ylabel=label, yscale="log")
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


def _panels(count: int, height: float = 3) -> tuple[Figure, list[Any]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(3.3 * columns + 2, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def agreement(paired: Mapping[str, Mapping[str, np.ndarray]], finest: str) -> Figure:
    """Each cheaper model against the `finest`. `paired` has, by output and model, 2 × runs."""
    outputs = list(paired)[:MOST_PANELS]
    figure, panels = _panels(len(outputs))
    models = list(dict.fromkeys(model for pairs in paired.values() for model in pairs))
    palette, handles = colormaps["tab10" if len(models) <= 10 else "tab20"], {}
    for axes, output in zip(panels, outputs):
        for model, pairs in paired[output].items():
            style = {"color": palette(models.index(model) % palette.N), "alpha": 0.7}
            [handles[model]] = axes.plot(*pairs[:, :500], ".", markersize=4, **style)
        axes.axline((pairs[0, 0],) * 2, slope=1, color="grey", linewidth=0.8)
        axes.set(title=_literal(output), xlabel=_literal(finest), ylabel="cheaper model")
    labels = [" " + _literal(model) for model in handles]
    figure.legend(handles.values(), labels, loc="outside right upper", frameon=False)
    return figure


def are_arrays(estimate: Estimate) -> list[tuple[Any, np.ndarray]]:
    """The quantities that can be drawn entry by entry, and their values."""
    answers = (each[1:] for each in estimate._answers() if each[1].output not in estimate.on_a_mesh)
    return [(quantity, value) for quantity, value in answers if np.ndim(value) in (1, 2)]


def arrays(estimate: Estimate) -> Figure:
    """The fields of an `estimate`: a curve for one axis, with any band, and an image for two."""
    answers = are_arrays(estimate)
    bands = [(q, v) for q, v in answers if isinstance(q, Quantile) and v.ndim == 1]
    drawn = [(q, v) for q, v in answers if not (isinstance(q, Quantile) and v.ndim == 1)][
        :MOST_PANELS
    ]
    figure, panels = _panels(len(drawn))
    for axes, (quantity, value) in zip(panels, drawn):
        axes.set_title(_literal(str(quantity)))
        if value.ndim == 2:
            figure.colorbar(axes.imshow(value, aspect="auto"))
            continue
        axes.plot(value, label="mean")
        axes.set_xlabel("entry")
        own = {q.level: v for q, v in bands if quantity == Mean(q.output)}
        for level in sorted(own):
            axes.plot(own[level], "--", linewidth=1, label=f"{level:g} quantile")
        if own:
            ends = (own[min(own)], own[max(own)]) if len(own) > 1 else (value, *own.values())
            axes.fill_between(np.arange(len(value)), *ends, alpha=0.2)
            axes.legend(frameon=False, fontsize="small")
    return figure


def densities(outputs: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
    """Of the `outputs`, from their samples by model. The first model's histogram is filled."""
    figure, panels = _panels(min(len(outputs), MOST_PANELS), height=2.5)
    for axes, (name, by_model) in zip(panels, outputs.items()):
        finest = next(iter(by_model.values()))
        reach = np.ptp(finest) / 2 or 0.5
        for k, (model, values) in enumerate(by_model.items()):
            ends = max(values.min(), finest.min() - reach), min(values.max(), finest.max() + reach)
            ends = (
                ends
                if ends[1] - ends[0] > 1e-12 * abs(ends[0])
                else (ends[0] - reach, ends[0] + reach)
            )
            heights, edges = np.histogram(values, min(round(2 * len(values) ** 0.4), 40), ends)
            label = f" {_literal(model)}, {len(values):,} samples"
            axes.stairs(
                heights / len(values) / np.diff(edges),
                edges,
                fill=not k,
                alpha=1 if k else 0.5,
                label=label,
            )
        axes.set(xlabel=_literal(name), ylabel="density")
        axes.locator_params(nbins=4)
        axes.legend(frameon=False, fontsize="x-small")
    return figure


def refinement(estimate: Estimate) -> Figure:
    """How far each mesh's mean in an `estimate` is from the next finer one's, on log axes."""
    sizes, means, curves = estimate.mesh_sizes, estimate.model_means, {}
    for output in estimate.mean:
        points = np.reshape(
            [(h, means[m][output]) for m, h in sizes.items() if output in means.get(m, ())], (-1, 2)
        )
        steps = np.column_stack([points[1:, 0], abs(np.diff(points[:, 1]))])
        if steps[:, 1].any():
            curves[output] = steps[steps[:, 1] > 0]
    if not curves:
        raise InputError("To draw this, two models need a mesh_size, and a number that differs.")
    figure, panels = _panels(min(len(curves), MOST_PANELS))
    for axes, (output, steps) in zip(panels, curves.items()):
        axes.loglog(*steps.T, "o-", label="change to the next finer mesh")
        span = np.array([min(sizes.values()), steps[-1, 0]])
        for order, style in ((1, ":"), (2, "--")):
            line = steps[0, 1] * (span / steps[0, 0]) ** order
            axes.plot(span, line, style, color="grey", linewidth=1, label=f"order {order}")
        error = estimate.mesh_error.get(output)
        if error and error.bound:
            axes.plot(span[0], error.bound, "*", color="C3", label="the finest mesh's error bound")
        observed = f", order {error.order:.2f}" if error and error.order else ""
        axes.set(title=_literal(output) + observed, xlabel="mesh size")
        axes.set_xticks(list(sizes.values()), [f"{size:.3g}" for size in sizes.values()])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def realisations(name: str, field: RandomField) -> Figure:
    """Three draws of the `field` of this `name`. A solid is cut across its last axis."""
    dimension, sides = len(field.box), np.diff(field.box)[:, 0]
    along = [np.linspace(a, b, 400 if dimension == 1 else 100) for a, b in field.box[:2]]
    grid = np.meshgrid(*along, *field.box[2:].mean(axis=1))
    points = np.column_stack([each.ravel() for each in grid])
    values = field.at(points, spacing=sides.max() / len(along[0]))(field.rvs(3, random_state=0))
    figure, panels = _panels(1 if dimension == 1 else 3, height=2.4)
    if dimension == 1:
        panels[0].plot(along[0], values.T, linewidth=1)
        panels[0].plot(*field._measured[:, :2].T, "ko")
        panels[0].set(xlabel="x", ylabel=_literal(name))
        return figure
    scale = (LogNorm if field.lognormal else Normalize)(values.min(), values.max())
    for axes, own in zip(panels, values):
        image = axes.pcolormesh(*along, own.reshape(len(along[1]), -1), norm=scale)
        axes.plot(*field._measured[:, :2].T, "o", color="white", markeredgecolor="black")
        axes.set_aspect("equal" if sides[:2].max() < 5 * sides[:2].min() else "auto")
    figure.colorbar(image, ax=panels, label=_literal(name), shrink=0.7)
    return figure


def sensitivity(found: Sensitivity) -> Figure:
    """The Sobol' indices in `found` with their intervals, for up to twelve outputs and inputs."""
    outputs = list(found.total)[:MOST_PANELS]
    bars = min(len(found.total[outputs[0]]), MOST_PANELS)
    figure, panels = _panels(len(outputs), height=1.1 + 0.45 * bars)
    for axes, output in zip(panels, outputs):
        names = found.ranking(output)[:bars]
        for kind, label, shift in (("total", "total", -0.2), ("first", "first order", 0.2)):
            values = np.array([getattr(found, kind)[output][name] for name in names])
            ends = np.transpose([found.interval(kind)[output][name] for name in names])
            style = {"height": 0.4, "xerr": abs(ends - values), "capsize": 2, "label": label}
            axes.barh(np.arange(bars) + shift, values, **style)
        axes.set_yticks(range(bars), [_literal(textwrap.fill(name, 18)) for name in names])
        axes.set(title=_literal(output), xlabel="share of the variance", xlim=(0, 1.02))
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=2, frameon=False)
    return figure


def histograms(inputs: Mapping[str, np.ndarray]) -> Figure:
    """How often each of the `inputs` took its values."""
    figure, panels = _panels(min(len(inputs), MOST_PANELS), height=2.3)
    for axes, (name, values) in zip(panels, inputs.items()):
        varies = np.ptp(values) > 1e-12 * abs(values).max()
        axes.hist(values, bins=40 if varies else [values[0] - 0.5, values[0] + 0.5])
        axes.set(xlabel=_literal(name), ylabel="samples")
        axes.locator_params(nbins=4)
    return figure
