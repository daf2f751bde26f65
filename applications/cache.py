"""The cache of meshes and compiled code, which the applications share with `bluest.fenics`."""

from typing import Any

from bluest.fenics import cached, compiling

from .requirements import require_real_petsc

__all__ = ["cached", "compile_forms", "compiling"]


def compile_forms(*forms: Any) -> list[Any]:
    """`dolfinx.fem.form` of each of the UFL `forms`, safe when all ranks start cold."""
    from bluest import fenics

    require_real_petsc()
    return fenics.compile_forms(*forms)
