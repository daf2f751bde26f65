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
        """Return an empty tally for its samples."""
        return Tally(self.stream, layout, self.kept, self.inputs)


@dataclass(frozen=True)
class Task:
    """The samples of a job that one worker is given. `job` is its place in the scheduler."""

    job: int
    start: int
    stop: int


def job_for(problem: Problem, stretch: Stretch, tally: Tally, versions: Sequence[str]) -> Job:
    """Return the job that adds a stretch of samples to its tally."""
    stream, stop, first, cost = stretch
    places = tuple(map(problem.names.index, stream.models))
    batch = _batch(problem, places, stretch)
    return Job(stream, places, stop, batch, cost, first, tally.kept, tally.inputs, versions)


def _batch(problem: Problem, places: tuple[int, ...], stretch: Stretch) -> int:
    """Choose a batch from the counts, not the clock, as a model's last bits may depend on it."""
    models = [problem.models[place] for place in places]
    if not all(model.vectorized for model in models):
        return 1
    usual = stretch.stop // BATCHES
    if stretch.stream.design.shared:
        entries = sum(field.size for field in problem.fields.values())
        usual = (stretch.stop - stretch.first) // BATCHES_IN_A_ROUND
        usual = min(usual, LARGEST_ANSWER // max(entries, 1))
    batch = min(1 << max(usual.bit_length() - 1, 0), LARGEST_BATCH)
    return int(min((model.batch_size for model in models if model.batch_size), default=batch))
