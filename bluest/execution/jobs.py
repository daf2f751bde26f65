"""The units of work."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..problem import Problem
from ..runs.design import Stream, Stretch
from ..runs.layout import Layout
from ..runs.tally import Tally

BATCHES = 128  # a vectorised group is cut into at least this many, to share out and to save
LARGEST_BATCH = 8192
BATCHES_IN_A_ROUND = 16
LARGEST_ANSWER = 1 << 22  # numbers, in a batch of an adaptive estimate


@dataclass(frozen=True)
class Job:
    """Samples first … samples − 1 of one stream. Batches start at multiples of `batch`."""

    stream: Stream
    models: tuple[int, ...]  # their places in the problem
    samples: int
    batch: int
    cost: float
    first: int = 0
    kept: int = 0  # the first samples, whose rows the root needs
    inputs: Sequence[str] = ()  # that it needs in them
    versions: Sequence[str] = ()  # of the models, if the runs are to be saved

    def tally(self, layout: Layout) -> Tally:
        """Return an empty one."""
        return Tally(self.stream, layout, self.kept, self.inputs)


@dataclass(frozen=True)
class Task:
    job: int
    start: int
    stop: int


def job_for(problem: Problem, stretch: Stretch, tally: Tally, versions: Sequence[str]) -> Job:
    stream, stop, first, cost = stretch
    models, usual = tuple(map(problem.names.index, stream.models)), stop // BATCHES
    if stream.design.shared:
        entries = sum(field.size for field in problem.fields.values())
        usual = min((stop - first) // BATCHES_IN_A_ROUND, LARGEST_ANSWER // max(entries, 1))
    batch = _batch(problem, models, usual)
    return Job(stream, models, stop, batch, cost, first, tally.kept, tally.inputs, versions)


def _batch(problem: Problem, models: tuple[int, ...], usual: int) -> int:
    """Batches follow from the counts, not the clock: a model's last bits may depend on them."""
    members = [problem.models[i] for i in models]
    if not all(model.vectorized for model in members):
        return 1
    batch = min(1 << max(usual.bit_length() - 1, 0), LARGEST_BATCH)
    return int(min((model.batch_size for model in members if model.batch_size), default=batch))
