"""Newton's method that factors the Jacobian once, and reuses that for every solve.

Each step solves with the true Jacobian by GMRES. The Jacobian acts through differences of the
residual, which is far cheaper than assembling it, and the kept factorisation preconditions it.
"""

from typing import Any

from petsc4py import PETSc

from .flow import Flow

TOLERANCE = 1e-10  # on the residual's norm; a cold start has about 0.1


def factored(matrix: PETSc.Mat, precision: str = "single") -> PETSc.PC:
    """A preconditioner needs few digits, and single precision halves its memory."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("navier_stokes_")
    options = PETSc.Options(pc.getOptionsPrefix())
    options["pc_precision"] = precision
    options["mat_mumps_icntl_7"] = 2  # minimum fill: MUMPS's own choice does not always repeat
    pc.setOperators(matrix)
    pc.setType("lu")
    pc.setFactorSolverType("mumps")
    try:
        pc.setUp()
    except PETSc.Error:
        if precision == "double":
            raise
        return factored(matrix, "double")  # this PETSc has MUMPS in one precision only
    return pc


class Newton:
    """Factors at the flow's present state and viscosity."""

    def __init__(self, flow: Flow, tolerance: float = TOLERANCE) -> None:
        self._flow, self._tolerance = flow, tolerance
        preconditioner = flow.jacobian()
        self._unknowns, residual = preconditioner.createVecs()
        self._snes = snes = PETSc.SNES().create(preconditioner.comm)

        def evaluate(_: Any, unknowns: PETSc.Vec, into: PETSc.Vec) -> None:
            flow.state.x.array[:] = unknowns.array_r
            into.array[:] = flow.residual()

        snes.setFunction(evaluate, residual)
        snes.setUseMF(True)
        snes.setJacobian(lambda _, __, jacobian, ___: jacobian.assemble(), P=preconditioner)
        snes.setTolerances(rtol=0, atol=tolerance, stol=0, max_it=20)
        snes.setForceIteration(True)
        snes.getLineSearch().setType("basic")
        PETSc.Options()["navier_stokes_ksp_min_it"] = 1  # however good the start, take a step
        snes.ksp.setPC(factored(preconditioner))
        snes.ksp.setType("fgmres")
        snes.ksp.setGMRESRestart(100)
        snes.ksp.setTolerances(rtol=1e-4, atol=tolerance / 2, max_it=200)
        snes.ksp.setOptionsPrefix("navier_stokes_")
        snes.ksp.setFromOptions()

    def solve(self) -> None:
        """From the flow's present state to the solution, or raise."""
        flow, snes = self._flow, self._snes
        self._unknowns.array[:] = flow.state.x.array
        snes.solve(None, self._unknowns)
        flow.state.x.array[:] = self._unknowns.array_r
        if not (snes.reason > 0 and snes.norm <= self._tolerance):
            raise ArithmeticError(
                f"Newton's method did not converge: the residual is {snes.norm:.1e} after "
                f"{snes.its} steps (PETSc's reason is {snes.reason})"
            )

    def release(self) -> None:
        self._snes.destroy()
