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
    """Return an estimate's table, with the notes below it."""
    intervals = result.interval()
    rows = [_row(result, intervals, *answer) for answer in result._answers()]
    notes = [*_bill(result), *_missable(result), *_mesh_notes(result)]
    if result.fixed_settings and result.mesh_error:
        shared = ", ".join(result.fixed_settings)
        notes.append(f"All meshes share {shared}. A time step's error would be left out.")
    notes += _of_inputs(result)
    notes += warning_notes(result.warnings)
    return Printout(_title(result), list(rows[0]), [list(row.values()) for row in rows], notes)


def _of_inputs(result: "Estimate") -> Iterator[str]:
    """Yield what the intervals leave out of the inputs' laws."""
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
    else:
        ends = np.array([value.min(), value.max()])
        ends[abs(ends) < 1e-12 * abs(ends).max()] = 0  # a solver's rounding
        shown = f"{value.size:,} values, {ends[0]:.4g} to {ends[1]:.4g}"
        span = ""
    cells = {"output": name, "mean": shown}
    if result.quantities:
        label = str(quantity) if name in result.mean else f"{name}: {quantity}"
        cells = {"quantity": label, "estimate": shown}
    cells |= {"standard error": error_shown(stderr, value), "95% interval": span}
    if not (result.history or result.quantities):
        cells["predicted error"] = error_shown(result.predicted_stderr[name], value)
    if result.mesh_sizes:
        error = result.mesh_error.get(name)
        cells["mesh error"] = error_shown(error.bound, value) if error else "not known"
    return cells


def _bill(result: "Estimate") -> Iterator[str]:
    """Yield the notes on what the estimate cost, and on what that figure leaves out."""
    line = f"Total cost: {in_runs(result.total_cost, result.costs, result.cost_unit)}"
    if result.pilot_cost is None:
        line += ", leaving out any pilot"
    elif result.pilot_cost:
        line += f", of which the pilot is {result.pilot_cost / result.total_cost:.0%}"
    if stop := result.stopped_by:
        line += f". {STOPS.get(stop, f'The {stop}')} ended the run"
    yield f"{line}."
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
    if count := sum(result.imported.values()):
        yield f"The surrogates also had {count:,} imported runs, which the cost leaves out."
    if result.reused or result.checked:
        yield (
            f"Stored samples: {result.reused:,} reused, and {result.checked:,} run again as a "
            "check, which the cost leaves out."
        )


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


def _mesh_notes(result: "Estimate") -> Iterator[str]:
    """Yield what the intervals leave out, and what would help."""
    left_out = f"The intervals are about {result.finest}, and leave out its"
    if not result.mesh_sizes:
        yield f"{left_out} own error, such as its mesh's."
    elif result.mesh_error:
        yield f"{left_out} mesh error."
    else:
        yield f"{left_out} mesh error. That needs runs of three sizes, or of two and an order."
    bounds = {name: result._mesh_bound(name, 0) for name, _, _ in result._answers()}
    if diverging := [name for name, bound in bounds.items() if bound == math.inf]:
        yield (
            f"It has no bound for {', '.join(diverging)}, where the meshes do not converge. They "
            "may be too coarse or not refined everywhere, or there may be no limit, as for a "
            "stress at a sharp corner."
        )
    if larger := [name for name, bound in bounds.items() if result.stderr[name] < bound < math.inf]:
        yield (
            f"That is above the standard error for {', '.join(larger)}, so more samples will not "
            f"help.{_mesh_advice(result, larger)}"
        )
    irregular = [name for name in larger if result.mesh_error[name].order is None]
    if irregular and len(result.mesh_sizes) > 2:
        yield (
            f"For {', '.join(irregular)} the meshes show no regular order, so that bound is "
            "rough. Noise can cause this, or models that differ in more than size."
        )


def _mesh_advice(result: "Estimate", names: list[str]) -> str:
    """Return the mesh size at which these names' mesh errors would no longer be the larger ones."""
    shrink = 1.0
    for name in names:
        error = result.mesh_error[name]
        aim = max(result.stderr[name], result.tolerances.get(name, 0))
        # Where no order shows, we take the first, which asks for the smaller size.
        shrink = min(shrink, (aim / error.bound) ** (1 / (error.order or 1)))
    if shrink == 1:
        return " It is within the tolerance."
    if shrink < 1 / FURTHEST:
        return ""
    effect = "bring it down to the tolerance" if result.tolerances else "make them equal"
    return f" A mesh size near {result.mesh_sizes[result.finest] * shrink:.2g} would {effect}."
