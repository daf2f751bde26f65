"""Takes runs that were made elsewhere into a store."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..api import read_runs
from ..engines.mpi import on_root
from ..evaluation.single import run_once
from ..laws.inputs import Cube
from ..questions.gathered import basis_for
from ..runs import columns
from ..runs.imported import imports_of, twins_among
from ..runs.runs import Runs
from ..runs.saved import Listing
from ..store.folder import Store
from ..support.errors import BluestError, InputError, warn
from ..support.files import PathLike
from ..values.problem import Problem, checked_problem
from .run_tables import RunTable
from .spreadsheets.names import find

VERIFIED = 2  # runs of each model
AGREEMENT = 0.01, 1e-3  # of an output's deviation and of its size, which rounded inputs may cause


def import_runs(problem: Problem, store: PathLike, runs: Any) -> int:
    """Add runs that were made elsewhere to a store, and give the number of those that were new.

    They train the surrogates and give sensitivities, but are never averaged as samples. Two of each
    model are run again to verify them, if that model can run.

    Args:
        problem: The problem that they belong to. Its inputs' laws need not be those of the runs.
        store: A store or a study's output folder, which may be new.
        runs: A text file such as CSV, a DataFrame, what `read_runs` gives, or another store. It has
            a column for each input and each output that is a number, and may have one called
            `model`. By default the runs are the first model's.
    """
    count, warnings = on_root(lambda: imported(checked_problem(problem), Path(store), runs))
    on_root(lambda: warn(warnings))
    return count


def imported(problem: Problem, path: Path, source: Any) -> tuple[int, list[str]]:
    """The number of new runs, and any warnings."""
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        source = read_runs(source)
    store = Store(path / "store" if (path / "store" / "store.json").exists() else path, [])
    runs, warnings = store.runs_so_far(problem), list[str]()
    basis_for(runs, "Imported runs need")
    assert isinstance(cube := runs.cube, Cube)
    found = dict(_listings(runs, cube, source, warnings))
    new = {
        model: own
        for model, each in found.items()
        if len((own := _new(runs, cube, model, each)).numbers)
    }
    for model, listing in new.items():
        warnings += _verify(runs, cube, model, listing)
    if new:
        with store.locked():
            store.save_imports(problem, new)
        usable = imports_of(runs := store.runs_so_far(problem), problem.names)
        total = sum(len(own.numbers) for *_, own in runs.listings(kind="imported"))
        if unused := total - (usable.ran.sum() if usable else 0):
            warnings.append(
                f"{unused:,} of the {total:,} imported runs lie outside the inputs' laws, or very "
                "far out in them. They are kept, but not used."
            )
    return sum(len(listing.numbers) for listing in new.values()), warnings


def _listings(
    runs: Runs, cube: Cube, source: Any, warnings: list[str]
) -> Iterator[tuple[str, Listing]]:
    problem, outputs, like = runs.problem, runs.identity.scalars, columns.of_block(cube.example)
    if not outputs:
        raise InputError("Only outputs that are numbers can be imported, and all are fields.")
    columns.as_block(like, cube.example)  # it refuses an input that no table can have
    table = RunTable(source, [*like, *outputs])
    if not len(table.lines):
        raise InputError(f"{table.label} has no rows.")
    models = _models(table, problem.names, [*like, *outputs])
    own = {
        n: [o in (m.outputs or outputs) for o in outputs]
        for n, m in zip(problem.names, problem.models)
    }
    needed = [o for k, o in enumerate(outputs) if any(own[name][k] for name in {*models} & {*own})]
    inputs = table.columns(_places(table, "input", list(like), outputs), like)
    given = table.columns(_places(table, "output", needed, ()), {})
    values = np.transpose([given.get(output, np.full(len(models), np.nan)) for output in outputs])
    numbers = np.array([each for each in inputs.values() if each.dtype.kind != "U"]).reshape(
        -1, len(models)
    )
    blank = np.isnan(numbers).all(axis=0) & np.isnan(values).all(axis=1)
    for row in np.flatnonzero(~blank & ~np.isfinite(numbers).all(axis=0)):
        raise InputError(f"{table.label}, {table.where(row)}: an input is missing or not finite.")
    for row in np.flatnonzero(~blank & ~np.isin(models, problem.names)):
        known = ", ".join(problem.names)
        raise InputError(
            f"{table.label}, {table.where(row)}: the model {str(models[row])!r:.80} is not "
            f"one of {known}."
        )
    whole = Listing(
        np.arange(len(models)), values, np.full(len(models), "", object), blank & False, inputs
    )
    count = 0
    for name in problem.names:
        rows = ~blank & (models == name) & np.isfinite(values[:, own[name]]).all(axis=1)
        count += rows.sum()
        yield name, whole._replace(outputs=np.where(own[name], values, np.nan)).take(rows)
    if not count:
        raise InputError(f"{table.label} has no row with all the inputs and outputs.")
    if lacking := (~blank).sum() - count:
        warnings.append(
            f"{lacking:,} rows lack an output, as failed runs do, and were left out. A surrogate "
            "goes on smoothly where the model fails."
        )


def _places(
    table: RunTable, kind: str, names: Sequence[str], others: Sequence[str]
) -> dict[str, int]:
    """A name that two columns would have gets a prefix, as in `read_runs`."""
    places: dict[str, int] = {}
    for name in names:
        place = table.place(f"{kind}.{name}", *[name] * (name not in others))
        if place is None or place in places.values():
            header = ", ".join(map(repr, filter(None, table.header)))
            raise InputError(
                f"{table.label} has no column for the {kind} {name!r}, only {header:.1000}."
            )
        places[name] = place
    return places


def _models(table: RunTable, names: Sequence[str], taken: Sequence[str]) -> np.ndarray:
    """Dakota's `interface` may name them too."""
    place = (
        None
        if "model" in taken and table.place("input.model", "output.model") is None
        else table.place("model")
    )
    named = place if place is not None else table.place("interface")
    cells = [] if named is None else table.texts(named).tolist()
    found = {cell: [names[k] for k in find(cell, names)] for cell in cells}
    if place is None and len(found) <= 1 and not any(found.values()):
        return np.full(len(table.lines), names[0])
    return np.array([(*found[cell], cell)[0] for cell in cells])


def _new(runs: Runs, cube: Cube, model: str, listing: Listing) -> Listing:
    """Without those that the store has, or that the table has twice."""

    def standardised(own: Listing) -> np.ndarray:
        block = columns.as_block(own.inputs, cube.example)
        return (cube.inverse.entries(block) / cube.inverse.scales)[:, cube.inverse.moved]

    if not len(listing.numbers):
        return listing
    firsts = np.unique(standardised(listing), True, axis=0)[1]
    listing, spreads = listing.take(np.sort(firsts)), listing.outputs.std(axis=0)
    for _, name, own in runs.listings():
        known = own.take(~own.bare & ~own.failed)
        if (
            name == model
            and len(known.numbers)
            and len(listing.numbers)
            and listing.inputs.keys() <= known.inputs.keys()
        ):
            places = twins_among(standardised(listing), standardised(known), 1e-3)
            given, stored = listing.outputs[places >= 0], known.outputs[places[places >= 0]]
            for row, k in np.argwhere(abs(given - stored) > _allowed(given, spreads)):
                raise InputError(
                    f"The store has a run of {model!r} with the inputs of one of these, but with "
                    f"{runs.identity.scalars[k]} = {stored[row, k]:.6g}, where the table has "
                    f"{given[row, k]:.6g}. A corrected table needs a new store."
                )
            listing = listing.take(places < 0)
    return listing


def _verify(runs: Runs, cube: Cube, model: str, listing: Listing) -> Iterator[str]:
    """On the runs at the upper and the lower quartile, which differ but are not extreme."""
    problem, outputs = runs.problem, listing.outputs
    order = np.argsort(np.nanmax(outputs, axis=1))
    block = columns.as_block(listing.inputs, cube.example)
    for row in dict.fromkeys(
        order[(2 * np.arange(VERIFIED) + 1) * len(order) // (2 * VERIFIED)].tolist()
    ):
        try:
            now = run_once(problem, problem.names.index(model), columns.select(block, row))
        except BluestError as error:
            cause = str(error).splitlines()[0].rstrip(".")
            yield f"The imported runs of {model!r} could not be verified. {cause}."
            return
        for output, given, spread in zip(runs.identity.scalars, outputs[row], outputs.std(axis=0)):
            if abs(now.get(output, given) - given) > _allowed(given, spread):
                raise InputError(
                    f"These runs are not those of the model {model!r}: for one of them it gives "
                    f"{output} = {now[output]:.6g}, and the table has {given:.6g}. Check the units "
                    "and the columns. Nothing was imported."
                )


def _allowed(given: Any, spread: Any) -> Any:
    """How far rounding may have moved an output in a table."""
    of_size = np.minimum(AGREEMENT[1] * abs(given), np.where(spread > 0, spread, np.inf))
    return AGREEMENT[0] * spread + of_size + 1e-12 * abs(given)
