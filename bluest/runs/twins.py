"""Two runs are the same only if their inputs are equal, up to the digits that a table has."""

import numpy as np

MOST_DIGITS = 12  # beyond, arithmetic and parsers differ
# In deviations. Numbers with fewer digits are the exact values of a grid. We allow for fewer digits
# where the outputs agree to theirs too.
COARSEST, COARSEST_WITH_OUTPUTS = 0.005, 0.1


def rounding(ours: np.ndarray, theirs: np.ndarray, coarsest: float = COARSEST) -> np.ndarray:
    """Return, for each column, by how much printing may have moved a number in either table."""
    spread = np.vstack([ours, theirs]).std(axis=0)
    digits = np.array([_last_digit(ours), _last_digit(theirs)])
    printed = np.where(digits <= coarsest * spread, digits, 0).max(axis=0)
    return printed + 10.0**-MOST_DIGITS * abs(ours).max(axis=0) + 1e-300


def _last_digit(table: np.ndarray) -> np.ndarray:
    """Return half a unit in the last digit of each column's largest number."""
    table = table[:: len(table) // 1000 + 1]
    powers = 10.0 ** np.floor(np.log10(np.where(table == 0, 1e-290, abs(table))))
    is_single = (np.ldexp(np.frexp(table)[0], 24) % 1 == 0).all(axis=0)
    found = np.where(is_single, abs(table).max(axis=0) / 2**24, 0)
    for digits in range(MOST_DIGITS, 0, -1):
        scaled = table / powers * 10.0 ** (digits - 1)
        is_whole = (abs(scaled - np.round(scaled)) < 1e-15 * 10**digits).all(axis=0)
        found[is_whole] = 0.501 * powers.max(axis=0)[is_whole] / 10.0 ** (digits - 1)
    return found


def twins(ours: np.ndarray, theirs: np.ndarray, allowed: np.ndarray | None = None) -> np.ndarray:
    """Tell which of our rows are among theirs, up to what is `allowed` in each column."""
    from scipy.spatial import KDTree  # slow to load

    if not (len(ours) and len(theirs)):
        return np.zeros(len(ours), bool)
    units = rounding(ours, theirs) if allowed is None else allowed
    tree = KDTree(np.unique(theirs, axis=0) / units)
    return np.isfinite(tree.query(ours / units, p=np.inf, distance_upper_bound=1)[0])
