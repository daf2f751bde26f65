"""Probes: single runs of the finer models where an input or a cheap model is extreme.

A finest model is expensive because it has physics that the others lack, which often acts on a few
per cent of the inputs. A short run then sees a perfect fit. Probes are not averaged into the mean.
They add to the variance, so that the run goes on until its own samples show the effect.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import constants
from ..fitting.fields import norm
from ..fitting.learning import lesson_of
from ..fitting.levels import Level
from ..fitting.targets import Target
from ..table import LEADING, Table


def odd_samples(table: Table) -> list[int]:
    """Where only a cheap model has met an event, and the blend must know if the finest follows."""
    lessons = (each for each, _ in table.lessons.values())
    return list(dict.fromkeys(sample for lesson in lessons for sample in lesson.doubts))


def wanted_probes(table: Table, outputs: Sequence[tuple[Table, str]]) -> Iterator[int]:
    """Samples that reach further into some tails than the finest model has been, the best first."""
    cheap = [_cheapest_values(own, name) for own, name in outputs if name not in own.problem.fields]
    lessons = filter(None, (lesson_of(own, output) for own, output in outputs if own.lessons))
    guessed = [row for lesson, entries in lessons for row in lesson.predicted(entries)]
    inputs = table.coordinates()
    weights = np.tile([*[1.0] * len(cheap + guessed), *_importance(inputs, cheap or guessed)], 2)
    depths = _depths(
        np.vstack([*cheap, *guessed, inputs]),
        min(constants.PROBE_SHARE, 1 / (constants.PROBE_REACH * table.totals[0])),
    )
    probed = [sample for model, sample in table.step.probes if model == 0]
    reached = np.hstack([depths[:, : table.step.counts[0, 0]], depths[:, probed]]).max(axis=1)
    while True:
        gains = weights @ np.maximum(depths - reached[:, None], 0)
        if gains.max() < 1:  # less than halving one tail
            return
        yield int(gains.argmax())
        reached = np.maximum(reached, depths[:, gains.argmax()])


def _cheapest_values(table: Table, output: str) -> np.ndarray:
    cheapest = [m for m in table.step.chain if m in table.models_with(output)][-1]
    return table.leading(cheapest, output)


def _importance(inputs: np.ndarray, cheap: Sequence[np.ndarray]) -> np.ndarray:
    """An input matters as far as a cheap model follows it. But the finest may follow any."""
    correlations = np.zeros(len(inputs))
    for values in cheap:
        known = np.isfinite(values)
        y = values[known] - values[known].mean()
        x = (inputs[:, known] - 0.5) * np.sqrt(12)
        correlations = np.maximum(correlations, abs(x @ y) / (len(y) * y.std() or 1))
    return correlations + 1 / max(len(inputs), 1)


def _depths(values: np.ndarray, least: float) -> np.ndarray:
    """For each row's lower tail, and then its upper one: −log₂ of the share beyond each sample."""
    depths = np.zeros((2 * len(values), LEADING))
    for depth, row in zip(depths, [*values, *-values]):
        order = np.argsort(row)[: np.isfinite(row).sum()]
        shares = np.searchsorted(row[order], row[order], side="right") / len(order)
        depth[order] = -np.log2(np.maximum(shares, least))
    return depths


def surprise(levels: Sequence[Level], target: Target) -> float:
    """The size of an event that the first level's samples may well have missed.

    A sample or a probe that stands out shows a tail, in which one more could lie.
    """
    level, samples = levels[0], levels[0].counts[0]
    leading = np.array([target.columns[each.model].leading for each in levels])
    residuals = level.residual[[each.model for each in levels]] @ leading
    seen = residuals[:samples][np.isfinite(residuals[:samples])]
    if not len(seen):
        return 0.0
    # The events of a discrete target have an allowance of their own.
    judged = residuals[samples:] if target.jump else residuals
    furthest = np.nanmax(abs(judged - seen.mean()), initial=0)
    usual = abs(seen - seen.mean()).max() if target.jump else constants.USUAL * seen.std()
    return float(max(furthest - usual, 0))


def field_surprise(level: Level, target: Target) -> float:
    """Return the same for a field, in its norm and from its probes alone."""
    columns = {m: target.columns[m] for m in np.flatnonzero(level.residual).tolist()}
    shared = sorted(set.intersection(*(set(each.probes) for each in columns.values())))
    residuals = [
        level.residual[list(columns)] @ [c.probes[k] for c in columns.values()] for k in shared
    ]
    furthest = max((norm(each, target.field) for each in residuals), default=0.0)
    usual = constants.USUAL * level.deviation if level.deviation < np.inf else 0.0
    return max(furthest - usual, 0.0)
