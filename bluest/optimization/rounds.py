"""The rounds of the search for a design, and of its confirmation."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..emulation.batches import ChosenBatch
from ..emulation.constants import BATCH, SMALLEST_BATCH
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import amount
from ..support.errors import InfeasibleError, ModelError
from .batches import DesignBatches, ResponseTable
from .choice import Choice, Chooser
from .confirmation import ConfirmingRuns, PlainRuns, TailRuns
from .constants import EXPLORING, MOST_CONFIRMATIONS, MOST_ROUNDS, SPREADS
from .landscape import Landscape, Surrogates
from .orders import RunOrder, all_over, around, widened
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
        self.batches = batches = DesignBatches(source, request)
        self._finest = batches.finest
        self.done: list[DesignRound] = []
        for entry in source.runs.checkpoint.get(batches.key, ()):
            if entry[0] <= len(batches.all):
                self.done.append(DesignRound(*entry))
        del batches.all[self.done[-1].batches if self.done else 0 :]
        # Each quantity with a tail is confirmed by runs of its own, and all others share theirs.
        self._samples = min(len(request.tails) + 1, len(request.quantities))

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
        """Return the confirming rounds, for each design that had any. The latest comes last."""
        attempts: dict[bytes, list[DesignRound]] = {}
        for each in (own for own in self.path if own.measured):
            key = each.place.tobytes()
            attempts[key] = [*attempts.pop(key, []), each]
        return list(attempts.values())

    def _verdict(self, rounds: list[DesignRound]) -> DesignVerdict:
        return DesignVerdict(self._request, rounds[0].place, [each.measured for each in rounds])

    def _run(self, batches: Iterable[ChosenBatch]) -> None:
        self.batches.run(batches, f"Design, round {len(self.done) + 1}")

    def _carry_out(self, order: RunOrder, choice: Choice | None = None, **more: Any) -> None:
        """Make a round of one batch."""
        self._run([self.batches.add(*order)])
        self._finish(choice, **more)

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
            confirming = self._least_confirmation([self._finest])
            least = confirming + BATCH * batches.cost(self._finest)
            if budget < least and not batches.all[1:]:
                raise InfeasibleError(f"This design needs a budget of at least {amount(least)}.")
            models = batches.worth_trying(budget - confirming)
            count = BATCH - designs(table.tried(*models))
            limit = budget - self._least_confirmation(models)
            if count <= 0:
                models = batches.chain(table)[-1:]
                count = 2 * table.x.shape[1] + BATCH - 2 - designs(table.ran(*models))
                limit = min(limit, budget / 3) if len(self.done) < 6 else 0  # most runs fail
            count = min(count, batches.affordable(models, limit))
        if count <= 0:
            return False
        self._carry_out(all_over(batches, models, count))
        return True

    def _fitted(self, table: ResponseTable) -> Surrogates:
        if table.ran(self._finest).sum() < SMALLEST_BATCH:
            raise ModelError(
                f"{self._finest!r} failed on nearly all designs, or a formula had no value there. "
                "Leave out on_failure to see the first cause, or narrow the ranges."
            )
        table.require_margins(self._request, self._finest)
        return Surrogates(self.batches, table, self._place)

    def _least_confirmation(self, chain: list[str]) -> float:
        """Return the cost of the smallest round that can confirm a design."""
        models = dict.fromkeys(chain + self.batches.meshes)
        return self._samples * SMALLEST_BATCH * self.batches.cost(*models)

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
            is_spent = self._room < least or sum(map(len, attempts)) >= MOST_CONFIRMATIONS
            is_hopeless = verdict.unsolved and not verdict.mostly_failed and len(attempts) > 1
            if (verdict.is_feasible and verdict.is_precise) or is_spent or is_hopeless:
                return verdict
            figures = self._landscape(surrogates, last.place).at(last.place)
            choice = Choice(last.place, figures, last.margin, last.loss)
            if verdict.is_feasible or (choice.slack > last.margin / 2 and not verdict.unsolved):
                self._confirm(surrogates, choice, last.is_settled)
                return None

        chooser = Chooser(self._landscape(surrogates, self._place), self._rng)
        choice = chooser.best(self._place)
        if abs(choice.place - self._place).max() > SPREADS[1]:  # its tails may lie elsewhere
            chooser = Chooser(self._landscape(surrogates, choice.place), self._rng)
            choice = chooser.best(choice.place)
        if verdict and choice.slack < 0 and self._has_settled(chooser, choice):
            return verdict
        self._go_on(chooser, choice)
        return None

    def _go_on(self, chooser: Chooser, choice: Choice) -> None:
        """Search around a new choice, or confirm it once it has settled or the runs are spent."""
        landscape = chooser.landscape
        surrogates = landscape.surrogates
        path = self.path
        spare = self._spare(surrogates.chain)
        promising = chooser.promising(choice) if len(path) < EXPLORING else None
        is_settled = self._has_settled(chooser, choice) and promising is None
        is_last = is_settled or len(path) >= MOST_ROUNDS - 1
        widens = is_last and self._request.tails and not any(each.is_wide for each in path)
        if widens and (order := widened(landscape, choice.place, spare, self._rng)):
            return self._carry_out(order, choice, is_settled=is_settled, is_wide=True)
        if len(path) < MOST_ROUNDS and not (is_settled and path[-1].is_settled):
            step = abs(choice.place - self._place).max()
            if order := around(landscape, choice, step, promising, spare, self._rng):
                return self._carry_out(order, choice, is_settled=is_settled)

        margin = least_margin(surrogates, choice, self._room)
        for rounds in self._attempts()[-1:]:  # its margin was not enough
            margin = max(margin, 1.25 * rounds[0].margin)
        if margin > choice.margin:
            choice = chooser.best(choice.place, margin)
        self._confirm(surrogates, choice, is_settled)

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

    def _confirm(self, surrogates: Surrogates, choice: Choice, is_settled: bool) -> None:
        """Measure every quantity at a design."""
        batches = self.batches
        chain = surrogates.chain
        common = surrogates, choice.place, self._rng
        margins = unit_margins(surrogates, choice)
        wanted = {
            name: (margins.get(name, 0) / choice.margin) ** 2
            for name in active_in(surrogates, choice)
        }
        samples: list[tuple[ConfirmingRuns, float | None]] = [
            (TailRuns(*common, name), wanted.pop(name, None)) for name in self._request.tails
        ]
        if self._samples > len(self._request.tails):
            samples.append((PlainRuns(*common), max(wanted.values(), default=None)))
        costs = surrogates.costs.copy()
        costs[-1] += batches.cost(*(mesh for mesh in batches.meshes if mesh not in chain))
        set_counts(samples, costs, sum(map(len, self._attempts())), self._room)
        for link in range(len(chain)):
            self._run(sample.add_batch(link) for sample, _ in samples)
        measured = {n: each for sample, _ in samples for n, each in sample.measurements().items()}
        self._finish(choice, is_settled=is_settled, measured=measured)
