"""Reads back the inputs and outputs that a store was asked to keep."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..support import checks, files
from ..support.errors import StoreError
from .folder import read_identity, read_journals
from .records import Record

APART = 10**14  # the sample numbers of an adaptive estimate's different sequences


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


def read_samples(store: files.PathLike, phase: str = "run") -> dict[tuple[str, ...], Samples]:
    """The samples that a store kept, by the tuple of their group's model names.

    Each value has `numbers` and `succeeded` of the shape (samples,), the `inputs` as they were
    drawn, and `outputs`, which maps a name to the shape (samples, models, ...).

    Args:
        store: The folder of a run that was made with `keep`.
        phase: "run", "pilot" or "adaptive"; "run" gives the last if no fixed plan was kept. An
            adaptive estimate has an entry for each model, and equal numbers mean equal inputs.
    """
    checks.position(phase, ["run", "pilot", "adaptive"], "phase")
    identity = read_identity(Path(store))
    identity["models"].update(identity["added"])
    found: dict[tuple[str, ...], list[Record]] = {}
    adaptive: dict[tuple[str, ...], list[Record]] = {}
    for header, arrays in read_journals(Path(store)):
        purpose, *names = json.loads(header["stream"])
        if header["kind"] == "samples" and isinstance(purpose, list):  # of an adaptive estimate
            absent = len(identity["models"]) - len(purpose[2]) if purpose[2] else 0
            sequence = 2 * absent + (purpose[0] != "random")
            header["start"] += sequence * APART
            adaptive.setdefault((names[0],), []).append((header, arrays))
        elif header["kind"] == "samples" and purpose == phase:
            models = tuple(name for name in identity["models"] if name in names)
            found.setdefault(models, []).append((header, arrays))
    if phase == "adaptive" or (phase == "run" and not found):
        found = adaptive
    if not found:
        raise StoreError(f"The store {store} kept no samples of a {phase}. Ask with keep=True.")
    return {models: _assemble(models, found[models], identity) for models in sorted(found)}


def _assemble(models: tuple[str, ...], pieces: list[Record], identity: dict[str, Any]) -> Samples:
    pieces = [piece for piece in pieces if piece[0]["inputs"]] or pieces
    numbers = np.concatenate([h["start"] + np.arange(len(arrays[1])) for h, arrays in pieces])
    values, succeeded, *leaves = map(np.concatenate, zip(*(arrays[1:] for _, arrays in pieces)))
    order = np.argsort(~succeeded, kind="stable")  # a success replaces an earlier failure
    numbers, firsts = np.unique(numbers[order], return_index=True)
    rows = order[firsts]
    values, succeeded = values[rows], succeeded[rows]
    outputs, column = {}, 0
    for name, shape in identity["outputs"]:
        part = values[:, :, column : column + math.prod(shape)]
        part[~succeeded] = np.nan
        part[:, [name not in identity["models"][model] for model in models]] = np.nan
        outputs[name], column = part.reshape(*part.shape[:2], *shape), column + math.prod(shape)
    tree: dict[str, Any] = {}
    for path, leaf in zip(pieces[0][0]["inputs"], leaves):
        branch, key = tree, "inputs"
        for part in path:
            branch, key = branch.setdefault(key, {}), part
        branch[key] = leaf[rows]
    return Samples(models, numbers, succeeded, tree.get("inputs"), outputs)
