"""Answers from a surrogate alone, for a store that has only imported runs.

Their inputs need not follow the laws, so nothing is averaged over them. The error comes from
moving the surrogate by its own error, independently in the neighbourhood of each run.
"""

from collections.abc import Mapping

import numpy as np

from ..estimators.adaptive.constants import LEARNED_DEGREES, RESAMPLES
from ..estimators.adaptive.derived import evaluated
from ..estimators.tails.pool import evenly
from ..laws.inputs import Cube
from ..runs import columns
from ..runs.runs import Runs
from ..support.errors import ModelError, StoreError
from ..surrogates.variables import Variables
from ..values.estimate import Estimate
from ..values.quantities import Mean, Quantity
from .surrogate import Fitting

POINTS, NETS = 1 << 16, 8
GUESSED = (
    "The store has only imported runs, so this answer is from a surrogate of them. Its error bars "
    "rest on that surrogate's held-out errors. An estimate on this store would test it on samples."
)


def guessed(runs: Runs, asked: Mapping[str, Quantity]) -> Estimate:
    from scipy.spatial import KDTree  # slow to load

    problem, outputs = runs.problem, runs.identity.scalars
    for name in (n for n, quantity in asked.items() if quantity.output in problem.fields):
        raise StoreError(f"Imported runs have no fields, so {name!r} is lacking.")
    fitting, every = Fitting(runs, problem.names), {**{o: Mean(o) for o in outputs}, **asked}
    assert isinstance(cube := runs.cube, Cube) and not isinstance(cube.factors, str)
    inputs = columns.of_block(cube.transform(fitting.points.copy()))
    # A formula gets a surrogate of its own, so that a difference keeps its small error.
    texts = dict.fromkeys(text for quantity in every.values() for text in quantity._texts)
    numbers = {
        t: np.array([evaluated(t, outputs, own, lambda: inputs) for own in fitting.values])
        for t in texts
    }
    ran = np.isfinite(fitting.values).any(axis=2)
    for text in (text for text in texts if np.isnan(numbers[text][0, ran[0]]).any()):
        raise ModelError(f"The formula {text!r:.200} has no finite value on some imported runs.")
    predictor, rng = fitting.predictor(numbers), np.random.default_rng(0)
    count = min(POINTS, 1 << 24 - cube.dimension.bit_length()) // NETS
    points = np.vstack([evenly(cube.dimension, count, rng) for _ in range(NETS)])
    values, errors = (
        predictor._at(points, (len(points),)),
        predictor._error_at(points, (len(points),)),
    )
    variables = Variables(cube.factors)
    nearest = KDTree(variables.at(fitting.points[ran[0]]).T).query(variables.at(points).T)[1]

    value, stderr = {}, {}
    for name, quantity in every.items():
        own, unsure = (
            np.array([each[text] for text in quantity._texts]) for each in (values, errors)
        )
        value[name] = quantity._of_values(own)
        shifts = (rng.normal(size=(len(own), ran[0].sum()))[:, nearest] for _ in range(RESAMPLES))
        moved = (
            np.array([quantity._of_values(own + unsure * shift) for shift in shifts]) - value[name]
        )
        of_points = np.var([quantity._of_values(net) for net in np.split(own, NETS, axis=1)]) / (
            NETS - 1
        )
        least = 1 / len(points) if quantity._is_probability else 0
        stderr[name] = float(np.sqrt(np.mean(moved**2) + of_points + least**2))
    counts = dict(zip(problem.names, ran.sum(axis=1).tolist()))
    costs = {name: model.cost or 1.0 for name, model in zip(problem.names, problem.models)}
    return Estimate(
        mean={output: value[output] for output in outputs},
        value={name: value[name] for name in asked},
        quantities=asked,
        stderr=stderr,
        predicted_stderr=stderr,
        degrees_of_freedom=dict.fromkeys(every, float(LEARNED_DEGREES)),
        cost=float(sum(counts[name] * costs[name] for name in costs)),
        pilot_cost=0.0,
        costs=costs,
        evaluations=counts,
        seed=None,
        warnings=(GUESSED, *fitting.warnings),
    )
