"""Answers from a surrogate alone, for a store that has only imported runs.

Their inputs need not follow the laws, so nothing is averaged over them. The error comes from
moving the surrogate by its own error, independently in the neighbourhood of each run.
"""

import math
from collections.abc import Mapping

import numpy as np

from ..adaptive.constants import LEARNED_DEGREES, RESAMPLES, TAIL_RUNS
from ..adaptive.derived import evaluated
from ..quantities import Quantity, means_of
from ..results.estimate import Estimate
from ..runs.runs import Runs
from ..support.errors import ModelError, StoreError
from ..surrogates.predictor import UNTESTED
from ..surrogates.training import Training
from ..tails.mixture import evenly

POINTS = 1 << 16
NETS = 8
GUESSED = (
    "The store has only imported runs, so this answer is from a surrogate of them. Its error bars "
    "rest on that surrogate's held-out errors. An estimate on this store would test it on samples."
)


def answer_from_imports(runs: Runs, asked: Mapping[str, Quantity]) -> Estimate:
    """Estimate every output's mean, and the quantities that were `asked`, from a surrogate."""
    from scipy.spatial import KDTree  # slow to load

    problem = runs.problem
    outputs = runs.identity.scalars
    for name, quantity in asked.items():
        if quantity._uses_fields(problem):
            raise StoreError(f"Imported runs have no fields, so {name!r} is lacking.")
    every = {**means_of(outputs), **asked}
    training = Training(runs, problem.names, partial=False)
    design = training.design
    ran = np.isfinite(training.values).any(axis=2)

    # A formula gets a surrogate of its own, so that a difference keeps its small error.
    texts = list(dict.fromkeys(text for quantity in every.values() for text in quantity._texts))
    columns = []
    for text in texts:
        columns.append(
            [evaluated(text, outputs, own, training.inputs.copy) for own in training.values]
        )
        if np.isnan(columns[-1][0][ran[0]]).any():
            raise ModelError(
                f"The formula {text!r:.200} has no finite value on some imported runs."
            )
    training.fit_numbers(texts, np.stack(columns, axis=-1))

    rng = np.random.default_rng(0)
    dimension = design.basis.factors.dimension
    count = min(POINTS, 1 << (24 - dimension.bit_length())) // NETS
    points = np.vstack([evenly(dimension, count, rng) for _ in range(NETS)])
    seen = design.leading[ran[0]]
    values, inner, fitted = (
        np.hstack([part.at(each) for part in training.parts]).T
        for each in (points, np.clip(points, seen.min(axis=0), seen.max(axis=0)), seen)
    )
    errors = np.hstack([part.error_at(points, 0) for part in training.parts]).T
    errors = np.hypot(errors, UNTESTED * (values - inner))
    exact = np.array(columns)[:, 0, ran[0]]
    _, nearest = KDTree(design.x.T[ran[0]]).query(design.variables.at(points).T)

    value = {}
    stderr = {}
    for name, quantity in every.items():
        if quantity._beyond * len(points) < TAIL_RUNS:
            raise StoreError(
                f"{name!r} lies too far in a tail to be told from imported runs alone. An estimate "
                "on this store would search for it, and would learn from them."
            )
        rows = [texts.index(text) for text in quantity._texts]
        own = values[rows]
        value[name] = quantity._of_values(own)
        shifts = rng.normal(size=(RESAMPLES, len(rows), ran[0].sum()))
        moved = [quantity._of_values(own + errors[rows] * shift[:, nearest]) for shift in shifts]
        variance = np.mean(np.subtract(moved, value[name]) ** 2)
        variance += np.var([quantity._of_values(net) for net in np.hsplit(own, NETS)]) / (NETS - 1)
        # A surrogate smears a value that many runs share, and so miscounts the runs themselves.
        variance += (quantity._of_values(fitted[rows]) - quantity._of_values(exact[rows])) ** 2
        if quantity._has_tail:  # beyond the runs' values, the errors grow and do not cancel
            beyond = own - np.clip(own, exact[rows].min(), exact[rows].max())
            outwards = beyond / (exact[rows].std() + 1e-300) + np.sign(beyond)
            variance += (quantity._of_values(own + outwards * errors[rows]) - value[name]) ** 2
        if quantity._is_probability:  # its event may lie between the points
            variance += 1 / len(points) ** 2
        stderr[name] = math.sqrt(variance)

    lacking = [f"Imported runs have no fields, so {name!r} is lacking." for name in problem.fields]
    counts = ran.sum(axis=1)
    costs = [model.cost or 1.0 for model in problem.models]
    return Estimate(
        mean={output: value[output] for output in outputs},
        value={name: value[name] for name in asked},
        quantities=asked,
        stderr=stderr,
        predicted_stderr=stderr,
        degrees_of_freedom=dict.fromkeys(every, float(LEARNED_DEGREES)),
        cost=float(counts @ costs),
        pilot_cost=0.0,
        costs=dict(zip(problem.names, costs)),
        evaluations=dict(zip(problem.names, counts.tolist())),
        seed=None,
        warnings=(GUESSED, *lacking, *training.warnings()),
    )
