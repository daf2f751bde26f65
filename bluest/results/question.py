"""What a result records of the question that it answers, and whether it may replace a saved one."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs.inputs import Inputs
from ..inputs.random_field import RandomField
from ..inputs.samplers import inputs_of
from ..inputs.words import laws_in_words
from ..problem import Problem
from ..support.errors import InputError
from .estimate import Estimate

FEWEST_BEYOND = 2  # measured values that are expected in a tail


def with_question(result: Estimate, problem: Problem, goal: Mapping[str, Any]) -> Estimate:
    """Return the result with its goal, its inputs' laws and what the problem warns of."""
    # A plan, or statistics from elsewhere, may bring costs in any unit.
    foreign_costs = not result.history and "pilot_samples" not in goal
    timed = not any(model.cost for model in problem.models) and not foreign_costs
    inputs = inputs_of(problem.sampler)
    measured = {name: len(law.values) for name, law in inputs.measured.items()}
    warnings = [
        *result.warnings,
        *_beyond_the_data(result, measured),
        *problem.discretisation.caveats,
    ]
    return replace(
        result,
        measured=measured,
        posterior_error=inputs.posterior_error,
        norms=_norms(result, problem),
        on_a_mesh=tuple(problem.discretisation.spaces),
        axes={name: f.axis for name, f in problem.fields.items() if f.axis is not None},
        fixed_settings=problem.discretisation.fixed_settings,
        random_fields=random_fields_of(inputs),
        warnings=tuple(dict.fromkeys(warnings)),
        inputs=result.inputs or laws_in_words(inputs),
        goal={name: _plain(value) for name, value in goal.items()} or result.goal,
        cost_unit="s" if timed else result.cost_unit,
    )


def _norms(result: Estimate, problem: Problem) -> dict[str, float]:
    """Return the norm of each estimate that is a field."""
    return {
        name: float(np.sqrt(abs(problem.fields[quantity.output].gram(value.reshape(1, -1)).item())))
        for name, quantity, value in result._answers()
        if np.ndim(value) and quantity.output in problem.fields
    }


def random_fields_of(inputs: Inputs) -> dict[str, dict[str, Any]]:
    """Return the arguments of each input that is a `RandomField`, for a report to draw it."""
    return {
        name: {key: np.asarray(each).tolist() for key, each in law._as_json().items()}
        for name, law in inputs.laws.items()
        if isinstance(law, RandomField)
    }


def _beyond_the_data(result: Estimate, measured: Mapping[str, int]) -> Iterator[str]:
    """Yield a warning for each quantity whose tail the measured values are too few to show."""
    for name, quantity in result.quantities.items():
        chance = result.value[name] if quantity._is_probability else quantity._beyond
        for source, count in measured.items():
            if quantity._has_tail and min(chance, 1 - chance) * count < FEWEST_BEYOND:
                yield (
                    f"{name!r} lies further in a tail than {count:,} measured values of {source!r} "
                    "can show, and no value beyond those is ever drawn. If that input matters, "
                    "fit a distribution to them."
                )


def _plain(value: Any) -> Any:
    """Return a part of a goal as plain numbers, without the caps that are infinite."""
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items() if each != np.inf}
    return np.asarray(value, float).tolist()


def is_worse(result: Estimate, saved: Path) -> bool:
    """Return whether the saved estimate cost more than this one, and has smaller errors.

    A fixed plan uses only its own samples, so a looser one can be worse than what is there.
    """
    with contextlib.suppress(InputError):
        earlier = Estimate.load(saved)
        same = list(earlier.costs)[:1] == list(result.costs)[:1] and not result.quantities
        errors = [(earlier.stderr.get(name, np.inf), result.stderr[name]) for name in result.mean]
        return same and earlier.cost > result.cost and all(old < new for old, new in errors)
    return False
