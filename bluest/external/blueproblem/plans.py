"""Between our plans and the older interface's dictionaries."""

from collections.abc import Iterable, Mapping, Sequence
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
    if budget is not None:
        return {"budget": budget, "scales": 1}
    if eps is None:
        raise InputError("Give a budget or eps.")
    return {"tolerance": np.ravel(eps).tolist() if np.size(eps) > 1 else np.ravel(eps).item()}


def arguments(
    K: int | None, budget: float | None, eps: Any, groups: Any, multi_groups: Any, caps: Any
) -> dict[str, Any]:
    """Those that were given and have an effect, as copies that compare with ==."""
    given = {
        "K": K,
        "budget": budget,
        "eps": eps if budget is None else None,
        "groups": groups if multi_groups is None else None,
        "multi_groups": multi_groups,
        "max_model_samples": caps,
    }
    return {name: _as_lists(value) for name, value in given.items() if value is not None}


def amended(earlier: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """A call with a goal stands for itself. One without changes only what it gives."""
    if asked.keys() & {"budget", "eps"}:
        return dict(asked)
    replaced = ("groups", "multi_groups") if asked.keys() & {"K", "groups", "multi_groups"} else ()
    return {**{k: v for k, v in earlier.items() if k not in replaced}, **asked}


def _as_lists(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(_as_lists, value))
    return value


def _numbers(plan: Plan, names: Sequence[str]) -> list[int]:
    return list(map(list(plan.costs).index, names))


def _summary(plan: Plan, models: Any, samples: Sequence[float]) -> dict[str, Any]:
    errors = np.array(list(plan.stderr.values()))
    return {
        "models": models,
        "samples": np.array(samples),
        "errors": errors,
        "total_cost": plan.cost,
    }


def mlblue_data(plan: Plan) -> dict[str, Any]:
    groups = [_numbers(plan, group.models) for group in plan.groups]
    return _summary(plan, groups, [group.samples for group in plan.groups])


def plan_terms(plan: Plan) -> list[Term]:
    return [
        Term(
            _numbers(plan, g.models), int(g.samples), np.array([g.weights[s] for s in plan.outputs])
        )
        for g in plan.groups
    ]


def mlmc_data(plan: Plan) -> dict[str, Any]:
    counts = {frozenset(_numbers(plan, group.models)): group.samples for group in plan.groups}
    chain, samples = [0], []
    while counts:
        level = next(group for group in counts if chain[-1] in group)
        samples.append(counts.pop(level))
        chain += level - {chain[-1]}
    return {**_summary(plan, chain, samples), "errors": list(plan.stderr.values())}


def mlmc_terms(data: Mapping[str, Any], outputs: int) -> list[Term]:
    chain = list(map(int, data["models"]))
    pairs = [chain[k : k + 2] for k in range(len(chain))]
    return [
        Term(pair, int(np.ceil(count)), np.tile([1.0, -1.0][: len(pair)], (outputs, 1)))
        for pair, count in zip(pairs, data["samples"], strict=True)
    ]


def mfmc_data(plan: Plan, covariance: np.ndarray) -> dict[str, Any]:
    totals = list(plan.evaluations.values())
    chain = sorted(np.flatnonzero(totals).tolist(), key=totals.__getitem__)
    alphas = [
        np.nan_to_num(c[0, chain[1:]] / np.where(v := np.diag(c)[chain[1:]], v, 1))
        for c in covariance
    ]
    summary = _summary(plan, chain, [totals[model] for model in chain])
    return {**summary, "errors": list(plan.stderr.values()), "alphas": alphas}


def mfmc_terms(data: Mapping[str, Any], outputs: int) -> list[Term]:
    chain, totals = list(map(int, data["models"])), np.ceil(data["samples"])
    alphas = np.column_stack(
        [np.ones(outputs), np.reshape(data["alphas"], (outputs, len(chain) - 1))]
    )
    terms = []
    for k, count in enumerate(np.diff(totals, prepend=0)):
        # Model i enters with its mean over its own samples, less that over its predecessor's.
        shares = count / totals[k:] - np.append(0, count / totals[k:-1])
        terms += [Term(chain[k:], int(count), alphas[:, k:] * shares)] * bool(count)
    return terms
