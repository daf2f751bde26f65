"""One run of one model in this process, at an input that is given."""

from typing import Any

import numpy as np

from ..problem import Problem
from ..runs import columns
from ..runs.layout import Layout
from ..support.errors import ModelError
from .external import check_externals
from .faults import describe, in_words
from .models import Functions
from .process import Signals, own_folder
from .reader import OutputReader
from .team import Team


def run_once(problem: Problem, place: int, given: Any) -> dict[str, Any]:
    """By name, the outputs that the model has."""
    model, name, layout = problem.models[place], problem.names[place], Layout(problem)
    check_externals(problem._with_models([name]))
    functions, row = Functions(problem, Team(), Signals()), np.zeros((1, layout.width))
    reader = OutputReader(layout, model.outputs, {})
    try:
        with own_folder([model]):
            function: Any = functions.get(place)
            if model.vectorized:
                reader.read(function(columns.stack_one(given)), row)
            else:
                reader.read(function(given), row[0])
        if not np.isfinite(row).all():
            raise ValueError("it returned a value that is not finite")
    except Exception as error:
        cause = f"The model {name!r} failed: {in_words(error)}\nInput: {describe(given)}"
        raise ModelError(cause) from error
    finally:
        functions.close()
    parts = {output: row[0, layout.columns[output]] for output in model.outputs or problem.outputs}
    return {
        o: v.reshape(layout.shapes[o]) if layout.shapes[o] else float(v[0])
        for o, v in parts.items()
    }
