"""Statistics from a pilot that was run elsewhere."""

from collections.abc import Mapping

import numpy as np

from ...mlblue.statistics import Statistics
from ...support import checks
from ...support.errors import InputError
from .sheet import Sheet, some


def statistics_of(sheet: Sheet, costs: Mapping[str, float], first: str | None) -> Statistics:
    """Return a pilot's statistics. `first` is the high-fidelity model, if the user has named it."""
    missing = np.argwhere(sheet.rows < 0)
    if len(missing):
        places = (f"{sheet.sample(i)} for {sheet.models[j]!r}" for i, j in missing)
        raise InputError(
            f"{sheet.path} has {len(missing):,} missing row(s): {some(places, len(missing))}. A "
            "pilot runs every model on every sample."
        )
    if len(sheet.labels) < 2:
        raise InputError(f"{sheet.path} has 1 sample, and a covariance needs 2 or more.")
    values = sheet.values[sheet.rows]
    sheet.refuse_empty(~np.isnan(values).all(axis=0))
    target = checks.position(first or _evident_target(sheet, costs), sheet.models, "model")
    order = sorted(range(len(sheet.models)), key=lambda place: place != target)
    models = [sheet.models[place] for place in order]
    return Statistics.from_samples(values[:, order], costs, models=models, outputs=sheet.outputs)


def _evident_target(sheet: Sheet, costs: Mapping[str, float]) -> str:
    """Return the dearest model if it is also the first, in the costs or in the table.

    A wrong guess would estimate the wrong model's mean, so two signs must agree.
    """
    dearest = max(sheet.models, key=costs.__getitem__)
    for first in (sheet.models[0], sheet.models[int(sheet.rows.min(axis=0).argmin())]):
        if costs[first] == costs[dearest]:
            return first
    raise InputError(
        f"Which is the high-fidelity model? {sheet.models[0]!r} comes first, but {dearest!r} costs "
        "the most. Name it with --high-fidelity."
    )
