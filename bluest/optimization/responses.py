"""The surrogate of one output or formula, over the design and the inputs together."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..emulation.constants import BATCH
from ..emulation.prior import Prior
from ..emulation.process import TrainingRuns, TrendProcess, likeliest
from ..emulation.table import first_and_nearest
from ..tails.guide import Belief, Warp
from .batches import ResponseTable, of_places
from .constants import MOST_TRAINING


class Response:
    """A process for each model of a `chain`, which goes from the cheapest to the finest.

    They learn warped values. A run counts less the further its design is from the `centre`.

    Attributes:
        noise: The deviation of the warped values that no process can learn, as that of a seed.
        errors: By link, the deviation that its errors near the centre cause in the finest model's.
    """

    def __init__(
        self,
        prior: Prior,
        table: ResponseTable,
        column: int,
        chain: Sequence[str],
        centre: np.ndarray,
    ) -> None:
        self._prior = prior
        self._processes: list[TrendProcess] = []
        self._widths: list[float] = []
        self._slopes: list[float] = []
        distances = np.square(table.x[:, : len(centre)] - of_places(centre)).sum(axis=1)
        values = [table.values[model][:, column] for model in chain]
        shared = np.flatnonzero(table.ran(*chain))
        near = shared[np.argsort(distances[shared], kind="stable")][: 2 * BATCH]
        kinds = list(zip(*(_warps(own[~np.isnan(own)], own[near]) for own in values)))
        errors = []
        for link, model in enumerate(chain):
            rows = np.flatnonzero(table.ran(model))
            rows = rows[first_and_nearest(distances[rows], MOST_TRAINING // 4, MOST_TRAINING)]
            x = table.x[rows]
            helper = np.zeros(len(rows))
            if link:
                helper = kinds[0][link - 1](values[link - 1][rows])
                helper = np.where(np.isnan(helper), self._belief(x).given(0)[0], helper)
            nuggets = np.array([np.ones(len(rows)), (distances[rows] / 12) ** 2])
            fits = []
            for warps in kinds:
                y = warps[link](values[link][rows])
                runs = TrainingRuns(x, y[:, None], helper[:, None], np.zeros(1, int), nuggets)
                process = likeliest(runs, least_smooth=len(centre))
                stretches = np.log(warps[link].stretch(y))
                loss = process.loss()[0] + 2 * stretches.sum() - 2 * stretches.mean()
                fits.append((loss, process, warps))
            _, process, self._warps = min(fits, key=lambda fit: fit[0])
            kinds = [self._warps]  # the cheapest model has the most runs, and chooses for all
            own = np.argsort(distances[rows], kind="stable")[: max(len(rows) // 3, BATCH)]
            self._processes.append(process)
            self._slopes.append(process.slopes[0])
            self._widths.append(np.mean(process.errors[own, 0] ** 2 / process.expected[own]) ** 0.5)
            errors.append(np.median(abs(process.errors[own, 0])) * 1.5)
        self.warp = self._warps[-1]
        self._gains = np.cumprod([1, *self._slopes[:0:-1]])[::-1]
        self.errors = abs(self._gains) * errors
        nuggets = np.sqrt([process.nugget for process in self._processes])
        self.noise = float(np.linalg.norm(self._gains * self._widths * nuggets))

    def _belief(self, x: np.ndarray) -> Belief:
        """Return what the links that have been fitted say of these variables."""
        means = []
        deviations = []
        for process, width in zip(self._processes, self._widths):
            mean, variance = process.predict(x)
            means.append(mean[:, 0])
            deviations.append(width * np.sqrt(variance) + 1e-12)
        unseen = np.full_like(means, np.nan)
        return Belief(np.array(means), np.array(deviations), unseen, self._slopes, 0.0)

    def belief(
        self, place: np.ndarray, scores: np.ndarray, values: np.ndarray | None = None
    ) -> Belief:
        """Return what it says of these scores at a design, where the models have these values."""
        x = self._prior.variables(scores)
        found = self._belief(np.hstack([np.tile(of_places(place), (len(x), 1)), x]))
        if values is None:
            return found
        return found._replace(seen=np.array([w(own) for w, own in zip(self._warps, values)]))

    def along(self, scores: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return a fast function from a design's place to the warped values at these scores."""
        x = self._prior.variables(scores)
        parts = [process.along(x) for process in self._processes]
        return lambda place: self._gains @ [part(of_places(place)) for part in parts]


class AtDesign(NamedTuple):
    """A response at one design, in the form of the guide of a search for rare events."""

    warp: Warp
    at: Callable[..., Belief]
    support: None = None


def _warps(y: np.ndarray, near: np.ndarray) -> list[Warp]:
    """Return three warps: nearly straight, logarithmic, and straight only for the `near` values."""
    spread = np.ptp(y) or abs(y[0]) or 1
    middle = np.median(near)
    local = np.ptp(near) or spread
    has_one_sign = y.min() > 0 or y.max() < 0
    logarithm = Warp(0, abs(y).min() / 10) if has_one_sign else Warp(middle, local / 4)
    return [Warp(middle, 10 * spread), logarithm, Warp(middle, local)]
