"""The prior as independent standard normal scores, and the inputs that they stand for."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..inputs.drawing import in_cube
from ..inputs.factors import EDGE, MOST_FACTORS
from ..inputs.inputs import Inputs
from ..inputs.random_field import RandomField
from ..support.errors import InputError
from ..tails.mixture import evenly

FIXED_SEED = 0.5  # the level of a random field's seed, in the runs that an emulator learns from


class Prior:
    """One score for each factor of the inputs, except for the seeds of random fields.

    `what` begins the error for a sampler that has no such scores.

    Attributes:
        factors: Those that have a score.
        seeds: The coordinates of the cube that give the seeds. No emulator can learn their effect.
    """

    def __init__(self, inputs: Inputs, what: str) -> None:
        try:
            self.cube = inputs.require_cube()
            every = self.cube.require_factors()
        except InputError as reason:
            raise InputError(
                f"{what} needs the inputs' laws, and this sampler does not tell them: "
                f"{reason}. Give the inputs as a mapping of distributions, or make them "
                "from uniform numbers with a bluest.CubeSampler."
            ) from None
        if np.count_nonzero(every.declared.loadings.any(axis=0)) > MOST_FACTORS:
            raise InputError(f"{what} may have at most {MOST_FACTORS} random numbers.")
        self.owners = every.declared.owners
        fields = [name for name, law in inputs.laws.items() if isinstance(law, RandomField)]
        last = {owner: entry for entry, owner in enumerate(self.owners)}
        self.seed_entries = seeds = [last[name] for name in fields if name in last]
        self.seeds = [each.coordinate for each in every.factors if each.entries[0] in seeds]
        self.factors = [each for each in every.factors if each.coordinate not in self.seeds]
        self._coordinates = [each.coordinate for each in self.factors]
        usual = self._unscaled(evenly(self.cube.dimension, 1024, np.random.default_rng(0)))
        self._centres = usual.mean(axis=0)
        self._scales = np.where(np.ptp(usual, axis=0) > 0, usual.std(axis=0), 1)

    def __len__(self) -> int:
        return len(self.factors)

    def points(self, scores: np.ndarray) -> np.ndarray:
        """Return the points of the cube at these scores, with each seed at its fixed level."""
        points = np.full((len(scores), self.cube.dimension), FIXED_SEED)
        points[:, self._coordinates] = np.clip(ndtr(scores[:, : len(self)]), EDGE, 1 - EDGE)
        return points

    def seeded_points(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the points of the cube at these scores, with fresh seeds."""
        points = self.points(scores)
        points[:, self.seeds] = in_cube(rng, len(points), len(self.seeds))
        return points

    def scores(self, points: np.ndarray) -> np.ndarray:
        return ndtri(points[:, self._coordinates])

    def variables(self, scores: np.ndarray) -> np.ndarray:
        """Return samples × the standardised variables that a Gaussian process works in."""
        return self.located(self.points(scores))[0]

    def _unscaled(self, points: np.ndarray) -> np.ndarray:
        return np.vstack([each.at(points) for each in self.factors]).T

    def located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variables at these points, and the levels of the seeds."""
        return (self._unscaled(points) - self._centres) / self._scales, points[:, self.seeds]
