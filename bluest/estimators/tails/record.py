"""What a store remembers of the search: how each of its runs came to be drawn."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from ...support import files
from ...values.estimate import Round
from ...values.quantities import Quantity, as_json, from_json


@dataclass(frozen=True)
class Draw:
    """One model's runs in a batch. They are at these `places` among the runs of the draw before."""

    model: str
    digest: str  # of their points
    places: list[int]
    weights: list[float]  # the probability that each stands for


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs for one quantity, from the cheapest model of a chain to the finest.

    Those without a quantity come from widened inputs, or trace where the solver fails.
    """

    round: int
    quantity: Quantity | None
    draws: Sequence[Draw]
    samples: dict[str, int]  # by model, the ordinary ones that its guide knew
    pool: int = 0  # the points that it was drawn from
    width: float = 0.0  # of the inputs, if they were widened

    @property
    def chain(self) -> tuple[str, ...]:
        return tuple(draw.model for draw in self.draws)

    @property
    def rows(self) -> list[np.ndarray]:
        """For each draw, its runs' places among those of the first."""
        rows = [np.arange(len(self.draws[0].places))]
        for draw in self.draws[1:]:
            rows.append(rows[-1][draw.places])
        return rows


@dataclass
class Logbook:
    batches: list[Batch] = field(default_factory=list)  # of whole rounds
    goal: str = ""  # the request that was last under way
    left: list[str] | None = None  # once its search has ended, what it left to ordinary samples
    history: list[Round] = field(default_factory=list)

    def save(self, path: files.PathLike) -> None:
        batches = [
            {**asdict(each), "quantity": each.quantity and as_json(each.quantity)}
            for each in self.batches
        ]
        history = [each._asdict() for each in self.history]
        files.write_document(path, "search", {**vars(self), "batches": batches, "history": history})

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "search") as content:
            for each in content["batches"]:
                each["quantity"] = each["quantity"] and from_json(each["quantity"])
                each["draws"] = [Draw(**draw) for draw in each["draws"]]
            batches = [Batch(**each) for each in content["batches"]]
            history = [Round(**each) for each in content["history"]]
            return cls(batches, content["goal"], content["left"], history)
