"""The modes of a field or of many outputs. A surrogate is fitted to their few scores."""

from collections.abc import Mapping

import numpy as np

from ..runs.blocks import SLICES
from .constants import MODES, RUNS_FOR_MODES


class Modes:
    """The leading principal components of all models' first runs.

    Args:
        runs: By model, rows × entries, with NaN where it has no run. The finest model comes first.
        weights: Those of the entries in the squared norm. Without them, each entry is an output
            that counts in its own deviations, and a single output is its own mode.

    Attributes:
        shapes: Modes × entries. The runs are about their scores times these, plus a constant.
    """

    def __init__(self, runs: Mapping[int, np.ndarray], weights: np.ndarray | None) -> None:
        self.shapes = self._duals = np.ones((1, 1))
        finest, *_ = runs.values()
        if finest.shape[1] == 1:
            return
        if weights is None:
            spreads = np.nanstd(finest, axis=0)
            scales = 1 / np.where(spreads > 0, spreads, np.inf)
        else:
            scales = np.sqrt(abs(weights))
        known = [each[np.isfinite(each[:, 0])][:RUNS_FOR_MODES] for each in runs.values()]
        rows = np.vstack([each - each.mean(axis=0) for each in known if len(each)]) * scales
        squares, vectors = np.linalg.eigh(rows @ rows.T)
        squares = squares[::-1][:MODES]
        vectors = vectors[:, ::-1][:, :MODES]
        clear = squares > 1e-14 * squares[0]
        directions = (vectors[:, clear] / np.sqrt(squares[clear])).T @ rows
        if not clear.any():  # nothing varies
            directions = 0 * rows[:1]
        self.shapes = directions / np.where(scales > 0, scales, np.inf)
        self._duals = directions * scales

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return rows × modes for these values, which are rows × entries."""
        if values.shape[1] == 1:
            return values
        scores = values @ self._duals.T
        # A fit magnifies rounding noise, such as a field has where it should be zero.
        first = scores[np.isfinite(scores[:, 0])][:SLICES]
        spread = abs(first - first[:1]).max(initial=0)
        unit = np.ldexp(1.0, np.frexp(spread)[1] - 30)
        return np.round(scores / unit) * unit
