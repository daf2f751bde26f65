"""Prices for every group, and a lower bound that holds however inaccurate the duals are.

For any z and λ > 0, λ × variance ≥ z·e₁ − Σ n_k zᵀ C_k⁻¹ z / (4λ). Adding the rows with their
multipliers leaves a dual value less Σ n_k × (group k's surplus). No plan can spend more than its
whole cost on the group with the best surplus for its cost, which gives the bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from .family import Family
from .request import Request


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers, in the request's units; or, if `ray`, a proof of infeasibility."""

    outputs: np.ndarray  # those that have a z and a λ
    z: np.ndarray  # outputs × models
    lam: np.ndarray
    rows: np.ndarray  # the request's rows, its budget, then one high-fidelity row an output
    constant: float  # z·e₁ less the rows' multipliers times their bounds
    ray: bool


def price(family: Family, request: Request, duals: Duals) -> tuple[float, np.ndarray]:
    """Return the bound, and each group's surplus relative to what it is charged."""
    lam, value = duals.lam, duals.constant
    if request.norm is None:
        value -= lam.sum()
    elif not duals.ray:
        lam = lam / np.linalg.norm(lam, {1: np.inf, 2: 2, np.inf: 1}[request.norm])
    per_cost = 0.0 if duals.ray else request.cost_weight
    per_cost += 0 if request.budget is None else duals.rows[len(request.rows)]
    per_model = per_cost * request.costs
    gains = family.quadratic(duals.z / np.sqrt(4 * lam)[:, None], duals.outputs)
    best = family.has_high_fidelity
    gains[best] += family.allowed[best] @ duals.rows[-family.allowed.shape[1] :]
    for row, multiplier in zip(request.rows, duals.rows):
        for model, coefficient in row.models.items():
            per_model[model] += multiplier * coefficient
        for group, coefficient in row.groups.items():
            if (index := family.index(group)) is not None:
                gains[index] -= multiplier * coefficient
    charges = family.total(per_model)
    surplus = np.where(family.usable, gains - charges, 0)
    excess = max(float((surplus / family.costs).max()), 0.0)
    prices = surplus / np.maximum(abs(charges), 1e-12 * abs(gains) + 1e-200)
    if duals.ray:
        within_reach = excess * (request.budget or math.inf) if excess else 0.0
        return (math.inf if value > within_reach else 0.0), prices
    if request.budget is not None:
        return value - excess * request.budget, prices
    return value / (1 + excess / request.cost_weight), prices
