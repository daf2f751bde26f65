"""Each model less a polynomial of the inputs is a target with the same mean and less variance."""

import numpy as np

from ....support.blas import one_blas_thread
from ....surrogates.surrogate import Surrogate
from ..table import Table
from .targets import Column, Target


def learned(table: Table, target: Target) -> Target | None:
    """None if no polynomial helps. With failures, its mean over the successes is not known."""
    models = list(target.columns)
    if target.field or target.jump or not target.spread or any(map(table.failures, models)):
        return None
    columns = dict(target.columns)
    values = {model: np.asarray(columns[model].leading) for model in models}
    # The sums are long enough for the number of BLAS threads to change their last bits.
    with one_blas_thread.regardless():
        family = table.surrogates()
        surrogates = family.of(values, table.totals) if family else {}
        for model, surrogate in surrogates.items():
            columns[model] = _less(columns[model], surrogate, int(table.totals[model]))
    fitted = tuple(model for model, surrogate in surrogates.items() if surrogate.own)
    return target._replace(columns=columns, learned=fitted) if fitted else None


def _less(column: Column, surrogate: Surrogate, count: int) -> Column:
    leading = np.array(column.leading)
    leading[np.isfinite(leading)] -= surrogate.held_out(np.flatnonzero(np.isfinite(leading)))
    return Column(column.centre, column.blocks - surrogate.held_out_blocks(count)[:, None], leading)
