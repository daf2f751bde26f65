"""Takes runs that were made elsewhere into a store."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..api import read_runs
from ..execution.engines.mpi import on_root
from ..execution.engines.options import trusted_names
from ..execution.single import run_once
from ..inputs.inputs import Cube
from ..problem import Problem, checked_problem
from ..runs import columns
from ..runs.design import IMPORTED, SOBOL, Design, Stream
from ..runs.identity import Identity
from ..runs.rows import Record, Rows, stacked
from ..runs.runs import Runs
from ..runs.store import changes, records
from ..runs.store.folder import Store
from ..runs.store.reader import read_store
from ..runs.store.verification import MOST, VerificationRun, allowed_for, candidates_in, mismatches
from ..runs.twins import COARSEST_WITH_OUTPUTS, rounding, twins
from ..support.errors import BluestError, InputError, warn
from ..support.files import PathLike
from ..surrogates.gathered import basis_for, entries_in
from .run_tables import RunTable
from .spreadsheets.names import find

VERIFIED = 2  # runs of each model, unless it differs from the one in the store that they come from


def import_runs(
    problem: Problem, store: PathLike, runs: Any, *, trust_changes: Sequence[str] = ()
) -> int:
    """Add runs that were made elsewhere to a store, and give the number of those that were new.

    They train the surrogates and give sensitivities, but are never averaged as samples. Two of each
    model are run again to verify them, if that model can run.

    Args:
        problem: The problem that they belong to. Its inputs' laws need not be those of the runs.
        store: A store or a study's output folder, which may be new.
        runs: A text file such as CSV, a DataFrame, what `read_runs` gives, or another store. It has
            a column for each input and each output that is a number, and may have one called
            `model`. By default the runs are the first model's.
        trust_changes: The models, or "sampler", whose changes leave the stored results right.
    """
    count, warnings = on_root(
        lambda: imported(checked_problem(problem), Path(store), runs, trusted_names(trust_changes))
    )
    on_root(lambda: warn(warnings))
    return count


def imported(
    problem: Problem, path: Path, source: Any, trusted: Sequence[str]
) -> tuple[int, list[str]]:
    """Return the number of new runs, and any warnings."""
    digests = {}
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        digests, source = read_store(source).identity.digests, read_runs(source)
    store = Store(path / "store" if (path / "store" / "store.json").exists() else path)
    runs = store.claim(problem, None, trusted, importing=True)
    basis_for(runs, "Imported runs need")
    assert isinstance(cube := runs.cube, Cube)
    warnings = runs.notices
    table = dict(_rows_by_model(runs, cube, source, warnings))
    design = _design_of(table, runs)
    new = {model: _new(runs, cube, model, rows) for model, rows in _numbered(table, cube).items()}
    new = {model: rows for model, rows in new.items() if len(rows.numbers)}
    verified, present = [], Identity.of(problem, runs.seed).digests
    for model, rows in new.items():
        differs = model not in trusted and changes.changed_parts(
            digests.get(model, {}), present[model]
        )
        if _verify(runs, Stream(design, (model,)), rows, MOST if differs else VERIFIED, warnings):
            verified.append(model)
    if not new:
        return 0, warnings
    with store.locked():
        runs = store.claim(problem, None, trusted, importing=True)  # a run may have come between
        for model in (name for name in problem.names if not runs.has_run(name)):
            runs.identity.digests[model] = {}
            changes.adopt_digests(runs, {model} & {*verified})
        # With the old study's seed, the samples would be its very points, and look predicted.
        if not (runs.identity.shift or any(each.kind == SOBOL for each in runs.designs)):
            runs.identity.shift = int(design.digest[:12], 16)
        store.accept(runs)
        store.save_imports(
            [Record(Stream(design, (model,)), [rows]) for model, rows in new.items()]
        )
    whole = stacked(list(new.values()), runs.layout.scalars)
    within = cube.locate(columns.as_block(whole.inputs, cube.example))[1]
    if not within.all():
        warnings.append(
            f"{np.sum(~within):,} of the {len(within):,} imported runs lie outside the inputs' "
            "laws or very far out in them, or have another value of a fixed input. They are kept, "
            "but not used."
        )
    return len(within), warnings


def _design_of(table: dict[str, Rows], runs: Runs) -> Design:
    """Return a design that is the same whenever this table is imported for these models."""
    content = records.encode({}, {runs.identity.label(m): rows for m, rows in table.items()})
    return Design(IMPORTED, grain=1, digest=hashlib.sha256(content).hexdigest()[:24])


def _numbered(table: dict[str, Rows], cube: Cube) -> dict[str, Rows]:
    """Give equal sample numbers to the models' runs at equal inputs, but not to replicates."""
    numbers, found = dict[Any, int](), {}
    for model, rows in table.items():
        entries = entries_in(cube, rows.inputs)
        firsts = np.unique(np.hstack([entries, rows.values]), True, axis=0)[1]
        if len(firsts) == len(np.unique(entries, axis=0)):  # a run that is there twice is one run
            rows, entries = rows.take(np.sort(firsts)), entries[np.sort(firsts)]
        seen, own = Counter[bytes](), []
        for key in map(np.ndarray.tobytes, entries):
            seen[key] += 1
            own.append(numbers.setdefault((key, seen[key]), len(numbers)))
        found[model] = rows._replace(numbers=np.array(own)).take(np.argsort(own))
    return found


def _rows_by_model(
    runs: Runs, cube: Cube, source: Any, warnings: list[str]
) -> Iterator[tuple[str, Rows]]:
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
    fixed = [
        name
        for name in map(str, runs.inputs.pinned)
        if name in like and table.place(f"input.{name}", name) is None
    ]
    inputs = table.columns(
        _places(table, "input", [n for n in like if n not in fixed], outputs), like
    )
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
    inputs = {
        name: like[name].repeat(len(models)) if name in fixed else inputs[name] for name in like
    }
    whole = Rows.of(np.arange(len(models)), values, inputs)
    count = 0
    for name in problem.names:
        rows = ~blank & (models == name) & np.isfinite(values[:, own[name]]).all(axis=1)
        count += rows.sum()
        if rows.any():
            yield name, whole._replace(values=np.where(own[name], values, 0)).take(rows)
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


def _new(runs: Runs, cube: Cube, model: str, rows: Rows) -> Rows:
    """Leave out the runs that the store has, and refuse a table that contradicts those."""
    own = [runs.rows(s)[s.models.index(model)] for s in runs.streams if model in s.models]
    known = stacked(
        [each.take(~each.failed) for each in own if columns.fill(each.inputs, cube.example)],
        runs.layout.scalars,
    )
    if not len(known.numbers):
        return rows
    ours, theirs = entries_in(cube, rows.inputs), entries_in(cube, known.inputs)
    agreement = allowed_for(
        np.median(abs(rows.values), axis=0), rows.values, runs.layout, rounded=True
    )
    allowed = np.append(rounding(ours, theirs), agreement + rounding(rows.values, known.values))
    both = np.hstack([ours, rows.values]), np.hstack([theirs, known.values])
    is_known = twins(*both, allowed) | twins(*both, rounding(*both, COARSEST_WITH_OUTPUTS))
    differs = twins(ours, theirs) & ~is_known
    if differs.sum() <= is_known.sum():  # few digits may make distinct inputs look alike
        differs &= twins(ours, theirs, 1e-12 * abs(ours).max(axis=0) + 1e-300)
    for row in np.flatnonzero(differs):
        stored = known.values[
            abs((theirs - ours[row]) / allowed[: ours.shape[1]]).max(axis=1).argmin()
        ]
        k = abs((stored - rows.values[row]) / allowed[ours.shape[1] :]).argmax()
        raise InputError(
            f"The store has a run of {model!r} with the inputs of one of these, but with "
            f"{runs.identity.scalars[k]} = {stored[k]:.6g}, where the table has "
            f"{rows.values[row, k]:.6g}. A corrected table needs a new store."
        )
    return rows.take(~is_known)


def _verify(runs: Runs, stream: Stream, rows: Rows, count: int, warnings: list[str]) -> bool:
    """Refuse runs that their model does not repeat, and return whether that could be tried."""
    [model], candidates = stream.models, list(candidates_in(runs, stream, [rows]))
    candidates.sort(key=lambda each: each.values.max())
    places = (2 * np.arange(count) + 1) * len(candidates) // (2 * count)
    chosen, evaluate = [candidates[k] for k in np.unique(places)], partial(_repeat, runs)
    try:
        found = mismatches(dict(zip(chosen, evaluate(chosen))), evaluate, runs.layout).get(model)
    except BluestError as error:
        cause = str(error).splitlines()[0].rstrip(".")
        warnings.append(f"The imported runs of {model!r} could not be verified. {cause}.")
        return False
    if found and not found.noise:
        raise InputError(
            f"These runs are not those of the model {model!r}: for one of them it gives "
            f"{found.output} = {found.now:.6g}, and the table has {found.stored:.6g}. Check the "
            "units and the columns. Nothing was imported."
        )
    return True


def _repeat(runs: Runs, chosen: Sequence[VerificationRun]) -> list[np.ndarray]:
    found = []
    for design, [model] in (each.stream for each in chosen):
        now = run_once(
            runs.problem, runs.problem.names.index(model), columns.select(design.inputs, 0)
        )
        found.append(np.array([[now.get(output, 0) for output in runs.identity.scalars]]))
    return found
