"""Imports run one way."""

import ast

import pytest

from support import ROOT, launch

# A module imports only from its own layer and those above it in this list.
LAYERS = [
    "errors checks files display console provenance fingerprint",
    "statistics plan result unseen samplers problem",
    "allocation extrapolation comparison",
    "sampling",
    "phases estimation workflow spreadsheets",
    "__init__",
    "plots report",
    "cli __main__",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def test_the_core_is_layered_and_has_mpi_in_one_module():
    with_mpi = set()
    for path in (ROOT / "bluest").rglob("*.py"):
        own = path.relative_to(ROOT).with_suffix("").parts[1]
        for top, *rest in imports(path):
            assert top not in ("dolfinx", "ufl", "petsc4py", "bluest_applications"), path
            if top == "mpi4py":
                with_mpi.add(path.name)
            if top == "bluest":
                assert DEPTH.get(rest[0], DEPTH["__init__"]) <= DEPTH[own], (path, rest)
                assert {own, rest[0]} != {"sampling", "allocation"}, path
    assert with_mpi == {"mpi.py"}


@pytest.mark.parametrize("name", ["diffusion", "hodgkin_huxley", "navier_stokes", "template"])
def test_an_application_uses_the_public_interface_and_no_other_application(name):
    found = [each for path in (ROOT / "applications" / name).glob("*.py") for each in imports(path)]
    assert {tuple(each) for each in found if each[0] == "bluest"} == {("bluest",)}
    folders = {path.name for path in (ROOT / "applications").iterdir() if path.is_dir()}
    assert {each[1] for each in found if each[0] == "applications"} & folders <= {name}


def test_importing_the_core_starts_no_mpi_and_loads_no_plots():
    loaded = launch("-c", "import bluest.cli, sys; print(*sys.modules)").stdout.split()
    assert not {"mpi4py.MPI", "dolfinx", "matplotlib"} & set(loaded)
