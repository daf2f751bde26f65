"""MLMC, MFMC and plain Monte Carlo, with the chain of models chosen by search."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from .chain import ChainSpace
from .correlation import Correlations
from .request import Request

BEAM = 1000  # chains kept at each length


@dataclass(frozen=True, eq=False)
class Links:
    """What one step of a chain, from model i to model j, adds. j = models ends the chain."""

    terms: np.ndarray  # models × (models + 1) × outputs; NaN where the step is not possible
    costs: np.ndarray  # models × (models + 1)
    nested: bool


def links_of(
    method: str, correlations: Correlations, units: np.ndarray, costs: np.ndarray
) -> Links:
    """Return the variance and the cost that each possible step of a chain adds."""
    matrices, useful, models = correlations.matrices, correlations.useful, len(costs)
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    step_costs = np.tile(costs[:, None], models + 1)
    if method == "mfmc":
        # A model that cannot inform an output stays in the chain, with no weight for it.
        explained = matrices[:, 0] ** 2 / variances
        terms = explained[:, :, None] - np.pad(explained, [(0, 0), (0, 1)])[:, None, :]
        # A successor must be less correlated for some output, or it could replace this model.
        possible = (terms > 0).any(axis=0)
        possible[0] = True
    else:
        # Each deviation is taken over the high-fidelity one, and is 0 if the model is of no use.
        sizes = useful * correlations.deviations / correlations.deviations[:, :1]
        own = variances * sizes**2
        pairs = own[:, :, None] + own[:, None] - 2 * matrices * sizes[:, :, None] * sizes[:, None]
        terms = np.concatenate([np.maximum(pairs, 0), own[:, :, None]], axis=2)
        step_costs[:, :models] += costs
        rank = np.argsort(np.argsort(np.append(-np.inf, -costs[1:]), kind="stable"))
        possible = np.append(rank, models) > rank[:, None]
    possible[:, 0] = False
    possible[:, :models] &= useful.any(axis=0) & (method != "mc")
    possible[:, models] = True
    terms = np.where(possible, terms * units[:, None, None], np.nan)
    return Links(terms.transpose(1, 2, 0), step_costs, nested=method == "mfmc")


def ranked_chains(links: Links, request: Request, cutoff: float) -> list[tuple[float, list[int]]]:
    """Return chains from the high-fidelity model down, sorted by a bound on their objective."""
    models, _, outputs = links.terms.shape
    roots = np.sqrt(np.maximum(links.terms, 0) * links.costs[:, :, None])
    possible = ~np.isnan(roots).any(axis=2)
    chains, sums = np.zeros((1, 1), dtype=int), np.zeros((1, outputs))
    caps = np.full(models, np.inf)
    for row in request.rows:
        if not row.groups and len(row.models) == 1:
            [(model, coefficient)] = row.models.items()
            if coefficient > 0:
                caps[model] = min(caps[model], row.bound / coefficient)
    ranked: list[tuple[float, list[int]]] = []
    while len(chains):
        closed = np.column_stack([chains, np.full(len(chains), models)])
        steps = closed[:, :-1], closed[:, 1:]
        bounds = _bounds(
            links.terms[steps], links.costs[steps], caps[chains], links.nested, request, cutoff
        )
        ranked += compress(zip(bounds.tolist(), chains.tolist()), bounds < cutoff)
        open_ = possible[chains[:, -1], :models]
        np.put_along_axis(open_, chains, False, axis=1)
        parents, following = np.nonzero(open_)
        sums = sums[parents] + roots[chains[parents, -1], following]
        # Promise: the chain so far, and halfway between a free tail and ending here.
        promise = (sums + roots[following, models] / 2).max(axis=1, initial=0)
        going = np.argsort(promise, kind="stable")[:BEAM]
        chains, sums = np.column_stack([chains[parents[going]], following[going]]), sums[going]
    return sorted(ranked)


def _bounds(
    terms: np.ndarray,
    costs: np.ndarray,
    caps: np.ndarray,
    nested: bool,
    request: Request,
    cutoff: float,
) -> np.ndarray:
    """Return a lower bound on each chain's objective.

    For any mixture of the outputs, cost × variance ≥ (Σ √(step's cost × step's term))².
    """
    if nested:
        # Crediting each model with the best correlation after it leaves no negative term.
        explained = np.maximum.accumulate(np.cumsum(terms[:, ::-1], axis=1), axis=1)
        terms = np.diff(explained, axis=1, prepend=0)[:, ::-1]
    parts = np.maximum(terms, 0) * costs[:, :, None]
    least = costs.sum(axis=1)
    alone = np.sqrt(parts).sum(axis=1)
    best = alone.max(axis=1)
    open_ = np.flatnonzero((_optimistic(request, best**2, least) < cutoff) & (best > 0))
    parts, mixture = parts[open_], (alone[open_] / best[open_, None])[:, :, None]
    for _ in range(12 if terms.shape[2] > 1 and len(open_) else 0):  # ascent on the mixture
        mixture /= mixture.sum(axis=1, keepdims=True)
        roots = np.sqrt(parts @ mixture) + 1e-150
        best[open_] = np.maximum(best[open_], roots.sum(axis=(1, 2)))
        mixture *= (parts.swapaxes(1, 2) @ (1 / roots) / best[open_, None, None]) ** 2
    bounds = np.where(caps.min(axis=1) < 1, np.inf, _optimistic(request, best**2, least))
    # However much is spent, capped models leave this variance.
    left = (terms / np.maximum(caps, 1)[:, :, None]).sum(axis=1).max(axis=1)
    if request.norm is None:
        return np.where(left > 1 + 1e-9, np.inf, bounds)
    return np.maximum(bounds, left)


def _optimistic(request: Request, product: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Bound the objective, given bounds on cost × largest variance and on the cost."""
    if request.budget is not None:
        return np.where(least <= request.budget * (1 + 1e-12), product / request.budget, np.inf)
    if request.norm is None:
        return request.cost_weight * np.maximum(product, least)
    cost = np.maximum(np.sqrt(product / request.cost_weight), least)
    return product / cost + request.cost_weight * cost


def chain_space(
    method: str, chain: list[int], links: Links, correlations: Correlations
) -> ChainSpace:
    """Return the plans that this method can make of one chain of models."""
    outputs, models = correlations.useful.shape
    following = [*chain[1:], models]
    factors = correlations.useful.astype(float)
    if method == "mfmc":
        matrices, deviations = correlations.matrices, correlations.deviations
        slopes = matrices[:, 0] / np.diagonal(matrices, axis1=1, axis2=2)
        factors *= slopes * deviations[:, :1] / deviations
        groups = [tuple(sorted(chain[i:])) for i in range(len(chain))]
    else:
        groups = [tuple(sorted(chain[i : i + 2])) for i in range(len(chain))]
    coefficients = np.zeros((outputs, len(chain), models))
    for i, model in enumerate(chain):
        coefficients[:, i, model] = factors[:, model]
        if i:
            coefficients[:, i - 1, model] = -factors[:, model]
    terms = links.terms[chain, following].T
    return ChainSpace(groups, terms, coefficients, links.nested)
