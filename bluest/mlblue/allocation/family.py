"""The groups that a plan may use, arranged so that a million of them are priced at once.

Each group is its `parent` plus one last model; its `sibling` lacks the last but one. A group's
Cholesky factor then differs from those two by a single entry and a pivot, and zᵀ C⁻¹ z for all
groups is one forward substitution shared along the tree.
"""

import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...support.errors import InputError
from .request import Members

MOST_GROUPS = 2_200_000
MOST_GROUPS_TIMES_OUTPUTS = 20_000_000
Listed = Sequence[Collection[Members]] | None  # the user's own groups, for each output


class Family:
    """The groups as a tree. `allowed` says, for each group and output, whether it may be used."""

    def __init__(self, matrices: np.ndarray, largest: int, listed: Listed) -> None:
        outputs, self._models, _ = matrices.shape
        if listed is None:
            _refuse_too_many(self._models, outputs, largest)
            self._keys = _all_keys(self._models, largest)
        else:
            self._keys = _closure_keys(self._models, set().union(*listed))
        ends = np.cumsum([len(keys) for keys in self._keys])
        self._levels = [slice(end - len(keys), end) for end, keys in zip(ends, self._keys)]
        self.size = int(ends[-1])
        self._indices: dict[Members, int | None] = {}
        self._parent, self.last = np.divmod(np.concatenate(self._keys), self._models)
        self._sibling = np.zeros_like(self._parent)
        for below, keys, level in zip(self._levels, self._keys, self._levels[1:]):
            grandparent = self._parent[below][self._parent[level]]
            self._sibling[level] = np.searchsorted(
                keys, grandparent * self._models + self.last[level]
            )
        factors = [self._factor(matrix) for matrix in matrices]
        self._entry = np.array([entry for entry, _ in factors])
        self._pivot = np.array([pivot for _, pivot in factors])
        self.allowed = ~np.isnan(self._pivot).T  # an unknown entry spreads to every superset
        for s, groups in enumerate(listed or ()):
            chosen = np.zeros(self.size, dtype=bool)
            chosen[self.indices(groups)] = True
            self.allowed[:, s] &= chosen

    def _factor(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the last two entries of each group's Cholesky factor."""
        entry, square = np.zeros(self.size), np.empty(self.size)
        square[self._levels[0]] = np.diag(matrix)[self.last[self._levels[0]]]
        rows = np.zeros((self._models, 0))
        for below, level in zip(self._levels, self._levels[1:]):
            parent, sibling = self._parent[level], self._sibling[level]
            shared = rows[sibling]
            known = matrix[self.last[below][parent], self.last[level]]
            residual = known - np.einsum("ij,ij->i", rows[parent], shared)
            entry[level] = residual / np.sqrt(square[below][parent])
            square[level] = square[below][sibling] - entry[level] ** 2
            rows = np.column_stack([shared, entry[level]])
        return entry, np.sqrt(square)

    def quadratic(self, vectors: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return each group's sum of zᵀ C⁻¹ z over its outputs, for z in models × outputs."""
        totals = np.zeros(self.size)
        for s, residual in zip(outputs, vectors.T):
            solved = residual / self._pivot[s, self._levels[0]]
            forms = [solved**2]
            for level in self._levels[1:]:
                parent = self._parent[level]
                residual = residual[self._sibling[level]] - self._entry[s, level] * solved[parent]
                solved = residual / self._pivot[s, level]
                forms.append(forms[-1][parent] + solved**2)
            totals += np.where(self.allowed[:, s], np.concatenate(forms), 0)
        return totals

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return each group's sum of `values`, which has a number for each model."""
        totals = values[self.last]
        for below, level in zip(self._levels, self._levels[1:]):
            totals[level] += totals[below][self._parent[level]]
        return totals

    def index(self, group: Members) -> int | None:
        if group not in self._indices:
            self._indices[group] = self._search(group)
        return self._indices[group]

    def indices(self, groups: Iterable[Members]) -> np.ndarray:
        """Return the positions of groups that are known to be in the family."""
        return np.array([self.index(group) for group in groups], dtype=int)

    def _search(self, group: Members) -> int | None:
        if len(group) > len(self._keys):
            return None
        position = 0
        for keys, model in zip(self._keys, group):
            key = position * self._models + model
            position = int(keys.searchsorted(key))
            if position == len(keys) or keys[position] != key:
                return None
        return int(self._levels[len(group) - 1].start) + position

    def members(self, index: int) -> Members:
        size = sum(level.start <= index for level in self._levels)
        position, models = index - self._levels[size - 1].start, []
        for keys in self._keys[size - 1 :: -1]:
            position, model = divmod(int(keys[position]), self._models)
            models.append(model)
        return tuple(reversed(models))


def _all_keys(models: int, largest: int) -> list[np.ndarray]:
    """Return the groups' keys by size, in ascending order.

    A key is the parent's position × the number of models + the last model.
    """
    keys = [np.arange(models)]
    for _ in range(1, min(largest, models)):
        keys.append(np.flatnonzero(np.arange(models) > (keys[-1] % models)[:, None]))
    return keys


def _closure_keys(models: int, groups: set[Members]) -> list[np.ndarray]:
    """Return the keys of these groups, and of the parents and siblings that they need."""
    by_size = [set[Members]() for _ in range(max(map(len, groups)))]
    by_size[0] = {(model,) for model in range(models)}
    for group in groups:
        by_size[len(group) - 1].add(group)
    for smaller, larger in zip(by_size[-2::-1], by_size[:0:-1]):
        smaller.update(group[:-1] for group in larger)
        smaller.update(group[:-2] + group[-1:] for group in larger)
    keys, positions = [], dict[Members, int]({(): 0})
    for level in map(sorted, by_size):
        keys.append(np.array([positions[group[:-1]] * models + group[-1] for group in level]))
        positions = {group: position for position, group in enumerate(level)}
    return keys


def _refuse_too_many(models: int, outputs: int, largest: int) -> None:
    limit = min(MOST_GROUPS, MOST_GROUPS_TIMES_OUTPUTS // outputs)
    count = 0
    for size in range(1, min(largest, models) + 1):
        count += math.comb(models, size)
        if count > limit:
            raise InputError(
                f"{models} models make too many groups: with {outputs} output(s) the limit is "
                f"{limit:,}. Set max_group_size to {size - 1} or less."
            )
