"""What the runs so far say of the finest model at any input, before and after cheaper ones run.

Each model of a chain is a *link*: a function of the inputs, plus a multiple of the model below.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..adaptive.constants import LOGISTIC
from ..adaptive.fitting.regression import TINY, regress
from ..runs.blocks import LEADING
from ..surrogates.kernels import Kernel
from ..surrogates.process import Process, likeliest_process
from ..surrogates.variables import spread_out
from .constants import RECENT, SLACK, TRAINING, TUNING
from .mixture import Mixture
from .planes import Planes
from .scores import Scores


class Warp(NamedTuple):
    """A rising function that is straight near the `centre`, and logarithmic beyond the `scale`."""

    centre: float
    scale: float

    def __call__(self, y: np.ndarray | float) -> np.ndarray:
        return np.arcsinh((y - self.centre) / self.scale)

    def back(self, warped: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * np.sinh(np.clip(warped, -200, 200))

    def stretch(self, warped: np.ndarray) -> np.ndarray:
        """Return the slope of `back`."""
        return self.scale * np.cosh(np.clip(warped, -200, 200))


def _warps(y: np.ndarray) -> list[Warp]:
    """Return three warps: nearly straight, straight only near the latest runs, and logarithmic."""
    middle = np.median(y[:RECENT])  # later runs crowd at the threshold
    spread = np.median(abs(y[:RECENT] - middle)) or np.ptp(y) or 1
    one_sign = y.min() > 0 or y.max() < 0
    last = Warp(0, abs(y).min() / 4) if one_sign else Warp(middle, 4 * spread)
    return [Warp(middle, 30 * spread), Warp(np.median(y[-RECENT // 2 :]), spread), last]


class Link:
    """A Gaussian process, several planes or one, whichever has predicted the latest runs better.

    At the `blind` scores the model has failed, so no run there can settle any doubt.
    """

    def __init__(
        self,
        space: Scores,
        scores: np.ndarray,
        y: np.ndarray,
        helper: np.ndarray,
        blind: np.ndarray,
        planes: Planes | None,
    ):
        recent = max(RECENT, min(len(y), TRAINING) // 4)
        self._offset = helper.mean()
        unit = helper.std() or 1.0
        helper = helper - self._offset
        # The helper is scaled up, since its slope needs no penalty.
        given = np.vstack([_terms(scores), 100 * helper / unit])[:, -LEADING:]
        own = y[-LEADING:]
        line = regress(own[:, None], given[..., None], np.ones(len(own)), np.zeros((1, len(given))))
        self._slopes = line.slopes[:-1]
        self.slope = 100 * line.slopes[-1] / unit
        self._constant = own.mean() - line.slopes @ given.mean(axis=1)
        self._width = _rms(line.errors[-recent:])
        self._process = self._planes = None
        if planes and 2 * _rms(planes.errors) < _rms(line.errors):
            self._planes = planes
            self._width = _rms(planes.errors[-recent:])

        rows = _spread_and_last(scores, TRAINING)
        x = space.variables(scores[rows])
        if 2 * len(x) > len(rows) + min(len(space), 8) or self._width <= 1e-9 * y.std():
            return
        tuning = _spread_and_last(scores[rows], TUNING)
        process = likeliest_process(x, y[rows], helper[rows], tuning)
        expected = process.expected[-recent:]
        width = max(_rms(process.errors[-recent:, 0] / expected), 1)
        if width * np.exp(np.log(expected).mean()) < self._width:  # it is then the likelier
            if len(blind):
                process.give_up_at(space.variables(blind[-TRAINING:]))
            self._process = process
            self.slope = process.slopes[0]
            self._width = width

    def __call__(self, scores: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """Return its own part's mean and deviation."""
        deviation = np.ones(len(scores))
        if self._process:
            mean, deviation = self._process.predict(variables)
        elif self._planes:
            mean = self._planes(scores)
        else:
            mean = self._constant + self._slopes @ _terms(scores)
        return np.array([mean - self.slope * self._offset, self._width * deviation + 1e-12])


def _terms(scores: np.ndarray) -> np.ndarray:
    """Return the scores and their squared norm, which serves where all directions fail alike."""
    return np.vstack([scores.T, (scores**2).sum(axis=1) / (2 * scores.shape[1]) ** 0.5])


def _rms(values: np.ndarray) -> float:
    return np.sqrt(np.mean(values**2))


def _spread_and_last(scores: np.ndarray, most: int) -> np.ndarray:
    """Choose the first and the last runs, and a third that lie far from those chosen before."""
    rows = np.arange(len(scores))
    if len(rows) <= most:
        return rows
    return np.sort(spread_out(scores, [*rows[: most // 6], *rows[-most // 2 :]], most))


class Support(NamedTuple):
    """Where the runs show an event to lie. A poor guide *leans* on that, and doubts nothing else.

    By Bayes's rule, the event's chance at an input is its whole `chance`, times the mixture's
    density over that of the inputs. We multiply the guide's odds by the square of that. So the
    draws follow the mixture where the guide knows nothing, as in the cross-entropy method.
    """

    mixture: Mixture
    chance: float
    sign: float  # of the event

    def lean(self, scores: np.ndarray) -> np.ndarray:
        """Return by how many of its deviations that moves the guide's mean."""
        logs = self.mixture.log_ratio(scores) + np.log(SLACK * self.chance)
        return self.sign * 2 * logs / LOGISTIC


class Belief(NamedTuple):
    """What is believed of warped values. Each array is links × inputs, from the cheapest on."""

    means: np.ndarray  # of the links' own parts
    deviations: np.ndarray
    seen: np.ndarray  # the models' values; NaN where one has not run, and infinite if it failed
    slopes: Sequence[float]
    lean: np.ndarray | float  # see `Support`

    def given(self, links: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the last model's mean and deviation, given what was seen of so many links."""
        mean = deviation = np.zeros(self.means.shape[1])
        for k, slope in enumerate(self.slopes):
            known = np.isfinite(self.seen[k]) & (k < links)
            mean = np.where(known, self.seen[k], self.means[k] + slope * mean)
            deviation = np.where(known, 0, np.hypot(self.deviations[k], slope * deviation))
        guessed = np.isinf(self.seen[-1]) & (links == len(self.slopes))
        return mean + self.lean * deviation, np.where(guessed, 0, deviation)

    def left(self, links: int) -> np.ndarray:
        """Return the deviation that would remain once so many links had run."""
        return self._replace(seen=np.zeros_like(self.means)).given(links)[1]

    def settled(self, link: int) -> np.ndarray:
        """Return the share of the doubt that this link's run would remove."""
        return np.maximum(1 - self.left(link + 1) / (self.given(link)[1] + TINY), 0)


class Guide:
    """The links of a chain, fitted to their models' runs.

    `values` has the shape links × runs, from the cheapest model to the finest. A poor guide gets
    the `sign` of its event, and then fits `planes` to the cheapest model. Any other gets 0.
    """

    def __init__(self, space: Scores, scores: np.ndarray, values: np.ndarray, sign: float) -> None:
        self._space = space
        self._links: list[Link] = []
        self.support: Support | None = None
        self.warps = _smoothest(space, scores, values)
        self.warp = self.warps[-1]
        warped = self._warped(values)
        for k, own in enumerate(warped):
            rows = np.isfinite(own)
            helper = warped[k - 1, rows] if k else np.zeros(rows.sum())
            if (gaps := ~np.isfinite(helper)).any():
                helper[gaps] = self.at(scores[rows][gaps]).given(0)[0]
            planes = None
            if sign and not k:
                planes = self.planes = Planes(scores[rows], own[rows], sign)
            blind = scores[np.isinf(own)]
            self._links.append(Link(space, scores[rows], own[rows], helper, blind, planes))

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.array([warp(own) for warp, own in zip(self.warps, values)])

    def at(self, scores: np.ndarray, values: np.ndarray | None = None) -> Belief:
        variables = self._space.variables(scores)
        means, deviations = np.swapaxes([link(scores, variables) for link in self._links], 0, 1)
        seen = np.nan * means if values is None else self._warped(values)
        lean = self.support.lean(scores) if self.support else 0.0
        return Belief(means, deviations, seen, [link.slope for link in self._links], lean)


def _smoothest(space: Scores, scores: np.ndarray, values: np.ndarray) -> Sequence[Warp]:
    """Choose one kind of warp for all models, from the same runs, so that they still agree."""
    finest = np.isfinite(values[-1])
    shared = [own[finest & np.isfinite(own)] for own in values]
    kinds = list(zip(*(_warps(y if len(y) else np.zeros(1)) for y in shared)))
    losses = np.zeros(len(kinds))
    for k in {0, len(values) - 1}:
        rows = np.flatnonzero(np.isfinite(values[k]))
        rows = rows[_spread_and_last(scores[rows], TUNING)]
        x = space.variables(scores[rows])
        broad = Kernel(False, np.full(len(x), 2 * len(x) ** 0.5), 1e-6)
        for kind, warps in enumerate(kinds):
            y = warps[k](values[k, rows, None])
            # Minus the log-likelihood, less what does not depend on the values.
            losses[kind] += len(y) / 2 * np.log(Process(broad, x, y, 0 * y).squares)
            losses[kind] += np.log(warps[k].stretch(y)).sum()
    return kinds[losses.argmin()]
