"""The earlier name of `StatusWriter`."""

from .status_writer import StatusWriter

Bulletin = StatusWriter
