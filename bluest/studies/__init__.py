"""A study, from its command line to its report. The applications and the template run on this."""

from .runner import main
from .study import Context, Preset, Study

__all__ = ["Context", "Preset", "Study", "main"]
