"""The runs themselves: as one table with a row for each evaluation, and as they were kept."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adaptive.state import RoundState
from ..runs.blocks import LEADING
from ..runs.columns import Columns, join
from ..runs.design import CLOSED, RANDOM, SOBOL, Design
from ..runs.rows import MOST_ROWS, Record, Rows, aligned, merged, stacked
from ..runs.runs import Runs
from ..runs.sums import is_within, stretches
from ..support.errors import StoreError
from ..tails.state import SearchState

OWN = ("sample", "model", "failed", "cause", "purpose")
MOST_ENTRIES = 8
APART = 10**14  # the kept sample numbers of an adaptive estimate's different designs


def table_of(runs: Runs) -> tuple[Columns, list[str]]:
    """Return the table, and what it lacks in words."""
    models, scalars = list(runs.identity.models), runs.identity.scalars
    # The models of a targeted batch have designs of their own, but share its inputs.
    batches = {
        draw.digest: (batch, rows)
        for batch in SearchState.of(runs).batches
        for draw, rows in zip(batch.draws, batch.rows)
    }
    found, ends = [], dict[Any, int]()
    for design in sorted(
        runs.designs,
        key=lambda d: [*batches, d.digest].index(d.digest) if d.digest in batches else -1,
    ):
        for model, rows in runs.listed(design).items():
            source, places = batches.get(design.digest, (design, None))
            numbers = rows.numbers if places is None else places[rows.numbers]
            ends[source] = max(ends.get(source, 0), numbers.max() + 1)
            found.append((source, numbers, model, rows, _purposes(runs, design, model, rows)))
    # The first design keeps its numbers, and each later one carries on after it.
    starts = dict(zip(ends, np.cumsum([0, *ends.values()])))
    whole = stacked(
        [rows._replace(numbers=own + starts[key]) for key, own, _, rows, _ in found], len(scalars)
    )
    places, causes, purposes = np.zeros(0, int), np.zeros(0, object), np.zeros(0, object)
    if found:
        places = np.concatenate([np.full(len(own), models.index(m)) for _, own, m, *_ in found])
        causes = np.concatenate([_causes(rows) for *_, rows, _ in found])
        purposes = np.concatenate([own for *_, own in found])
    order = np.lexsort((places, whole.numbers))
    whole, outputs = whole.take(order), _distinct(scalars, "output.", OWN)
    table = {
        "sample": whole.numbers,
        "model": np.array(models, object)[places[order]],
        **dict(zip(_distinct(whole.inputs, "input.", [*OWN, *outputs]), whole.inputs.values())),
        **dict(zip(outputs, whole.values.T)),
        "failed": whole.failed,
        "cause": causes[order],
        "purpose": purposes[order],
    }
    return table, [*runs.notices, *_lacking(runs)]


def _causes(rows: Rows) -> np.ndarray:
    causes, known = np.full(len(rows.numbers), "", object), dict(rows.causes[::-1])
    causes[rows.failed] = [known[number] for number in rows.numbers[rows.failed].tolist()]
    return causes


def _purposes(runs: Runs, design: Design, model: str, rows: Rows) -> np.ndarray:
    purposes = np.full(
        len(rows.numbers), "sample" if design.follows_the_laws else design.kind, object
    )
    if entry := runs.checkpoint.get(design.key):
        state, label = RoundState(**entry), runs.identity.label(model)
        if len(design.group) in (0, len(state.order)):  # a GroupSampler's first stream has them
            probes = [k for name, k in state.probes if name == label and k >= state.counts[name][0]]
            purposes[np.isin(rows.numbers, probes)] = "probe"
    return purposes


def _distinct(names: Iterable[str], prefix: str, others: Sequence[str]) -> list[str]:
    """One that is called like another column gets the prefix, as often as it takes."""
    found, taken = [], {*names, *others}
    for name in names:
        renamed = name in others
        while renamed and name in taken:
            name = prefix + name
        found.append(name)
        taken.add(name)
    return found


def _lacking(runs: Runs) -> Iterator[str]:
    summed = Counter[str]()
    for stream in runs.streams:
        trees = [record.sums[0][:2] for record in runs.records(stream) if record.sums]
        spans = stretches(*np.hstack(trees)) if trees else []
        for model, rows in zip(stream.models, runs.rows(stream) if spans else ()):
            summed[model] += sum(map(len, spans)) - int(is_within(rows.numbers, spans).sum())
    if lacking := ", ".join(f"{n:,} of {model!r}" for model, n in (+summed).items()):
        yield (
            f"The table lacks some runs, of which the store has only sums: {lacking}. A store "
            f"lists about {MOST_ROWS:,} runs of a model or a group, and an older one fewer."
        )


def _leading(runs: Runs) -> dict[Design, dict[str, Rows]]:
    """Return the leading rows of each design whose inputs follow the laws."""
    return {d: runs.listed(d, LEADING) for d in runs.designs if d.follows_the_laws}


def paired_outputs(runs: Runs, models: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """By output and by other model, the leading runs that it shares with the first (2 × runs)."""
    shared = defaultdict[str, list[np.ndarray]](list)
    for listed in _leading(runs).values():
        for model in (m for m in models[1:] if m in listed and models[0] in listed):
            shared[model].append(aligned([listed[models[0]], listed[model]])[1])
    paired = defaultdict[str, dict[str, np.ndarray]](dict)
    for k, output in enumerate(runs.identity.scalars):
        for model, parts in shared.items():
            pairs = np.vstack(parts)[..., k]
            if len(pairs := pairs[np.isfinite(pairs).all(axis=1)][:LEADING]) > 2:
                paired[output][model] = pairs.T
    return paired


def sampled_outputs(runs: Runs, models: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """By output, the leading samples of the first model, and of any that has many more."""
    parts = defaultdict[str, list[np.ndarray]](list)
    for design, listed in _leading(runs).items():
        for model, rows in listed.items():
            if model in models:
                parts[model].append(rows.values[_purposes(runs, design, model, rows) == "sample"])
    found = {}
    for k, output in enumerate(runs.identity.scalars if models and models[0] in parts else ()):
        values = {model: np.vstack(own)[:, k] for model, own in parts.items()}
        values = {model: own[np.isfinite(own)] for model, own in values.items()}
        most = max(values, key=lambda model: len(values[model]))
        shown = [models[0], *[most] * (len(values[most]) > 2 * len(values[models[0]]))]
        if len(values[models[0]]):
            found[output] = {model: values[model] for model in shown}
    return found


def drawn_inputs(runs: Runs) -> Columns:
    """The leading values of each input that is a number. Long arrays' entries are left out."""
    scalars = len(runs.identity.scalars)
    inputs = stacked(
        [merged(list(own.values()), scalars) for own in _leading(runs).values()], scalars
    ).inputs
    numbers = {name: each[:LEADING] for name, each in inputs.items() if each.dtype.kind in "fiu"}
    entries = Counter(name.partition("[")[0] for name in numbers)
    few = {n: each for n, each in numbers.items() if entries[n.partition("[")[0]] <= MOST_ENTRIES}
    return {n: each[np.isfinite(each)] for n, each in few.items() if np.isfinite(each).any()}


@dataclass(frozen=True, eq=False)
class Samples:
    """One group's kept samples, in the order of their numbers.

    `outputs` maps a name to samples × models (× a field's shape); it is NaN where a model lacks
    the output or the sample failed. `inputs` is an array or a mapping of arrays, as drawn.
    """

    models: tuple[str, ...]
    numbers: np.ndarray
    succeeded: np.ndarray
    inputs: Any
    outputs: dict[str, np.ndarray]


def kept_samples(runs: Runs, phase: str) -> dict[tuple[str, ...], Samples]:
    kept = [each for stream in runs.streams for each in runs.records(stream) if each.keep]
    adaptive = phase == "adaptive" or (
        phase == "run" and all(each.stream.design.kind != "run" for each in kept)
    )
    found = defaultdict[tuple[str, ...], list[Record]](list)
    for record in kept:
        design = record.stream.design
        if design.shared and design.follows_the_laws and adaptive:
            absent = len(runs.identity.models) - len(design.group) if design.group else 0
            first = APART * (2 * absent + {RANDOM: 0, SOBOL: 1, CLOSED: 2}[design.kind])
            rows = [own._replace(numbers=own.numbers + first) for own in record.rows]
            found[record.stream.models].append(record._replace(rows=rows))
        elif design.kind == phase:
            found[record.stream.models].append(record)
    if not found:
        raise StoreError(f"The store kept no samples of a {phase}. Ask with keep=True.")
    return {models: _samples(runs, models, found[models]) for models in sorted(found)}


def _samples(runs: Runs, models: tuple[str, ...], records: list[Record]) -> Samples:
    records = [each for each in records if each.drawn] or records
    by_model = list(zip(*(each.rows for each in records)))
    numbers, values = aligned([merged(own, own[0].values.shape[1]) for own in by_model])
    succeeded = np.isfinite(values).all(axis=(1, 2))
    values[~succeeded] = np.nan
    outputs, column = {}, 0
    for name, shape in runs.identity.outputs:
        part = values[:, :, column : column + math.prod(shape)]
        part[:, [name not in runs.identity.models[model] for model in models]] = np.nan
        outputs[name], column = part.reshape(*part.shape[:2], *shape), column + math.prod(shape)
    firsts = np.unique(np.concatenate([rows.numbers for rows in by_model[0]]), return_index=True)[1]
    tree: dict[str, Any] = {}
    for path, drawn in join([each.drawn for each in records], np.concatenate).items():
        branch, key = tree, "inputs"
        for step in json.loads(path):
            branch, key = branch.setdefault(key, {}), step
        branch[key] = drawn[firsts]
    return Samples(models, numbers, succeeded, tree.get("inputs"), outputs)
