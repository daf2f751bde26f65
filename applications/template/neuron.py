"""A spike travels along a nerve fibre, which is problem 2 of Croci, Willcox and Wright (2023).

    c ∂v/∂t = ι + ε ∂²v/∂x² − 120 β³γ (v − 56) − 36 α⁴ (v + 77) − 0.3 (v + 60),    0 < t < 20

Each gate w of α, β and γ follows ∂w/∂t = φ(v) (1 − w) − ψ(v) w, and v is at rest at x = 1. The
cheap models are coarser, or leave out the diffusion, or keep only the gate α, as FitzHugh and
Nagumo did. Run it with `mpirun -n 2 python study.py`; `--preset paper` adds the finest mesh.
"""

from functools import partial

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from scipy import stats
from scipy.special import exprel
from ufl import TestFunction, TrialFunction, dx

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

INPUTS = {
    "capacitance": stats.chi2(1, loc=1, scale=0.2),
    "current": stats.loguniform(33.6 / 5, 33.6 * 5),
    "conductance": 0.33616,  # as behind the paper's figures, where ε is not divided by c either
}
OUTPUTS = ("peak", "membrane", "sodium", "potassium", "leak")
REST, END = -67.38614, 20
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def rates(v):
    """Return φ and ψ, each with a row for α, β and γ."""
    u = v - REST
    opening = [0.1 / exprel(1 - u / 10), 1 / exprel(2.5 - u / 10), 0.07 * np.exp(-u / 20)]
    closing = [np.exp(-u / 80) / 8, 4 * np.exp(-u / 18), 1 / (1 + np.exp(3 - u / 10))]
    return np.array(opening), np.array(closing)


def fire(count, capacitance, current, steps, reduced, diffuse=lambda v: v):
    """Step `count` nodes or samples, and return their peaks and mean currents after t = 2."""
    dt, v = END / steps, np.full(count, REST)
    opening, closing = rates(v)
    gates = at_rest = opening / (opening + closing)
    peak, totals = v, 0
    for step in range(steps):
        opening, closing = rates(v)
        alpha, beta, gamma = gates = gates.clip(0, 1)
        if reduced:
            beta, gamma = opening[1] / (opening[1] + closing[1]), at_rest[0] + at_rest[2] - alpha
        ions = [120 * beta**3 * gamma * (v - 56), 36 * alpha**4 * (v + 77), 0.3 * (v + 60)]
        membrane = current - sum(ions)
        if step >= steps // 10:
            totals += np.array([membrane, *ions])
        gates = gates + dt * (opening - (opening + closing) * gates)
        v = diffuse(v + dt * membrane / capacitance)
        peak = np.maximum(peak, v)
    return peak, totals / (0.9 * steps)


def fibre(domain, given, reduced=False):
    """The reaction takes an explicit step, and then the diffusion takes an implicit one."""
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, q = TrialFunction(space), TestFunction(space)
    v, reacted = fem.Function(space), fem.Function(space)
    steps = round(50 / domain.size)  # so that the mesh's error covers the time step too
    dt = fem.Constant(domain.mesh, END / steps)
    end = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 1))
    left = (w * q + dt * given["conductance"] * w.dx(0) * q.dx(0)) * dx
    bcs = [fem.dirichletbc(REST, end, space)]
    step = LinearProblem(
        left, reacted * q * dx, u=v, bcs=bcs, petsc_options_prefix="fibre_", petsc_options=DIRECT
    )
    found = np.zeros(len(OUTPUTS))

    def diffuse(values):
        reacted.x.array[:] = values
        step.solve()
        return v.x.array.copy()

    def solve():
        c, current = float(given["capacitance"]), float(given["current"])
        peak, currents = fire(len(v.x.array), c, current, steps, reduced, diffuse)
        comm, owned = domain.mesh.comm, space.dofmap.index_map.size_local  # for teams of ranks
        found[0] = max(*comm.allgather(peak.max()), 0)
        found[1:] = domain.size * comm.allreduce(currents[:, :owned].sum(axis=1))

    return solve, {name: partial(found.item, k) for k, name in enumerate(OUTPUTS)}


def point(given, reduced):
    """Without diffusion the fibre is an ODE, which NumPy solves for many samples at once."""
    count = len(given["current"])
    peak, currents = fire(count, given["capacitance"], given["current"], 800, reduced)
    return dict(zip(OUTPUTS, [peak, *currents]))


def interval(comm, size):
    return mesh.create_unit_interval(comm, round(1 / size))


def make_problem(options):
    counts = (128, 32, 16, 8) if options and options.preset == "paper" else (32, 16, 8)
    odes = [
        bluest.Model(partial(point, reduced=reduced), name=name, cost=0.02, vectorized=True)
        for name, reduced in (("hh_ode", False), ("fn_ode", True))
    ]
    variants = {"fn_pde": {"settings": {"reduced": True}}}
    sizes = [1 / count for count in counts]
    return fenics.problem(
        fibre, interval, sizes=sizes, inputs=INPUTS, order=1, variants=variants, models=odes
    )


STUDY = Study(
    name="neuron",
    title="A spike along a nerve fibre",
    problem=make_problem,
    presets={
        "quick": Preset(request={"normalized_tolerance": 1e-2}),
        "paper": Preset(request={"normalized_tolerance": 1e-3}),
    },
)

if __name__ == "__main__":
    main(STUDY)
