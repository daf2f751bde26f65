"""The `[inputs]` and `correlations` of a `study.toml`."""

from collections.abc import Mapping
from typing import Any

from ..inputs.copula import Correlated
from ..inputs.named import law, require_keys
from ..support import checks
from ..support.errors import InputError
from .measured import Measured

EXAMPLE = '{ distribution = "normal", mean = 0, std = 1 }'


def law_of(entry: Any) -> Any:
    """Return the input that an entry of `[inputs]` stands for."""
    if type(entry) in (int, float):
        checks.number(entry, "It")
        return entry
    if not isinstance(entry, dict):
        raise InputError(f"It must be a number, or such as {EXAMPLE}.")
    given = dict(entry)
    if "file" in given:
        require_keys(given, ["file", "column", "decimal", "encoding"], "key")
        return Measured(str(given.pop("file")), **given)
    if "distribution" not in given:
        known = ["distribution", "file", "loc", "scale", "mean", "std", "low", "high"]
        require_keys(given, known, "key")
        raise InputError("The key 'distribution' is missing.")
    return law(given.pop("distribution"), **given)


def joined(laws: Mapping[str, Any], correlations: list[Any]) -> Mapping[str, Any]:
    pairs = {}
    for entry in correlations:
        if not (
            isinstance(entry, list)
            and len(entry) == 3
            and all(isinstance(n, str) for n in entry[:2])
        ):
            raise InputError(
                f'Each must be such as ["E", "yield", 0.6], not {checks.shown(entry)}.'
            )
        if tuple(entry[:2]) in pairs:
            raise InputError(f"The correlation of {entry[:2]} is given twice.")
        pairs[entry[0], entry[1]] = entry[2]
    return Correlated(laws, pairs) if pairs else laws
