"""Dakota's tabular files: eval_id, interface, the variables, and then the responses.

Dakota counts evaluations for each interface or for all together, and an equal count does not mean
an equal input. So rows are paired by the values of their variables.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from ...support.errors import InputError
from . import names
from .cells import Cells
from .layouts import KEYS
from .numbers import is_number

DEFAULT_RESPONSE = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?")
BOOKKEEPING = ("eval_id", "interface")


def is_wide(cells: Cells, models: Sequence[str]) -> bool:
    """One interface that returns the responses of all the models."""
    named = {model for name in cells.header for model, _ in names.readings(name, models)}
    first, *others = set(_interfaces(cells))
    return named == set(models) and not others and not names.find(first, models)


def from_dakota(
    tables: Sequence[tuple[str | None, Cells]],
    models: Sequence[str],
    outputs: Sequence[str] | None,
    inputs: Sequence[str] | None,
) -> Cells:
    """Each table comes with its model's name, or with None if its interfaces name the models."""
    parts = [cells for _, cells in tables]
    chosen = list(outputs or dict.fromkeys(s for cells in parts for s in _responses(cells)))
    owners = [owner for model, cells in tables for owner in _owners(cells, model, models)]
    joined = replace(
        parts[0],
        path=" + ".join(cells.path for cells in parts),
        lines=[line for cells in parts for line in cells.lines],
        sources=[cells.path for cells in parts for _ in cells.lines],
    )
    columns = []
    for output in chosen:
        if not any(names.find(output, cells.header) for cells in parts):
            raise InputError(f"{joined.path} has no column {output!r}, only {parts[0].header}.")
        columns.append([cell for cells in parts for cell in _response(cells, output)])
    candidates = inputs or dict.fromkeys(x for cells in parts for x in _variables(cells, chosen))
    variables = {x: _values(parts, x) for x in candidates}
    if not inputs:  # one that each model holds fixed is a setting, such as the mesh's size
        fixed = len(set(owners))
        variables = {x: v for x, v in variables.items() if len(set(zip(owners, v))) > fixed}
    samples = _pair(variables, owners, joined)
    note = f"Rows with equal {', '.join(variables)} are one sample."
    return replace(
        joined,
        header=[*KEYS, *chosen],
        columns=[samples, owners, *columns],
        notes=(note,),
        numbered=False,
    )


def _interfaces(cells: Cells) -> list[str]:
    has = names.find("interface", cells.header)
    return cells.column("interface") if has else ["NO_ID"] * len(cells.lines)


def _owners(cells: Cells, model: str | None, models: Sequence[str]) -> list[str]:
    interfaces = _interfaces(cells)
    found = {name: [models[k] for k in names.find(name, models)] for name in interfaces}
    if model is None and len(models) == len(found) == 1:
        model = models[0]
    if model is None:
        for name, matches in found.items():
            if len(matches) != 1:
                raise InputError(
                    f"{cells.place(interfaces.index(name))}: the interface {name!r:.80} is not one "
                    f"of the models {list(models)}. Name the models after the interfaces, or give "
                    "a file for each model, as MODEL=FILE."
                )
        return [found[name][0] for name in interfaces]
    if len(found) > 1 or found[interfaces[0]] not in ([], [model]):
        raise InputError(
            f"{cells.path} is given for {model!r}, but holds the runs of {list(found)}. Give each "
            "model its own file, or leave out MODEL= so that the interfaces name the models."
        )
    return [model] * len(interfaces)


def _responses(cells: Cells) -> list[str]:
    """Only Dakota's own names show where the variables end."""
    if found := list(filter(DEFAULT_RESPONSE.fullmatch, cells.header)):
        return found
    raise InputError(
        f"{cells.path} is a Dakota file, which does not say which of {_variables(cells, ())} are "
        "variables and which are responses. Name the responses with --outputs."
    )


def _response(cells: Cells, name: str) -> list[str]:
    return cells.column(name) if names.find(name, cells.header) else [""] * len(cells.lines)


def _variables(cells: Cells, outputs: Sequence[str]) -> list[str]:
    found = []
    for name in cells.header:
        if DEFAULT_RESPONSE.fullmatch(name) or names.find(name, outputs):
            break
        if name and name.casefold() not in BOOKKEEPING:
            found.append(name)
    return found


def _values(parts: Sequence[Cells], name: str) -> list[str]:
    """In one spelling, so that 0.5 and 5.0e-01 are equal."""

    def spelled(cell: str) -> str:
        try:
            return repr(float(cell) + 0.0) if is_number(cell) else cell
        except ValueError:
            return cell

    for cells in parts:
        if not names.find(name, cells.header):
            raise InputError(
                f"{cells.path} has no variable {name!r}. Name the random variables that all the "
                "models share with --inputs."
            )
    return [spelled(cell) for cells in parts for cell in cells.column(name)]


def _pair(variables: dict[str, list[str]], owners: list[str], cells: Cells) -> list[str]:
    """A sample's number for each row."""
    if not variables:
        raise InputError(
            f"{cells.path} has no variable before the outputs by which to pair its rows. Name the "
            "variables with --inputs; give --inputs eval_id if equal numbers mean equal inputs."
        )
    for name, values in variables.items():
        if len(set(owners)) > 1 and len(set(zip(owners, values))) == len(set(values)):
            raise InputError(
                f"{cells.path}: no two models have a value of {name!r} in common. If it is a "
                "response, name the variables with --inputs. Otherwise run the models on the same "
                "points, with the same output_precision."
            )
    points = list(zip(*variables.values()))
    seen: dict[tuple[str, tuple[str, ...]], int] = {}
    for row, run in enumerate(zip(owners, points)):
        if seen.setdefault(run, row) != row:
            raise InputError(
                f"{cells.place(row)}: {run[0]!r} has the same {', '.join(variables)} as on line "
                f"{cells.lines[seen[run]]}. Keep one of a repeated run. If they are different "
                "samples, give --inputs eval_id, provided that equal numbers mean equal inputs."
            )
    # Numbered by their values, so the order of rows and files changes no bit.
    numbers = {point: str(k) for k, point in enumerate(sorted(set(points)), 1)}
    return [numbers[point] for point in points]
