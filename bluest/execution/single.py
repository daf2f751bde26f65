"""One run of one model in this process, at an input that is given."""

from typing import Any

import numpy as np

from ..problem import Problem
from ..runs import columns
from ..runs.layout import Layout
from ..support.errors import ModelError
from .external import check_externals, shapes_of
from .faults import describe, in_words
from .models import Functions
from .process import Signals, own_folder
from .reader import OutputReader
from .team import Team


def run_once(problem: Problem, place: int, given: Any) -> dict[str, Any]:
    """Run a model, and return its outputs by name."""
    model = problem.models[place]
    name = problem.names[place]
    layout = Layout(problem)
    check_externals(problem._with_models([name]))
    functions = Functions(problem, Team(), Signals())
    row = np.zeros(layout.width)
    reader = OutputReader(layout, model.outputs, {})
    try:
        with own_folder([model]):
            function: Any = functions.get(place)
            if model.vectorized:
                reader.read(function(columns.join([given], np.array)), row[None])
            else:
                reader.read(function(given), row)
        if not np.isfinite(row).all():
            raise ValueError("it returned a value that is not finite")
    except Exception as error:
        cause = f"The model {name!r} failed: {in_words(error)}\nInput: {describe(given)}"
        raise ModelError(cause) from error
    finally:
        functions.close()
    outputs = {}
    for output, shape in shapes_of(model, layout).items():
        values = row[layout.columns[output]]
        outputs[output] = values.reshape(shape) if shape else values.item()
    return outputs
