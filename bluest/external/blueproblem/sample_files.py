"""The older interface's sample files: one archive for each group, which later runs add to."""

import contextlib
import itertools
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import warn
from .covariances import save_archive


class Sample(NamedTuple):
    inputs: Sequence[Any]  # by model
    outputs: Sequence[np.ndarray]  # by output: models × its shape


def append_samples(params: Mapping[str, Any], models: list[int], samples: Sequence[Sample]) -> None:
    """Add a group's samples to the file that `samplefile` names, or else to a numbered one."""
    outputs = len(samples[0].outputs)
    chosen = range(outputs) if params["outputs_to_save"] is None else params["outputs_to_save"]
    arrays = {}
    for i in range(len(models)):
        for n in chosen:
            arrays[f"values_{n}_{i}"] = np.array([sample.outputs[n][i] for sample in samples])
        with contextlib.suppress(ValueError, TypeError):
            inputs = np.array([sample.inputs[i] for sample in samples])
            if not inputs.dtype.hasobject:
                arrays[f"inputs_{i}"] = inputs
                continue
        warn(["Inputs that are not regular arrays need pickle, so the sample files lack them."])
    stem = str(params["samplefile"]).removesuffix(".npz") + "".join(map(str, models))
    for attempt in itertools.count():
        path = Path(f"{stem}-{attempt}.npz" if attempt else f"{stem}.npz")
        try:
            content = _joined(path, models, arrays) if path.exists() else arrays
        except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile):
            warn([f"{path} holds other samples or needs pickle. We add to a numbered one instead."])
            continue
        count = len(samples) + int(np.sum(content.get("n_samples", 0)))
        save_archive(path, {**content, "models": models, "n_samples": count, "n_outputs": outputs})
        return


def _joined(path: Path, models: list[int], new: dict[str, Any]) -> dict[str, Any]:
    """Return all of a file's arrays with the new samples added, or raise if they do not fit."""
    with np.load(path, allow_pickle=False) as archive:
        earlier = dict(archive)
    names = {name for name in earlier if name.startswith(("values", "inputs"))}
    if earlier["models"].ravel().tolist() != models or names != new.keys():
        raise ValueError("The file holds other samples.")
    return earlier | {name: np.concatenate([earlier[name], new[name]]) for name in new}
