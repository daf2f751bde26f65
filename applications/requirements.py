"""What the applications need of a machine, and the remedy where it lacks something."""

import platform
import sys

from bluest import InputError

CONDA = "Use conda-forge instead, from bluest's folder: conda env create -f environment.yml"
SYSTEM_LIBRARIES = (
    "On Debian or Ubuntu: sudo apt-get install libglu1-mesa libgl1 libxcursor1 libxft2 "
    "libxinerama1 libgomp1"
)


def why_no_wheel() -> str | None:
    """Why the extra [fenics] cannot bring DOLFINx to this machine, if it cannot."""
    library, version = platform.libc_ver()
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return f"is for Linux on x86-64, not {platform.system()} on {platform.machine()}"
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < (2, 34):
        return f"needs glibc 2.34 or later, and this system has {version or 'another C library'}"
    if sys.version_info < (3, 12):
        return f"needs Python 3.12 or later, and this is {platform.python_version()}"
    return None


def missing(what: str) -> InputError:
    remedy = (
        "Install bluest with the extra [fenics], or [applications] beside your own DOLFINx 0.11"
    )
    if reason := why_no_wheel():
        remedy = f"The extra [fenics] cannot help, since its DOLFINx wheel {reason}. {CONDA}"
    if what == "gmsh" and (platform.system(), platform.machine()) == ("Linux", "aarch64"):
        remedy = "PyPI has no Gmsh for Linux on ARM. Use: conda install -c conda-forge python-gmsh"
    return InputError(f"The applications need {what}. {remedy}")


def require_real_petsc() -> None:
    import dolfinx

    if dolfinx.default_scalar_type(0).dtype.kind == "c":
        raise InputError(
            "This DOLFINx uses complex PETSc, and bluest's studies need real numbers. With "
            "conda-forge, ask for 'petsc=*=real*'; in DOLFINx's Docker image, run: source "
            "dolfinx-real-mode"
        )
