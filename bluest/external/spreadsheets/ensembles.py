"""The table of Dakota's own multifidelity methods: a row for each sample, with all its models.

The responses end in _M1, _M2 for models, or in _L1, _L2 for the levels of one model. If the models
have different interfaces, the columns interf_M1, interf_M2 name them.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from ...support.errors import InputError
from . import names
from .cells import Cells
from .numbers import is_absent

TAGGED = re.compile(r"(.+?)_(M\d+(?:_?L\d+)?|L\d+)")


def is_ensemble(cells: Cells, models: Sequence[str]) -> bool:
    if cells.layout != "dakota":
        return False
    if _interfaces(cells):
        return True
    interfaces = set(cells.column("interface")) if "interface" in cells.header else set()
    ours = any(names.find(interface, models) for interface in interfaces)
    return len(models) > 1 and len(_tags(cells)) > 1 and len(interfaces) < 2 and not ours


def with_model_names(cells: Cells, models: Sequence[str]) -> Cells:
    """As a wide table, in which `drag_M1` has become `drag_coarse`."""
    tags, interfaces = _tags(cells), _interfaces(cells)
    owners = {tag: models[k] for tag in tags for k in names.find(tag, models)}
    if len(owners) < len(models):
        owners = {
            tag: models[k] for tag, name in interfaces.items() for k in names.find(name, models)
        }
    if sorted(owners.values()) != sorted(models):
        distinct = len(set(interfaces.values())) == len(tags)
        other = f", or after their interfaces, {list(interfaces.values())}" * distinct
        raise InputError(
            f"{cells.path} holds an ensemble of Dakota's, whose columns end in {tags}, and these "
            f"cannot be matched with the models {list(models)}. Call the models "
            f"{', '.join(tags)}{other}. Dakota lists the high-fidelity model last."
        )
    header, columns = [], []
    for name, column in zip(cells.header, cells.columns):
        tagged = TAGGED.fullmatch(name)
        if not tagged or (tagged[1] != "interf" and tagged[2] in owners):
            header.append(f"{tagged[1]}_{owners[tagged[2]]}" if tagged else name)
            columns.append(column)
    return replace(cells, header=header, columns=columns)


def _tags(cells: Cells) -> list[str]:
    return list(dict.fromkeys(found[2] for found in map(TAGGED.fullmatch, cells.header) if found))


def _interfaces(cells: Cells) -> dict[str, str]:
    """By tag. A model's cell is N/A in the samples that it has no part in."""
    interfaces = {}
    for name, column in zip(cells.header, cells.columns):
        tagged = TAGGED.fullmatch(name)
        if tagged and tagged[1] == "interf":
            used = sorted({cell for cell in column if not is_absent(cell)})
            if len(used) > 1:
                raise InputError(
                    f"{cells.path}: the column {name!r} names the interfaces {used[:5]}, so it is "
                    "not one model's. Keep the rows of one ensemble."
                )
            interfaces[tagged[2]] = used[0] if used else "N/A"
    return interfaces
