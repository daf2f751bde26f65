"""Multi-output multilevel best linear unbiased estimators."""

from importlib.metadata import version

from .adapters.blueproblem.problem import BLUEProblem, BLUESTError
from .adapters.command import Command
from .adapters.importing import import_runs
from .adapters.measured import Measured
from .adapters.study_file import load_problem
from .adapters.umbridge import UMBridge
from .allocation.allocate import allocate
from .allocation.comparison import compare, pareto
from .allocation.extrapolation import extrapolate
from .allocation.request import Limit
from .api import (
    analyze,
    estimate,
    evaluate,
    forecast,
    pilot,
    read_runs,
    read_samples,
    run,
    sensitivity,
    surrogate,
)
from .engines.leaving import watch_for_failures as _watch_for_failures
from .engines.mpi import on_root
from .laws.copula import Correlated
from .laws.named import law
from .laws.random_field import RandomField
from .support.errors import (
    BluestError,
    BluestWarning,
    InfeasibleError,
    InputError,
    Interrupted,
    ModelError,
    SolverError,
    StoreError,
)
from .values.estimate import Estimate
from .values.plan import Group, Plan
from .values.problem import Field, Model, Problem
from .values.quantities import Covariance, CVaR, Mean, Probability, Quantile, Ratio, Std, Variance
from .values.samplers import BatchSampler, CubeSampler, GroupSampler
from .values.sensitivity import Sensitivity
from .values.statistics import Statistics

_watch_for_failures()

__version__ = version("bluest")
__all__ = [
    "BLUEProblem",
    "BLUESTError",
    "BatchSampler",
    "BluestError",
    "BluestWarning",
    "CVaR",
    "Command",
    "Correlated",
    "Covariance",
    "CubeSampler",
    "Estimate",
    "Field",
    "Group",
    "GroupSampler",
    "InfeasibleError",
    "InputError",
    "Interrupted",
    "Limit",
    "Mean",
    "Measured",
    "Model",
    "ModelError",
    "Plan",
    "Probability",
    "Problem",
    "Quantile",
    "RandomField",
    "Ratio",
    "Sensitivity",
    "SolverError",
    "Statistics",
    "Std",
    "StoreError",
    "UMBridge",
    "Variance",
    "allocate",
    "analyze",
    "compare",
    "estimate",
    "evaluate",
    "forecast",
    "extrapolate",
    "import_runs",
    "law",
    "load_problem",
    "on_root",
    "pareto",
    "pilot",
    "read_runs",
    "read_samples",
    "run",
    "sensitivity",
    "surrogate",
]
