"""How an estimate prints: its table, its bill, and what its error bars leave out."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..quantities import Quantity
from ..support.display import (
    Printout,
    about,
    blind_spot,
    error_shown,
    in_runs,
    rounded,
    warning_notes,
)

if TYPE_CHECKING:
    from .estimate import Estimate

LARGEST_GAIN = 10_000  # over Monte Carlo that is printed; nobody would pay for such a run
FURTHEST = 8  # times finer than the finest mesh, beyond which nobody could follow our advice
STOPS = {"zero": "A value near zero", "size": "The limit on the samples that are kept"}


def printout(result: "Estimate") -> Printout:
    """Return an estimate's table, with what a user should act on and the further details."""
    intervals = result.interval()
    rows = [_row(result, intervals, *answer) for answer in result._answers()]
    notes = [_bill(result), *_mesh_advice(result), *_of_inputs(result)]
    notes += warning_notes(result.warnings)
    details = [*_other_costs(result), *_missable(result), _left_out(result)]
    if len(intervals) < len(rows):
        details.append(
            "A field's error is the norm of its error at all points. Compare it with the field's "
            "own norm, and not with its values."
        )
    cells = [list(row.values()) for row in rows]
    return Printout(_title(result), list(rows[0]), cells, notes, details)


def _of_inputs(result: "Estimate") -> Iterator[str]:
    """Yield the errors of the inputs' laws, which are often larger than the standard error."""
    if result.posterior_error is not None:
        yield (
            "The intervals leave out the posterior's error, which may move a mean by "
            f"{about(result.posterior_error)} of the output's deviation."
        )
        return
    for name, count in result.measured.items():
        yield (
            f"{name} is drawn from {count:,} measured values, whose own sampling error is left out."
        )


def _title(result: "Estimate") -> str:
    title = "Estimate" if result.seed is None else f"Estimate with seed {result.seed}"
    if not result.history:
        return title
    rounds = len(result.history)
    origin = "1 round of" if rounds == 1 else f"{rounds} rounds of"
    points = result.points.replace("sobol", "Sobol")
    return f"{title}, from {origin if result.stopped_by else 'the stored'} {points} points"


def _row(
    result: "Estimate",
    intervals: dict[str, tuple[float, float]],
    name: str,
    quantity: Quantity,
    value: Any,
) -> dict[str, str]:
    """Return one answer's cells by their headings."""
    stderr = result.stderr[name]
    if name in intervals:
        shown, low, high = (rounded(x, stderr) for x in (value, *intervals[name]))
        span = f"[{low}, {high}]"
        unit = ""
    else:
        ends = np.array([value.min(), value.max()])
        ends[abs(ends) < 1e-12 * abs(ends).max()] = 0  # a solver's rounding
        shown = f"{value.size:,} values, {ends[0]:.4g} to {ends[1]:.4g}"
        if name in result.norms:
            shown += f", norm {result.norms[name]:.4g}"
        span = ""
        unit = " in norm"
    cells = {"output": name, "mean": shown}
    if result.quantities:
        label = str(quantity) if name in result.mean else f"{name}: {quantity}"
        cells = {"quantity": label, "estimate": shown}
    cells |= {"standard error": error_shown(stderr, value) + unit, "95% interval": span}
    if not (result.history or result.quantities):
        cells["predicted error"] = error_shown(result.predicted_stderr[name], value) + unit
    if result.mesh_sizes:
        error = result.mesh_error.get(name)
        cells["mesh error"] = error_shown(error.bound, value) + unit if error else "not known"
    return cells


def _bill(result: "Estimate") -> str:
    """Return the note on what the estimate cost, with what that figure leaves out."""
    line = f"Total cost: {in_runs(result.total_cost, result.costs, result.cost_unit)}"
    left_out = []
    if result.pilot_cost is None:
        left_out.append("any pilot")
    elif result.pilot_cost:
        line += f", of which the pilot is {result.pilot_cost / result.total_cost:.0%}"
    if count := sum(result.imported.values()):
        left_out.append(f"{count:,} imported runs")
    if result.checked:
        left_out.append(f"{result.checked:,} runs that checked the store")
    if left_out:
        line += f", leaving out {' and '.join(left_out)}"
    if stop := result.stopped_by:
        line += f". {STOPS.get(stop, f'The {stop}')} ended the run"
    return f"{line}."


def _other_costs(result: "Estimate") -> Iterator[str]:
    """Yield what a smaller error or plain Monte Carlo would cost, and what the store saved."""
    sampling_matters = any(result.stderr[n] > result._mesh_bound(n, 0) for n in result.value)
    if result.half_error_cost and sampling_matters:
        more = in_runs(result.half_error_cost, result.costs, result.cost_unit, rough=True)
        yield f"Half the error would cost about {more} in all."
    helped = np.count_nonzero(list(result.evaluations.values())) > 1 or result.points != "random"
    mixed = result.searches and len(result.value) > 1  # the comparison would ignore the rare event
    if result.monte_carlo_cost and result.pilot_cost is not None and helped and not mixed:
        ratio = result.monte_carlo_cost / result.total_cost
        times = f"about {about(ratio)}" if ratio < LARGEST_GAIN else f"over {LARGEST_GAIN:,}"
        yield f"Plain Monte Carlo would cost {times} times as much."
    if result.reused:
        yield f"{result.reused:,} samples came from the store."


def _missable(result: "Estimate") -> Iterator[str]:
    """Yield what the finest model's runs may have missed, and what a search saw on other meshes."""
    finest = result.finest
    if not result.searches:
        runs = sum(  # a model's own name may have a plus in it
            n for group, n in result.samples.items() if f" + {finest} + " in f" + {group} + "
        )
        if result.history:
            runs -= result.failures.get(finest, 0)
        yield from blind_spot(runs, finest)
        return
    for name in result.searches:
        values = [
            f"{rounded(result.model_means[mesh][name], result.stderr[name])} on {mesh}"
            for mesh in list(result.mesh_sizes)[1:]
            if name in result.model_means.get(mesh, ())
        ]
        if values:
            yield f"On coarser meshes, {name} is about {' and '.join(values)}."
    missable = max(search.missable for search in result.searches.values())
    yield (
        "The search can miss a separate region that no run or cheaper model hints at, "
        f"if its probability is below {missable:.2g}."
    )


def _left_out(result: "Estimate") -> str:
    """Return what the intervals are about."""
    error = "mesh error" if result.mesh_sizes else "own error, such as its mesh's"
    return f"The intervals are about {result.finest}, and leave out its {error}."


def _mesh_advice(result: "Estimate") -> Iterator[str]:
    """Yield what to change about the meshes, if their error is unknown or the larger one."""
    if result.mesh_sizes and not result.mesh_error:
        yield "The mesh error needs runs of three sizes, or of two and an order."
    if result.fixed_settings and result.mesh_error:
        shared = ", ".join(result.fixed_settings)
        yield f"All meshes share {shared}. A time step's error would be left out."
    bounds = {name: result._mesh_bound(name, 0) for name, _, _ in result._answers()}
    if diverging := [name for name, bound in bounds.items() if bound == math.inf]:
        yield (
            f"The mesh error has no bound for {', '.join(diverging)}, where the meshes do not "
            "converge. They may be too coarse or not refined everywhere, or there may be no limit, "
            "as for a stress at a sharp corner."
        )
    above = "the tolerance" if result.tolerances else "the standard error"
    rough = []
    shrinks = {}  # of the mesh size, at which the mesh error would no longer be above that
    for name, bound in bounds.items():
        aim = max(result.stderr[name], result.tolerances.get(name, 0))
        if not aim < bound < math.inf:
            continue
        if order := result.mesh_error[name].order:
            shrinks[name] = (aim / bound) ** (1 / order)
        else:
            rough.append(name)
    if shrinks:
        advice = (
            f"The mesh error is above {above} for {', '.join(shrinks)}, so more samples will not "
            "help."
        )
        if (shrink := min(shrinks.values())) >= 1 / FURTHEST:
            size = result.mesh_sizes[result.finest] * shrink
            advice += f" A mesh size near {size:.2g} would make them equal."
        yield advice
    if rough:
        yield (
            f"The mesh error may be above {above} for {', '.join(rough)}. No regular order shows, "
            "so that bound is rough. More samples or a further mesh may lower it."
        )
