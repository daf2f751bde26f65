"""Multi-output multilevel best linear unbiased estimators."""

from importlib.metadata import version

from .allocation.allocate import allocate
from .allocation.request import Limit
from .comparison import compare, pareto
from .errors import (
    BluestError,
    BluestWarning,
    InfeasibleError,
    InputError,
    Interrupted,
    ModelError,
    SolverError,
    StoreError,
)
from .extrapolation import extrapolate
from .plan import Group, Plan
from .problem import Field, Model, Problem
from .result import Estimate
from .samplers import BatchSampler, GroupSampler
from .sampling.kept import read_samples
from .sampling.mpi import on_root
from .statistics import Statistics
from .workflow import estimate, pilot, run

__version__ = version("bluest")
__all__ = [
    "BatchSampler",
    "BluestError",
    "BluestWarning",
    "Estimate",
    "Field",
    "Group",
    "GroupSampler",
    "InfeasibleError",
    "InputError",
    "Interrupted",
    "Limit",
    "Model",
    "ModelError",
    "Plan",
    "Problem",
    "SolverError",
    "Statistics",
    "StoreError",
    "allocate",
    "compare",
    "estimate",
    "extrapolate",
    "on_root",
    "pareto",
    "pilot",
    "read_samples",
    "run",
]
