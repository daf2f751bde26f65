"""A sampler's laws in words, for a report."""

import inspect
from typing import Any

import numpy as np

from .drawing import law_name, named_laws


def laws_in_words(draw: Any) -> dict[str, str]:
    return {name: _in_words(law) for name, law in named_laws(draw).items()}


def _in_words(law: Any) -> str:
    family = getattr(law, "dist", None)
    if family is None or not hasattr(law, "kwds"):
        own = type(law).__str__ is not object.__str__ and not inspect.isclass(law)
        return f"{law!s:.200}" if own else law_name(law)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    parameters = {**dict(zip(names, law.args)), **law.kwds}
    listed = ", ".join(f"{name}={_short(value)}" for name, value in parameters.items())
    return f"{law_name(law)}({listed})"


def _short(value: Any) -> str:
    array = np.asarray(value, float)
    if array.size > 6:
        return f"{array.size} values"
    listed = ", ".join(f"{each:.6g}" for each in array.flat)
    return f"[{listed}]" if array.ndim else listed
