"""Samples the last emulator's posterior thoroughly, and makes the result of it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..results.posterior import Band, Posterior
from ..results.question import random_fields_of
from ..runs.source import Source
from ..support.blas import one_blas_thread
from ..support.display import about
from ..tails.mixture import evenly
from .constants import DRAWS, POPULATIONS, TOLERANCE
from .data import Data
from .errors import sampler_error
from .rounds import Fit, Rounds
from .sampler import FOR_THE_ANSWER, anneal
from .seeds import with_seeds

UNINFORMED = 0.1  # the change of the log-likelihood that drawing inputs afresh may cause
STOPS = {
    "budget": "The budget ended the calibration. Give a larger one with the same store.",
    "size": "The calibration has reached our limit on its runs or on its draws.",
    "seeds": "The data see more of a random field's fine detail than its leading modes can follow, "
    "so the draws fit the data too loosely.",
    "stalled": "More runs no longer lowered it. The model may be noisy, or jump or fail near the "
    "posterior, by more than the noise of the data.",
}


def posterior_of(source: Source, data: Data, tolerance: float | None, budget: float) -> Posterior:
    """Calibrate until the `tolerance` is met, or without one for as long as the budget helps."""
    goal = tolerance or TOLERANCE / 5  # which is about the sampler's own error
    rounds = Rounds(source, data, 0.95 * goal, budget)
    batches = rounds.batches
    prior = rounds.prior
    fit, stop = rounds.run()
    with one_blas_thread.regardless():
        scores, of_sampler = _sampled(rounds, fit, max(tolerance or TOLERANCE, fit.error))
        informed = _informed(rounds, fit, scores[:DRAWS])
        draws = with_seeds(prior, fit.emulator, scores, batches.twins()[0], rounds.generator(4))
        bands = dict(_bands(source, data, fit, scores, draws.misfits))
    error = min(math.hypot(fit.emulator_error, max(fit.seed_error, draws.error), of_sampler), 1e6)
    warnings = [*_warnings(rounds, fit)]
    if error > (tolerance or TOLERANCE):
        if stop == "tolerance":
            stop = "seeds" if draws.error > fit.seed_error else "size"
        off = f"The means may be off by {about(error)} posterior deviations."
        warnings.insert(0, f"{off} {STOPS[stop]}")
    return Posterior(
        samples=prior.cube.transform(draws.points),
        prior=prior.cube.transform(evenly(prior.cube.dimension, DRAWS, rounds.generator(5))),
        noise_samples=data.noise(scores),
        error=error,
        total_cost=batches.spent(),
        stored={each.model: len(each.x) for each in batches.stored() if len(each.x)},
        stopped_by=stop,
        informed=(*informed, *draws.chosen),
        random_fields=random_fields_of(source.runs.inputs),
        bands=bands,
        warnings=(*warnings, *source.problem.discretisation.caveats),
        runs={model: batches.successes(batches.all, model) for model in batches.names},
        **batches.accounts(),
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


def _warnings(rounds: Rounds, fit: Fit) -> Iterator[str]:
    """Yield what the error leaves out, where that matters."""
    batches = rounds.batches
    finest = batches.finest
    for model, warning in batches.failure_warnings().items():
        effect = "The answer does not rest on that model."
        if model == finest:
            effect = "The posterior leaves out the inputs on which it fails, whatever the data say."
        yield f"{warning} {effect}"
    variances = rounds.data.variances(fit.posterior.scores).mean(axis=0)[rounds.data.owners]
    for mesh in rounds.next_mesh:
        for batch in [each for each in batches.tests if mesh in each.counts][-1:]:
            gaps = abs(batches.values(batch, finest)[:2] - batches.values(batch, mesh)[:2])
            gaps = np.nan_to_num(gaps / np.sqrt(variances)).max(axis=0)
            if gaps.max() > 1:
                output = list(rounds.data.readings)[rounds.data.owners[gaps.argmax()]]
                yield (
                    f"The meshes {finest!r} and {mesh!r} differ by up to {about(gaps.max())} times "
                    f"the noise of {output!r}, so the mesh's error may move the posterior. Add a "
                    "finer mesh, or allow for that error in the noise."
                )
