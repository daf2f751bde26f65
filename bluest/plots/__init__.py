"""Figures of statistics, plans and estimates. Each is a matplotlib Figure."""

from .canvas import encoded as encoded
from .distributions import distribution, tail
from .estimates import convergence, refinement, sensitivity, spending
from .plans import correlations, costs, frontier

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
