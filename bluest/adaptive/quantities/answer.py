"""What the runs so far say of one quantity."""

from typing import Any, NamedTuple

import numpy as np

from ...mlblue.combine import freedom_of_sum
from ...mlblue.unseen import FEW_EVENTS
from ..fitting.estimator import Estimator
from ..fitting.fields import norm
from ..safeguards.events import unseen_shift
from ..table import Chain


class Answer(NamedTuple):
    value: Any
    stderr: float
    freedom: float
    spread: float  # what a normalised error is measured in
    plain: float  # the error that plain Monte Carlo would have with one sample
    unseen: float  # as in an Estimate
    estimator: Estimator
    factor: float  # the squared error, over the variance of the estimator's target
    targeted: bool = False  # whether targeted runs gave it, and not the estimator

    @property
    def size(self) -> float:
        """The value's norm."""
        return norm(np.ravel(self.value), self.estimator.target.field)

    def forecast(self, chain: Chain) -> np.ndarray:
        """Return levels × the counts of the grid: what each level adds to the squared error."""
        variances, nothing = self.estimator.variances(chain), 0 * self.estimator.table.points.grid
        rows = [variances[m].forecast if m in variances else nothing for m in chain]
        return self.factor * np.array(rows)

    def with_value(self, entries: np.ndarray) -> "Answer":
        """Return the answer with this value, as a number or in its field's shape."""
        field = self.estimator.target.field
        return self._replace(value=entries.reshape(field.shape) if field else entries.item())

    def with_error(self, stderr: float) -> "Answer":
        """Return the answer with this error, which more samples would lower at the same rate."""
        slope = stderr / self.stderr if self.stderr else 1
        return self._replace(stderr=float(stderr), factor=slope**2 * self.factor)


def mean_of(estimator: Estimator, spread: float) -> Answer:
    """Return a target's mean by the present chain."""
    table, jump = estimator.table, estimator.target.jump
    chain = table.step.chain
    shares, degrees = np.array([(v.now, v.freedom) for v in estimator.variances(chain).values()]).T
    variance, factor = shares.sum(), estimator.sketch_correction(chain)
    mean, levels = estimator.mean(chain), estimator.of(chain)
    if jump:
        one_event = jump / levels[-1].counts.sum()
        few = variance < FEW_EVENTS * one_event**2 and table.points.name == "random"
        unseen = one_event if few else 0
    else:
        unseen = unseen_shift(levels, spread, float(abs(mean).max()))
    stderr = float(np.sqrt(factor * variance))
    freedom = freedom_of_sum(shares, degrees)
    found = Answer(mean, stderr, freedom, spread, spread, float(unseen), estimator, factor)
    return found.with_value(mean)
