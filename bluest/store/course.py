"""Where an adaptive estimate has got to, so that a later call carries on from there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..support import files
from ..values.estimate import Round


@dataclass
class Course:
    """Models are given by name, or by position in version 1. Counts are by stream."""

    order: list[Any]
    costs: dict[Any, float]
    finished: dict[Any, list[int]]  # the counts of the last whole round
    counts: dict[Any, list[int]]  # and those of the round that is under way, or was the last
    probes: list[tuple[Any, int]]
    chain: list[Any]
    retained: Sequence[str] = ()  # the models that earlier questions need
    goal: str = ""  # that the last round was planned for
    questions: str = ""  # that the history is about
    history: Sequence[Round] = ()  # of the rounds before the last

    def named(self, first_models: Sequence[str]) -> Self:
        """With names in place of any positions."""
        if isinstance(self.order[0], str):
            return self
        changes: dict[str, Any] = {}
        for key in ("order", "chain"):
            changes[key] = [first_models[model] for model in getattr(self, key)]
        for key in ("costs", "finished", "counts"):
            changes[key] = dict(zip(first_models, getattr(self, key).values()))
        return replace(self, **changes)

    def save(self, path: files.PathLike) -> None:
        content = {**vars(self), "history": [each._asdict() for each in self.history]}
        files.write_document(path, "course", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "course") as content:
            if content["version"] == 1:
                return cls._from_steps(content)
            given = {key: content[key] for key in cls.__dataclass_fields__}
            return cls(**{**given, "history": [Round(**each) for each in given["history"]]})

    @classmethod
    def _from_steps(cls, content: dict[str, Any]) -> Self:
        counts = [np.array(step["counts"]) for step in content["steps"]]
        before, last = (dict(enumerate(each.tolist())) for each in [0 * counts[0], *counts][-2:])
        costs = dict(enumerate(content["costs"]))
        return cls(content["order"], costs, before, last, [], content["steps"][-1]["chain"])
