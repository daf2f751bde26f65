"""Where an adaptive estimate has got to, so that a later call carries on from there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ...runs.design import Design
from ...support import files
from ...values.estimate import Round


def key_of(design: Design) -> list[object]:
    """What the course on such a design is remembered under."""
    return [design.kind, bool(design.group), "thin" if design.thin else None]


@dataclass
class Course:
    """Models are given by name. Counts are by stream."""

    order: list[str]
    costs: dict[str, float]
    finished: dict[str, list[int]]  # the counts of the last whole round
    counts: dict[str, list[int]]  # and those of the round that is under way, or was the last
    probes: list[tuple[str, int]]
    chain: list[str]
    retained: Sequence[str] = ()  # the models that earlier questions need
    goal: str = ""  # that the last round was planned for
    questions: str = ""  # that the history is about
    history: Sequence[Round] = ()  # of the rounds before the last
    ahead: int = 0

    def save(self, path: files.PathLike) -> None:
        content = {**vars(self), "history": [each._asdict() for each in self.history]}
        files.write_document(path, "course", content)

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        with files.read_document(path, "course") as content:
            content = {"ahead": 0, **content}
            given = {key: content[key] for key in cls.__dataclass_fields__}
            return cls(**{**given, "history": [Round(**each) for each in given["history"]]})
