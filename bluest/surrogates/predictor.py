"""The surrogate as users get it: a function of their inputs that knows how sure it is."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inputs.inputs import Cube
from ..runs import columns
from ..support.errors import InputError, warn
from .blend import Blend
from .constants import FOLDS, PRECISION, TRAINING_RUNS, TUNING_RUNS
from .process import likeliest_process
from .rare_values import rare_values
from .surrogate import SampledDesign

UNTESTED = 0.5  # the least share of a change beyond the runs that counts as error


class OutputSurrogate:
    """The finest model's surrogate for the entries of some outputs that were fitted together.

    Args:
        design: The points of the runs.
        shapes: The modes, as modes × entries.
        fit: The surrogate of their scores.
        values: The model's runs, as rows × entries.
        regular: For each row, whether its input follows the laws and was not chosen.

    Attributes:
        missed: By entry, the mean square of the held-out errors.
        variances: By entry, the variance of the runs.
    """

    def __init__(
        self,
        design: SampledDesign,
        shapes: np.ndarray,
        fit: Blend,
        values: np.ndarray,
        regular: np.ndarray,
    ) -> None:
        basis = copy.copy(design.basis)  # without the sampler, whose code may not be picklable
        basis.factors = basis.factors._replace(transform=np.asarray)
        self._surrogate = fit.surrogate._replace(basis=basis)
        self._shapes = shapes

        rows = np.flatnonzero(np.isfinite(fit.scores[:, 0]))[:TRAINING_RUNS]
        usual = regular[rows]
        if usual.sum() < FOLDS:
            usual[:] = True
        beside_modes = values[rows] - fit.scores[rows] @ shapes
        self._offsets = beside_modes.mean(axis=0)
        squares = (beside_modes - self._offsets + fit.residuals[rows] @ shapes) ** 2
        self.missed = squares[usual].mean(axis=0)
        self.variances = values[rows[usual]].var(axis=0)

        # A process through the first mode tells where the runs leave much open.
        first = fit.scores[rows, 0] - fit.scores[rows, 0].mean()
        tuning = np.arange(len(rows))[:TUNING_RUNS]
        self._doubt = likeliest_process(
            design.x[:, rows], first / (first.std() or 1), 0 * first, tuning
        )
        self._scales = np.mean((squares / self._doubt.expected[:, None] ** 2)[usual], axis=0)
        self._rare = []
        for value in rare_values(basis.factors, design.leading[rows]):
            worst = squares[value.at(design.leading[rows])].max(axis=0, initial=0)
            self._rare.append((value, worst + value.unseen_effect() * self.variances))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return samples × entries, at these points of the unit cube."""
        return self._offsets + self._surrogate(points) @ self._shapes

    def error_at(self, points: np.ndarray, beyond: np.ndarray | float) -> np.ndarray:
        """Return their standard errors. `beyond` says how far each input is off its law."""
        _, doubts = self._doubt.predict(self._surrogate.variables.at(points))
        squares = np.outer(doubts**2, self._scales)
        squares += (beyond + 10 * PRECISION) ** 2 * self.variances
        for value, further in self._rare:
            squares[value.at(points)] += further
        return np.sqrt(squares)


class Predictor:
    """A fast stand-in for the finest model.

    Call it with one input or with many, as a model is called. It gives the outputs by name.

    `unexplained` has, by output, the share of the variance that it misses on held-out runs.
    """

    def __init__(
        self,
        parts: list[OutputSurrogate],
        shapes: Mapping[str, tuple[int, ...]],
        unexplained: dict[str, float],
        cube: Cube,
        points: np.ndarray,
    ) -> None:
        """Join `parts` that have outputs of these `shapes`, and were fitted at the `points`."""
        self._parts = parts
        self._shapes = shapes
        self.unexplained = unexplained
        self._inverse = cube.inverse
        self._example = cube.example
        self._fixed = {}
        if isinstance(cube.example, Mapping):
            pinned = cube.require_factors().declared.pinned
            self._fixed = {key: each[0] for key, each in cube.example.items() if str(key) in pinned}
        seen = cube.inverse.entries(cube.transform(points.copy()))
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
        outside = self._inverse.moved[self._outside(entries).any(axis=0)]
        if names := dict.fromkeys(repr(self._inverse.owners[k]) for k in outside):
            message = (
                f"Some values of {', '.join(names)} lie outside what the runs cover, so the "
                "surrogate's error there is infinite."
            )
            warn([message])
        return self._named(self._at(entries), lead)

    def error(self, given: Any) -> dict[str, Any]:
        """Return, by output, the standard error of each prediction for what is `given`.

        It is infinite for an input that lies outside what the runs cover.
        """
        entries, lead = self._entries(given)
        points = self._inverse.points(entries)
        beyond = self._inverse.off(entries).max(axis=1, keepdims=True)
        errors = np.hstack([part.error_at(points, beyond) for part in self._parts])
        untested = np.any(entries != np.clip(entries, *self._seen), axis=1)
        if untested.any():
            further = self._extrapolation_error(entries[untested])
            errors[untested] = np.hypot(errors[untested], further)
        errors[self._outside(entries).any(axis=1)] = np.inf
        return self._named(errors, lead)

    def _extrapolation_error(self, entries: np.ndarray) -> np.ndarray:
        """Return a share of the change beyond the outermost runs, which grows with the distance."""
        nearest = np.clip(entries, *self._seen)
        room = np.where(entries < nearest, *self._covered) - nearest
        reach = (entries - nearest) / np.where(room, room, np.inf)
        share = UNTESTED / np.maximum(1 - reach.max(axis=1, keepdims=True), PRECISION)
        return share * (self._at(entries) - self._at(nearest))

    def _at(self, entries: np.ndarray) -> np.ndarray:
        """Return samples × the outputs' entries, from samples × the inputs' entries."""
        points = self._inverse.points(entries)
        return np.hstack([part.at(points) for part in self._parts])

    def _named(self, values: np.ndarray, lead: tuple[int, ...]) -> dict[str, Any]:
        """Split samples × the outputs' entries by output, with the `lead` axes for the samples."""
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(values, ends, axis=1))
        return {name: own.reshape(lead + shape)[()] for (name, shape), own in parts}

    def _entries(self, given: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return samples × the inputs' entries, and the axes that the samples were given in."""
        if self._fixed and hasattr(given, "keys"):
            given = {**self._fixed, **given}
        block, lead = columns.like(given, self._example)
        if 0 in lead:
            raise InputError("The surrogate was given no inputs.")
        entries = self._inverse.entries(block)
        if not np.isfinite(entries).all():
            raise InputError("The surrogate's inputs must be finite.")
        return entries, lead

    def _outside(self, entries: np.ndarray) -> np.ndarray:
        """Tell, by sample and random entry, whether it is far from the runs or off its law."""
        outside = entries != np.clip(entries, *self._covered)
        outside |= (self._inverse.beyond(entries) > 1e-3) | (self._inverse.off(entries) > 0.2)
        return outside[:, self._inverse.moved]
