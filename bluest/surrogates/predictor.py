"""The surrogate as users get it: a function of their inputs that knows how sure it is."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..laws.inverse import Inverse
from ..runs import columns
from ..support.errors import InputError, warn
from .constants import PRECISION
from .posterior import Posterior
from .rare_values import RareValue
from .surrogate import Expansion
from .variables import Variables

UNTESTED = 0.5  # the least share of a change beyond the runs that counts as error


class Part(NamedTuple):
    """Some outputs that are fitted together. Their entries are `offsets + scores @ shapes`."""

    outputs: Mapping[str, tuple[int, ...]]  # and the shape of each
    scores: Expansion
    shapes: np.ndarray
    offsets: np.ndarray
    doubt: Posterior  # tells where the runs leave much open
    errors: np.ndarray  # of each entry, for a doubt of 1
    spreads: np.ndarray
    rare: Sequence[tuple[RareValue, np.ndarray]] = ()  # each with the entries' further error there

    def named(self, entries: np.ndarray, lead: tuple[int, ...]) -> dict[str, Any]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.outputs.values()])
        parts = zip(self.outputs.items(), np.split(entries, ends, axis=1))
        return {name: own.reshape((*lead, *shape))[()] for (name, shape), own in parts}


class Predictor:
    """Call it with one input or with many, as a model is called. It gives the outputs by name.

    `unexplained` has, by output, the share of the variance that it misses on held-out runs.
    """

    def __init__(
        self,
        parts: list[Part],
        unexplained: dict[str, float],
        inverse: Inverse,
        variables: Variables,
        example: Any,
        seen: np.ndarray,
    ) -> None:
        self._parts, self.unexplained = parts, unexplained
        self._inverse, self._variables, self._example = inverse, variables, example
        # The outermost tenth of the runs shows how long a tail is.
        least, low, high, most = np.quantile(seen, [0, 0.1, 0.9, 1], axis=0)
        self._seen = least, most
        slack = 0.05 * (most - least)
        self._covered = least - 1.5 * (low - least) - slack, most + 1.5 * (most - high) + slack

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.2%} of {name}" for name, share in self.unexplained.items())
        return f"A surrogate that leaves unexplained {shares}"

    def __call__(self, given: Any) -> dict[str, Any]:
        entries, lead = self._entries(given)
        if (outside := self._outside(entries).any(axis=0)).any():
            names = dict.fromkeys(self._inverse.owners[k] for k in self._inverse.moved[outside])
            warn(
                [
                    f"Some values of {', '.join(map(repr, names))} lie outside what the runs "
                    "cover, so the surrogate's error there is infinite."
                ]
            )
        return self._at(self._inverse.points(entries), lead)

    def error(self, given: Any) -> dict[str, Any]:
        """By output, the standard error of each prediction for what is `given`.

        It is infinite for an input that lies outside what the runs cover.
        """
        entries, lead = self._entries(given)
        beyond = self._inverse.off(entries).max(axis=1, keepdims=True)
        errors = self._error_at(self._inverse.points(entries), (len(entries),), beyond)
        outside = self._outside(entries).any(axis=1)
        untested = ~outside & (entries != np.clip(entries, *self._seen)).any(axis=1)
        if untested.any():
            for name, error in self._extrapolation_error(entries[untested]).items():
                errors[name][untested] = np.hypot(errors[name][untested], error)
        for error in errors.values():
            error[outside] = np.inf
        return {name: each.reshape((*lead, *each.shape[1:]))[()] for name, each in errors.items()}

    def _extrapolation_error(self, entries: np.ndarray) -> dict[str, np.ndarray]:
        """Return a share of the change beyond the outermost runs, which grows with the distance."""
        nearest, count = np.clip(entries, *self._seen), (len(entries),)
        room = np.where(entries < nearest, *self._covered) - nearest
        reach = np.divide(entries - nearest, room, where=room != 0, out=np.zeros_like(room))
        share = UNTESTED / np.maximum(1 - reach.max(axis=1), PRECISION)
        there, near = (self._at(self._inverse.points(each), count) for each in (entries, nearest))
        return {name: (share * (there[name] - near[name]).T).T for name in there}

    def _at(self, points: np.ndarray, lead: tuple[int, ...]) -> dict[str, Any]:
        found = [p.named(p.offsets + p.scores(points) @ p.shapes, lead) for p in self._parts]
        return {name: value for each in found for name, value in each.items()}

    def _error_at(
        self, points: np.ndarray, lead: tuple[int, ...], beyond: Any = 0
    ) -> dict[str, Any]:
        variables, found = self._variables.at(points), dict[str, Any]()
        for part in self._parts:
            errors = np.outer(part.doubt(variables)[1], part.errors)
            for value, further in part.rare:
                errors = np.hypot(errors, np.outer(value.at(points), further))
            found |= part.named(np.hypot(errors, (beyond + 10 * PRECISION) * part.spreads), lead)
        return found

    def _entries(self, given: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        block, lead = columns.like(given, self._example)
        if 0 in lead:
            raise InputError("The surrogate was given no inputs.")
        entries = self._inverse.entries(block)
        if not np.isfinite(entries).all():
            raise InputError("The surrogate's inputs must be finite.")
        return entries, lead

    def _outside(self, entries: np.ndarray) -> np.ndarray:
        """Tell, by sample and random entry, whether it is far from the runs or off its law."""
        outside = (entries < self._covered[0]) | (entries > self._covered[1])
        outside |= (self._inverse.beyond(entries) > 1e-3) | (self._inverse.off(entries) > 0.2)
        return outside[:, self._inverse.moved]
