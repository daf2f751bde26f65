"""The `[inputs]` and `correlations` of a `study.toml`."""

from collections.abc import Mapping
from typing import Any

from ..inputs.copula import Correlated
from ..inputs.named import law, require_keys
from ..support import checks
from ..support.errors import InputError
from .measured import Measured

FILE_KEYS = ["file", "column", "decimal", "encoding"]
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
        require_keys(given, FILE_KEYS, "key")
        return Measured(str(given.pop("file")), **given)
    if "distribution" not in given:
        raise InputError(f"It needs a file or a distribution, as in {EXAMPLE}.")
    return law(given.pop("distribution"), **given)


def joined(laws: Mapping[str, Any], correlations: list[Any]) -> Mapping[str, Any]:
    """Return the inputs with their correlations, of which each is two names and a number."""
    pairs = {}
    for first, second, correlation in correlations:
        if (first, second) in pairs:
            raise InputError(f"The correlation of {first!r} and {second!r} is given twice.")
        pairs[first, second] = correlation
    return Correlated(laws, pairs) if pairs else laws
