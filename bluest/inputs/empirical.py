"""Inputs that are given by their values: measured ones, and a plain number."""

from typing import Any

import numpy as np

from ..support import checks
from .quantiles import QuantileMap


class Empirical:
    """Takes each of its values with the same chance.

    Those that have the same `table` are columns of it, and are drawn by the row.
    """

    def __init__(self, values: np.ndarray, table: object = None, source: str = "") -> None:
        self.values = values
        self._table = table
        self._source = source
        self._rows = np.arange(len(values))  # the lines of its file

    def __str__(self) -> str:
        return f"{len(self.values):,} measured values{self._source}"

    def support(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def mean(self) -> float:
        return float(self.values.mean())

    def std(self) -> float:
        return float(self.values.std())

    def rvs(self, size: int, random_state: Any = None) -> np.ndarray:
        return self._quantile_map()(np.random.default_rng(random_state).random(size))

    def _quantile_map(self, order: np.ndarray | None = None) -> QuantileMap:
        """Return the map to its values in this order, or else in rising order."""
        values = np.sort(self.values) if order is None else self.values[order]
        return QuantileMap(lambda u: values[(u * len(values)).astype(int)], (), values.dtype)


class Pinned(Empirical):
    """A plain number among the inputs. It takes no random number, and no coordinate of the cube."""

    def __init__(self, value: Any, what: str) -> None:
        number = checks.number(value, what)
        whole = isinstance(value, int | np.integer) and abs(number) < 2**63
        super().__init__(np.array([int(value) if whole else number]))

    def __str__(self) -> str:
        return f"fixed at {self.values[0]}"

    def rvs(self, size: int, random_state: Any = None) -> np.ndarray:
        return self.values.repeat(size)
