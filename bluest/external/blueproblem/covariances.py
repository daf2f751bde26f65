"""The older interface's covariances, with its codes, as our Statistics."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...mlblue.allocation.correlation import MOST_INDEFINITE
from ...mlblue.statistics import Statistics, read_archive, swap_codes
from ...support import files
from ...support.errors import InputError
from ...support.ownership import require_replaceable

LEAST_EIGENVALUE = 5e-14  # of a correlation matrix


def by_output(given: Any, outputs: int, models: int, what: str) -> np.ndarray:
    """A copy, outputs × models × models, that is NaN where nothing was given."""
    matrices = (
        np.full((outputs, models, models), np.nan) if given is None else np.array(given, float)
    )
    if matrices.shape != (outputs, models, models) and (
        outputs > 1 or matrices.shape != (models, models)
    ):
        raise InputError(
            f"{what} must be {outputs} array(s) of {models} × {models}, not {matrices.shape}."
        )
    return matrices.reshape(outputs, models, models)


def completed(given: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Fill the entries that are NaN from a pilot, scaled to the variances that are given."""
    wanted, seen = (np.diagonal(each, axis1=1, axis2=2) for each in (given, measured))
    known = (wanted >= 0) & np.isfinite(wanted) & (seen > 0)
    scales = np.sqrt(np.divide(wanted, seen, where=known, out=np.ones_like(seen)))
    return np.where(np.isnan(given), measured * scales[:, :, None] * scales[:, None], given)


@dataclass
class Covariances:
    """In `matrices`, NaN is a pair that is never coupled. `differences` are for MLMC, if known."""

    matrices: np.ndarray
    differences: np.ndarray
    costs: np.ndarray

    @classmethod
    def load(cls, path: files.PathLike, outputs: int, models: int) -> Self:
        matrices, costs, differences = read_archive(path)
        if matrices.shape[1] != models or len(matrices) < outputs:
            found = f"{matrices.shape[1]} models and {len(matrices)} outputs"
            raise InputError(f"{path} has {found}, not {models} and at least {outputs}.")
        given = None if differences is None else differences[:outputs]
        return cls(matrices[:outputs], by_output(given, outputs, models, "dV"), costs)

    def save(self, path: files.PathLike) -> None:
        from scipy.sparse.csgraph import connected_components  # slow to load

        outputs, models, _ = self.matrices.shape
        connected = np.zeros((outputs, models), int)  # padded with 0, since ragged needs pickle
        for row, matrix in zip(connected, self.matrices):
            labels = connected_components(~np.isnan(matrix))[1]
            members = np.flatnonzero(labels == labels[0])
            row[: len(members)] = members
        arrays: dict[str, Any] = {
            f"C{s}": each for s, each in enumerate(swap_codes(self.matrices, writing=True))
        }
        arrays.update(
            M=models, n_outputs=outputs, costs=self.costs, SG=connected, dV=self.differences
        )
        path = Path(path if str(path).endswith(".npz") else f"{path}.npz")
        if not _is_data_file(path):
            require_replaceable(path)
        save_archive(path, arrays)

    def project(self) -> None:
        """Make each whole matrix positive definite. Planning repairs or refuses the others."""
        for matrix in self.matrices:
            scale = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
            if np.all(scale > 0) and not np.isnan(matrix).any():
                values, vectors = np.linalg.eigh(matrix / scale)
                if MOST_INDEFINITE <= values[0] < LEAST_EIGENVALUE:
                    # A negative eigenvalue shows the noise's size, so zero would promise too much.
                    values = np.maximum(abs(values), LEAST_EIGENVALUE)
                    repaired = (vectors * values) @ vectors.T * scale
                    matrix[:] = np.where(matrix == 0, 0, (repaired + repaired.T) / 2)

    def statistics(self, *, uncouple: bool) -> Statistics:
        uncorrelated = (self.matrices == 0) & ~np.eye(len(self.costs), dtype=bool) & uncouple
        return Statistics(np.where(uncorrelated, np.nan, self.matrices), self.costs)

    def for_mlmc(self, known: Statistics, chain: Sequence[int] | None = None) -> Statistics:
        """With the covariances that the differences imply; with a `chain`, only of its pairs."""
        variances = np.diagonal(known.covariance, axis1=1, axis2=2)
        upper = np.where(np.triu(np.ones(len(self.costs), bool), 1), self.differences, np.nan)
        implied = (
            variances[:, :, None] + variances[:, None] - np.fmax(upper, upper.swapaxes(1, 2))
        ) / 2
        matrices = np.where(np.isnan(implied + known.covariance), known.covariance, implied)
        if chain is not None:
            paired = np.eye(len(self.costs), dtype=bool)
            paired[chain[:-1], chain[1:]] = paired[chain[1:], chain[:-1]] = True
            matrices[:, ~paired] = np.nan
        return Statistics(_possible(matrices), self.costs)


def _possible(matrices: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(abs(np.diagonal(matrices, axis1=1, axis2=2)))
    largest = deviations[:, :, None] * deviations[:, None] * (1 + 1e-15)
    return np.clip(matrices, -largest, largest)


def _is_data_file(path: Path) -> bool:
    """Tell whether an archive has the arrays that `Covariances.save` writes, and no others."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = {re.sub(r"\d*\.npy$", "", name) for name in archive.namelist()}
    except (OSError, zipfile.BadZipFile):
        return False
    return names == {"C", "M", "n_outputs", "costs", "SG", "dV"}


def save_archive(path: files.PathLike, arrays: dict[str, Any]) -> None:
    np.savez(content := io.BytesIO(), **arrays)
    files.write_atomically(path, content.getvalue())
