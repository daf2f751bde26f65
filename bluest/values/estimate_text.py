"""How an estimate prints: its table, its bill, and what its error bars leave out."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..support.display import (
    Printout,
    about,
    blind_spot,
    error_shown,
    in_runs,
    rounded,
    warning_notes,
)
from .mesh_error import MeshError, mesh_notes

if TYPE_CHECKING:
    from .estimate import Estimate

LARGEST_GAIN = 10_000  # over Monte Carlo that is printed; nobody would pay for such a run
STOPS = {"zero": "A value near zero", "size": "The limit on the samples that are kept"}


def printout(result: "Estimate") -> Printout:
    intervals, planned, rows = result.interval(), not (result.history or result.quantities), []
    for name, quantity, value in result._answers():
        stderr = result.stderr[name]
        ends = np.array([np.min(value), np.max(value)])
        ends[abs(ends) < 1e-12 * abs(ends).max()] = 0  # a solver's rounding
        shown, span = f"{np.size(value):,} values, {ends[0]:.4g} to {ends[1]:.4g}", ""
        if name in intervals:
            shown, low, high = (rounded(x, stderr) for x in (value, *intervals[name]))
            span = f"[{low}, {high}]"
        label = str(quantity) if result.quantities else name
        label = label if name in result.mean else f"{name}: {quantity}"
        predicted = [error_shown(result.predicted_stderr[name], value)] * planned
        error = result.mesh_error.get(name)
        bound = error_shown(error.bound, value) if error else "not known"
        mesh = [bound] * bool(result.mesh_sizes)
        rows.append([label, shown, error_shown(stderr, value), span, *predicted, *mesh])
    first = ["quantity", "estimate"] if result.quantities else ["output", "mean"]
    header = [
        *first,
        "standard error",
        "95% interval",
        *["predicted error"] * planned,
        *["mesh error"] * bool(result.mesh_sizes),
    ]
    title = "Estimate" if result.seed is None else f"Estimate with seed {result.seed}"
    if result.history:
        points = result.points.replace("sobol", "Sobol")
        rounds = f"{len(result.history)} round{'s' * (len(result.history) > 1)} of"
        title += f", from {rounds if result.stopped_by else 'the stored'} {points} points"
    errors = {name: result.stderr[name] for name, _, _ in result._answers()}
    mesh = mesh_notes(
        result.mesh_error, errors, result.tolerances, result.mesh_sizes, result.finest
    )
    if result.fixed_settings and result.mesh_error:
        shared = ", ".join(result.fixed_settings)
        mesh.append(f"All meshes share {shared}. A time step's error would be left out.")
    data = [
        f"{name} is drawn from {n:,} measured values, whose own sampling error is left out."
        for name, n in result.measured.items()
    ]
    runs = sum(n for g, n in result.samples.items() if f" + {result.finest} + " in f" + {g} + ")
    runs -= result.failures.get(result.finest, 0) if result.history else 0
    notes = [*_bill(result), *(list(_search_notes(result)) or blind_spot(runs, result.finest))]
    notes += [*mesh, *data]
    notes += warning_notes(result.warnings)
    return Printout(title, header, rows, notes)


def _search_notes(result: "Estimate") -> Iterator[str]:
    for name in result.searches:
        meshes = [m for m in list(result.mesh_sizes)[1:] if name in result.model_means.get(m, ())]
        if meshes:
            values = (
                f"{rounded(result.model_means[m][name], result.stderr[name])} on {m}"
                for m in meshes
            )
            yield f"On coarser meshes, {name} is about {' and '.join(values)}."
    for search in list(result.searches.values())[:1]:
        yield (
            "The search can miss a separate region that no run or cheaper model hints at, "
            f"if its probability is below {search.missable:.2g}."
        )


def _bill(result: "Estimate") -> list[str]:
    line = f"Total cost: {in_runs(result.total_cost, result.costs, result.cost_unit)}"
    if result.pilot_cost is None:
        line += ", leaving out any pilot"
    elif result.pilot_cost:
        line += f", of which the pilot is {result.pilot_cost / result.total_cost:.0%}"
    if result.stopped_by:
        cause = STOPS.get(result.stopped_by, f"The {result.stopped_by}")
        line += f". {cause} ended the run"
    lines = [f"{line}."]
    bounds = {name: result.mesh_error.get(name, MeshError(0)).bound for name in result.value}
    if result.half_error_cost and any(result.stderr[n] > bound for n, bound in bounds.items()):
        more = in_runs(result.half_error_cost, result.costs, result.cost_unit, rough=True)
        lines.append(f"Half the error would cost about {more} in all.")
    helped = sum(map(bool, result.evaluations.values())) > 1 or result.points != "random"
    mixed = result.searches and len(result.value) > 1  # the comparison would ignore the rare event
    if result.monte_carlo_cost and result.pilot_cost is not None and helped and not mixed:
        ratio = result.monte_carlo_cost / result.total_cost
        times = f"about {about(ratio)}" if ratio < LARGEST_GAIN else f"over {LARGEST_GAIN:,}"
        lines.append(f"Plain Monte Carlo would cost {times} times as much.")
    if result.imported:
        count = sum(result.imported.values())
        lines.append(f"The surrogates also had {count:,} imported runs, which the cost leaves out.")
    if result.reused or result.checked:
        lines.append(
            f"Stored samples: {result.reused:,} reused, and {result.checked:,} run again as a "
            "check, which the cost leaves out."
        )
    return lines
