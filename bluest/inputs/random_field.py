"""A random field that knows no mesh: the same input is the same function of position."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..support import checks
from ..support.errors import InputError
from .drawing import in_cube
from .quantiles import QuantileMap
from .spectrum import ROTATED, Spectrum, correlation

SEEDS = 2**50
PER_WAVE = 4  # nodes of the background grid, for the shortest wave
MOST_ALONG = 4_000_000  # modes along an axis
MOST_NODES = 200_000_000  # of the grid
LONG = 1024  # modes along an axis, beyond which an FFT sums them in place of a matrix
MOST_MEASURED = 2000
JITTER = 1e-12  # of the variance, since a smooth field's covariance is singular to rounding


class RandomField:
    """A Matérn field in one to three dimensions, to use as an input beside SciPy's distributions.

    A model gets a short array, which the function from `at` turns into values at its points.

    Args:
        box: For each axis, the lowest and the highest coordinate.
        length: The correlation length, as in scikit-learn's kernels; or one for each axis.
        smoothness: Matérn's ν. 0.5 is the exponential kernel, and infinity the Gaussian one.
        mean: Of the values.
        std: The standard deviation of the values.
        lognormal: Whether the values' logarithm is the Gaussian field, so that they are positive.
    """

    def __init__(
        self,
        box: Sequence[Sequence[float]],
        length: float | Sequence[float],
        smoothness: float = 1.5,
        *,
        mean: float = 0.0,
        std: float = 1.0,
        lognormal: bool = False,
    ) -> None:
        self.box = _checked_box(box)
        self.length = checks.positive_each(length, "xyz"[: len(self.box)], "length", "dimension")
        self.smoothness = math.inf
        if smoothness != math.inf and checks.positive(smoothness, "smoothness") <= 100:
            self.smoothness = float(smoothness)  # beyond, the kernel is Gaussian to 0.003
        self.mean = checks.number(mean, "The mean of a RandomField")
        self.std = checks.positive(std, "std")
        self.lognormal = bool(lognormal)
        # These are the mean and the deviation of the Gaussian field.
        self._centre = self.mean
        self._scale = self.std
        if lognormal:
            checks.positive(mean, "The mean of a lognormal RandomField")
            self._scale = math.sqrt(math.log1p((self.std / self.mean) ** 2))
            self._centre = math.log(mean) - self._scale**2 / 2
        self._measured = np.zeros((0, len(self.box) + 2))  # each one's point, value and noise
        with np.errstate(all="ignore"):  # what overflows is refused for its number of modes
            self._spectrum = Spectrum(np.ptp(self.box, axis=1) / self.length, self.smoothness)

    def __str__(self) -> str:
        lengths = " × ".join(f"{length:g}" for length in dict.fromkeys(self.length))
        text = (
            f"{'lognormal' if self.lognormal else 'Gaussian'} field with mean {self.mean:g}, "
            f"deviation {self.std:g}, length {lengths} and smoothness {self.smoothness:g}"
        )
        if len(self._measured):
            text += f", conditioned on {len(self._measured)} values"
        return text

    def conditioned(self, points: Any, values: Any, noise: Any = 0) -> "RandomField":
        """Return this field, given that it was measured to have these `values` at these `points`.

        `noise` is the measurements' standard deviation, as one number or one for each. For a
        lognormal field it is relative to the value.
        """
        points = self._checked_points(points)
        try:
            rows = np.column_stack(
                [points, np.ravel(values), np.broadcast_to(noise, len(points))]
            ).astype(float)
        except (TypeError, ValueError):
            raise InputError(
                f"{len(points)} points need as many values, and one noise or as many."
            ) from None
        if not np.isfinite(rows).all() or np.any(rows[:, -1] < 0):
            raise InputError("The measured values must be finite, and their noise not negative.")
        if self.lognormal and np.any(rows[:, -2] <= 0):
            raise InputError("The measured values of a lognormal field must be positive.")
        twin = copy.copy(self)
        twin._measured = np.vstack([self._measured, rows])
        if len(twin._measured) > MOST_MEASURED:
            raise InputError(f"A field may be conditioned on {MOST_MEASURED:,} values at most.")
        places, values, noise = twin._measurements()
        misses = abs(twin._kriging(places) @ values - values)
        if np.any(misses[noise == 0] > 1e-4):
            raise InputError(
                "Some measured points are too close together for their values to differ so much in "
                "this field. Give the measurements a `noise`, or the field a shorter length."
            )
        return twin

    def at(self, points: Any, *, spacing: float | None = None) -> "FieldAtPoints":
        """Return a function from an input to the values at these `points` (n × dimension).

        Make it once. With a `spacing`, it leaves out the detail that cells of that size cannot
        hold. Its attribute `resolved` is the share of the Gaussian field's variance that it has.
        """
        highest = np.inf
        if spacing is not None:
            highest = np.pi * self.length.max() / checks.positive(spacing, "spacing")
        count = np.searchsorted(self._spectrum.modes[1], highest, side="right")
        return FieldAtPoints(self, self._places(self._checked_points(points)), count)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        """Return inputs, as a SciPy distribution does: leading normals, and a seed for the rest."""
        if size is None:
            return self.rvs(1, random_state)[0]
        ours = self._quantile_map()
        return ours(in_cube(np.random.default_rng(random_state), size, ours.size))

    def _quantile_map(self) -> QuantileMap:
        return QuantileMap(_from_uniform, (self._spectrum.rotation.shape[1] + 1,))

    def _places(self, points: np.ndarray) -> np.ndarray:
        """Return these points in correlation lengths, from the middle of the box."""
        return (points - self.box.mean(axis=1)) / self.length

    def _measurements(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the measured places, and the values and the noise of the standard field there."""
        values, noise = self._measured[:, -2:].T
        if self.lognormal:
            values = np.log(values)
            noise = np.sqrt(np.log1p(noise**2))
        places = self._places(self._measured[:, :-2])
        return places, (values - self._centre) / self._scale, noise / self._scale

    def _kriging(self, places: np.ndarray) -> np.ndarray:
        """Return the weights of kriging, as these places × the measurements."""
        from scipy.spatial.distance import cdist  # slow to load

        measured, _, noise = self._measurements()
        matrix = correlation(cdist(measured, measured), self.smoothness)
        matrix += np.diag(noise**2 + JITTER)
        return np.linalg.solve(matrix, correlation(cdist(measured, places), self.smoothness)).T

    def _as_json(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("box", "length", "mean", "std", "lognormal")}
        smoothness = min(self.smoothness, 1e3)  # which is as good as infinite
        return {**own, "smoothness": smoothness, "measured": self._measured}

    @classmethod
    def _from_json(cls, content: Mapping[str, Any]) -> "RandomField":
        field = cls(**{key: value for key, value in content.items() if key != "measured"})
        field._measured = np.reshape(content["measured"], (-1, len(field.box) + 2))
        return field

    def _checked_points(self, points: Any) -> np.ndarray:
        dimension = len(self.box)
        try:
            array = np.asarray(points, float)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"points must be an array of coordinates: {error}.") from None
        if array.ndim == dimension == 1:
            array = array[:, None]
        # DOLFINx gives three coordinates in any dimension.
        if array.ndim != 2 or not dimension <= array.shape[1] <= 3 or array[:, dimension:].any():
            raise InputError(f"points must have the shape (n, {dimension}), not {array.shape}.")
        array = array[:, :dimension]
        gaps = abs(array - np.clip(array, *self.box.T))
        inside = np.all(gaps <= 1e-7 * np.ptp(self.box, axis=1), axis=1)
        if not inside.all():
            raise InputError(
                f"The point {array[~inside][0].tolist()} is outside the RandomField's "
                f"box {self.box.tolist()}. Give a box that holds the whole mesh."
            )
        return array


class FieldAtPoints:
    """Sums the first `count` modes on a background grid, and interpolates from there by cubics.

    It then adds the kriging of what that sample misses at the measured points.
    """

    def __init__(self, field: RandomField, places: np.ndarray, count: int | np.integer) -> None:
        self._field = field
        spectrum = field._spectrum
        functions, _, self._deviations = (part[..., :count] for part in spectrum.modes)
        self._shape = functions.max(axis=1) + 1
        self._places = np.ravel_multi_index(functions, self._shape)
        halves = np.count_nonzero(functions, axis=0)  # a sine's mean square is a half
        self.resolved = min(float(self._deviations**2 @ 0.5**halves), 1.0)
        waves = spectrum.sides * spectrum.steps * (self._shape // 2) / (2 * np.pi)
        cells = np.maximum(np.ceil(PER_WAVE * waves), 16).astype(int)
        if max(self._shape) > MOST_ALONG or np.prod(cells + 3) > MOST_NODES:
            raise InputError(
                f"This RandomField needs {max(self._shape):,} modes along one axis and a grid of "
                f"{np.prod(cells + 3):,} nodes, and the limits are {MOST_ALONG:,} and "
                f"{MOST_NODES:,}. Give a larger spacing, length or smoothness, or a smaller box."
            )
        self._waves: list[Any] = []
        for axis, modes in enumerate(self._shape):
            nodes = (np.arange(-1, cells[axis] + 2) / cells[axis] - 0.5) * spectrum.sides[axis]
            if modes > LONG:
                self._waves.append(_LongSeries(spectrum.steps[axis] * nodes, modes))
            else:
                self._waves.append(spectrum.waves(axis, nodes, modes))
        self._kriging = field._kriging(places)
        measured, self._values, self._noise = field._measurements()
        places = np.vstack([places, measured])
        self._interpolation = _cubic((places / spectrum.sides + 0.5) * cells, cells)

    def __call__(self, given: Any) -> np.ndarray:
        """Return the values for one input, or a row of them for each of several."""
        given = np.asarray(given, float)
        if given.ndim == 2:
            return np.array([self(each) for each in given])
        grid = np.zeros(self._shape)
        grid.flat[self._places] = self._deviations * self._normals(given)
        for waves in self._waves:  # each sums over the first axis, and puts its nodes on the last
            if callable(waves):
                grid = np.apply_along_axis(waves, -1, np.moveaxis(grid, 0, -1))
            else:
                grid = np.tensordot(grid, waves, (0, 1))
        standard = self._interpolation @ grid.ravel()
        if len(self._values):
            standard, at_measured = np.split(standard, [len(self._kriging)])
            values = np.random.default_rng([int(given[-1]), 1]).normal(self._values, self._noise)
            standard += self._kriging @ (values - at_measured)
        gaussian = self._field._centre + self._field._scale * standard
        return np.exp(gaussian) if self._field.lognormal else gaussian

    def _normals(self, given: np.ndarray) -> np.ndarray:
        """Return the modes' coefficients: the seed's normals, turned to have the input's own."""
        rotation = self._field._spectrum.rotation
        count = len(self._deviations)
        if given.shape != (rotation.shape[1] + 1,) or given[-1] < 0 or given[-1] % 1 != 0:
            raise InputError("This is no input of this RandomField. Pass on the one that you got.")
        normals = np.random.default_rng(int(given[-1])).standard_normal(max(count, ROTATED))
        first = normals[: len(rotation)]
        normals[: len(rotation)] += rotation @ (given[:-1] - first @ rotation)
        return normals[:count]


class _LongSeries:
    """Sums `count` functions, which are 1, sin a, cos a, sin 2a and so on, at even `angles` a."""

    def __init__(self, angles: np.ndarray, count: int) -> None:
        from scipy.signal import ZoomFFT  # slow to load

        # Unlike its base class CZT, it keeps its digits over millions of waves.
        ends = -angles[[0, -1]]
        self._transform = ZoomFFT(count // 2 + 1, ends, len(angles), fs=2 * np.pi, endpoint=True)

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        padded = np.pad(coefficients, 1)[: 2 * self._transform.n]
        sines, cosines = padded.reshape(-1, 2).T
        return self._transform(cosines - 1j * sines).real


def _from_uniform(points: np.ndarray) -> np.ndarray:
    return np.column_stack([ndtri(points[:, :-1]), np.floor(points[:, -1] * SEEDS)])


def _cubic(places: np.ndarray, cells: np.ndarray) -> Any:
    """Return the sparse matrix, of points × nodes, that interpolates by Lagrange's cubics.

    `places` are in cells, and the grid has one more node on every side.
    """
    from scipy.sparse import csr_array  # slow to load

    cell = np.clip(places.astype(int), 0, cells - 1)
    powers = np.polynomial.polynomial.polyvander
    cubics = powers(places - cell, 3) @ np.linalg.inv(powers(np.arange(-1, 3), 3))
    stencil = np.indices([4] * len(cells)).reshape(len(cells), -1)
    weights = math.prod(cubics[:, axis, steps] for axis, steps in enumerate(stencil))
    nodes = np.add.outer(*(np.ravel_multi_index(each, cells + 3) for each in (cell.T, stencil)))
    starts = np.arange(len(places) + 1) * stencil.shape[1]
    return csr_array((np.ravel(weights), nodes.ravel(), starts), (len(places), np.prod(cells + 3)))


def _checked_box(box: Any) -> np.ndarray:
    try:
        array = np.array(box, float, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    shaped = array.shape in ((1, 2), (2, 2), (3, 2)) and np.isfinite(array).all()
    if not shaped or np.any(np.diff(array) <= 0):
        raise InputError(
            f"box must be (low, high) for each of one to three axes, not {checks.shown(box)}."
        )
    return array
