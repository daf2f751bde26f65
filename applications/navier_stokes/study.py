"""The Navier–Stokes study: its presets, options and figures."""

from argparse import ArgumentParser
from pathlib import Path

from .. import Context, Preset, Study
from . import figures
from .channel import CHANNELS
from .models import make_problem


def arguments(parser: ArgumentParser) -> None:
    summary = "write flow.pvd: the solution on the study's finest mesh, at ν = 0.001 and U = 0.3"
    parser.add_argument("--paraview", action="store_true", help=summary)


def draw(context: Context) -> None:
    names = context.problem.names
    context.save("domain", figures.domain(), "The channel and its two cylinders (Figure 1).")
    context.save("meshes", figures.meshes(names), "The meshes (Figure 2).")
    shown = figures.solved(CHANNELS[names[0] if context.options.paraview else "32_both"])
    context.save("flow", figures.picture(*shown), "The flow at ν = 0.001 and U = 0.3.")
    if context.options.paraview:
        figures.write_for_paraview(context.folder / "flow.pvd", *shown)


STUDY = Study(
    name="navier_stokes",
    title="Navier–Stokes flow past two cylinders",
    problem=lambda options: make_problem(),
    presets={
        "quick": Preset(
            adaptive=True,
            pilot_samples=50,
            request={"normalized_tolerance": 2.5e-2, "max_group_size": 4},
            models=[name for name, channel in CHANNELS.items() if channel.n <= 32],
        ),
        "paper": Preset(
            pilot_samples=100, request={"normalized_tolerance": 1e-3, "max_group_size": 7}
        ),
    },
    arguments=arguments,
    shipped=lambda options: Path(__file__).with_name("statistics.json"),
    pareto_exponents=range(-7, 5),
    cost_styles=figures.COST_STYLES,
    figures=draw,
)
