"""A digest of functions and the values they use, to notice that a problem may have changed.

A different digest proves nothing. It makes a store evaluate its witness samples again.
Passwords are left out, since a model with another password is the same model.
"""

import contextlib
import functools
import hashlib
import numbers
import os
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .privacy import names_a_secret, without_passwords

DEEPEST = 12
MOST_OBJECTS = 20_000


def digest_of(subject: Any) -> dict[str, str]:
    """Return a digest of each part of a model's function or of a sampler, by the part's name."""
    return {"its code": fingerprint(subject)}


def fingerprint(subject: Any) -> str:
    digest = hashlib.sha256()
    seen: dict[int, Any] = {}  # holds the objects, so that their ids stay theirs
    pending = [(subject, 0)]
    while pending and len(seen) < MOST_OBJECTS:
        value, depth = pending.pop()
        if type(value) is str:
            value = without_passwords(value)
        if isinstance(value, str | bytes | numbers.Number | PurePath | np.bool_ | None):
            digest.update(repr(value).encode())
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            digest.update(value.flat[:: value.size // 100_000 + 1].tobytes())
        elif id(value) not in seen and depth < DEEPEST:
            seen[id(value)] = value
            pending += [(part, depth + 1) for part in _parts(value)]
    return digest.hexdigest()[:16]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping) and not hasattr(value, "_fingerprinted"):
        for name, part in value.items():
            if not (isinstance(part, str) and names_a_secret(name)):
                yield name, part
    elif isinstance(value, list | tuple):
        yield from value[:1000]
    elif hasattr(type(value), "_fingerprint_parts"):
        yield from value._fingerprint_parts()
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
        if {"environ", "getenv"} & set(value.co_names):  # as in a sweep driven from a shell
            yield [os.environ.get(name) for name in value.co_consts if _is_setting(name)]
    elif isinstance(value, types.ModuleType):
        yield from (value.__name__, is_users(value.__name__) and _source(value))
    elif isinstance(value, types.FunctionType | type):
        yield value.__qualname__
        if isinstance(value, types.FunctionType):
            yield from _function_parts(value)
        elif is_users(value.__module__):
            yield from (dict(vars(value)), value.__bases__, sys.modules.get(value.__module__))
    else:
        yield from (type(value), getattr(value, "__wrapped__", None))
        if is_users(type(value).__module__) or type(value).__module__.startswith("bluest."):
            state = getattr(value, "__dict__", None)
            yield state and state.get("_fingerprinted", state)  # one of ours may say what counts
        elif isinstance(value, types.SimpleNamespace):
            yield vars(value)
        elif hasattr(value, "rvs"):
            yield from (getattr(value, name, None) for name in ("dist", "args", "kwds"))


def _is_setting(constant: Any) -> bool:
    return isinstance(constant, str) and constant.isidentifier() and not names_a_secret(constant)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            yield cell.cell_contents
    if is_users(function.__module__):
        code = function.__code__
        yield from (code, function.__defaults__, function.__kwdefaults__)
        yield [function.__globals__[n] for n in _names(code) if n in function.__globals__]


def _names(code: types.CodeType) -> Iterator[str]:
    """The names that some code uses, with those of the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


@functools.cache
def is_users(module: str | None) -> bool:
    """False for the standard library and for installed packages, other than the applications."""
    package = str(module).partition(".")[0]
    path = getattr(sys.modules.get(str(module)), "__file__", None) or ""
    installed = "site-packages" in path or "dist-packages" in path or package == "bluest"
    library = installed or package in sys.stdlib_module_names
    return not library or package in ("__main__", "bluest_applications")


def _source(module: types.ModuleType) -> bytes | None:
    """A module's text; not a script's, whose tolerance is edited between runs."""
    with contextlib.suppress(OSError, TypeError, AttributeError):
        if module.__name__ != "__main__":
            return Path(module.__file__ or "").read_bytes()
    return None
