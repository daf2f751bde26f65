"""The measurements with their noise, and the misfit of a run."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..inputs.drawing import NoQuantiles, is_distribution
from ..inputs.quantiles import QuantileMap, quantile_map
from ..problem import Problem
from ..runs.identity import Identity
from ..runs.rows import Rows
from ..support import checks
from ..support.errors import InputError
from .constants import MOST_READINGS

SCORES = np.linspace(-7, 7, 1401)  # at which the law of an unknown noise is tabulated


class Readings(NamedTuple):
    """One output's readings. Those of the same entry are joined into their weighted mean.

    If the noise has a law, then its median is the unit of `deviations` and of `scatter`.
    """

    values: np.ndarray  # repeats × all entries, with NaN for a missing one
    entries: np.ndarray  # those that have any reading
    means: np.ndarray  # at those entries
    deviations: np.ndarray  # of those means
    scatter: float  # the χ² of the readings around their means
    noise_law: np.ndarray | None  # the noise at each of SCORES


class Data:
    """The readings of each measured output. A run's *misfits* are in units of their noise.

    Attributes:
        readings: By output.
        owners: For each misfit, the place of its output among those.
        unknown: By output, the law of its noise if it has one. Each adds a score after the inputs'.
        scatters: For each output, the χ² of its readings around their means.
        counts: For each output, the number of its readings.
    """

    def __init__(self, problem: Problem, data: Any, noise: Any) -> None:
        if not hasattr(data, "items"):
            raise InputError(
                f"The data must map outputs to readings, as in {{{problem.outputs[0]!r}: 1.5}}, "
                f"not {checks.shown(data)}."
            )
        data = dict(data.items())
        for output in data:
            checks.position(output, problem.outputs, "output in the data:")
        noises = _by_output(noise, list(data))
        self.readings = {}
        for output in filter(data.__contains__, problem.outputs):
            shape = problem.fields[output].shape if output in problem.fields else ()
            values = _values(data[output], output, tuple(np.atleast_1d(shape).tolist()))
            if not np.isnan(values).all():
                self.readings[output] = _readings(values, noises[output], output)
        sizes = [len(each.entries) for each in self.readings.values()]
        if not sizes:
            raise InputError("The data have no reading. Give at least one that is not NaN.")
        if sum(sizes) > MOST_READINGS:
            raise InputError(
                f"The data have {sum(sizes):,} measured entries, and the most is "
                f"{MOST_READINGS:,}. Average neighbouring ones, or leave some out as NaN."
            )
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        self.unknown = {o: r.noise_law for o, r in self.readings.items() if r.noise_law is not None}
        self.scatters = np.array([each.scatter for each in self.readings.values()])
        self.counts = np.array([np.isfinite(each.values).sum() for each in self.readings.values()])

    @property
    def digest(self) -> str:
        """A text that differs whenever the readings or their noise do."""
        digest = hashlib.sha256(repr(list(self.readings)).encode())
        for each in self.readings.values():
            for part in each:
                digest.update(np.array(part, float).tobytes())
        return digest.hexdigest()

    def misfits(self, rows: Rows, identity: Identity, model: str) -> np.ndarray:
        """Return runs × misfits. Those of an output that the model lacks are 0.

        The rows have the outputs that are numbers as their values, and fields among their inputs.
        """
        misfits = np.zeros((len(rows.numbers), len(self.owners)))
        for place, (output, own) in enumerate(self.readings.items()):
            if output in identity.models[model] and len(misfits):
                if output in identity.scalars:
                    found = rows.values[:, [identity.scalars.index(output)]]
                else:
                    found = rows.inputs[output].reshape(len(misfits), -1)[:, own.entries]
                misfits[:, self.owners == place] = (found - own.means) / own.deviations
        return misfits

    def noise(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Return each unknown noise at these scores, of which the last ones are the noises'."""
        own = scores.T[scores.shape[1] - len(self.unknown) :]
        return {o: np.interp(z, SCORES, law) for (o, law), z in zip(self.unknown.items(), own)}

    def variances(self, scores: np.ndarray) -> np.ndarray:
        """Return particles × outputs: the variance of a misfit, which is 1 for a known noise."""
        noise = self.noise(scores)
        variances = np.ones((len(scores), len(self.readings)))
        for place, (output, own) in enumerate(self.readings.items()):
            if own.noise_law is not None:
                variances[:, place] = (noise[output] / np.median(own.noise_law)) ** 2
        return variances


def _by_output(noise: Any, outputs: list[str]) -> Mapping[str, Any]:
    """Return the noise of each measured output."""
    if not isinstance(noise, Mapping):
        if len(outputs) > 1:
            raise InputError(f"Several outputs are measured, so give noise for each of {outputs}.")
        return dict.fromkeys(outputs, noise)
    for output in noise:
        checks.position(output, outputs, "measured output in noise:")
    for output in outputs:
        if output not in noise:
            raise InputError(f"noise has no value for the measured output {output!r}.")
    return noise


def _values(given: Any, output: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return an output's readings, with a first axis for the repeats."""
    values = checks.array(given, f"The data of {output!r}")
    if shape not in (values.shape, values.shape[1:]):
        allowed = f"have the shape {shape}, or {('repeats', *shape)}".replace("'", "")
        allowed = allowed if shape else "be a number, or a list of repeated readings"
        raise InputError(
            f"The data of {output!r} have the shape {values.shape}, but must {allowed}."
        )
    if np.isinf(values).any():
        raise InputError(f"The data of {output!r} must be finite, or NaN where one is missing.")
    return values.reshape(-1, *shape)


def _readings(values: np.ndarray, noise: Any, output: str) -> Readings:
    """Join the readings of each entry, given their noise as a number, an array or a law."""
    what = f"The noise of {output!r}"
    law = _noise_law(noise, what) if is_distribution(noise) else None
    noise = checks.array(noise, what) if law is None else np.median(law)
    if noise.shape not in ((), values.shape, values.shape[1:]):
        raise InputError(
            f"{what} has the shape {noise.shape}. It must be one number, or have the shape of the "
            "output or of its data."
        )
    is_read = ~np.isnan(values)
    noise = np.broadcast_to(noise, values.shape)
    if not np.all((noise[is_read] > 1e-150) & (noise[is_read] < 1e150)):
        raise InputError(f"{what} must be a positive number for each reading.")
    values = values.reshape(len(values), -1)
    precisions = np.where(is_read, noise, np.inf).reshape(values.shape) ** -2.0
    entries = np.flatnonzero(precisions.any(axis=0))
    precisions = precisions[:, entries]
    read = np.nan_to_num(values[:, entries])
    means = np.average(read, axis=0, weights=precisions)
    scatter = float(np.sum(precisions * (read - means) ** 2))
    return Readings(values, entries, means, precisions.sum(axis=0) ** -0.5, scatter, law)


def _noise_law(law: Any, what: str) -> np.ndarray:
    """Return the quantiles of a noise's law at SCORES."""
    try:
        found: QuantileMap = quantile_map(law)
    except NoQuantiles as reason:
        raise InputError(f"{what} cannot have this law: {reason}.") from None
    table = found.quantiles(ndtr(SCORES))
    if found.shape or table.min() < 0 or np.median(table) <= 0:
        raise InputError(f"{what} needs the law of one positive number, such as a lognormal one.")
    return np.maximum(table[:, 0], 1e-12 * np.median(table))
