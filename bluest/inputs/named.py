"""A distribution by its name and parameters, as a `study.toml` gives it."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import InputError
from .by_moments import FAMILIES, parameters_for
from .drawing import examples, shape_names
from .truncated import Cut

ALIASES = {"normal": "norm", "lognormal": "lognorm", "gumbel": "gumbel_r", "weibull": "weibull_min"}
FINITE = ("loc", "scale", "mean", "std", "cov")
MOST_ENTRIES, MOST_CORRELATED = 10_000, 1000  # of an input, and of a multivariate normal one
# SciPy's time or memory for a single draw grows with the shape parameters of these laws.
LARGEST_SHAPES = {
    "irwinhall": 10_000,
    **dict.fromkeys(("argus", "ksone", "kstwo", "nhypergeom", "zipfian"), 1_000_000),
    "studentized_range": 10_000,
    **dict.fromkeys(("hypergeom", "nchypergeom_fisher", "nchypergeom_wallenius"), 1_000_000_000),
}


def law(name: str, /, **parameters: Any) -> Any:
    """Return the distribution of this name, to use as an input.

    Args:
        name: "normal", "lognormal", "gumbel", "weibull", or a distribution of `scipy.stats`.
        **parameters: The input's own `mean` and `std`, or SciPy's parameters. `low` and `high`
            truncate the law, except that they are the bounds of a uniform or a beta law.
    """
    name = str(name).lower()
    given = {key: _numbers(value, key) for key, value in parameters.items()}
    with warnings.catch_warnings(action="ignore"):  # what overflows is refused
        return _normal_vector(given) if name == "multivariate_normal" else _scalar(name, given)


def _scalar(name: str, given: dict[str, Any]) -> Any:
    from scipy import stats  # slow to load

    kinds = stats.rv_continuous | stats.rv_discrete
    known = [each for each in dir(stats) if isinstance(getattr(stats, each), kinds)]
    checks.position(name, [*ALIASES, *known, "multivariate_normal"], "distribution")
    family = getattr(stats, ALIASES.get(name, name))
    shapes = shape_names(family)
    own = [*shapes, "loc"] if hasattr(family, "pmf") else [*shapes, "loc", "scale"]
    moments = ["mean", "std"] if family.name in FAMILIES else []
    require_keys(given, [*own, "low", "high", *moments], "parameter")
    ends = {key: given.pop(key) for key in ("low", "high") if key in given and key not in shapes}
    if any(isinstance(end, list) for end in ends.values()):
        raise InputError("low and high must each be one number.")
    low, high = ends.get("low", -np.inf), ends.get("high", np.inf)
    if not low < high:
        raise InputError(f"low must be below high, and {low} is not below {high}.")
    _require_size(given)
    if given.keys() & {"mean", "std"}:
        if given.keys() != {"mean", "std"}:
            raise InputError(f"Give both mean and std and no other parameter, or {', '.join(own)}.")
        given = parameters_for(family.name, given["mean"], given["std"], low, high)
        ends = {} if family.name == "beta" else ends
    elif family.name == "uniform" and ends and not given:
        if not np.isfinite(high - low):
            raise InputError("A uniform law needs both low and high.")
        given, ends = {"loc": low, "scale": high - low}, {}
    elif (
        family.name == "beta"
        and "scale" not in given
        and not all(0 <= e <= 1 for e in ends.values())
    ):
        raise InputError(
            "With a and b, low and high cut the law. For its bounds give loc and scale."
        )
    for missing in (shape for shape in shapes if shape not in given):
        raise InputError(f"The parameter {missing!r} of {family.name} is missing.")
    frozen = _frozen(family, given)
    return Cut(frozen, low, high) if ends else frozen


def _frozen(family: Any, given: dict[str, Any]) -> Any:
    """Return the law, once it has shown that it can be drawn from."""
    described, largest = checks.shown(given), LARGEST_SHAPES.get(family.name, np.inf)
    counts = [value for key, value in given.items() if key not in ("loc", "scale", "df")]
    if any(np.max(count) > largest for count in counts):
        raise InputError(f"The shape parameters of {family.name} must be at most {largest:,}.")
    try:
        frozen = family(**given)
        valid = not np.isnan(frozen.support()).any() and np.isfinite(examples(frozen, 1)).all()
    except (ValueError, TypeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"SciPy cannot draw {family.name} with {described}: {error}.") from None
    if not valid:
        raise InputError(f"The parameters {described} are outside the range of {family.name}.")
    return frozen


def _normal_vector(given: dict[str, Any]) -> Any:
    from scipy import stats

    require_keys(given, ["mean", "cov"], "parameter")
    if any(isinstance(each, list) and len(each) > MOST_CORRELATED for each in given.values()):
        raise InputError(f"A multivariate normal may have at most {MOST_CORRELATED:,} entries.")
    try:
        mean, covariance = np.array(given["mean"], float), np.array(given["cov"], float)
        covariance = covariance if covariance.ndim == 2 else np.diag(covariance + 0 * mean)
        units = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
        if not np.allclose((covariance - covariance.T) / np.outer(units, units), 0):
            raise ValueError("cov is not symmetric")
        try:  # by its factor, it is safe in any units
            factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
            return stats.multivariate_normal(mean, factor)
        except np.linalg.LinAlgError:
            stats.multivariate_normal(
                mean, covariance / np.outer(units, units), allow_singular=True
            )
            return stats.multivariate_normal(mean, covariance, allow_singular=True)
    except KeyError as error:
        raise InputError(f"The parameter {error} of multivariate_normal is missing.") from None
    except ValueError as error:
        raise InputError(f"mean and cov make no multivariate normal: {error}") from None


def require_keys(entry: Mapping[str, Any], known: list[str], what: str) -> None:
    for key in entry:
        checks.position(key, known, what)


def _require_size(given: Mapping[str, Any]) -> None:
    try:
        size = math.prod(np.broadcast_shapes(*map(np.shape, given.values())))
    except ValueError:  # poisson_binom's need not fit together, and SciPy judges the others'
        size = max(np.size(each) for each in given.values())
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
        if len({np.shape(each) if isinstance(each, list) else () for each in entries}) != 1:
            raise InputError(f"{key} must be a list that is not empty, with rows of one length.")
        return entries
    if key in FINITE or value not in (np.inf, -np.inf):
        checks.number(value, key)
    return value if abs(value) < 2**63 else float(value)
