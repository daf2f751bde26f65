"""Figures of statistics, plans and estimates. Each is a matplotlib Figure."""

from .canvas import png as png
from .distributions import distribution, tail
from .estimates import are_arrays as are_arrays
from .estimates import arrays as arrays
from .estimates import convergence, refinement, sensitivity, spending
from .plans import correlations, costs, frontier
from .samples import agreement as agreement
from .samples import densities as densities
from .samples import histograms as histograms
from .samples import realisations as realisations

__all__ = [
    "convergence",
    "correlations",
    "costs",
    "distribution",
    "frontier",
    "refinement",
    "sensitivity",
    "spending",
    "tail",
]
