"""The older interface's sample files: one archive for each group, which later runs add to."""

import contextlib
import itertools
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support import files
from .covariances import save_archive


class Sample(NamedTuple):
    inputs: Sequence[Any]  # by model
    outputs: Sequence[np.ndarray]  # by output: models × its shape


def append_samples(
    name: files.PathLike,
    models: Sequence[int],
    samples: Sequence[Sample],
    chosen: Sequence[int] | None,
    note: Callable[[str], None],
) -> None:
    outputs, arrays = len(samples[0].outputs), dict[str, Any]()
    for i in range(len(models)):
        for n in range(outputs) if chosen is None else chosen:
            arrays[f"values_{n}_{i}"] = np.array([sample.outputs[n][i] for sample in samples])
        with contextlib.suppress(ValueError, TypeError):
            if not (inputs := np.array([sample.inputs[i] for sample in samples])).dtype.hasobject:
                arrays[f"inputs_{i}"] = inputs
        if f"inputs_{i}" not in arrays:
            note("Inputs that are not regular arrays need pickle, so the sample files lack them.")
    stem = str(name).removesuffix(".npz") + "".join(map(str, models))
    for attempt in itertools.count():
        path = Path(f"{stem}-{attempt}.npz" if attempt else f"{stem}.npz")
        if (earlier := _earlier(path, models, arrays)) is not None:
            count = len(samples) + int(np.sum(earlier.get("n_samples", 0)))
            joined = {
                k: np.concatenate([earlier.get(k, new[:0]), new]) for k, new in arrays.items()
            }
            totals = {"models": list(models), "n_samples": count, "n_outputs": outputs}
            save_archive(path, {**earlier, **joined, **totals})  # a user may have added arrays
            return
        note(f"{path} holds other samples or needs pickle. We add to a numbered one instead.")


def _earlier(path: Path, models: Sequence[int], new: dict[str, Any]) -> dict[str, Any] | None:
    """The file's arrays, or None if the new ones cannot join them."""
    if not path.exists():
        return {}
    with contextlib.suppress(ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile):
        with np.load(path, allow_pickle=False) as archive:
            found = dict(archive)
        shapes = [
            {k: v.shape[1:] for k, v in each.items() if k.startswith(("values", "inputs"))}
            for each in (found, new)
        ]
        if found["models"].ravel().tolist() == list(models) and shapes[0] == shapes[1]:
            return found
    return None
