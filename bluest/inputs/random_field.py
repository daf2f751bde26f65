"""A random field that knows no mesh: the same input is the same function of position."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..support import checks
from ..support.errors import InputError
from .conditioning import Measurements
from .maps import QuantileMap
from .spectrum import ROTATED, Spectrum

SEEDS = 2**50
PER_WAVE = 4  # nodes of the background grid, for the shortest wave
MOST_ALONG, MOST_NODES = 4_000_000, 200_000_000  # modes along an axis, and nodes of the grid
# An axis is summed by a matrix of its waves, unless that is too large or, if it is long, too slow.
LARGEST_MATRIX, LONG, MOST_PRODUCTS = 1 << 26, 1024, 1 << 35
MOST_TRANSFORMED = 1 << 19  # numbers at a time, unless one series has more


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
        check = checks.positive if lognormal else checks.number
        self.mean = check(mean, f"The mean of a {'lognormal ' * bool(lognormal)}RandomField")
        self.std, self.lognormal = checks.positive(std, "std"), bool(lognormal)
        self._measured = np.zeros((0, len(self.box) + 2))  # each one's point, value and noise
        with np.errstate(all="ignore"):  # what overflows is refused for its number of modes
            self._spectrum = Spectrum(np.diff(self.box)[:, 0] / self.length, self.smoothness)

    def __str__(self) -> str:
        lengths = " × ".join(f"{length:g}" for length in dict.fromkeys(self.length.tolist()))
        text = (
            f"{'lognormal' if self.lognormal else 'Gaussian'} field with mean {self.mean:g}, "
            f"deviation {self.std:g}, length {lengths} and smoothness {self.smoothness:g}"
        )
        if len(self._measured):
            text += f", conditioned on {len(self._measured)} values"
        return text

    def conditioned(self, points: Any, values: Any, noise: Any = 0) -> "RandomField":
        """This field, given that it was measured to have these `values` at these `points`.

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
        twin._measurements().check(self.smoothness)
        return twin

    def _measurements(self) -> Measurements:
        values, noise = self._measured[:, -2:].T
        places = self._places(self._measured[:, :-2])
        if not self.lognormal:
            return Measurements(places, (values - self.mean) / self.std, noise / self.std)
        variance = math.log1p((self.std / self.mean) ** 2)
        logs = np.log(values / self.mean) + variance / 2
        return Measurements(places, logs / variance**0.5, np.sqrt(np.log1p(noise**2) / variance))

    def _places(self, points: np.ndarray) -> np.ndarray:
        return (points - self.box.mean(axis=1)) / self.length

    def _as_json(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("box", "length", "mean", "std", "lognormal")}
        smoothness = min(self.smoothness, 1e3)  # which is as good as infinite
        return {**own, "smoothness": smoothness, "measured": self._measured}

    @classmethod
    def _from_json(cls, content: Mapping[str, Any]) -> "RandomField":
        field = cls(**{key: value for key, value in content.items() if key != "measured"})
        field._measured = np.reshape(content["measured"], (-1, len(field.box) + 2))
        return field

    def at(self, points: Any, *, spacing: float | None = None) -> "FieldAtPoints":
        """A function from an input to the values at these `points` (n × dimension). Make it once.

        With a `spacing`, it leaves out the detail that cells of that size cannot hold. Its
        attribute `resolved` is the share of the Gaussian field's variance that it has.
        """
        wavenumbers = self._spectrum.modes[1]
        count = len(wavenumbers)
        if spacing is not None:
            highest = np.pi * self.length.max() / checks.positive(spacing, "spacing")
            count = int(np.searchsorted(wavenumbers, highest, side="right"))
        return FieldAtPoints(self, self._places(self._checked_points(points)), count)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        """Inputs, as a SciPy distribution gives them: leading normals, and a seed for the rest."""
        rng, ours = np.random.default_rng(random_state), self._quantile_map()
        drawn = ours(np.maximum(rng.random((1 if size is None else size, ours.size)), 2.0**-54))
        return drawn[0] if size is None else drawn

    def _quantile_map(self) -> QuantileMap:
        return QuantileMap(_from_uniform, (self._spectrum.rotation.shape[1] + 1,), np.dtype(float))

    def _checked_points(self, points: Any) -> np.ndarray:
        try:
            array, dimension = np.asarray(points, float), len(self.box)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"points must be an array of coordinates: {error}.") from None
        array = array[:, None] if array.ndim == 1 and dimension == 1 else array
        # DOLFINx gives three coordinates in any dimension.
        if array.ndim != 2 or not dimension <= array.shape[1] <= 3 or array[:, dimension:].any():
            raise InputError(f"points must have the shape (n, {dimension}), not {array.shape}.")
        array, slack = array[:, :dimension], 1e-7 * np.diff(self.box)[:, 0]
        inside = (self.box[:, 0] - slack <= array) & (array <= self.box[:, 1] + slack)
        if not inside.all():
            raise InputError(
                f"The point {array[~inside.all(axis=1)][0].tolist()} is outside the RandomField's "
                f"box {self.box.tolist()}. Give a box that holds the whole mesh."
            )
        return array


class FieldAtPoints:
    """Sums the series on a background grid, and interpolates from there by cubics."""

    def __init__(self, field: RandomField, places: np.ndarray, count: int) -> None:
        self._field, spectrum = field, field._spectrum
        self._measurements, self._count = field._measurements(), len(places)
        if len(self._measurements.values):
            self._kriging = self._measurements.weights(places, field.smoothness)
            places = np.vstack([places, self._measurements.places])
        functions, _, deviations = (part[..., :count] for part in spectrum.modes)
        self._deviations, self._shape = deviations, tuple(functions.max(axis=1) + 1)
        self._places = np.ravel_multi_index(tuple(functions), self._shape)
        halves = (functions > 0).sum(axis=0)  # a sine's mean square is a half
        self.resolved = min(float(deviations**2 @ 0.5**halves), 1.0)
        waves = spectrum.sides * spectrum.steps * (np.array(self._shape) // 2) / (2 * np.pi)
        cells = np.maximum(np.ceil(PER_WAVE * waves), 16).astype(int)
        if max(self._shape) > MOST_ALONG or math.prod((cells + 3).tolist()) > MOST_NODES:
            raise InputError(
                f"This RandomField needs {max(self._shape):,} modes along one axis and a grid of "
                f"{np.prod(cells + 3):,} nodes, and the limits are {MOST_ALONG:,} and "
                f"{MOST_NODES:,}. Give a larger spacing, length or smoothness, or a smaller box."
            )
        self._waves = [self._waves_along(axis, cells) for axis in range(len(cells))]
        self._interpolation = _cubic((places / spectrum.sides + 0.5) * cells, cells)

    def _waves_along(self, axis: int, cells: np.ndarray) -> "np.ndarray | _LongSeries":
        spectrum, count = self._field._spectrum, int(self._shape[axis])
        nodes = (np.arange(-1, cells[axis] + 2) / cells[axis] - 0.5) * spectrum.sides[axis]
        entries = len(nodes) * count
        rows = math.prod(map(int, [*cells[:axis] + 3, *self._shape[axis + 1 :]]))
        if entries > LARGEST_MATRIX or (count > LONG and rows * entries > MOST_PRODUCTS):
            return _LongSeries(spectrum.steps[axis] * nodes, count)
        return spectrum.waves(axis, nodes, count)

    def __call__(self, given: Any) -> np.ndarray:
        """The values for one input, or a row of them for each of several."""
        given, field = np.asarray(given, float), self._field
        if given.ndim == 2:
            return np.array([self(each) for each in given])
        grid = np.zeros(self._shape)
        grid.flat[self._places] = self._deviations * self._normals(given)
        for waves in self._waves:
            grid = waves(grid) if callable(waves) else np.tensordot(grid, waves, (0, 1))
        gaussian = self._interpolation @ grid.ravel()
        if len(gaussian) > self._count:
            _, values, noise = self._measurements
            if noise.any():
                values = values + noise * np.random.default_rng([int(given[-1]), 1]).normal(
                    size=len(noise)
                )
            gaussian = gaussian[: self._count] + self._kriging @ (values - gaussian[self._count :])
        if not field.lognormal:
            return field.mean + field.std * gaussian
        variance = math.log1p((field.std / field.mean) ** 2)
        return field.mean * np.exp(math.sqrt(variance) * gaussian - variance / 2)

    def _normals(self, given: np.ndarray) -> np.ndarray:
        rotation, count = self._field._spectrum.rotation, len(self._deviations)
        if given.shape != (rotation.shape[1] + 1,) or not 0 <= given[-1] == given[-1] // 1:
            raise InputError("This is no input of this RandomField. Pass on the one that you got.")
        normals = np.random.default_rng(int(given[-1])).standard_normal(max(count, ROTATED))
        first = normals[: len(rotation)]
        first += rotation @ (given[:-1] - first @ rotation)
        return normals[:count]


class _LongSeries:
    """Sums `count` functions, which are 1, sin a, cos a, sin 2a and so on, at even `angles` a."""

    def __init__(self, angles: np.ndarray, count: int) -> None:
        from scipy.signal import ZoomFFT  # slow to load

        # Unlike CZT itself, it keeps its digits over millions of waves.
        ends = -angles[[0, -1]]
        self._transform = ZoomFFT(count // 2 + 1, ends, len(angles), fs=2 * np.pi, endpoint=True)

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """Sum over the first axis, and put the angles on the last."""
        rows = coefficients.reshape(len(coefficients), -1).T
        cosines, sines = rows[:, ::2], rows[:, 1::2]
        amplitudes = np.zeros((len(rows), self._transform.n), complex)
        amplitudes.real[:, : cosines.shape[1]] = cosines
        amplitudes.imag[:, 1:] = -sines
        sums = np.empty((len(rows), self._transform.m))
        batch = max(MOST_TRANSFORMED // self._transform.m, 1)
        for start in range(0, len(rows), batch):
            sums[start : start + batch] = self._transform(amplitudes[start : start + batch]).real
        return sums.reshape(*coefficients.shape[1:], -1)


def _from_uniform(points: np.ndarray) -> np.ndarray:
    return np.column_stack([ndtri(points[:, :-1]), np.floor(points[:, -1] * SEEDS)])


def _cubic(places: np.ndarray, cells: np.ndarray) -> Any:
    """Points × nodes. `places` are in cells, and the grid has one more node on every side."""
    from scipy.sparse import csr_array  # slow to load

    weights, nodes = np.ones((len(places), 1)), np.zeros((len(places), 1), np.int32)
    for along, count in zip(places.T, cells):
        cell = np.clip(np.floor(along), 0, count - 1)
        distances = (along - cell)[:, None] - np.arange(-1, 3)
        own = np.column_stack([np.delete(distances, k, 1).prod(axis=1) for k in range(4)])
        size = len(places), 4 * weights.shape[1]
        weights = (weights[:, :, None] * (own / [-6, 2, -2, 6])[:, None]).reshape(size)
        near = (cell[:, None] + np.arange(4)).astype(np.int32)
        nodes = (nodes[:, :, None] * np.int32(count + 3) + near[:, None]).reshape(size)
    starts = np.arange(len(places) + 1) * weights.shape[1]
    return csr_array((weights.ravel(), nodes.ravel(), starts), (len(places), np.prod(cells + 3)))


def _checked_box(box: Any) -> np.ndarray:
    try:
        array = np.atleast_2d(np.array(box, float))
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    shaped = array.shape in ((1, 2), (2, 2), (3, 2)) and np.isfinite(array).all()
    if not shaped or np.any(array[:, 0] >= array[:, 1]):
        raise InputError(
            f"box must be (low, high) for each of one to three axes, not {checks.shown(box)}."
        )
    return array
