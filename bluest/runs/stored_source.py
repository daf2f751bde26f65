"""A source that calls no model, with which a finished question is answered again."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..results.estimate import Round
from ..support.errors import StoreError
from .design import Stretch
from .runs import Runs
from .tally import Tally

UNFINISHED = "The store has not finished this very question. Run the study without --analyze."


class StoredSource:
    """Gives the stored runs, and refuses a question that needs any other run or decision."""

    workers = 1

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.problem = runs.problem

    def sample(self, stretches: Sequence[Stretch], label: str) -> list[Tally]:
        if any(map(self.runs.missing, stretches)):
            raise StoreError(UNFINISHED)
        return [self.runs.tally(each.stream, each.stop) for each in stretches]

    def remember(self, key: str, value: Any) -> None:
        raise StoreError(UNFINISHED)

    def publish(self, name: str, result: Any) -> None:
        """Save nothing, since the store is only read."""

    def note(self, latest: Round, final: Callable[[], Mapping[str, int]] | None = None) -> None:
        """Show no status, since nothing runs."""
