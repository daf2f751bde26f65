"""The `published` variant's stepper: explicit reaction and gates, then implicit diffusion.

The innermost loops run over the lanes, one sample in each, with no
operation across them. An ODE model is a single node with no diffusion.
"""

import numpy as np

from .kinetics import LARGEST_SHIFT, V_REST, currents, exponential, gates_at_rest, inlined, rates

LANES = 64
# Offsets into a node's row of `state`, and into `lanes`. With constant offsets the compiler can
# see that nothing overlaps.
V, ALPHA, BETA, GAMMA = range(0, 4 * LANES, LANES)
RATE, APPLIED, GROWTH, LOWEST, HIGHEST, SODIUM, POTASSIUM, LEAK = range(0, 8 * LANES, LANES)
SKIPPED = 0.1  # of the steps: the currents are averaged over 2 < t ≤ 20


@inlined
def _react(state: np.ndarray, lanes: np.ndarray, dt: float, reduced: bool, clip: bool) -> None:
    rest = gates_at_rest()
    for i in range(len(state)):
        # A loop of its own: two short chains of operations overlap better than one long one.
        for k in range(LANES):
            lanes[GROWTH + k] = exponential(state[i, V + k])
            # Without the zeros these become masked stores, which are very slow on AMD processors.
            lanes[LOWEST + k] = min(lanes[LOWEST + k], state[i, V + k]) + 0.0
            lanes[HIGHEST + k] = max(lanes[HIGHEST + k], state[i, V + k]) + 0.0
        for k in range(LANES):
            v, a, b, g = (
                state[i, V + k],
                state[i, ALPHA + k],
                state[i, BETA + k],
                state[i, GAMMA + k],
            )
            if clip:
                a, b, g = min(max(a, 0.0), 1.0), min(max(b, 0.0), 1.0), min(max(g, 0.0), 1.0)
            r = rates(v, lanes[GROWTH + k])
            state[i, ALPHA + k] = a + dt * (r[0] - (r[0] + r[1]) * a)
            if reduced:
                b, g = r[2] / (r[2] + r[3]), rest[0] + rest[2] - a
            else:
                state[i, BETA + k] = b + dt * (r[2] - (r[2] + r[3]) * b)
                state[i, GAMMA + k] = g + dt * (r[4] - (r[4] + r[5]) * g)
            sodium, potassium, leak = currents(v, a, b, g)
            lanes[SODIUM + k] += sodium
            lanes[POTASSIUM + k] += potassium
            lanes[LEAK + k] += leak
            state[i, V + k] = v + lanes[RATE + k] * (lanes[APPLIED + k] - sodium - potassium - leak)


@inlined
def _diffuse(v: np.ndarray, work: np.ndarray, mass: np.ndarray, factors: np.ndarray) -> None:
    """Solve (M + Δt ε K) v = M v, with the last node at rest. v is the first LANES columns."""
    last = len(v) - 1
    for i in range(last):
        below, left, right, middle = max(i - 1, 0), mass[0, i], mass[2, i], mass[1, i]
        lower = factors[0, i]
        for k in range(LANES):
            load = left * v[below, k] + middle * v[i, k] + right * v[i + 1, k]
            work[i + 1, k] = load - lower * work[i, k]
    for k in range(LANES):
        v[last, k] = V_REST
    for i in range(last - 1, -1, -1):
        reciprocal, upper = factors[1, i], factors[2, i]
        for k in range(LANES):
            v[i, k] = reciprocal * (work[i + 1, k] - upper * v[i + 1, k])


def advance(
    inputs: np.ndarray,
    reduced: bool,
    steps: int,
    dt: float,
    mass: np.ndarray,
    operator: np.ndarray,
    trace: np.ndarray,
) -> np.ndarray:
    """Blocks × (c, ι, ε) × LANES to blocks × outputs × LANES; NaN where a sample diverged.

    `mass` and `operator`, which is ε K at the mean ε, hold the three diagonals. `trace`, unless
    it is empty, gets the first sample's v at x = 0.
    """
    nodes = mass.shape[1]
    spatial = nodes > 1
    factors = mass + dt * operator  # becomes L's subdiagonal, 1 ÷ U's diagonal, U's superdiagonal
    for i in range(nodes):
        if i:
            factors[0, i] *= factors[1, i - 1]
            factors[1, i] -= factors[0, i] * factors[2, i - 1]
        factors[1, i] = 1 / factors[1, i]

    outputs = np.empty((len(inputs), 5, LANES))
    state, work, lanes = np.empty((nodes, 4 * LANES)), np.zeros((nodes, LANES)), np.empty(8 * LANES)
    skipped, rest = round(SKIPPED * steps), gates_at_rest()
    for block in range(len(inputs)):
        for k in range(LANES):
            lanes[RATE + k], lanes[APPLIED + k] = dt / inputs[block, 0, k], inputs[block, 1, k]
            lanes[LOWEST + k] = lanes[HIGHEST + k] = V_REST
            for i in range(nodes):
                state[i, V + k] = V_REST
                state[i, ALPHA + k], state[i, BETA + k], state[i, GAMMA + k] = rest
        for step in range(steps):
            if step == skipped:
                lanes[SODIUM:] = 0
            if spatial and reduced:  # constant flags, so that each case is compiled apart
                _react(state, lanes, dt, True, True)
            elif spatial:
                _react(state, lanes, dt, False, True)
            elif reduced:
                _react(state, lanes, dt, True, False)
            else:
                _react(state, lanes, dt, False, False)
            if spatial:
                _diffuse(state, work, mass, factors)
            if len(trace) and not block:
                trace[step] = state[0, V]
        width = 1 / (nodes - 1) if spatial else 1.0
        for k in range(LANES):
            peak, lowest = lanes[HIGHEST + k], lanes[LOWEST + k]
            for i in range(nodes):
                peak = max(peak, state[i, V + k])
            outputs[block, 0, k] = max(peak, 0.0) if spatial else peak
            outputs[block, 1, k] = lanes[APPLIED + k] * nodes * width
            for row, start in enumerate((SODIUM, POTASSIUM, LEAK)):
                outputs[block, 2 + row, k] = lanes[start + k] * width / (steps - skipped)
                outputs[block, 1, k] -= outputs[block, 2 + row, k]
            if not max(peak - V_REST, V_REST - lowest) < LARGEST_SHIFT:
                outputs[block, :, k] = np.nan
    return outputs
