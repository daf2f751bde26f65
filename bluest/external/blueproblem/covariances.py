"""The older interface's covariances and data files, as our Statistics."""

import contextlib
import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...mlblue.statistics import Statistics, swap_codes
from ...support import files
from ...support.errors import InputError
from ...support.ownership import require_replaceable


def by_output(given: Any, outputs: int, models: int, what: str) -> np.ndarray:
    """Return a copy of the shape outputs × models × models, which is NaN if nothing was given."""
    shape = (outputs, models, models)
    matrices = np.full(shape, np.nan) if given is None else np.array(given, float, ndmin=3)
    if matrices.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, not {matrices.shape}.")
    return matrices


def completed(given: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Fill the entries that are NaN from a pilot, scaled to the variances that are given."""
    wanted = _variances(given)
    seen = _variances(measured)
    known = (wanted >= 0) & np.isfinite(wanted) & (seen > 0)
    scales = np.sqrt(np.divide(wanted, seen, where=known, out=np.ones_like(seen)))
    return np.where(np.isnan(given), measured * scales * scales.swapaxes(1, 2), given)


def _variances(matrices: np.ndarray) -> np.ndarray:
    """Return the diagonals as columns, in the shape outputs × models × 1."""
    return np.diagonal(matrices, axis1=1, axis2=2)[:, :, None]


class Covariances(NamedTuple):
    """What is known of a script's models. The arrays are outputs × models × models.

    In `matrices`, NaN marks a pair that is never coupled. `differences` has Var(Pᵢ − Pⱼ) above its
    diagonal, where the user or a data file gives it, and is otherwise NaN.
    """

    matrices: np.ndarray
    differences: np.ndarray
    costs: np.ndarray

    def statistics(self, *, uncouple: bool) -> Statistics:
        """Return the Statistics. With `uncouple`, uncorrelated models are never in one group."""
        matrices = self.matrices
        if uncouple:
            off_diagonal = ~np.eye(len(self.costs), dtype=bool)
            matrices = np.where(off_diagonal & (matrices == 0), np.nan, matrices)
        return Statistics(matrices, self.costs)

    def mlmc_variances(self) -> np.ndarray:
        """Return the differences' variances, from the covariances where they are not given."""
        variances = _variances(self.matrices)
        implied = np.maximum(variances + variances.swapaxes(1, 2) - 2 * self.matrices, 0)
        known = np.where(np.isnan(self.differences), implied, self.differences)
        return np.where(np.tri(len(self.costs), dtype=bool), np.nan, known)

    def for_mlmc(self, known: Statistics, chain: Sequence[int] | None = None) -> Statistics:
        """Return the covariances that the differences imply; with a `chain`, only of its pairs."""
        variances = _variances(self.matrices)
        upper = self.mlmc_variances()
        implied = (variances + variances.swapaxes(1, 2) - np.fmax(upper, upper.swapaxes(1, 2))) / 2
        matrices = np.where(np.isnan(implied + known.covariance), known.covariance, implied)
        if chain is not None:
            paired = np.eye(len(self.costs), dtype=bool)
            paired[chain[:-1], chain[1:]] = paired[chain[1:], chain[:-1]] = True
            matrices[:, ~paired] = np.nan
        largest = np.sqrt(variances) * np.sqrt(variances).swapaxes(1, 2) * (1 + 1e-15)
        return Statistics(np.clip(matrices, -largest, largest), self.costs)

    def save(self, name: files.PathLike) -> None:
        """Write a data file, unless the user has another kind of file of that name."""
        from scipy.sparse.csgraph import breadth_first_order  # slow to load

        outputs, models, _ = self.matrices.shape
        connected = np.zeros((outputs, models), int)  # padded with 0, since ragged needs pickle
        for row, matrix in zip(connected, self.matrices):
            members = sorted(breadth_first_order(~np.isnan(matrix), 0)[0])
            row[: len(members)] = members
        coded = swap_codes(self.matrices, writing=True)
        arrays: dict[str, Any] = {f"C{n}": matrix for n, matrix in enumerate(coded)}
        arrays.update(
            M=models, n_outputs=outputs, costs=self.costs, SG=connected, dV=self.mlmc_variances()
        )
        path = Path(str(name).removesuffix(".npz") + ".npz")
        if not _is_data_file(path):
            require_replaceable(path)
        save_archive(path, arrays)


def _is_data_file(path: Path) -> bool:
    """Tell whether an archive has the arrays that `Covariances.save` writes, and no others."""
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = {re.sub(r"\d*\.npy$", "", name) for name in archive.namelist()}
        return names == {"C", "M", "n_outputs", "costs", "SG", "dV"}
    return False


def save_archive(path: Path, arrays: dict[str, Any]) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    files.write_atomically(path, content.getvalue())
