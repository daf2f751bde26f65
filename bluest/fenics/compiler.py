"""Compiles forms safely when many ranks start on a cold cache.

On its own, DOLFINx waits only 10 s for another rank's compiler, and for ever refuses a form whose
compilation was killed.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dolfinx
import ffcx
from dolfinx import fem
from ffcx.codegeneration import jit
from petsc4py import PETSc

from ..support.cache import compiling, is_inside

_guarding = threading.local()
_loaded: dict[str, Any] = {}

# With BLAS's gemv, an iterative solver's last bits depend on where its vectors lie in memory.
for _option in ("vec_mdot_use_gemv", "vec_maxpy_use_gemv"):
    if not PETSc.Options().hasName(_option):
        PETSc.Options()[_option] = False
        PETSc.Options().getBool(_option)  # or PETSc would end with a warning that it was not used


def compile_forms(*forms: Any) -> list[Any]:
    """`dolfinx.fem.form` of each of the UFL `forms`, safe when all ranks start cold.

    The function that you give to `problem` does not need it.
    """
    comm = forms[0].ufl_domain().ufl_cargo().comm
    compiler = f"{sys.prefix} {dolfinx.__version__} {ffcx.__version__} {ffcx.get_options()}"
    with contextlib.ExitStack() as stack:
        folder = None
        if comm.rank == 0:
            keys = (compiler + form.signature() for form in forms)
            folder = stack.enter_context(compiling("forms", *keys))
        options = {"cache_dir": comm.bcast(folder)}
        return [fem.form(form, jit_options=options) for form in forms]


def guard(on: bool) -> bool:
    """While on, whatever this thread compiles goes to our cache, one rank at a time.

    It gives the state before.
    """
    if not isinstance(jit.compile_forms, partial):
        for name in ("compile_expressions", "compile_forms"):
            setattr(jit, name, partial(_compile, getattr(jit, name)))
    before, _guarding.on = getattr(_guarding, "on", False), on
    return before


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    before = guard(True)
    try:
        yield
    finally:
        guard(before)


def _compile(usual: Callable[..., Any], objects: Any, **options: Any) -> Any:
    if not getattr(_guarding, "on", False) or is_inside(options.get("cache_dir")):
        return usual(objects, **options)
    # Equations that are set up for each sample must not queue for the cache's lock each time.
    key = ffcx.naming.compute_signature(objects, repr(options))
    if key not in _loaded:
        with compiling("jit") as folder:
            _loaded[key] = usual(objects, **{**options, "cache_dir": folder})
    return _loaded[key]
