"""Multi-output multilevel best linear unbiased estimators."""

from importlib.metadata import version

from .api import (
    analyze,
    calibrate,
    estimate,
    evaluate,
    forecast,
    optimize,
    pilot,
    read_runs,
    read_samples,
    run,
    sensitivity,
    surrogate,
)
from .execution.engines.leaving import watch_for_failures as _watch_for_failures
from .execution.engines.mpi import on_root
from .external.blueproblem.problem import BLUEProblem, BLUESTError
from .external.command import Command
from .external.importing import import_runs
from .external.measured import Measured
from .external.study_file import load_problem
from .external.umbridge import UMBridge
from .inputs.copula import Correlated
from .inputs.named import law
from .inputs.random_field import RandomField
from .inputs.samplers import BatchSampler, CubeSampler, GroupSampler
from .mlblue.allocation.allocate import allocate
from .mlblue.allocation.comparison import compare, pareto
from .mlblue.allocation.extrapolation import extrapolate
from .mlblue.allocation.request import Limit
from .mlblue.plan import Group, Plan
from .mlblue.statistics import Statistics
from .problem import Field, Model, Problem
from .quantities import Covariance, CVaR, Mean, Probability, Quantile, Ratio, Std, Variance
from .results.estimate import Estimate
from .results.optimum import Optimum
from .results.posterior import Posterior
from .results.sensitivity import Sensitivity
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
    "Optimum",
    "Plan",
    "Posterior",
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
    "calibrate",
    "compare",
    "estimate",
    "evaluate",
    "forecast",
    "extrapolate",
    "import_runs",
    "law",
    "load_problem",
    "on_root",
    "optimize",
    "pareto",
    "pilot",
    "read_runs",
    "read_samples",
    "run",
    "sensitivity",
    "surrogate",
]
