"""Where an adaptive estimate has got to, so that a later call carries on from there."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class RoundState(NamedTuple):
    """The checkpoint's entry for one design. Models go by their labels, and counts by stream."""

    order: Sequence[str]
    costs: Mapping[str, float]
    finished: Mapping[str, list[int]]  # the counts of the last whole round
    counts: Mapping[str, list[int]]  # and those of the round that is under way, or was the last
    probes: Sequence[tuple[str, int]]
    chain: Sequence[str]
    retained: Sequence[str] = ()  # the models that earlier questions need
    request: str = ""  # that the last round was planned for
    questions: str = ""  # that the history is about
    history: Sequence[Any] = ()  # of the rounds before the last
    ahead: int = 0
