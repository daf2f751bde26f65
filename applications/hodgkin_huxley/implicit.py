"""The `printed` variant's stepper: backward Euler, with a lumped mass matrix.

Given v, the gates' equations are linear, so Newton's method works on v alone and its matrix is
tridiagonal. A lane stops changing once it has converged, so it never depends on the others.
"""

import numpy as np

from .explicit import LANES
from .kinetics import (
    LARGEST_SHIFT,
    V_REST,
    Six,
    currents,
    exponential,
    gates_at_rest,
    inlined,
    rates,
)

MOST_ITERATIONS = 60
TOLERANCE = 1e-9  # on Newton's correction, in mV
LARGEST_CORRECTION = 20.0
NUDGE = 1e-6  # for the slope of the current


@inlined
def _respond(v: float, a: float, b: float, g: float, dt: float, reduced: bool) -> Six:
    """The gates and the currents at the end of a step that ends at v."""
    r = rates(v, exponential(v))
    a = (a + dt * r[0]) / (1 + dt * (r[0] + r[1]))
    if reduced:
        rest = gates_at_rest()
        g = rest[0] + rest[2] - a
    else:
        b = (b + dt * r[2]) / (1 + dt * (r[2] + r[3]))
        g = (g + dt * r[4]) / (1 + dt * (r[4] + r[5]))
    sodium, potassium, leak = currents(v, a, b, g)
    return a, b, g, sodium, potassium, leak


@inlined
def _linearise(
    state: np.ndarray,
    v: np.ndarray,
    node: int,
    given: np.ndarray,
    system: np.ndarray,
    dt: float,
    reduced: bool,
) -> None:
    """The node's own residual and slope, without diffusion."""
    old, alpha, beta, gamma = state[0, node], state[1, node], state[2, node], state[3, node]
    residual, slope, guess = system[0, node], system[1, node], v[node]
    for k in range(LANES):
        here = _respond(guess[k], alpha[k], beta[k], gamma[k], dt, reduced)
        near = _respond(guess[k] + NUDGE, alpha[k], beta[k], gamma[k], dt, reduced)
        current, inertia = here[3] + here[4] + here[5], given[0, k] * (1 / dt)
        residual[k] = inertia * (guess[k] - old[k]) + current - given[1, k]
        # The floor keeps the step downhill where sodium makes the conductance negative.
        conductance = (near[3] + near[4] + near[5] - current) * (1 / NUDGE)
        slope[k] = max(inertia + conductance, 0.05 * inertia)


@inlined
def _correct(
    v: np.ndarray, given: np.ndarray, system: np.ndarray, operator: np.ndarray, change: np.ndarray
) -> None:
    """One Newton step on the unconverged lanes; `change` becomes each one's largest correction."""
    residual, slope, correction = system[0], system[1], system[2]
    nodes = len(v)
    free = max(nodes - 1, 1)
    for i in range(free):
        below, above = max(i - 1, 0), min(i + 1, nodes - 1)
        left, middle, right = operator[0, i], operator[1, i], operator[2, i]
        for k in range(LANES):
            flux = left * v[below, k] + middle * v[i, k] + right * v[above, k]
            factor = given[2, k] * left / slope[below, k]
            residual[i, k] += given[2, k] * flux - factor * residual[below, k]
            slope[i, k] += given[2, k] * (middle - factor * operator[2, below])
    moving = system[3, 0]
    for k in range(LANES):
        moving[k] = 0.0 if change[k] <= TOLERANCE else 1.0
        change[k] = 0.0
    for i in range(free - 1, -1, -1):
        above, right = min(i + 1, nodes - 1), operator[2, i]
        for k in range(LANES):
            step = (residual[i, k] - given[2, k] * right * correction[above, k]) / slope[i, k]
            correction[i, k] = step
            step = moving[k] * min(max(step, -LARGEST_CORRECTION), LARGEST_CORRECTION)
            v[i, k] -= step
            change[k] = max(change[k], abs(step))


def advance(
    inputs: np.ndarray,
    reduced: bool,
    steps: int,
    dt: float,
    mass: np.ndarray,
    stiffness: np.ndarray,
    trace: np.ndarray,
) -> np.ndarray:
    """As `explicit.advance`, with K in place of ε K; NaN also where Newton did not converge."""
    nodes, weights = mass.shape[1], mass.sum(axis=0)
    operator = stiffness / weights
    outputs = np.zeros((len(inputs), 5, LANES))
    state, v, change = np.empty((4, nodes, LANES)), np.empty((nodes, LANES)), np.empty(LANES)
    for block in range(len(inputs)):
        given, out, system = inputs[block], outputs[block], np.zeros((4, nodes, LANES))
        state[0], v[:], out[0] = V_REST, V_REST, V_REST
        state[1], state[2], state[3] = gates_at_rest()
        failed = np.zeros(LANES, dtype=np.bool_)
        for step in range(steps):
            change[:] = 1.0
            for _ in range(MOST_ITERATIONS):
                for node in range(max(nodes - 1, 1)):
                    if reduced:
                        _linearise(state, v, node, given, system, dt, True)
                    else:
                        _linearise(state, v, node, given, system, dt, False)
                _correct(v, given, system, operator, change)
                if change.max() <= TOLERANCE:
                    break
            for node in range(nodes):
                old, alpha, beta, gamma = (
                    state[0, node],
                    state[1, node],
                    state[2, node],
                    state[3, node],
                )
                weight = dt * weights[node]
                for k in range(LANES):
                    new = v[node, k]
                    found = _respond(new, alpha[k], beta[k], gamma[k], dt, reduced)
                    alpha[k], beta[k], gamma[k] = found[0], found[1], found[2]
                    out[0, k] = max(out[0, k], new)
                    out[2, k] -= weight * found[3]
                    out[3, k] -= weight * found[4]
                    out[4, k] -= weight * found[5]
                    v[node, k], old[k] = 2 * new - old[k], new  # the next step's first guess
            for k in range(LANES):
                failed[k] |= not (change[k] <= TOLERANCE and out[0, k] < V_REST + LARGEST_SHIFT)
            if len(trace) and not block:
                trace[step] = state[0, 0, 0]
        for k in range(LANES):
            # In the PDEs, ∫∫ (ι + ε v_xx) follows from the balance of charge.
            charge = given[0, k] * (weights * (state[0, :, k] - V_REST)).sum()
            balance = charge - out[2, k] - out[3, k] - out[4, k]
            out[1, k] = balance if nodes > 1 else steps * dt * given[1, k]
            if failed[k]:
                out[:, k] = np.nan
    return outputs
