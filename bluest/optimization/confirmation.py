"""Measures the quantities at one design, by fresh runs that correct the surrogates there.

The design was chosen before these runs were drawn, so their estimates are not biased by it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..emulation.batches import ChosenBatch
from ..quantities import Quantity
from ..runs.blocks import SLICES
from ..tails.events import Event
from ..tails.evidence import Evidence, Window
from ..tails.guide import Belief
from ..tails.mixture import evenly
from ..tails.planning import nested, proportions
from ..tails.pool import draw_by_doubt, pool_for
from .constants import CONFIRMING_POOL, PLAIN_POINTS
from .landscape import Surrogates


class Confirmed(NamedTuple):
    """What one round says of one quantity."""

    value: float
    stderr: float
    level: float  # as in `Figures`
    level_stderr: float
    runs: int  # of the finest model
    failed: int  # of those
    unsolved: float  # the probability of inputs on which it fails, and that may change the value
    steps: Sequence[float]  # each mesh's value less the next one's; of a probability, in logarithms
    step_stderrs: Sequence[float]


class ConfirmingRuns:
    """Fresh runs at a design. Each model of the chain runs some of the inputs of the one before.

    The finest meshes also run the inputs of the finest model, which gives the mesh's error.
    """

    def __init__(self, surrogates: Surrogates, place: np.ndarray, rng: np.random.Generator) -> None:
        self._surrogates = surrogates
        self._request = surrogates.request
        self._batches = surrogates.batches
        self._chain = surrogates.chain
        self._meshes = self._batches.meshes
        self._costs = surrogates.costs
        self._place = place
        self._rng = rng
        self._made: list[tuple[ChosenBatch, np.ndarray]] = []  # with its rows among the first's
        self.counts = np.zeros(len(self._chain), int)

    def shares(self) -> np.ndarray:
        """Return each link's best number of runs for one of the finest model."""
        raise NotImplementedError

    def add_batch(self, link: int) -> ChosenBatch:
        """Choose the runs of a link, once those of the cheaper ones have been made."""
        raise NotImplementedError

    def measurements(self) -> dict[str, Confirmed]:
        raise NotImplementedError

    def _added(self, link: int, rows: np.ndarray, scores: np.ndarray) -> ChosenBatch:
        """Add a link's batch. The first gets the `scores`, and the others these rows of them."""
        if not link:
            self._scores = scores
            self._points = self._batches.points_at(self._place, scores, self._rng)
        models = [self._chain[link]]
        if link == len(self._chain) - 1:
            models += [mesh for mesh in self._meshes if mesh not in self._chain]
        batch = self._batches.add(self._points[rows], dict.fromkeys(models, len(rows)))
        self._made.append((batch, rows))
        return batch

    def _values(self, models: Sequence[str], text: str) -> np.ndarray:
        """Return models × the first link's inputs: NaN where one has not run, inf if it failed."""
        found = np.full((len(models), len(self._points)), np.nan)
        for batch, rows in self._made:
            for model in batch.counts.keys() & models:
                own = self._batches.values(batch, model)[:, self._request.texts.index(text)]
                found[models.index(model), rows] = np.where(np.isnan(own), np.inf, own)
        return found


def _steps(values: np.ndarray) -> tuple[list[float], list[float]]:
    """Return the means of the meshes' differences and their errors, from meshes × runs."""
    gaps = -np.diff(values[:, np.isfinite(values).all(axis=0)], axis=0)
    if gaps.shape[1] < 2:
        return [], []
    return gaps.mean(axis=1).tolist(), (gaps.std(axis=1, ddof=1) / gaps.shape[1] ** 0.5).tolist()


class TailRuns(ConfirmingRuns):
    """The runs for one quantity with a tail, drawn as the search for rare events draws them."""

    def __init__(
        self, surrogates: Surrogates, place: np.ndarray, rng: np.random.Generator, name: str
    ) -> None:
        super().__init__(surrogates, place, rng)
        self._name = name
        self._guide = surrogates.guide(name, place)
        self._event = surrogates.event(name, place)
        self._pool = pool_for(self._guide, self._event, len(surrogates.prior), CONFIRMING_POOL, rng)
        self._text = self._request.quantities[name].output
        self._weights: list[np.ndarray] = []
        self._warped = self._pool.belief.given(0)[0]  # what the guide expects at the pool
        self._guesses = self._guide.warp.back(self._warped)

    def shares(self) -> np.ndarray:
        return proportions(self._guide, self._pool, self._costs)

    def add_batch(self, link: int) -> ChosenBatch:
        scores, weights, belief, event = self._pool
        rows = np.arange(len(scores))
        if link:
            rows = self._made[-1][1]
            weights = self._weights[-1]
            belief = self._belief(rows)
        doubts = event.moments(self._guide.warp, *belief.given(link))
        places, weights = draw_by_doubt(weights, doubts, self.counts[link], self._rng)
        self._weights.append(weights)
        return self._added(link, rows[places] if link else np.arange(len(places)), scores[places])

    def _belief(self, rows: np.ndarray) -> Belief:
        return self._guide.at(self._scores[rows], self._values(self._chain, self._text)[:, rows])

    def measurements(self) -> dict[str, Confirmed]:
        draws = [(w, self._belief(rows)) for w, (_, rows) in zip(self._weights, self._made)]
        rows = self._made[-1][1]
        values = self._values(self._chain[-1:], self._text)[0, rows]
        failed = np.isinf(values)
        evidence = Evidence(self._guide, self._pool, draws, self._chain, 0.0)
        runs = np.array([values, self._weights[-1]])[:, ~failed]
        event = self._pool.event
        window = Window([evidence], event, runs)
        level = level_stderr = 0.0
        if event.chance:
            event, level, level_stderr, _ = window.tail_value(event)
        nearest = rows[np.argsort(abs(values - event.threshold))[: max(len(rows) // 2, 3)]]
        steps, errors = _steps(self._values(self._meshes, self._text)[:, nearest])
        is_probability = self._request.quantities[self._name]._is_probability
        event = self._event._replace(chance=0.0) if is_probability else event
        fails = self._surrogates.fails(self._place, self._pool.scores)
        is_open = fails & ~event.happens(self._guesses)
        seen = self._weights[-1][failed] @ ~event.happens(evidence.guesses())
        unsolved = float(max(self._pool.weights @ is_open, seen))
        is_surprised = self._is_surprised(event, draws[-1][1])
        if is_surprised:
            level_stderr = max(level_stderr, float(np.ptp(runs[0])))
        levels = level, level_stderr
        found = Confirmed(*levels, *levels, len(rows), int(failed.sum()), unsolved, steps, errors)
        if not is_probability:
            return {self._name: found}

        chance = window.sum(event)
        rare = float(np.clip(chance.value, 0, 1))
        stderr = chance.variance**0.5
        if is_surprised:
            stderr = max(stderr, rare, self._event.chance)
        if not event.happens(runs[0]).any():  # we then know only a bound
            stderr = max(stderr, self._event.chance / 8 or rare)
            rare = rare if rare > stderr / 4 else 0.0
        slope = event.sign * self._slope()
        return {
            self._name: found._replace(
                value=1 - rare if event.opposite else rare,
                stderr=stderr,
                steps=[slope * each for each in steps],
                step_stderrs=[abs(slope) * each for each in errors],
            )
        }

    def _is_surprised(self, event: Event, belief: Belief) -> bool:
        """Tell whether a run lies in the event although the guide took it to be far from there.

        That hints at another way to fail, of which so few runs cannot tell the probability.
        """
        mean, deviation = belief.given(len(self._chain) - 1)
        seen = belief.seen[-1]
        edge = self._guide.warp(event.threshold)
        spread = np.sqrt(np.cov(self._warped, aweights=self._pool.weights, ddof=0))
        is_far = event.sign * (edge - mean) > 4 * deviation + spread / 4
        return bool(np.any(is_far & np.isfinite(seen) & (event.sign * (seen - edge) > 0)))

    def _slope(self) -> float:
        """Return how fast the logarithm of the event's chance falls as its threshold moves out."""
        _, weights, _, event = self._pool
        values = self._guesses
        chance = event.chance or max(weights @ event.happens(values), 1e-12)
        far, near = (event._replace(chance=k * chance).moved(values, weights) for k in (0.5, 1))
        return np.log(2) / (abs(far.threshold - near.threshold) + 1e-100)


class PlainRuns(ConfirmingRuns):
    """Sobol points for all the quantities without a tail, with the surrogates as control variates.

    Each quantity is taken to first order in the law of its values, by its influence function.
    """

    def shares(self) -> np.ndarray:
        errors = np.array([each.errors for each in self._surrogates.responses.values()]) + 1e-100
        ratios = np.clip((errors / errors[:, -1:]).max(axis=0), 1, 1e4)
        return nested(ratios * np.sqrt(self._costs[-1] / self._costs))

    def add_batch(self, link: int) -> ChosenBatch:
        count = self.counts[link]
        scores = ndtri(evenly(len(self._surrogates.prior), count, self._rng))
        return self._added(link, np.arange(count), scores)

    def measurements(self) -> dict[str, Confirmed]:
        quantities = self._request.quantities
        return {name: self._measured(q) for name, q in quantities.items() if not q._has_tail}

    def _measured(self, quantity: Quantity) -> Confirmed:
        responses = [self._surrogates.responses[text] for text in quantity._texts]
        noises, *columns = ndtri(evenly(self._scores.shape[1] + 1, 4 * PLAIN_POINTS, self._rng)).T
        scores = np.transpose(columns)
        pool = [each.belief(self._place, scores) for each in responses]
        beliefs = [
            each.belief(self._place, self._scores, self._values(self._chain, text))
            for each, text in zip(responses, quantity._texts)
        ]

        def unwarped(warped: Sequence[np.ndarray]) -> np.ndarray:
            return np.array([each.warp.back(own) for each, own in zip(responses, warped)])

        means = [each.given(0)[0] for each in pool]
        usual = unwarped([own + r.noise * noises for r, own in zip(responses, means)])
        usual = usual[:, : PLAIN_POINTS // 2].repeat(8, axis=1)  # so that one more weighs little
        value = quantity._of_values(usual)

        def influences(values: np.ndarray) -> np.ndarray:
            added = [quantity._of_values(np.column_stack([usual, each])) for each in values.T]
            return (np.array(added) - value) * (usual.shape[1] + 1)

        of_pool = influences(unwarped(means))
        total = value + of_pool.mean()
        variance = of_pool.reshape(SLICES, -1).mean(axis=1).var(ddof=1) / SLICES
        for link, count in enumerate(self.counts):
            before, after = (
                influences(unwarped([each.given(k)[0][:count] for each in beliefs]))
                for k in (link, link + 1)
            )
            total += np.mean(after - before)
            seen = np.var(after - before, ddof=1)
            if link == len(self.counts) - 1:  # a few runs may miss the largest errors
                few = slice(PLAIN_POINTS // 2)
                moved = [(mean + each.left(link))[few] for mean, each in zip(means, pool)]
                seen = max(seen, np.mean((influences(unwarped(moved)) - of_pool[few]) ** 2))
            variance += seen / count
        on_meshes = np.array([self._values(self._meshes, t)[:, :count] for t in quantity._texts])
        on_meshes = on_meshes[..., np.isfinite(on_meshes).all(axis=(0, 1))]
        steps = _steps(np.array([influences(own) for own in on_meshes.swapaxes(0, 1)], ndmin=2))
        failed = int(np.isinf([each.seen[-1] for each in beliefs]).any(axis=0).sum())
        expected = self._surrogates.fails(self._place, scores).mean()
        found = float(np.clip(total, *quantity._range)), float(variance**0.5)
        return Confirmed(
            *found, *found, int(count), failed, float(max(expected, failed / count)), *steps
        )
