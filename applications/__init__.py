"""The paper's three applications, and the command line that they and your own studies share."""

from .cache import compile_forms
from .command import main
from .study import Context, Preset, Study

__all__ = ["Context", "Preset", "Study", "compile_forms", "main"]
