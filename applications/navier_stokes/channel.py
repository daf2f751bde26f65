"""The twelve meshes, generated from meshes/channel.geo into the cache."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from mpi4py import MPI

import gmsh
from dolfinx.io.gmsh import model_to_mesh

from ..cache import cached

GEOMETRY = resources.files("bluest_applications.meshes") / "channel.geo"
INLET, WALLS, CYLINDERS = 1, 3, (4, 5)  # the geometry's physical curves
HEIGHT = 0.41


@dataclass(frozen=True)
class Channel:
    """The parameters of channel.geo."""

    n: int
    refine_1: bool
    refine_2: bool
    cylinders: int = 2

    def file(self) -> Path:
        recipe = hashlib.sha256(f"{self} {gmsh.__version__}".encode() + GEOMETRY.read_bytes())
        return cached(f"meshes/channel-{self.n}-{recipe.hexdigest()[:12]}.msh", self._generate)

    def _generate(self, path: Path) -> None:
        with _gmsh(), resources.as_file(GEOMETRY) as geometry:
            for name, value in asdict(self).items():
                gmsh.parser.setNumber(name, [float(value)])
            gmsh.merge(str(geometry))
            gmsh.model.mesh.generate(2)
            gmsh.write(str(path))

    def load(self) -> Any:
        """The `MeshData`, whole, on this rank."""
        path = self.file()
        with _gmsh():
            gmsh.merge(str(path))
            return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2)


@contextlib.contextmanager
def _gmsh() -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield
    finally:
        gmsh.finalize()


REFINEMENTS = {
    "both": (True, True),
    "first": (True, False),
    "second": (False, True),
    "neither": (False, False),
}
CHANNELS = {
    f"{n}_{name}": Channel(n, *refined)
    for n in (64, 32, 16)
    for name, refined in REFINEMENTS.items()
}
# The paper's, which define the costs.
UNKNOWNS = dict(
    zip(CHANNELS, [68619, 47952, 53817, 33114, 18512, 12875, 14471, 8924, 5225, 3932, 4274, 3026])
)
