"""Rare failures with known probabilities. Each gives a hierarchy and the threshold that it passes.

The first three are standard problems of structural reliability, as is the pair of coupled
oscillators (Der Kiureghian and De Stefano 1991). The truss has the inputs of Blatman and Sudret
(2008). Run this file to compute the probabilities again.
"""

import numpy as np
from scipy import special, stats

import engineering
from engineering import scattered
from hierarchies import Hierarchy

N = stats.norm


def gumbel(mean, deviation):
    scale = deviation * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def four_branch():
    def margin(x):
        along, across = abs(x @ [1, 1]), abs(x @ [1, -1])
        return np.maximum(along / np.sqrt(2) - 3 - across**2 / 10, across - 7 / np.sqrt(2))

    return Hierarchy([margin], [1], [N(), N()]), 0


def oscillator():
    def margin(x):
        m, c1, c2, r, t, force = x.T
        return 2 * abs(force / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / m) * t / 2)) - 3 * r

    laws = N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(1, 0.2), N(0.6, 0.1)
    return Hierarchy([margin], [1], list(laws)), 0


def shaft():
    def margin(x):
        moment = np.sqrt((x[:, 2] * x[:, 3]) ** 2 / 16 + x[:, 4] ** 2)
        return 32 * moment / np.pi / x[:, 1] ** 3 - x[:, 0]

    laws = stats.uniform(70, 10), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(250e3, 35e3)
    return Hierarchy([margin], [1], list(laws)), 0


def yielding():
    return engineering.yielding(), 6


def resonance():
    return engineering.resonance(), 17


def _log_conductivity(z, cells, decay):
    orders = np.arange(z.shape[1])
    centres = np.linspace(0, np.pi, 2 * cells + 1)[1::2]
    return (z / (orders + 1) ** decay) @ np.cos(np.outer(orders, centres))


def rod():
    def flux(cells):
        return lambda z: stats.hmean(np.exp(0.8 * _log_conductivity(z, cells, 1)), axis=1)

    return Hierarchy([*map(flux, (64, 16, 4))], [1, 1 / 16, 1 / 256], [N()] * 20), 18


def two_regions():
    """A flat region, and a smaller one on another side that only shows far out."""
    return Hierarchy(
        [lambda x: np.maximum(x[:, :4].sum(1) / 2, 3 * x[:, 5] - 7.8)], [1], [N()] * 6
    ), 3.5


def shell():
    """Ten inputs fail in every direction."""
    return Hierarchy([lambda x: np.linalg.norm(x, axis=1)], [1], [N()] * 10), 5.8


def noisy():
    """A solver's noise blurs the threshold."""
    return Hierarchy(
        [lambda x: x @ [0.8, 0.6, 0] + 0.1 * np.sin(1e4 * x[:, 2])], [1], [N()] * 3
    ), 3.7


def counted():
    """The sum of a count of loads, a measured strength and a scatter."""
    laws = [stats.poisson(3), stats.randint(0, 20), N()]
    return Hierarchy([lambda x: x[:, 0] - x[:, 1] / 10 + x[:, 2] / 2], [1], laws), 10.5


def truss():
    def deflection(x):
        e1, e2, a1, a2 = x[:, :4].T
        loads = x[:, 4:] + x[:, :3:-1]
        chords = loads[:, :3] @ [36, 100, 140] / (e1 * a1)
        return chords + 2 * np.sqrt(2) * (loads[:, :3] @ [1, 3, 5]) / (e2 * a2)

    laws = [scattered(2.1e11, 0.1)] * 2 + [scattered(2e-3, 0.1), scattered(1e-3, 0.1)]
    return Hierarchy([deflection], [1], laws + [gumbel(5e4, 7.5e3)] * 6), 0.14


def coupled():
    def margin(x):
        mp, ms, kp, ks, zp, zs, capacity, noise = x.T
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        tuning = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
        square = np.pi * noise / (4 * zs * ws**3) * tuning * (zp * wp**3 + zs * ws**3) * wp
        return 3 * ks * np.sqrt(square / (4 * za * wa**4)) - capacity

    means, scatters = (1.5, 0.01, 1, 0.01, 0.05, 0.02, 21.5, 100), (1, 1, 2, 2, 4, 5, 1, 1)
    return Hierarchy([margin], [1], [scattered(m, s / 10) for m, s in zip(means, scatters)]), 0


def rastrigin():
    return Hierarchy([lambda x: (x**2 - 5 * np.cos(2 * np.pi * x)).sum(1)], [1], [N()] * 2), 20


def heated_bar():
    """The highest temperature, for a conductivity of 60 modes and a random source."""

    def hottest(cells):
        def solve(x):
            resistance = np.exp(-0.4 * _log_conductivity(x[:, 1:], cells, 0.8)) / cells
            heat = (np.arange(cells) + 0.5) / cells
            left = (resistance @ heat / resistance.sum(1))[:, None]
            return x[:, 0] * np.cumsum(resistance * (left - heat), axis=1).max(1)

        return solve

    laws = [gumbel(1, 0.15), *[N()] * 60]
    return Hierarchy([*map(hottest, (128, 32, 8))], [1, 1 / 8, 1 / 64], laws), 0.9


def paraboloid():
    """Ninety-nine of a hundred inputs must be small together. It is TNO's problem RP63."""
    return Hierarchy([lambda x: x[:, 0] - (x[:, 1:] ** 2).sum(1) / 10], [1], [N()] * 100), -4.5


def jump():
    """A support gives way at one input's extreme, and the margin jumps."""
    return Hierarchy([lambda x: x[:, :4].sum(1) / 2 + 3 * (x[:, 4] > 2.5)], [1], [N()] * 5), 4.5


def many_regions():
    """Each of twenty inputs fails alone, at either end."""
    return Hierarchy([lambda x: abs(x).max(1)], [1], [N()] * 20), 4.4


def four_parts():
    """Each quarter of a hundred inputs loads a part of its own, and any part may fail."""
    return Hierarchy([lambda x: x.reshape(-1, 4, 25).sum(2).max(1) / 5], [1], [N()] * 100), 4.1


def reference(hierarchy, threshold, batches=40):
    """Importance sampling around failures that Markov chains found; and its relative error."""
    rng, dimension = np.random.default_rng(0), len(hierarchy.inputs)

    def values(z):
        cube = special.ndtr(np.clip(z, -8, 8))
        return hierarchy.functions[0](
            np.transpose([p.ppf(u) for p, u in zip(hierarchy.inputs, cube.T)])
        )

    z, level = rng.normal(size=(8000, dimension)), -np.inf
    while level < threshold:
        level = min(np.quantile(y := values(z), 0.8), threshold)
        z = rng.choice(z[y >= level], len(z))
        for _ in range(8):
            moved = 0.9 * z + np.sqrt(0.19) * rng.normal(size=z.shape)
            z = np.where((values(moved) >= level)[:, None], moved, z)
    centres, means = z[:200] if dimension <= 10 else z.mean(0)[None], []
    for _ in range(batches):
        z = rng.choice(centres, 25_000) + rng.normal(size=(25_000, dimension))
        z = z[values(z) > threshold]
        ratios = np.exp(z @ centres.T - (centres**2).sum(1) / 2).mean(1)
        means.append((1 / ratios).sum() / 25_000)
    return np.mean(means), stats.sem(means) / np.mean(means)


EXACT = {  # each within 1%
    "four_branch": 2.226e-3,
    "oscillator": 9.14e-6,
    "shaft": 7.72e-4,
    "yielding": 2.167e-5,
    "resonance": 2.45e-4,
    "rod": 9.95e-5,
    "two_regions": 3.17e-4,
    "shell": stats.chi2.sf(5.8**2, 10),
    "noisy": 1.118e-4,
    "counted": 1.419e-4,
    "truss": 3.35e-5,
    "coupled": 4.41e-5,
    "rastrigin": 5.40e-4,
    "heated_bar": 4.35e-6,
    "paraboloid": N.expect(lambda first: stats.chi2.cdf(10 * first + 45, 99)),
    "jump": N.cdf(2.5) * N.sf(4.5) + N.sf(2.5) * N.sf(1.5),
    "many_regions": 1 - (1 - 2 * N.sf(4.4)) ** 20,
    "four_parts": 1 - N.cdf(4.1) ** 4,
}

if __name__ == "__main__":
    for name in EXACT:
        print(name, *(f"{each:.4g}" for each in reference(*globals()[name]())), flush=True)
