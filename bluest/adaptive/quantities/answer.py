"""What the runs so far say of one quantity."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...mlblue.combine import freedom_of_sum
from ...mlblue.unseen import FEW_EVENTS
from ..fitting.estimator import Estimator
from ..fitting.fields import norm
from ..fitting.targets import Target
from ..safeguards.events import unseen_shift
from ..table import Chain, Table


class Answer(NamedTuple):
    """A quantity's value and its error, with the estimator that forecasts that error."""

    value: Any
    stderr: float
    freedom: float
    spread: float  # what a normalised error is measured in
    plain: float  # the error that plain Monte Carlo would have with one sample
    unseen: float  # as in an Estimate
    estimator: Estimator
    factor: float  # the squared error, over the variance of the estimator's target
    targeted: bool = False  # whether targeted runs gave it, and not the estimator
    unbounded: bool = False  # whether it lies beyond the samples, so that its error says nothing
    floor: float = 0.0  # the part of the error that no more samples would lower

    @property
    def target(self) -> Target:
        return self.estimator.target

    @property
    def size(self) -> float:
        """The value's norm."""
        return norm(np.ravel(self.value), self.target.field)

    def forecast(self, chain: Chain) -> np.ndarray:
        """Return levels × the counts of the grid: what each level adds to the squared error."""
        rows = np.zeros((len(chain), len(self.estimator.table.points.grid)))
        for model, variance in self.estimator.variances(chain).items():
            rows[chain.index(model)] = variance.forecast
        return self.factor * rows + self.floor**2 / len(chain)

    def with_value(self, entries: np.ndarray) -> "Answer":
        """Return the answer with this value, as a number or in its field's shape."""
        field = self.target.field
        return self._replace(value=entries.reshape(field.shape) if field else entries.item())

    def with_error(self, stderr: float) -> "Answer":
        """Return the answer with this error, which more samples would lower at the same rate."""
        slope = stderr / self.stderr if self.stderr else 1
        return self._replace(stderr=float(stderr), factor=slope**2 * self.factor)


def mean_of(table: Table, target: Target, spread: float) -> Answer:
    """Return a target's mean by the table's present chain."""
    estimator = Estimator(table, target)
    mean = estimator.mean(table.chain)
    variances = estimator.variances(table.chain).values()
    shares, degrees = np.array([(each.now, each.freedom) for each in variances]).T
    variance = shares.sum()
    if target.jump:
        one_event = target.jump / estimator.levels[-1].counts.sum()
        few = variance < FEW_EVENTS * one_event**2 and table.points.name == "random"
        unseen = one_event if few else 0
    else:
        unseen = unseen_shift(estimator.levels, spread, float(abs(mean).max()))
    factor = estimator.sketch_correction()
    stderr = math.sqrt(factor * variance)
    freedom = freedom_of_sum(shares, degrees)
    found = Answer(mean, stderr, freedom, spread, spread, float(unseen), estimator, factor)
    return found.with_value(mean)
