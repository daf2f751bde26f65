"""Values that were measured, each drawn as it is and with the same chance."""

import hashlib
from typing import Any

import numpy as np

from .maps import QuantileMap


class Empirical:
    """Those that have the same `table` are columns of it, and are drawn by the row."""

    def __init__(self, values: np.ndarray, table: str | None = None, source: str = "") -> None:
        self.values, self._table, self._source = values, table, source
        self._rows = np.arange(len(values))
        self._fingerprinted = [np.sort(values)]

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
        """By default its own values rise with the uniform number."""
        values = np.sort(self.values) if order is None else self.values[order]
        return QuantileMap(lambda u: values[(u * len(values)).astype(int)], (), values.dtype)

    def _digest(self) -> str:
        return hashlib.sha256(np.sort(self.values).astype("<f8").tobytes()).hexdigest()[:16]
