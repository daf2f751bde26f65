"""One mesh's model. A sample is what the equations give when they are set up afresh for it.

To keep one set-up for all samples is quicker. `rehearse` checks that it gives the same bits.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError
from . import together
from .equations import Equations, Setup
from .transfer import Transfer

Given = Mapping[str, Any]
AGREEMENTS = 3  # solves in a row that a kept set-up must get right
NEGLIGIBLE = 0.05  # a set-up's share of a sample's time, which is not worth saving
UNCOLLECTED = 16  # set-ups. Each holds some of the 2,000 communicators that MPICH has.
READS = "They read an input's value while they are set up"
REMEMBERS = "Their solver keeps settings or parts of the matrix from one sample to the next"
DIFFERS = "A sample gave other numbers than it does alone when another had been solved before it"
FAILS = "Too many trial solves failed for us to check that one set-up can serve all samples"


class MeshModel:
    """`typical` is an input to prepare with. `targets` says where each field is reported."""

    def __init__(
        self,
        equations: Callable[[Given], Equations],
        typical: Given,
        targets: Mapping[str, Any],
        *,
        reuse: bool,
    ) -> None:
        self._equations, self._targets, self._mesh = equations, targets, equations(typical).mesh
        self._comm = self._mesh.comm
        self._transfers: dict[str, Transfer] = {}
        self._count = 0
        first = self.set_up(typical, typical=True)
        self._reuse = self._on_all_ranks(reuse and not first.reads_inputs)
        self._kept = first.kept() if self._reuse else None

    def set_up(self, given: Given, *, typical: bool = False) -> Setup:
        self._count += 1
        if self._comm.size > 1 or self._count % UNCOLLECTED == 0:
            together.release(self, self._comm)
        setup = Setup(self._equations(given), given, typical=typical)
        if self._comm.size > 1:
            together.hold(self, self._comm, setup)
        return setup.read_fields_with(self._reader)

    def _reader(self, name: str, function: Any) -> Callable[[], Any]:
        if name not in self._targets:
            raise InputError(f"The output {name!r} is a field here, but not on the coarsest mesh.")
        if name not in self._transfers:
            self._transfers[name] = Transfer(name, self._mesh, *self._targets[name])
        return self._transfers[name].reader(function)

    def _on_all_ranks(self, holds: bool) -> bool:
        return holds if self._comm.size == 1 else not self._comm.allreduce(not holds)

    def __call__(self, given: Given) -> dict[str, Any]:
        # After a failure, PETSc's objects would fail on good inputs too.
        setup, self._kept = self._kept, None
        if setup and not self._on_all_ranks(setup.rewind(given)):
            setup, self._reuse = None, False
        if setup is None:
            setup = self.set_up(given)
            self._reuse = self._reuse and not setup.reads_inputs
            setup = setup.kept() if self._reuse else setup
        outputs = setup.solve()
        self._kept = setup if self._reuse else None
        return outputs


class Verdict(NamedTuple):
    """Whether to reuse a set-up; and if that costs something, what to tell the user."""

    reuse: bool
    warnings: Sequence[str] = ()


def rehearse(model: MeshModel, trials: Sequence[Given], disturb: Callable[[], object]) -> Verdict:
    """Solve the trials through one set-up, and each through its own.

    `disturb` sets up another mesh, which must not matter either.
    """
    cause, agreed, seconds = FAILS, 0, np.zeros(2)
    for given in trials:
        fresh, spent = _attempt(model.set_up, given)
        seconds = spent if fresh is not None or not seconds.any() else seconds
        if fresh is not None and spent[0] < NEGLIGIBLE * spent[1]:
            return Verdict(False)
        if not model._reuse:
            cause = READS
            break
        if not agreed:
            disturb()
        reused = outcome(lambda given=given: model(given))  # type: ignore[misc]
        if not model._reuse or not _same(fresh, reused):
            cause = DIFFERS if model._reuse else REMEMBERS
            break
        agreed = 0 if fresh is None else agreed + 1
        if agreed == AGREEMENTS:
            return Verdict(True)
    warning = (
        f"The equations are set up afresh for each sample. {cause}. The answer is right, but on "
        f"the coarsest mesh a set-up takes {seconds[0]:.2g} s, and a solve {seconds[1]:.2g} s."
    )
    return Verdict(False, [warning])


def _attempt(set_up: Callable[[Given], Setup], given: Given) -> tuple[Any, np.ndarray]:
    """The outputs or None, and the seconds of the set-up and of the solve."""
    began = perf_counter()
    setup = outcome(lambda: set_up(given))
    ready = perf_counter()
    outputs = setup and outcome(setup.solve)
    return outputs, np.array([ready - began, perf_counter() - ready])


def outcome(call: Callable[[], Any]) -> Any:
    """None for a failure. The run reports it if one of its own samples meets it."""
    try:
        return call()
    except KeyboardInterrupt:
        raise
    except BaseException:  # some of UFL's errors are no Exception
        return None


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return first is second
    with contextlib.suppress(KeyError, TypeError, ValueError):
        return all(np.array_equal(value, second[name]) for name, value in first.items())
    return False
