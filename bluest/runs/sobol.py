"""Any stretch of a scrambled Sobol sequence, with its points in the order of our sample numbers.

We drop the sequence's first coordinate. Its points whose numbers agree modulo 16 are then a
sequence of their own, a *slice*. The blocks of `blocks.py` go to the slices in turn, so each block
is a net, and after every round of turns the samples are a net too.
"""

import functools
import operator

import numpy as np

from ..inputs.drawing import in_cube
from .blocks import SLICES, block_of, edges
from .generators import Generators

BITS = 50
MOST_DIMENSIONS = 1024  # the later ones gain nothing from Sobol points, and get random numbers
DIGIT = 4  # bits of a point's number that one look-up deals with
# How many primitive polynomials there are of the degrees 1 to 13. Each dimension takes the next.
POLYNOMIALS = 1, 1, 2, 2, 6, 6, 18, 16, 48, 60, 176, 144, 630


@functools.lru_cache(maxsize=2)
def direction_numbers(dimension: int) -> np.ndarray:
    """Return dimension × BITS: Joe and Kuo's direction numbers, as integers of BITS digits.

    SciPy reaches a point only by passing all before it. So we read the first direction numbers off
    its first points, and continue them by Sobol's recurrence.
    """
    from scipy.stats import qmc  # slow to load

    degrees = np.repeat(np.arange(1, len(POLYNOMIALS) + 1), POLYNOMIALS)[:dimension].tolist()
    engine = qmc.Sobol(dimension + 1, scramble=False)
    # In Gray's order, the point 2ᵏ − 1 is the k-th direction number.
    engine.random(1)
    needed = max(degrees, default=0) + 1
    first = [engine.fast_forward(2**k - 1).random(1)[0, 1:] for k in range(needed)]
    known = np.ldexp(np.transpose(first), BITS).astype(np.int64).tolist()
    numbers = [_continued(own[: degree + 1]) for own, degree in zip(known, degrees)]
    return np.array(numbers, np.uint64).reshape(dimension, BITS)


def _continued(numbers: list[int]) -> list[int]:
    """Extend one dimension's direction numbers, given one more than its polynomial's degree.

    The k-th number's lowest digit is the k-th, so the last one shows which others it was made of.
    """
    degree = len(numbers) - 1
    rest, lags = numbers[-1] ^ (numbers[0] >> degree), []
    for lag in range(1, degree + 1):
        earlier = numbers[-1 - lag]
        if rest & earlier & -earlier:
            rest ^= earlier
            lags.append(lag)
    while len(numbers) < BITS:
        terms = (numbers[-lag] for lag in lags)
        numbers.append(functools.reduce(operator.xor, terms, numbers[-degree] >> degree))
    return numbers


@functools.lru_cache(maxsize=2)
def _tables(seed: int, dimension: int) -> np.ndarray:
    """Return digit × its value × dimension. A point is the XOR of its digits' entries.

    The points get Matoušek's linear scrambling and a digital shift. Stored samples depend on how
    the random bits for those are drawn, which includes some for the coordinate that we drop.
    """
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[dimension + 1, 0, 0]))
    powers = 1 << np.arange(BITS, dtype=np.uint64)
    shift = rng.integers(2, size=(dimension + 1, BITS), dtype=np.uint64)[1:] @ powers
    matrices = rng.integers(2, size=(dimension + 1, BITS, BITS), dtype=np.uint64)[1:]
    images = powers[::-1] @ np.tril(matrices, -1) + powers[::-1]  # of each digit, from the first on
    has_digit = direction_numbers(dimension)[:, :, None] & powers[::-1] > 0
    directions = np.bitwise_xor.reduce(np.where(has_digit, images[:, None], 0), axis=2)
    tables = np.zeros((BITS // DIGIT, 1 << DIGIT, dimension), np.uint64)
    tables[0, 0] = shift
    for bit in range(len(tables) * DIGIT):
        table, known = tables[bit // DIGIT], 1 << bit % DIGIT
        table[known : 2 * known] = table[:known] ^ directions[:, bit]
    return tables


def sobol_points(
    seed: int, dimension: int, grain: int, samples: range, rest: Generators
) -> np.ndarray:
    """Return samples × dimension, strictly inside the cube. `rest` fills the later dimensions."""
    numbers = np.arange(samples.start, samples.stop)
    slices, within = places_in_slices(numbers, grain)
    index = SLICES * (within ^ (within >> 1)) + slices
    tables = _tables(seed, min(dimension, MOST_DIMENSIONS))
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
