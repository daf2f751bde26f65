"""Reads a folder's results, and puts them into the template `page.html` as sections."""

import base64
import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from ..api.listing import paired_outputs
from ..mlblue.allocation.comparison import Comparison, Frontier, compare
from ..mlblue.plan import Plan
from ..mlblue.statistics import Statistics
from ..results.estimate import Estimate
from ..results.optimum import Optimum
from ..results.posterior import Posterior
from ..results.sensitivity import Sensitivity
from ..runs.runs import Runs
from ..runs.store.reader import read_store
from ..support import files
from ..support.display import Printout
from ..support.errors import InputError, StoreError
from ..support.privacy import shareable
from ..support.provenance import Provenance
from . import figures, tables
from .figures import Picture
from .posterior import of_data, of_inputs


class Section(NamedTuple):
    """A heading of the page and what stands under it. The `lines` are shown as code."""

    title: str
    tables: Sequence[Printout] = ()
    pictures: Sequence[Picture] = ()
    warnings: Sequence[str] = ()
    lines: Sequence[str] = ()


def write_report(folder: files.PathLike, *, title: str | None = None) -> Path:
    """Write `report.html` from the JSON files and the figures in a folder, and give its path.

    Args:
        folder: A store, or a study's output folder.
        title: By default the study's title, or the folder's name.
    """
    folder = Path(folder)
    run = _load(Provenance, folder / "run.json") or _load(Provenance, folder / "store/run.json")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        title=title or (run and run.title) or folder.resolve().name,
        sections=[section for section in _sections(folder, run) if any(section[1:])],
    )
    path = folder / "report.html"
    files.write_result(path, page.encode(errors="replace"))
    return path


def _load(kind: Any, path: Path) -> Any:
    """Return the result of this kind that is saved at a path, or None if there is no such file."""
    return kind.load(path) if path.exists() else None


def _as_text(value: str | bytes) -> str:
    """Encode a picture, or take passwords and paths out of a text. Every value passes here."""
    return base64.b64encode(value).decode() if isinstance(value, bytes) else shareable(value)


def _sections(folder: Path, run: Provenance | None) -> Iterator[Section]:
    """Yield the sections of the page in their order, including the empty ones."""
    estimate = _load(Estimate, folder / "estimate.json")
    statistics = _load(Statistics, folder / "statistics.json")
    plan = _load(Plan, folder / "plan.json")
    comparison = _load(Comparison, folder / "comparison.json")
    frontier = _load(Frontier, folder / "frontier.json")
    runs = None
    with contextlib.suppress(StoreError):  # a spreadsheet's estimate has no store
        runs = read_store(folder)
    if estimate and estimate.history:  # a plan in the same folder is not this estimate's
        statistics = plan = comparison = frontier = None
    if statistics and plan and not comparison:
        comparison = _at_equal_error(statistics, plan)

    posterior = _load(Posterior, folder / "posterior.json")
    best = _design_under(posterior, folder) or _load(Optimum, folder / "optimum.json")
    if best:
        yield from _about_the_design(best)
    if posterior:
        yield from _about_the_posterior(posterior)
    staged = best or posterior
    if staged and (prediction := _load(Estimate, folder / "prediction.json")):
        pictures = list(figures.outputs(prediction, None))
        yield Section("Predictions", tables.printed(prediction), pictures, prediction.warnings)

    warnings = [text for part in (estimate, plan, statistics) if part for text in part.warnings]
    if estimate:
        if plan and estimate.samples and not _follows(estimate, plan):
            warnings.append("The estimate is from an earlier plan than the one shown here.")
    elif plan or statistics:
        warnings.append("Nothing has been estimated yet.")
    elif runs and not staged:
        warnings.append("The run is unfinished. Run it again to resume, or see `bluest status`.")
    elif not staged:
        raise InputError(
            f"{folder} has no statistics.json, plan.json or estimate.json. Give the folder of a "
            "store, or of an application's output."
        )
    title = "Estimate of the problem as it was given" if staged else "Answer"
    yield Section(title, tables.printed(estimate), warnings=list(dict.fromkeys(warnings)))

    if found := _load(Sensitivity, folder / "sensitivity.json"):
        chart = figures.indices(found)
        yield Section("Which inputs matter", tables.printed(found), [chart], found.warnings)
    if estimate:
        yield from _about_the_estimate(estimate, runs)
    yield Section("Figures", pictures=figures.of_a_study(folder, comparison, statistics))
    yield Section("Plan", tables.printed(plan))
    yield Section("Methods", tables.printed(comparison) + tables.printed(frontier))
    yield Section("Statistics", tables.printed(statistics))

    lines = []
    if (result := estimate or staged) and result.seed is not None:
        lines.append(f"seed: {result.seed}")
    if run:
        versions = ", ".join(f"{name} {version}" for name, version in run.versions.items())
        lines += [f"command: {run.command}", f"versions: {versions}"]
    yield Section("Repeating the run", lines=lines)


def _design_under(posterior: Posterior | None, folder: Path) -> Optimum | None:
    """Return the design that was found under this very posterior, which its `error` tells."""
    if not posterior:
        return None
    for path in folder.glob("derived/*/optimum.json"):
        best = Optimum.load(path)
        if best.estimate.posterior_error == posterior.error:
            return best
    return None


def _about_the_design(best: Optimum) -> Iterator[Section]:
    """Yield the sections of the search for a design."""
    yield Section("Design", tables.printed(best), warnings=best.warnings)
    yield _further("Around the design", tables.mesh_errors(best.estimate), figures.design(best))


def _about_the_posterior(posterior: Posterior) -> Iterator[Section]:
    """Yield the sections of a calibration."""
    yield Section("Posterior", tables.printed(posterior), warnings=posterior.warnings)
    yield Section("What the data say of the inputs", pictures=of_inputs(posterior))
    yield Section("How the model fits the data", pictures=of_data(posterior))


def _about_the_estimate(estimate: Estimate, runs: Runs | None) -> Iterator[Section]:
    """Yield the sections that explain an estimate, with what its runs show if there is a store."""
    yield _further("Outputs", (), figures.outputs(estimate, runs))
    yield _further("Tails", tables.tails(estimate), figures.tails(estimate))
    yield _further("Mesh error", tables.mesh_errors(estimate), figures.refinement(estimate))
    yield _further("Question", tables.question(estimate), figures.inputs(estimate, runs))
    paired = paired_outputs(runs, list(estimate.costs)) if runs else {}
    yield _further("Models", tables.models(estimate, paired), figures.models(estimate, paired))
    yield _further("Rounds", tables.rounds(estimate), figures.convergence(estimate))


def _further(title: str, details: Iterable[Printout], pictures: Iterable[Picture]) -> Section:
    """Return a section of further details, without those tables that have no rows."""
    return Section(title, [table for table in details if table.rows], list(pictures))


def _at_equal_error(statistics: Statistics, plan: Plan) -> Comparison | None:
    """Compare the methods at the plan's errors, unless the statistics cannot be planned for."""
    tolerance = {output: stderr or 1.0 for output, stderr in plan.stderr.items()}
    largest = max(len(group.models) for group in plan.groups) if plan.method == "mlblue" else None
    with contextlib.suppress(InputError):
        return compare(statistics, tolerance=tolerance, max_group_size=largest)
    return None


def _follows(estimate: Estimate, plan: Plan) -> bool:
    """Return whether the estimate has the plan's groups, each with at least the plan's samples."""
    drawn = {name: n + estimate.failures.get(name, 0) for name, n in estimate.samples.items()}
    enough = all(drawn.get(group.name, 0) >= group.samples for group in plan.groups)
    return enough and len(drawn) == len(plan.groups)
