"""All that an estimator may ask of the outside world."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from ..problem import Problem
from ..results.estimate import Round
from .design import Stretch
from .runs import Runs
from .tally import Tally


class Source(Protocol):
    """Evaluates models. The same request always gets the same bits, wherever it is evaluated."""

    problem: Problem
    runs: Runs
    workers: int

    def sample(self, stretches: Sequence[Stretch], label: str) -> list[Tally]:
        """Add what is missing of each to the runs. A group may later be asked only for more."""

    def remember(self, key: str, value: Any) -> None:
        """Put JSON values and arrays into the runs' checkpoint, which a store saves."""

    def publish(self, name: str, result: Any) -> None:
        """Save a result for the user, if there is a store."""

    def note(self, latest: Round, final: Callable[[], Mapping[str, int]] | None = None) -> None:
        """Pass the estimates so far, and a forecast of each model's runs, to the status."""
