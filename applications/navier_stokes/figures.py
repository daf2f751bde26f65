"""The paper's Figures 1 and 2, a picture of the flow, and a file for ParaView."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, io
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.tri import LinearTriInterpolator, Triangulation

from .channel import CHANNELS, HEIGHT, REFINEMENTS, Channel
from .flow import DIAMETERS, PROBES, Flow
from .models import continuation

LENGTH, CENTRES = 2.2, [(0.2, 0.2), (1.0, 0.2)]
SHOWN_VISCOSITY, SHOWN_SPEED = 1e-3, 0.3
SIGNATURE = b"<!-- Written by bluest. -->\n"
COLOURS = {64: "#1b4f8a", 32: "#4f97cf", 16: "#b9d8ee"}
HATCHES = dict(zip(REFINEMENTS, ["xx", "//", "\\\\", ""]))
# For Figure 3: the colour tells the base mesh, and the pattern the refinement.
COST_STYLES = {
    name: {"facecolor": COLOURS[channel.n], "hatch": HATCHES[name.partition("_")[2]]}
    for name, channel in CHANNELS.items()
}


def domain() -> Figure:
    figure = Figure(figsize=(9, 2.3), layout="constrained")
    axes = figure.subplots()
    axes.add_patch(Rectangle((0, 0), LENGTH, HEIGHT, facecolor="#e3eff8", edgecolor="black"))
    for number, (centre, diameter) in enumerate(zip(CENTRES, DIAMETERS), 1):
        axes.add_patch(Circle(centre, diameter / 2, facecolor="white", edgecolor="black"))
        axes.text(*centre, str(number), ha="center", va="center")
    heights = np.linspace(0, HEIGHT, 11)[1:-1]
    lengths = 0.4 * heights * (HEIGHT - heights) / HEIGHT**2
    axes.quiver(0 * heights, heights, lengths, 0, scale=1, scale_units="x", width=0.002)
    axes.plot(*PROBES.T[:2], "o", color="firebrick", markersize=4)
    axes.text(0.72, 0.25, "pressure probes", color="firebrick", ha="center", fontsize="small")
    axes.text(-0.04, 0.2, "inlet", rotation=90, ha="center", va="center")
    axes.text(LENGTH + 0.04, 0.2, "outlet", rotation=90, ha="center", va="center")
    axes.set(aspect="equal", xlim=(-0.08, LENGTH + 0.08), ylim=(-0.02, HEIGHT + 0.02))
    return figure


def _triangles(mesh: Any) -> Triangulation:

    return Triangulation(mesh.geometry.x[:, 0], mesh.geometry.x[:, 1], mesh.geometry.dofmaps[0])


def _dof_triangles(space: Any) -> Triangulation:
    x, y, _ = space.tabulate_dof_coordinates().T
    return Triangulation(x, y, space.dofmap.list)


def meshes(names: Sequence[str]) -> Figure:
    sizes = sorted({CHANNELS[name].n for name in names}, reverse=True)
    figure = Figure(figsize=(4.6 * len(sizes), 4.8), layout="constrained")
    panels = figure.subplots(len(REFINEMENTS), len(sizes), squeeze=False)
    for row, refinement in zip(panels, REFINEMENTS):
        for axes, name in zip(row, (f"{n}_{refinement}" for n in sizes)):
            axes.set_axis_off()
            if name in names:
                axes.triplot(_triangles(CHANNELS[name].load().mesh), linewidth=0.15, color="black")
                axes.set(aspect="equal", xlim=(0, LENGTH), title=name)
    return figure


def solved(channel: Channel) -> tuple[fem.Function, fem.Function]:
    """The velocity and the pressure at the middle of the input range."""
    flow = Flow(channel)
    list(continuation(flow, np.array([4, 2, 1]) * SHOWN_VISCOSITY / SHOWN_SPEED))
    velocity, pressure = (flow.state.sub(part).collapse() for part in (0, 1))
    velocity.x.array[:] *= SHOWN_SPEED
    pressure.x.array[:] *= SHOWN_SPEED**2
    velocity.name, pressure.name = "velocity", "pressure"
    return velocity, pressure


def picture(velocity: fem.Function, pressure: fem.Function) -> Figure:
    space = pressure.function_space
    linear = fem.Function(fem.functionspace(space.mesh, ("P", 1, (2,))))
    linear.interpolate(velocity)
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    top, bottom = figure.subplots(2)
    nodal, scalar = map(_dof_triangles, (linear.function_space, space))
    components = linear.x.array.reshape(-1, 2).T
    figure.colorbar(top.tricontourf(nodal, np.hypot(*components), 30), label="speed", pad=0.01)
    x, y = np.meshgrid(np.linspace(0, LENGTH, 440), np.linspace(0, HEIGHT, 82))
    u, v = (LinearTriInterpolator(nodal, component)(x, y) for component in components)
    top.streamplot(x, y, u, v, color="white", linewidth=0.4, arrowsize=0.5, density=(1, 0.7))
    filled = bottom.tricontourf(scalar, pressure.x.array, 30, cmap="coolwarm")
    figure.colorbar(filled, label="pressure", pad=0.01)
    for axes in (top, bottom):
        axes.set(aspect="equal", xlim=(0, LENGTH), ylim=(0, HEIGHT))
    return figure


def write_for_paraview(path: Path, velocity: fem.Function, pressure: fem.Function) -> None:
    """Write the flow as a .pvd file. Its name gets `_bluest` if a user's file is in the way."""
    while not all(each.read_bytes().endswith(SIGNATURE) for each in _vtk_files(path)):
        path = path.with_stem(f"{path.stem}_bluest")
    mesh = velocity.function_space.mesh
    quadratic = fem.Function(fem.functionspace(mesh, ("P", 2)), name=pressure.name)
    quadratic.interpolate(pressure)  # one file holds elements of one degree
    with io.VTKFile(mesh.comm, path, "w") as file:
        file.write_function([velocity, quadratic])
    del file  # DOLFINx writes the .pvd file once more as it destroys this
    for each in _vtk_files(path):
        each.write_bytes(each.read_bytes() + SIGNATURE)


def _vtk_files(path: Path) -> list[Path]:
    """Return those that exist of the three files that DOLFINx writes for a .pvd file."""
    endings = (".pvd", "000000.pvtu", "_p0_000000.vtu")
    return [each for ending in endings if (each := path.with_name(path.stem + ending)).exists()]
