"""One self-contained HTML page about the study in a folder."""

from .figures import save_figure
from .page import write_report

__all__ = ["save_figure", "write_report"]
