"""Quantile functions of SciPy's newer random variables, such as `Normal` and `Mixture`."""

import contextlib
from typing import Any

import numpy as np

from .densities import density_quantile
from .drawing import examples
from .families import LANDMARKS
from .maps import Function, NoQuantiles
from .scipy_parts import require_known_laws


def variable_quantile(law: Any, shape: tuple[int, ...]) -> Function:
    if not shape and _is_inverted_numerically(law):
        parts = getattr(law, "components", [law])
        landmarks = [np.append(examples(part, LANDMARKS), part.support()) for part in parts]
        # SciPy's own search works on whole arrays here, so it will do where a table does not.
        with contextlib.suppress(NoQuantiles):
            return density_quantile(law.pdf, law.support(), np.concatenate(landmarks))
    return law.icdf


def _is_inverted_numerically(law: Any) -> bool:
    require_known_laws()
    kinds = {kind.__name__ for kind in type(law).__mro__}
    if kinds & {"Mixture", "FoldedDistribution"}:
        return True
    if "TransformedDistribution" in kinds:
        return _is_inverted_numerically(law._dist)
    if "ContinuousDistribution" in kinds:
        return not (law._overrides("_icdf_formula") or law._overrides("_iccdf_formula"))
    return False
