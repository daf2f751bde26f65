"""Dakota's tabular files: eval_id, interface, the variables, and then the responses.

Dakota counts evaluations for each interface or for all together, and an equal count does not mean
an equal input. So rows are paired by the values of their variables.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support import checks
from ...support.errors import InputError
from .layouts import Melted
from .names import Names, folded
from .table import DataTable, column_of

DEFAULT_RESPONSE = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?")


def is_dakota(names: Sequence[str]) -> bool:
    return folded(names[0]) == "eval_id"


def joined(tables: Sequence[tuple[str | None, DataTable]], models: Sequence[str]) -> DataTable:
    """Put the files below each other, with the model of each row as its interface.

    Each table comes with its model's name, or with None if its interfaces name the models.
    """
    import pandas

    known = Names(models)
    frames = []
    for model, table in tables:
        if not is_dakota(table.names):
            raise InputError(
                f"{table.source} does not begin with %eval_id. Several files, MODEL=FILE and "
                "--inputs are for Dakota's files; put other tables in one file."
            )
        checks.names(table.names, f"the header of {table.source}")
        frame = pandas.DataFrame(dict(zip(table.names, table.columns)), table.lines)
        interfaces = set(frame.get("interface", ["NO_ID"]))
        named = {models[place] for each in interfaces for place in known.find(each)}
        if model is None and len(models) == 1:
            model = models[0]
        is_one_models = len(interfaces) == 1 and named <= {model}
        if not (is_one_models if model else len(named) == len(interfaces)):
            raise InputError(
                f"{table.source} holds runs of the interfaces {sorted(interfaces)!s:.200}, which "
                f"do not match {model or list(models)!r}. Name the models after the interfaces, or "
                "after an ensemble's endings such as M1 and L1, or give each a file as MODEL=FILE."
            )
        frames.append(frame.assign(interface=model or frame["interface"]))
    whole = pandas.concat(frames)
    return replace(
        tables[0][1],
        source=" + ".join(table.source for _, table in tables),
        names=list(whole),
        columns=[column_of(whole[name]) for name in whole],
        lines=whole.index.to_numpy(),
    )


def responses(table: DataTable) -> list[str]:
    """Return the responses that have Dakota's own names, which alone show where they begin."""
    if found := list(filter(DEFAULT_RESPONSE.fullmatch, table.names)):
        return found
    raise InputError(
        f"{table.source} is a Dakota file, which does not say which columns are variables and "
        "which are responses. Name the responses with --outputs."
    )


def samples(table: DataTable, runs: Melted, inputs: Sequence[str] | None) -> np.ndarray:
    """Number the samples by the values of their variables, whatever the order of the rows."""
    outputs = Names(runs.outputs)
    before = itertools.takewhile(
        lambda name: not outputs.find(name) and not DEFAULT_RESPONSE.fullmatch(name), table.names
    )
    variables = {}
    for name in inputs or [name for name in before if name not in ("eval_id", "interface")]:
        place = checks.position(name, table.names, "variable")
        values = table.numbers(place) if table.holds_numbers(place) else table.texts(place)
        # One that each model holds fixed is a setting, such as the mesh's size.
        if inputs or any(len(np.unique(values[runs.models == k])) > 1 for k in set(runs.models)):
            variables[name] = np.unique(values, return_inverse=True)[1]
    if not variables:
        raise InputError(
            f"{table.source} has no variable before the outputs by which to pair its rows. Name "
            "the variables with --inputs; give --inputs eval_id if equal numbers mean equal inputs."
        )
    table.notes.append(f"Rows with equal {', '.join(variables)} are one sample.")
    return np.unique(np.column_stack(list(variables.values())), axis=0, return_inverse=True)[1]
