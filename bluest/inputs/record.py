"""The texts by which a store knows its laws: one for each law, however that is spelled."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from .drawing import (
    NoQuantiles,
    examples,
    family_of,
    is_kernel_estimate,
    is_normal_vector,
    parameters_of,
    shape_names,
)
from .empirical import Empirical, Pinned
from .factors import entries_of
from .families import scipys_own
from .quantiles import quantile_map
from .random_field import RandomField
from .truncated import Cut

MOST_SHOWN = 6  # numbers of an array; a longer one gets a digest
LEVELS = ndtr(np.linspace(-5, 5, 4096))  # at which a law without known parameters is tried


def record_of(
    laws: Mapping[str, Any], correlations: Mapping[tuple[str, str], float], tables: list[list[str]]
) -> dict[str, str]:
    """Return a text for each law, for each correlation and for each table."""
    record = {name: _text(law) for name, law in laws.items()}
    for (first, second), value in correlations.items():
        if value:
            record[f"{first} and {second}"] = f"rank correlation {_numbers(value)}"
    for names in tables:
        columns = np.array([laws[name].values for name in names])
        rows = _numbers(columns.T[np.lexsort(columns)])
        record[" and ".join(names)] = f"drawn by the row from {rows}"
    return record


def _text(law: Any) -> str:
    if isinstance(law, Pinned):
        return f"fixed at {_numbers(law.values[0])}"
    if isinstance(law, Empirical):
        return f"measured as {_numbers(np.sort(law.values))}"
    if isinstance(law, Cut):
        return _call(f"{_text(law.law)}, cut", low=law.low, high=law.high)
    if isinstance(law, RandomField):
        return _call("RandomField", **law._as_json())
    if is_normal_vector(law):
        return _call("multivariate_normal", mean=law.mean, cov=law.cov)
    if is_kernel_estimate(law):
        return _call("gaussian_kde", data=law.dataset, weights=law.weights, cov=law.covariance)
    if family := family_of(law):
        return _of_family(law, family)
    if type(law).__module__.startswith("scipy."):
        if type(law).__name__ in ("Normal", "StandardNormal"):
            return _call("norm", loc=law.mu, scale=law.sigma)
        if type(law).__name__ == "Uniform":
            return _call("uniform", loc=law.a, scale=law.b - law.a)
    return _behaviour(law)


def _of_family(law: Any, family: Any) -> str:
    shapes, loc, scale = parameters_of(law)
    if hasattr(family, "xk"):
        return _call("rv_discrete", values=family.xk + loc[..., None], p=family.pk)
    parameters = dict(zip(shape_names(family), shapes), loc=loc)
    if not hasattr(family, "pmf"):
        parameters["scale"] = scale
    return _call(family.name if scipys_own(family) else f"{_behaviour(law)}, at ", **parameters)


def _behaviour(law: Any) -> str:
    """Describe a law by a weighted sum of its quantiles, or else of fixed draws.

    It has fewer digits than a parameter, since another processor may round it differently.
    """
    try:
        values = quantile_map(law).quantiles(LEVELS)
        has_cdf = hasattr(law, "cdf")
    except NoQuantiles:
        values = entries_of({"": examples(law, len(LEVELS))})[0]
        has_cdf = False
    middle = np.median(values, axis=0)
    spread = abs(values - middle).mean(axis=0)
    terms = (values - middle) / np.where(spread > 0, spread, 1)
    half = len(values) // 2
    is_discrete = np.array_equal(values[half], values[half + 1])
    if has_cdf and is_discrete:
        terms += law.cdf(values)  # a small change of a chance moves none of those quantiles
    # The irregular weights keep two changes from cancelling.
    total = np.sin(np.arange(terms.size) ** 2.0) @ terms.ravel() / np.sqrt(terms.size)
    # Where the middle is 0 but for rounding, its own digits would be noise.
    places = 8 - np.floor(np.log10(np.where(spread > 0, spread, abs(middle) + 1e-200)))
    middle, spread = np.round(np.array([middle, spread]) * 10**places) / 10**places
    return _call("a law", middle=middle.squeeze(), spread=spread.squeeze(), sum=round(total, 8))


def _call(name: str, /, **parameters: Any) -> str:
    return f"{name}({', '.join(f'{key}={_numbers(each)}' for key, each in parameters.items())})"


def _numbers(value: Any) -> str:
    """Return a number or an array with 12 digits, or a digest of those if it is long."""
    array = np.asarray(value)
    if array.size > MOST_SHOWN:
        fractions, exponents = np.frexp(array.astype(float))
        rounded = np.ldexp(np.round(fractions * 2**40), exponents - 40) + 0.0
        digest = hashlib.sha256(rounded.astype("<f8").tobytes()).hexdigest()[:16]
        return f"<{' × '.join(map(str, array.shape))} values with the digest {digest}>"
    if array.ndim:
        return f"[{', '.join(map(_numbers, array))}]"
    number = array.item()
    return str(int(number)) if number % 1 == 0 and abs(number) < 2**63 else f"{number:.12g}"
