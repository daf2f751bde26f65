"""A Matérn field of unit variance, as a series of sines and cosines on a padded, periodic box.

Its coefficients are independent normals, whose variances are the spectral density. They are
ordered by wavenumber, so a coarse model takes the first few of the very same numbers.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..support.errors import InputError

WRAPPED = 0.003  # the correlation that is left where the padded box meets itself
LEFT_OUT = (0.001, 0.002, 0.004, 0.008, 0.012, 0.02, 0.035)  # shares of the variance
AFFORDABLE = 1 << 15  # modes, up to which we leave out the least
MOST = 1 << 24  # modes
ROUGHEST = 0.01  # a smoothness that is far past that limit, and below which fdtri breaks down
ROTATED = 256  # modes that are rotated
LEADING = 24  # the most normals that come of that


def correlation(distance: Any, smoothness: float) -> Any:
    """Return Matérn's correlation at distances that are given in correlation lengths."""
    if math.isinf(smoothness):
        return np.exp(-(distance**2) / 2)
    x = math.sqrt(2 * smoothness) * distance
    with np.errstate(all="ignore"):  # at 0, and next to it for a large smoothness
        logarithm = smoothness * np.log(x / 2) - special.gammaln(smoothness) - x
        found = 2 * np.exp(logarithm + np.log(special.kve(smoothness, x)))
    return np.where(np.isfinite(found), found, np.exp(-(distance**2) / 2))


class Spectrum:
    """The modes of a box with these `sides`, in correlation lengths and about its middle."""

    def __init__(self, sides: np.ndarray, smoothness: float) -> None:
        self.sides = sides
        self._smoothness = smoothness
        padding = next(d for d in np.arange(1, 50, 0.25) if correlation(d, smoothness) < WRAPPED)
        self.steps = 2 * np.pi / (sides + padding)  # between wavenumbers
        shares = [share for share in LEFT_OUT if smoothness < 1 or share <= 0.012]
        radii = [self._radius(share) for share in shares]
        self.radius = next((r for r in radii if self._size(r) <= AFFORDABLE), radii[-1])
        if not self._size(self.radius) <= MOST:
            raise InputError(
                f"This RandomField needs {self._size(self.radius):.2g} modes, and the limit is "
                f"{MOST:.2g}. Give a larger length or smoothness, or a smaller box."
            )

    def _radius(self, share: float) -> float:
        """Return the wavenumber beyond which this share lies. The density is Student's t of 2ν."""
        dimension = len(self.sides)
        if self._smoothness < ROUGHEST:
            return math.inf
        if math.isinf(self._smoothness):
            return math.sqrt(special.chdtri(dimension, share))
        return math.sqrt(dimension * special.fdtri(dimension, 2 * self._smoothness, 1 - share))

    def _size(self, radius: float) -> float:
        return float(np.prod(2 * np.ceil(radius / self.steps) + 1))

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The modes' functions along each axis (axes × modes), wavenumbers and deviations."""
        shape = 2 * np.ceil(self.radius / self.steps).astype(int) + 1
        functions = np.indices(shape, np.int32).reshape(len(shape), -1)
        squares = ((functions + 1) // 2).astype(np.int64) ** 2
        # Whole numbers, so that no processor's rounding changes the order.
        keys = np.round(1000 * (self.steps / self.steps.min()) ** 2).astype(np.int64) @ squares
        wavenumbers = self.steps.min() * np.sqrt(keys / 1000)
        count = np.sum(wavenumbers <= self.radius + self.steps.max())
        chosen = np.argsort(keys, kind="stable")[:count]
        variances = self._density(self.steps**2 @ squares[:, chosen]) * self.steps.prod()
        variances *= 2.0 ** np.count_nonzero(functions[:, chosen], axis=0)
        return functions[:, chosen], wavenumbers[chosen], np.sqrt(variances)

    def _density(self, squared: np.ndarray) -> np.ndarray:
        half = len(self.sides) / 2
        nu = self._smoothness
        if math.isinf(nu):
            return np.exp(-squared / 2) / (2 * np.pi) ** half
        return (
            special.poch(nu, half)
            / (2 * np.pi * nu) ** half
            / (1 + squared / (2 * nu)) ** (nu + half)
        )

    def waves(self, axis: int, places: np.ndarray, count: int) -> np.ndarray:
        """Return places × the first functions of an axis: 1, sin, cos, and so on, ever faster."""
        frequencies = self.steps[axis] * ((np.arange(count) + 1) // 2)
        waves = np.outer(places, frequencies)
        np.sin(waves[:, 1::2], out=waves[:, 1::2])
        np.cos(waves[:, ::2], out=waves[:, ::2])
        return waves

    @cached_property
    def rotation(self) -> np.ndarray:
        """The first modes × the box's own Karhunen–Loève modes, which carry more variance each.

        Any orthonormal columns keep the law. So we spoil the box's symmetry a little, since
        processors would choose differently among equal eigenvalues, and we fix the signs.
        """
        functions, _, deviations = (part[..., :ROTATED] for part in self.modes)
        gram = np.outer(deviations, deviations)
        for axis, own in enumerate(functions):
            places = np.linspace(-0.5, 0.47 - 0.05 * axis, 512) * self.sides[axis]
            waves = self.waves(axis, places, own.max() + 1)
            gram *= (waves.T @ waves)[np.ix_(own, own)]
        values, vectors = np.linalg.eigh(gram)
        count = min(np.sum(values > 0.002 * values.sum()), LEADING)
        vectors = vectors[:, ::-1][:, :count]
        return vectors * np.sign(np.cos(np.arange(len(vectors)) ** 2) @ vectors)
