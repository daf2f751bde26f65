"""What a map from uniform numbers to a law is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support.errors import InputError

Function = Callable[[np.ndarray], np.ndarray]


class NoQuantiles(InputError):
    """A law cannot be made from uniform numbers. The text is a clause that says why."""


@dataclass(frozen=True)
class QuantileMap:
    """Turns n × `size` numbers, strictly between 0 and 1, into n values of the given `shape`.

    `for_random` differs from `function` by rounding. Fixed plans need its very bits.
    """

    function: Function
    shape: tuple[int, ...]
    dtype: np.dtype
    for_random: Function | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __call__(self, points: np.ndarray, *, random: bool = False) -> np.ndarray:
        function = self.for_random if random and self.for_random else self.function
        values = np.asarray(function(points.reshape(-1, *self.shape)))
        if not np.isfinite(values).all():
            raise NoQuantiles("its quantile function gives values that are not finite")
        return values.astype(self.dtype)
