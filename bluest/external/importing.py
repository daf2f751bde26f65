"""Takes runs that were made elsewhere into a store."""

import hashlib
import os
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
from .tables.dakota import is_dakota
from .tables.headers import header_with
from .tables.layouts import LABELS, meanings, melt, with_plain_header
from .tables.names import Names
from .tables.reading import read_table, table_of
from .tables.table import DataTable

MOST_ROWS = 1_000_000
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
        runs: A text file such as CSV, a workbook, a DataFrame, what `read_runs` gives, or another
            store. It has a column for each input and each output that is a number. A column called
            `model`, or names such as `fine_drag`, say whose runs they are. By default they are the
            first model's.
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
        digests = read_store(source).identity.digests
        source = read_runs(source)
    store = Store(path / "store" if (path / "store" / "store.json").exists() else path)
    runs = store.claim(problem, None, trusted, importing=True)
    basis_for(runs, "Imported runs need")
    assert isinstance(cube := runs.cube, Cube)
    warnings = runs.notices
    table = dict(_rows_by_model(runs, cube, source, warnings))
    design = _design_of(table, runs)
    new = {model: _new(runs, cube, model, rows) for model, rows in _numbered(table, cube).items()}
    new = {model: rows for model, rows in new.items() if len(rows.numbers)}
    if not new:
        return 0, warnings
    verified = []
    present = Identity.of(problem, runs.seed).digests
    for model, rows in new.items():
        differs = model not in trusted and changes.changed_parts(
            digests.get(model, {}), present[model]
        )
        if _verify(runs, Stream(design, (model,)), rows, MOST if differs else VERIFIED, warnings):
            verified.append(model)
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
    import pandas

    numbers: dict[tuple[bytes, int], int] = {}
    found = {}
    for model, rows in table.items():
        entries = entries_in(cube, rows.inputs)
        points = pandas.Series(list(map(np.ndarray.tobytes, entries)))
        is_copy = pandas.DataFrame(np.hstack([entries, rows.values])).duplicated().to_numpy()
        if is_copy.sum() == points.duplicated().sum():  # a run that is there twice is one run
            rows = rows.take(~is_copy)
            points = points[~is_copy]
        replicates = points.groupby(points, sort=False).cumcount()
        own = [numbers.setdefault(key, len(numbers)) for key in zip(points, replicates)]
        found[model] = rows._replace(numbers=np.array(own)).take(np.argsort(own))
    return found


def _rows_by_model(
    runs: Runs, cube: Cube, source: Any, warnings: list[str]
) -> Iterator[tuple[str, Rows]]:
    """Yield each model's name with its runs in the table that have all their outputs."""
    problem = runs.problem
    outputs = runs.identity.scalars
    if not outputs:
        raise InputError("Only outputs that are numbers can be imported, and all are fields.")
    like = columns.of_block(cube.example)
    columns.as_block(like, cube.example)  # it refuses an input that no table can have
    table = with_plain_header(_table(source, like, outputs, problem.names), problem.names)
    places = _input_places(table, like, outputs, list(map(str, runs.inputs.pinned)))
    melted = melt(table, problem.names, outputs, set(places.values()))
    values = np.full((len(melted.rows), len(outputs)), np.nan)
    values[:, [outputs.index(output) for output in melted.outputs]] = melted.values
    inputs = {name: column.repeat(len(values)) for name, column in like.items()}
    for name, place in places.items():
        read = table.texts if like[name].dtype.kind == "U" else table.numbers
        inputs[name] = read(place)[melted.rows]
    numbers = np.array([inputs[name] for name in places if like[name].dtype.kind != "U"])
    is_run = np.isfinite(numbers).any(axis=0) | ~np.isnan(values).all(axis=1)
    for row in melted.rows[is_run & ~np.isfinite(numbers).all(axis=0)]:
        raise table.error(row, "an input is missing or not finite")
    whole = Rows.of(melted.rows, values, inputs)
    count = 0
    for place, (name, model) in enumerate(zip(problem.names, problem.models)):
        own = np.isin(outputs, model.outputs or outputs)
        rows = is_run & (melted.models == place) & np.isfinite(values[:, own]).all(axis=1)
        count += rows.sum()
        if rows.any():
            yield name, whole._replace(values=np.where(own, values, 0)).take(rows)
    if not count:
        raise InputError(
            f"{table.source} has no row with all the inputs and the outputs {list(outputs)}. Its "
            f"header is {table.names!s:.1000}."
        )
    if lacking := is_run.sum() - count:
        warnings.append(
            f"{lacking:,} rows lack an output, as failed runs do, and were left out. A surrogate "
            "goes on smoothly where the model fails."
        )


def _table(
    source: Any, like: columns.Columns, outputs: Sequence[str], models: Sequence[str]
) -> DataTable:
    """Return the runs as a table. A header is Dakota's, or has two columns that we know."""
    if not isinstance(source, str | os.PathLike):
        return table_of(source, MOST_ROWS)
    names = [*like, *outputs]
    spellings = [prefix + name for prefix in ("", "input.", "output.") for name in names]

    def is_header(cells: list[str]) -> bool:
        known = sum(map(bool, map(Names(cells).find, spellings)))
        known += sum(bool(meanings(cell, models)) for cell in cells)
        return known > 1 or is_dakota(cells)

    wanted = f"header with the columns {list(names)!s:.1000}"
    texts = [prefix + n for prefix in ("", "input.") for n in like if like[n].dtype.kind == "U"]
    find_header = partial(header_with, accepts=is_header)
    return read_table(source, find_header, wanted, texts=[*LABELS, *texts], most_rows=MOST_ROWS)


def _input_places(
    table: DataTable, like: columns.Columns, outputs: Sequence[str], fixed: Sequence[str]
) -> dict[str, int]:
    """Return the column of each input. A name that an output has too needs its prefix."""
    places: dict[str, int] = {}
    for name in like:
        spellings = [f"input.{name}"] if name in outputs else [f"input.{name}", name]
        place = table.place(*spellings)
        if place is not None and place not in places.values():
            places[name] = place
        elif name not in fixed:
            header = ", ".join(map(repr, filter(None, table.names)))
            raise InputError(
                f"{table.source} has no column for the input {name!r}, only {header:.1000}."
            )
    return places


def _new(runs: Runs, cube: Cube, model: str, rows: Rows) -> Rows:
    """Leave out the runs that the store has, and refuse a table that contradicts those."""
    own = [runs.rows(s)[s.models.index(model)] for s in runs.streams if model in s.models]
    known = stacked(
        [each.take(~each.failed) for each in own if columns.fill(each.inputs, cube.example)],
        runs.layout.scalars,
    )
    if not len(known.numbers):
        return rows
    ours = entries_in(cube, rows.inputs)
    theirs = entries_in(cube, known.inputs)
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
    [model] = stream.models
    candidates = sorted(candidates_in(runs, stream, [rows]), key=lambda each: each.values.max())
    places = (2 * np.arange(count) + 1) * len(candidates) // (2 * count)
    chosen = [candidates[place] for place in np.unique(places)]
    evaluate = partial(_repeat, runs)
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
    """Run the chosen runs' models again, and return the outputs of each."""
    found = []
    for design, [model] in (each.stream for each in chosen):
        now = run_once(
            runs.problem, runs.problem.names.index(model), columns.select(design.inputs, 0)
        )
        found.append(np.array([[now.get(output, 0) for output in runs.identity.scalars]]))
    return found
