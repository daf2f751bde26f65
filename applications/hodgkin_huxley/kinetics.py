"""The Hodgkin–Huxley kinetics, written once for every stepper.

    c v_t = ι + ε v_xx − g_Na β³ γ (v − v_Na) − g_K α⁴ (v − v_K) − g_l (v − v_l)
    w_t = φ_w(u) (1 − w) − ψ_w(u) w,   w in {α, β, γ},   u = v − v_eq

FitzHugh–Nagumo keeps v and α, with γ = α(0) + γ(0) − α.
There are no library calls here and only trivial branches, so that loops over samples vectorise.
"""

import math

from numba import njit

G_SODIUM, G_POTASSIUM, G_LEAK = 120.0, 36.0, 0.3
V_SODIUM, V_POTASSIUM, V_LEAK, V_REST = 56.0, -77.0, -60.0, -67.38614
LARGEST_SHIFT = 360.0  # of v from rest. Beyond it a step has diverged, and the series loses digits
SERIES = tuple(1 / math.factorial(k) for k in range(14))

Six = tuple[float, float, float, float, float, float]
inlined = njit(inline="always", error_model="numpy", fastmath={"contract"})


@inlined
def _ratio(x: float, exp_x: float) -> float:
    """x / (eˣ − 1), by its series near the removable singularity."""
    series = 1 - x * (0.5 - x * (1 / 12 - x * x * (1 / 720)))
    quotient = x / (exp_x - 1)
    return series if abs(x) < 0.01 else quotient


@inlined
def exponential(v: float) -> float:
    """exp(−u/720), by its series. Every exponential in the rates is a power of it."""
    s, x = SERIES, (v - V_REST) * (-1 / 720)
    x2, x4 = x * x, (x * x) * (x * x)
    low = s[0] + x * s[1] + x2 * (s[2] + x * s[3]) + x4 * (s[4] + x * s[5] + x2 * (s[6] + x * s[7]))
    high = s[8] + x * s[9] + x2 * (s[10] + x * s[11]) + x4 * (s[12] + x * s[13])
    return low + x4 * x4 * high


@inlined
def rates(v: float, e720: float) -> Six:
    """φ_α, ψ_α, φ_β, ψ_β, φ_γ, ψ_γ, given `exponential(v)`."""
    u = v - V_REST
    e180 = (e720 * e720) * (e720 * e720)
    e80 = e180 * e180 * e720
    e20 = (e80 * e80) * (e80 * e80)
    e10 = e20 * e20
    return (
        0.1 * _ratio(1 - 0.1 * u, math.e * e10),
        0.125 * e80,
        _ratio(2.5 - 0.1 * u, math.e**2.5 * e10),
        4 * e20 * e180,
        0.07 * e20,
        1 / (1 + math.e**3 * e10),
    )


@inlined
def gates_at_rest() -> tuple[float, float, float]:
    r = rates(V_REST, 1.0)
    return r[0] / (r[0] + r[1]), r[2] / (r[2] + r[3]), r[4] / (r[4] + r[5])


@inlined
def currents(v: float, alpha: float, beta: float, gamma: float) -> tuple[float, float, float]:
    """Sodium, potassium and leak; outward is positive."""
    return (
        G_SODIUM * beta * beta * beta * gamma * (v - V_SODIUM),
        G_POTASSIUM * (alpha * alpha) * (alpha * alpha) * (v - V_POTASSIUM),
        G_LEAK * (v - V_LEAK),
    )
