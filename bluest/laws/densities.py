"""The quantile function of a density, as a table of cubics.

SciPy would search for a root at every point, often of a function that is itself an integral.
We add up the probabilities of cells from either end, so that both tails keep their digits.
"""

import numpy as np

from .maps import Function, NoQuantiles

ERROR = 1e-10  # in probability
TAIL_ERROR = 1e-6  # as a share of the probability that lies further out
NEGLIGIBLE = 1e-18  # a probability well below that of the outermost Sobol point
LOST = 1e-7  # the probability that a table may fail to account for
MOST_CELLS = 50_000
ABSCISSAS, WEIGHTS = np.polynomial.legendre.leggauss(4)


class DensityTable:
    """`landmarks` are typical values and known jumps. `total` is the probability that was found."""

    def __init__(self, density: Function, support: tuple[float, float], landmarks: np.ndarray):
        self._density = density
        nodes = self._first_nodes(*support, landmarks)
        cells = self._measure(nodes[:-1], nodes[1:])
        while (coarse := _too_coarse(cells)).any():
            if cells.shape[1] > MOST_CELLS:
                raise NoQuantiles("its density is too rough to be tabulated")
            left, right = cells[:2, coarse]
            middle = (left + right) / 2
            halves = self._measure(np.append(left, middle), np.append(middle, right))
            cells = np.hstack([cells[:, ~coarse], halves])
            cells = cells[:, np.argsort(cells[0])]
        self._cells = cells[:, cells[2] > 0]
        self.total = float(self._cells[2].sum())

    def __call__(self, points: np.ndarray) -> np.ndarray:
        cell, share = locate(self._cells[2], points)
        left, right, _, first, last, _ = self._cells[:, cell]
        return np.clip(left + (right - left) * _cubic(share, first, last), left, right)

    def refined(self, points: np.ndarray) -> np.ndarray:
        """With a step of Newton's method, which takes the cubics' error down to rounding."""
        cell, share = locate(self._cells[2], points)
        left, right, mass = self._cells[:3, cell]
        values = self(points)
        surplus, slope = self._mass(left, values) - share * mass, self._at(values)
        step = np.divide(surplus, slope, out=np.zeros(len(values)), where=slope > 0)
        return np.clip(values - step, left, right)

    def _at(self, values: np.ndarray) -> np.ndarray:
        """Formulas overflow far out in a tail. If more than that is lost, `total` shows it."""
        found = self._density(values.ravel()).reshape(values.shape)
        return np.where(np.isfinite(found) & (found > 0), found, 0.0)

    def _first_nodes(self, lower: float, upper: float, landmarks: np.ndarray) -> np.ndarray:
        landmarks = landmarks[np.isfinite(landmarks)]
        centre = np.median(landmarks)
        width = np.median(abs(landmarks - centre)) or 1.0
        nodes = [landmarks, np.array([lower, upper])]
        for end, side in ((lower, -1), (upper, 1)):
            outward = centre + side * width * 2.0 ** np.arange(-2, 400)
            outward = outward[(lower < outward) & (outward < upper)]
            # Stop where the tail is spent, since formulas can give anything far beyond that.
            spent = self._at(outward) * abs(outward - centre) < NEGLIGIBLE * 1e-6
            spent &= side * outward > (side * landmarks).max()
            nodes.append(outward[: np.argmax(spent) + 1] if spent.any() else outward)
            if np.isfinite(end):  # the density may have a pole there
                nodes.append(end + (centre - end) * 2.0 ** -np.arange(1, 200))
        found = np.unique(np.concatenate(nodes))
        return found[np.isfinite(found) & (lower <= found) & (found <= upper)]

    def _mass(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        half = (right - left) / 2
        return half * (self._at(left[:, None] + half[:, None] * (1 + ABSCISSAS)) @ WEIGHTS)

    def _measure(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Rows: each cell's two ends, probability, the cubic's two slopes, and error."""
        width = right - left
        cuts = [left, left + width / 3, right - width / 3, right]
        sums = np.cumsum([self._mass(a, b) for a, b in zip(cuts, cuts[1:])], axis=0)
        mass = sums[-1]
        heights = self._at(np.array([left, right])) * width
        # Slopes of up to 3 keep a cubic monotone.
        slopes = np.minimum(mass / np.maximum(heights, 1e-300), 3)
        reached = _cubic(sums[:2] / np.maximum(mass, 1e-300), *slopes)
        miss = abs(reached - [[1 / 3], [2 / 3]]).max(axis=0)
        # The ends count too, or a jump close to one of them would be passed over.
        error = miss * np.maximum(mass, heights.max(axis=0))
        return np.array([left, right, mass, *slopes, error])


def _too_coarse(cells: np.ndarray) -> np.ndarray:
    left, right, mass, _, _, error = cells
    tail = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1])
    allowed = np.clip(TAIL_ERROR * tail, NEGLIGIBLE, ERROR)
    divisible = right - left > 64 * np.spacing(np.maximum(abs(left), abs(right)))
    return (error > allowed) & divisible


def _cubic(share: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """From (0, 0) to (1, 1), with the given slopes there."""
    rest = 1 - share
    return share * (share * (3 - 2 * share) + rest * (first * rest - last * share))


def locate(masses: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of each probability, and the share of that cell which lies below it."""
    cell, share = np.empty(points.shape, int), np.empty(points.shape)
    low = points <= 0.5
    cell[low], share[low] = _from_the_start(masses, points[low])
    back, rest = _from_the_start(masses[::-1], 1 - points[~low])
    cell[~low], share[~low] = len(masses) - 1 - back, 1 - rest
    return cell, share


def _from_the_start(masses: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.append(0, np.cumsum(masses))
    wanted = points * edges[-1]
    cell = np.maximum(np.searchsorted(edges, wanted) - 1, 0)
    return cell, np.clip((wanted - edges[cell]) / masses[cell], 0, 1)


def require_whole(total: float) -> None:
    if not abs(total - 1) <= LOST:
        raise NoQuantiles(f"its probabilities could only be added up to {total:.9g}, not to 1")


def density_quantile(
    density: Function, support: tuple[float, float], landmarks: np.ndarray
) -> Function:
    table = DensityTable(density, support, landmarks)
    require_whole(table.total)
    return table
