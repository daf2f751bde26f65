"""Tells when the data cannot have come from the model and its prior."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..emulation.prior import Prior
from .constants import IMPLAUSIBLE
from .data import Data
from .emulator import Emulator


class Conflict(NamedTuple):
    """Why a posterior would mislead, and by how much of the log-likelihood the data miss."""

    message: str
    excess: float


def conflict_of(
    prior: Prior, data: Data, emulator: Emulator, scores: np.ndarray
) -> Conflict | None:
    """Return the conflict that these particles of the posterior show, if there is any."""
    count = data.counts.sum()
    squares = emulator.chi_squared(scores)
    excess = max(squares.min() - chdtri(count, IMPLAUSIBLE), 0) / 2
    typical = np.median(scores**2, axis=0)
    is_far = np.median((scores**2).sum(axis=1)) > chdtri(len(typical), IMPLAUSIBLE)
    if is_far or typical.max() > chdtri(1, IMPLAUSIBLE):
        names = [f"the input {prior.owners[each.entries[0]]!r}" for each in prior.factors]
        names += [f"the noise of {output!r}" for output in data.unknown]
        place = typical.argmax()
        end = "upper" if np.median(scores[:, place]) > 0 else "lower"
        return Conflict(
            f"The data lie far outside the prior. The best fit that we found has {names[place]} at "
            f"the {end} end of its law, as far out as {np.sqrt(typical[place]):.1f} deviations of "
            "a normal one. Check the units and the noise, or widen the laws.",
            excess,
        )
    if not excess:
        return None
    best = squares.argmin()
    along = (emulator.axes @ emulator.predict(scores).misfits[best]) ** 2
    output = list(data.readings)[np.argmax(np.bincount(data.owners, along) + data.scatters)]
    return Conflict(
        f"No input that we found explains the data. The best one misses the {count:,} "
        f"reading(s) by {np.sqrt(squares[best] / count):.3g} times the noise on average, and "
        f"most of that is in {output!r}. Check the data and their units. If the noise is too "
        "small, or the model has an error of its own, give a larger noise or a law for it.",
        excess,
    )
