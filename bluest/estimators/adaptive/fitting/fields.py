"""The norms of fields, and the sketches that stand for them while the weights are fitted."""

import numpy as np

from ....values.problem import Field

SKETCH = 48  # numbers


def norm(values: np.ndarray, field: Field | None) -> float:
    return float(np.sqrt(squared_norms(values[None], field)[0]))


def squared_norms(rows: np.ndarray, field: Field | None) -> np.ndarray:
    return np.maximum((rows * (field._images(rows) if field else rows)).sum(axis=1), 0)


def sketch(rows: np.ndarray, field: Field | None) -> np.ndarray:
    """Few numbers with about the same inner products: sums of entries with random signs."""
    if field is None:
        return rows
    signs = np.random.default_rng(0).choice([-1.0, 1.0], field.size)
    weights = 1.0 if field.inner_product is None else field.inner_product
    if np.ndim(weights) == 2:
        weights = getattr(weights, "diagonal", lambda: 1.0)()
    scaled = rows * (signs * np.sqrt(np.ravel(weights)))
    return np.add.reduceat(scaled, np.unique(np.arange(SKETCH) * field.size // SKETCH), axis=1)
