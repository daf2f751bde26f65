"""What the runs so far say of one quantity."""

from typing import Any, NamedTuple

import numpy as np

from ...unseen import FEW_EVENTS
from ..fitting.estimator import Estimator
from ..fitting.fields import norm, squared_norms
from ..fitting.regression import TINY
from ..fitting.targets import Target
from ..safeguards.events import unseen_shift
from ..table import Chain, Table


class Answer(NamedTuple):
    value: Any
    size: float  # the value's norm
    stderr: float
    freedom: float
    spread: float  # what a normalised error is measured in
    plain: float  # the error that plain Monte Carlo would have with one sample
    unseen: float  # as in an Estimate
    estimator: Estimator
    factor: float  # the squared error, over the variance of the estimator's target
    targeted: bool = False  # whether targeted runs gave it, and not the estimator

    def forecast(self, chain: Chain) -> np.ndarray:
        """Levels × the counts of the grid: what each level would add to the squared error."""
        variances, nothing = self.estimator.variances(chain), 0 * self.estimator.table.points.grid
        rows = [variances[m].forecast if m in variances else nothing for m in chain]
        return self.factor * np.array(rows)

    def rescaled(self, slope: float, value: Any, spread: float) -> "Answer":
        """The answer for a function of this quantity, which has this slope and this value."""
        field = self.estimator.target.field
        return self._replace(
            value=np.reshape(value, field.shape) if field else float(np.ravel(value)[0]),
            size=norm(np.ravel(value), field),
            stderr=slope * self.stderr,
            spread=spread,
            plain=slope * self.plain,
            unseen=slope * self.unseen,
            factor=slope**2 * self.factor,
        )


def single_spread(table: Table, target: Target) -> float:
    """The deviation of the finest model's first samples."""
    singles = target.columns[0].blocks[: min(table.step.counts[0, 0], 2 * table.points.grain)]
    return float(np.sqrt(squared_norms(singles, target.field).mean()))


def mean_of(estimator: Estimator, spread: float) -> Answer:
    """A target's mean by the present chain."""
    table, target, chain = estimator.table, estimator.target, estimator.table.step.chain
    shares, degrees = np.array([(v.now, v.freedom) for v in estimator.variances(chain).values()]).T
    variance, factor = shares.sum(), estimator.sketch_correction(chain)
    # Welch and Satterthwaite's degrees of freedom of a sum.
    freedom = 1 / max((shares / (variance + TINY)) ** 2 @ (1 / degrees), 1e-12)
    mean, levels = estimator.mean(chain), estimator.of(chain)
    if target.jump:
        one_event = target.jump / levels[-1].counts.sum()
        unseen = one_event * (
            variance < FEW_EVENTS * one_event**2 and table.points.name == "random"
        )
    else:
        unseen = unseen_shift(levels, spread, float(abs(mean).max()))
    stderr = float(np.sqrt(factor * variance))
    found = Answer(
        None, 0, stderr, float(freedom), spread, spread, float(unseen), estimator, factor
    )
    return found.rescaled(1, mean, spread)
