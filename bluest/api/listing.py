"""The runs themselves: as one table with a row for each evaluation, and as they were kept."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..adaptive.builder import RoundState
from ..runs.blocks import LEADING
from ..runs.columns import Columns, join, select
from ..runs.design import CLOSED, RANDOM, SOBOL, Design
from ..runs.rows import MOST_ROWS, Record, Rows, aligned, merged, stacked
from ..runs.runs import Runs
from ..runs.sums import is_within, stretches
from ..support.errors import StoreError
from ..tails.state import SearchState

OWN = ("sample", "model", "failed", "cause", "purpose")
MOST_ENTRIES = 8
APART = 10**14  # the kept sample numbers of an adaptive estimate's different designs

Paired = dict[str, dict[str, np.ndarray]]  # by output and model, 2 × runs


def table_of(runs: Runs) -> tuple[Columns, list[str]]:
    """Return the table of runs, and what it lacks in words."""
    models = list(runs.identity.models)
    scalars = runs.identity.scalars
    parts = []
    places = [np.zeros(0, int)]
    causes = [np.zeros(0, object)]
    purposes = [np.zeros(0, object)]
    for design, model, rows, numbers in _numbered(runs):
        parts.append(rows._replace(numbers=numbers))
        places.append(np.full(len(numbers), models.index(model)))
        causes.append(_causes(rows))
        purposes.append(_purposes(runs, design, model, rows))
    whole = stacked(parts, len(scalars))
    outputs = _distinct(scalars, "output.", OWN)
    inputs = _distinct(whole.inputs, "input.", [*OWN, *outputs])
    of_models = np.concatenate(places)
    table = {
        "sample": whole.numbers,
        "model": np.array(models, object)[of_models],
        **dict(zip(inputs, whole.inputs.values())),
        **dict(zip(outputs, whole.values.T)),
        "failed": whole.failed,
        "cause": np.concatenate(causes),
        "purpose": np.concatenate(purposes),
    }
    return select(table, np.lexsort((of_models, whole.numbers))), [*runs.notices, *_lacking(runs)]


def _numbered(runs: Runs) -> Iterator[tuple[Design, str, Rows, np.ndarray]]:
    """Yield each model's rows on each design, with sample numbers that carry on from the last.

    The models of a targeted batch have designs of their own, but share its inputs and so its
    numbers. The batches come last.
    """
    batches = {
        draw.digest: (k, places)
        for k, batch in enumerate(SearchState.of(runs).batches)
        for draw, places in zip(batch.draws, batch.rows)
    }
    sources = defaultdict(list)
    for k, design in enumerate(runs.designs, -len(runs.designs)):
        source, places = batches.get(design.digest, (k, None))
        sources[source].append((design, places))
    end = 0
    for source in sorted(sources):
        start = end
        for design, places in sources[source]:
            for model, rows in runs.listed(design).items():
                numbers = start + (rows.numbers if places is None else places[rows.numbers])
                end = max(end, numbers.max() + 1)
                yield design, model, rows, numbers


def _causes(rows: Rows) -> np.ndarray:
    """Return why each run failed, or an empty text."""
    causes = np.full(len(rows.numbers), "", object)
    known = dict(rows.causes[::-1])
    causes[rows.failed] = [known[number] for number in rows.numbers[rows.failed].tolist()]
    return causes


def _purposes(runs: Runs, design: Design, model: str, rows: Rows) -> np.ndarray:
    """Tell for each run whether it is a sample, a probe, a targeted run or an imported one."""
    usual = "sample" if design.follows_the_laws else design.kind
    purposes = np.full(len(rows.numbers), usual, object)
    if entry := runs.checkpoint.get(design.key):
        state = RoundState(**entry)
        label = runs.identity.label(model)
        if len(design.group) in (0, len(state.order)):  # a GroupSampler's first stream has them
            probes = [k for name, k in state.probes if name == label and k >= state.counts[name][0]]
            purposes[np.isin(rows.numbers, probes)] = "probe"
    return purposes


def _distinct(names: Iterable[str], prefix: str, others: Sequence[str]) -> list[str]:
    """Give the prefix to any name that one of the `others` has, as often as it takes."""
    found = []
    taken = {*names, *others}
    for name in names:
        if name in others:
            while name in taken:
                name = prefix + name
            taken.add(name)
        found.append(name)
    return found


def _lacking(runs: Runs) -> Iterator[str]:
    """Warn of the runs of which the store has only sums."""
    summed: Counter[str] = Counter()
    for stream in runs.streams:
        if trees := [record.sums[0][:2] for record in runs.records(stream) if record.sums]:
            spans = stretches(*np.hstack(trees))
            for model, rows in zip(stream.models, runs.rows(stream)):
                summed[model] += sum(map(len, spans)) - int(is_within(rows.numbers, spans).sum())
    if lacking := ", ".join(f"{n:,} of {model!r}" for model, n in summed.items() if n):
        yield (
            f"The table lacks some runs, of which the store has only sums: {lacking}. A store "
            f"lists about {MOST_ROWS:,} runs of a model or a group, and an older one fewer."
        )


def _leading(runs: Runs) -> dict[Design, dict[str, Rows]]:
    """Return the leading rows of each design whose inputs follow the laws."""
    return {d: runs.listed(d, LEADING) for d in runs.designs if d.follows_the_laws}


def paired_outputs(runs: Runs, models: Sequence[str]) -> Paired:
    """Return, by output and other model, the leading runs shared with the first (2 × runs)."""
    shared: dict[str, list[np.ndarray]] = defaultdict(list)
    for listed in _leading(runs).values():
        for model in models[1:]:
            if model in listed and models[0] in listed:
                shared[model].append(aligned([listed[models[0]], listed[model]])[1])
    paired: Paired = defaultdict(dict)
    for k, output in enumerate(runs.identity.scalars):
        for model, parts in shared.items():
            pairs = np.vstack(parts)[..., k]
            pairs = pairs[np.isfinite(pairs).all(axis=1)][:LEADING]
            if len(pairs) > 2:
                paired[output][model] = pairs.T
    return paired


def sampled_outputs(runs: Runs, models: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """Return, by output, the leading samples of the first model, and of any that has many more."""
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    for design, listed in _leading(runs).items():
        for model, rows in listed.items():
            if model in models:
                parts[model].append(rows.values[_purposes(runs, design, model, rows) == "sample"])
    if not models or models[0] not in parts:
        return {}
    found = {}
    for k, output in enumerate(runs.identity.scalars):
        values = {model: _finite(np.vstack(own)[:, k]) for model, own in parts.items()}
        finest = values[models[0]]
        most = max(values, key=lambda model: len(values[model]))
        if len(finest):
            found[output] = {models[0]: finest}
            if len(values[most]) > 2 * len(finest):
                found[output][most] = values[most]
    return found


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def drawn_inputs(runs: Runs) -> Columns:
    """Return the leading values of each input that is a number, except for long arrays' entries."""
    width = len(runs.identity.scalars)
    parts = [merged(list(own.values()), width) for own in _leading(runs).values()]
    inputs = stacked(parts, width).inputs
    numbers = {n: _finite(each[:LEADING]) for n, each in inputs.items() if each.dtype.kind in "fiu"}
    entries = Counter(name.partition("[")[0] for name in numbers)
    return {
        name: values
        for name, values in numbers.items()
        if len(values) and entries[name.partition("[")[0]] <= MOST_ENTRIES
    }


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
    """Return the samples that were kept of a phase, by their group's models."""
    kept = [each for stream in runs.streams for each in runs.records(stream) if each.keep]
    has_a_plan = any(each.stream.design.kind == "run" for each in kept)
    adaptive = phase == "adaptive" or (phase == "run" and not has_a_plan)
    found: dict[tuple[str, ...], list[Record]] = defaultdict(list)
    for record in kept:
        design, models = record.stream
        if design.shared and design.follows_the_laws and adaptive:
            absent = len(runs.identity.models) - len(design.group) if design.group else 0
            first = APART * (2 * absent + [RANDOM, SOBOL, CLOSED].index(design.kind))
            rows = [own._replace(numbers=own.numbers + first) for own in record.rows]
            found[models].append(record._replace(rows=rows))
        elif design.kind == phase:
            found[models].append(record)
    if not found:
        raise StoreError(f"The store kept no samples of a {phase}. Ask with keep=True.")
    return {models: _samples(runs, models, found[models]) for models in sorted(found)}


def _samples(runs: Runs, models: tuple[str, ...], records: list[Record]) -> Samples:
    """Join the records of one group."""
    records = [each for each in records if each.drawn] or records
    by_model = list(zip(*(each.rows for each in records)))
    numbers, values = aligned([merged(own, own[0].values.shape[1]) for own in by_model])
    succeeded = np.isfinite(values).all(axis=(1, 2))
    values[~succeeded] = np.nan
    outputs = {}
    for name, shape in runs.identity.outputs:
        part, values = np.split(values, [math.prod(shape)], axis=2)
        part[:, [name not in runs.identity.models[model] for model in models]] = np.nan
        outputs[name] = part.reshape(*part.shape[:2], *shape)

    # The inputs are stored flat, each under its path in the nested mappings that were drawn.
    _, firsts = np.unique(np.concatenate([rows.numbers for rows in by_model[0]]), return_index=True)
    tree: dict[str, Any] = {}
    for path, drawn in join([each.drawn for each in records], np.concatenate).items():
        keys = ["inputs", *json.loads(path)]
        branch = tree
        for key in keys[:-1]:
            branch = branch.setdefault(key, {})
        branch[keys[-1]] = drawn[firsts]
    return Samples(models, numbers, succeeded, tree.get("inputs"), outputs)
