"""Finds out by trial what a `CubeSampler` does not declare of its transform."""

import numpy as np
from scipy.special import ndtr, ndtri

from .factors import EDGE, Declaration, Transform, entries_of
from .maps import Function

TRIED = 4096  # points


def tried(transform: Transform, dimension: int) -> Declaration:
    """Return a declaration in which entries that several coordinates move form a Gaussian copula.

    Where they do not, inputs cannot be traced back, and `Inverse.misses` shows that.
    """
    from scipy.stats import rankdata  # slow to load

    def entries(points: np.ndarray) -> np.ndarray:
        return entries_of(transform(points))[0]

    # The last two points are the corners, where the rarest values lie.
    normals = np.random.default_rng(0).normal(size=(TRIED + 2, dimension))
    normals[TRIED:] = [[-7], [7]]
    drawn, owners = entries_of(transform(ndtr(normals)))
    if not owners:
        raise ValueError("it gives neither numbers nor text")
    loadings = _dependence(entries, dimension).astype(float)
    mixed = np.flatnonzero(loadings.sum(axis=1) > 1)
    if len(mixed):
        scores = ndtri(rankdata(drawn[:TRIED, mixed], axis=0) / (TRIED + 1))
        slopes = loadings[mixed] * (np.linalg.lstsq(normals[:TRIED], scores)[0].T + EDGE)
        loadings[mixed] = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    curves = [(np.sort(normals @ loadings[entry]), np.sort(drawn[:, entry])) for entry in mixed]

    def quantiles(levels: np.ndarray) -> np.ndarray:
        table, wanted = entries(np.repeat(levels[:, None], dimension, axis=1)), ndtri(levels)
        for entry, (known, values) in zip(mixed, curves):
            if np.diff(values).all():
                table[:, entry] = np.interp(wanted, known, values)
            else:  # it has values with a probability of their own, and may have none between
                table[:, entry] = values[np.searchsorted((known[1:] + known[:-1]) / 2, wanted)]
        return table

    return Declaration(owners, loadings, quantiles)


def _dependence(entries: Function, dimension: int) -> np.ndarray:
    """Return entries × coordinates: whether moving the coordinate to an end changes the entry."""
    own, moves = np.eye(dimension, dtype=bool), []
    count = max(TRIED // dimension // 3, 1)
    for bases in np.random.default_rng(0).random((3, count, 1, dimension)):
        low, high, inside = (
            entries(np.where(own, level, bases).reshape(-1, dimension))
            for level in (1e-9, 1 - 1e-9, bases)
        )
        # A matrix product may round differently from row to row, but not from call to call.
        changes = (low != inside) | (high != inside)
        moves.append(changes.reshape(count, dimension, -1).any(axis=0))
    return np.any(moves, axis=0).T
