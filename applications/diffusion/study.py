"""The diffusion study: its presets, options and figures."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

from .. import Context, Preset, Study
from .inputs import draw
from .models import LOG_VARIANCE, SOLVERS, Diffusion
from .problem import make_problem
from .restrictions import CAPS, capped, experiment


def count(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError("it must be at least 1")
    return int(text)


def arguments(parser: ArgumentParser) -> None:
    summary = "pilots for Figure 7, with --preset paper (default: 50)"
    parser.add_argument("--repeats", type=count, default=50, metavar="N", help=summary)
    parser.add_argument("--solver", choices=list(SOLVERS), default="direct", help="default: direct")
    parser.add_argument("--mean-solution", action="store_true", help="also estimate the mean of u")


def squares(fields: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(4.4 * len(fields), 3.5), layout="constrained")
    for axes, (title, values) in zip(
        figure.subplots(1, len(fields), squeeze=False)[0], fields.items()
    ):
        nodes = np.linspace(0, 1, len(values))
        figure.colorbar(axes.contourf(nodes, nodes, values.T, levels=30))
        axes.set(title=title, aspect="equal")
    return figure


def figures(context: Context) -> None:
    model = Diffusion(64, context.options.solver, MPI.COMM_SELF)
    [given] = draw(np.random.default_rng(context.options.seed), ("cells_64",))
    model(given)
    coefficient = np.exp(model.field(given.load) - LOG_VARIANCE / 2)
    sample = squares({"coefficient a": coefficient, "solution u": model.solution()})
    context.save("sample", sample, "One sample, with 64 cells a side.")
    if context.estimate and "u" in context.estimate.mean:
        caption = f"The mean solution. Its L² error is about {context.estimate.stderr['u']:.1e}."
        context.save("mean_solution", squares({"mean of u": context.estimate.mean["u"]}), caption)


STUDY = Study(
    name="diffusion",
    title="Diffusion with a Matérn coefficient",
    problem=lambda options: make_problem(
        options.solver,
        mean_solution=options.mean_solution,
        in_cube=options.adaptive and options.points != "random",
    ),
    presets={
        "quick": Preset(
            adaptive=True,
            pilot_samples=64,
            request={"normalized_tolerance": 5e-3, "max_group_size": 4},
        ),
        "paper": Preset(pilot_samples=1000, request=capped(max(CAPS))),
    },
    arguments=arguments,
    shipped=lambda options: Path(__file__).with_name("statistics.json"),
    experiment=experiment,
    variant=lambda options: "mean-solution" if options.mean_solution else "",
    figures=figures,
)
