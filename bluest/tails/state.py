"""The checkpoint's entry for the search, which says how each of its runs came to be drawn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..quantities import Quantity, as_json, from_json
from ..results.estimate import Round
from ..runs.design import TARGETED, Design, Stream
from ..runs.runs import Runs

KEY = "search"


class Draw(NamedTuple):
    """One model's runs in a batch. They are at these `places` among the runs of the draw before."""

    model: str
    digest: str  # of their points, which the checkpoint has under this key
    places: Sequence[int]
    weights: Sequence[float]  # the probability that each stands for

    def stream(self, runs: Runs) -> Stream:
        design = Design(TARGETED, grain=1, digest=self.digest, points=runs.checkpoint[self.digest])
        return Stream(design, (self.model,))


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs for one quantity, from the cheapest model of a chain to the finest.

    Those without a quantity come from widened inputs, or trace where the solver fails.
    """

    round: int
    quantity: Quantity | None
    draws: list[Draw]  # which grow while the batch is being run
    samples: dict[str, int]  # by model, the ordinary ones that its guide knew
    pool: int = 0  # the points that it was drawn from
    width: float = 0.0  # of the inputs, if they were widened
    leans: bool = False  # whether its guide was poor, and so leaned on the runs of the event

    @property
    def chain(self) -> tuple[str, ...]:
        return tuple(draw.model for draw in self.draws)

    @property
    def rows(self) -> list[np.ndarray]:
        """The places of each draw's runs among those of the first draw."""
        rows = [np.arange(len(self.draws[0].places))]
        for draw in self.draws[1:]:
            rows.append(rows[-1][draw.places])
        return rows


@dataclass
class SearchState:
    batches: list[Batch] = field(default_factory=list)  # of whole rounds
    request: str = ""  # that was last under way
    left: list[str] | None = None  # once its search has ended, what it left to ordinary samples
    history: list[Round] = field(default_factory=list)

    @classmethod
    def of(cls, runs: Runs) -> Self:
        """Read it from the checkpoint, up to any batch whose points were lost."""
        entry = runs.checkpoint.get(KEY, {})
        state = cls(
            [],
            entry.get("request", ""),
            entry.get("left"),
            list(map(Round._make, entry.get("history", ()))),
        )
        for each in entry.get("batches", ()):
            draws = list(map(Draw._make, each["draws"]))
            if not all(draw.digest in runs.checkpoint for draw in draws):
                state.batches = [batch for batch in state.batches if batch.round < each["round"]]
                state.left = None
                break
            quantity = each["quantity"] and from_json(each["quantity"])
            state.batches.append(Batch(**{**each, "draws": draws, "quantity": quantity}))
        return state

    def entry(self) -> dict[str, Any]:
        batches = [
            {**vars(b), "quantity": b.quantity and as_json(b.quantity)} for b in self.batches
        ]
        return {**vars(self), "batches": batches, "history": list(self.history)}


def evaluations_of(batches: Iterable[Batch], names: Sequence[str]) -> np.ndarray:
    """Count each of these models' runs in the batches."""
    draws = [draw for batch in batches for draw in batch.draws]
    return np.array([sum(len(d.places) for d in draws if d.model == name) for name in names])
