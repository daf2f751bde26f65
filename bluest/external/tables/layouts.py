"""Which model and which output each value in a table of runs belongs to.

In the *long* layout a row is one run, and a column names its model. In the *wide* layout a row is
one sample, and each model has columns of its own. `melt` gives the runs of both.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...support import checks
from ...support.errors import InputError
from .headers import FAILURE
from .names import Names, folded, plain
from .numbers import has_number
from .table import DataTable

KEYS = ("sample", "model")
LABELS = (*KEYS, "interface")
LONE_OUTPUT = "y"
# A model's name joined to an output's: fine_drag, drag.fine, drag (fine), fine[drag].
JOINED = (
    r"(?P<model>{})[_.:/\- ]+(?P<output>[^_.:/\-(\[ ].*)",
    r"(?P<output>.*?[^_.:/\- ])[_.:/\- ]+(?P<model>{})",
    r"(?P<output>.+?) *[(\[](?P<model>{})[)\]]",
    r"(?P<model>{}) *[(\[](?P<output>.+)[)\]]",
    r"\('(?P<model>{})', '(?P<output>.+)'\)",  # a flattened pandas MultiIndex
    r"\('(?P<output>.+)', '(?P<model>{})'\)",
)
NAMELESS = re.compile(r"|Unnamed: \d+(\.\d+)*|\.\.\.\d+")  # as pandas and readr rename an index
MAY_BE_INDEX = re.compile(r"X(\.\d+)?|index|level_\d+")  # an output could be called so too
NAMES_OUTPUTS = re.compile(r"outputs?|quantity|qoi|response|variable|metric", re.IGNORECASE)

Places = dict[tuple[str, str], int]  # the column of each model and output


class Melted(NamedTuple):
    """Runs, each with its row in the table, its model's place, and a row of `values`."""

    rows: np.ndarray
    models: np.ndarray
    outputs: Sequence[str]
    values: np.ndarray


def meanings(name: str, models: Sequence[str]) -> list[tuple[str, str]]:
    """Return each model and output that a column's name may mean. A model alone has no output."""
    known = Names(models)
    if places := known.find(name):
        return [(models[place], "") for place in places]
    choices = "|".join(re.escape(plain(model)) for model in sorted(models, key=len, reverse=True))
    matches = [re.fullmatch(form.format(choices), name, re.IGNORECASE) for form in JOINED]
    return [
        (models[place], match["output"].strip())
        for match in filter(None, matches)
        for place in known.find(match["model"])
    ]


def with_plain_header(table: DataTable, models: Sequence[str]) -> DataTable:
    """Join a header of two rows, skip units, and put the models' names into Dakota's ensembles."""
    known = Names(models)
    table = _with_one_header_row(table, known).without_units()
    names = table.names
    for place, name in enumerate(table.names):
        if name.startswith("interf_"):  # its cell is N/A where that model has no part in a sample
            interfaces = set(table.texts(place).tolist()) - {"N/A"}
            if len(interfaces) > 1:
                raise InputError(
                    f"{table.source}: the column {name!r} names several interfaces. Keep the rows "
                    "of one ensemble."
                )
            ending = name.removeprefix("interf")
            for model in filter(known.find, interfaces):
                names = [
                    f"{each.removesuffix(ending)}_{model}" if each.endswith(ending) else each
                    for each in names
                ]
    return replace(table, names=names)


def _with_one_header_row(table: DataTable, known: Names) -> DataTable:
    """Join the row that names the models to the one that names the outputs."""
    if _has_row_above(table, known):
        upper = list(table.above)
        lower = table.names
    elif _has_row_below(table, known):
        upper = table.names
        lower = table.row(0)
        table = table.without_first_row()
    else:
        return table
    # A merged cell has its text in the first of its columns.
    tops: Iterator[str] = itertools.accumulate(upper, lambda left, own: own or left)
    names = [
        f"{top}_{bottom}" if top and (known.find(top) or known.find(bottom)) else bottom or top
        for top, bottom in zip(tops, lower)
    ]
    label, *others = table.row(0)
    # pandas gives the name of its index a row. Among other labels, that would be a failed sample.
    is_name = folded(label) == "sample" or has_number(map(str, table.columns[0][1:2]))
    if is_name and not any(others) and not has_number([label]):
        return replace(table.without_first_row(), names=[label, *names[1:]])
    return replace(table, names=names)


def _has_row_above(table: DataTable, known: Names) -> bool:
    """Tell the upper row of a header from a title. It names models, or an output they share."""
    if len(table.above) != len(table.names):
        return False
    outputs = [top for top, name in zip(table.above, table.names) if known.find(name)]
    if not outputs:
        return len(list(filter(known.find, table.above))) > 1
    return bool(outputs[0]) and len(set(outputs)) < len(outputs)


def _has_row_below(table: DataTable, known: Names) -> bool:
    """Tell the lower row of a header from units, and from a sample that failed."""
    cells = table.row(0)
    outputs = [cell for cell, name in zip(cells, table.names) if known.find(name)]
    if not outputs or not all(outputs) or has_number(cells) or any(map(FAILURE.search, outputs)):
        return False
    # With several columns for each model, T and V are outputs and no units.
    owners = [name for cell, name in zip(cells, table.names) if cell]
    has_several = not all(owners) or len(set(owners)) < len(owners)
    return has_several or not table.begins_with_units()


def melt(
    table: DataTable,
    models: Sequence[str],
    outputs: Sequence[str] | None,
    inputs: Collection[int] = (),
) -> Melted:
    """Return the runs in a table with a plain header. If it names no model, they are the first's.

    Args:
        outputs: Those to read, if they have a column. By default, every column of numbers.
        inputs: The places of the columns that are known to hold inputs.
    """
    free = [place for place in range(len(table.names)) if place not in inputs]
    naming = table.place("model", "interface")
    if naming is not None and (naming in inputs or table.names[naming] in (outputs or ())):
        naming = None
    is_long = naming is not None and bool(Names(models).find(table.row(0)[naming]))
    if inputs and outputs:  # beside a column `drag`, one called `fine` is just another column
        is_long |= any(_has_own_column(table, output, models) for output in outputs)
    if not is_long and (wide := _wide_places(table, free, models, outputs)):
        _refuse_footer(table, set(free) - set(wide.values()))
        return _from_wide(table, wide, models)
    if outputs is None:
        places = _output_places(table)
    else:
        found = {output: table.place(f"output.{output}", output) for output in outputs}
        places = {name: k for name, k in found.items() if k is not None and k not in inputs}
    if not places or len(set(places.values())) < len(places):
        raise InputError(
            f"{table.source} needs a column of numbers for each of the outputs, or for each of the "
            f"models {list(models)}. Its header is {table.names!s:.1000}."
        )
    _refuse_footer(table, set(free) - {naming, *places.values()})
    values = np.column_stack([table.numbers(place) for place in places.values()])
    table.refuse_total(values[:, 0], only_apart=True)
    return Melted(np.arange(len(values)), _models(table, naming, models), list(places), values)


def _has_own_column(table: DataTable, output: str, models: Sequence[str]) -> bool:
    """Tell whether a column has this output's name, without a model's in brackets after it."""
    names = [table.names[place] for place in table.index.find(output)]
    return any(name == output or not meanings(name, models) for name in names)


def _refuse_footer(table: DataTable, places: Collection[Any]) -> None:
    """Refuse a footer by the columns that we do not read, among which `sample` has the labels."""
    sample = table.place("sample")
    table.refuse_footer(sorted(places, key=lambda place: (place != sample, place)))


def _models(table: DataTable, naming: int | None, models: Sequence[str]) -> np.ndarray:
    """Return the place of each row's model, by the column `naming`."""
    import pandas

    if naming is None:
        return np.zeros(len(table.lines), int)
    codes, cells = pandas.factorize(table.columns[naming], use_na_sentinel=False)
    known = Names(models)
    found = [known.find(str(cell)) for cell in cells]
    if found == [[]] and folded(table.names[naming]) == "interface":  # such as Dakota's NO_ID
        return np.zeros(len(table.lines), int)
    for code, places in enumerate(found):
        if len(places) != 1:
            raise table.error(
                np.argmax(codes == code),
                f"the model {str(cells[code])!r:.80} is not one of {', '.join(models)}",
            )
    return np.ravel(found)[codes]


def _output_places(table: DataTable) -> dict[str, int]:
    """Return the columns of a long table that are outputs, and note those that are left out."""
    places = []
    for place, name in enumerate(table.names):
        if folded(name) in KEYS or NAMELESS.fullmatch(name):
            continue
        if not table.holds_numbers(place):
            table.notes.append(f"The column {name!r} holds no numbers, so it is not an output.")
        elif not MAY_BE_INDEX.fullmatch(name) or not "".join(table.texts(place)).isdecimal():
            places.append(place)
        elif np.all(np.diff(table.numbers(place)) == 1):
            table.notes.append(f"The column {name!r} numbers the rows, so it is not an output.")
        else:
            raise InputError(
                f"{table.source}: the column {name!r} may be a row index or an output. Delete it, "
                "or choose the columns with --outputs."
            )
    names = [table.names[place] for place in places]
    return dict(zip(checks.names(names, f"the output columns of {table.source}"), places))


def _wide_places(
    table: DataTable, candidates: list[int], models: Sequence[str], outputs: Sequence[str] | None
) -> Places:
    """Return the columns whose names give a model and one of the outputs."""
    named = {place: meanings(table.names[place], models) for place in candidates}
    if outputs is None:
        spellings: dict[str, str] = {}
        for place, found in named.items():
            for _, output in found:
                if table.holds_numbers(place):
                    spellings.setdefault(folded(output), output or LONE_OUTPUT)
        outputs = list(spellings.values())
    known = Names(outputs)
    places: Places = {}
    for place, found in named.items():
        pairs = {
            (model, outputs[each])
            for model, output in found
            for each in (known.find(output) if output else range(len(outputs)))
        }
        for model, output in sorted(pairs):
            if len(pairs) > 1 or (model, output) in places:
                raise InputError(
                    f"{table.source}: it is not clear what column {place + 1}, "
                    f"{table.names[place]!r}, holds. Give each model and output one column, with a "
                    f"name such as {model}_{output}."
                )
            places[model, output] = place
    return places


def _from_wide(table: DataTable, places: Places, models: Sequence[str]) -> Melted:
    """Return a run for each model that has a value in a row."""
    outputs = list(dict.fromkeys(output for _, output in places))
    values = np.full((len(table.lines), len(models), len(outputs)), np.nan)
    units: dict[str, str] = {}
    for (model, output), place in places.items():
        values[:, models.index(model), outputs.index(output)] = table.numbers(place)
        unit = table.units[place].strip("[]()") if table.units else ""
        if unit and units.setdefault(output, unit) != unit:
            raise InputError(
                f"{table.source}: {output!r} is in {units[output]} for one model and in {unit} for "
                "another. Convert them to one unit."
            )
    for place, name in enumerate(table.names):
        names_outputs = NAMES_OUTPUTS.fullmatch(name) and not table.holds_numbers(place)
        if names_outputs and len(set(table.columns[place])) > 1:
            raise InputError(
                f"{table.source}: by its column {name!r}, the rows hold different outputs. Give "
                "each model and output a column of its own."
            )
    table.refuse_total(values[:, 0, 0], only_apart=True)
    ran = ~np.isnan(values).all(axis=2)
    ran[~ran.any(axis=1)] = True  # a sample with no values has failed, and stays to be reported
    rows, owners = np.nonzero(ran)
    return Melted(rows, owners, outputs, values[ran])
