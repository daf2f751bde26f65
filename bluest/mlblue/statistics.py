"""What a plan is made from: the models' covariances and costs."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks, files
from ..support.display import Displayed, Printout, amount, warning_notes
from ..support.errors import InputError
from ..support.frozen import settle
from ..support.schemas import JsonDocument, validated

LARGEST_CORRELATION = 1.02
LARGEST_ASYMMETRY = 1e-7


@dataclass
class StatisticsFile:
    """The keys of a file. `Statistics` checks those of the type `Any`."""

    covariance: Any
    costs: Any
    models: list[str]
    outputs: list[str]
    samples: Any = None
    seconds: Any = None
    warnings: tuple[str, ...] = ()
    means: dict[str, dict[str, Any]] | None = None


@dataclass(frozen=True, repr=False, eq=False, init=False)
class Statistics(Displayed, JsonDocument):
    """The models' covariances and costs, from which a plan is made.

    Args:
        covariance: The shape is (outputs, models, models), or (models, models) for one output, with
            the high-fidelity model first. NaN on the diagonal says that a model lacks the output.
            Elsewhere it says that the entry is unknown, so that the two are never coupled for it.
        costs: Of one evaluation of each model, as a sequence or by name.
        models: The models' names; by default the keys of `costs`, or model_0, model_1 and so on.
        outputs: The outputs' names; by default output_0, output_1 and so on.
        samples: The size of the pilot, where known.
        seconds: The time of one evaluation of each model, where known.
        warnings: Messages that are passed on to plans.
        means: By output and by name, the pilot's means of the models that have a `mesh_size`.
    """

    _format = "statistics"

    covariance: np.ndarray
    costs: np.ndarray
    models: tuple[str, ...]
    outputs: tuple[str, ...]
    samples: int | None
    seconds: np.ndarray | None
    warnings: tuple[str, ...]
    means: Mapping[str, Mapping[str, Any]]
    store = None  # of a pilot, the folder that holds its runs

    def __init__(
        self,
        covariance: ArrayLike,
        costs: checks.PerName,
        *,
        models: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        samples: int | None = None,
        seconds: checks.PerName | None = None,
        warnings: Sequence[str] = (),
        means: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        matrices = _matrices(covariance)
        if models is None and isinstance(costs, Mapping):
            models = list(costs)
        models = _names(models, matrices.shape[1], "model")
        outputs = _names(outputs, len(matrices), "output")
        for matrix, output in zip(matrices, outputs):
            _validate(matrix, models, output)
        if len(models) > 1 and np.isscalar(costs):
            raise InputError(f"costs needs one value for each of the {len(models)} models.")
        if seconds is not None:
            seconds = _read_only(checks.positive_each(seconds, models, "seconds", "model"))
        settle(
            self,
            models=models,
            outputs=outputs,
            costs=_read_only(checks.positive_each(costs, models, "costs", "model")),
            samples=None if samples is None else checks.whole(samples, "samples", 2),
            seconds=seconds,
            warnings=tuple(map(str, warnings)),
            means=dict(means or {}),
            covariance=_read_only((matrices + matrices.swapaxes(1, 2)) / 2),
        )

    @classmethod
    def from_samples(
        cls,
        values: ArrayLike,
        costs: checks.PerName,
        *,
        models: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Self:
        """Return the statistics of a pilot that you ran yourself.

        Args:
            values: The shape is (samples, models, outputs), with NaN throughout where a model lacks
                an output.
            costs: Of one evaluation of each model, as a sequence or by name.
            models: The models' names.
            outputs: The outputs' names.
        """
        array = np.atleast_3d(np.asarray(values, dtype=float))
        if array.ndim != 3 or len(array) < 2:
            raise InputError(f"Need 2 or more samples × models × outputs, not {array.shape}.")
        lacking = np.isnan(array).all(axis=0)
        if (faults := np.argwhere(~np.isfinite(array) & ~lacking)).size:
            raise InputError("Sample {} of model {}, output {}, is not finite.".format(*faults[0]))
        _, covariance = sample_moments(array)
        return cls(covariance, costs, models=models, outputs=outputs, samples=len(array))

    @property
    def std(self) -> dict[str, float]:
        """The high-fidelity model's standard deviation of each output."""
        return dict(zip(self.outputs, np.sqrt(self.covariance[:, 0, 0]).tolist()))

    @property
    def correlation(self) -> np.ndarray:
        """Shaped like `covariance`; NaN also where a model's output is constant."""
        deviation = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
        deviation = np.where(deviation > 0, deviation, np.nan)
        return self.covariance / deviation[:, :, None] / deviation[:, None, :]

    def with_costs(self, costs: checks.PerName) -> Self:
        """Return a copy with other `costs`. A mapping may name only some of the models."""
        if isinstance(costs, Mapping):
            costs = {**dict(zip(self.models, self.costs.tolist())), **costs}
        return replace(self, costs=costs)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: files.PathLike, *, costs: checks.PerName | None = None) -> Self:
        """Read our JSON or the authors' `.npz` from `path`. `costs` overrides the file's."""
        if Path(path).suffix.lower() == ".npz":
            statistics = cls(*read_archive(path)[:2])
        else:
            statistics = super().load(path)
        return statistics if costs is None else statistics.with_costs(costs)

    def _content(self) -> dict[str, Any]:
        unknown_as_null = np.where(np.isnan(self.covariance), np.array(None), self.covariance)
        return {**asdict(self), "covariance": unknown_as_null}

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        return cls(**vars(validated(StatisticsFile, content)))

    def _tables(self) -> list[Printout]:
        correlation = self.correlation
        rows = [
            [model, amount(cost), *map(_cell, correlation[:, 0, i], self.covariance[:, i, i])]
            for i, (model, cost) in enumerate(zip(self.models, self.costs))
        ]
        rows.append(["standard deviation", "", *(f"{std:.4g}" for std in self.std.values())])
        source = f" from {self.samples:,} samples" if self.samples else ""
        title = f"Statistics{source}: correlation with {self.models[0]}"
        return [
            Printout(title, ["model", "cost", *self.outputs], rows, warning_notes(self.warnings))
        ]


def _cell(correlation: float, variance: float) -> str:
    """Return a model's correlation as it is printed, or the reason why it has none."""
    if np.isnan(variance):
        return "-"
    if variance == 0:
        return "constant"
    return "unknown" if np.isnan(correlation) else f"{correlation:.8f}"


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def pilot_size(statistics: Statistics) -> int | None:
    """Return how often each model ran, or None without timings, as after an extrapolation."""
    return None if getattr(statistics, "seconds", None) is None else statistics.samples


def sample_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means (models × outputs) and the covariances of samples × models × outputs."""
    with np.errstate(over="ignore", invalid="ignore"):
        shifted = values - values[0]  # so that a large mean costs no digits
        shift = shifted.mean(axis=0)
        centred = shifted - shift
        covariance = np.einsum("nis,njs->sij", centred, centred) / max(len(values) - 1, 1)
    variances = np.diagonal(covariance, axis1=1, axis2=2).T
    if not np.isfinite(variances[np.isfinite(values[0])]).all():
        raise InputError("The values are so large that their squares overflow. Rescale them.")
    return values[0] + shift, covariance


def _matrices(covariance: Any) -> np.ndarray:
    try:
        matrices = np.array(covariance, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"covariance must be a regular array of numbers ({error}).") from None
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise InputError(
            f"covariance has the shape {matrices.shape}; it must be outputs × models × models."
        )
    return matrices.reshape(-1, *matrices.shape[-2:])


def _names(given: Sequence[str] | None, count: int, kind: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{kind}_{i}" for i in range(count))
    names = checks.names(given, f"{kind}s")
    if len(names) != count:
        raise InputError(f"There are {len(names)} {kind} names, but covariance has {count}.")
    return names


def _validate(matrix: np.ndarray, models: Sequence[str], output: str) -> None:
    def refuse(faults: np.ndarray, fault: str) -> None:
        if faults.any():
            i, j = np.argwhere(faults)[0]
            raise InputError(
                f"The covariance of {output!r} {fault} for the models {models[i]!r} and "
                f"{models[j]!r}: the entry is {matrix[i, j]:.9g}."
            )

    if np.isnan(matrix[0, 0]):
        raise InputError(f"The high-fidelity model {models[0]!r} lacks the output {output!r}.")
    refuse(np.isinf(matrix), "is infinite")
    refuse(np.diag(np.diag(matrix) < 0), "has a negative variance")
    deviations = np.sqrt(np.diag(matrix))
    scale = np.outer(deviations, deviations)
    lopsided = np.isnan(matrix) != np.isnan(matrix.T)
    refuse(lopsided | (abs(matrix - matrix.T) > LARGEST_ASYMMETRY * scale), "is not symmetric")
    refuse(abs(matrix) > LARGEST_CORRELATION * scale, "implies a correlation well above 1")


def read_archive(path: files.PathLike) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Read the covariances, the costs and any variances of differences in the authors' format."""
    content = files.read_bytes(path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            stored = np.array([archive[f"C{s}"] for s in range(int(archive["n_outputs"]))], float)
            costs = archive["costs"]
            differences = archive.get("dV")
    except (KeyError, ValueError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not an archive of costs, n_outputs, C0… ({error}).") from None
    return swap_codes(_matrices(stored), writing=False), costs, differences


def swap_codes(matrices: np.ndarray, *, writing: bool) -> np.ndarray:
    """Translate between the authors' codes in a covariance and ours.

    In their format 0 means "never couple" and infinity "uncorrelated". We write NaN and 0.
    """
    if writing:
        return np.where(np.isnan(matrices), 0, np.where(matrices == 0, np.inf, matrices))
    ours = np.where(matrices == 0, np.nan, np.where(np.isinf(matrices), 0, matrices))
    ours[:, 0, 0] = np.nan_to_num(ours[:, 0, 0])
    return ours
