"""A field's quantile at each entry, from the samples that are blocks of their own.

It is the quantile of a stand-in that has many samples, plus the difference between the finest
model's quantile and the stand-in's on their shared samples. The bootstrap gives its error.
"""

import numpy as np
from scipy.special import betainc

from ...quantities import Quantile
from .. import constants
from ..fitting.fields import norm
from ..fitting.learning import control_variates_of
from ..table import Table
from .answer import Answer, mean_of


def band(table: Table, asked: Quantile, of_mean: Answer) -> Answer:
    """Estimate a field's quantile.

    The stand-in is the surrogate, a cheaper model or nothing, whichever errs least.
    """
    output = asked.output
    level = asked.level
    spread = of_mean.spread
    field = table.fields[output]
    finest = table.singles(0, [output])
    options = [(0 * finest, np.zeros((4, field.size)))]
    if not table.failures(0):  # or a stand-in would bring in the inputs on which that model fails
        if variates := control_variates_of(table, output):
            options += variates.stand_in(len(finest), constants.BAND_NUMBERS // field.size)
        for model in table.chain_with(output)[1:]:
            own = table.singles(model, [output])
            if len(own) > len(finest):
                options.append((own[: len(finest)], own[np.isfinite(own[:, 0])]))
    some = np.unique(np.linspace(0, field.size - 1, constants.BAND_ENTRIES).astype(int))
    variances = [
        _variances(finest[:, some], shared[:, some], many[:, some], level)
        for shared, many in options
    ]
    best = np.argmin([each.sum() for each in variances])
    shared, many = options[best]
    good = np.isfinite(finest[:, 0] + shared[:, 0])
    value = np.quantile(many, level, axis=0) + _shift(finest[good], shared[good], level)
    stderr, floor = (
        norm(np.interp(np.arange(field.size), some, np.sqrt(each)), field)
        for each in (variances[best].sum(axis=0), variances[best][1])
    )
    if len(many) <= table.points.singles:  # it is a cheaper model, which may get more samples
        floor = 0.0
    if asked._beyond * len(many if best else finest) < constants.TAIL_RUNS:
        stderr += spread  # it lies beyond the samples, which the bootstrap cannot tell

    # The mean's forecast says how the error falls, as far as there are single samples.
    target = of_mean.target._replace(most=table.points.singles)
    found = mean_of(table, target, spread).with_value(value)
    found = found.with_error(np.sqrt(stderr**2 - floor**2))._replace(stderr=stderr, floor=floor)
    return found._replace(plain=1.25 * spread / (4 * level * (1 - level)) ** (1 / 3), unseen=0.0)


def _shift(finest: np.ndarray, shared: np.ndarray, level: float) -> np.ndarray:
    """Return the finest model's quantile less the stand-in's, on their shared samples."""
    if not shared.any():
        return np.quantile(finest, level, axis=0, method="median_unbiased")
    # Harrell and Davis's weights average the difference over the neighbouring ranks.
    count = len(finest)
    edges = betainc(level * (count + 1), (1 - level) * (count + 1), np.arange(count + 1) / count)
    return np.diff(edges) @ (np.sort(finest, axis=0) - np.sort(shared, axis=0))


def _variances(
    finest: np.ndarray, shared: np.ndarray, many: np.ndarray, level: float
) -> np.ndarray:
    """Return two rows by entry: the variance of the shift, and that of the stand-in's quantile."""
    good = np.flatnonzero(np.isfinite(finest[:, 0] + shared[:, 0]))
    rng = np.random.default_rng(0)
    draws = rng.choice(good, (constants.RESAMPLES, len(good)))
    of_shift = np.var([_shift(finest[rows], shared[rows], level) for rows in draws], axis=0)
    quarters = [np.quantile(part, level, axis=0) for part in np.array_split(many, 4)]
    return np.array([of_shift, np.var(quarters, axis=0, ddof=1) / 4])
