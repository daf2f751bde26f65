"""Any stretch of several scrambled Sobol sequences, as one sequence of sample numbers.

The blocks of `blocks.py` go to the scramblings in turn. So each block is a net of one
scrambling, and after every round of turns all the scramblings have the same number of points.
"""

import functools

import numpy as np

from ..laws.drawing import in_cube
from .blocks import SCRAMBLINGS, block_of, edges
from .generators import Generators

BITS = 50
MOST_DIMENSIONS = 1024  # the later ones gain nothing from Sobol points, and get random numbers
DIGIT = 4  # bits of a point's number that one look-up deals with


@functools.lru_cache(maxsize=2)
def _tables(seed: int, dimension: int) -> np.ndarray:
    """Digit × scrambling × its value × dimension. A point is the XOR of its digits' entries.

    SciPy reaches a point only by passing all before it, so we take its direction numbers instead.
    """
    from scipy.stats import qmc  # slow to load

    tables = np.zeros((BITS // DIGIT, SCRAMBLINGS, 1 << DIGIT, dimension), np.uint64)
    for r, child in enumerate(
        np.random.SeedSequence(seed, spawn_key=[dimension]).spawn(SCRAMBLINGS)
    ):
        engine = qmc.Sobol(dimension, bits=BITS, seed=np.random.default_rng(child))
        tables[0, r, 0] = engine._shift
        for bit in range(len(tables) * DIGIT):
            table, known = tables[bit // DIGIT, r], 1 << bit % DIGIT
            table[known : 2 * known] = table[:known] ^ engine._sv[:, bit]
    return tables


def sobol_points(
    seed: int, dimension: int, grain: int, samples: range, rest: Generators
) -> np.ndarray:
    """Samples × dimension, strictly inside the unit cube. `rest` fills the later dimensions."""
    numbers = np.arange(samples.start, samples.stop)
    blocks = block_of(numbers, grain)
    turn, scrambling = np.divmod(blocks, SCRAMBLINGS)
    point = edges(grain // SCRAMBLINGS)[turn] + numbers - edges(grain)[blocks]
    gray, tables = point ^ (point >> 1), _tables(seed, min(dimension, MOST_DIMENSIONS))
    found = tables[0, scrambling, gray % (1 << DIGIT)]
    for table in tables[1:]:
        if not (gray := gray >> DIGIT).any():
            break
        found ^= table[scrambling, gray % (1 << DIGIT)]
    points = (found + 0.5) / 2**BITS
    if (more := dimension - MOST_DIMENSIONS) > 0:
        return np.hstack([points, in_cube(rest.at(samples.start), len(numbers), more)])
    return points
