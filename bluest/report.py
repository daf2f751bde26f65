"""One self-contained HTML page about the study in a folder."""

import base64
import contextlib
import html
import io
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.special import ndtri

from . import plots
from .allocation.comparison import Comparison, Frontier, compare
from .laws.random_field import RandomField
from .questions.listing import drawn_inputs, paired_outputs, sampled_outputs, table_of
from .runs.runs import Runs
from .store.reader import read_store
from .support import files
from .support.display import Printout, amount, rounded
from .support.errors import InputError, StoreError
from .support.provenance import Provenance
from .values.estimate import Estimate, Round
from .values.plan import Plan
from .values.quantities import Probability, Quantile
from .values.sensitivity import Sensitivity
from .values.statistics import Statistics

__all__ = ["save_figure", "write_report"]
Paired = dict[str, dict[str, np.ndarray]]  # as from `paired_outputs`
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #d5dae1; margin-top: 2.2rem }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 15px }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e6e9ee }
th:first-child, td:first-child { text-align: left }
figure { margin: 1.5rem 0 }
figcaption { color: #566170 }
img { max-width: 100%; max-height: 36rem }
pre { background: #f3f5f8; padding: .7rem; white-space: pre-wrap; overflow-wrap: anywhere }
.answer table { font-size: 18px }
.answer td:nth-child(2) { font-weight: 600 }
.answer p { margin: .5rem 0 }
.warning { background: #fff4d6; border-left: 4px solid #d99a00; padding: .5rem .8rem }
"""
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
    """Save a figure for a report, which shows every PNG in its folder.

    Args:
        figure: A matplotlib figure.
        path: The PNG file to write.
        caption: The text to show under it.
    """
    files.write_atomically(path, plots.png(figure, caption or CAPTIONS.get(Path(path).stem, "")))


def write_report(folder: files.PathLike, *, title: str | None = None) -> Path:
    """Write `report.html` from the JSON files and the figures in a folder, and give its path.

    Args:
        folder: A store, or a study's output folder.
        title: By default the study's title, or the folder's name.
    """
    folder = Path(folder)

    def load(kind: Any, name: str) -> Any:
        return kind.load(folder / name) if (folder / name).exists() else None

    statistics, plan = load(Statistics, "statistics.json"), load(Plan, "plan.json")
    estimate, runs = load(Estimate, "estimate.json"), None
    with contextlib.suppress(StoreError):  # a spreadsheet's estimate has no store
        runs = read_store(folder)
    if not (statistics or plan or estimate or runs):
        raise InputError(
            f"{folder} has no statistics.json, plan.json or estimate.json. Give the folder of a "
            "store, or of an application's output."
        )
    comparison, frontier = load(Comparison, "comparison.json"), load(Frontier, "frontier.json")
    if estimate and estimate.history:  # a plan in the same folder is not this estimate's
        statistics = plan = comparison = frontier = None
    comparison = comparison or _at_equal_error(statistics, plan)
    provenance = load(Provenance, "run.json") or load(Provenance, "store/run.json")
    warnings = [w for part in (estimate, plan, statistics) if part for w in part.warnings]
    if estimate and plan and estimate.samples and not _follows(estimate, plan):
        warnings.append("The estimate is from an earlier plan than the one shown here.")
    if runs and not (statistics or plan or estimate):
        listed = Counter(table_of(runs)[0]["model"])
        saved = ", ".join(f"{count:,} runs of {model}" for model, count in listed.items())
        warnings.append(
            f"The run is unfinished, with {saved or 'no run'} so far. Run it again to resume."
        )
    paired = (
        paired_outputs(runs, list(estimate.costs)) if runs and estimate and estimate.costs else {}
    )
    sections = {
        "Answer": _answer(estimate) + _warnings(warnings),
        "Outputs": _outputs(runs, estimate) if runs and estimate else "",
        "Tails": _tails(estimate),
        "Mesh error": _mesh_errors(estimate),
        "Which inputs matter": _sensitivity(load(Sensitivity, "sensitivity.json")),
        "Question": _question(estimate)
        + _random_fields(estimate)
        + (_inputs(runs, estimate) if runs and estimate else ""),
        "Figures": _figures(folder, estimate, statistics, comparison, paired),
        "Models": _models(estimate) + _agreement(estimate, paired),
        "Rounds": _rounds(estimate),
        "Plan": _tables(plan),
        "Methods": _tables(comparison) + _tables(frontier),
        "Statistics": _tables(statistics),
        "Repeating the run": _repeating(estimate, provenance),
    }
    heading = html.escape(title or (provenance and provenance.title) or folder.resolve().name)
    body = "\n".join(f"<h2>{name}</h2>\n{part}" for name, part in sections.items() if part)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{heading}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{heading}</h1>\n{body}\n</body></html>\n"
    )
    files.write_atomically(folder / "report.html", page.encode(errors="replace"))
    return folder / "report.html"


def _follows(estimate: Estimate, plan: Plan) -> bool:
    drawn = {name: n + estimate.failures.get(name, 0) for name, n in estimate.samples.items()}
    enough = all(drawn.get(group.name, 0) >= group.samples for group in plan.groups)
    return enough and len(drawn) == len(plan.groups)


def _at_equal_error(statistics: Statistics | None, plan: Plan | None) -> Comparison | None:
    if not (statistics and plan and set(plan.outputs) == set(statistics.outputs)):
        return None
    tolerance = {output: stderr or 1.0 for output, stderr in plan.stderr.items()}
    largest = max(len(group.models) for group in plan.groups) if plan.method == "mlblue" else None
    try:
        return compare(statistics, tolerance=tolerance, max_group_size=largest)
    except InputError:  # too large to plan again
        return None


def _tables(result: Any) -> str:
    tables = result._tables() if result else []
    notes = [[note for note in each.notes if not note.startswith("Warning")] for each in tables]
    return "".join(replace(each, notes=own).html() for each, own in zip(tables, notes))


def _answer(estimate: Estimate | None) -> str:
    shown = _tables(estimate) or "<p>Nothing has been estimated yet.</p>"
    return f'<section class="answer">{shown}</section>'


def _tails(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    intervals, rows, parts = estimate.interval(), [], []
    for name, quantity in estimate.quantities.items():
        if isinstance(quantity, Probability):
            value, (low, high) = estimate.value[name], intervals[name]
            indices = [f"{-ndtri(each):.2f}" for each in (value, high, low)]
            rows.append(
                [f"{name}: {quantity}", f"{value:.3g}", indices[0], f"[{', '.join(indices[1:])}]"]
            )
        between = isinstance(quantity, Probability) and None not in (quantity.above, quantity.below)
        if name in estimate.searches and quantity.output in estimate.distributions and not between:
            parts.append(_figure(plots.png(plots.tail(estimate, name)), f"The tail near {name}."))
        if name in estimate.likeliest:
            given = estimate.likeliest[name]
            named = given.items() if isinstance(given, dict) else enumerate(np.ravel(given))
            inputs = [[str(key), _in_short(value)] for key, value in named]
            title = f"The likeliest input beyond the threshold of {name} that was run"
            parts.append(Printout(title, ["input", "value"], inputs).html())
    header = ["quantity", "probability", "reliability index", "its 95% interval"]
    title = "The reliability index is the normal score with the same probability above it"
    return Printout(title, header, rows).html() * bool(rows) + "".join(parts)


def _in_short(value: Any) -> str:
    entries = [each if isinstance(each, str) else f"{each:.5g}" for each in np.ravel(value)]
    return ", ".join(entries[:4]) + ", …" * (len(entries) > 4)


def _mesh_errors(estimate: Estimate | None) -> str:
    if not (estimate and estimate.mesh_error):
        return ""
    totals, rows = estimate.interval(total=True), []
    for name, quantity, _ in estimate._answers():
        error = estimate.mesh_error.get(name)
        if error:
            digits = partial(rounded, stderr=max(error.bound, estimate.stderr[name]))
            order = "none shows" if error.order is None else f"{error.order:.2f}"
            limit = digits(error.limit) if isinstance(error.limit, float) else ""
            total = f"[{', '.join(map(digits, totals[name]))}]" if name in totals else ""
            rows.append([str(quantity), f"{error.bound:.3g}", order, limit, total])
    header = ["quantity", "bound", "observed order", "limit", "interval with both errors"]
    return Printout("For the limit of ever finer meshes", header, rows).html()


def _sensitivity(found: Sensitivity | None) -> str:
    if not found:
        return ""
    figure = _figure(plots.png(plots.sensitivity(found)), CAPTIONS["sensitivity"])
    return _warnings(found.warnings) + figure + _tables(found)


def _warnings(texts: Sequence[str]) -> str:
    return "".join(f'<p class="warning">{html.escape(text)}</p>' for text in dict.fromkeys(texts))


def _question(estimate: Estimate | None) -> str:
    if not estimate:
        return ""
    goal = [[name.replace("_", " "), _listed(value)] for name, value in estimate.goal.items()]
    goal = [[name, f"{text} {estimate.cost_unit * (name == 'budget')}"] for name, text in goal]
    inputs = [[name, law] for name, law in estimate.inputs.items()]
    tables = [("Inputs", ["input", "law"], inputs), ("Goal", ["limit", "value"], goal)]
    return "".join(Printout(*table).html() for table in tables if table[2])


def _random_fields(estimate: Estimate | None) -> str:
    figures = []
    for name, content in estimate.random_fields.items() if estimate else ():
        figure = plots.realisations(name, field := RandomField._from_json(content))
        marks = " The dots are where it was measured." * bool(len(field._measured))
        figures.append(_figure(plots.png(figure), f"Some realisations of {name}.{marks}"))
    return "".join(figures)


def _outputs(runs: Runs, estimate: Estimate) -> str:
    if not (samples := sampled_outputs(runs, list(estimate.costs))):
        return ""
    caption = "Each output's density, and beside it that of the model with the most samples."
    return _figure(plots.png(plots.densities(samples)), caption)


def _inputs(runs: Runs, estimate: Estimate) -> str:
    fields = tuple(f"{name}[" for name, law in estimate.inputs.items() if " field with " in law)
    shown = {name: each for name, each in drawn_inputs(runs).items() if not name.startswith(fields)}
    if not shown:
        return ""
    return _figure(plots.png(plots.histograms(shown)), "The inputs as they were drawn.")


def _listed(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {amount(each)}" for name, each in value.items())
    return ", ".join(map(amount, np.ravel(value)))


def _agreement(estimate: Estimate | None, paired: Paired) -> str:
    if not (estimate and estimate.model_means):
        return ""
    models = list(estimate.costs or estimate.model_means)  # a plan need not know its costs
    finest, rows = models[0], []
    for output, model in itertools.product(estimate.mean, models):
        if output in estimate.model_means.get(model, ()):
            mean = rounded(estimate.model_means[model][output], estimate.stderr[output])
            pairs = paired.get(output, {}).get(model, np.zeros((2, 1)))
            known = np.ptp(pairs, axis=1).all()
            rows.append([output, model, mean, f"{np.corrcoef(pairs)[0, 1]:.6f}" if known else ""])
    header = ["output", "model", "mean", f"correlation with {finest}"]
    return Printout("Each model's own mean", header, rows).html()


def _models(estimate: Estimate | None) -> str:
    if not (estimate and estimate.costs):
        return ""
    unit, rows = next(iter(estimate.costs.values())), []
    for model, cost in estimate.costs.items():
        runs = estimate.evaluations.get(model, 0)
        rows.append([model, f"{runs:,}", *map(amount, (cost, runs * cost, runs * cost / unit))])
    price = "seconds for" if estimate.cost_unit else "cost of"
    header = ["model", "runs", f"{price} one", f"{price} all", f"in runs of {rows[0][0]}"]
    return Printout("Evaluations", header, rows).html()


def _rounds(estimate: Estimate | None) -> str:
    if not (estimate and estimate.history):
        return ""

    def cell(each: Round, name: str) -> str:
        value = rounded(each.value[name], each.stderr[name]) if name in each.value else ""
        return f"{value} ± {each.stderr[name]:.2g}"

    names = list(estimate.history[-1].stderr)
    rows = [[amount(each.cost), *(cell(each, name) for name in names)] for each in estimate.history]
    rows = [row for row, _ in itertools.groupby(rows)]
    cost = "total seconds" if estimate.cost_unit else "total cost"
    return Printout("Estimates and standard errors", [cost, *names], rows).html()


def _figures(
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
    images = {
        name: plots.png(getattr(plots, name)(subject), CAPTIONS[name])
        for name, subject in drawn.items()
        if subject and not (folder / f"{name}.png").exists()
    }
    if estimate and estimate.mesh_sizes:
        with contextlib.suppress(InputError):  # there is nothing to draw
            images["refinement"] = plots.png(plots.refinement(estimate), CAPTIONS["refinement"])
    if estimate and paired:
        figure = plots.agreement(paired, next(iter(estimate.costs)))
        images["agreement"] = plots.png(figure, CAPTIONS["agreement"])
    answers = estimate._answers() if estimate else []
    if estimate and plots.are_arrays(estimate):
        banded = any(np.ndim(v) == 1 and isinstance(q, Quantile) for _, q, v in answers)
        caption = CAPTIONS["fields"] + " The band lies between its quantiles." * banded
        images["arrays"] = plots.png(plots.arrays(estimate), caption)
    for output in estimate.distributions if estimate else ():
        caption = f"The distribution function of {output}."
        images[caption] = plots.png(plots.distribution(estimate, output), caption)  # type: ignore[arg-type]
    images.update({path.stem: path.read_bytes() for path in sorted(folder.glob("*.png"))})
    figures = []
    for name in sorted(images, key=lambda name: [*LEADING, name].index(name)):
        try:
            caption = Image.open(io.BytesIO(images[name])).info.get("Description") or name
        except OSError:  # not a picture after all
            continue
        figures.append(_figure(images[name], caption))
    return "\n".join(figures)


def _figure(png: bytes, caption: str) -> str:
    source, text = f"data:image/png;base64,{base64.b64encode(png).decode()}", html.escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _repeating(estimate: Estimate | None, provenance: Provenance | None) -> str:
    lines = [f"seed: {estimate.seed}"] if estimate and estimate.seed is not None else []
    if provenance:
        versions = ", ".join(f"{name} {version}" for name, version in provenance.versions.items())
        lines += [f"command: {provenance.command}", f"versions: {versions}"]
    return "".join(f"<pre>{html.escape(line)}</pre>" for line in lines)
