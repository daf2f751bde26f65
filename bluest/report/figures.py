"""The report's figures, each with its caption and embedded in the page."""

import base64
import contextlib
import html
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from .. import plots
from ..api.listing import drawn_inputs, sampled_outputs
from ..inputs.random_field import RandomField
from ..mlblue.allocation.comparison import Comparison
from ..mlblue.statistics import Statistics
from ..results.estimate import Estimate
from ..runs.runs import Runs
from ..support import files
from ..support.errors import InputError
from ..support.ownership import is_ours
from ..support.privacy import shareable

Paired = dict[str, dict[str, np.ndarray]]  # as from `paired_outputs`
CAPTIONS = {
    "convergence": "The error against the cost, round by round.",
    "spending": "Where the cost went.",
    "agreement": "The cheaper models against the finest on the same inputs. They help most where "
    "the points lie on a straight line, which need not be the grey line of equality.",
    "refinement": "How much each mean changes from a mesh to the next finer one. The slope of the "
    "line is the order of convergence.",
    "sensitivity": "Sobol' indices, with 95% intervals. The first-order index is the share of the "
    "variance that an input causes alone, and the total one adds its interactions with the others.",
    "fields": "The estimated fields, entry by entry.",
    "costs": "Cost by method, stacked by model.",
    "correlations": "How far each pair of models is from perfect correlation.",
}
LEADING = ("refinement", "convergence", "spending", "costs")


def save_figure(figure: Figure, path: files.PathLike, caption: str = "") -> None:
    """Save a figure for a report, which shows the PNG files in its folder that bluest saved.

    Args:
        figure: A matplotlib figure.
        path: The PNG file to write.
        caption: The text to show under it.
    """
    files.write_result(path, plots.png(figure, caption or CAPTIONS.get(Path(path).stem, "")))


def embedded(png: bytes, caption: str) -> str:
    source, text = (
        f"data:image/png;base64,{base64.b64encode(png).decode()}",
        html.escape(shareable(caption)),
    )
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def all_figures(
    folder: Path,
    estimate: Estimate | None,
    statistics: Statistics | None,
    comparison: Comparison | None,
    paired: Paired,
) -> str:
    drawn: dict[str, Any] = {
        "convergence": estimate and estimate.history and estimate,
        "spending": estimate and estimate.costs and estimate,
        "costs": comparison,
        "correlations": statistics,
    }
    saved = _saved_figures(folder)
    images = {
        name: plots.png(getattr(plots, name)(subject), CAPTIONS[name])
        for name, subject in drawn.items()
        if subject and name not in saved
    }
    if estimate and estimate.mesh_sizes:
        with contextlib.suppress(InputError):  # there is nothing to draw
            images["refinement"] = plots.png(plots.refinement(estimate), CAPTIONS["refinement"])
    if estimate and paired:
        figure = plots.agreement(paired, next(iter(estimate.costs)))
        images["agreement"] = plots.png(figure, CAPTIONS["agreement"])
    answers = estimate._answers() if estimate else []
    if estimate and plots.are_arrays(estimate):
        banded = any(np.ndim(v) == 1 and q._has_tail for _, q, v in answers)
        caption = CAPTIONS["fields"] + " The band lies between its quantiles." * banded
        images["arrays"] = plots.png(plots.arrays(estimate), caption)
    for output in estimate.distributions if estimate else ():
        caption = f"The distribution function of {output}."
        images[caption] = plots.png(plots.distribution(estimate, output), caption)  # type: ignore[arg-type]
    images.update(saved)
    figures = []
    for name in sorted(images, key=lambda name: [*LEADING, name].index(name)):
        caption = Image.open(io.BytesIO(images[name])).info.get("Description") or name
        figures.append(embedded(images[name], caption))
    return "\n".join(figures)


def _saved_figures(folder: Path) -> dict[str, bytes]:
    """Return by name the figures that we saved with a caption, and none of the user's pictures."""
    figures = {}
    for path in filter(is_ours, sorted(folder.glob("*.png"))):
        with contextlib.suppress(OSError, KeyError), Image.open(path) as image:
            caption, content = image.info["Description"], path.read_bytes()
            if shareable(caption) != caption:  # an earlier release saved it as it was given
                metadata, buffer = PngInfo(), io.BytesIO()
                metadata.add_text("Description", shareable(caption))
                image.save(buffer, "png", pnginfo=metadata)
                content = buffer.getvalue()
            figures[path.stem.removesuffix(".bluest")] = content
    return figures


def field_figures(estimate: Estimate | None) -> str:
    figures = []
    for name, content in estimate.random_fields.items() if estimate else ():
        figure = plots.realisations(name, field := RandomField._from_json(content))
        marks = " The dots are where it was measured." * bool(len(field._measured))
        figures.append(embedded(plots.png(figure), f"Some realisations of {name}.{marks}"))
    return "".join(figures)


def output_figure(runs: Runs, estimate: Estimate) -> str:
    if not (samples := sampled_outputs(runs, list(estimate.costs))):
        return ""
    caption = "Each output's density, and beside it that of the model with the most samples."
    return embedded(plots.png(plots.densities(samples)), caption)


def input_figure(runs: Runs, estimate: Estimate) -> str:
    fields = tuple(f"{name}[" for name, law in estimate.inputs.items() if " field with " in law)
    shown = {name: each for name, each in drawn_inputs(runs).items() if not name.startswith(fields)}
    if not shown:
        return ""
    return embedded(plots.png(plots.histograms(shown)), "The inputs as they were drawn.")
