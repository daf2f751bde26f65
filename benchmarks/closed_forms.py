"""Functions whose means have closed forms: smooth ones, and ones with a rare value of an input."""

import math

import numpy as np
from scipy import special, stats

from hierarchies import Hierarchy

NORMAL, UNIFORM = stats.norm(), stats.uniform()
ROOT_E = math.exp(0.5)


def of(function, inputs, mean, *cheaper):
    """Each function takes the inputs one by one. Each model is 20 times cheaper than the last."""
    models = [lambda x, each=each: each(*x.T) for each in (function, *cheaper)]
    return Hierarchy(models, 0.05 ** np.arange(len(models)), inputs, mean)


def _peak(a, b, c):
    return 1 / (1 + 9 * (a - 0.3) ** 2) / (1 + 4 * (b - 0.6) ** 2) / (1 + (c - 0.5) ** 2)


def _mean_of_peak(sharpness, centre):
    return (math.atan(sharpness * (1 - centre)) + math.atan(sharpness * centre)) / sharpness


def _ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def _lognormal_power(deviation, power):
    return math.exp((deviation * power) ** 2 / 2)


SMOOTH = {
    "exponential": of(lambda a, b: np.exp(a) + np.exp(a / 2) * b / 10, [NORMAL] * 2, ROOT_E),
    "growth": of(lambda a: np.exp(0.7 * a), [NORMAL], math.exp(0.245)),
    "wave": of(lambda a, b: np.cos(a + b / 2), [NORMAL] * 2, math.exp(-0.625)),
    "bell": of(lambda a, b: np.exp(-(a**2 + b**2) / 4), [NORMAL] * 2, 2 / 3),
    "saturation": of(lambda a, b: special.ndtr(1 + a + b), [NORMAL] * 2, special.ndtr(3**-0.5)),
    "beam": of(
        lambda load, modulus, depth: load / modulus / depth**3,
        [stats.gumbel_r(1, 0.2), stats.lognorm(0.15), stats.lognorm(0.1)],
        (1 + 0.2 * np.euler_gamma) * _lognormal_power(0.15, 1) * _lognormal_power(0.1, 3),
    ),
    "peak": of(
        _peak,
        [UNIFORM] * 3,
        _mean_of_peak(3, 0.3) * _mean_of_peak(2, 0.6) * _mean_of_peak(1, 0.5),
    ),
    "decay": of(
        lambda rate, start: start * np.exp(-rate), [stats.gamma(2), stats.uniform(1, 1)], 0.375
    ),
    "five_factors": of(
        lambda *x: np.exp(sum(each / k for k, each in enumerate(x, 2))),
        [NORMAL] * 5,
        math.exp(sum(0.5 / k**2 for k in range(2, 7))),
    ),
    "two_models": of(
        lambda a, b: np.exp(a / 2) * np.cosh(b / 2),
        [NORMAL] * 2,
        math.exp(0.25),
        lambda a, b: (1 + a / 16) ** 8 * (1 + b**2 / 8),
    ),
}

SET_ASIDE = {
    "ishigami": of(_ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, 3.5),
    "logarithm": of(
        lambda a, b: np.log(a) * b, [stats.gamma(3), stats.norm(2, 0.5)], 2 * special.digamma(3)
    ),
    "runge": of(
        lambda a: 1 / (1 + a**2), [NORMAL], math.sqrt(np.pi / 2) * ROOT_E * math.erfc(0.5**0.5)
    ),
    "product": of(lambda a, b: np.exp(a * b / 4), [NORMAL] * 2, (15 / 16) ** -0.5),
    "root": of(
        lambda a, b: np.sqrt(a) + b**1.5,
        [stats.expon(), stats.weibull_min(2)],
        math.gamma(1.5) + math.gamma(1.75),
    ),
    "sine": of(lambda a, b: np.sin(2 * a + 1) + a * b**2, [NORMAL] * 2, math.sin(1) * math.exp(-2)),
    "corner": of(lambda a, b: (1 + a + b) ** -3.0, [UNIFORM] * 2, 1 / 6),
    "hyperbolic": of(lambda a, b, c: np.cosh(a) + b * np.sin(c), [NORMAL] * 3, ROOT_E),
    "power": of(
        lambda a, b: a**2 / np.sqrt(b),
        [stats.lognorm(0.4), stats.lognorm(0.5)],
        _lognormal_power(0.4, 2) * _lognormal_power(0.5, 0.5),
    ),
    "three_models": of(
        lambda a, b: b * np.exp(a),
        [stats.norm(0, 0.6), stats.uniform(1, 1)],
        1.5 * math.exp(0.18),
        lambda a, b: b * (1 + a / 20) ** 20,
        lambda a, b: b * (1 + a / 4) ** 4,
    ),
}


def _cracked(chance):
    inputs = [NORMAL, NORMAL, stats.bernoulli(chance)]
    return of(lambda a, b, crack: a + b + 10 * crack * (a > 0), inputs, 5 * chance)


def _grades(*chances):
    return stats.rv_discrete(values=(range(len(chances)), chances))


def _by_grade(grade, *values):
    return np.take(values, grade.astype(int))


RARE_VALUES = {
    "crack_1%": _cracked(0.01),
    "crack_5%": _cracked(0.05),
    "crack_0.1%": _cracked(0.001),
    "damage": of(
        lambda a, b, damaged: np.exp(a / 3) * (1 + damaged * b**2),
        [NORMAL, NORMAL, stats.bernoulli(0.05)],
        1.05 * math.exp(1 / 18),
        lambda a, b, damaged: 1 + a / 3 + a**2 / 18,
    ),
    "middle_grade": of(
        lambda a, b, grade: a + b * _by_grade(grade, 1, 6, 2),
        [NORMAL, UNIFORM, _grades(0.57, 0.03, 0.4)],
        0.5 * (0.57 + 0.18 + 0.8),
    ),
    "last_grade": of(
        lambda a, b, grade: np.exp(a * _by_grade(grade, 0.1, 0.2, 0.7)) + b,
        [NORMAL, UNIFORM, _grades(0.6, 0.35, 0.05)],
        0.5 + np.exp(np.square([0.1, 0.2, 0.7]) / 2) @ [0.6, 0.35, 0.05],
        lambda a, b, grade: 1 + 0.15 * a + b,
    ),
    "faults": of(
        lambda a, count: a + count + 5 * (count >= 3) * a**2,
        [NORMAL, stats.poisson(0.7)],
        0.7 + 5 * stats.poisson(0.7).sf(2),
    ),
    "third_fault": of(
        lambda a, count: a + 50 * (count >= 3),
        [UNIFORM, stats.poisson(0.4)],
        0.5 + 50 * stats.poisson(0.4).sf(2),
    ),
    "wet_wall": of(
        lambda a, wet: a / (a + 1 + 20 * wet),
        [stats.uniform(1, 1), stats.bernoulli(0.02)],
        1 - 0.98 * math.log(3 / 2) - 0.02 * 21 * math.log(23 / 22),
    ),
    "no_effect": of(
        lambda a, b, flag: np.sin(a) + b**2, [NORMAL, UNIFORM, stats.bernoulli(0.05)], 1 / 3
    ),
}
