"""The norms of fields, and the sketches that stand for them while the weights are fitted."""

import copy

import numpy as np

from ...problem import Field, Problem
from ...runs.layout import Layout
from ..constants import SKETCH


def norm(values: np.ndarray, field: Field | None) -> float:
    """Return the norm of a field's entries, or the size of a number."""
    return float(np.sqrt(squared_norms(values[None], field)[0]))


def squared_norms(rows: np.ndarray, field: Field | None) -> np.ndarray:
    """Return the squared norm of each row (rows × entries)."""
    return np.maximum((rows * (field._images(rows) if field else rows)).sum(axis=1), 0)


def sketch(rows: np.ndarray, field: Field | None) -> np.ndarray:
    """Return rows with about the same inner products, from sums of entries with random signs."""
    if field is None:
        return rows
    signs = np.random.default_rng(0).choice([-1.0, 1.0], field.size)
    scaled = rows * (signs * np.sqrt(field._diagonal()))
    return np.add.reduceat(scaled, np.unique(np.arange(SKETCH) * field.size // SKETCH), axis=1)


def thinned(problem: Problem) -> Problem:
    """Return the problem with only the chosen entries of each field, in about the same norm."""
    twin = copy.copy(problem)
    twin.fields = dict(problem.fields)
    for field in problem.fields.values():
        entries = Layout.chosen_entries(field)
        if len(entries) < field.size:
            weights = np.ravel(field._images(np.ones((1, field.size))))
            if weights.min() <= 0:  # as the lumped masses of quadratic elements are
                weights = field._diagonal()
            weights = weights[entries] * field.size / len(entries)
            twin.fields[field.name] = Field(field.name, len(entries), inner_product=weights)
    return twin
