"""Which inputs matter, from the first samples of every design."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..runs.blocks import LEADING
from ..runs.runs import Runs
from ..support.errors import InputError, StoreError
from ..surrogates.constants import FOLDS
from ..surrogates.gathered import Gathering, basis_for
from ..values.sensitivity import KINDS, WIDE, ByInput, Sensitivity
from .analyze import answered_problem
from .sobol_indices import Indices, ModelRuns, sobol_indices


def indices(runs: Runs) -> Sensitivity:
    names = answered_problem(runs, runs.latest()).names
    if not (outputs := runs.identity.scalars):
        raise InputError("Sobol' indices need an output that is a number, and all are fields.")
    basis = basis_for(runs, "Sobol' indices need")
    gathering = Gathering(runs, names, targeted=False, partial=False)
    (points, folds, values, failed, regular, _), ran = gathering.all, gathering.all.ran
    counts = np.minimum((ran & regular).sum(axis=1), LEADING).tolist()
    if counts[0] < FOLDS:
        raise StoreError(
            f"The store lists {counts[0]} runs of {names[0]!r}, and Sobol' indices need at least "
            f"{FOLDS}. Run the study further."
        )
    helpers = [model for model, count in enumerate(counts) if count > counts[0]]
    models = [*sorted(helpers, key=lambda model: (-counts[model], -model)), 0]

    def runs_of(k: int, model: int) -> ModelRuns:
        samples = np.flatnonzero(ran[model] & regular[model])[:LEADING]
        rows = np.append(samples, np.flatnonzero(ran[model] & ~regular[model]))
        earlier = np.moveaxis(values[models[: k + 1]][:, rows], -1, 0)
        return ModelRuns(points[rows], folds[rows], earlier, len(samples))

    share = float((failed & regular)[0].sum() / regular[0].sum())
    found = sobol_indices(basis, itertools.starmap(runs_of, enumerate(models)), share)
    used = {names[model]: counts[model] for model in sorted(models)}
    return _named(dict(zip(outputs, found)), basis.factors.names, used, share)


def _named(
    found: Mapping[str, Indices], inputs: Sequence[str], runs: Mapping[str, int], failed: float
) -> Sensitivity:
    """`found` is by output, and `runs` by model with the finest first."""
    first, total = (
        {o: ByInput(zip(inputs, each.value[k].tolist())) for o, each in found.items()}
        for k in range(2)
    )
    intervals = {
        kind: {
            output: ByInput(zip(inputs, zip(each.low[k].tolist(), each.high[k].tolist())))
            for output, each in found.items()
        }
        for k, kind in enumerate(KINDS)
    }
    return Sensitivity(
        first=first,
        total=total,
        intervals=intervals,
        unexplained={output: each.unexplained for output, each in found.items()},
        finest=next(iter(runs)),
        runs=runs,
        warnings=tuple(_warnings(found, inputs, failed)),
    )


def _warnings(found: Mapping[str, Indices], inputs: Sequence[str], failed: float) -> Iterator[str]:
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
