"""One mesh's model. A sample is what the equations give when they are set up afresh for it.

To keep one set-up for all samples is quicker. `rehearse` checks that it gives the same bits.
"""

from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from . import together
from .equations import Equations, Given, Setup
from .transfer import Transfer

AGREEMENTS = 3  # solves in a row that a kept set-up must get right
NEGLIGIBLE = 0.05  # a set-up's share of a sample's time, which is not worth saving
UNCOLLECTED = 16  # set-ups. Each holds some of the 2,000 communicators that MPICH has.
READS = "They read an input's value while they are set up"
REMEMBERS = "Their solver keeps settings or parts of the matrix from one sample to the next"
DIFFERS = "A sample gave other numbers than it does alone when another had been solved before it"
FAILS = "Too many trial solves failed for us to check that one set-up can serve all samples"


class MeshModel:
    """A function from a sample's input to its outputs.

    Args:
        equations: Gives the equations on the mesh of an input.
        typical: An input to prepare with.
        transfers: For each field, what takes it to the mesh that it is reported on.
        reuse: Whether to keep one set-up for as long as that is seen to be right.
    """

    def __init__(
        self,
        equations: Callable[[Given], Equations],
        typical: Given,
        transfers: Mapping[str, Transfer],
        *,
        reuse: bool,
    ) -> None:
        self._equations = equations
        self._transfers = transfers
        self._comm = equations(typical).domain.mesh.comm
        self._count = 0
        self.reuse = together.on_all_ranks(reuse, self._comm)
        self._keep(self._next_setup(typical, typical=True))

    def set_up(self, given: Given, *, typical: bool = False) -> Setup:
        """Return a new set-up for these values."""
        self._count += 1
        if self._comm.size > 1 or self._count % UNCOLLECTED == 0:
            together.release(self, self._comm)
        setup = Setup(self._equations(given), given, typical=typical)
        if self._comm.size > 1:
            together.hold(self, self._comm, setup)
        setup.read_fields_with(self._transfers)
        return setup

    def _next_setup(self, given: Given, *, typical: bool = False) -> Setup:
        """Return a new set-up, which remembers its state if it may serve further samples."""
        setup = self.set_up(given, typical=typical)
        if setup.reads_inputs:
            self.reuse = False
        if self.reuse:
            setup.remember()
        return setup

    def _keep(self, setup: Setup) -> None:
        self._kept = setup if self.reuse else None

    def __call__(self, given: Given) -> dict[str, Any]:
        setup = self._kept
        self._kept = None  # after a failure, PETSc's objects would fail on good inputs too
        if setup and not together.on_all_ranks(setup.rewind(given), self._comm):
            self.reuse = False
            setup = None
        setup = setup or self._next_setup(given)
        outputs = setup.solve()
        self._keep(setup)
        return outputs


class Verdict(NamedTuple):
    """Whether to reuse a set-up; and if not to do so costs something, what to tell the user."""

    reuse: bool
    warnings: Sequence[str] = ()


def rehearse(model: MeshModel, trials: Sequence[Given], disturb: Callable[[], object]) -> Verdict:
    """Solve the trials through one set-up and each through its own, and compare the outputs.

    `disturb` sets up another mesh, which must not matter either.
    """
    cause = FAILS
    agreed = 0
    for given in trials:
        began = perf_counter()
        setup = outcome(model.set_up, given)
        ready = perf_counter()
        fresh = setup and outcome(setup.solve)
        setting_up = ready - began
        solving = perf_counter() - ready
        if fresh and setting_up < NEGLIGIBLE * solving:
            return Verdict(False)
        if setup and setup.moves_nodes and not model.reuse:  # no other way would be quicker
            return Verdict(False)
        if not model.reuse:
            cause = READS
            break
        if not agreed:
            disturb()
        reused = outcome(model, given)
        if not model.reuse or not _same(fresh, reused):
            cause = DIFFERS if model.reuse else REMEMBERS
            break
        agreed = agreed + 1 if fresh else 0
        if agreed == AGREEMENTS:
            return Verdict(True)
    warning = (
        f"The equations are set up afresh for each sample. {cause}. The answer is right, but on "
        f"the coarsest mesh a set-up takes {setting_up:.2g} s, and a solve {solving:.2g} s."
    )
    return Verdict(False, [warning])


def outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return what a call gives, or None if it fails. The run reports its own samples' failures."""
    try:
        return function(*arguments)
    except KeyboardInterrupt:
        raise
    except BaseException:  # some of UFL's errors are no Exception
        return None


def _same(first: Any, second: Any) -> bool:
    """Return whether two solves have both failed, or have given the same bits."""
    if first is None or second is None:
        return first is second
    return all(np.array_equal(value, second.get(name)) for name, value in first.items())
