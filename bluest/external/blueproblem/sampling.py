"""Samples a script's groups. It draws from its own generators, so each rank does an equal share."""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...execution import labels
from ...execution.engines.leaving import wait
from ...execution.engines.mpi import portable
from ...execution.faults import describe
from ...runs.copies import Copier
from ...support.errors import ModelError
from ...support.launchers import hidden_from_children
from .sample_files import Sample, append_samples

TIMED, TIMED_SECONDS = 5, 0.5  # evaluations of a model at most, and fewer if they are slow
CHUNK = 1 << 16  # numbers that are summed at once
InnerProduct = Callable[[Any, Any], float]


class Measurement(NamedTuple):
    """One output of one group: its successful samples, and the models' means and covariance."""

    samples: int
    means: np.ndarray
    covariance: np.ndarray  # with the divisor `samples`


class ModelSums:
    """One output of one group, about its first sample, so that a large mean costs no digits."""

    def __init__(self, first: np.ndarray, product: InnerProduct) -> None:
        self.count, self.origin, self._total = 0, first, 0 * first
        self._squares, self._product = np.zeros((len(first),) * 2), product

    def add(self, values: np.ndarray) -> None:
        shifted = values - self.origin
        self.count, self._total = self.count + len(values), self._total + shifted.sum(axis=0)
        self._squares += gram(shifted, self._product)

    def moments(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The count, the mean by model, and the sums of centred products."""
        shift = self._total / self.count
        centring = gram(shift[None], self._product)
        return self.count, self.origin + shift, self._squares - self.count * centring


def gram(values: np.ndarray, product: InnerProduct) -> np.ndarray:
    """Σ over samples of the models' inner products, from samples × models × the output's shape."""
    if values.ndim == 2:
        return float(product(np.float64(1), np.float64(1))) * values.T @ values
    upper = np.zeros((values.shape[1],) * 2)
    for i, j in zip(*np.triu_indices(len(upper))):
        upper[i, j] = sum(product(sample[i], sample[j]) for sample in values)
    return upper + np.triu(upper, 1).T


class Sampler:
    """`script` is the user's BLUEProblem. Every rank of its communicator makes the same calls."""

    def __init__(self, script: Any, note: Callable[[str], None]) -> None:
        self._script, self._note, self._comm = script, note, script.get_comm()
        self.rank: int = getattr(self._comm, "rank", 0)
        self.size: int = getattr(self._comm, "size", 1)
        self._takes_count = len(inspect.signature(script.sampler).parameters) > 1

    def group(self, models: Sequence[int], samples: int) -> list[Measurement]:
        """Run the models together on so many samples, and return a measurement of each output."""
        products = self._script.get_models_inner_products()
        share, kept = samples // self.size + (self.rank < samples % self.size), list[Sample]()
        shares = self.everywhere(lambda: self._share(list(models), share, products, kept))
        parts = [part for part in shares if part]
        if not parts:
            raise ModelError(f"All {samples} samples of the models {list(models)} failed.")
        if len(parts) > 1 and parts[0][0][0] > 9 and _repeat_each_other(parts[0][0], parts[1][0]):
            raise ModelError("The ranks drew the same samples. Seed the generator by the rank.")
        if path := self._script.params["samplefile"]:
            joined = [sample for each in self.everywhere(lambda: kept) for sample in each]
            chosen = self._script.params["outputs_to_save"]
            save = partial(append_samples, path, models, joined, chosen, self._note)
            self.everywhere((lambda: None) if self.rank else save)
        return [_merged(each, product) for each, product in zip(zip(*parts), products)]

    def seconds(self, model: int) -> float:
        def timed() -> float:
            began = time.perf_counter()
            self._evaluate([model], 1)
            return time.perf_counter() - began

        self.everywhere(timed)  # the first call may compile something
        first = float(np.mean(self.everywhere(timed)))
        more = range(TIMED - 1 if first < TIMED_SECONDS / TIMED else 0)
        return max(
            float(np.median([first, *(np.mean(self.everywhere(timed)) for _ in more)])), 1e-9
        )

    def everywhere(self, action: Callable[[], Any]) -> list[Any]:
        """Each rank's value; an error on any rank is raised on all."""
        if self.size == 1:
            return [action()]
        value, failure = None, None
        try:
            with hidden_from_children():
                value = action()
        except BaseException as error:
            failure = error
        wait(self._comm.Ibarrier().Test)
        values, errors = zip(*self._comm.allgather((value, failure and portable(failure))))
        if error_found := failure or next(filter(None, errors), None):
            raise error_found
        return list(values)

    def _share(
        self, models: list[int], samples: int, products: Sequence[Any], kept: list[Sample]
    ) -> Any:
        sums, pending, done = list[ModelSums](), list[Sample](), 0
        batch = self._script.params["sample_batch_size"] if self._takes_count else 1
        while done < samples:
            for sample in self._evaluate(models, min(batch, samples - done)):
                done += 1
                if self._succeeded(sample, models):
                    pending.append(sample)
            width = sum(values.size for values in pending[0].outputs) if pending else 0
            if pending and (done == samples or len(pending) * width > CHUNK):
                sums = sums or list(map(ModelSums, pending[0].outputs, products))
                for n, each in enumerate(sums):
                    each.add(np.array([sample.outputs[n] for sample in pending]))
                if self._script.params["samplefile"]:
                    kept += pending
                pending = []
        return [each.moments() for each in sums]

    def _succeeded(self, sample: Sample, models: list[int]) -> bool:
        """Tell whether all values are finite. A failure is raised, unless failures are skipped."""
        if all(np.isfinite(values).all() for values in sample.outputs):
            return True
        if self._script.params["on_failure"] == "skip":
            return False
        raise ModelError(
            f"The models {models} gave NaN or infinity: {describe(list(sample.outputs))}. To draw "
            'another sample would bias the means. Mend the model, or give on_failure="skip" to '
            f"accept means that are conditional on success.\nInput: {describe(sample.inputs)}"
        )

    def _evaluate(self, models: list[int], count: int) -> Iterator[Sample]:
        script, extra = self._script, [count] * self._takes_count
        inputs = script.sampler(list(models), *extra)
        # A script may fill the same array again for its next sample.
        saved = list(map(Copier(), inputs)) if script.params["samplefile"] else inputs
        answer = script.evaluate(list(models), inputs)
        try:
            if len(answer) != script.n_outputs or any(len(part) != len(models) for part in answer):
                raise ValueError(
                    f"it must give {script.n_outputs} list(s) of {len(models)} value(s)"
                )
            arrays = [labels.numbers(list(part)).astype(float) for part in answer]
            if count == 1:
                # A batch of one may come with its axis or without.
                return iter(
                    [Sample(saved, [a[:, 0] if a.shape[1:2] == (1,) else a for a in arrays])]
                )
            if any(array.shape[1:2] != (count,) for array in arrays):
                raise ValueError(f"it must give each model's {count} samples of a batch")
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"evaluate gave a wrong answer for the models {models}: {error}."
            ) from None
        return (Sample(_row(saved, s, count), [a[:, s] for a in arrays]) for s in range(count))


def _row(inputs: Any, s: int, count: int) -> list[Any]:
    return [each[s] if hasattr(each, "__len__") and len(each) == count else None for each in inputs]


def _repeat_each_other(first: Any, second: Any) -> bool:
    """Equal means of reals do not come by chance; those of counts and constants may."""
    digits = first[1] * first[0] * 2**20
    return np.array_equal(first[1], second[1]) and bool(np.any(abs(digits - digits.round()) > 1e-3))


def _merged(parts: Sequence[Any], product: InnerProduct) -> Measurement:
    counts, means, squares = map(np.array, zip(*parts))
    mean = means[0] + np.tensordot(counts / counts.sum(), means - means[0], 1)
    shifts = np.array([count**0.5 * (each - mean) for count, each in zip(counts, means)])
    covariance = (squares.sum(axis=0) + gram(shifts, product)) / counts.sum()
    return Measurement(int(counts.sum()), mean, covariance)
