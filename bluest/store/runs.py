"""Reads a store's runs as one table, with a row for each evaluation."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..evaluation import scalars
from ..support import files
from ..support.errors import warn
from ..values.blocks import LEADING
from . import run_log
from .folder import find_store, read_identity, read_journals
from .records import Record

MOST_ENTRIES = 8
OWN = ("sample", "model", "failed", "cause")


class Runs(NamedTuple):
    """Some runs of one model. Equal `numbers` in the same `sequence` had the same input."""

    sequence: str
    model: str
    numbers: np.ndarray
    outputs: np.ndarray  # runs × the outputs that are numbers
    inputs: scalars.Columns
    cause: str = ""  # if they failed


def read_runs(store: files.PathLike) -> dict[str, np.ndarray]:
    """A store's runs as a mapping of columns, with a row for each evaluation. No model is needed.

    The columns are `sample`, `model`, each scalar input and output, `failed` and its `cause`. Rows
    with the same `sample` had the same input. A warning says so if the store lacks some runs.

    Args:
        store: A store, or a study's output folder.
    """
    table, lacking = table_of(find_store(store))
    warn(lacking)
    return table


def table_of(store: Path, most: float = np.inf) -> tuple[dict[str, np.ndarray], list[str]]:
    """The table, and what it lacks in words. `most` leaves out the records of later samples."""
    identity = read_identity(store)
    models = {**identity["models"], **identity["added"]}
    outputs = [name for name, shape in identity["outputs"] if not shape]
    parts = [runs for runs in all_runs(store) if len(runs.numbers) and runs.numbers[0] < most]
    lengths = [len(runs.numbers) for runs in parts]

    def repeated(values: list[Any], dtype: Any) -> np.ndarray:
        return np.repeat(np.array(values, dtype), lengths)

    sequences = sorted({runs.sequence for runs in parts})
    sequence = repeated([sequences.index(runs.sequence) for runs in parts], int)
    model = repeated([list(models).index(runs.model) for runs in parts], int)
    number = np.concatenate([np.zeros(0, int), *(runs.numbers for runs in parts)])
    cause = repeated([runs.cause for runs in parts], object)
    # Of a run that is there twice, we take a success before a failure, and then one with inputs.
    doubt = repeated([2 * bool(runs.cause) + (not runs.inputs) for runs in parts], int)
    order = np.lexsort((doubt, model, number, sequence))
    keys = np.column_stack([sequence, number, model])[order]
    rows = order[np.diff(keys, axis=0, prepend=-1).any(axis=1)]

    values = np.concatenate([np.zeros((0, len(outputs))), *(runs.outputs for runs in parts)])[rows]
    for k, own in enumerate(models.values()):
        values[np.ix_(model[rows] == k, [name not in own for name in outputs])] = np.nan
    table = {"sample": _samples(sequence[rows], number[rows])}
    table["model"] = np.array(list(models), object)[model[rows]]
    for name in dict.fromkeys(name for runs in parts for name in runs.inputs):
        table[f"input.{name}" if name in (*OWN, *outputs) else name] = _column(parts, name)[rows]
    table.update(zip(map(_output_name, outputs), values.T))
    table.update(failed=cause[rows] != "", cause=cause[rows])
    listed = Counter(dict(zip(models, np.bincount(model[rows], minlength=len(models)).tolist())))
    return table, list(_lacking(store, listed, int((doubt[rows] == 1).sum()), identity))


def paired_outputs(store: Path, finest: str) -> dict[str, dict[str, np.ndarray]]:
    """By output and by other model, the leading runs that it shares with the finest (2 × runs)."""
    table, _ = table_of(store, LEADING)
    outputs = [name for name, shape in read_identity(store)["outputs"] if not shape]
    own, found = table["model"] == finest, {output: dict[str, np.ndarray]() for output in outputs}
    for model in dict.fromkeys(table["model"][~own]):
        other = table["model"] == model
        _, ours, theirs = np.intersect1d(table["sample"][own], table["sample"][other], True, True)
        for output in outputs:
            values = table[_output_name(output)]
            pairs = np.array([values[own][ours], values[other][theirs]])
            pairs = pairs[:, np.isfinite(pairs).all(axis=0)][:, :LEADING]
            if pairs.shape[1] > 2:
                found[output][model] = pairs
    return {output: pairs for output, pairs in found.items() if pairs}


def drawn_inputs(store: Path) -> dict[str, np.ndarray]:
    """The leading values of each input that is a number. Long arrays' entries are left out."""
    table, _ = table_of(store, LEADING)
    outputs = [_output_name(name) for name, _ in read_identity(store)["outputs"]]
    rows = np.unique(table["sample"], return_index=True)[1][:LEADING]
    names = [n for n in table if n not in (*OWN, *outputs) and table[n].dtype.kind in "fiu"]
    entries = Counter(name.partition("[")[0] for name in names)
    found = {n: table[n][rows] for n in names if entries[n.partition("[")[0]] <= MOST_ENTRIES}
    return {n: each[np.isfinite(each)] for n, each in found.items() if np.isfinite(each).any()}


def _output_name(output: str) -> str:
    return f"output.{output}" if output in OWN else output


def _samples(sequence: np.ndarray, number: np.ndarray) -> np.ndarray:
    """The first sequence keeps its numbers, and each later one carries on after it."""
    ends = np.zeros(sequence.max(initial=0) + 1, int)
    np.maximum.at(ends, sequence, number + 1)
    return (np.cumsum(ends) - ends)[sequence] + number


def _column(parts: list[Runs], name: str) -> np.ndarray:
    text = any(runs.inputs[name].dtype.kind == "U" for runs in parts if name in runs.inputs)
    gap = "" if text else np.nan
    pieces = [runs.inputs.get(name, np.full(len(runs.numbers), gap)) for runs in parts]
    return np.concatenate([piece.astype(object) for piece in pieces] if text else pieces)


def all_runs(store: Path) -> Iterator[Runs]:
    """From the log; and from the journals, which is all that an earlier version has."""
    identity = read_identity(store)
    order = [*identity["models"], *identity["added"]]
    width = sum(not shape for _, shape in identity["outputs"])
    for source in (run_log.read(store), read_journals(store)):
        for record in source:
            purpose, *names = json.loads(record[0]["stream"])
            # A group has inputs of its own, whereas an adaptive estimate's models share theirs.
            sequence = json.dumps([purpose, *names] if isinstance(purpose, str) else [0, purpose])
            yield from _runs_in(record, sequence, sorted(names, key=order.index), width)


def _runs_in(record: Record, sequence: str, models: list[str], width: int) -> Iterator[Runs]:
    header, arrays = record
    if header["kind"] == "runs":
        yield from _logged(record, sequence, models)
        return
    inputs = scalars.Columns()
    if header["kind"] == "samples":
        good = np.flatnonzero(arrays[2])
        numbers, outputs = header["start"] + good, arrays[1][good]
        kept = {".".join(path) or "input": a for path, a in zip(header["inputs"], arrays[3:])}
        inputs = {name: column[good] for name, column in scalars.of_block(kept).items()}
    elif header["kind"] == "witnesses":
        numbers, outputs = arrays
    elif header["kind"] == "blocks" and arrays[6:]:
        numbers, outputs = arrays[6], arrays[7][:, None]
    else:
        return
    for place, model in enumerate(models):
        yield Runs(sequence, model, numbers, outputs[:, place, :width], inputs)


def _logged(record: Record, sequence: str, models: list[str]) -> Iterator[Runs]:
    header, (outputs, *columns) = record
    causes = {sample - header["start"]: (p, cause) for sample, p, cause in header["failures"]}
    for place, model in enumerate(models):
        # A GroupSampler's columns have an entry for each model.
        own = {n: c[:, place] if c.ndim > 1 else c for n, c in zip(header["inputs"], columns)}
        stopped = [row for row, (culprit, _) in causes.items() if culprit <= place]
        found = [(np.setdiff1d(np.arange(header["finished"]), stopped), "")]
        found += [(np.array([r]), c) for r, (p, c) in causes.items() if p == place]
        for rows, cause in found:
            inputs = {name: column[rows] for name, column in own.items()}
            yield Runs(sequence, model, header["start"] + rows, outputs[rows, place], inputs, cause)


def _lacking(store: Path, listed: Counter[str], bare: int, identity: Any) -> Iterator[str]:
    summed = Counter[str]()
    for stream, spans in _spans(store).items():
        starts, sizes = np.array(sorted(spans)).T
        reached = np.maximum.accumulate(starts + sizes)
        count = (reached - np.maximum(starts, np.append(0, reached[:-1]))).sum()
        summed.update(dict.fromkeys(json.loads(stream)[1:], int(count)))
    lacking = ", ".join(f"{count:,} of {model!r}" for model, count in (summed - listed).items())
    if lacking:
        why = f"A store lists about {run_log.MOST_RUNS:,} runs, the most expensive first"
        if identity["older_runs"]:
            why = "An earlier version of bluest made them, and did not list its runs"
        yield f"The table lacks some runs, of which the store has only sums: {lacking}. {why}."
    if bare and identity["older_runs"]:
        yield f"The table lacks the inputs of {bare:,} runs, which an earlier version did not keep."


def _spans(store: Path) -> dict[str, list[Any]]:
    """By stream, the stretches of samples that have been summed."""
    spans = defaultdict[str, list[Any]](list)
    for header, arrays in read_journals(store):
        if header["kind"] == "moments":
            spans[header["stream"]] += arrays[1].tolist()
        elif header["kind"] == "blocks":
            spans[header["stream"]] += np.column_stack(arrays[1:3]).tolist()
    return spans
