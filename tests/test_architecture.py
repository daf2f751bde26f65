"""Imports run one way."""

import ast
import importlib
from collections import Counter

import pytest

import bluest

from helpers import ROOT, launch

# A module imports only from its own layer and those before it in this list.
CORE = ["inputs", "problem", "quantities", "results", "runs"]
CORE += ["mlblue", "surrogates", "adaptive", "tails", "emulation", "calibration", "optimization"]
LAYERS = ["support", *CORE, "execution", "api", "external", "__init__"]
LAYERS += ["plots", "report", "studies", "fenics", "cli", "__main__"]
DEPTH = {name: depth for depth, name in enumerate(LAYERS)}
NOT_MATHEMATICS = {"mpi4py", "signal", "threading", "fasteners", "tqdm", "subprocess", "os", "sys"}


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_imports_run_one_way_and_the_core_is_mathematics():
    with_mpi = set()
    for path in (ROOT / "bluest").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        for top, *rest in imports(path):
            assert top != "bluest_applications", path
            assert top not in ("dolfinx", "ufl", "petsc4py") or own == "fenics", path
            if top == "mpi4py" and own != "fenics":
                with_mpi.add(path.name)
            if top == "bluest":
                assert DEPTH.get(rest[0], DEPTH["__init__"]) <= DEPTH[own], (path, rest)
            is_mathematics = own in CORE and "store" not in path.relative_to(ROOT).parts
            assert not is_mathematics or top not in NOT_MATHEMATICS, path
    assert with_mpi == {"launch.py", "team.py"}
    assert len(list((ROOT / "bluest").glob("*.py"))) <= 6


def test_each_class_name_means_one_thing():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "bluest").rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_in_the_applications_imports_a_private_module():
    public = {*bluest.__all__, "plots", "report", "studies", "fenics"}
    for path in (ROOT / "applications").rglob("*.py"):
        for top, *rest in imports(path):
            if top == "bluest" and rest:
                assert rest[0] in public, path
                module = rest[1:] and importlib.import_module(f"bluest.{rest[0]}")
                assert not module or rest[1] in (*module.__all__, "cached", "compiling"), path


@pytest.mark.parametrize("name", ["diffusion", "hodgkin_huxley", "navier_stokes"])
def test_an_application_uses_the_public_interface_and_no_other_application(name):
    found = [each for path in (ROOT / "applications" / name).glob("*.py") for each in imports(path)]
    assert {tuple(each) for each in found if each[0] == "bluest"} == {("bluest",)}
    folders = {path.name for path in (ROOT / "applications").iterdir() if path.is_dir()}
    assert {each[1] for each in found if each[0] == "applications"} & folders <= {name}


def test_importing_the_core_starts_no_mpi_and_loads_no_plots():
    loaded = launch("-c", "import bluest.cli, sys; print(*sys.modules)").stdout.split()
    assert not {"mpi4py.MPI", "dolfinx", "matplotlib", "scipy.stats", "pandas"} & set(loaded)
