"""Notices a sampler that draws from some other generator than the one it is given."""

import itertools
import pickle
import random
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..inputs.samplers import BatchSampler, GroupSampler
from ..problem import Problem
from ..runs.generators import Generators

MISTAKE = (
    "The sampler does not draw from the generator `rng` alone: the same rng gave different inputs, "
    "as with np.random.rand(), the random module or rvs() without random_state=rng. The seed then "
    "does not fix the result, and parallel workers or a restart may repeat the same samples. It "
    "allows only a fixed plan in one process. Draw every number from rng."
)
DRAWS = 2
DRAWS_WITHOUT_RNG = 200  # a rare event's indicator is the same for a long while


def ignores_its_generator(problem: Problem) -> bool:
    """Draw one sample several times to tell, and leave the global generators as they were."""
    stream = Generators(0, "probe")
    sampler = problem.sampler

    def draw() -> tuple[list[bytes], bool]:
        rng = stream.at(0)
        if isinstance(sampler, BatchSampler):
            value = sampler.draw(rng, sampler.size)
        elif isinstance(sampler, GroupSampler):
            value = sampler.draw(rng, problem.names)
        else:
            value = sampler(rng)
        used = stream.used()
        # A sampler that does use its rng may well number its inputs, so only reals count then.
        numbers = [array.tobytes() for array in _arrays(value, "fc" if used else "fciubU")]
        return [*numbers, pickle.dumps((np.random.get_state(), random.getstate()))], used

    numpy_state = np.random.get_state()
    python_state = random.getstate()
    try:
        first, used = draw()
        draws = DRAWS if used or isinstance(sampler, BatchSampler) else DRAWS_WITHOUT_RNG
        return any(draw()[0] != first for _ in range(draws))
    except Exception:  # the run itself reports a sampler that fails
        return False
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)


def _arrays(value: Any, kinds: str, depth: int = 6) -> Iterator[np.ndarray]:
    """Yield the arrays in an input whose entries are of these kinds, as NumPy names them."""
    parts: Any = value
    if isinstance(value, float | int | complex | str) or hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in kinds or (array.dtype.names and not array.dtype.hasobject):
            yield array
        parts = array.flat if array.dtype == object and array.ndim else []
    elif isinstance(value, Mapping):
        parts = value.values()
    elif not isinstance(value, list | tuple):
        parts = getattr(value, "__dict__", {}).values()
    if depth:
        for part in itertools.islice(parts, 100):
            yield from _arrays(part, kinds, depth - 1)
