"""One model: a Newton solve on one mesh, from a starting state that depends on the input alone.

The scaled flow depends only on ν/U. Solutions at fixed values of it are computed once and cached;
their interpolant starts each sample, and one factorisation serves all of its Newton steps.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import dolfinx
import numpy as np
from numpy.polynomial import chebyshev
from scipy.stats import uniform
from threadpoolctl import threadpool_limits

import bluest

from ..cache import cached
from .channel import CHANNELS, UNKNOWNS, Channel
from .flow import OUTPUTS, Flow
from .newton import TOLERANCE, Newton

VISCOSITY, SPEED = (5e-4, 1.5e-3), (0.1, 0.5)
LOG_RANGE = np.log([VISCOSITY[0] / SPEED[1], VISCOSITY[1] / SPEED[0]])
STATES = {16: 32, 32: 22, 64: 18}  # by n: coarser meshes have rougher solutions in ν/U
FACTORED_AT = -0.4  # on the scale from −1 to 1; faster flows need the closer preconditioner
SOURCES = ("flow.py", "newton.py", "models.py")  # a change to these makes new states


def viscosity_at(position: float) -> float:
    return float(np.exp(np.interp(position, [-1, 1], LOG_RANGE)))


def continuation(flow: Flow, viscosities: Iterable[float]) -> Iterator[np.ndarray]:
    """Solve at each viscosity in turn, from rest and then from the solution before."""
    flow.start_from(0)
    for viscosity in viscosities:
        flow.viscosity.value = viscosity
        newton = Newton(flow, TOLERANCE / 100)
        newton.solve()
        newton.release()
        yield flow.state.x.array.copy()


class NavierStokes:
    """Maps {"viscosity": ν, "speed": U} to the six outputs."""

    def __init__(self, channel: Channel) -> None:
        self.flow = Flow(channel)
        code = b"".join(path.read_bytes() for path in map(Path(__file__).with_name, SOURCES))
        recipe = hashlib.sha256(code + dolfinx.__version__.encode()).hexdigest()[:12]
        name = f"states/{channel.file().stem}-{recipe}.npy"
        self._series = np.load(cached(name, partial(self._tabulate, STATES[channel.n])))
        self._start(viscosity_at(FACTORED_AT))
        self._newton = Newton(self.flow)
        self._newton.solve()

    def _tabulate(self, count: int, path: Path) -> None:
        positions = chebyshev.chebpts2(count)[::-1]
        with threadpool_limits(1):  # the same bits, whoever fills the cache
            states = list(continuation(self.flow, map(viscosity_at, positions)))
            np.save(path, chebyshev.chebfit(positions, states, count - 1))

    def _start(self, viscosity: float) -> None:
        position = np.interp(np.log(viscosity), LOG_RANGE, [-1, 1])
        self.flow.viscosity.value = viscosity
        self.flow.start_from(
            np.cos(np.arange(len(self._series)) * np.arccos(position)) @ self._series
        )

    def __call__(self, given: Mapping[str, float]) -> np.ndarray:
        self._start(given["viscosity"] / given["speed"])
        self._newton.solve()
        return self.flow.outputs(given["speed"])


def make_problem() -> bluest.Problem:
    cheapest = min(UNKNOWNS.values())
    models = [
        bluest.Model(
            partial(NavierStokes, channel),
            name=name,
            cost=(UNKNOWNS[name] / cheapest) ** 2,
            lazy=True,
            mesh_size=1 / channel.n if channel.refine_1 and channel.refine_2 else None,
        )
        for name, channel in CHANNELS.items()
    ]
    ranges = {"viscosity": VISCOSITY, "speed": SPEED}
    sampler = {name: uniform(low, high - low) for name, (low, high) in ranges.items()}
    return bluest.Problem(models, sampler, OUTPUTS, order=2)
