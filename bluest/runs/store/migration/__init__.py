"""Translates a store of version 1 to 4. Nothing outside this package knows those formats.

A call that only reads gets the translation in memory. One that runs models verifies the runs, and
then writes them as one new journal. The store stays the old one until store.json is replaced, and
the old files are removed only after that.
"""

from .folder import identity_of, read, remove_older_files, write

__all__ = ["identity_of", "read", "remove_older_files", "write"]
