"""Models that two ranks solve together. All checks share one `mpirun`."""

from helpers import launch

PLATE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Physical Curve(7) = {1}; Physical Curve(8) = {4}; Physical Surface(9) = {1};
"""
DISC = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\nMesh.ElementOrder = 2;\n'
TEAM = """
import gc
from mpi4py import MPI
import bluest, numpy as np, pytest, ufl
from dolfinx import fem, io, mesh
from scipy import stats
from bluest import fenics
from bluest_applications.template import elasticity

WORLD, SELF, INPUTS = MPI.COMM_WORLD, MPI.COMM_SELF, {"a": stats.norm()}

def finest(equations, geometry, sizes, inputs=INPUTS):
    return fenics.problem(equations, geometry, sizes=sizes, inputs=inputs).models[0].function

def a_file_gives_ghost_cells_and_tags(path):
    def equations(domain, given):
        load, own = given["a"] ** 2, domain.mesh
        domain.facet_tags.find(8)  # which one rank lacks
        bottom = ufl.ds(own, subdomain_data=domain.facet_tags)(7)
        return lambda: None, {"inner": load * ufl.dS(own), "bottom": load * bottom}

    build = finest(equations, path, [0.25])
    alone, team = (build(comm)({"a": 2.0}) for comm in (SELF, WORLD))
    assert np.allclose([team["inner"], team["bottom"]], [alone["inner"], 8]), (alone, team)

def saved_plate():
    own = mesh.create_rectangle(WORLD, [(0, 0), (2, 1)], [8, 4])
    edges = mesh.locate_entities_boundary(own, 1, lambda x: x[0] * x[1] < 1e-9)
    own.topology.create_connectivity(1, 2)
    is_left = mesh.compute_midpoints(own, 1, edges)[:, 0] < 1e-9
    with io.XDMFFile(WORLD, "plate.xdmf", "w") as file:
        file.write_mesh(own)
        file.write_meshtags(mesh.meshtags(own, 1, edges, np.int32(7 + is_left)), own.geometry)
    WORLD.barrier()
    return "plate.xdmf"

def mistakes_are_named():
    for output, comm, cause in [
        (lambda: float(WORLD.rank), WORLD, "different values for 'y'"),
        (lambda: WORLD.allreduce(1.0), SELF, "in place of MPI.COMM_WORLD"),
    ]:
        build = finest(lambda *_: (lambda: None, {"y": output}), "plate.geo", [0.25])
        with pytest.raises(bluest.InputError, match=cause):
            build(comm)({"a": 2.0})

def points_beyond_the_chords_of_a_disc_are_found():
    angles = np.linspace(0, 6, 24)
    ring = 0.995 * np.column_stack([np.cos(angles), np.sin(angles)])

    def equations(domain, given):
        u = fem.Function(fem.functionspace(domain.mesh, ("P", 2)))
        u.interpolate(lambda x: x[0])
        flux = given["a"] * abs(u) * ufl.grad(u)
        return lambda: None, {"ring": fenics.at(flux, ring), "one": fenics.at(u, ring[0])}

    team = finest(equations, "disc.geo", [0.5])(WORLD)
    for a in (2.0, 3.0):
        found = team({"a": a})
        assert np.allclose(found["ring"], a * abs(ring) * [1, 0])
        assert np.isclose(found["one"], 0.995)

def the_elastic_bar_is_the_same_as_on_one_rank():
    build = finest(elasticity.elasticity, elasticity.bar, [0.125, 0.25], elasticity.INPUTS)
    alone, team = build(SELF), build(WORLD)
    for modulus in elasticity.MODULUS.rvs(2, random_state=0):
        given = {"pull": 1.0, "modulus": modulus}
        found = team(given)
        for name, value in alone(given).items():
            np.testing.assert_allclose(found[name], value, rtol=0, atol=1e-9)

def no_rank_destroys_a_solver_alone():
    class Solver:
        def __init__(self, comm):
            self.comm, self.cycle = comm, self
        def __call__(self):
            pass
        def __del__(self):  # as MUMPS does
            self.comm.barrier()

    def equations(domain, given):
        return Solver(domain.mesh.comm), {"y": given["a"] * ufl.dx(domain=domain.mesh)}

    def square(comm, size):
        return mesh.create_unit_square(comm, round(1 / size), round(1 / size))

    for again in range(2):
        problem = fenics.problem(equations, square, sizes=[0.25, 0.5], inputs=INPUTS)
        bluest.estimate(problem, adaptive=True, tolerance=0.5, seed=0, team_size=2)
        del problem
        if WORLD.rank == 0:
            gc.collect()
            gc.collect()
        WORLD.barrier()

a_file_gives_ghost_cells_and_tags("plate.geo")
a_file_gives_ghost_cells_and_tags(saved_plate())
mistakes_are_named()
points_beyond_the_chords_of_a_disc_are_found()
the_elastic_bar_is_the_same_as_on_one_rank()
no_rank_destroys_a_solver_alone()
"""


def test_a_team_gives_what_one_rank_gives_and_never_hangs(tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    (tmp_path / "disc.geo").write_text(DISC)
    launch("-m", "mpi4py", "-c", TEAM, ranks=2, cwd=tmp_path)  # which ends both if one fails
