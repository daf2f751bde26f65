"""The keys of a `study.toml` and their types. It loads pydantic, so import it only to use it.

A value of the type `Any` is checked by the class or the function that it is handed to.
"""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    Strict,
    StrictFloat,
    WrapValidator,
    field_validator,
    model_validator,
)

from ..quantities import from_json
from ..support import checks
from ..support.errors import InputError

MOST_MODELS = MOST_INPUTS = 1000
MOST_ENTRIES = 10_000  # of a command, and of the outputs
MOST_PILOT_SAMPLES = 1_000_000_000
LONG_REPEAT = re.compile(r"\{[1-9]\d{5}")  # which the pattern's compiler would write out


class TomlTable(BaseModel, strict=True, extra="forbid"):
    """A table of the file, in which an unknown key is refused with the nearest known one."""

    @model_validator(mode="before")
    @classmethod
    def _require_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise InputError(f"It must be a table, not {checks.shown(table)}.")
        for key in table:
            if key not in cls.model_fields:
                _refuse_top_level(key)
            checks.position(key, list(cls.model_fields), "key")
        return table


def _refuse_top_level(key: str) -> None:
    """Refuse a key that was meant for the whole study, but that TOML gives to the table above."""
    if key in StudyTable.model_fields:
        raise InputError(f"The key {key!r} belongs at the top of the file, before any [table].")


def _name_or_table(entry: Any, check_table: Callable[[Any], Any]) -> Any:
    return entry if isinstance(entry, str) else check_table(entry)


def _table_or_number(entry: Any, check_number: Callable[[Any], Any]) -> Any:
    return entry if isinstance(entry, dict) else check_number(entry)


# Unlike a union, a validator leaves the name of an alternative out of an error's key.
Tolerance = Annotated[float, WrapValidator(_table_or_number)]


class ArrayTable(TomlTable):
    name: str
    shape: Any
    axis: list[float] | None = None


class GoalTable(TomlTable):
    tolerance: Tolerance | None = None
    normalized_tolerance: Tolerance | None = None
    relative_tolerance: Tolerance | None = None
    total_tolerance: Tolerance | None = None
    budget: float | None = None
    max_samples: dict[str, Any] = {}


class CalibrateTable(TomlTable):
    data: dict[str, Any]
    noise: Any
    tolerance: float | None = None
    budget: float | None = None


class OptimizeTable(TomlTable):
    over: dict[str, list[float]]
    minimize: str | None = None
    maximize: str | None = None
    at_most: dict[str, float] = {}
    at_least: dict[str, float] = {}
    relative_tolerance: float | None = None
    budget: float | None = None


class ServerTable(TomlTable):
    url: str
    name: str
    config: dict[str, Any] = {}


class ModelTable(TomlTable):
    name: Annotated[str, Field(min_length=1)]
    cost: float | None = None
    timeout: float | None = None
    outputs: list[str] | None = None
    mesh_size: float | None = None
    umbridge: ServerTable | None = None
    command: Annotated[list[Any], Field(max_length=MOST_ENTRIES)] = []
    templates: dict[str, str] = {}
    files: Annotated[list[str], Field(max_length=MOST_ENTRIES)] = []
    results: str | None = None
    values: dict[str, Any] = {}
    environment: dict[str, Any] = {}
    read: dict[str, Any] = {}

    @field_validator("read")
    @classmethod
    def _require_short_repeats(cls, read: dict[str, Any]) -> dict[str, Any]:
        if LONG_REPEAT.search(str(read)):
            raise InputError("A repeat in a pattern must be below 100,000.")
        return read


class StudyTable(TomlTable):
    title: str = ""
    outputs: Annotated[
        list[Annotated[ArrayTable, WrapValidator(_name_or_table)]], Field(max_length=MOST_ENTRIES)
    ]
    goal: GoalTable | None = None
    calibrate: CalibrateTable | None = None
    optimize: OptimizeTable | None = None
    inputs: Annotated[dict[str, Any], Field(min_length=1, max_length=MOST_INPUTS)]
    models: Annotated[list[ModelTable], Field(min_length=1, max_length=MOST_MODELS)]
    quantities: dict[str, Annotated[dict[str, Any], AfterValidator(from_json)]] = {}
    adaptive: bool | None = None
    pilot_samples: Annotated[int, Field(le=MOST_PILOT_SAMPLES)] | None = None
    on_failure: Literal["raise", "skip"] = "raise"
    order: float | None = None
    correlations: list[Annotated[tuple[str, str, StrictFloat], Strict(False)]] = []

    @field_validator("inputs")
    @classmethod
    def _require_no_settings(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name, entry in inputs.items():
            if not isinstance(entry, dict):
                _refuse_top_level(name)
        return inputs
