"""What may be asked of an output, beyond its mean."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from scipy.special import betaincinv, stdtrit

from ..support import checks
from ..support.errors import InputError
from ..support.frozen import settle
from .problem import Problem


@dataclass(frozen=True)
class Quantity:
    output: str

    def __post_init__(self) -> None:
        checks.names([self.output], f"The output of a {type(self).__name__}")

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
    """The probability that an output passes a threshold. Give either `above` or `below`.

    Args:
        output: The name of an output that is a number.
        above: The event is that the output is greater than this.
        below: The event is that the output is less than this.
    """

    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.above is None) == (self.below is None):
            raise InputError(f"A Probability of {self.output!r} needs either above or below.")
        side = "below" if self.above is None else "above"
        settle(self, **{side: checks.number(getattr(self, side), side)})

    @property
    def _edge(self) -> tuple[int, float]:
        """The event is that the sign × the output is above the sign × the threshold."""
        return (-1, self.below or 0.0) if self.above is None else (1, self.above)

    def __str__(self) -> str:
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
        output: The name of an output that is a number.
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
        output: The name of an output that is a number.
        level: That of the quantile. 0.99 gives the mean of the highest 1%.
    """

    def __str__(self) -> str:
        return f"{self.level:g} CVaR of {self.output}"

    _interval = Quantity._interval


KINDS: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (Mean, Variance, Std, Probability, Quantile, CVaR)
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


def is_tail(quantity: Quantity) -> bool:
    """Whether it is about what lies beyond one threshold."""
    return needs_values(quantity)


def checked(quantities: Any, problem: Problem) -> dict[str, Quantity]:
    if quantities is None:
        return {}
    if not isinstance(quantities, Mapping):
        raise InputError("quantities must map names to quantities, as {'spread': Std('drag')}.")
    for name in checks.names(quantities, "quantities"):
        quantity = quantities[name]
        if not isinstance(quantity, Quantity):
            raise InputError(f"The quantity {name!r} must be such as bluest.Std, not {quantity!r}.")
        checks.position(quantity.output, problem.outputs, f"output of the quantity {name!r}:")
        if quantity.output in problem.fields and needs_values(quantity):
            raise InputError(
                f"The quantity {name!r} needs a number; {quantity.output!r} is a field."
            )
        if name in problem.outputs and quantity != Mean(name):
            raise InputError(f"The quantity {name!r} has the name of an output. Choose another.")
    return dict(quantities)
