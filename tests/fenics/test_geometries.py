"""Gmsh's files and XDMF files as people write them: the right mesh, or the cause."""

import importlib.util
import pickle
import sys
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh

import bluest
from bluest import fenics
from bluest.fenics.geometry import Geometry
from bluest.fenics.gmsh_files import gmsh_mesh

from helpers import launch
from weak_forms import INPUTS, built, square

PLATE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n'
TAGGED = PLATE + "Physical Curve(7) = {1};\nPhysical Surface(9) = {1};\n"
DISC = 'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(path, size=1):
    return Geometry(path, size).domain(MPI.COMM_SELF)


def meshed(text, size=0.25):
    with open("part.geo", "w") as file:
        file.write(text)
    return opened("part.geo", size)


def area(domain):
    [form] = fenics.compile_forms(1 * ufl.dx(domain.mesh))
    return fem.assemble_scalar(form)


def nothing(domain, given):
    return lambda: None, {"y": given["a"] * ufl.dx(domain.mesh)}


@pytest.mark.parametrize(
    "ending",
    [
        'Mesh 2;\nSave "part.msh";\n',
        "Mesh.MeshSizeMax = 1;\nMesh 2;\n",
        "Mesh.SaveAll = 1;\nMesh.MshFileVersion = 2.2;\n",
        '/* size */\n// Include "part.geo";\nRotate {{1, 0, 0}, {0, 0.5, 0}, Pi} { Surface{1}; }\n',
    ],
)
def test_what_a_file_does_leaves_a_flat_tagged_plate_of_our_size(ending):
    domain = meshed(PLATE + ending + TAGGED.removeprefix(PLATE), 0.1)
    assert domain.mesh.geometry.dim == 2
    assert area(domain) == pytest.approx(2)
    assert len(domain.facet_tags.find(7)) == 20


def test_an_order_is_kept():
    assert area(meshed(DISC + "Mesh 2;\nSetOrder 2;\n", 0.4)) == pytest.approx(np.pi, rel=1e-4)


def test_a_grading_is_kept_with_the_variable_size_and_else_its_loss_is_said():
    graded = meshed(PLATE + "MeshSize{1:4} = size;\nMeshSize{1} = size / 10;\n").mesh
    assert graded.h(2, np.arange(graded.topology.index_map(2).size_local)).min() < 0.05
    meshed(PLATE + "MeshSize{1} = 0.01;\n")
    assert "variable `size`" in Geometry("part.geo", 0.25).warnings[0]


def test_an_edge_may_be_in_two_groups():
    tags = meshed(TAGGED + "Physical Curve(8) = {1:4};\n").facet_tags
    assert (len(tags.find(7)), len(tags.find(8))) == (8, 24)


@pytest.mark.parametrize(
    "text, cause",
    [
        (PLATE + "Exit;\n", "Delete its `Exit`"),
        (PLATE + "Disk(2) = {5, 0, 0, 1};\nRecombine Surface{1};\n", "it mixes"),
        (
            PLATE + "Recombine Surface{1};\nMesh.ElementOrder=2;\nMesh.SecondOrderIncomplete=1;\n",
            "cells of 8 nodes",
        ),
        (TAGGED + "Circle(9) = {5, 0, 0, 1};\nPhysical Curve(8) = {9};\n", "the tag 8 is not all"),
    ],
)
def test_what_dolfinx_cannot_take_is_refused(text, cause):
    with pytest.raises(bluest.InputError, match=f"part.geo.*{cause}"):
        meshed(text)


def test_the_cache_follows_a_computed_include_and_drops_a_damaged_mesh(tmp_path):
    text = 'Include StrCat("di", "ms.geo");\n' + PLATE.replace("2, 1", "L, 1")
    for length in (1, 3):
        (tmp_path / "dims.geo").write_text(f"L = {length};\n")
        assert area(meshed(text)) == pytest.approx(length)
    cached = gmsh_mesh(tmp_path / "part.geo", 0.25).arrays
    cached.write_bytes(cached.read_bytes()[:500])
    assert area(meshed(text)) == pytest.approx(3)


WALL = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence;
Physical Volume("brick", 1) = {1}; Physical Volume("mineral_wool", 2) = {2};
Physical Surface("cold side", 1) = {1}; Physical Surface("_joint", 4) = {2};
Physical Surface(5) = {3}; Physical Curve("an_edge", 6) = {1}; Physical Point("a_b", 7) = {1};
Mesh.MeshSizeMin = 0.5; Mesh.MeshSizeMax = 0.5;
"""
PARTS = "Mesh 3;\nPartitionMesh 3;\n"
GHOSTS = "Mesh.PartitionCreateGhostCells = 1;\n"


def saved(text, path):
    """Let Gmsh itself mesh and save a geometry."""
    (source := path.with_suffix(".geo")).write_text(text)
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(str(source))
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def tagged_midpoints(domain):
    found = set()
    for tags in (domain.cell_tags, domain.facet_tags, domain.ridge_tags, domain.peak_tags):
        midpoints = mesh.compute_midpoints(domain.mesh, tags.dim, tags.indices).round(9)
        found |= {(tags.dim, tag, *x) for tag, x in zip(tags.values, midpoints)}
    return found


@pytest.mark.parametrize(
    "suffix, ending",
    [
        (".msh", "Mesh 3;\n"),
        (".msh", "Mesh.Binary = 1;\nMesh.PartitionOldStyleMsh2 = 0;\n" + GHOSTS + PARTS),
        (".msh", "Mesh.MshFileVersion = 2.2;\n" + PARTS),
        (".msh", "Mesh.MshFileVersion = 2.2;\nMesh.Binary = 1;\nMesh 3;\n"),
        (".geo", "Mesh.PartitionSplitMeshFiles = 1;\n" + GHOSTS + PARTS),
    ],
)
def test_the_tags_are_those_that_dolfinx_reads_from_a_plain_file(tmp_path, suffix, ending):
    expected = io.gmsh.read_from_msh(
        saved(WALL + "Mesh 3;\n", tmp_path / "plain.msh"), MPI.COMM_SELF
    )
    path = saved(WALL + ending, tmp_path / "wall.msh").with_suffix(suffix)
    found = opened(path, 0.5)
    assert found.physical_groups == expected.physical_groups
    assert tagged_midpoints(found) == tagged_midpoints(expected)


def test_each_element_of_msh_2_keeps_its_own_group(tmp_path):
    (tmp_path / "tile.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n$Elements\n6\n"
        "1 1 2 1 0 1 4\n2 1 2 2 0 2 3\n3 1 2 5 0 2 3\n4 1 2 0 0 1 2\n"
        "5 2 2 3 9 1 2 3\n6 2 2 4 9 1 3 4\n$EndElements\n"
    )
    domain = opened("tile.msh")
    found = {
        tag: mesh.compute_midpoints(domain.mesh, tags.dim, tags.find(tag))[:, 0].round(2).tolist()
        for tags in (domain.facet_tags, domain.cell_tags)
        for tag in tags.values
    }
    assert found == {1: [0], 2: [1], 5: [1], 3: [0.67], 4: [0.33]}


def test_a_group_may_have_the_tag_0_and_cells_may_have_none():
    domain = meshed(PLATE + "Physical Curve(0) = {1};\n")
    assert len(domain.facet_tags.find(0)) == 8 and domain.cell_tags is None
    more = "Rectangle(2) = {5, 0, 0, 1, 1};\n"
    assert area(meshed(TAGGED + more)) == pytest.approx(2)
    assert area(meshed(TAGGED + more + "Mesh.SaveAll = 1;\n")) == pytest.approx(3)


def of_a_parabola(domain, given):
    """The integral of y² in linear elements, as a function of the last coordinate y."""
    u = fem.Function(fem.functionspace(domain.mesh, ("P", 1)))
    u.interpolate(lambda x: x[domain.mesh.geometry.dim - 1] ** 2)
    return lambda: None, {"y": given["a"] * u * ufl.dx}


def assert_unbounded(result, cause):
    assert vars(result.mesh_error["y"]) == {"bound": np.inf, "order": None, "limit": None}
    [warning] = [each for each in result.warnings if "no bound" in each]
    assert cause in warning


@pytest.mark.parametrize(
    "extra, cause, adaptive",
    [(0, "not refined along the edge", False), (40, "hardly follows the size", True)],
)
def test_meshes_that_hide_their_error_give_the_finest_mean_and_no_bound(extra, cause, adaptive):
    def strip(comm, size):
        return mesh.create_unit_square(comm, round(1 / size) + extra, 2)

    problem = fenics.problem(of_a_parabola, strip, sizes=[0.125, 0.25], inputs=INPUTS, order=2)
    result = bluest.estimate(problem, tolerance=0.005, adaptive=adaptive, seed=0)
    assert result.mean["y"] == pytest.approx(1.5 * 3 / 8, abs=0.015)  # the trapezoidal rule
    assert_unbounded(result, cause)


def test_a_plate_of_one_layer_has_no_bound_until_its_cells_are_smaller():
    def estimated(text):
        Path("part.geo").write_text(PLATE.replace("2, 1}", "1, 0.03}") + text)
        problem = fenics.problem(
            of_a_parabola, "part.geo", sizes=[0.1, 0.2], inputs=INPUTS, order=2
        )
        return bluest.estimate(problem, relative_tolerance=1e-3, adaptive=True, seed=0)

    assert_unbounded(estimated(""), "in a thin part, ask for smaller cells")
    low, high = estimated("MeshSize{1:4} = size / 20;\n").interval(total=True)["y"]
    assert 0 < low < 1.5 * 0.03**3 / 3 < high


def test_bodies_in_contact_run_and_the_place_is_named():
    meshed(PLATE + "Rectangle(2) = {2, 0, 0, 1, 1};\n")
    problem = fenics.problem(nothing, "part.geo", sizes=[0.25], inputs=INPUTS)
    assert built(problem)({"a": 1}) == pytest.approx({"y": 3})
    [warning] = problem.discretisation.caveats
    assert "two nodes at (2, " in warning
    assert pickle.loads(pickle.dumps(problem)).discretisation.caveats == (warning,)


def test_a_variant_may_lack_a_material():
    def equations(domain, given):
        density = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        density.x.array[:] = 1
        density.x.array[domain.cell_tags.find(3)] = 5
        return lambda: None, {"y": given["a"] * density * ufl.dx}

    Path("plain.geo").write_text(TAGGED)
    meshed(TAGGED + "Rectangle(2) = {5, 0, 0, 1, 1};\nPhysical Surface(3) = {2};\n")
    variants = {"plain": {"geometry": "plain.geo"}}
    problem = fenics.problem(equations, "part.geo", sizes=[0.25], inputs=INPUTS, variants=variants)
    masses = [bluest.evaluate(problem, {"a": 1}, model=name)["y"] for name in problem.names]
    assert masses == pytest.approx([7, 2])


def test_a_material_whose_tag_is_missing_is_refused_unless_the_equations_allow_for_it():
    def equations(domain, given, careful):
        cells = domain.cell_tags.find(3)
        if not careful or len(cells):
            fem.Function(fem.functionspace(domain.mesh, ("DG", 0))).x.array[cells] = 5
        return nothing(domain, given)

    meshed(TAGGED)
    options = {"sizes": [0.25], "inputs": INPUTS}
    with pytest.raises(bluest.InputError, match=r"lacks the tag 3.*are \[9\]"):
        fenics.problem(equations, "part.geo", settings={"careful": False}, **options)
    problem = fenics.problem(equations, "part.geo", settings={"careful": True}, **options)
    assert built(problem)({"a": 1}) == pytest.approx({"y": 2})


def test_a_random_field_that_is_finer_than_the_cells_leaves_no_bound():
    inputs = {**INPUTS, "k": bluest.RandomField([(0, 1), (0, 1)], length=0.02)}
    problem = fenics.problem(nothing, square, sizes=[1 / 16, 1 / 8], inputs=inputs, order=2)
    result = bluest.estimate(problem, tolerance=0.02, adaptive=False, seed=0)
    assert result.mean["y"] == pytest.approx(1.5, abs=0.06)
    assert_unbounded(result, "resolves only 35% of the variance of 'k'")


def test_a_random_field_follows_the_real_cells():
    def equations(domain, given):
        return lambda: None, {"k": given["k"]}

    field = bluest.RandomField([(0, 1), (0, 1)], length=0.2)
    drawn, found = field.rvs(random_state=np.random.default_rng(0)), []
    for unit in (1, 32):
        geometry = lambda comm, size, unit=unit: square(comm, size / unit)  # noqa: E731
        problem = fenics.problem(equations, geometry, sizes=[unit / 32], inputs={"k": field})
        found.append(built(problem)({"k": drawn})["k"])
    assert np.std(found[0] - found[1]) < 0.05 * np.std(found[0])


INLINE = """<Xdmf Version="3.0"><Domain><Grid Name="Grid">
<Geometry GeometryType="XY"><DataItem Dimensions="4 2" Format="XML">0 0 2 0 2 1 0 1</DataItem>
</Geometry><Topology TopologyType="Triangle" NumberOfElements="2">
<DataItem DataType="Int" Dimensions="2 3" Format="{}</DataItem></Topology>
<Attribute Name="region" AttributeType="Scalar" Center="Cell">
<DataItem DataType="Int" Dimensions="2" Format="XML">5 6</DataItem></Attribute>
</Grid></Domain></Xdmf>"""
GZIP = """import h5py
h5py.File("m.h5", "w").create_dataset("data1", data=[[0, 1, 2], [0, 2, 3]], compression="gzip")"""


NEEDS_H5PY = pytest.mark.skipif(not importlib.util.find_spec("h5py"), reason="needs bluest[hdf5]")


@pytest.mark.parametrize(
    "cells", ['XML">0 1 2 0 2 3', pytest.param('HDF">m.h5:/data1', marks=NEEDS_H5PY)]
)
def test_xdmf_in_meshios_layout(tmp_path, cells):
    if "HDF" in cells:
        launch("-c", GZIP, cwd=tmp_path)
    Path("m.xdmf").write_text(INLINE.format(cells))
    domain = opened("m.xdmf")
    [middle] = mesh.compute_midpoints(domain.mesh, 2, domain.cell_tags.find(6))
    assert middle == pytest.approx([2 / 3, 2 / 3, 0])


def test_meshios_data_name_the_extra_that_they_need(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    Path("m.h5").touch()
    Path("m.xdmf").write_text(INLINE.format('HDF">m.h5:/data1'))
    with pytest.raises(bluest.InputError, match=r"m.xdmf.*extra \[hdf5\]"):
        opened("m.xdmf")


@NEEDS_H5PY
def test_h5py_loads_after_our_first_use_of_dolfinx():
    launch("-W", "error::UserWarning", "-c", "from bluest.fenics import at; import h5py")


def test_meshios_mixed_topology_has_cells_facets_and_points():
    Path("m.xdmf").write_text("""<Xdmf Version="3.0"><Domain><Grid Name="Grid">
<Geometry GeometryType="XYZ"><DataItem Dimensions="4 3">0 0 0 2 0 0 2 1 0 0 1 0</DataItem>
</Geometry><Topology TopologyType="Mixed">
<DataItem Dimensions="19">1 1 2  2 2 0 1  4 0 1 2  2 2 1 2  4 0 2 3</DataItem></Topology>
<Attribute Name="gmsh:physical" Center="Cell"><DataItem Dimensions="5">1 2 3 4 5</DataItem>
</Attribute><Attribute Name="owner" Center="Cell"><DataItem Dimensions="5">9 9 9 9 9</DataItem>
</Attribute></Grid></Domain></Xdmf>""")
    domain = opened("m.xdmf")
    found = {
        tag: mesh.compute_midpoints(domain.mesh, tags.dim, tags.find(tag))[0, 0].round(2)
        for tags in (domain.ridge_tags, domain.facet_tags, domain.cell_tags)
        for tag in tags.values
    }
    assert found == {1: 2, 2: 1, 3: 1.33, 4: 2, 5: 0.67} and domain.mesh.geometry.dim == 2


def test_a_faulty_xdmf_file_is_refused():
    text = INLINE.format('XML">0 1 2 0 2 3')
    other = text[text.index("<Attribute") : text.index("</Grid>")].replace("region", "owner")
    for faulty, cause in [
        (text.replace("</Grid>", other + "</Grid>"), "'region', 'owner'"),
        (INLINE.format('XML">0 1 2 0 2 4'), "a node that the file lacks"),
        (text[:100], "m.xdmf cannot be used"),
    ]:
        Path("m.xdmf").write_text(faulty)
        with pytest.raises(bluest.InputError, match=cause):
            opened("m.xdmf")


@pytest.mark.parametrize("encoding", [io.XDMFFile.Encoding.HDF5, io.XDMFFile.Encoding.ASCII])
def test_dolfinxs_own_file_needs_no_h5py_and_its_results_are_no_tags(monkeypatch, encoding):
    monkeypatch.setitem(sys.modules, "h5py", None)
    own = square(MPI.COMM_SELF, 0.5)
    own.topology.create_connectivity(1, 2)
    left = mesh.locate_entities_boundary(own, 1, lambda x: x[0] < 1e-9)
    with io.XDMFFile(MPI.COMM_SELF, "m.xdmf", "w", encoding) as file:
        file.write_mesh(own)
        file.write_meshtags(mesh.meshtags(own, 1, left, 7), own.geometry)
        file.write_function(fem.Function(fem.functionspace(own, ("DG", 0))))
    domain = opened("m.xdmf")
    assert domain.cell_tags is None and area(domain) == pytest.approx(1)
    midpoints = mesh.compute_midpoints(domain.mesh, 1, domain.facet_tags.find(7))
    assert sorted(midpoints[:, :2].tolist()) == [[0, 0.25], [0, 0.75]]


def test_what_dolfinxs_reader_would_get_wrong_is_refused():
    own = square(MPI.COMM_SELF, 0.5)
    own.topology.create_connectivity(1, 2)
    with io.XDMFFile(MPI.COMM_SELF, "m.xdmf", "w") as file:
        file.write_mesh(own)
        twice = mesh.meshtags(own, 1, np.int32([0, 0]), np.int32([7, 8]))
        file.write_meshtags(twice, own.geometry)
    with pytest.raises(bluest.InputError, match="an entity twice"):
        opened("m.xdmf")
    Path("m.xdmf").rename("other.xdmf")
    with pytest.raises(bluest.InputError, match="in m.h5, but DOLFINx looks for them in other.h5"):
        opened("other.xdmf")


def test_a_tag_that_has_moved_changes_the_digest():
    def digest(curve):
        meshed(TAGGED.replace("(7) = {1}", f"(7) = {{{curve}}}"))
        geometry = Geometry("part.geo", 0.5)
        domain = geometry.domain(MPI.COMM_SELF)
        geometry.is_mesh_file = True
        return geometry.digest_part(domain)

    assert digest(1) == digest(1) != digest(3)


def test_a_variant_may_replace_an_array_among_the_settings():
    def equations(domain, given, layers):
        return nothing(domain, given)

    meshed(PLATE)
    problem = fenics.problem(
        equations,
        "part.geo",
        sizes=[0.25],
        inputs=INPUTS,
        settings={"layers": np.ones(3)},
        variants={"simple": {"settings": {"layers": np.zeros(3)}}},
    )
    assert problem.discretisation.rehearse(problem.models) == []
