"""What a map from uniform numbers to a law is."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError

Function = Callable[[np.ndarray], np.ndarray]
EDGE = 2.0**-53  # how near to 1 a uniform number can be


class NoQuantiles(InputError):
    """A law cannot be made from uniform numbers. The text is a clause that says why."""


class QuantileMap(NamedTuple):
    """Turns n × `size` numbers, strictly between 0 and 1, into n values of the given `shape`.

    Each entry of a value follows from its own number, unless there are `loadings`. These give the
    entries' normal scores from those of the numbers, and `marginals` is then the map without them.
    """

    function: Function
    shape: tuple[int, ...]
    dtype: np.dtype
    discrete: bool = False
    loadings: np.ndarray | None = None
    marginals: Function | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = np.asarray(self.function(points.reshape(-1, *self.shape)))
        if not np.isfinite(values).all():
            raise NoQuantiles("its quantile function gives values that are not finite")
        return values.astype(self.dtype)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return each entry's quantiles at these levels, as levels × entries."""
        points = np.repeat(levels, self.size).reshape(-1, *self.shape)
        return np.reshape((self.marginals or self.function)(points), (len(levels), -1))


@contextlib.contextmanager
def trying() -> Iterator[None]:
    """Turn any error into `NoQuantiles`. A law can be anyone's code, and may still be drawn."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except NoQuantiles:
        raise
    except Exception as error:
        raise NoQuantiles(f"it raised {type(error).__name__}: {error}") from error
