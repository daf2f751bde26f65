"""The groups that a plan may use, arranged so that a million of them are priced at once.

Each group is its `parent` plus one last model; its `sibling` lacks the last but one. A group's
Cholesky factor then differs from those two by a single entry and a pivot, and zᵀ C⁻¹ z for all
groups is one forward substitution shared along the tree.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from ...support.errors import InputError
from .request import Members

MOST_GROUPS = 2_200_000
MOST_GROUPS_TIMES_OUTPUTS = 20_000_000
Listed = Sequence[Collection[Members]] | None  # the user's own groups, for each output


class Family:
    """The groups as a tree, numbered by size and then by their members.

    A group's key is its parent's number × the number of models + its last model, so the keys
    ascend. The parent of a single model is −1.

    `allowed` says, for each group and output, whether it may be used. `usable`, `costs` and
    `has_high_fidelity` have one entry for each group.
    """

    def __init__(
        self, matrices: np.ndarray, costs: np.ndarray, largest: int, listed: Listed
    ) -> None:
        self._models = models = len(costs)
        if listed is None:
            _refuse_too_many(models, len(matrices), largest)
            self._keys = _all_keys(models, largest)
        else:
            self._keys = _closure_keys(models, set().union(*listed))
        self.size = len(self._keys)
        self._indices: dict[Members, int | None] = {}
        self._parent, self.last = np.divmod(self._keys, models)
        self._sibling = self._keys.searchsorted(self._parent[self._parent] * models + self.last)
        self._sibling[:models] = range(models)
        self._levels = [slice(0, models)]  # the groups of each size
        while (start := self._levels[-1].stop) < self.size:
            self._levels.append(slice(start, int(self._parent.searchsorted(start))))
        self._entry, self._pivot = np.stack(list(map(self._factor, matrices)), axis=1)
        self.allowed = ~np.isnan(self._pivot).T  # an unknown entry spreads to every superset
        for s, groups in enumerate(listed or ()):
            self.allowed[:, s] &= np.isin(np.arange(self.size), self.indices(groups))
        self.usable = self.allowed.any(axis=1)
        self.costs = self.total(costs)
        self.has_high_fidelity = self.total(np.eye(models)[0]) > 0

    def _factor(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the last two entries of each group's Cholesky factor."""
        entry, square = np.zeros(self.size), np.diag(matrix)[self.last]
        rows = np.zeros((self._models, 0))  # the factors' last rows, in the level below
        for below, level in pairwise(self._levels):
            parent, sibling = self._parent[level], self._sibling[level]
            shared = rows[sibling - below.start]
            known = matrix[self.last[parent], self.last[level]]
            residual = known - np.einsum("ij,ij->i", rows[parent - below.start], shared)
            entry[level] = residual / np.sqrt(square[parent])
            square[level] = square[sibling] - entry[level] ** 2
            rows = np.column_stack([shared, entry[level]])
        return entry, np.sqrt(square)

    def quadratic(self, vectors: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return each group's sum of zᵀ C⁻¹ z over its outputs, for z in outputs × models."""
        totals, residual, solved = np.zeros((3, self.size))
        for s, z in zip(outputs, vectors):
            residual[: self._models] = z
            solved[:] = 0
            for level in self._levels:
                explained = self._entry[s, level] * solved[self._parent[level]]
                residual[level] = residual[self._sibling[level]] - explained
                solved[level] = residual[level] / self._pivot[s, level]
            totals += np.where(self.allowed[:, s], self._add_ancestors(solved**2), 0)
        return totals

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return each group's sum of `values`, which has a number for each model."""
        return self._add_ancestors(values[self.last])

    def _add_ancestors(self, terms: np.ndarray) -> np.ndarray:
        """Add to each group's term those of all its ancestors, in place, and return the sums."""
        for level in self._levels[1:]:
            terms[level] += terms[self._parent[level]]
        return terms

    def index(self, group: Members) -> int | None:
        """Return a group's number, or None if it is not in the family."""
        if group not in self._indices:
            self._indices[group] = self._search(group)
        return self._indices[group]

    def indices(self, groups: Iterable[Members]) -> np.ndarray:
        """Return the numbers of groups that are known to be in the family."""
        return np.fromiter(map(self.index, groups), int)

    def _search(self, group: Members) -> int | None:
        index = -1
        for model in group:
            key = index * self._models + model
            index = int(self._keys.searchsorted(key))
            if index == self.size or self._keys[index] != key:
                return None
        return index

    def members(self, index: int | np.integer) -> Members:
        """Return the group of this number."""
        if index < 0:
            return ()
        return (*self.members(self._parent[index]), int(self.last[index]))


def _all_keys(models: int, largest: int) -> np.ndarray:
    """Return the keys of all groups up to the `largest` size."""
    levels, start = [np.arange(-models, 0)], 0
    for _ in range(1, min(largest, models)):
        parents = levels[-1]
        may_follow = np.arange(models) > (parents % models)[:, None]
        levels.append(start * models + np.flatnonzero(may_follow))
        start += len(parents)
    return np.concatenate(levels)


def _closure_keys(models: int, groups: set[Members]) -> np.ndarray:
    """Return the keys of these groups, and of the parents and siblings that they need."""
    needed: set[Members] = {(model,) for model in range(models)}
    while groups := groups - needed:
        needed |= groups
        groups = {smaller for g in groups for smaller in (g[:-1], g[:-2] + g[-1:])}
    numbers = {group: k for k, group in enumerate(sorted(sorted(needed), key=len))}
    return np.array([numbers.get(group[:-1], -1) * models + group[-1] for group in numbers])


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
