"""Any stretch of a scrambled Sobol sequence, with its points in the order of our sample numbers.

We drop the sequence's first coordinate. Its points whose numbers agree modulo 16 are then a
sequence of their own, a *slice*. The blocks of `blocks.py` go to the slices in turn, so each block
is a net, and after every round of turns the samples are a net too.
"""

import functools

import numpy as np

from ..inputs.drawing import in_cube
from ..inputs.scipy_parts import require_known_sobol
from .blocks import SLICES, block_of, edges
from .generators import Generators

BITS = 50
MOST_DIMENSIONS = 1024  # the later ones gain nothing from Sobol points, and get random numbers
DIGIT = 4  # bits of a point's number that one look-up deals with


@functools.lru_cache(maxsize=2)
def _tables(seed: int, dimension: int) -> np.ndarray:
    """Return digit × its value × dimension. A point is the XOR of its digits' entries.

    SciPy reaches a point only by passing all before it, so we take its direction numbers instead.
    """
    from scipy.stats import qmc  # slow to load

    require_known_sobol()
    [child] = np.random.SeedSequence(seed, spawn_key=[dimension]).spawn(1)
    engine = qmc.Sobol(dimension, bits=BITS, seed=np.random.default_rng(child))
    tables = np.zeros((BITS // DIGIT, 1 << DIGIT, dimension), np.uint64)
    tables[0, 0] = engine._shift
    for bit in range(len(tables) * DIGIT):
        table, known = tables[bit // DIGIT], 1 << bit % DIGIT
        table[known : 2 * known] = table[:known] ^ engine._sv[:, bit]
    return tables


def sobol_points(
    seed: int, dimension: int, grain: int, samples: range, rest: Generators
) -> np.ndarray:
    """Return samples × dimension, strictly inside the cube. `rest` fills the later dimensions."""
    numbers = np.arange(samples.start, samples.stop)
    slices, within = places_in_slices(numbers, grain)
    index = SLICES * (within ^ (within >> 1)) + slices
    tables = _tables(seed, min(dimension, MOST_DIMENSIONS) + 1)[..., 1:]
    found = tables[0, index % (1 << DIGIT)]
    for table in tables[1:]:
        if not (index := index >> DIGIT).any():
            break
        found ^= table[index % (1 << DIGIT)]
    points = (found + 0.5) / 2**BITS
    if (more := dimension - MOST_DIMENSIONS) > 0:
        return np.hstack([points, in_cube(rest.at(samples.start), len(numbers), more)])
    return points


def places_in_slices(numbers: np.ndarray, grain: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's slice, and its place within that slice."""
    blocks = block_of(numbers, grain)
    turns, slices = np.divmod(blocks, SLICES)
    return slices, edges(grain // SLICES)[turns] + numbers - edges(grain)[blocks]
