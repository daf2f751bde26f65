"""Puts a folder's results together as one page."""

import contextlib
import html
import re
from collections import Counter
from pathlib import Path
from typing import Any

from ..api.listing import paired_outputs, table_of
from ..mlblue.allocation.comparison import Comparison, Frontier, compare
from ..mlblue.plan import Plan
from ..mlblue.statistics import Statistics
from ..results.estimate import Estimate
from ..results.sensitivity import Sensitivity
from ..runs.store.reader import read_store
from ..support import files
from ..support.errors import InputError, StoreError
from ..support.privacy import shareable
from ..support.provenance import Provenance
from . import figures, sections

# The first line is how `ownership.MARKS` knows a report.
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
    parts = {
        "Answer": sections.answer(estimate) + sections.warning_boxes(warnings),
        "Outputs": figures.output_figure(runs, estimate) if runs and estimate else "",
        "Tails": sections.tails(estimate),
        "Mesh error": sections.mesh_errors(estimate),
        "Which inputs matter": sections.indices(load(Sensitivity, "sensitivity.json")),
        "Question": sections.question(estimate)
        + figures.field_figures(estimate)
        + (figures.input_figure(runs, estimate) if runs and estimate else ""),
        "Figures": figures.all_figures(folder, estimate, statistics, comparison, paired),
        "Models": sections.evaluations(estimate) + sections.model_means(estimate, paired),
        "Rounds": sections.rounds(estimate),
        "Plan": sections.tables_of(plan),
        "Methods": sections.tables_of(comparison) + sections.tables_of(frontier),
        "Statistics": sections.tables_of(statistics),
        "Repeating the run": sections.repeating(estimate, provenance),
    }
    heading = title or (provenance and provenance.title) or folder.resolve().name
    heading = html.escape(shareable(heading))
    body = "\n".join(f"<h2>{name}</h2>\n{part}" for name, part in parts.items() if part)
    body = re.sub(r"(?<=>)[^<]+", _shareable_text, body)
    page = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{heading}</title><style>{STYLE}</style></head>\n"
        f"<body><h1>{heading}</h1>\n{body}\n</body></html>\n"
    )
    files.write_result(folder / "report.html", page.encode(errors="replace"))
    return folder / "report.html"


def _shareable_text(between_tags: re.Match[str]) -> str:
    return html.escape(shareable(html.unescape(between_tags[0])))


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
