"""The functions that users call."""

from .asking import analyze, forecast, read_runs, read_samples, sensitivity, surrogate
from .sampling import estimate, evaluate, pilot, run

__all__ = [
    "analyze",
    "estimate",
    "evaluate",
    "forecast",
    "pilot",
    "read_runs",
    "read_samples",
    "run",
    "sensitivity",
    "surrogate",
]
