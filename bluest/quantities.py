"""What may be asked of an output.

All that the package needs to know of a kind of quantity stands on its class. A new kind needs a
class here, a row in the table of `adaptive/quantities/answers.py`, and its form on the command line
in `studies/options.py`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from .problem import SERIES, Problem
from .support import checks
from .support.errors import InputError
from .support.formulas import formula_of, quoted
from .support.frozen import settle

BAND = 10_000  # entries of a field that may have a quantile


class Uncertainty(NamedTuple):
    """All that an interval allows for. `Estimate` and `Searched` describe the parts."""

    stderr: float
    freedom: float
    unseen: float
    unsolved: float
    unbounded: bool


class Tail(NamedTuple):
    """The values for which `sign` × the output is beyond `sign` × the threshold.

    A quantile's tail has a given `chance`, and its threshold is only a guess.
    """

    sign: int
    threshold: float
    chance: float = 0.0
    opposite: bool = False  # whether the other side was asked for; the threshold then counts
    excess: bool = False  # whether it matters how far beyond the threshold the output is


@dataclass(frozen=True)
class Quantity:
    """A question about an output or a formula. The defaults are those of a mean."""

    output: str

    _words = "mean of {output}"
    _range = (-math.inf, math.inf)  # of its values
    _has_tail = False  # if so, it needs the single values, and not just their sums
    _is_probability = False
    _is_spread = False  # whether it is about the squared deviations from the mean
    _is_root = False  # whether it is the root of their mean
    _takes_fields = True
    # Its interval takes this share of the error's degrees of freedom, but at least so many.
    _share_of_freedom = 1.0
    _least_freedom = 0

    def __post_init__(self) -> None:
        for text in self._texts:
            checks.names([text], f"The output of a {type(self).__name__}")

    def __str__(self) -> str:
        return self._words.format(**vars(self))

    @property
    def _texts(self) -> tuple[str, ...]:
        """The outputs or formulas that it is about."""
        return (self.output,)

    @property
    def _beyond(self) -> float:
        """The share of the samples that lie beyond it, if that is given; otherwise 1."""
        return 1.0

    def _of_values(self, values: np.ndarray) -> float:
        """Return its value for equally likely values, which have a row for each of its texts."""
        return float(values[0].mean())

    def _uses_fields(self, problem: Problem) -> bool:
        """Return whether it is about a field, or about a formula of one."""
        names = ([t] if t in problem.outputs else formula_of(t).names for t in self._texts)
        return any(name in problem.fields for own in names for name in own)

    def _has_mesh_error(self, problem: Problem) -> bool:
        """Return whether the differences of the meshes' samples tell its mesh error."""
        return not self._has_tail and not (self._is_spread and self.output in problem.fields)

    def _one_sided(self, outputs: Sequence[str]) -> "Quantity":
        """Return the same quantity in a form that has at most one threshold."""
        return self

    def _tail(self, median: float) -> Tail:
        """Return the rare side of its threshold, for an output with about this median."""
        raise NotImplementedError

    def _point(self, value: float) -> tuple[float, float] | None:
        """Return the point that this value gives of the output's distribution function, if any."""
        return None

    def _interval(self, value: float, error: Uncertainty, confidence: float) -> tuple[float, float]:
        half = self._half_width(error, confidence)
        return value - half, value + half

    def _half_width(self, error: Uncertainty, confidence: float) -> float:
        """Return that of Student's interval, widened for as many unseen events as are likely."""
        level = (1 + confidence) / 2
        missed = math.log(1 - confidence) * error.unseen / stdtrit(error.freedom, level)
        freedom = max(self._share_of_freedom * error.freedom, self._least_freedom)
        return float(stdtrit(freedom, level)) * math.hypot(error.stderr, missed)


@dataclass(frozen=True)
class Mean(Quantity):
    """The mean of `output`."""


@dataclass(frozen=True)
class Variance(Quantity):
    """The variance of `output`; for a field, at each of its points."""

    _words = "variance of {output}"
    _is_spread = True
    # Squares have long tails, so their own error is known less well than it seems.
    _share_of_freedom = 0.5
    _least_freedom = 1

    def _of_values(self, values: np.ndarray) -> float:
        return float(values.std() if self._is_root else values.var())

    def _interval(self, value: float, error: Uncertainty, confidence: float) -> tuple[float, float]:
        """Return an interval that is even in the logarithm, as the error grows with the value."""
        half = self._half_width(error, confidence)
        factor = math.exp(min(half / value, 30)) if value else 1
        return value / factor, max(value * factor, value + half)


@dataclass(frozen=True)
class Std(Variance):
    """The standard deviation of `output`; for a field, at each of its points."""

    _words = "standard deviation of {output}"
    _is_root = True


@dataclass(frozen=True)
class Probability(Quantity):
    """The probability that an output passes a threshold, or lies between two.

    Args:
        output: An output that is a number, or a formula.
        above: The event is that the output is greater than this.
        below: The event is that the output is less than this.
    """

    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    _range = (0.0, 1.0)
    _has_tail = _is_probability = True
    _takes_fields = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("above", "below"):
            if (threshold := getattr(self, name)) is not None:
                settle(self, **{name: checks.number(threshold, name)})
        if self.above is None and self.below is None:
            raise InputError(f"A Probability of {self.output!r} needs above, below or both.")
        low, high = self._ends
        if low >= high:
            raise InputError(f"A Probability of {self.output!r} needs above to be less than below.")

    def __str__(self) -> str:
        if self.above is None:
            return f"P({self.output} < {self.below:.12g})"
        if self.below is None:
            return f"P({self.output} > {self.above:.12g})"
        return f"P({self.above:.12g} < {self.output} < {self.below:.12g})"

    @property
    def _ends(self) -> tuple[float, float]:
        """The event is that the output lies between these two."""
        low = -math.inf if self.above is None else self.above
        high = math.inf if self.below is None else self.below
        return low, high

    @property
    def _edge(self) -> tuple[int, float]:
        """The sign and the threshold of a one-sided event, as in a `Tail`."""
        return (-1, self._ends[1]) if self.above is None else (1, self.above)

    def _of_values(self, values: np.ndarray) -> float:
        low, high = self._ends
        return float(np.mean((low < values) & (values < high)))

    def _one_sided(self, outputs: Sequence[str]) -> Quantity:
        """Return an event between two thresholds as that of a positive margin to the nearer one."""
        if None in (self.above, self.below):
            return self
        text = quoted(self.output) if self.output in outputs else f"({self.output})"
        return Probability(f"min({text} - {self.above!r}, {self.below!r} - {text})", above=0)

    def _tail(self, median: float) -> Tail:
        sign, threshold = self._edge
        opposite = sign * median > sign * threshold
        return Tail(-sign if opposite else sign, threshold, opposite=opposite)

    def _point(self, value: float) -> tuple[float, float] | None:
        if self.above is None:
            return self._ends[1], value
        return (self.above, 1 - value) if self.below is None else None

    def _interval(self, value: float, error: Uncertainty, confidence: float) -> tuple[float, float]:
        return binomial_interval(value, error.stderr, confidence, error.unsolved)


def binomial_interval(
    chance: float, stderr: float, confidence: float = 0.95, unsolved: float = 0.0
) -> tuple[float, float]:
    """Return the interval of as many plain samples as would give a probability this error.

    Inputs with the probability `unsolved` may all belong to the rarer side.
    """
    rarer = min(chance, 1 - chance)
    tail = (1 - confidence) / 2
    samples = max(rarer * (1 - rarer), stderr) / stderr**2
    events = rarer * samples
    # Jeffreys' bound below, and Clopper and Pearson's above, where a miss is the danger.
    low = min(float(betaincinv(events + 0.5, samples - events + 0.5, tail)), rarer)
    high = min(float(betaincinv(events + 1, samples - events, 1 - tail)) + unsolved, 1.0)
    return (low, high) if chance <= 0.5 else (1 - high, 1 - low)


@dataclass(frozen=True)
class Quantile(Quantity):
    """The value that an output stays at or below with a given probability.

    Args:
        output: An output or a formula. For a field, the quantile is that of each entry.
        level: That probability, strictly between 0 and 1.
    """

    level: float

    _words = "{level:g} quantile of {output}"
    _has_tail = True
    _least_freedom = 60  # since its error already allows for having seen few events

    def __post_init__(self) -> None:
        super().__post_init__()
        label = f"A {type(self).__name__}'s level"
        settle(self, level=checks.number(self.level, label))
        if not 0 < self.level < 1:
            raise InputError(f"{label} must lie between 0 and 1, not {self.level:g}.")

    @property
    def _beyond(self) -> float:
        return min(self.level, 1 - self.level)

    def _of_values(self, values: np.ndarray) -> float:
        return float(np.quantile(values, self.level))

    def _tail(self, median: float) -> Tail:
        return Tail(1 if self.level >= 0.5 else -1, median, self._beyond)

    def _point(self, value: float) -> tuple[float, float] | None:
        return value, self.level

    def _interval(self, value: float, error: Uncertainty, confidence: float) -> tuple[float, float]:
        low, high = super()._interval(value, error, confidence)
        if error.unbounded:
            return (low, math.inf) if self.level >= 0.5 else (-math.inf, high)
        return low, high


@dataclass(frozen=True)
class CVaR(Quantile):
    """The conditional value at risk, which is the mean of an output above one of its quantiles.

    Args:
        output: An output that is a number, or a formula.
        level: That of the quantile. 0.99 gives the mean of the highest 1%.
    """

    _words = "{level:g} CVaR of {output}"
    _takes_fields = False
    _least_freedom = 0
    _point = Quantity._point

    def _of_values(self, values: np.ndarray) -> float:
        quantile = super()._of_values(values)
        return quantile + float(np.maximum(values - quantile, 0).mean()) / (1 - self.level)

    def _tail(self, median: float) -> Tail:
        return Tail(1, median, 1 - self.level, excess=True)


@dataclass(frozen=True)
class Ratio(Quantity):
    """The mean of one output over the mean of another.

    Args:
        output: The numerator, which is an output that is a number, or a formula.
        denominator: The same for the denominator.
    """

    denominator: str

    _words = "ratio of the means of {output} and {denominator}"
    _takes_fields = False

    @property
    def _texts(self) -> tuple[str, ...]:
        return self.output, self.denominator

    def _of_values(self, values: np.ndarray) -> float:
        return float(values[0].mean() / values[1].mean())


@dataclass(frozen=True)
class Covariance(Quantity):
    """The covariance of two outputs.

    Args:
        output: An output that is a number, or a formula.
        other: A second one.
    """

    other: str

    _words = "covariance of {output} and {other}"
    _takes_fields = False
    _share_of_freedom = 0.5  # as for a variance
    _least_freedom = 1

    @property
    def _texts(self) -> tuple[str, ...]:
        return self.output, self.other

    def _of_values(self, values: np.ndarray) -> float:
        return float(np.cov(values)[0, 1])


KINDS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Mean, Variance, Std, Probability, Quantile, CVaR, Ratio, Covariance)
}


def means_of(outputs: Iterable[str]) -> dict[str, Quantity]:
    return {output: Mean(output) for output in outputs}


def with_means(asked: Mapping[str, Quantity], outputs: Iterable[str]) -> dict[str, Quantity]:
    """Return the quantities, and then the outputs' means that are not among them."""
    others = {name: mean for name, mean in means_of(outputs).items() if mean not in asked.values()}
    return {**asked, **others}


def as_json(quantity: Quantity) -> dict[str, Any]:
    given = {key: value for key, value in vars(quantity).items() if value is not None}
    return {"kind": type(quantity).__name__.lower(), **given}


def from_json(content: Mapping[str, Any]) -> Quantity:
    """Return the quantity that has this `kind` and these arguments."""
    arguments = dict(content)
    kind = arguments.pop("kind", None)
    checks.position(kind, list(KINDS), "kind of quantity")
    try:
        return KINDS[kind](**arguments)
    except TypeError:
        keys = ", ".join(each.name for each in fields(KINDS[kind]))
        raise InputError(f"A {kind} has the keys kind, {keys}.") from None


def checked(
    quantities: Any, problem: Problem, inputs: Callable[[], Sequence[str]]
) -> dict[str, Quantity]:
    """Return a user's quantities if they suit the problem. `inputs` names the numeric inputs."""
    if quantities is None:
        return {}
    if not isinstance(quantities, Mapping):
        raise InputError("quantities must map names to quantities, as {'spread': Std('drag')}.")
    for name in checks.names(quantities, "quantities"):
        quantity = quantities[name]
        if not isinstance(quantity, Quantity):
            raise InputError(f"The quantity {name!r} must be such as bluest.Std, not {quantity!r}.")
        for text in quantity._texts:
            if text in problem.fields:
                _require_fit(problem, text, name, quantity)
            elif text not in problem.outputs:
                _check_formula(text, name, problem, inputs)
        if name in problem.outputs and quantity != Mean(name):
            raise InputError(f"The quantity {name!r} has the name of an output. Choose another.")
    return dict(quantities)


def _check_formula(
    text: str, name: str, problem: Problem, inputs: Callable[[], Sequence[str]]
) -> None:
    """Refuse a formula of the quantity `name`, unless it gives one number for each run."""
    try:
        names = formula_of(text).names
    except InputError as error:
        known = ", ".join(problem.outputs)
        raise InputError(
            f"Unknown output of the quantity {name!r}. {error} The outputs are {known:.300}."
        ) from None
    if not names:
        raise InputError(f"The formula of the quantity {name!r} has no output and no input.")
    given = dict.fromkeys(names, np.array([np.nan]))
    for used in names:
        if used in problem._series:
            given[used] = np.full(np.append(problem.fields[used].shape, 1), np.nan)
        elif used in problem.fields:
            raise InputError(
                f"The formula of the quantity {name!r} cannot use {used!r}. It may use fields that "
                f"are on no mesh and have {SERIES:,} entries in all. Have the model return the "
                "number as an output."
            )
        elif used not in problem.outputs:
            checks.position(
                used, [*problem.outputs, *inputs()], f"output of the quantity {name!r}:"
            )
    if formula_of(text)(given).ndim > 1:
        raise InputError(
            f"The quantity {name!r} needs a number, but its formula gives an array. Take an entry, "
            "as in history[-1], or its min, max, mean or sum."
        )


def _require_fit(problem: Problem, field: str, name: str, quantity: Quantity) -> None:
    """Refuse a quantity that cannot be asked of this field."""
    if quantity.output != field or not quantity._takes_fields:
        raise InputError(f"The quantity {name!r} needs a number; {field!r} is a field.")
    size = problem.fields[field].size
    entries = sum(each.size for each in problem.fields.values())
    if quantity._has_tail and (size > BAND or entries > 2 * BAND):
        raise InputError(
            f"For the quantile {name!r}, a field may have {BAND:,} entries, and all fields "
            f"together twice as many. {field!r} has {size:,} of {entries:,}."
        )
