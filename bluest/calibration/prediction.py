"""The problem whose inputs are a posterior's draws."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..inputs.drawing import in_cube
from ..inputs.empirical import Empirical
from ..inputs.factors import entries_of
from ..inputs.inputs import Inputs
from ..inputs.quantiles import QuantileMap
from ..inputs.random_field import SEEDS
from ..inputs.samplers import BatchSampler, CubeSampler, inputs_of
from ..problem import Problem
from ..results.posterior import Posterior
from ..runs import columns


class PosteriorDraws(Empirical):
    """One entry of a posterior's draws. All of them are one table, and are drawn by the row."""

    def __init__(self, values: np.ndarray) -> None:
        super().__init__(values, "posterior")

    def __str__(self) -> str:
        return f"{len(self.values):,} draws of the posterior"


class Seed:
    """The law of a random field's last entry."""

    def __str__(self) -> str:
        return "the seed of a random field"

    def _quantile_map(self) -> QuantileMap:
        return QuantileMap(lambda levels: np.floor(levels * SEEDS))

    def rvs(self, size: int, random_state: Any = None) -> np.ndarray:
        return self._quantile_map()(in_cube(np.random.default_rng(random_state), size, 1))


class PosteriorInputs(Inputs):
    """A law for each entry of the inputs, which reach the models in the form of the `example`."""

    def __init__(self, laws: Mapping[str, Any], example: Any, error: float | None) -> None:
        super().__init__(laws)
        self._example = example
        self.posterior_error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return PosteriorInputs, (self._given, self._example, self.posterior_error)

    def pinned_at(self, values: Mapping[str, float]) -> Inputs:
        return PosteriorInputs(self._given | values, self._example, self.posterior_error)

    def _assembled(self, values: dict[Any, np.ndarray]) -> Any:
        return columns.as_block(values, self._example)

    @property
    def measured(self) -> dict[str, Empirical]:
        """The table counts as one input, which is drawn from so many values."""
        return {
            "the posterior" if isinstance(law, PosteriorDraws) else name: law
            for name, law in super().measured.items()
        }


def problem_of(problem: Problem, posterior: Posterior) -> Problem:
    """Return the problem with the posterior as its input, and with the calibration's runs.

    An input that the data say nothing of keeps its own law, and so its tails.
    """
    from scipy.stats import norm  # slow to load

    inputs = inputs_of(problem.sampler)
    cube = inputs.require_cube()
    drawn = columns.of_block(posterior.samples)
    if not columns.fill(drawn, cube.example) or any(c.dtype.kind == "U" for c in drawn.values()):
        entries = entries_of(posterior.samples)[0]
        order = np.argsort(entries[:, [*posterior.informed, 0][0]])  # so that Sobol points help
        sampler = CubeSampler(partial(_rows_at, columns.select(posterior.samples, order)), 1)
        return problem._derived(sampler, posterior.runs)

    own = inputs.laws | inputs.pinned
    for name in posterior.random_fields:
        *normals, seed = (each for each in drawn if each.rpartition("[")[0] == name)
        own |= dict.fromkeys(normals, norm()) | {seed: Seed()}
    loadings = cube.require_factors().declared.loadings != 0
    shared = (loadings @ loadings.T).sum(axis=1) > 1
    laws = {}
    for entry, (name, values) in enumerate(drawn.items()):
        keeps_its_law = name in own and entry not in posterior.informed and not shared[entry]
        laws[name] = own[name] if keeps_its_law else PosteriorDraws(values)
    joint = PosteriorInputs(laws, cube.example, posterior.error)
    return problem._derived(BatchSampler(joint), posterior.runs)


def _rows_at(samples: Any, points: np.ndarray) -> Any:
    """Return the draws that the first coordinate of these points chooses."""
    return columns.select(samples, (points[:, 0] * columns.length(samples)).astype(int))
