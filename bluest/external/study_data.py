"""The `[calibrate]` of a `study.toml`: measurements and their noise, typed in or from a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inputs.named import require_keys
from ..support.errors import InputError
from .measured import read_column
from .study_inputs import FILE_KEYS, law_of


def calibration_of(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `calibrate` that this table stands for."""
    data = {output: _numbers(entry) for output, entry in table["data"].items()}
    noise = table["noise"]
    if isinstance(noise, dict) and (
        noise.keys() & data or not noise.keys() & {"file", "distribution"}
    ):
        noise = {output: _noise(entry) for output, entry in noise.items()}
    else:
        noise = _noise(noise)
    return {**table, "data": data, "noise": noise}


def _noise(entry: Any) -> Any:
    return law_of(entry) if isinstance(entry, dict) and "file" not in entry else _numbers(entry)


def _numbers(entry: Any) -> Any:
    """Return a number, a file's column, or a list of these."""
    if isinstance(entry, list):
        return list(map(_numbers, entry))
    if type(entry) in (int, float):
        return entry
    if not (isinstance(entry, dict) and "file" in entry):
        raise InputError(
            f"{entry!r:.80} must be a number, a list, or a column such as "
            '{ file = "readings.csv", column = "sag" }.'
        )
    given = dict(entry)
    require_keys(given, FILE_KEYS, "key")
    if isinstance(given.get("column"), list):
        return [_numbers(given | {"column": column}) for column in given["column"]]
    numbers, table = read_column(str(given.pop("file")), **given)
    if len(table.names) > 1:
        table.refuse_total(numbers, only_apart=True)
        return numbers
    # A spreadsheet saves an empty cell of its only column as an empty line.
    with_gaps = np.full(np.ptp(table.lines) + 1, np.nan)
    with_gaps[table.lines - table.lines[0]] = numbers
    return with_gaps
