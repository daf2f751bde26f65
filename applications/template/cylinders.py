"""Steady flow past two cylinders, on the twelve meshes of Croci, Willcox and Wright (2023).

    −ν Δu + (u·∇)u + ∇p = 0,    ∇·u = 0,    a parabola of height U at the inlet,    no slip

Each size is refined at both cylinders, and its variants at one or at neither. Run it with
`mpirun -n 2 python study.py`; `--preset paper` adds the finest meshes.
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from basix.ufl import element, mixed_element
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from scipy import stats
from ufl import FacetNormal, Identity, TestFunctions, div, dot, ds, dx, grad, inner, split

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

INPUTS = {"viscosity": stats.uniform(5e-4, 1e-3), "speed": stats.uniform(0.1, 0.4)}
CYLINDERS = {1: (4, 0.1, [0.15, 0.25]), 2: (5, 0.16, [0.72, 0.88])}  # tag, diameter, gauges' x
NEWTON = {"snes_rtol": 1e-10, "snes_stol": 0, "snes_linesearch_type": "none", "pc_type": "lu"}
NEWTON |= {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}


def flow(domain, given):
    """In units of the inlet's speed U, so that the viscosity is ν/U and the pressure p/U²."""
    pair = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    space = fem.functionspace(domain.mesh, mixed_element(pair))
    state, velocities = fem.Function(space), space.sub(0).collapse()[0]
    inflow = fem.Function(velocities)
    inflow.interpolate(lambda x: [4 * x[1] * (0.41 - x[1]) / 0.41**2 * (x[0] < 1e-9), 0 * x[1]])
    facets = np.concatenate([domain.facet_tags.find(tag) for tag in (1, 3, 4, 5)])
    fixed = fem.locate_dofs_topological((space.sub(0), velocities), 1, facets)
    bcs = [fem.dirichletbc(inflow, fixed, space.sub(0))]

    (u, p), (v, q) = split(state), TestFunctions(space)
    stress = given["viscosity"] / given["speed"] * grad(u) - p * Identity(2)
    residual = (inner(stress, grad(v)) + dot(grad(u) * u, v) - div(u) * q) * dx
    solver = NonlinearProblem(
        residual, state, bcs=bcs, petsc_options_prefix="flow_", petsc_options=NEWTON
    )

    outputs, traction = {}, -stress * FacetNormal(domain.mesh)
    for k, (tag, diameter, places) in CYLINDERS.items():
        surface = ds(tag, subdomain_data=domain.facet_tags)
        for name, force in zip(("drag", "lift"), traction):
            outputs[f"{name}_{k}"] = 2 * force / (2 / 3) ** 2 / diameter * surface
        gauges = fenics.at(given["speed"] ** 2 * p, [(x, 0.2) for x in places])
        outputs[f"dp_{k}"] = lambda gauges=gauges: -np.diff(gauges()).item()
    return solver, outputs


def make_problem(options):
    here = Path(__file__).parent
    counts = (64, 32, 16) if options is None or options.preset == "paper" else (32, 16)
    variants = {
        f"{n}_{name}": {"size": 1 / n, "geometry": here / f"{name}.geo"}
        for n in counts
        for name in ("first", "second", "neither")
    }
    sizes = [1 / n for n in counts]
    return fenics.problem(
        flow, here / "cylinders.geo", sizes=sizes, inputs=INPUTS, order=2, variants=variants
    )


ASKED = {
    f"{name}_{k}": bluest.Mean(f"{name}_{k}") for k in (1, 2) for name in ("drag", "lift", "dp")
}
STUDY = Study(
    name="cylinders",
    title="Flow past two cylinders",
    problem=make_problem,
    presets={
        "quick": Preset(request={"normalized_tolerance": 1e-2, "quantities": ASKED}),
        "paper": Preset(request={"normalized_tolerance": 1e-3, "quantities": ASKED}),
    },
)

if __name__ == "__main__":
    main(STUDY)
