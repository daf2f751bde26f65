"""What may be asked of an output, beyond its mean."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from scipy.special import betaincinv, stdtrit

from ..support import checks
from ..support.errors import InputError
from ..support.frozen import settle
from .formulas import formula_of, quoted
from .problem import Problem

BAND = 10_000  # entries of a field that may have a quantile


@dataclass(frozen=True)
class Quantity:
    output: str

    def __post_init__(self) -> None:
        for text in self._texts:
            checks.names([text], f"The output of a {type(self).__name__}")

    @property
    def _texts(self) -> tuple[str, ...]:
        """The outputs or formulas that it is about."""
        return (self.output,)

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()} of {self.output}"

    def _interval(
        self, value: float, stderr: float, freedom: float, confidence: float
    ) -> tuple[float, float]:
        half = float(stdtrit(freedom, (1 + confidence) / 2)) * stderr
        return value - half, value + half


@dataclass(frozen=True)
class Mean(Quantity):
    """The mean of `output`."""


@dataclass(frozen=True)
class Variance(Quantity):
    """The variance of `output`; for a field, at each of its points."""

    def _interval(
        self, value: float, stderr: float, freedom: float, confidence: float
    ) -> tuple[float, float]:
        # Squares have long tails, so their own error is known less well than it seems.
        half = super()._interval(0, stderr, max(freedom / 2, 1), confidence)[1]
        # Its error grows with it, so the interval is even in the logarithm.
        factor = math.exp(min(half / value, 30)) if value else 1
        return value / factor, max(value * factor, value + half)


@dataclass(frozen=True)
class Std(Variance):
    """The standard deviation of `output`; for a field, at each of its points."""

    def __str__(self) -> str:
        return f"standard deviation of {self.output}"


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

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {
            k: checks.number(v, k) for k, v in vars(self).items() if k != "output" and v is not None
        }
        if not given:
            raise InputError(f"A Probability of {self.output!r} needs above, below or both.")
        if given.get("above", -math.inf) >= given.get("below", math.inf):
            raise InputError(f"A Probability of {self.output!r} needs above to be less than below.")
        settle(self, **given)

    @property
    def _edge(self) -> tuple[int, float]:
        """The event is that the sign × the output is above the sign × the threshold."""
        return (-1, self.below or 0.0) if self.above is None else (1, self.above)

    def __str__(self) -> str:
        if self.above is not None and self.below is not None:
            return f"P({self.above:.12g} < {self.output} < {self.below:.12g})"
        event = f"< {self.below:.12g}" if self.above is None else f"> {self.above:.12g}"
        return f"P({self.output} {event})"

    def _interval(
        self, value: float, stderr: float, freedom: float, confidence: float
    ) -> tuple[float, float]:
        """The binomial interval of as many plain samples as would give this error."""
        rarer, tail = min(value, 1 - value), (1 - confidence) / 2
        samples = max(rarer * (1 - rarer), stderr) / stderr**2
        events = rarer * samples
        # Jeffreys' bound below, and Clopper and Pearson's above, where a miss is the danger.
        low = min(float(betaincinv(events + 0.5, samples - events + 0.5, tail)), rarer)
        high = float(betaincinv(events + 1, samples - events, 1 - tail))
        return (low, high) if value <= 0.5 else (1 - high, 1 - low)


@dataclass(frozen=True)
class Quantile(Quantity):
    """The value that an output stays at or below with a given probability.

    Args:
        output: An output or a formula. For a field, the quantile is that of each entry.
        level: That probability, strictly between 0 and 1.
    """

    level: float

    def __post_init__(self) -> None:
        super().__post_init__()
        label = f"A {type(self).__name__}'s level"
        settle(self, level=checks.number(self.level, label))
        if not 0 < self.level < 1:
            raise InputError(f"{label} must lie between 0 and 1, not {self.level:g}.")

    def __str__(self) -> str:
        return f"{self.level:g} quantile of {self.output}"

    def _interval(
        self, value: float, stderr: float, freedom: float, confidence: float
    ) -> tuple[float, float]:
        """Its error already allows for having seen few events, so Student's t need not as well."""
        return super()._interval(value, stderr, max(freedom, 60), confidence)


@dataclass(frozen=True)
class CVaR(Quantile):
    """The conditional value at risk, which is the mean of an output above one of its quantiles.

    Args:
        output: An output that is a number, or a formula.
        level: That of the quantile. 0.99 gives the mean of the highest 1%.
    """

    def __str__(self) -> str:
        return f"{self.level:g} CVaR of {self.output}"

    _interval = Quantity._interval


@dataclass(frozen=True)
class Ratio(Quantity):
    """The mean of one output over the mean of another.

    Args:
        output: The numerator, which is an output that is a number, or a formula.
        denominator: The same for the denominator.
    """

    denominator: str

    @property
    def _texts(self) -> tuple[str, ...]:
        return self.output, self.denominator

    def __str__(self) -> str:
        return f"ratio of the means of {self.output} and {self.denominator}"


@dataclass(frozen=True)
class Covariance(Quantity):
    """The covariance of two outputs.

    Args:
        output: An output that is a number, or a formula.
        other: A second one.
    """

    other: str

    @property
    def _texts(self) -> tuple[str, ...]:
        return self.output, self.other

    def __str__(self) -> str:
        return f"covariance of {self.output} and {self.other}"

    def _interval(
        self, value: float, stderr: float, freedom: float, confidence: float
    ) -> tuple[float, float]:
        return super()._interval(
            value, stderr, max(freedom / 2, 1), confidence
        )  # as for a variance


KINDS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Mean, Variance, Std, Probability, Quantile, CVaR, Ratio, Covariance)
}


def as_json(quantity: Quantity) -> dict[str, Any]:
    given = {key: value for key, value in vars(quantity).items() if value is not None}
    return {"kind": type(quantity).__name__.lower(), **given}


def from_json(content: Mapping[str, Any]) -> Quantity:
    kind = list(KINDS)[checks.position(content.get("kind"), list(KINDS), "kind of quantity")]
    return KINDS[kind](**{key: value for key, value in content.items() if key != "kind"})


def needs_values(quantity: Quantity) -> bool:
    """Whether it needs the samples themselves, and not just their sums."""
    return isinstance(quantity, Probability | Quantile)


def one_sided(quantity: Quantity, outputs: Sequence[str]) -> Quantity:
    """To lie between two thresholds is to have a positive margin to the nearer one."""
    if not isinstance(quantity, Probability) or None in (quantity.above, quantity.below):
        return quantity
    text = quoted(quantity.output) if quantity.output in outputs else f"({quantity.output})"
    return Probability(f"min({text} - {quantity.above!r}, {quantity.below!r} - {text})", above=0)


def checked(
    quantities: Any, problem: Problem, inputs: Callable[[], Sequence[str]]
) -> dict[str, Quantity]:
    """`inputs` gives the names of those that are numbers."""
    if quantities is None:
        return {}
    if not isinstance(quantities, Mapping):
        raise InputError("quantities must map names to quantities, as {'spread': Std('drag')}.")
    for name in checks.names(quantities, "quantities"):
        quantity = quantities[name]
        if not isinstance(quantity, Quantity):
            raise InputError(f"The quantity {name!r} must be such as bluest.Std, not {quantity!r}.")
        for used in (used for text in quantity._texts for used in _names_in(text, name, problem)):
            if used not in problem.outputs:
                known = [*problem.outputs, *inputs()]
                checks.position(used, known, f"output of the quantity {name!r}:")
            elif used in problem.fields:
                _require_fit(problem, used, name, quantity)
        if name in problem.outputs and quantity != Mean(name):
            raise InputError(f"The quantity {name!r} has the name of an output. Choose another.")
    return dict(quantities)


def _names_in(text: str, name: str, problem: Problem) -> Sequence[str]:
    if text in problem.outputs:
        return [text]
    try:
        names = formula_of(text).names
    except InputError as error:
        known = ", ".join(problem.outputs)
        raise InputError(
            f"Unknown output of the quantity {name!r}. {error} The outputs are {known:.300}."
        ) from None
    if not names:
        raise InputError(f"The formula of the quantity {name!r} has no output and no input.")
    return names


def _require_fit(problem: Problem, field: str, name: str, quantity: Quantity) -> None:
    if quantity._texts != (field,) or isinstance(quantity, Probability | CVaR):
        raise InputError(f"The quantity {name!r} needs a number; {field!r} is a field.")
    entries = sum(each.size for each in problem.fields.values())
    if isinstance(quantity, Quantile) and (problem.fields[field].size > BAND or entries > 2 * BAND):
        raise InputError(
            f"For the quantile {name!r}, a field may have {BAND:,} entries, and all fields "
            f"together twice as many. {field!r} has {problem.fields[field].size:,} of {entries:,}."
        )
