"""Digests of the code and the settings that a model or a sampler reaches, part by part.

A store is refused if a part has changed. So a part is left out if we cannot tell that it is a
setting: what the code fills, what most libraries' objects hold, and where the study lies. Stored
runs are verified by running them again anyway. Passwords are left out too.
"""

import contextlib
import functools
import hashlib
import importlib.machinery
import inspect
import itertools
import numbers
import os
import platform
import re
import sys
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .bytecode import is_stand_in, program_of, uses_in, vocabulary_of
from .privacy import names_a_secret, shareable, without_passwords

Parts = Iterator[tuple[str, Any]]
PYTHON = f"as Python {platform.python_version()} compiles it"
MOST_SETTINGS = 100  # that have a digest of their own
MOST_PARTS = 20_000  # that are looked at
MOST_NUMBERS = 1_000_000  # of one array, that are looked at
PLAIN = str | bytes | numbers.Number | np.bool_ | PurePath | Enum | range | slice | None
BEGAN = max(time.monotonic() - 60, 1)  # before the script could read that clock
# Names that never decide a result, and those of the request that a solver may have too.
INCIDENTAL = (
    r"(?i)(\b|_)(budget|n?(workers|jobs|procs|ranks|threads)|verbose|pid|run_?id|timestamp"
    r"|log_?(file|path|name))$"
)
REQUEST = r"(?i)\.(\w*tolerance|seed|output|store|cost|timeout)$"
OF_THE_JOB = r"(SLURM|PBS|LSB|SGE|JOB|OMPI|PMIX?|MPI\w*|OMP|CUDA)_|\w*THREADS$|HOST|USER$|\w*PATH$"
OF_THE_MACHINE = r"(?i)size$|rank|cpu|core|task|node"  # may hold one of the following counts
COUNTS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_NTASKS", "SLURM_CPUS_PER_TASK")
ABSOLUTE_PATH = r"""^/[\w .+@~/-]+$|(?<![^\s='"(,])/[\w.+@~-]+/[^\s'";]*"""
COMMENTS = {  # by the suffix of a script
    **dict.fromkeys(
        (".py", ".sh", ".awk", ".R", ".jl", ".pl"),
        rb"(?<!\S)#(?!define|undef|include|if|el[is]|endif|pragma|SBATCH).*",
    ),
    **dict.fromkeys((".geo", ".edp"), rb"//.*|(?s:/\*.*?\*/)"),
}
# The methods that are called without being named.
IMPLICIT = r"(__(call|getitem|iter|enter|r?(add|sub|mul|matmul|truediv))__|forward|_pdf|_ppf)$"
# The modules of laws, splines and samplers, and the attributes that define their objects.
PARAMETRIC = r"scipy\.(stats(?!\._qmc)|interpolate)|numpy(\.polynomial|$)|bluest\.inputs"
PARAMETERS = (
    "dist args kwds mean cov loc scale mu sigma weights dataset a b c k n t p x y grid values tck "
    "coef domain pyfunc box length smoothness std lognormal law low high draw size transform "
    "dimension _measured _field"  # the last two are of our random fields
)
LEVELS = np.linspace(0.01, 0.99, 99)  # at which a histogram is tried, as its bins are private


def digest_of(subject: Any) -> dict[str, str]:
    """Return a digest of each part of a model's function or of a sampler, by the part's name.

    Only the parts that two such results both have can be compared. A function that only stands in
    for an absent solver has none.
    """
    if isinstance(subject, FunctionType) and is_stand_in(subject.__code__):
        return {}
    parts = _Survey().parts_of(subject)
    settings = [key for key in sorted(parts) if re.match("its (setting|file)", key)]
    if others := [parts.pop(key) for key in settings[MOST_SETTINGS:]]:
        parts[f"one of its {len(others):,} further settings or files"] = others
    digests = {}
    for key, part in parts.items():
        with contextlib.suppress(Exception):  # as for an integer that no float can hold
            digests[shareable(key)] = short_digest(part)
    return digests


class _Survey:
    """Walks through all that a subject reaches, and notes how the code that it meets uses names.

    Our own models have a method `_digest_parts`. It yields each part with the name of a setting,
    or with a phrase such as "its command".
    """

    def __init__(self) -> None:
        self._uses: dict[str, set[Any]] = defaultdict(set)
        # A model may read files for its parts, so it is asked only once.
        self._own_parts = functools.cache(lambda model: list(model._digest_parts()))

    def parts_of(self, subject: Any) -> dict[str, list[Any]]:
        """Walk again for as long as the names in the code lead to code with further names."""
        uses = self._uses
        known = None
        while known != (count := sum(map(len, uses.values()))):
            known = count
            uses["filled"] |= {other for one, other in uses["alias"] if one in uses["filled"]}
            self._found: dict[str, list[Any]] = defaultdict(list)
            self._seen: dict[int, Any] = {}  # holds the objects, so that their ids stay theirs
            self._visit("", "self", subject)
        return self._found

    def _visit(self, path: str, name: str, value: Any) -> None:
        """Note a value and all its parts. The code knows it as `name`, and the user as `path`."""
        with contextlib.suppress(Exception):  # any object may raise when it is looked at
            if self._is_left_out(name, value) or len(self._found) > MOST_PARTS:
                return
            if _is_plain(value) and not self._is_table(name, value):
                self._note(path, value)
                return
            is_new = id(value) not in self._seen
            if is_new or "." not in path:  # a method counts once, however many objects have it
                self._note_code(path, value)
            if is_new:
                self._seen[id(value)] = value
                for step, part in self._inside(name, value):
                    if step.startswith((".", "[")):
                        self._visit((path + step).lstrip("."), step, part)
                    else:
                        self._visit(step or path, step or name, part)

    def _is_table(self, name: str, value: Any) -> bool:
        """Tell whether it may have an entry for each model, so that a further one is no change."""
        is_short = isinstance(value, list | tuple | dict) and len(value) <= MOST_SETTINGS
        return is_short and name in self._uses["picked"] - self._uses["spread"]

    def _is_left_out(self, name: str, value: Any) -> bool:
        """Tell whether a value is a password, a part of the job, or what the code itself fills."""
        if name in self._uses["rebound"] or names_a_secret(name) or re.search(INCIDENTAL, name):
            return True
        if isinstance(value, list | dict | set):  # an empty one is there to be filled
            return not value or (name in self._uses["filled"] and not isinstance(value, dict))
        if hasattr(type(value), "ndim") and not np.isscalar(value):  # an array, a matrix or a table
            return name in self._uses["filled"]
        if isinstance(value, float) and round(value, 5) != value:  # it may be a clock's reading
            return BEGAN < value <= time.monotonic() or abs(value - time.time()) < 1e7
        if isinstance(value, str | PurePath) and not str(value).endswith(".geo"):
            return os.path.isabs(value) or os.path.isdir(value) or _names_the_job(str(value))
        if type(value) is int and re.search(OF_THE_MACHINE, name):
            return str(value) in map(os.environ.get, COUNTS)
        return False

    def _note(self, path: str, value: Any) -> None:
        if isinstance(value, str):
            self._uses["named"].add(f".{value}")  # it may choose an entry of a table
        if isinstance(value, PurePath) and value.suffix == ".geo":
            value = file_digest(Path(value))
        key = path if path.startswith("its ") else f"its setting `{path:.80}`"
        self._found[key].append(value)

    def _note_code(self, path: str, value: Any) -> None:
        """Note the user's code as it is, and a library's function or law by its name."""
        key = f"its function {path:.80}".strip()
        if _is_users_function(value):
            uses, names, program = _reading(value.__code__)
            for use, name in uses:
                self._uses[use].add(name)
            self._found[key].append(names)
            self._found[f"{key}, {PYTHON}"].append(program)
        elif hasattr(value, "__name__") and callable(value) and not is_users(_module_of(value)):
            if isinstance(value, FunctionType | type):  # it may be the user's, once installed
                key = f"the name of {key}"
            self._found[key].append(value.__name__)
        elif type(value).__module__.startswith("scipy"):
            self._note(path, type(value).__name__)

    def _inside(self, name: str, value: Any) -> Parts:
        """Yield each part with its step: a variable, `.k`, `[0]`, or nothing for a mere wrapper."""
        kind = type(value)
        if kind.__module__.startswith("bluest.") and hasattr(kind, "_digest_parts"):
            yield from self._own_parts(value)
        elif isinstance(value, functools.partial):
            yield from _parts_of_partial(value)
        elif isinstance(value, MethodType):
            yield from (("", value.__func__), ("", value.__self__))
        elif isinstance(value, property | functools.cached_property):
            yield "", value.fget if isinstance(value, property) else value.func
        elif _is_users_function(value):
            yield from self._parts_of_function(value)
        elif isinstance(value, Mapping) and value is not os.environ:
            yield from self._entries(name, value)
        elif hasattr(kind, "_asdict"):
            yield from self._entries(name, value._asdict())
        elif kind.__module__ == "ufl.measure":
            metadata = sorted(value.metadata().items())
            yield "", (value.integral_type(), value.subdomain_id(), metadata)
        elif isinstance(value, list | tuple):
            yield from ((f"[{k}]", part) for k, part in enumerate(value[:MOST_PARTS]))
            if not self._is_table(name, value):
                yield ".size", len(value)
        elif hasattr(value, "__wrapped__") and not is_users(kind.__module__):
            yield "", value.__wrapped__
        elif is_users(_module_of(value)) or isinstance(value, Namespace | SimpleNamespace):
            yield from self._attributes(name, value)
        elif hasattr(kind, "tocoo"):
            matrix = value.tocoo(copy=True)
            matrix.sum_duplicates()  # which also sorts them, as a solver may have done
            yield ".data", (matrix.row, matrix.col, matrix.data)
        elif hasattr(kind, "to_numpy"):
            yield "", value.to_numpy()
        elif re.match(PARAMETRIC, kind.__module__) or hasattr(kind, "_quantile_map"):
            yield from _parameters_of(value)

    def _parts_of_function(self, function: Any) -> Parts:
        for name, parameter in inspect.signature(function, follow_wrapped=False).parameters.items():
            if parameter.default is not parameter.empty:
                yield name, parameter.default
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # it is not assigned yet
                yield name, cell.cell_contents
        for use, name in _reading(function.__code__)[0]:
            if use == "imported":
                yield from _parts_of_import(name)
            elif use == "global" and name in function.__globals__ and not name.startswith("__"):
                yield name, function.__globals__[name]
            elif use == "named" and name.startswith(("environ.", "getenv.")):
                variable = name.partition(".")[2]
                if variable != "get" and is_setting(variable):
                    yield f"its environment variable {variable}", os.environ.get(variable)

    def _entries(self, name: str, table: Mapping[Any, Any]) -> Parts:
        """Yield the entries that the code names, or else all of them unless it fills the table."""
        first = itertools.islice(table.items(), MOST_PARTS)
        entries = {f".{key}": part for key, part in first if _is_plain(key)}
        steps = [step for step in entries if self._may_count(name, step)]
        named = [step for step in steps if step in self._uses["named"]]
        if name in self._uses["filled"] or (named and name not in self._uses["spread"]):
            steps = named
        elif not self._is_table(name, table):
            yield ".keys()", set(steps)
        yield from ((step, entries[step]) for step in steps)

    def _attributes(self, name: str, owner: Any) -> Parts:
        """Yield those attributes of an object that the code names.

        Its constructor may set the request too, so that counts only if we cannot see what it made.
        """
        kind = owner if isinstance(owner, type) else type(owner)
        has_unseen_parts = kind is owner
        spread = getattr(owner, "__dict__", ()) if name in self._uses["spread"] else ()
        for attribute in dir(owner):
            step = f".{attribute}"
            named = step in self._uses["named"] or attribute in spread
            if re.match(IMPLICIT, attribute) or (named and self._may_count(name, step)):
                part = getattr(kind, attribute, None)
                if not isinstance(part, property | functools.cached_property):
                    part = getattr(owner, attribute, None)
                has_unseen_parts |= not (_is_plain(part) or is_users(_module_of(part)))
                yield "" if attribute == "__call__" else step, part
        constructor = "__post_init__" if is_dataclass(kind) else "__init__"
        if has_unseen_parts and _is_users_function(getattr(kind, constructor, None)):
            yield f".{constructor}", getattr(kind, constructor)
        yield from (("", base) for base in kind.__bases__ if "super" in self._uses["global"])

    def _may_count(self, name: str, step: str) -> bool:
        """Tell a setting from the request, which often lies beside it and has common names."""
        if step in self._uses["rebound"] or re.search(INCIDENTAL, step):
            return False
        is_doubtful = re.match(REQUEST, step) or step.startswith(".__")
        return not is_doubtful or name.lstrip(".") + step in self._uses["named"]


def _names_the_job(text: str) -> bool:
    """Return whether a text has today's date, or the number of this process or this job."""
    ids = [str(os.getpid()), *(v for name, v in os.environ.items() if re.search("JOB_?ID$", name))]
    marks = [time.strftime("%Y.?%m.?%d"), *(rf"(?<!\d){re.escape(each)}(?!\d)" for each in ids)]
    return bool(re.search("|".join(marks), text))


def _parameters_of(value: Any) -> Parts:
    """Yield what defines a law, a spline or a sampler."""
    for attribute in PARAMETERS.split():
        part = getattr(value, attribute, None)
        if isinstance(part, dict):
            part = tuple(sorted(part.items()))
        if part is not None and getattr(part, "__self__", None) is not value:
            yield f".{attribute}", part
    if hasattr(value, "get_coeffs"):
        yield ".c", (value.get_knots(), value.get_coeffs())
    elif hasattr(value, "icdf"):
        yield "", str(value)
    elif type(value).__name__ == "rv_histogram":
        yield ".ppf", value.ppf(LEVELS)


def _parts_of_import(name: str) -> Parts:
    """Yield the file of a module that a function imports, since we must not run that module."""
    spec: Any = name.isidentifier() and importlib.machinery.PathFinder.find_spec(name)
    if spec and str(spec.origin).endswith(".py") and not _is_installed(name, spec.origin):
        yield f"its file {name}.py", file_digest(Path(spec.origin))


def _parts_of_partial(function: functools.partial[Any]) -> Parts:
    if _module_of(function.func).startswith("bluest."):
        owner: Any = getattr(function.func, "__self__", None)
        if hasattr(owner, "_digest_parts"):  # it has several models, and the arguments choose one
            yield from owner._digest_parts(*function.args)
        return
    yield from (("", function.func), *function.keywords.items())
    names: Any = ()
    with contextlib.suppress(ValueError):  # a compiled function may have no signature
        names = inspect.signature(function.func).parameters
    yield from zip(itertools.chain(names, itertools.repeat("arguments")), function.args)


@functools.lru_cache(4096)
def _reading(code: CodeType) -> tuple[list[Any], str, str]:
    """Return how code uses names, a digest for any version of Python, and one for this version."""
    uses = list(dict.fromkeys(uses_in(code)))
    return uses, short_digest(set(vocabulary_of(code))), short_digest(list(program_of(code)))


def short_digest(value: Any) -> str:
    """Return a digest of numbers, texts and arrays, or of any nested containers of them."""
    return hashlib.sha256(_text_of(value).encode(errors="replace")).hexdigest()[:12]


def _text_of(value: Any) -> str:
    """Return a value as text, without the last digits, which may depend on the machine."""
    if isinstance(value, np.ndarray):
        chosen = np.asarray(value).flat[:: value.size // MOST_NUMBERS + 1]
        if value.dtype.kind not in "biufc":
            return _text_of(chosen.tolist())
        bits = (chosen + np.complex128(0)).view(np.int64)
        return f"{value.shape} {hashlib.sha256((bits + 2**19) >> 20).hexdigest()}"
    if isinstance(value, numbers.Number | np.bool_):
        return f"{complex(value):.12g}"  # type: ignore[arg-type]
    if isinstance(value, str | PurePath):
        return repr(re.sub(ABSOLUTE_PATH, "/", without_passwords(str(value))))
    if isinstance(value, set | frozenset):
        return _text_of(sorted(map(_text_of, value)))
    if isinstance(value, list | tuple):
        entries = value[:: len(value) // MOST_PARTS + 1]
        return f"[{','.join(map(_text_of, entries))}]"
    return re.sub(r" at 0x\w+", "", repr(value)) if _is_plain(value) else ""


def _is_plain(value: Any) -> bool:
    """Return whether a value is made only of numbers and texts, so that `_text_of` tells all."""
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject or _is_plain(value.tolist())
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain, itertools.islice(value, MOST_PARTS)))
    return isinstance(value, PLAIN)


def file_digest(path: Path) -> str:
    """Return a digest of a file, without the comments, blank lines and line ends of a script."""
    with path.open("rb") as file:
        if path.suffix not in COMMENTS:
            return hashlib.file_digest(file, "sha256").hexdigest()
        code = re.sub(COMMENTS[path.suffix], b"", file.read())
    return short_digest(re.sub(r"\s*\n", "\n", os.fsdecode(code)).strip())


def is_setting(variable: str) -> bool:
    """Return False for an environment variable that describes the job or holds a password."""
    return not (re.match(OF_THE_JOB, variable) or names_a_secret(variable))


def _module_of(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", None) or type(value).__module__)


def _is_users_function(value: Any) -> bool:
    """Judge a function by its globals, since a library's decorator may copy `__module__`."""
    return isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__"))


@functools.cache
def is_users(module: str | None) -> bool:
    """Return False for the standard library and installed packages, but not the applications."""
    package = str(module).partition(".")[0]
    loaded = sys.modules.get(package)
    path = getattr(loaded, "__file__", None) or getattr(loaded, "__path__", "")
    return not _is_installed(package, str(path))


def _is_installed(package: str, path: str) -> bool:
    installed = "site-packages" in path or "dist-packages" in path or package == "bluest"
    library = installed or package in sys.stdlib_module_names
    return library and package not in ("__main__", "bluest_applications")
