"""The Hodgkin–Huxley study: its presets, options and figures."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import Context, Preset, Study
from . import kinetics
from .models import (
    END_TIME,
    INPUTS,
    KINDS,
    MEAN_CONDUCTANCE,
    MEDIAN_CURRENT,
    VARIANTS,
    Neuron,
    make_problem,
)

# For Figure 5: PDEs are blue and ODEs orange, darker is finer, and FitzHugh–Nagumo is hatched.
SHADES = {
    True: {128: "#12355b", 32: "#2a6fb0", 8: "#74aedb"},
    False: {128: "#d9822b", 32: "#eeb06b", 8: "#f6d9b0"},
}
COST_STYLES = {
    kind.name: {"facecolor": SHADES[kind.spatial][kind.cells], "hatch": "//" * kind.reduced}
    for kind in KINDS
}


def arguments(parser: ArgumentParser) -> None:
    summary = "the problem behind the paper's figures (the default), or the one in its text"
    parser.add_argument("--variant", choices=VARIANTS, default=VARIANTS[0], help=summary)


def parameters() -> str:
    """The paper's Table 1, from the constants that the models use."""
    rows = {
        "sodium conductance g_Na (mS/cm²)": kinetics.G_SODIUM,
        "potassium conductance g_K (mS/cm²)": kinetics.G_POTASSIUM,
        "leak conductance g_l (mS/cm²)": kinetics.G_LEAK,
        "sodium potential v_Na (mV)": kinetics.V_SODIUM,
        "potassium potential v_K (mV)": kinetics.V_POTASSIUM,
        "leak potential v_l (mV)": kinetics.V_LEAK,
        "resting potential v_eq (mV)": kinetics.V_REST,
        "median applied current ι₀": MEDIAN_CURRENT,
        "mean axial conductance ε₀": MEAN_CONDUCTANCE,
    }
    return "\n".join(f"{name:36}{value}" for name, value in rows.items())


def draw(context: Context) -> None:
    context.write("parameters.txt", parameters())
    traces(context)


def traces(context: Context) -> None:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    given = dict(zip(INPUTS, (1.0, MEDIAN_CURRENT, MEAN_CONDUCTANCE)))
    for kind in KINDS[::3]:
        model = Neuron(kind, context.options.variant)
        model(given, voltage := np.empty(model.steps))
        times = np.linspace(0, END_TIME, model.steps + 1)[1:]
        axes.plot(times, voltage, "-" if kind.spatial else "--", label=kind.name)
    axes.set(xlabel="time (ms)", ylabel="v at x = 0 (mV)", xlim=(0, END_TIME))
    figure.legend(loc="outside right upper", frameon=False)
    context.save("traces", figure, "The four kinds of model at c = 1, ι = 33.6 and ε = 0.33616.")


STUDY = Study(
    name="hodgkin_huxley",
    title="Hodgkin–Huxley and FitzHugh–Nagumo",
    problem=lambda options: make_problem(options.variant),
    presets={
        "quick": Preset(
            adaptive=True,
            pilot_samples=100,
            request={"normalized_tolerance": 1e-2, "max_group_size": 4},
        ),
        "paper": Preset(
            pilot_samples=100, request={"normalized_tolerance": 1e-3, "max_group_size": 7}
        ),
    },
    arguments=arguments,
    variant=lambda options: options.variant,
    shipped=lambda options: Path(__file__).with_name(f"statistics-{options.variant}.json"),
    pareto_exponents=range(-4, 7),
    cost_styles=COST_STYLES,
    figures=draw,
)
