"""The result of a calibration."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..inputs.factors import entries_of
from ..support import checks
from ..support.display import (
    Displayed,
    Printout,
    about,
    in_runs,
    rounded,
    stored_notes,
    warning_notes,
)
from ..support.errors import InputError
from ..support.schemas import JsonDocument, Value
from .estimate import SavedInput

MOST_SHOWN = 24  # entries of the inputs, in print
MOST_SAVED = 1 << 20  # numbers of the draws, in a file
# By the name of one of the inputs' numbers, its draws from the prior and from the posterior.
DrawsByName = dict[str, tuple[np.ndarray, np.ndarray]]


class Band(NamedTuple):
    """One output's measured entries: the mean of their readings, and what the posterior predicts.

    The band from `low` to `high` holds 95% of the model's values, and leaves out the noise.
    """

    places: Value  # on the field's axis if it has one, and otherwise the entries' numbers
    readings: Value
    noise: Value
    low: Value
    median: Value
    high: Value
    has_axis: bool


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Posterior(Displayed, JsonDocument):
    """The result of `calibrate`. `mean`, `std` and `interval` have the form of the inputs.

    Args:
        samples: Equally weighted draws, as a vectorised model gets them.
        error: How far a mean may be from that under the finest model, in posterior deviations.
        problem: The same models with the posterior as their input, for `estimate`. It is not saved,
            but the same call on the same store gives it again without a new run.
        noise_samples: By output whose noise has a law, the noise that goes with each draw.
        total_cost: Of all the runs that were made for these data.
        warnings: What needs care.
        seed: The seed that repeats the run.
        evaluations: By model, how often it was evaluated.
        costs: By model, the cost of one evaluation, with the finest first.
        cost_unit: "s" if the costs are measured times, and otherwise empty.
        failures: By model, the failed runs that were skipped.
        stored: By model, the stored and imported runs that were used too. No cost counts them.
        stopped_by: "tolerance", "budget", "stalled" if more runs did not help, "seeds" if a
            random field's detail could not be inferred, or "size" for our own limits.
        prior: Draws of the prior, in the same form as `samples`.
        informed: The inputs' numbers that the data say anything about, by their places among all.
        random_fields: By input, the arguments of its `RandomField`, for the report to draw it.
        bands: By measured output, its readings beside the predicted band.
        runs: By model, the runs that `problem` learns from. They are not saved.
        store: The folder that holds the runs, or None if there is none. It is not saved.
    """

    _format = "posterior"

    samples: SavedInput
    error: float
    problem: Any = None
    noise_samples: Mapping[str, Value]
    total_cost: float
    warnings: tuple[str, ...]
    seed: int
    evaluations: Mapping[str, int]
    costs: Mapping[str, float]
    cost_unit: str
    failures: Mapping[str, int]
    stored: Mapping[str, int]
    stopped_by: str
    prior: SavedInput
    informed: tuple[int, ...]
    random_fields: Mapping[str, Mapping[str, Any]]
    bands: Mapping[str, Band]
    runs: Mapping[str, Any] = field(default_factory=dict)
    store: Path | None = None

    @property
    def mean(self) -> Any:
        """Each input's posterior mean."""
        return self._of_each(lambda draws: draws[0] + (draws - draws[0]).mean(axis=0))

    @property
    def std(self) -> Any:
        """Each input's posterior standard deviation."""
        return self._of_each(lambda draws: (draws - draws[0]).std(axis=0))

    @property
    def noise(self) -> dict[str, float]:
        """By output whose noise has a law, the posterior mean of that noise."""
        return {output: float(draws.mean()) for output, draws in self.noise_samples.items()}

    def interval(self, confidence: float = 0.95) -> Any:
        """Return each input's central credible interval, as (low, high). It allows for `error`.

        If the inputs are one array, so is the result, and its last axis has the two ends.
        """
        if not 0 < checks.number(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        if not isinstance(self.samples, Mapping):
            return self._interval(self.samples, self.prior, confidence).T
        return {
            name: tuple(map(_plain, self._interval(draws, self.prior[name], confidence)))
            for name, draws in self.samples.items()
            if draws.dtype.kind in "fiub"
        }

    def _interval(self, draws: np.ndarray, prior: np.ndarray, confidence: float) -> np.ndarray:
        """Stretch the quantiles from the median, but not beyond all that either law has drawn."""
        ends = np.quantile(1.0 * draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
        median = np.median(draws, axis=0)
        both = np.concatenate([draws, prior])
        stretched = median + (ends - median) * math.hypot(1, self.error)
        return np.clip(stretched, both.min(axis=0), both.max(axis=0))

    def _of_each(self, function: Callable[[np.ndarray], Any]) -> Any:
        """Apply a function to the draws of each input that is numbers."""
        if not isinstance(self.samples, Mapping):
            return _plain(function(1.0 * self.samples))
        numeric = {n: draws for n, draws in self.samples.items() if draws.dtype.kind in "fiub"}
        return {name: _plain(function(1.0 * draws)) for name, draws in numeric.items()}

    def _entries(self, *, fields: bool, ranked: bool = True) -> DrawsByName:
        """Return the prior's and the posterior's draws of each number that varies, by its name.

        If they are `ranked`, the most informed come first. With `fields` they include the informed
        modes of the random fields.
        """
        before, owners = entries_of(self.prior)
        after = entries_of(self.samples)[0]
        found = {}
        for entry in dict.fromkeys([*(self.informed if ranked else ()), *range(len(owners))]):
            owner = owners[entry]
            name = f"{owner}[{entry - owners.index(owner)}]" if owners.count(owner) > 1 else owner
            is_text = isinstance(self.samples, Mapping) and owner not in map(str, self.mean)
            is_wanted = owner not in self.random_fields or (fields and entry in self.informed)
            if is_wanted and np.ptp(before[:, entry]) and not is_text:
                found[name] = before[:, entry], after[:, entry]
        return found

    def _content(self) -> dict[str, Any]:
        content = {k: x for k, x in vars(self).items() if k not in ("problem", "runs", "store")}
        for key in ("samples", "prior"):  # of a very large input, only the first draws
            parts = content[key] if isinstance(content[key], Mapping) else {"": content[key]}
            rows = max(MOST_SAVED // sum(draws[0].size for draws in parts.values()), 16)
            parts = {str(name): draws[:rows] for name, draws in parts.items()}
            content[key] = parts if isinstance(content[key], Mapping) else parts[""]
        bands = {output: band._asdict() for output, band in self.bands.items()}
        return content | {"bands": bands}

    def _tables(self) -> list[Printout]:
        entries = self._entries(fields=False)
        if len(entries) <= MOST_SHOWN:
            entries = self._entries(fields=False, ranked=False)
        shown = dict(list(entries.items())[:MOST_SHOWN])
        shown |= {f"noise of {o}": (np.zeros(1), x) for o, x in self.noise_samples.items()}
        rows = []
        for name, (before, after) in shown.items():
            interval = self._interval(after, before, 0.95)
            mean, low, high = (rounded(x, after.std()) for x in (after.mean(), *interval))
            spread = before.std()
            prior = f"{rounded(before.mean(), spread)} ± {about(spread)}" if spread else ""
            rows.append([name, mean, about(after.std()), f"[{low}, {high}]", prior])
        finest = next(iter(self.costs))
        notes = [
            f"Total cost: {in_runs(self.total_cost, self.costs, self.cost_unit)}.",
            f"A mean may be off by {about(self.error)} deviations from that under {finest}.",
        ]
        if len(entries) > MOST_SHOWN:
            notes.append(f"These are the {MOST_SHOWN} most informed of {len(entries)} numbers.")
        details = [f"The draws also have the random field {name}." for name in self.random_fields]
        notes += stored_notes(sum(self.stored.values()))
        header = ["input", "mean", "deviation", "95% interval", "prior"]
        title = f"Posterior with seed {self.seed}"
        return [Printout(title, header, rows, notes + warning_notes(self.warnings), details)]


def _plain(value: np.ndarray) -> Any:
    return value if np.ndim(value) else float(value)
