"""Probes: single runs of the finer models where an input or a cheap model is extreme.

A finest model is expensive because it has physics that the others lack, which often acts on a few
per cent of the inputs. A short run then sees a perfect fit. Probes are not averaged into the mean.
They add to the variance, so that the run goes on until its own samples show the effect.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...runs.blocks import LEADING
from .. import constants
from ..fitting.fields import norm
from ..fitting.learning import control_variates_of
from ..fitting.levels import Level
from ..fitting.targets import Target
from ..table import Table


def odd_samples(table: Table) -> list[int]:
    """Return where only a cheap model has met an event, which the finest may or may not follow."""
    return list(dict.fromkeys(k for each in table.control_variates.values() for k in each.doubts))


def wanted_probes(table: Table, outputs: Sequence[tuple[Table, str]]) -> Iterator[int]:
    """Yield samples that lie further in some tails than the finest model's, the best first."""
    cheap = []
    guessed = []
    for own, output in outputs:
        if output not in own.fields:
            cheapest = own.chain_with(output)[-1]
            cheap.append(own.leading(cheapest, output))
        if own.control_variates and (variates := control_variates_of(own, output)):
            guessed += variates.predicted()
    inputs = table.coordinates()
    weights = np.tile([*[1.0] * len(cheap + guessed), *_importance(inputs, cheap or guessed)], 2)
    depths = _depths(
        np.vstack([*cheap, *guessed, inputs]),
        min(constants.PROBE_SHARE, 1 / (constants.PROBE_REACH * table.totals[0])),
    )
    reached = depths[:, table.step.finest_runs].max(axis=1)
    while True:
        gains = weights @ np.maximum(depths - reached[:, None], 0)
        if gains.max() < 1:  # less than halving one tail
            return
        yield int(gains.argmax())
        reached = np.maximum(reached, depths[:, gains.argmax()])


def _importance(inputs: np.ndarray, cheap: Sequence[np.ndarray]) -> np.ndarray:
    """Weigh each input by how far a cheap model follows it. The finest one may follow any."""
    correlations = np.zeros(len(inputs))
    for values in cheap:
        known = np.isfinite(values)
        y = values[known] - values[known].mean()
        x = (inputs[:, known] - 0.5) * np.sqrt(12)
        correlations = np.maximum(correlations, abs(x @ y) / (len(y) * y.std() or 1))
    return correlations + 1 / max(len(inputs), 1)


def _depths(values: np.ndarray, least: float) -> np.ndarray:
    """Return −log₂ of the share beyond each sample, in the rows' lower and then upper tails."""
    depths = np.zeros((2 * len(values), LEADING))
    for depth, row in zip(depths, [*values, *-values]):
        order = np.argsort(row)[: np.isfinite(row).sum()]
        shares = np.searchsorted(row[order], row[order], side="right") / len(order)
        depth[order] = -np.log2(np.maximum(shares, least))
    return depths


def missed_event(level: Level, target: Target) -> float:
    """Return the size of an event that a level's samples may well have missed.

    A sample or a probe that stands out shows a tail, in which one more could lie.
    """
    samples = level.counts[0]
    leading = np.array([target.columns[model].leading for model in level.chain])
    residuals = level.residual[list(level.chain)] @ leading
    seen = residuals[:samples][np.isfinite(residuals[:samples])]
    if not len(seen):
        return 0.0
    distances = abs(residuals - seen.mean())
    usual = constants.USUAL * seen.std()
    if target.jump:  # the samples' events have an allowance of their own
        usual = np.nanmax(distances[:samples])
    return max(np.nanmax(distances) - usual, 0)


def missed_event_in_a_field(level: Level, target: Target) -> float:
    """Return the same for a field, in its norm and from its probes alone."""
    models = np.flatnonzero(level.residual).tolist()
    probes = [target.columns[model].probes for model in models]
    usual = constants.USUAL * level.deviation if level.deviation < np.inf else 0.0
    furthest = usual
    for sample in set.intersection(*map(set, probes)):
        residual = level.residual[models] @ [each[sample] for each in probes]
        furthest = max(furthest, norm(residual, target.field))
    return furthest - usual
