"""Samples the last emulator's posterior thoroughly, and makes the result of it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..inputs.drawing import in_cube
from ..results.posterior import Band, Posterior
from ..results.question import random_fields_of
from ..runs import columns
from ..runs.rows import Rows, stacked
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import about
from ..tails.mixture import evenly
from .constants import DRAWS, POPULATIONS, SEEDS_MATTER, TOLERANCE
from .data import Data
from .errors import sampler_error
from .prior import Prior
from .rounds import Fit, Rounds
from .sampler import FOR_THE_ANSWER, anneal

UNINFORMED = 0.1  # the change of the log-likelihood that drawing inputs afresh may cause
STOPS = {
    "budget": "The budget ended the calibration. Give a larger one with the same store.",
    "size": "The calibration has reached its limit on the number of runs.",
    "stalled": "More runs no longer lowered it. The model may be noisy, or jump or fail near the "
    "posterior, by more than the noise of the data.",
}


def posterior_of(source: Source, data: Data, tolerance: float | None, budget: float) -> Posterior:
    """Calibrate until the `tolerance` is met, or without one for as long as the budget helps."""
    prior = Prior(source.runs.inputs)
    goal = tolerance or TOLERANCE / 5  # which is about the sampler's own error
    rounds = Rounds(source, prior, data, 0.95 * goal, budget)
    fit, stop = rounds.run()
    with one_blas_thread.regardless():
        scores, of_sampler = _sampled(rounds, fit, max(goal, fit.error))
        informed = _informed(rounds, fit, scores[:DRAWS])
        points, misfits, chosen = _with_seeds(rounds, fit, scores)
        bands = dict(_bands(source, data, fit, scores[:DRAWS], misfits))
    error = min(math.hypot(fit.error, of_sampler), 1e6)
    batches = rounds.batches
    runs = {name: _rows(source, rounds, name) for name in batches.names}
    evaluations = {name: batches.evaluations(name) for name in batches.names}
    failures = {name: evaluations[name] - len(rows.numbers) for name, rows in runs.items()}
    noise = data.noise(scores)
    warnings = [*_warnings(rounds, fit, failures[rounds.finest], misfits)]
    if error > (tolerance or TOLERANCE):
        cause = STOPS.get(stop, "The sampler moves too slowly through this posterior.")
        warnings.insert(0, f"The means may be off by {about(error)} posterior deviations. {cause}")
    return Posterior(
        samples=prior.cube.transform(points),
        prior=prior.cube.transform(evenly(points.shape[1], DRAWS, rounds.generator(5))),
        noise_samples=noise,
        error=error,
        total_cost=rounds.spent(),
        seed=source.runs.seed,
        evaluations=evaluations,
        costs=batches.costs(),
        cost_unit="" if any(batches.declared) else "s",
        failures={name: count for name, count in failures.items() if count},
        stored={each.model: len(each.points) for each in batches.stored()},
        stopped_by=stop,
        informed=(*informed, *chosen),
        random_fields=random_fields_of(source.runs.inputs),
        bands=bands,
        warnings=(*warnings, *source.problem.discretisation.caveats),
        runs=runs,
    )


def _sampled(rounds: Rounds, fit: Fit, goal: float) -> tuple[np.ndarray, float]:
    """Return the particles of enough independent populations in a random order, and their error."""
    rng = rounds.generator(3)
    likelihood = fit.emulator.sober_likelihood(fit.posterior.scores)
    populations: list[np.ndarray] = []
    error = math.inf
    while len(populations) < POPULATIONS[1] and error > 0.31 * goal:
        for _ in range(len(populations) or POPULATIONS[0]):
            _, found = anneal(likelihood, rounds.dimension, FOR_THE_ANSWER, rng)
            populations.append(found.scores)
        error = sampler_error(populations)
    return rng.permutation(np.vstack(populations)), error


def _with_seeds(
    rounds: Rounds, fit: Fit, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the draws' points, the first ones' misfits, and the entries of any chosen seeds.

    Where the seeds matter, each draw gets that of a twin with which it fits the data. With a fresh
    seed it would miss them by the seed's effect.
    """
    prior = rounds.prior
    emulator = fit.emulator
    rng = rounds.generator(4)
    points = prior.points(scores)
    points[:, prior.seeds] = in_cube(rng, len(points), len(prior.seeds))
    misfits = emulator.predict(scores[:DRAWS]).misfits
    if emulator.seed_shares(fit.posterior.scores).max() <= SEEDS_MATTER:
        return points, misfits, []
    marks = rng.random((len(scores), 1))
    twins = np.sum(emulator.seed_chances(scores).cumsum(axis=1)[:, :-1] < marks, axis=1)
    points[:, prior.seeds] = rounds.batches.twins()[0][twins]
    return points, misfits + emulator.effects[twins[:DRAWS]], prior.seed_entries


def _informed(rounds: Rounds, fit: Fit, scores: np.ndarray) -> tuple[int, ...]:
    """Return the entries of the inputs that the data say anything about, the most changed first.

    The others can all be drawn from the prior again, and the likelihood hardly changes.
    """
    factors = rounds.prior.factors
    fresh = ndtri(evenly(scores.shape[1], len(scores), rounds.generator(6)))
    logs = fit.emulator.likelihood(scores)(1)

    def change(places: list[int]) -> float:
        mixed = np.where(np.isin(np.arange(scores.shape[1]), places), fresh, scores)
        return float(np.std(fit.emulator.likelihood(mixed)(1) - logs))

    order = sorted(range(len(factors)), key=lambda place: change([place]))
    free = next((n for n in range(len(order)) if change(order[: n + 1]) > UNINFORMED), len(order))
    entries = (entry for place in reversed(order[free:]) for entry in factors[place].entries)
    return tuple(dict.fromkeys(map(int, entries)))


def _bands(
    source: Source, data: Data, fit: Fit, scores: np.ndarray, misfits: np.ndarray
) -> Iterator[tuple[str, Band]]:
    """Yield each measured output with its readings, and with what the posterior predicts there."""
    for place, (output, own) in enumerate(data.readings.items()):
        values = own.means + own.deviations * (misfits @ fit.emulator.axes[data.owners == place].T)
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        field = source.problem.fields.get(output)
        has_axis = field and field.axis is not None and field.size == len(field.axis)
        places = field.axis[own.entries] if field and has_axis else own.entries
        noise = own.deviations * np.sqrt(data.variances(scores)[:, place].mean())
        yield output, Band(places, own.means, noise, low, middle, high, bool(has_axis))


def _rows(source: Source, rounds: Rounds, model: str) -> Rows:
    """Return a model's successful runs, with their inputs and the outputs that are numbers."""
    batches = rounds.batches
    identity = source.runs.identity
    parts = []
    for batch in (each for each in batches.all if model in each.counts):
        rows = batches.rows(batch, model)
        inputs = columns.of_block(rounds.prior.cube.transform(batches.points(batch)))
        parts.append(rows._replace(inputs=columns.select(inputs, rows.numbers)))
    rows = stacked(parts, len(identity.scalars))
    rows.values[:, [output not in identity.models[model] for output in identity.scalars]] = np.nan
    return rows


def _warnings(rounds: Rounds, fit: Fit, failures: int, misfits: np.ndarray) -> Iterator[str]:
    """Yield what the error leaves out, where that matters."""
    batches = rounds.batches
    finest = rounds.finest
    if failures:
        yield (
            f"{failures:,} of the {batches.evaluations(finest):,} runs of {finest!r} failed. The "
            "posterior leaves out the inputs on which it fails, even if they explain the data."
        )
    variances = rounds.data.variances(fit.posterior.scores).mean(axis=0)[rounds.data.owners]
    for mesh in rounds.next_mesh:
        for batch in [each for each in batches.tests if mesh in each.counts][-1:]:
            gaps = abs(batches.misfits(batch, finest)[:2] - batches.misfits(batch, mesh)[:2])
            gaps = np.nan_to_num(gaps / np.sqrt(variances)).max(axis=0)
            if gaps.max() > 1:
                output = list(rounds.data.readings)[rounds.data.owners[gaps.argmax()]]
                yield (
                    f"The meshes {finest!r} and {mesh!r} differ by up to {about(gaps.max())} times "
                    f"the noise of {output!r}, so the mesh's error may move the posterior. Add a "
                    "finer mesh, or allow for that error in the noise."
                )
    if rounds.prior.seeds and np.any(misfits.var(axis=0) > 1.5 * variances.max()):
        yield (
            "The data see more of the random field's fine detail than the runs could infer. So "
            "predictions of the measured outputs scatter more than the readings allow."
        )
