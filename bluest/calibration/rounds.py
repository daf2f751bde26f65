"""The rounds of a calibration: fit the emulator, sample its posterior, and run models there."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..emulation.constants import BATCH, GROWTH, MOST_RUNS, SMALLEST_BATCH
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import amount
from ..support.errors import InfeasibleError, InputError, ModelError
from ..tails.mixture import evenly
from .batches import CalibrationBatches, tested
from .conflicts import Conflict, conflict_of
from .constants import FLATTER, HOPELESS, PATIENCE, SETTLED, WIDE
from .data import Data
from .emulator import Emulator
from .errors import seed_error, tested_error
from .sampler import FOR_A_ROUND, Population, anneal
from .table import MisfitTable


class Fit(NamedTuple):
    """What the runs so far say. The errors are in posterior deviations."""

    table: MisfitTable
    chain: list[str]
    emulator: Emulator
    flatter: Population
    posterior: Population
    doubts: dict[str, float]  # by model, the error that its process expects of itself
    emulator_error: float
    seed_error: float
    conflict: Conflict | None

    @property
    def error(self) -> float:
        return math.hypot(self.emulator_error, self.seed_error)


class Rounds:
    """Adds batches until the error of the emulator and of the seeds is below `aim`.

    Each decision follows from the seed, the stored runs and the finished batches alone.
    """

    def __init__(self, source: Source, data: Data, aim: float, budget: float) -> None:
        self.data = data
        self.batches = batches = CalibrationBatches(source, data)
        self.prior = batches.prior
        self.finest = batches.finest
        self.next_mesh = batches.meshes[1:2]
        self.dimension = len(self.prior) + len(data.unknown)
        self._seed = source.runs.seed
        self._aim = aim
        self._budget = budget

    def generator(self, purpose: int) -> np.random.Generator:
        """Return the random numbers of the next round, for one of its purposes."""
        finished = sum(bool(batch.seconds) for batch in self.batches.all)
        return np.random.default_rng([self._seed, finished, purpose])

    def run(self) -> tuple[Fit, str]:
        """Return the last fit, and what ended the rounds."""
        batches = self.batches
        batches.run(batches.all, "Calibration")
        fit = None
        while True:
            if batches.all and not batches.all[-1].seconds:
                batches.run(batches.all[-1:], f"Calibration, round {len(batches.all)}")
                self._finish(fit)
            with one_blas_thread.regardless():
                table = batches.table()
                if not any(map(tested, batches.all)) and self._add_from_prior(table):
                    continue
                fit = self._fit(table)
                stop = self._stop(fit)
                if not stop and (self._add_cheap(fit) or self._add_test(fit)):
                    continue
                if not fit.conflict:
                    return fit, stop or "budget"
                if not self._add_wide(fit):
                    runs = batches.made(self.finest)
                    raise InputError(
                        f"{fit.conflict.message} We made {runs:,} runs of {self.finest!r}. If the "
                        "data are right, a larger budget searches further."
                    )

    def _finish(self, fit: Fit | None) -> None:
        """Finish the last batch. A test measures the error of the fit that it was drawn from."""
        batch = self.batches.all[-1]
        if not tested(batch):
            return self.batches.finish()
        scores = batch.notes["scores"]
        with one_blas_thread.regardless():
            emulator = (fit or self._fit(self.batches.table())).emulator
            misfits = self.batches.values(batch, self.finest)[: len(scores)]
            surprises = emulator.true_log_likelihood(scores, misfits)
            surprises -= emulator.likelihood(scores)(1)
        self.batches.finish(error=tested_error(surprises, batch.notes["weights"]))

    def _fit(self, table: MisfitTable) -> Fit:
        if table.ran(self.finest).sum() < SMALLEST_BATCH:
            raise ModelError(
                f"{self.finest!r} failed on nearly all inputs from the prior. Leave out on_failure "
                "to see the first cause."
            )
        chain = self.batches.chain(table)
        _, effects = self.batches.twins()
        emulator = Emulator(self.prior, self.data, table, chain, effects)
        flatter, posterior = anneal(
            emulator.likelihood, self.dimension, FOR_A_ROUND, self.generator(0)
        )
        doubts = {
            model: float(np.sqrt(np.mean(own**2)))
            for model, own in emulator.doubts(posterior.scores).items()
        }
        measured = [batch.notes["error"] for batch in self.batches.tests[-1:]] or [math.inf]
        error = max(*measured, math.hypot(*doubts.values()))
        of_seeds = seed_error(emulator, posterior.scores) if self.prior.seeds else 0
        conflict = conflict_of(self.prior, self.data, emulator, posterior.scores)
        return Fit(table, chain, emulator, flatter, posterior, doubts, error, of_seeds, conflict)

    def _stop(self, fit: Fit) -> str:
        """Return why no further round is wanted, or an empty text."""
        tests = self.batches.tests
        if fit.error <= self._aim:
            return "tolerance"
        if fit.conflict:
            is_sure = tests and tests[-1].notes["error"] < max(SETTLED, fit.conflict.excess / 10)
            if is_sure or self._comes_no_nearer():
                return "conflict"
        runs = fit.table.ran(self.finest).sum() - sum(map(tested, tests))
        best, runs_at_best = math.inf, math.inf
        for batch in tests:
            runs += tested(batch)
            if batch.notes["error"] <= 0.8 * best:
                best, runs_at_best = batch.notes["error"], runs
        if runs >= PATIENCE * runs_at_best and fit.emulator_error > fit.seed_error:
            return "stalled"
        return "size" if self.batches.made(self.finest) >= MOST_RUNS else ""

    def _comes_no_nearer(self) -> bool:
        """Tell whether the latest batches of the finest model have hardly improved the best fit."""
        batches = self.batches
        own = [
            batches.values(b, self.finest) for b in batches.all if tested(b) or "wide" in b.notes
        ]
        nearest = np.fmin.accumulate([np.fmin.reduce(np.square(each).sum(axis=1)) for each in own])
        return len(own) > HOPELESS and 2 * nearest[-1] > nearest[-1 - HOPELESS]

    def _add_from_prior(self, table: MisfitTable) -> bool:
        """Add a batch of Sobol points if one is needed, and return whether it was.

        The first ones time the models and compare them. Then the cheapest of the chain gets enough
        runs for a linear trend. A budget pays for these with at most half of itself.
        """
        batches = self.batches
        if not batches.costs():
            return self._add_sobol(batches.names, 2)
        if any(self.finest not in batch.counts for batch in batches.all):
            return False
        least = batches.cost(self.finest) * 2 * SMALLEST_BATCH
        if self._budget < least:
            raise InfeasibleError(
                f"A calibration needs a budget of at least {amount(least)}, which is "
                f"{2 * SMALLEST_BATCH} runs of {self.finest!r}."
            )
        models = batches.worth_trying(self._budget)
        wanted = BATCH - int(table.tried(*models).sum())
        if wanted <= 0:
            models = batches.chain(table)[-1:]
            wanted = 2 * len(self.prior) + BATCH - table.ran(*models).sum()
            if batches.made(models[0]) > 8 * BATCH + 4 * len(self.prior):  # most fail
                return False
        return self._add_sobol(models, min(wanted, batches.affordable(models, self._budget / 2)))

    def _add_wide(self, fit: Fit) -> bool:
        """Look for another fit among widened inputs, unless that has had its share of the runs."""
        batches = self.batches
        made = sum(b.counts[self.finest] for b in batches.all if "wide" in b.notes)
        share = 4 * (len(self.prior) + BATCH)
        if self._budget < math.inf:
            share = max(share, int(min(self._budget / batches.cost(self.finest), MOST_RUNS) / 2))
        count = min(share - made, batches.affordable(fit.chain, self._budget) - 2 * BATCH)
        return self._add_sobol(fit.chain, count, wide=WIDE)

    def _add_sobol(self, models: list[str], count: int, **notes: float) -> bool:
        """Add so many further Sobol points, and return whether there were any."""
        if count <= 0:
            return False
        used = self.batches.points_used()
        points = evenly(self.prior.cube.dimension, used + count, np.random.default_rng(self._seed))
        points = self.prior.points(notes.get("wide", 1) * self.prior.scores(points[used:]))
        self.batches.add(points, dict.fromkeys(models, int(count)), **notes)
        return True

    def _add_cheap(self, fit: Fit) -> bool:
        """Add runs of a cheaper model if they would lower the error most for their cost.

        All cheaper models together spend at most what the finest does, or would have done alone.
        """
        batches = self.batches
        runs = {model: fit.table.ran(model).sum() for model in fit.doubts}
        gains = {
            model: doubt**2 / (runs[model] * batches.cost(model))
            for model, doubt in fit.doubts.items()
            if model == self.finest or (doubt > self._aim / 3 and batches.made(model) < MOST_RUNS)
        }
        model = max(gains, key=gains.__getitem__)
        models = fit.chain[fit.chain.index(model) :]
        own = batches.made(self.finest)
        limit = batches.cost(self.finest) * (own + max(own, 2 * len(self.prior) + BATCH))
        limit = min(limit, self._budget - BATCH * batches.cost(*fit.chain))
        wanted = max(2 * BATCH, int(2 * GROWTH * runs[model]))
        count = min(wanted, batches.affordable(models, limit))
        if model == self.finest or count < BATCH:
            return False
        scores, _ = self._drawn(fit, model, count)
        batches.add(self.prior.points(scores), dict.fromkeys(models, count))
        return True

    def _add_test(self, fit: Fit) -> bool:
        """Add runs of the whole chain, unless the budget is too small for a test."""
        batches = self.batches
        count = BATCH
        if fit.emulator_error > self._aim / 2:
            count = max(BATCH, int(GROWTH * batches.made(self.finest)))
        twins = self._twins(fit)
        wanted = count * batches.cost(*fit.chain) + twins * batches.cost(self.finest)
        left = self._budget - batches.spent()
        of_comparing = 2 * batches.cost(*self.next_mesh)
        counts = {}
        if left - of_comparing >= wanted * SMALLEST_BATCH / count:
            counts = dict.fromkeys(self.next_mesh, 2)
            left -= of_comparing
        share = min(left / wanted, 1) + 1e-9
        count, twins = int(share * count), int(share * twins)
        if count < (SMALLEST_BATCH if any(map(tested, batches.all)) else 2):
            return False
        scores, weights = self._drawn(fit, self.finest, count)
        repeated = self.prior.seeded_points(scores[np.arange(twins) % count], self.generator(2))
        points = np.vstack([self.prior.points(scores), repeated])
        counts |= dict.fromkeys(fit.chain, count) | {self.finest: count + twins}
        batches.add(points, counts, scores=scores, weights=weights)
        return True

    def _twins(self, fit: Fit) -> int:
        """Return how many runs of the next test are to have other seeds."""
        if not self.prior.seeds:
            return 0
        known = len(self.batches.twins()[0])
        if known < BATCH or fit.emulator_error > SETTLED:
            return SMALLEST_BATCH
        lacking = known * (2 * (fit.seed_error / self._aim) ** 2 - 1)
        return int(np.clip(lacking, 0, known))

    def _drawn(self, fit: Fit, model: str, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return particles for a model to run, and their weights under the posterior.

        A particle is likelier to be drawn the more that model's process doubts it. Some come from
        the flatter posterior, and test the regions that the emulator has nearly ruled out.
        """
        rng = self.generator(1)
        flat = round(FLATTER * count)
        scores = []
        favours = []
        for population, drawn in (fit.posterior, count - flat), (fit.flatter, flat):
            doubts = fit.emulator.doubts(population.scores)[model] + 1e-100
            favour = 1 + doubts**2 / np.mean(doubts**2)
            rows = rng.choice(len(favour), drawn, replace=False, p=favour / favour.sum())
            scores.append(population.scores[rows])
            favours.append(favour[rows])
        at = fit.emulator.likelihood(np.vstack(scores))
        odds = at(1) - fit.posterior.evidence - at(FLATTER) + fit.flatter.evidence
        weights = expit(odds + np.log(1 / FLATTER - 1)) / np.concatenate(favours)
        return np.vstack(scores), weights + 1e-300
