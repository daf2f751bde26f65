"""Pictures of a result's fields. A vector is shown by its length."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..plots.canvas import MOST_PANELS, Canvas, literal
from ..problem import Problem
from ..results.estimate import Estimate
from .paraview import named_fields

MOST_POINTS = 20_000  # of a solid


def fields(problem: Problem, result: Estimate) -> Figure:
    """Return a figure with a panel for each field and each quantity of it."""
    shown = list(named_fields(problem, result).items())[:MOST_PANELS]
    rows = math.ceil(len(shown) / 2)
    figure = Canvas(figsize=(10, 2.9 * rows), layout="constrained")
    for k, (name, function) in enumerate(shown):
        space = function.function_space
        mesh = space.mesh
        points = space.tabulate_dof_coordinates()
        values = function.x.array.reshape(len(points), -1)
        values = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
        axes: Any = figure.add_subplot(
            rows, 2, k + 1, projection="3d" if mesh.geometry.dim == 3 else None
        )
        axes.set_title(literal(name))
        if mesh.geometry.dim == 1:
            order = points[:, 0].argsort()
            axes.plot(points[order, 0], values[order])
            continue
        if mesh.geometry.dim == 2 and mesh.topology.dim == 2:
            drawn = _surface(axes, space, values)
        else:
            some = slice(None, None, len(points) // MOST_POINTS + 1)
            drawn = axes.scatter(*points[some, : mesh.geometry.dim].T, c=values[some], s=6)
            axes.locator_params(nbins=2)
        axes.set_aspect("equal")
        figure.colorbar(drawn, shrink=0.8)
    return figure


def _surface(axes: Any, space: Any, values: np.ndarray) -> Any:
    """Draw a field on a plane mesh, as triangles between the corners of its cells."""
    is_triangle = space.mesh.topology.cell_name() == "triangle"
    corners = [0, 1, 2] if is_triangle else [0, 1, 3, 0, 3, 2]
    geometry = space.mesh.geometry
    x, y, _ = geometry.x[geometry.dofmaps[0][:, corners].ravel()].T
    # A cell's first nodes are its corners. The one node of a constant stands for all of them.
    nodes = space.dofmap.list.take(corners, axis=1, mode="clip").ravel()
    triangles = np.arange(len(nodes)).reshape(-1, 3)
    return axes.tripcolor(x, y, values[nodes], triangles=triangles, shading="gouraud")
