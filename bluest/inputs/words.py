"""A sampler's laws in words, for a report."""

import contextlib
from typing import Any

import numpy as np

from ..support.display import Printout
from .drawing import NoQuantiles, examples, family_of, given_parameters, law_name
from .inputs import Inputs
from .named import BY_MOMENTS
from .quantiles import quantile_map
from .truncated import Cut

SHOWN = 1 << 16  # values, that the moments of a law without formulas are taken from


def laws_in_words(inputs: Inputs) -> dict[str, str]:
    """Describe each law, each correlation and each table."""
    words = {name: _in_words(law) for name, law in inputs.laws.items()}
    for (first, second), value in inputs.correlations.items():
        words[f"{first} and {second}"] = f"rank correlation {value:g}"
    for names in inputs.tables:
        words[" and ".join(names)] = "drawn by the row, together"
    return words


def moments_table(inputs: Inputs) -> Printout:
    """Return a table of each input's mean, deviation and range, as it will be drawn."""
    rows = []
    for name, law in inputs.laws.items():
        values = _evenly(law)
        support = law.support() if hasattr(law, "support") else (-np.inf, np.inf)
        if hasattr(law, "std"):
            moments = law.mean(), law.std()
        else:
            moments = values.mean(axis=0), values.std(axis=0)
        usual = np.quantile(values, [0.001, 0.999], axis=0)
        table = np.broadcast_arrays(*moments, *support, *usual)
        for place in np.ndindex(values.shape[1:]):
            mean, std, low, high, first, last = (column[place] for column in table)
            label = name + "".join(f"[{k}]" for k in place)
            spans = f"{low:.6g} to {high:.6g}", f"{first:.6g} to {last:.6g}"
            rows.append([label, f"{mean:.6g}", f"{std:.4g}", *spans])
    return Printout(
        "The inputs' laws", ["input", "mean", "deviation", "range", "99.8% lie in"], rows
    )


def _evenly(law: Any) -> np.ndarray:
    """Return values at evenly spread levels where that can be done, and else random ones."""
    with contextlib.suppress(NoQuantiles):
        found = quantile_map(law)
        if found.size == 1:
            return found((np.arange(SHOWN) + 0.5) / SHOWN)
    return examples(law, SHOWN)


def _in_words(law: Any) -> str:
    if isinstance(law, Cut):
        return f"{_in_words(law.law)}, cut to the range from {law.low:g} to {law.high:g}"
    if not (family_of(law) and hasattr(law, "kwds")):
        own = type(law).__str__ is not object.__str__ and not isinstance(law, type)
        return f"{law!s:.200}" if own else law_name(law)
    listed = ", ".join(f"{name}={_short(value)}" for name, value in given_parameters(law).items())
    text = f"{law_name(law)}({listed})"
    if law_name(law) in BY_MOMENTS[1:]:  # whose parameters are not the moments
        text += f", with the mean {_short(law.mean())} and the deviation {_short(law.std())}"
    return text


def _short(value: Any) -> str:
    array = np.asarray(value, float)
    if array.size > 6:
        return f"{array.size} values"
    listed = ", ".join(f"{each:.6g}" for each in array.flat)
    return f"[{listed}]" if array.ndim else listed
