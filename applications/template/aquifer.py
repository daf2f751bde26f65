"""A well pumps from an aquifer whose permeability k is known only at five boreholes.

    ∂s/∂t − ∇·(k ∇s) = Q w(x),    s = 0 at the rivers and at t = 0,    no flow elsewhere

s is the fall in pressure, and w spreads the pumping rate Q around the well. How likely is the fall
at the well to pass a limit by t = 1? Run it with `mpirun -n 2 python study.py`. With
`--preset calibrate` it first learns k from the fall that a pumping test has measured over time.
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs it loaded first)

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from scipy import stats
from ufl import SpatialCoordinate, TestFunction, TrialFunction, as_vector, dot, dx, exp, grad

import bluest
from bluest import fenics
from bluest.studies import Preset, Study, main

BOREHOLES = [(0.3, 0.3), (0.5, 0.8), (0.9, 0.4), (1.6, 0.2), (1.7, 0.8)]
PRIOR = bluest.RandomField([(0, 2), (0, 1)], length=0.3, mean=1, std=0.6, lognormal=True)
FIELD = PRIOR.conditioned(BOREHOLES, [1.3, 0.7, 1.1, 0.6, 0.9], noise=0.05)
INPUTS = {"rate": stats.norm(1, 0.1), "k": FIELD}
WELL, WIDTH, READINGS = [1.25, 0.5], 0.08, 5
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def darcy(domain, given, dt, steady=False):
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    w, v = TrialFunction(space), TestFunction(space)
    s, before = fem.Function(space), fem.Function(space)
    offset = (SpatialCoordinate(domain.mesh) - as_vector(WELL)) / WIDTH
    pumping = given["rate"] * exp(-dot(offset, offset)) / (np.pi * WIDTH**2)
    storage = fem.Constant(domain.mesh, 0.0 if steady else 1 / dt)
    left = (storage * w * v + given["k"] * dot(grad(w), grad(v))) * dx
    right = (storage * before + pumping) * v * dx(degree=4)
    rivers = fem.locate_dofs_topological(space, 1, domain.facet_tags.find(1))
    bcs = [fem.dirichletbc(0.0, rivers, space)]
    step = LinearProblem(
        left, right, u=s, bcs=bcs, petsc_options_prefix="darcy_", petsc_options=DIRECT
    )
    gauge, history = fenics.at(s, WELL), []

    def pump():
        for _ in range(READINGS):
            for _ in range(round(1 / READINGS / dt)):
                before.x.array[:] = s.x.array
                step.solve()
            history.append(gauge())

    outputs = {"well": gauge, "history": lambda: np.array(history), "fall": s}
    return step if steady else pump, outputs


RINGS = np.outer(np.geomspace(0.04, 0.48, 6), np.exp(0.25j * np.pi * np.arange(8))).ravel()
AROUND = FIELD.at(WELL + np.column_stack([RINGS.real, RINGS.imag]), spacing=0.05)


def homogenised(given):
    """Thiem's formula, with the geometric mean of the permeability on rings around the well."""
    return (
        given["rate"] * np.log(2 / WIDTH) / (2 * np.pi * np.exp(np.log(AROUND(given["k"])).mean()))
    )


def make_problem(options):
    here = Path(__file__).parent
    steady = {"size": 0.05, "settings": {"steady": True}, "outputs": ["well", "fall"], "cost": 200}
    return fenics.problem(
        darcy,
        here / "aquifer.geo",
        sizes=[0.025, 0.05, 0.1],
        inputs=INPUTS,
        settings=lambda size: {"dt": 2 * size},  # so that the mesh's error covers the time step too
        variants={
            "steady": steady,
            "near_well": {"size": 0.2, "geometry": here / "near_well.geo", "settings": {"dt": 0.2}},
        },
        models=[bluest.Model(homogenised, cost=3, outputs=["well"])],
        axes={"history": np.arange(1, READINGS + 1) / READINGS},
    )


def write_fields(context):
    if context.estimate:
        fenics.write(context.folder / "fields.pvd", context.problem, context.estimate)


ASKED = {
    "well": bluest.Mean("well"),
    "risk": bluest.Probability("well", above=1.3),
    "high": bluest.Quantile("history", 0.95),
}
MEASURED = {"history": [0.55, 0.73, np.nan, 0.86, 0.90]}  # made up; the third reading was lost
STUDY = Study(
    name="aquifer",
    title="A well in an uncertain aquifer",
    problem=make_problem,
    presets={
        "quick": Preset(
            request={
                "relative_tolerance": {"well": 2e-3, "risk": 0.1, "high": 0.03},
                "quantities": ASKED,
            }
        ),
        "calibrate": Preset(
            calibrate={"data": MEASURED, "noise": 0.02}, request={"normalized_tolerance": 0.1}
        ),
    },
    figures=write_fields,
)

if __name__ == "__main__":
    main(STUDY)
