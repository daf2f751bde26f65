"""Evaluates a store's witnesses again, and judges the differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..evaluation.jobs import Job
from ..runs.sums import Subtrees
from ..support.errors import StoreError
from ..values.layout import Layout
from ..values.problem import Problem
from .folder import Store
from .witnesses import Witness, sizes_by_output

REPEATS = 4  # of a sample that differs, to tell a noisy model from a changed one


def verify(
    store: Store,
    problem: Problem,
    witnesses: Sequence[Witness],
    evaluate: Callable[[Sequence[Job]], Sequence[Subtrees]],
) -> list[str]:
    """Refuse the store unless the witnesses repeat, and give warnings if doubt remains."""
    warnings = []
    if witnesses and (difference := _compare(witnesses, evaluate, Layout(problem))):
        model = problem.names[difference.model]
        if not difference.noise:
            raise StoreError(
                f"The store {store.path} belongs to another problem: the model {model!r} or the "
                f"sampler has changed, and a stored sample of {difference.output!r} no longer "
                "repeats. Use another store, or delete this one to start afresh."
            )
        warnings.append(
            f"The model {model!r} gives different values for the same input, so its stored "
            "samples could be verified only roughly. If it has changed, use another store."
        )
    elif witnesses and store.changed:
        warnings.append(
            "The code has changed since the store was written, or a file that a Command uses. "
            "Some of the samples were evaluated again "
            "and still repeat, so all were used. If the change affects only rare inputs, "
            "use another store."
        )
    store.accept()
    return warnings


@dataclass(frozen=True)
class Mismatch:
    """A stored sample that does not repeat. It is `noise` if fresh evaluations differ as much."""

    model: int
    output: str
    noise: bool


def _compare(
    witnesses: Sequence[Witness],
    evaluate: Callable[[Sequence[Job]], Sequence[Subtrees]],
    layout: Layout,
) -> Mismatch | None:
    """Evaluate the witnesses again. A change is reported in preference to noise."""
    worst: dict[tuple[int, int], tuple[float, Witness, np.ndarray]] = {}
    for witness, found in zip(witnesses, evaluate([witness.job for witness in witnesses])):
        now, job = found.means[0], witness.job
        if found.counts[0] < witness.samples:
            return Mismatch(job.models[0], layout.order[0], noise=False)
        excess = sizes_by_output(now - witness.mean, layout) / _allowed(witness, layout)
        for place, s in np.argwhere(excess > 1).tolist():
            if excess[place, s] > worst.get((job.models[place], s), (0,))[0]:
                worst[job.models[place], s] = excess[place, s], witness, now
    difference, repeats = None, dict[Witness, list[np.ndarray]]()
    for (model, s), (excess, witness, now) in sorted(worst.items(), key=lambda item: item[0]):
        seen, entry = repeats.setdefault(witness, [now]), (witness.job.models.index(model), s)
        noise = np.inf
        while noise > 1:
            if len(seen) > 1:
                noise = (sizes_by_output(np.ptp(seen, axis=0), layout) / _allowed(witness, layout))[
                    entry
                ]
            if len(seen) > REPEATS or (len(seen) > 1 and noise < 1e-6 * excess):
                break
            seen.append(evaluate([witness.job])[0].means[0])
        difference = Mismatch(model, layout.order[s], noise=excess < 8 * noise)
        if not difference.noise:
            break
    return difference


def _allowed(witness: Witness, layout: Layout) -> np.ndarray:
    """What another machine's rounding may change, and far too little to move an estimate."""
    sizes = sizes_by_output(witness.mean, layout)
    rounding = 1e-9 * sizes.max(axis=0)
    spread = witness.spread
    relative = np.where(spread > 0, np.minimum(rounding, 1e-4 * spread) + 1e-7 * spread, rounding)
    # The last term lets an output that is itself rounding noise differ.
    return relative + 1e-14 * sizes.max(axis=1, keepdims=True) + 1e-300
