"""The report's figures with their captions: those that it draws, and those that a study saved."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from .. import plots
from ..api.listing import Paired, drawn_inputs, sampled_outputs
from ..inputs.random_field import RandomField
from ..mlblue.allocation.comparison import Comparison
from ..mlblue.statistics import Statistics
from ..plots import optima, samples
from ..results.estimate import Estimate
from ..results.optimum import Optimum
from ..results.sensitivity import Sensitivity
from ..runs.runs import Runs
from ..support import files
from ..support.errors import InputError
from ..support.ownership import is_ours
from ..support.privacy import shareable

COSTS = "Cost by method, stacked by model."
CORRELATIONS = "How far each pair of models is from perfect correlation."


class Picture(NamedTuple):
    """A figure as the page shows it."""

    png: bytes
    caption: str


def save_figure(figure: Figure, path: files.PathLike, caption: str = "") -> None:
    """Save a figure for a report, which shows the PNG files in its folder that bluest saved.

    Args:
        figure: A matplotlib figure.
        path: The PNG file to write.
        caption: The text to show under it; by default the file's name.
    """
    files.write_result(path, plots.encoded(figure, caption))


def picture_of(figure: Figure, caption: str) -> Picture:
    return Picture(plots.encoded(figure), caption)


def indices(found: Sensitivity) -> Picture:
    """Draw the Sobol' indices."""
    caption = (
        "Sobol' indices, with 95% intervals. The first-order index is the share of the variance "
        "that an input causes alone, and the total one adds its interactions with the others."
    )
    return picture_of(plots.sensitivity(found), caption)


def outputs(estimate: Estimate, runs: Runs | None) -> Iterator[Picture]:
    """Draw the outputs' densities and distribution functions, and the fields that have no mesh."""
    if runs and (sampled := sampled_outputs(runs, list(estimate.costs))):
        caption = "Each output's density, and beside it that of the model with the most samples."
        yield picture_of(samples.histograms(sampled), caption)
    for output in estimate.distributions:
        caption = f"The distribution function of {output}."
        yield picture_of(plots.distribution(estimate, output), caption)
    arrays = {
        quantity: value
        for _, quantity, value in estimate._answers()
        if np.ndim(value) in (1, 2) and quantity.output not in estimate.on_a_mesh
    }
    if arrays:
        caption = "The estimated fields. If a field has a band, it lies between its quantiles."
        yield picture_of(samples.arrays(arrays, estimate.axes), caption)


def tails(estimate: Estimate) -> Iterator[Picture]:
    """Draw each tail that was searched. A probability between two thresholds has no single one."""
    for name, quantity in estimate.quantities.items():
        if name in estimate.searches and (
            quantity._point(estimate.value[name]) or not quantity._is_probability
        ):
            yield picture_of(plots.tail(estimate, name), f"The tail near {name}.")


def refinement(estimate: Estimate) -> Iterator[Picture]:
    """Draw the differences between the meshes, if there are any."""
    caption = (
        "How much each mean changes from a mesh to the next finer one. The slope of the line is "
        "the order of convergence."
    )
    with contextlib.suppress(InputError):
        yield picture_of(plots.refinement(estimate), caption)


def inputs(estimate: Estimate, runs: Runs | None) -> Iterator[Picture]:
    """Draw some realisations of each random field, and the histograms of the other inputs."""
    for name, content in estimate.random_fields.items():
        figure = samples.realisations(name, RandomField._from_json(content))
        yield picture_of(figure, f"Some realisations of {name}, with any measurements.")
    drawn = {
        name: {"all models": values}
        for name, values in (drawn_inputs(runs) if runs else {}).items()
        if name.partition("[")[0] not in estimate.random_fields
    }
    if drawn:
        yield picture_of(samples.histograms(drawn), "The inputs as they were drawn.")


def models(estimate: Estimate, paired: Paired) -> Iterator[Picture]:
    """Draw where the cost went, and the cheaper models against the finest."""
    if estimate.costs:
        yield picture_of(plots.spending(estimate), "Where the cost went.")
    if paired:
        caption = (
            "The cheaper models against the finest on the same inputs. They help most where the "
            "points lie on a straight line, which need not be the grey line of equality."
        )
        yield picture_of(samples.agreement(paired, estimate.finest), caption)


def convergence(estimate: Estimate) -> Iterator[Picture]:
    """Draw how the errors fell, if the estimate has rounds."""
    if estimate.history:
        yield picture_of(plots.convergence(estimate), "The error against the cost, round by round.")


def design(best: Optimum) -> list[Picture]:
    """Draw the objective and the limits around a design, and the path that led to it."""
    around = (
        "The objective and the limits, as one design variable moves away from the returned design. "
        "The lines are from the surrogates, and the dots from the confirming runs."
    )
    return [
        picture_of(optima.surroundings(best), around),
        picture_of(optima.path(best), "The best design after each round."),
    ]


def of_a_study(
    folder: Path, comparison: Comparison | None, statistics: Statistics | None
) -> list[Picture]:
    """Return the figures that we saved in a folder, and draw those of a plan that it lacks."""
    pictures = {}
    for path in filter(is_ours, sorted(folder.glob("*.png"))):
        name = path.stem.removesuffix(".bluest")
        with contextlib.suppress(OSError, KeyError), Image.open(path) as image:
            caption = image.info["Description"]
            content = io.BytesIO(path.read_bytes())
            if shareable(caption) != caption:  # an earlier release saved a path in the file
                content = io.BytesIO()
                image.save(content, "png")
            pictures[name] = Picture(content.getvalue(), caption or name)
    if comparison and "costs" not in pictures:
        pictures["costs"] = picture_of(plots.costs(comparison), COSTS)
    if statistics and "correlations" not in pictures:
        pictures["correlations"] = picture_of(plots.correlations(statistics), CORRELATIONS)
    return list(pictures.values())
