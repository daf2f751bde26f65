"""Translates between our plans and the older interface's dictionaries, which number the models."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mlblue.plan import Plan
from ...support.errors import InputError


class Term(NamedTuple):
    """A group to sample. `weights` is outputs × its models."""

    models: list[int]
    samples: int
    weights: np.ndarray


def goal(budget: float | None, eps: Any) -> dict[str, Any]:
    """Return the arguments of `allocate` for a budget, or else for a standard error."""
    if budget is not None:
        return {"budget": budget, "scales": 1}
    if eps is None:
        raise InputError("Give a budget or eps.")
    return {"tolerance": np.squeeze(eps).tolist()}


def given(**arguments: Any) -> dict[str, Any]:
    """Return the arguments of a plan that have an effect, as copies that compare with ==."""
    found = {name: _as_lists(value) for name, value in arguments.items() if value is not None}
    for stronger, weaker in (("budget", "eps"), ("multi_groups", "groups")):
        if stronger in found:
            found.pop(weaker, None)
    return found


def _as_lists(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_as_lists, value))
    return value


def _members(plan: Plan) -> list[list[int]]:
    """Return the numbers of each group's models."""
    return [list(map(list(plan.costs).index, group.models)) for group in plan.groups]


def _data(plan: Plan, models: Any, samples: Sequence[float]) -> dict[str, Any]:
    return {
        "models": models,
        "samples": np.array(samples),
        "errors": np.array(list(plan.stderr.values())),
        "total_cost": plan.cost,
    }


def mlblue_data(plan: Plan) -> dict[str, Any]:
    return _data(plan, _members(plan), [group.samples for group in plan.groups])


def plan_terms(plan: Plan) -> Iterator[Term]:
    for models, group in zip(_members(plan), plan.groups):
        weights = np.array([group.weights[output] for output in plan.outputs])
        yield Term(models, int(group.samples), weights)


def mlmc_data(plan: Plan) -> dict[str, Any]:
    """Follow the plan's pairs from model 0, and return that chain with each level's count."""
    counts = {frozenset(each): group.samples for each, group in zip(_members(plan), plan.groups)}
    chain = [0]
    samples = []
    while counts:
        level = next(group for group in counts if chain[-1] in group)
        samples.append(counts.pop(level))
        chain += level - {chain[-1]}
    return _data(plan, chain, samples)


def mlmc_terms(data: Mapping[str, Any], outputs: int) -> Iterator[Term]:
    chain = list(map(int, data["models"]))
    for k, count in zip(range(len(chain)), np.ceil(data["samples"]), strict=True):
        pair = chain[k : k + 2]
        yield Term(pair, int(count), np.tile([1.0, -1.0][: len(pair)], (outputs, 1)))


def mfmc_data(plan: Plan, covariance: np.ndarray) -> dict[str, Any]:
    """Return the chain, each model's total count, and by output the control variates' weights."""
    totals = list(plan.evaluations.values())
    chain = sorted(np.flatnonzero(totals).tolist(), key=totals.__getitem__)
    variances = covariance[:, chain[1:], chain[1:]]
    alphas = np.nan_to_num(covariance[:, 0, chain[1:]] / np.where(variances, variances, 1))
    return {**_data(plan, chain, [totals[model] for model in chain]), "alphas": list(alphas)}


def mfmc_terms(data: Mapping[str, Any], outputs: int) -> Iterator[Term]:
    chain = list(map(int, data["models"]))
    totals = np.ceil(data["samples"])
    alphas = np.insert(np.reshape(data["alphas"], (outputs, len(chain) - 1)), 0, 1, axis=1)
    for k, count in enumerate(np.diff(totals, prepend=0)):
        if count:
            # A model enters with its mean over its own samples, less that over its predecessor's.
            shares = count / totals[k:] - np.append(0, count / totals[k:-1])
            yield Term(chain[k:], int(count), alphas[:, k:] * shares)
