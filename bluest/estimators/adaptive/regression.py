"""One level: a model regressed on the residuals of the cheaper models of its chain.

A row is a block of samples, weighted by its length. With eight rows and eleven regressors a plain
fit would be useless and look perfect, so it is shrunk, and judged by the rows that it leaves out.
"""

from typing import NamedTuple

import numpy as np

PENALTIES = np.array([1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e6])
ROUNDING = 1e-13  # of a model's values; a residual below it is no residual


class Regression(NamedTuple):
    """Every array's first axis runs over the targets."""

    mean: np.ndarray  # × width
    slopes: np.ndarray  # × cheaper models
    deviation: np.ndarray  # of one sample's residual; infinite if there is none to speak of
    errors: np.ndarray  # × rows × width: residuals, each from a fit without its row
    influence: np.ndarray  # × rows: each row's weight in the mean
    leverage: np.ndarray  # × rows: each row's weight in its own fitted value


def regress(
    own: np.ndarray,
    cheaper: np.ndarray,
    whitening: np.ndarray,
    sizes: np.ndarray,
    scale: np.ndarray,
    above: np.ndarray,
    variance: np.ndarray,
) -> Regression:
    """Fit `own` (targets × rows × width) on `cheaper` (targets × models × rows × width).

    `cheaper` is centred on the models' estimated means, and `whitening` turns it into their
    standardised residuals. `scale` is the magnitude of `own` before any centring, and `above` holds
    the next model's slopes, moved up by one model. `variance` is that of one sample of `own`.
    """
    targets, models, rows, width = cheaper.shape
    shares, root = sizes / sizes.sum(), np.sqrt(sizes)[:, None]
    own_mean, cheaper_mean = shares @ own, shares @ cheaper
    y = ((own - own_mean[:, None]) * root).reshape(targets, 1, -1)
    slopes, leverage = np.zeros((targets, 1, models)), np.tile(shares, (targets, 1))
    influence = leverage.copy()
    if models:
        x = ((cheaper - cheaper_mean[:, :, None]) * root).reshape(targets, models, -1)
        slopes = _first_guess(y, x, above)
        y = y - slopes @ x
        z = whitening @ x
        spectrum, basis = np.linalg.eigh(z @ z.swapaxes(1, 2))
        rotation = basis.swapaxes(1, 2) @ whitening
        z = basis.swapaxes(1, 2) @ z
        reach = (z**2).reshape(targets, models, rows, width).sum(axis=3)
        products = y @ z.swapaxes(1, 2)
        filters = 1 / (np.maximum(spectrum, 0)[:, None] + PENALTIES[:, None])
        misses = ((y - (filters * products) @ z) ** 2).reshape(targets, -1, rows, width).sum(axis=3)
        scores = (misses / _kept(shares + filters @ reach) ** 2).sum(axis=2)
        # An average of the penalties flatters the fit less than the best one would.
        odds = ((scores.min(axis=1, keepdims=True) + 1e-300) / (scores + 1e-300)) ** (rows / 2)
        # No slope may stand for more than the model's whole variance, however well it fits.
        least = scores.min(axis=1, keepdims=True) / (rows * variance[:, None] + 1e-300)
        odds = (odds + 1e-300) * (np.minimum(least, PENALTIES[-1]) <= PENALTIES)
        chosen = (odds / odds.sum(axis=1, keepdims=True))[:, None] @ filters
        slopes = slopes + (chosen * products) @ rotation
        y = y - (chosen * products) @ z
        leverage = shares + (chosen @ reach)[:, 0]
        offset = (rotation @ cheaper_mean) * chosen.swapaxes(1, 2)
        pull = np.einsum("tmd,tmrd->tr", offset, z.reshape(targets, models, rows, width))
        influence = shares - pull * root[:, 0]
    residuals = y.reshape(targets, rows, width) / root
    errors = residuals / _kept(leverage)[:, :, None] * np.sqrt((rows - 1) / rows)
    deviation = np.sqrt((errors**2).sum(axis=2) @ sizes / rows)
    deviation[deviation <= ROUNDING * scale] = np.inf
    mean = own_mean - (slopes @ cheaper_mean)[:, 0]
    return Regression(mean, slopes[:, 0], deviation, errors, influence, leverage)


def _first_guess(y: np.ndarray, x: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The slopes that the fit shrinks towards: whichever of a few plain ones does best.

    They are none, one cheaper model as it is, or `above`. In a hierarchy a model often follows from
    those below it much as the next one does, whose slopes are known from many more samples.
    """
    targets, models, _ = x.shape
    plain = np.broadcast_to(np.eye(models + 1, models, -1), (targets, models + 1, models))
    guesses = np.concatenate([plain, above[:, None]], axis=1)
    best = ((y - guesses @ x) ** 2).sum(axis=2).argmin(axis=1)
    return guesses[np.arange(targets), best][:, None]


def _kept(leverage: np.ndarray) -> np.ndarray:
    return np.maximum(1 - leverage, 1e-6)
