"""What stores of earlier versions have in another form."""

from pathlib import Path
from typing import Any

import numpy as np

from ..estimators.adaptive.course import Course
from ..laws.first_map import unwrapped_angle, wrong_law
from ..laws.inputs import FIRST_MAP, LATEST_MAP
from ..runs.runs import Identity, Runs
from ..support import files
from ..support.errors import InputError, StoreError, warn
from .records import Record

AFRESH = "Use another store, or delete this one to start afresh."


def identity(content: dict[str, Any]) -> dict[str, Any]:
    """With the keys that store.json gained later."""
    content = {"cube_map": FIRST_MAP, "added": {}, "older_runs": True, "measured": {}, **content}
    content.setdefault("shift", 0)
    if content["cube_map"] not in (FIRST_MAP, LATEST_MAP):
        raise InputError(f"its cube_map, {content['cube_map']!r}, is not known. Upgrade bluest.")
    return content


def witnesses(record: Record) -> list[np.ndarray]:
    """Their numbers and values. Version 1 has a single one in each journal."""
    if record.header["kind"] == "witness":
        return [np.array([record.header["start"]]), record.arrays()[0][None]]
    return record.arrays()


def load(kind: Any, path: Path, store: Identity) -> Any:
    """Version 1 of a course has every round's counts, and the models by their places."""
    if kind is Course:
        with files.read_document(path, "course") as content:
            if content["version"] == 1:
                names, steps = list(store.models), content["steps"]
                counts = [np.array(step["counts"]) for step in steps]
                by_model = (content["costs"], *np.array([0 * counts[0], *counts][-2:]).tolist())
                costs, before, last = (dict(zip(names, each)) for each in by_model)
                order, chain = content["order"], steps[-1]["chain"]
                order, chain = ([names[model] for model in each] for each in (order, chain))
                return Course(order, costs, before, last, [], chain)
    return kind.load(path)


def check_first_map(runs: Runs, path: Path) -> None:
    """Do not carry on in silence with Sobol points that miss their law."""
    laws = runs.inputs.described if runs.identity.cube_map == FIRST_MAP else {}
    fault, angle = wrong_law(laws), unwrapped_angle(laws)
    if not (fault or angle):
        return
    begun = f"The store {path} was begun by an earlier bluest, whose Sobol points"
    if not any(stream.design.in_cube for stream in runs.saved):
        runs.identity.cube_map = LATEST_MAP  # no sample depends on it yet
    elif fault:
        raise StoreError(f"{begun} {fault}, so its estimates are wrong. {AFRESH}")
    else:
        cause = f"did not wrap {angle} around the circle, as random points do"
        warn([f"{begun} {cause}. That is harmless only if the models are periodic. {AFRESH}"])
