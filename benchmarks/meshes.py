"""Mesh errors on hierarchies whose limit is known, over seeded repeats.

Each has one uniform input c. The finite elements are solved at eight values of it, and a Chebyshev
series through those stands in for each model.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import integrate, special, stats

import bluest

from printing import header, main, note, row, shares
from repeats import estimates


class Family(NamedTuple):
    model: object  # from a size to a function of c
    sizes: list
    exact: object  # as a function of c
    order: float | None
    dimension: int = 1

    def problem(self, sizes=None):
        models = [
            bluest.Model(
                self.model(h), name=f"{h:g}", cost=h**-self.dimension, mesh_size=h, vectorized=True
            )
            for h in sizes or self.sizes
        ]
        return bluest.Problem(models, stats.uniform(), ["y"], order=self.order)

    @property
    def limit(self):
        return mean_of(self.exact)


def mean_of(function):
    return integrate.fixed_quad(function, 0, 1, n=40)[0]


def stepping(order, rate=lambda c: 1 + c):
    """y′ = rate × y by the Runge–Kutta method of this order."""

    def model(h):
        terms = range(order + 1)
        return lambda c: (
            sum((h * rate(c)) ** k / special.factorial(k) for k in terms) ** round(1 / h)
        )

    return model


@functools.cache
def elements(shape, h):
    """∫ f u for −Δu + (1 + c)² u = f, u = 0 on the edge. The L-shape has −Δu = 1 + c instead."""
    from mpi4py import MPI

    import gmsh
    import ufl
    from dolfinx import fem, io, mesh
    from scipy.sparse.linalg import spsolve

    from bluest_applications import compile_forms

    if shape == "square":
        domain = mesh.create_unit_square(MPI.COMM_SELF, round(1 / h), round(1 / h))
    else:
        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        if shape == "corner":
            occ.cut(
                [(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, 0, 0, 1, 1))]
            )
        else:
            occ.addDisk(0, 0, 0, 1, 1) if shape == "disc" else occ.addRectangle(0, 0, 0, 1, 1)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], 1)
        gmsh.option.setNumber("Mesh.MeshSizeMin", h)
        gmsh.option.setNumber("Mesh.MeshSizeMax", h)
        gmsh.model.mesh.generate(2)
        domain = io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2).mesh
        gmsh.finalize()
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v, (x, y) = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(domain)
    f = ufl.sin(np.pi * x) * ufl.sin(np.pi * y) if "square" in shape else 1
    *forms, load = compile_forms(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * ufl.dx, f * v * ufl.dx
    )
    domain.topology.create_connectivity(1, 2)
    edge = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
    free = np.setdiff1d(np.arange(space.dofmap.index_map.size_local), edge)
    stiffness, mass = (fem.assemble_matrix(a).to_scipy()[free][:, free] for a in forms)
    load = fem.assemble_vector(load).array[free]

    def solve(c):
        if shape == "corner":
            return (1 + c) * load @ spsolve(stiffness, load)
        return load @ spsolve(stiffness + (1 + c) ** 2 * mass, load)

    return Chebyshev.interpolate(np.vectorize(solve), 7, domain=[0, 1])


def on_square(c):
    return 1 / 4 / (2 * np.pi**2 + (1 + c) ** 2)


def on_disc(c):
    return np.pi / (1 + c) ** 2 * (1 - 2 * special.i1(1 + c) / ((1 + c) * special.i0(1 + c)))


def on(shape):
    return functools.partial(elements, shape)


def growth(c):
    return np.exp(1 + c)


FAMILIES = {
    "structured": Family(on("square"), [1 / 32, 1 / 16, 1 / 8], on_square, 2, 2),
    "Gmsh square": Family(on("Gmsh square"), [0.03, 0.07, 0.12], on_square, 2, 2),
    "Gmsh disc": Family(on("disc"), [0.05, 0.1, 0.25], on_disc, 2, 2),
    # The constant is the torsion integral of that domain, a standard benchmark value.
    "L-shape": Family(on("corner"), [0.04, 0.08, 0.16], lambda c: 0.2140758036 * (1 + c), 2, 2),
    "Euler": Family(stepping(1), [1 / 64, 1 / 16, 1 / 8], growth, 1),
    "Heun": Family(stepping(2), [1 / 32, 1 / 16, 1 / 8], growth, 2),
    "Runge–Kutta": Family(stepping(4), [1 / 16, 1 / 8, 1 / 4], growth, 4),
    "no order given": Family(stepping(4), [1 / 32, 1 / 16, 1 / 8, 1 / 4], growth, None),
    "two meshes": Family(stepping(2), [1 / 32, 1 / 8], growth, 2),
    "far too coarse": Family(
        stepping(1, lambda c: 4 + c), [1 / 8, 1 / 4, 1 / 2], lambda c: np.exp(4 + c), 1
    ),
}


def bounds(repeats=50):
    """The sampling tolerance is a fifth of the finest mesh's true error."""
    names = "Total intervals that hold", "Plain ones", "Median bound ÷ true error", "Warned"
    header("Hierarchy", *names)
    for name, family in FAMILIES.items():
        limit = family.limit
        error = abs(mean_of(family.model(family.sizes[0])) - limit)
        results = estimates(family.problem(), repeats, adaptive=True, tolerance=error / 5)
        ends = np.array([[r.interval(total=t)["y"] for t in (True, False)] for r in results])
        held = ((ends[..., 0] <= limit) & (limit <= ends[..., 1])).mean(axis=0)
        ratio = np.median([r.mesh_error["y"].bound for r in results]) / error
        warned = np.mean([bool(r.warnings) for r in results])
        row(name[0].upper() + name[1:], *map(shares, held), ratio, shares(warned))
    note(f"Each row has {repeats} repeats.")


def total(repeats=30):
    """In hindsight, each mesh whose true error allows it is run to the tolerance that is left."""
    header("Hierarchy", "Total tolerance", "True error ÷ tolerance", "Cost ÷ the best choice's")
    for name, tolerances in {
        "structured": (1e-4, 2e-5),
        "Euler": (0.03, 1e-2),
        "Heun": (3e-3, 1e-3),
    }.items():
        family = FAMILIES[name]
        sizes = [2.0**-k for k in range(7 if name == "structured" else 11, 1, -1)]
        for tolerance in tolerances:
            results = estimates(
                family.problem(sizes), repeats, adaptive=True, total_tolerance=tolerance
            )
            rms = np.sqrt(np.mean([(r.mean["y"] - family.limit) ** 2 for r in results]))
            left = [tolerance**2 - (mean_of(family.model(h)) - family.limit) ** 2 for h in sizes]
            costs = []
            for k in [k for k in range(len(sizes)) if left[k] > 0][-2:]:
                request = {"adaptive": True, "tolerance": left[k] ** 0.5}
                runs = estimates(family.problem(sizes[k:]), max(repeats // 5, 1), **request)
                costs.append(np.mean([r.total_cost for r in runs]))
            ratio = np.mean([r.total_cost for r in results]) / min(costs)
            row(name.title(), tolerance, rms / tolerance, ratio)
    note(f"Each row has {repeats} repeats, and each choice in hindsight a fifth as many.")


if __name__ == "__main__":
    main(__doc__, [bounds, total])
