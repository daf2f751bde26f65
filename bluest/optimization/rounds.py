"""The rounds of the search for a design, and of its confirmation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..emulation.constants import BATCH, GROWTH, SMALLEST_BATCH
from ..emulation.prior import Prior
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import amount
from ..support.errors import InfeasibleError, InputError, ModelError
from ..tails.constants import REACH, WIDEST
from ..tails.mixture import evenly
from ..tails.pool import draw_by_doubt
from .batches import DesignBatches, ResponseTable
from .choice import Choice, Chooser
from .confirmation import ConfirmingRuns, PlainRuns, TailRuns
from .constants import EXPLORING, MOST_ATTEMPTS, MOST_ROUNDS, SPREADS, WIDENED_RUNS, WIDTH
from .landscape import Landscape, Surrogates
from .request import DesignRequest
from .sizes import active_in, least_margin, set_counts, unit_margins
from .verdict import DesignVerdict


class DesignRound(NamedTuple):
    """The checkpoint's entry for a finished round. The first ones have no design."""

    batches: int  # that had been made by its end
    cost: float  # of those
    place: Any = None  # of the design that it was made for
    objective: float = 0.0  # as predicted
    margin: float = 0.0
    loss: float = 0.0  # as in a `Choice`
    is_settled: bool = False  # whether the round before had all but the same design
    is_wide: bool = False  # whether it looked for other ways to fail
    measured: Mapping[str, Any] = {}  # by quantity, if it was to confirm that design


class DesignRounds:
    """Searches until the best design has settled, and then confirms it or searches further.

    Each round follows from the seed, the stored runs and the finished rounds. So one that was
    interrupted is simply made again, and finds its runs in the store.
    """

    def __init__(self, source: Source, request: DesignRequest) -> None:
        self._request = request
        self._prior = Prior(source.runs.inputs, "A design")
        self.batches = batches = DesignBatches(source, self._prior, request)
        self._finest = batches.names[0]
        self.meshes = [name for name in source.problem.mesh_sizes if name in batches.names][:3]
        self.done: list[DesignRound] = []
        for entry in source.runs.checkpoint.get(batches.key, ()):
            if entry[0] <= len(batches.all):
                self.done.append(DesignRound(*entry))
        del batches.all[self.done[-1].batches if self.done else 0 :]
        self._tails = [name for name, each in request.quantities.items() if each._has_tail]
        self._samples = len(self._tails) + (len(self._tails) < len(request.quantities))

    def run(self) -> tuple[DesignVerdict, Landscape]:
        """Return the verdict on the last design that was to be confirmed, and its surroundings."""
        self.batches.run(self.batches.all, "Design")
        while not self.path and self._open(self.batches.table()):
            pass
        while True:
            self._rng = np.random.default_rng([self.batches.runs.seed, len(self.done)])
            with one_blas_thread.regardless():
                surrogates = self._fitted(self.batches.table())
                if (verdict := self._next_round(surrogates)) is not None:
                    return verdict, self._landscape(surrogates, verdict.place)

    @property
    def path(self) -> list[DesignRound]:
        """The rounds that have a design."""
        return [each for each in self.done if each.place is not None]

    @property
    def _place(self) -> np.ndarray:
        return self.path[-1].place if self.path else np.full(len(self._request.ranges), 0.5)

    @property
    def _room(self) -> float:
        return self._request.budget - self.batches.spent()

    def _attempts(self) -> list[list[DesignRound]]:
        """Return the confirming rounds, for each design that had any."""
        attempts: dict[bytes, list[DesignRound]] = {}
        for each in (own for own in self.path if own.measured):
            attempts.setdefault(each.place.tobytes(), []).append(each)
        return list(attempts.values())

    def _verdict(self, rounds: list[DesignRound]) -> DesignVerdict:
        return DesignVerdict(self._request, rounds[0].place, [each.measured for each in rounds])

    def _run(self, batches: Any) -> None:
        self.batches.run(list(batches), f"Design, round {len(self.done) + 1}")

    def _finish(self, choice: Choice | None = None, **more: Any) -> None:
        """Record that a round is over, and which design it was made for."""
        self.batches.finish()
        if choice:
            more |= {"place": choice.place, "objective": choice.figures.objective}
            more |= {"margin": choice.margin, "loss": choice.loss}
        self.done.append(DesignRound(len(self.batches.all), self.batches.spent(), **more))
        self.batches.source.remember(self.batches.key, list(self.done))

    def _open(self, table: ResponseTable) -> bool:
        """Run a batch all over the ranges if one is needed, and return whether it was.

        The first ones time the models and compare them. Then the cheapest of the chain gets enough
        designs for a linear trend. A budget pays for these with at most a third of itself.
        """
        batches = self.batches
        budget = self._request.budget
        variables = len(self._request.ranges)

        def designs(rows: np.ndarray) -> int:
            return len(np.unique(table.x[rows, :variables], axis=0))

        models, count = batches.names, 2
        if batches.costs():
            least = self._least_confirmation([self._finest]) + BATCH * batches.cost(
                {self._finest: 1}
            )
            if budget < least and not batches.all[1:]:
                raise InfeasibleError(f"This design needs a budget of at least {amount(least)}.")
            models = batches.worth_trying(budget - least + BATCH * batches.cost({self._finest: 1}))
            count = BATCH - designs(table.tried(*models))
            limit = budget - self._least_confirmation(models)
            if count <= 0:
                models = self._chain(table)[:1]
                count = 2 * table.x.shape[1] + BATCH - 2 - designs(table.ran(*models))
                limit = min(limit, budget / 3) if len(self.done) < 6 else 0  # most runs fail
            count = min(count, batches.affordable(models, limit))
        if count <= 0:
            return False
        used = sum(max(batch.counts.values()) for batch in batches.all)
        rng = np.random.default_rng(batches.runs.seed)
        cube = evenly(variables + len(self._prior), used + count, rng)[used:]
        scores = (WIDTH if self._tails else 1) * ndtri(cube[:, variables:])
        points = batches.points_at(cube[:, :variables], scores, rng.spawn(used + 1)[-1])
        self._run([batches.add(points, dict.fromkeys(models, count))])
        self._finish()
        return True

    def _chain(self, table: ResponseTable) -> list[str]:
        """Return the models to use, from the cheapest to the finest."""
        return table.cheapest_chain(self.batches.costs(), self._finest)[1][::-1]

    def _fitted(self, table: ResponseTable) -> Surrogates:
        if table.ran(self._finest).sum() < SMALLEST_BATCH:
            raise ModelError(
                f"{self._finest!r} failed on nearly all designs, or a formula had no value there. "
                "Leave out on_failure to see the first cause, or narrow the ranges."
            )
        self._require_margins(table)
        return Surrogates(self._prior, self._request, table, self._chain(table), self._place)

    def _require_margins(self, table: ResponseTable) -> None:
        """Refuse a probability whose output does not tell how near a safe run is to failing."""
        for name, quantity in self._request.quantities.items():
            if quantity._is_probability:
                column = self._request.texts.index(quantity.output)
                values = table.values[self._finest][table.ran(self._finest), column]
                distinct, counts = np.unique(values, return_counts=True)
                gap = abs(distinct[counts.argmax()] - quantity._edge[1])  # type: ignore[attr-defined]
                is_flat = gap <= 1e-3 * np.ptp(values) and 4 * counts.max() > len(values)
                if len(values) >= BATCH and (is_flat or len(distinct) == 2):
                    raise InputError(
                        f"The output of {name!r} is the same in many runs, so it does not tell how "
                        "near a safe run is to failing. Use a margin that goes on beyond its "
                        "threshold, such as the stress in place of the plastic strain."
                    )

    def _least_confirmation(self, chain: list[str]) -> float:
        """Return the cost of the smallest round that can confirm a design."""
        return self._samples * self.batches.cost(dict.fromkeys(chain + self.meshes, SMALLEST_BATCH))

    def _landscape(self, surrogates: Surrogates, place: np.ndarray) -> Landscape:
        """Return the landscape, less any bias that the last confirming runs have clearly shown."""
        landscape = Landscape(surrogates, place, self._rng)
        for rounds in self._attempts()[-1:]:
            predicted = landscape.at(rounds[0].place).levels
            for name, measured in self._verdict(rounds).measured.items():
                gap = measured.level - predicted[name]
                trust = max(1 - (measured.level_stderr / (abs(gap) + 1e-300)) ** 2, 0)
                landscape.offsets[name] = trust * gap
        return landscape

    def _next_round(self, surrogates: Surrogates) -> DesignVerdict | None:
        """Make one more round, or else return the final verdict."""
        attempts = self._attempts()
        least = self._least_confirmation(surrogates.chain)
        verdict = None
        if self.path and (last := self.path[-1]).measured:
            verdict = self._verdict(attempts[-1])
            is_last = len(attempts[-1]) == MOST_ATTEMPTS
            if (verdict.is_feasible and (verdict.is_precise or is_last)) or self._room < least:
                return verdict
            figures = self._landscape(surrogates, last.place).at(last.place)
            choice = Choice(last.place, figures, last.margin, last.loss)
            is_safe = verdict.is_feasible or (
                choice.slack > last.margin / 2 and not verdict.unsolved
            )
            if is_safe and not is_last:
                self._confirm(surrogates, choice, last.is_settled)
                return None
            is_hopeless = verdict.unsolved and not verdict.mostly_failed and len(attempts) > 1
            if is_hopeless or len(attempts) == MOST_ATTEMPTS:
                return verdict

        landscape = self._landscape(surrogates, self._place)
        chooser = Chooser(landscape, self._rng)
        choice = chooser.best(self._place)
        if abs(choice.place - self._place).max() > SPREADS[1]:  # its tails may lie elsewhere
            landscape = self._landscape(surrogates, choice.place)
            chooser = Chooser(landscape, self._rng)
            choice = chooser.best(choice.place)
        if verdict and choice.slack < 0 and self._has_settled(chooser, choice):
            return verdict
        promising = chooser.promising(choice) if len(self.path) < EXPLORING else None
        is_settled = self._has_settled(chooser, choice) and promising is None
        is_last = is_settled or len(self.path) >= MOST_ROUNDS - 1
        widens = is_last and self._tails and not any(each.is_wide for each in self.path)
        is_over = len(self.path) >= MOST_ROUNDS or (is_settled and self.path[-1].is_settled)
        if widens and self._widen(landscape, choice, is_settled):
            return None
        if is_over or not self._search(landscape, choice, promising, is_settled):
            margin = least_margin(surrogates, self.batches, choice, self._room)
            if attempts:  # the last margin was not enough
                margin = max(margin, 1.25 * attempts[-1][0].margin)
            if margin > choice.margin:
                choice = chooser.best(choice.place, margin)
            self._confirm(surrogates, choice, is_settled)
        return None

    def _has_settled(self, chooser: Chooser, choice: Choice) -> bool:
        """Tell whether the last round's design is about as good, and was predicted about right."""
        if not self.path:
            return False
        last = self.path[-1]
        before = chooser.at(last.place)
        if choice.slack < 0:
            return bool(abs(np.arcsinh(choice.slack) - np.arcsinh(before.slacks.min())) < 0.05)
        merits = map(chooser.merit, (last.objective, before.objective, choice.figures.objective))
        return bool(np.ptp(list(merits)) < self._request.tolerance / 2)

    def _spare(self, chain: list[str]) -> float:
        """Return what the search may still spend, and leave enough to confirm a design."""
        kept = max(2 * self._least_confirmation(chain), min(self._request.budget / 3, 1e300))
        return self._room - kept

    def _widen(self, landscape: Landscape, choice: Choice, is_settled: bool) -> bool:
        """Run the chain on widened inputs at the choice, to find further ways to fail."""
        batches = self.batches
        chain = landscape.surrogates.chain
        least, most = WIDENED_RUNS
        count = min(least + 2 * len(self._prior), most)
        count = int(min(count, self._spare(chain) / batches.cost(dict.fromkeys(chain, 1))))
        if count < BATCH:
            return False
        rarest = min(pool.event.chance or 1e-3 for pool in landscape.pools.values())
        width = np.clip(-ndtri(rarest) / REACH, WIDTH, WIDEST)
        scores = width * ndtri(evenly(len(self._prior), count, self._rng))
        points = batches.points_at(choice.place, scores, self._rng)
        self._run([batches.add(points, dict.fromkeys(chain, count))])
        self._finish(choice, is_settled=is_settled, is_wide=True)
        return True

    def _search(
        self, landscape: Landscape, choice: Choice, promising: np.ndarray | None, is_settled: bool
    ) -> bool:
        """Run the chain at designs around the choice, unless the budget is needed to confirm it."""
        surrogates = landscape.surrogates
        batches = self.batches
        chain = surrogates.chain
        rng = self._rng
        costs = np.array([batches.costs()[model] for model in chain])
        own = sum(batch.counts.get(self._finest, 0) for batch in batches.all)
        finest = max(BATCH // min(len(chain), 2), int(GROWTH * own / 2))
        counts = np.maximum(np.minimum(finest * np.sqrt(costs[-1] / costs), 4 * BATCH), finest)
        counts = counts.astype(int)
        if counts @ costs > self._spare(chain):
            return False

        active = active_in(surrogates, choice)
        sources = []
        for name in (each for each in active if each in self._tails):
            scores, weights, belief, event = landscape.pools[name]
            doubts = event.moments(surrogates.guide(name, choice.place).warp, *belief.given(0))
            rows, _ = draw_by_doubt(weights, doubts, counts[0], rng)
            sources.append(scores[rng.permutation(rows)])
        if len(sources) < len(active) or not sources:
            sources.append(1.2 * ndtri(evenly(len(self._prior), counts[0], rng)))
        scores = np.stack(sources, axis=1)[:, rng.permutation(len(sources))]
        scores = scores.reshape(-1, len(self._prior))[: counts[0]]

        spread = np.clip(abs(choice.place - self._place).max() / 2, *SPREADS)
        steps = ndtri(evenly(len(choice.place), counts[0], rng))
        places = choice.place + spread * steps
        if promising is not None:
            places[3::4] += promising - choice.place
        points = batches.points_at(np.clip(places, 0, 1), scores, rng)
        self._run([batches.add(points, dict(zip(chain, counts.tolist())))])
        self._finish(choice, is_settled=is_settled)
        return True

    def _confirm(self, surrogates: Surrogates, choice: Choice, is_settled: bool) -> None:
        """Measure every quantity at a design."""
        batches = self.batches
        chain = surrogates.chain
        common = surrogates, batches, self.meshes, choice.place, self._rng
        margins = unit_margins(surrogates, batches, choice)
        wanted = {
            name: (margins.get(name, 0) / choice.margin) ** 2
            for name in active_in(surrogates, choice)
        }
        samples: list[tuple[ConfirmingRuns, float | None]] = [
            (TailRuns(*common).aim_at(name), wanted.pop(name, None)) for name in self._tails
        ]
        if self._samples > len(self._tails):
            samples.append((PlainRuns(*common), max(wanted.values(), default=None)))
        costs = np.array([batches.costs()[model] for model in chain])
        costs[-1] += batches.cost({mesh: 1 for mesh in self.meshes if mesh not in chain})
        set_counts(samples, costs, sum(map(len, self._attempts())), self._room)
        for link in range(len(chain)):
            self._run(sample.add_batch(link) for sample, _ in samples)
        measured = {n: each for sample, _ in samples for n, each in sample.measurements().items()}
        self._finish(choice, is_settled=is_settled, measured=measured)
