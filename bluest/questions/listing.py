"""The runs themselves: as one table with a row for each evaluation, and as they were kept."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimators.adaptive.course import Course, key_of
from ..estimators.tails.targeted import record_of
from ..runs.blocks import LEADING
from ..runs.columns import Columns
from ..runs.design import Design
from ..runs.runs import MOST_LISTED, Runs
from ..runs.saved import Listing, Rows, stacked
from ..support.errors import StoreError

OWN = ("sample", "model", "failed", "cause", "purpose")
MOST_ENTRIES = 8
APART = 10**14  # the kept sample numbers of an adaptive estimate's different designs


def table_of(runs: Runs) -> tuple[Columns, list[str]]:
    """The table, and what it lacks in words."""
    models, found = list(runs.identity.all_models), list(runs.listings())
    homes = {
        draw.digest: ((place,), rows)
        for place, batch in enumerate(record_of(runs).batches)
        for draw, rows in zip(batch.draws, batch.rows)
    }
    # A batch's models have designs of their own, but share its inputs.
    keys = [homes[d.digest][0] if d.digest in homes else d for d, _, _ in found]
    numbers = [
        homes[d.digest][1][own.numbers] if d.digest in homes else own.numbers for d, _, own in found
    ]
    ends = dict.fromkeys(sorted(keys, key=lambda key: key if isinstance(key, tuple) else ()), 0)
    for key, own in zip(keys, numbers):
        ends[key] = max(ends[key], own.max() + 1)
    # The first design keeps its numbers, and each later one carries on after it.
    starts = dict(zip(ends, np.cumsum([0, *ends.values()])))
    parts = [own._replace(numbers=n + starts[k]) for (*_, own), n, k in zip(found, numbers, keys)]
    purposes = np.concatenate([np.zeros(0, object), *(_purposes(runs, *each) for each in found)])
    places = np.repeat(
        [models.index(model) for _, model, _ in found], [len(p.numbers) for p in parts]
    )
    whole = stacked(parts, len(runs.identity.scalars))
    order = np.lexsort((places, whole.numbers))
    whole, outputs = whole.take(order), _distinct(runs.identity.scalars, "output.", OWN)
    table = {
        "sample": whole.numbers,
        "model": np.array(models, object)[places[order].astype(int)],
        **dict(zip(_distinct(whole.inputs, "input.", [*OWN, *outputs]), whole.inputs.values())),
        **dict(zip(outputs, whole.outputs.T)),
        "failed": whole.failed,
        "cause": whole.causes,
        "purpose": purposes[order],
    }
    return table, list(_lacking(runs, Counter(table["model"]), int(whole.bare.sum())))


def _purposes(runs: Runs, design: Design, model: str, listing: Listing) -> np.ndarray:
    purposes = np.full(len(listing.numbers), design.kind if design.digest else "sample", object)
    course = runs.memory.recall("course", key_of(design), Course) if design.shared else None
    if (
        course
        and model in course.counts
        and (not design.group or {*design.group} == {*course.order})
    ):
        probes = [k for name, k in course.probes if name == model and k >= course.counts[model][0]]
        purposes[np.isin(listing.numbers, probes)] = "probe"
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


def _lacking(runs: Runs, listed: Counter[str], bare: int) -> Iterator[str]:
    summed, older = Counter[str](), runs.identity.older_runs
    for stream, saved in runs.saved.items():
        summed.update(dict.fromkeys(stream.models, sum(map(len, saved.summed()))))
    if lacking := ", ".join(f"{n:,} of {model!r}" for model, n in (summed - listed).items()):
        why = f"A store lists about {MOST_LISTED:,} runs, the most expensive first"
        why = why if listed.total() > MOST_LISTED / 2 else "Its list of runs is damaged"
        why = "An earlier version of bluest made them, and did not list its runs" if older else why
        yield f"The table lacks some runs, of which the store has only sums: {lacking}. {why}."
    if bare and older:
        yield f"The table lacks the inputs of {bare:,} runs, which an earlier version did not keep."


def paired_outputs(runs: Runs, models: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """By output and by other model, the leading runs that it shares with the first (2 × runs)."""
    found = {(design, model): own for design, model, own in runs.listings(LEADING)}
    found = {key: own for key, own in found.items() if not key[0].digest}
    shared = defaultdict[str, list[np.ndarray]](list)
    for (design, model), other in found.items():
        if model in models[1:] and (own := found.get((design, models[0]))):
            _, ours, theirs = np.intersect1d(own.numbers, other.numbers, True, True)
            shared[model].append(np.array([own.outputs[ours], other.outputs[theirs]]))
    paired = defaultdict[str, dict[str, np.ndarray]](dict)
    for k, output in enumerate(runs.identity.scalars):
        for model, parts in shared.items():
            pairs = np.hstack(parts)[..., k]
            if (pairs := pairs[:, np.isfinite(pairs).all(axis=0)][:, :LEADING]).shape[1] > 2:
                paired[output][model] = pairs
    return paired


def sampled_outputs(runs: Runs, models: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """By output, the leading samples of the first model, and of any that has many more."""
    parts = defaultdict[str, list[np.ndarray]](list)
    for design, model, own in runs.listings(LEADING):
        if model in models:
            parts[model].append(own.outputs[_purposes(runs, design, model, own) == "sample"])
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
    longest: dict[Design, Listing] = {}
    for design, _, own in runs.listings(LEADING):
        if not design.digest:  # points that we chose do not follow the laws
            longest[design] = max(longest.get(design, own), own, key=lambda each: len(each.numbers))
    inputs = stacked(list(longest.values()), len(runs.identity.scalars)).inputs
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
    kept = {stream: saved.kept for stream, saved in runs.saved.items() if saved.kept}
    kinds = {stream.design.kind for stream in kept}
    adaptive = phase == "adaptive" or (phase == "run" and "run" not in kinds)
    found = defaultdict[tuple[str, ...], list[Rows]](list)
    for stream, parts in kept.items():
        design = stream.design
        if design.kind in (("random", "slices", "sobol") if adaptive else (phase,)):
            absent = len(runs.identity.all_models) - len(design.group) if design.group else 0
            first = APART * adaptive * (2 * absent + design.in_cube)
            for rows in (read() for read in parts):
                found[tuple(runs.members(stream))].append(
                    rows._replace(numbers=rows.numbers + first)
                )
    if not found:
        raise StoreError(f"The store kept no samples of a {phase}. Ask with keep=True.")
    return {models: _samples(runs, models, found[models]) for models in sorted(found)}


def _samples(runs: Runs, models: tuple[str, ...], parts: list[Rows]) -> Samples:
    parts = [rows for rows in parts if rows.drawn] or parts
    numbers, values, succeeded = map(np.concatenate, zip(*(rows[:3] for rows in parts)))
    order = np.argsort(~succeeded, kind="stable")  # a success replaces an earlier failure
    numbers, firsts = np.unique(numbers[order], return_index=True)
    values, succeeded = values[order[firsts]], succeeded[order[firsts]]
    outputs, column = {}, 0
    for name, shape in runs.identity.outputs:
        part = values[:, :, column : column + math.prod(shape)]
        part[~succeeded] = np.nan
        part[:, [name not in runs.identity.all_models[model] for model in models]] = np.nan
        outputs[name], column = part.reshape(*part.shape[:2], *shape), column + math.prod(shape)
    tree: dict[str, Any] = {}
    for path in parts[0].drawn:
        branch, key = tree, "inputs"
        for step in path:
            branch, key = branch.setdefault(key, {}), step
        branch[key] = np.concatenate([rows.drawn[path] for rows in parts])[order[firsts]]
    return Samples(models, numbers, succeeded, tree.get("inputs"), outputs)
