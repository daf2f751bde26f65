"""Which inputs matter, from the first samples of every design."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..results.sensitivity import KINDS, WIDE, ByInput, Sensitivity
from ..runs.blocks import LEADING
from ..runs.runs import Runs
from ..support.errors import InputError, StoreError
from .constants import FOLDS
from .gathered import RunCollector, basis_for
from .sobol_indices import Indices, sobol_indices


def indices(runs: Runs, names: Sequence[str]) -> Sensitivity:
    """Return the Sobol' indices of the first of these models, for each output that is a number."""
    if not (outputs := runs.identity.scalars):
        raise InputError("Sobol' indices need an output that is a number, and all are fields.")
    basis = basis_for(runs, "Sobol' indices need")
    gathered = RunCollector(runs, names, targeted=False, partial=False).all
    counts = np.minimum((gathered.ran & gathered.regular).sum(axis=1), LEADING).tolist()
    if counts[0] < FOLDS:
        raise StoreError(
            f"The store lists {counts[0]} runs of {names[0]!r}, and Sobol' indices need at least "
            f"{FOLDS}. Run the study further."
        )
    used = [model for model, count in enumerate(counts) if model == 0 or count > counts[0]]
    models = sorted(used, key=counts.__getitem__)[::-1]
    failed = gathered.failed[0, gathered.regular[0]].mean()
    found = dict(zip(outputs, sobol_indices(basis, gathered, models, failed)))

    inputs = basis.factors.names
    values: dict[str, Any] = {kind: {} for kind in KINDS}
    intervals: dict[str, Any] = {kind: {} for kind in KINDS}
    for output, each in found.items():
        for kind, (value, low, high) in zip(KINDS, np.stack(each[:3], axis=1).tolist()):
            values[kind][output] = ByInput(zip(inputs, value))
            intervals[kind][output] = ByInput(zip(inputs, zip(low, high)))
    return Sensitivity(
        **values,
        intervals=intervals,
        unexplained={output: each.unexplained for output, each in found.items()},
        finest=names[0],
        runs={names[model]: counts[model] for model in used},
        warnings=tuple(_warnings(found, inputs, failed)),
    )


def _warnings(found: Mapping[str, Indices], inputs: Sequence[str], failed: float) -> Iterator[str]:
    """Warn of inputs and outputs that never varied, and of failed runs."""
    for name in itertools.compress(inputs, next(iter(found.values())).unseen):
        yield f"The input {name!r} had one value in all runs, so what its others do is not known."
    vague = [output for output, each in found.items() if (each.high - each.low).max() > WIDE]
    if still := [output for output in vague if not found[output].value.any()]:
        yield f"No run has shown {', '.join(map(repr, still))} to vary, so no input can be ranked."
    if failed:
        yield (
            f"{failed:.1%} of the runs failed and were skipped. The indices are those of a model "
            "that goes on smoothly where the real one fails. They do not tell which inputs cause "
            "the failures."
        )
