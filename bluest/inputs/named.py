"""A distribution by its name, with SciPy's parameters or with its mean and standard deviation."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..support import checks
from ..support.errors import InputError
from .drawing import examples, shape_names
from .quantiles import square_root
from .truncated import Cut

ALIASES = {"normal": "norm", "lognormal": "lognorm", "gumbel": "gumbel_r", "weibull": "weibull_min"}
# The families that may be given by their mean and standard deviation.
BY_MOMENTS = ("norm", "gumbel_r", "gumbel_l", "uniform", "beta", "lognorm", "weibull_min", "gamma")
FINITE = ("loc", "scale", "mean", "std", "cov")
MOST_ENTRIES = 10_000  # of an input
MOST_CORRELATED = 1000  # entries of a multivariate normal input
# SciPy's time or memory for a single draw grows with the shape parameters of these laws.
LARGEST_SHAPES = {
    **dict.fromkeys(("irwinhall", "studentized_range"), 10_000),
    **dict.fromkeys(("argus", "ksone", "kstwo", "nhypergeom", "zipfian"), 1_000_000),
    **dict.fromkeys(("hypergeom", "nchypergeom_fisher", "nchypergeom_wallenius"), 1_000_000_000),
}


def law(name: str, /, **parameters: Any) -> Any:
    """Return the distribution of this name, to use as an input.

    Args:
        name: "normal", "lognormal", "gumbel", "weibull", or a distribution of `scipy.stats`.
        **parameters: The input's own `mean` and `std`, or SciPy's parameters. `low` and `high`
            truncate the law, except that they are the bounds of a uniform or a beta law.
    """
    from scipy import stats  # slow to load

    name = str(name).lower()
    kinds = stats.rv_continuous | stats.rv_discrete
    known = [each for each in dir(stats) if isinstance(getattr(stats, each), kinds)]
    checks.position(name, [*ALIASES, *known, "multivariate_normal"], "distribution")
    given = {key: _numbers(value, key) for key, value in parameters.items()}
    with warnings.catch_warnings(action="ignore"):  # what overflows is refused
        if name == "multivariate_normal":
            return _normal_vector(given)
        return _of_family(getattr(stats, ALIASES.get(name, name)), given)


def _of_family(family: Any, given: dict[str, Any]) -> Any:
    shapes = shape_names(family)
    own = [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
    moments = ["mean", "std"] if family.name in BY_MOMENTS else []
    require_keys(given, [*own, "low", "high", *moments], "parameter")
    ends = {key: given.pop(key) for key in ("low", "high") if key in given and key not in shapes}
    low = ends.get("low", -np.inf)
    high = ends.get("high", np.inf)
    if np.ndim(low) or np.ndim(high) or not low < high:
        raise InputError(
            f"low must be one number below high, and {checks.shown(low)} is not below "
            f"{checks.shown(high)}."
        )
    _require_size(given)
    if given.keys() == {"mean", "std"}:
        given = _by_moments(family, given, low, high)
        if family.name == "beta":
            return _frozen(family, given)
    elif "mean" in given or "std" in given:
        raise InputError(f"Give both mean and std and no other parameter, or {', '.join(own)}.")
    elif family.name == "uniform" and ends and not given:
        if not np.isfinite(high - low):
            raise InputError("A uniform law needs both low and high.")
        return _frozen(family, {"loc": low, "scale": high - low})
    elif (
        family.name == "beta"
        and "scale" not in given
        and not all(0 <= end <= 1 for end in ends.values())
    ):
        raise InputError(
            "With a and b, low and high cut the law. For its bounds give loc and scale."
        )
    _require_present(given, shapes, family.name)
    frozen = _frozen(family, given)
    return Cut(frozen, low, high) if ends else frozen


def _frozen(family: Any, given: dict[str, Any]) -> Any:
    """Return the law, once it has shown that it can be drawn from."""
    largest = LARGEST_SHAPES.get(family.name, np.inf)
    if any(np.max(given[key]) > largest for key in shape_names(family) if key != "df"):
        raise InputError(f"The shape parameters of {family.name} must be at most {largest:,}.")
    described = checks.shown(given)
    try:
        frozen = family(**given)
        valid = not np.isnan(frozen.support()).any() and np.isfinite(examples(frozen, 1)).all()
    except (ValueError, TypeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"SciPy cannot draw {family.name} with {described}: {error}.") from None
    if not valid:
        raise InputError(f"The parameters {described} are outside the range of {family.name}.")
    return frozen


def _by_moments(family: Any, given: dict[str, Any], low: float, high: float) -> dict[str, Any]:
    """Return SciPy's parameters for a mean and a deviation. Only a beta law needs the bounds."""
    mean = np.asarray(given["mean"], float)
    std = np.asarray(given["std"], float)
    if np.any(std <= 0):
        raise InputError("std must be positive.")
    if family.name == "beta":
        return _beta(mean, std, low, high)
    if not family.shapes:
        scale = std / family.std()
        return {"loc": mean - scale * family.mean(), "scale": scale}
    if np.any(mean <= 0):
        raise InputError(f"The mean of {family.name} must be positive.")
    squared = (std / mean) ** 2
    if family.name == "lognorm":
        shape = np.sqrt(np.log1p(squared))
    elif family.name == "gamma":
        shape = 1 / squared
    else:
        shape = np.vectorize(_weibull_shape)(squared)
    return {family.shapes: shape, "scale": mean / family.mean(shape)}


def _beta(mean: np.ndarray, std: np.ndarray, low: float, high: float) -> dict[str, Any]:
    if not np.isfinite(high - low):
        raise InputError("A beta law with a mean and a std needs its bounds, low and high.")
    total = (mean - low) * (high - mean) / std**2 - 1
    if np.any(total <= 0):
        raise InputError(f"No law from {low:g} to {high:g} has the mean {mean} and the std {std}.")
    share = (mean - low) / (high - low)
    return {"a": total * share, "b": total * (1 - share), "loc": low, "scale": high - low}


def _weibull_shape(squared: float) -> float:
    """Return the shape whose coefficient of variation has this square."""
    from scipy.optimize import brentq  # slow to load

    def surplus(inverse: float) -> float:
        return gammaln(1 + 2 * inverse) - 2 * gammaln(1 + inverse) - np.log1p(squared)

    if not 1e-10 <= squared <= 1e10:
        raise InputError("A Weibull law's std must lie between 1e-5 and 1e5 times its mean.")
    return 1 / brentq(surplus, 1e-6, 50, xtol=1e-18)


def _normal_vector(given: dict[str, Any]) -> Any:
    from scipy import stats

    require_keys(given, ["mean", "cov"], "parameter")
    _require_present(given, ["mean", "cov"], "multivariate_normal")
    mean = np.array(given["mean"], float)
    covariance = np.array(given["cov"], float)
    if max(mean.size, *covariance.shape, 1) > MOST_CORRELATED:
        raise InputError(f"A multivariate normal may have at most {MOST_CORRELATED:,} entries.")
    try:
        if covariance.ndim != 2:
            covariance = np.diag(covariance + 0 * mean)
        square_root(covariance)  # unlike SciPy's own check, this one holds in any units
        try:
            factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
            return stats.multivariate_normal(mean, factor)
        except np.linalg.LinAlgError:
            return stats.multivariate_normal(mean, covariance, allow_singular=True)
    except ValueError as error:
        raise InputError(f"mean and cov make no multivariate normal: {error}") from None


def require_keys(entry: Mapping[str, Any], known: list[str], what: str) -> None:
    """Refuse any key that is not known."""
    for key in entry:
        checks.position(key, known, what)


def _require_present(given: Mapping[str, Any], needed: list[str], family: str) -> None:
    for key in needed:
        if key not in given:
            raise InputError(f"The parameter {key!r} of {family} is missing.")


def _require_size(given: Mapping[str, Any]) -> None:
    try:
        size = math.prod(np.broadcast_shapes(*map(np.shape, given.values())))
    except ValueError:  # poisson_binom's need not fit together, and SciPy judges the others'
        size = max(map(np.size, given.values()))
    if size > MOST_ENTRIES:
        raise InputError(
            f"Its parameters make {size:,} numbers, and the limit is {MOST_ENTRIES:,}."
        )


def _numbers(value: Any, key: str) -> Any:
    """Return a number or a rectangular list of them, in types that NumPy can compute with."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        entries = [_numbers(each, key) for each in value]
        if len(set(map(np.shape, entries))) != 1:
            raise InputError(f"{key} must be a list that is not empty, with rows of one length.")
        return entries
    if key in FINITE or value not in (np.inf, -np.inf):
        checks.number(value, key)
    return value if abs(value) < 2**63 else float(value)
