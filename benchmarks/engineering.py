"""Hierarchies in which the finest model differs from the cheap ones as it does in practice.

The borehole (Harper and Gupta 1983), Currin (Currin et al. 1988), short-column (Kuschel and
Rackwitz 1997), piston (Kenett and Zacks 1998), Park (1991), Branin and wing-weight functions
are standard in the field. Their means are from `Hierarchy.moments`.
"""

from functools import partial

import numpy as np
from scipy import stats

from hierarchies import Hierarchy


def between(*ranges):
    return [stats.uniform(low, high - low) for low, high in ranges]


def scattered(mean, variation):
    """A lognormal law with this mean and this coefficient of variation."""
    squared = np.log(1 + variation**2)
    return stats.lognorm(squared**0.5, scale=mean / np.exp(squared / 2))


def by_columns(function, settings, costs, inputs):
    """`function` takes one model's setting, and then each input as an argument of its own."""
    models = [partial(lambda each, x: function(each, *x.T), each) for each in settings]
    return Hierarchy(models, costs, inputs)


def borehole():
    def flow(constants, well, reach, upper, high, lower, low, length, conductivity):
        ratio = np.log(reach / well)
        friction = 2 * length * upper / (ratio * well**2 * conductivity)
        resistance = constants[1] + upper / lower + friction
        return constants[0] * upper * (high - low) / ratio / resistance

    inputs = [stats.norm(0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71))]
    inputs += between((63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680))
    inputs += between((9855, 12045))
    return by_columns(flow, [(2 * np.pi, 1), (5, 1.5)], [1, 0.01], inputs)


def currin():
    def exact(a, b):
        ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
        return -np.expm1(-0.5 / np.maximum(b, 1e-12)) * ratio

    def blurred(step, a, b):
        corners = [exact(a + i * step, b + j * step) for i in (-1, 1) for j in (-1, 1)]
        return np.mean(corners, axis=0)

    return by_columns(blurred, [0, 0.05], [1, 0.02], between((0, 1), (0, 1)))


def column():
    def margin(version, width, depth, force, moment, strength):
        capacity = width * depth * strength
        bending, pressing = [(moment, force), (moment, moment), (force, force)][version]
        return 1 - 4 * bending / (capacity * depth) - (pressing / capacity) ** 2

    inputs = [*between((5, 15), (15, 25)), stats.norm(500, 100), stats.norm(2000, 400)]
    inputs.append(stats.lognorm(0.5, scale=np.exp(5)))
    return by_columns(margin, range(3), [1, 0.1, 0.01], inputs)


def resonance():
    """The amplitude of a driven oscillator. The cheap models are too stiff."""

    def amplitude(stiffening, spring, mass, damping, frequency):
        tuning = frequency * np.sqrt(mass / spring / (1 + stiffening))
        return 1 / (spring * np.hypot(1 - tuning**2, 2 * damping * tuning))

    inputs = [scattered(1, 0.1), scattered(1, 0.05), *between((0.03, 0.08)), stats.norm(0.8, 0.04)]
    return by_columns(amplitude, [0, 0.01, 0.06], [1, 0.1, 0.01], inputs)


def yielding():
    """A bar's strain. Only the finest model has plasticity, which acts on 3% of the inputs."""

    def strain(error, load, modulus, strength):
        plastic = 0 if error else 4 * np.maximum(load - strength, 0)
        return (load * (1 + error * np.sin(3 * modulus)) + plastic) / modulus

    inputs = [stats.gumbel_r(1, 0.12), scattered(1, 0.1), stats.norm(1.45, 0.08)]
    return by_columns(strain, [0, 0.01, 0.1], [1, 0.05, 0.005], inputs)


def piston():
    """A cycle's time, with no cheaper model."""

    def period(_, mass, area, start, spring, pressure, ambient, filling):
        gas = pressure * start * ambient / filling
        force = pressure * area + 19.62 * mass - spring * start / area
        volume = area * (np.sqrt(force**2 + 4 * spring * gas) - force) / (2 * spring)
        return 2 * np.pi * np.sqrt(mass / (spring + gas * (area / volume) ** 2))

    inputs = between((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5))
    return by_columns(period, [0], [1], inputs + between((290, 296), (340, 360)))


def contact():
    """A beam meets a stop on 5% of the inputs, which the two finer models know of."""

    def deflection(model, load, stiffness, gap):
        free = load / stiffness * (1 + [0, 0.02, 0.1][model] * np.cos(4 * stiffness))
        return free - (model < 2) * 0.9 * np.maximum(free - gap, 0)

    inputs = [scattered(1, 0.2), scattered(1, 0.1), stats.norm(1.43, 0.05)]
    return by_columns(deflection, range(3), [1, 0.1, 0.002], inputs)


def stall():
    """A wing loses a third of its lift on 4% of the inputs, but not in the cheap model."""

    def lift(model, angle, speed, limit):
        attached = speed**2 * (angle if model else np.sin(angle))
        return attached * np.where((angle > limit) & (model == 0), 0.67, 1)

    inputs = [stats.norm(0.18, 0.04), stats.norm(1, 0.05), stats.norm(0.255, 0.015)]
    return by_columns(lift, range(2), [1, 0.01], inputs)


def park():
    def response(cheap, a, b, c, d):
        exact = (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))
        return exact + cheap * (np.sin(a) / 10 * exact - 2 * a + b**2 + c**2 + 0.5)

    return by_columns(response, [0, 1], [1, 0.03], between(*[(0, 1)] * 4))


def ignition():
    """The heat of a reaction that runs away, by Euler steps. Long steps miss the ignition."""

    def heat(steps, start, cooling):
        temperature = start
        for _ in range(steps):
            release = np.exp(temperature / (1 + 0.25 * temperature))
            temperature = temperature + (release - cooling * temperature) * 1.2 / steps
        return temperature

    inputs = [stats.uniform(0, 0.6), stats.norm(2.4, 0.3)]
    return by_columns(heat, [64, 12, 4], [1, 0.15, 0.02], inputs)


def buckling():
    """An imperfect strut's sway grows near the critical load, and the cheap models are linear."""

    def sway(model, load, stiffness, crookedness):
        ratio = load / stiffness
        growth = [1 / np.maximum(1 - ratio, 0.2), 1 + ratio + ratio**2, 1 + ratio][model]
        return crookedness * growth

    inputs = [stats.weibull_min(4, scale=0.45), scattered(1, 0.12), stats.gamma(9, scale=1 / 9)]
    return by_columns(sway, range(3), [1, 0.03, 0.003], inputs)


def cavitation():
    """A pump's head collapses on the lowest 2% of the inlet pressures, in the finest model."""

    def head(model, inlet, speed, wear):
        ideal = inlet + speed**2 * (1 - wear * [1, 0.9, 0][model])
        return ideal - (model == 0) * 3 * np.maximum(0.42 * speed**2 - inlet, 0)

    inputs = [stats.norm(1, 0.27), stats.norm(1, 0.05), stats.beta(2, 30)]
    return by_columns(head, range(3), [1, 0.08, 0.004], inputs)


def wing_weight():
    def weight(power, area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
        cosine = np.cos(np.radians(sweep))
        shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
        structure = 0.036 * area**power * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
        return structure * shape + (power < 0.76) * area * paint

    inputs = between((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18))
    inputs += between((2.5, 6), (1700, 2500), (0.025, 0.08))
    return by_columns(weight, [0.758, 0.8, 0.9], [1, 0.1, 0.01], inputs)


def seepage():
    """Flow through twelve layers in series, whose conductivity the cheap models sample coarsely."""

    def flow(layers, *normals):
        modes = np.arange(1, len(normals) + 1)[:, None]
        places = (np.arange(layers) + 0.5) / layers
        logs = np.transpose(normals) @ (np.cos(np.pi * (modes - 1) * places) / modes)
        return 1 / np.exp(-0.6 * logs).mean(axis=1)

    return by_columns(flow, [12, 5, 2], [1, 0.1, 0.02], [stats.norm()] * 12)


def friction():
    """A block slips on 7% of the inputs. The cheap model smooths the threshold away."""

    def travel(softness, push, grip, mass):
        surplus = push - grip * mass
        slip = np.maximum(surplus, 0)
        if softness:
            slip = softness * np.logaddexp(0, surplus / softness)
        return 0.3 * push + 2 * slip / mass

    inputs = [stats.gumbel_r(0.3, 0.07), stats.norm(0.55, 0.06), scattered(1, 0.08)]
    return by_columns(travel, [0, 0.08], [1, 0.02], inputs)


def branin():
    def height(tilt, a, b):
        valley = (b - (5.1 / (4 * np.pi**2) - tilt) * a**2 + 5 * a / np.pi - 6) ** 2
        return valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10

    return by_columns(height, [0, 0.005, 0.03], [1, 0.1, 0.01], between((-5, 10), (0, 15)))


def range_with_drag():
    """A throw's range by Euler steps. The cheapest model is the parabola in a vacuum."""

    def distance(steps, speed, angle, drag):
        velocity, place = speed * np.exp(1j * angle), 0
        for _ in range(steps):
            air = drag * (steps > 1) * abs(velocity) * velocity
            velocity = velocity - (9.81j + air) * 2 / steps
            place = place + velocity * 2 / steps
        return abs(place)

    inputs = [stats.norm(30, 3), stats.uniform(0.5, 0.5), scattered(0.01, 0.4)]
    return by_columns(distance, [40, 5, 1], [1, 0.12, 0.01], inputs)


def overtopping():
    """The cost of a flood. Only the finest model lets the river spill, on 3% of the inputs."""

    def cost(model, flow, roughness, bank):
        depth = (flow / roughness / 13) ** [0.6, 0.6, 0.55][model]
        return depth + (model == 0) * 2 * np.maximum(depth - bank, 0) + 0.02 * model * np.cos(depth)

    inputs = [stats.gamma(6, scale=220), stats.norm(30, 4), stats.triang(0.5, 3, 0.8)]
    return by_columns(cost, range(3), [1, 0.05, 0.01], inputs)
