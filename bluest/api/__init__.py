"""The functions that users call."""

from .asking import analyze, forecast, read_runs, read_samples, sensitivity, surrogate
from .calibrating import calibrate
from .optimizing import optimize
from .sampling import estimate, evaluate, pilot, run

__all__ = [
    "analyze",
    "calibrate",
    "estimate",
    "evaluate",
    "forecast",
    "optimize",
    "pilot",
    "read_runs",
    "read_samples",
    "run",
    "sensitivity",
    "surrogate",
]
