"""What stores of earlier versions have in another form."""

from pathlib import Path
from typing import Any

import numpy as np

from ..estimators.adaptive.course import Course
from ..runs.runs import Identity
from ..support import files
from .records import Record

AFRESH = "Use another store, or delete this one to start afresh."


def identity(content: dict[str, Any]) -> dict[str, Any]:
    """With the keys that store.json gained later."""
    content = {"added": {}, "older_runs": True, "measured": {}, **content}
    content.setdefault("shift", 0)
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
