"""Samples a script's groups. It draws from its own generators, so each rank does an equal share."""

import hashlib
import inspect
import timeit
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...execution import labels
from ...execution.engines.leaving import wait
from ...execution.engines.mpi import on_root, portable
from ...execution.faults import describe
from ...runs.copies import Copier
from ...support.errors import ModelError
from ...support.launchers import hidden_from_children
from .sample_files import Sample, append_samples

QUICK = 0.1  # seconds, below which a model is timed five times
CHUNK = 1 << 16  # numbers that are summed at once
COMPARED = 256  # of each rank's first samples, to see whether two have the same seed
InnerProduct = Callable[[Any, Any], float]


class Measurement(NamedTuple):
    """One output of some successful samples of a group."""

    samples: int
    means: np.ndarray  # models × the output's shape
    squares: Any = 0.0  # models × models: the summed inner products of the deviations from `means`


def pooled(parts: Sequence[Measurement], product: InnerProduct) -> Measurement:
    """Join measurements of different samples, in a way in which a large mean costs no digits."""
    counts, means, squares = zip(*parts)
    shifts = np.array(means) - means[0]
    shift = np.average(shifts, axis=0, weights=counts)
    deviations = ((shifts - shift).T * np.sqrt(counts)).T
    if deviations.ndim == 2:  # an inner product of numbers is a multiple of their product
        between = product(np.float64(1), np.float64(1)) * deviations.T @ deviations
    else:
        between = sum(np.array([[product(a, b) for a in row] for b in row]) for row in deviations)
    return Measurement(sum(counts), means[0] + shift, sum(squares) + between)


class ScriptSampler:
    """Calls the methods of the user's BLUEProblem. Every rank of its communicator does the same."""

    def __init__(self, script: Any) -> None:
        self._script = script
        self._params = script.params
        self._comm = script.get_comm()
        self._size: int = getattr(self._comm, "size", 1)
        self._takes_count = len(inspect.signature(script.sampler).parameters) > 1
        self._batch = self._params["sample_batch_size"] if self._takes_count else 1

    def group(self, models: list[int], samples: int) -> list[Measurement]:
        """Run the models together on so many samples, and return a measurement of each output."""
        share = len(range(getattr(self._comm, "rank", 0), samples, self._size))
        shares, digests, kept = zip(*self._on_each_rank(lambda: self._measure(models, share)))
        parts = list(filter(None, shares))
        if not parts:
            raise ModelError(f"All {samples} samples of the models {models} failed.")
        if self._size > 1 and _repeat_each_other(digests[0], digests[1]):
            raise ModelError("The ranks drew the same samples. Seed the generator by the rank.")
        if self._params["samplefile"]:
            joined = [sample for each in kept for sample in each]
            on_root(lambda: append_samples(self._params, models, joined), comm=self._comm)
        return self._pooled(parts)

    def seconds(self, model: int) -> float:
        """Time one sample of a model, after a first one that may compile something."""

        def timed() -> Any:
            return timeit.timeit(lambda: self._evaluate([model], 1), number=1)

        self._on_each_rank(timed)
        times = self._on_each_rank(timed)
        if np.mean(times) < QUICK:
            times += [seconds for _ in range(4) for seconds in self._on_each_rank(timed)]
        return float(np.median(times))

    def _on_each_rank(self, action: Callable[[], Any]) -> list[Any]:
        """Return each rank's value. An error on any rank is raised on all."""
        if self._size == 1:
            return [action()]
        value = failure = None
        try:
            with hidden_from_children():
                value = action()
        except BaseException as error:
            failure = error
        wait(self._comm.Ibarrier().Test)
        values, errors = zip(*self._comm.allgather((value, failure and portable(failure))))
        for first in filter(None, (failure, *errors)):
            raise first
        return list(values)

    def _pooled(self, parts: Sequence[list[Measurement]]) -> list[Measurement]:
        return list(map(pooled, zip(*parts), self._script.get_models_inner_products()))

    def _measure(
        self, models: list[int], count: int
    ) -> tuple[list[Measurement], list[bytes], list[Sample]]:
        """Return this rank's measurements, its first samples' digests, and any samples to save."""
        parts = []
        digests: list[bytes] = []
        kept = []
        for sample in self._successes(models, count):
            if len(digests) < COMPARED:
                digest = hashlib.sha256(b"".join(map(np.ndarray.tobytes, sample.outputs))).digest()
                if [digest] != digests[-1:]:  # so that a mostly constant output shows its events
                    digests.append(digest)
            parts.append([Measurement(1, values) for values in sample.outputs])
            if len(parts) * sum(values.size for values in sample.outputs) > CHUNK:
                parts = [self._pooled(parts)]
            if self._params["samplefile"]:
                kept.append(sample)
        return self._pooled(parts), digests, kept

    def _successes(self, models: list[int], count: int) -> Iterator[Sample]:
        """Yield the samples whose values are finite. Another is an error, unless it is skipped."""
        for start in range(0, count, self._batch):
            for sample in self._evaluate(models, min(self._batch, count - start)):
                if all(np.isfinite(values).all() for values in sample.outputs):
                    yield sample
                elif self._params["on_failure"] != "skip":
                    raise ModelError(
                        f"The models {models} gave NaN or infinity: {describe(sample.outputs)}. To "
                        "draw another sample would bias the means. Mend the model, or give "
                        'on_failure="skip" to accept means that are conditional on success.\n'
                        f"Input: {describe(sample.inputs)}"
                    )

    def _evaluate(self, models: list[int], count: int) -> list[Sample]:
        """Draw and evaluate one batch, and return its samples."""
        script = self._script
        extra = [count] if self._takes_count else []
        inputs = script.sampler(list(models), *extra)
        # A script may fill the same array again for its next sample.
        saved = list(map(Copier(), inputs)) if self._params["samplefile"] else inputs
        answer = script.evaluate(list(models), inputs)
        try:
            arrays = [labels.numbers(list(part)).astype(float) for part in answer]
            if count == 1:  # a batch of one may come with its axis or without
                arrays = [each if each.shape[1:2] == (1,) else each[:, None] for each in arrays]
            if [each.shape[:2] for each in arrays] != [(len(models), count)] * script.n_outputs:
                raise ValueError(
                    f"it must give {script.n_outputs} list(s), with each model's {count} sample(s)"
                )
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"evaluate gave a wrong answer for the models {models}: {error}."
            ) from None
        return [
            Sample(
                saved if self._batch == 1 else [_entry(each, k, count) for each in saved],
                [each[:, k] for each in arrays],
            )
            for k in range(count)
        ]


def _entry(batch: Any, k: int, count: int) -> Any:
    """Return one input of a batch, or None if the batch is not a sequence of its inputs."""
    return batch[k] if hasattr(batch, "__len__") and len(batch) == count else None


def _repeat_each_other(first: Sequence[bytes], second: Sequence[bytes]) -> bool:
    """Tell whether two ranks share a stretch of samples that is too varied to recur by chance.

    One rank may be a few samples ahead, since an earlier group's count was odd.
    """
    margin = len(second) // 4
    stretch = second[margin : len(second) - margin]
    return len(set(stretch)) > 5 and b"".join(stretch) in b"".join(first)
