"""Compiles forms safely when many ranks start on a cold cache.

On its own, DOLFINx waits only 10 s for another rank's compiler, and for ever refuses a form whose
compilation was killed.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

import ffcx
from dolfinx import fem
from ffcx.codegeneration import jit
from petsc4py import PETSc

from ..support.cache import compiling
from .wrapping import current_watch

_is_guarded = ContextVar("is_guarded", default=False)
_loaded: dict[str, Any] = {}  # by signature, so that a further set-up does not touch the disk

# With BLAS's gemv, an iterative solver's last bits depend on where its vectors lie in memory.
for _option in ("vec_mdot_use_gemv", "vec_maxpy_use_gemv"):
    if not PETSc.Options().hasName(_option):
        PETSc.Options()[_option] = False
        PETSc.Options().getBool(_option)  # or PETSc would end with a warning that it was not used


def compile_forms(*forms: Any) -> list[Any]:
    """Return `dolfinx.fem.form` of each of the UFL `forms`, safely when all ranks start cold.

    The function that you give to `problem` does not need it.
    """
    with guarded():
        return fem.form(list(forms))


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """Send whatever this thread compiles to our cache, where one rank compiles at a time."""
    token = _is_guarded.set(True)
    try:
        yield
    finally:
        _is_guarded.reset(token)


def _compile(usual: Callable[..., Any], objects: Any, **options: Any) -> Any:
    """Call one of FFCx's compilers, with our cache if this thread is guarded or watched."""
    if not (_is_guarded.get() or current_watch.get()):
        return usual(objects, **options)
    signature = ffcx.naming.compute_signature(objects, f"{sys.prefix} {options}")
    if signature not in _loaded:
        with compiling("forms", signature) as folder:
            options["cache_dir"] = folder
            _loaded[signature] = usual(objects, **options)
    return _loaded[signature]


jit.compile_forms = partial(_compile, jit.compile_forms)
jit.compile_expressions = partial(_compile, jit.compile_expressions)
