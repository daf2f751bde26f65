"""Each model less a polynomial of the inputs is a target with the same mean and less variance."""

import numpy as np

from ..table import Table
from .targets import Column, Target


def learned(table: Table, target: Target) -> Target | None:
    """None if no polynomial helps. With failures, its mean over the successes is not known."""
    models = list(target.columns)
    if target.field or target.jump or not target.spread or any(map(table.failures, models)):
        return None
    variates, columns = table.control_variates(), dict(target.columns)
    values = {model: np.asarray(columns[model].leading) for model in models}
    controls = variates.of(values, table.totals) if variates else {}
    for model, control in controls.items():
        centre, blocks, _ = columns[model]
        leading = values[model] - control.leading
        columns[model] = Column(centre, blocks - control.blocks[:, None], leading)
    fitted = tuple(model for model, control in controls.items() if control.own)
    return target._replace(columns=columns, learned=fitted) if fitted else None
