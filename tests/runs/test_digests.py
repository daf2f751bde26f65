"""A digest changes with all that decides a model's results, and with nothing else."""

import importlib
import json
import os
import platform
import re
import shutil
import sys
import textwrap
from pathlib import Path

import pytest

import bluest
from bluest.external.study_file import read_study
from bluest.studies import Preset, Study
from bluest.studies.options import parse
from bluest.support.fingerprint import digest_of
from bluest.support.provenance import Provenance

from helpers import ROOT, launch

IMPORTS = """
import argparse, collections, contextlib, dataclasses, enum, functools, itertools, logging, os
import pathlib, threading, time, types
import numpy as np
from scipy import interpolate, sparse, stats
import bluest
"""


def model_of(source):
    """Run a script, and return what it calls `model`."""
    script = {"__name__": "__main__"}
    exec(IMPORTS + textwrap.dedent(source), script)
    return script["model"]


def changed(before, after):
    """Return the parts that a store would name."""
    return sorted(key for key in before.keys() & after.keys() if before[key] != after[key])


def edited(source):
    """Return the digests of a script in which `«old|new»` marks an edit."""
    pieces = [piece.split("|") for piece in source.replace("»", "«").split("«")]
    return [digest_of(model_of("".join(each[k] for each in pieces))) for k in (0, -1)]


CHANGES = [
    "model = lambda x: x «+|-» 1",
    "model = lambda x: x + (x > «0.999|0.9991»)",
    "model = lambda «x, k|k, x»: x - k",
    "model = lambda x: 1 if «|not »x else 2",
    "def model(x):\n if x:\n  x += 1\n« |  »x *= 2\n return x",
    "def «old|new»(x): return x «|+ 10»\nmodel = «old|new»",
    "def f(x): return x\ndef g(x): return -x\nmodel = lambda x, h=«f|g»: h(x) + f(x) + g(x)",
    "def f(x): return [«1|2» * y for y in x]\ndef g(x): return f(x)\nmodel = lambda x: g(x)",
    "class M:\n def __call__(self, x): return -x\nmodel = «lambda x: x|M()»",
    "model = «lambda x: x|bluest.Command(['echo'])»",
    "model = np.«sin|cos»",
    "model = np.«mean|median»",
    "model = np.random.default_rng().«normal|uniform»",
    "from numpy import «sin|cos» as f\nmodel = lambda x: f(x)",
    "model = functools.partial(np.multiply, «2|3»)",
    "model = np.vectorize(lambda x: «2|3» * x)",
    "@functools.cache\ndef f(x): return «2|3» * x\nmodel = lambda x: f(x)",
    "@contextlib.contextmanager\ndef f(): yield «2|3»\nmodel = lambda x: f().__enter__()",
    "K = «1|1.000001»\nmodel = lambda x: K * x",
    "K = «None|0.1»\nmodel = lambda x: K or x",
    "K = '«mean|max»'\nmodel = lambda x: getattr(np, K)(x)",
    "K = enum.Enum('K', 'a b').«a|b»\nmodel = lambda x: K.value * x",
    "K = np.zeros(100_000); K[777] = «1|2»\nmodel = lambda x: K @ x",
    "K = [1, 2«|, 3»]\nmodel = lambda x: sum(K[k] for k in range(len(K)))",
    "K = [1, «2|3»]\nmodel = lambda x: K[1] * x",
    "K = np.array([1, «2|3»])\ndef model(x):\n u = K.copy()\n u[0] = x\n return u",
    "K = np.array([«2|3»])\ndef step(u, k): u[:] = k\nmodel = lambda x: step(x, K)",
    "model = (lambda k: lambda x: k * x)(«1|2»)",
    "model = lambda x, *, k=«1|2»: k * x",
    "model = functools.partial(lambda k, x: k * x, «1|2»)",
    "model = functools.partial(lambda x, k=1: k * x«|, k=2»)",
    "P = dict(k=«1|2», calls=0)\ndef model(x):\n P['calls'] += 1\n return P['k'] * x",
    "P = dict(k=1, c=«1|2»)\nmodel = lambda x: P['k'] * x(**P)",
    "P = dict(pc_type='lu'«|, ksp_rtol=0.1»)\nmodel = lambda x: x(options=P)",
    "P = dict(fine=«64|32», coarse=8)\nmodel = lambda x, level='fine': P[level] * x",
    "P = collections.namedtuple('P', 'a b')(1, «2|3»)\nmodel = lambda x: max(P) * x",
    "args = argparse.Namespace(k=«1|2»)\nmodel = lambda x: args.k * x",
    "args = argparse.Namespace(tolerance=«1|2»)\nmodel = lambda x: x(rtol=args.tolerance)",
    "args = argparse.Namespace(k=«1|2»)\ndef f(x, p): return p.k\nmodel = lambda x: f(x, args)",
    "args = argparse.Namespace(k=«1|2»)\nmodel = lambda x: x(**vars(args))",
    "@dataclasses.dataclass(slots=True)\nclass M:\n k: int\n def __call__(self, x): return self.k\n"
    "model = M(«1|2»)",
    "class M:\n def __init__(self, k): self.k = k\n def f(self, x): return self.k\n"
    "model = M(«1|2»).f",
    "class M:\n def __init__(self): self.k = «1|2»\n def __call__(self, x): return self.k\n"
    "model = M",
    "class M:\n def __init__(self): self.form = iter([«1|2»])\n"
    " def __call__(self, x): return self.form\nmodel = M()",
    "class M:\n @functools.cached_property\n def k(self): return «1|2»\n"
    " def __call__(self, x): return self.k\nmodel = M()",
    "class A:\n def f(self, x): return «1|2»\nclass B(A):\n def f(self, x): return super().f(x)\n"
    "model = B().f",
    "A = sparse.csr_array([[1, «2|3»]])\nmodel = lambda x: A @ x",
    "f = interpolate.CubicSpline([0, 1, 2], [0, «1|2», 0])\nmodel = lambda x: f(x)",
    "model = interpolate.interp1d([0, 1, 2], [0, «1|2», 0])",
    "model = interpolate.UnivariateSpline([0, 1, 2], [0, «1|2», 0], k=1, s=0)",
    "model = interpolate.RegularGridInterpolator([[0, 1, 2]], np.array([0, «1|2», 0]))",
    "model = np.polynomial.Polynomial([1, «2|3»])",
    "model = np.poly1d([1, «2|3»])",
    "model = stats.norm(«|scale=2»).ppf",
    "model = stats.«norm|logistic»().ppf",
    "model = stats.Normal(mu=«0|1», sigma=1).icdf",
    "model = stats.truncate(stats.Normal(mu=«0|1», sigma=1), 0, 3).icdf",
    "model = stats.Mixture([stats.Normal(), stats.Normal(mu=«2|3», sigma=1)]).icdf",
    "model = stats.rv_histogram(([1, «2|3»], [0, 1, 2])).ppf",
    "model = stats.multivariate_normal([0, 0], [[1, «0.5|0.4»], [«0.5|0.4», 1]]).pdf",
    "model = bluest.Measured([1, «2|3»]).rvs",
    "model = bluest.RandomField([(0, 1)], «0.5|0.4»).at([0.5])",
    "model = bluest.RandomField([(0, 1)], 0.5).conditioned([0.1], [«1|2»]).at([0.5])",
    "model = bluest.BatchSampler(lambda rng, n: rng.normal(«0|1», size=n))",
    "model = bluest.GroupSampler(lambda rng, names: [rng.normal(«0|1»)])",
    "model = bluest.CubeSampler(np.sqrt, «2|3»)",
    "model = bluest.CubeSampler(np.«sqrt|square», 2)",
    "os.environ['BLUEST_K'] = '«1|2»'\nmodel = lambda x: float(os.environ['BLUEST_K'])",
    "os.environ['BLUEST_K'] = '«1|2»'\nmodel = lambda x: os.environ.get('BLUEST_K', '3')",
    "«|os.environ['BLUEST_K'] = '2'»\nmodel = lambda x: os.getenv('BLUEST_K', 3)",
    "model = bluest.UMBridge('http://127.0.0.1:1', '«a|b»')",
    "model = bluest.UMBridge('http://127.0.0.1:1', 'a', config={'level': «1|2»})",
    "model = bluest.UMBridge('http://127.0.0.1:1', 'a', config={«|'level': 1»})",
    "model = bluest.Command(['echo', '«1|2»'])",
    "model = bluest.Command(['echo', '{{ n }}'], values={'n': «1|2»})",
    "model = bluest.Command(['echo'], environment={«|'LEVEL': 1»})",
    "model = bluest.Command(['echo'], read={'y': {'pattern': '«a|b»=(.*)'}})",
    "model = bluest.Command(['echo'], results=lambda folder: «1|2»)",
]
NO_CHANGES = [
    "«|\n\n# why\n»def model(x):\n «|'Text.'\n\n »return (x +«|\n» 1)«|  # how»",
    "def model(x):\n class A:\n  «|'Text.'\n  »k = 1\n def f():\n  «|'Text.'\n  »pass\n return A",
    "def model(x):\n for y in x:«|\n  # why»\n  if (y and«|  # so»\n x[0]):«|\n\n»\n   print(y)",
    "TOLERANCE = «1|2»\ndef other(x): return «1|2»\nK = 1\nmodel = lambda x: K * x",
    "model, other = lambda x: x, lambda x: «1|2» * x",
    "def «old|new»(x): return x\nmodel = «old|new»",
    "K = «3|3.0»\nmodel = lambda x: K * x + «3|3.0»",
    "K = np.array([«3|3.0»])\nmodel = lambda x, c=«3|np.float64(3)»: K * x + c",
    "K = np.array([«0.3|0.1 + 0.2»])\nmodel = lambda x: K * x",
    "args = argparse.Namespace(k=1, n=«1|2», seed=«1|2»«|, budget=5»)\nmodel = lambda x: args.k",
    "args = argparse.Namespace(k=1, tolerance=«1|2», seed=«1|2»)\n"
    "def f(x, p): np.random.seed(0); return x.tolerance * p.k\nmodel = lambda x: f(x, args)",
    "args = dict(k=1, samples=«1|2»«|, plot=True»)\ndef f(p): return p['k']\n"
    "model = lambda x: f(args)",
    "@dataclasses.dataclass\nclass S:\n k: int = 1\n tolerance: float = «1|2»\n"
    " def f(self, x): return self.k\nmodel = S().f",
    "class S:\n def __init__(self): self.k, self.budget = 1, «1|2»\n"
    " def f(self, x): return self.k\nmodel = S().f",
    "CELLS = [64, 16«|, 4»]\nmodel = lambda x, level=0: CELLS[level] * x",
    "CELLS = dict(fine=64, coarse=«8|4, tiny=2»)\nmodel = lambda x, level='fine': CELLS[level] * x",
    "CELLS = dict(fine=64«|, coarse=8»)\nmodel = lambda rng, names: [CELLS[n] for n in names]",
    "args = argparse.Namespace(workers=«1|2»)\nmodel = lambda x: x(threads=args.workers)",
    "HERE = pathlib.Path('/«home/me|scratch/my copy»')\nmodel = lambda x: HERE / 'a'",
    "model = lambda x: open('/«home/me|scratch»/study/a.csv') and x",
    "OUT = '«.|..»'\nmodel = lambda x: os.listdir(OUT)",
    "RUN = 'solver --in /«home/me|scratch»/a.csv'\nmodel = lambda x: os.system(RUN)",
    "URL, TOKEN = 'http://me:«a|b»@host', '«a|b»'\nmodel = lambda x: (URL, TOKEN)",
    "BEGAN = time.time(), time.perf_counter()\nA, B = BEGAN\nmodel = lambda x: (A, B)",
    "os.environ['SLURM_JOB_ID'] = '«1|2»'\nmodel = lambda x: os.environ['SLURM_JOB_ID']",
    "os.environ['BLUEST_K'] = '«1|2»'\nmodel = lambda x: (os.getenv('OTHER'), x, 'BLUEST_K')",
    "model = bluest.UMBridge('http://127.0.0.1:«1|2»', 'a', config={'level': «3|3.0»})",
    "model = bluest.Command(['echo'], folder='«a|b»', keep=«True|False», values={'n': «3|3.0»})",
]
FILLED = [
    "calls = []\nmodel = lambda x: calls.append(x)",
    "calls = [0]\ndef model(x): calls[0] += 1",
    "calls = [0]\ndef model(x):\n (calls\n  .append(x))",
    "calls = {'n': 0}\ndef model(x): calls['n'] += 1",
    "calls = {'all': [0]}\ndef model(x): calls['all'].append(x)",
    "calls = collections.Counter(a=1)\ndef model(x): calls[f'x{x}'] += 1",
    "calls = collections.defaultdict(list, a=[1])\ndef model(x): calls[x].append(1)",
    "calls = [0]\ndef note(x, log): log.append(x)\nmodel = lambda x: note(x, calls)",
    "calls = [0]\nmodel = functools.partial(lambda log, x: log.append(x), calls)",
    "def model(x, cache={0: 0}): cache[x] = 1",
    "def model(x, cache={0: 0}): cache[x, x] = x",
    "cache = {0: 0}\nmodel = lambda x: cache.setdefault(x, 1)",
    "state = {'k': 1}\ndef model(x): state['solver'] = x; print(state)",
    "n = 0\ndef model(x):\n global n\n n += 1",
    "def make(n):\n def model(x):\n  nonlocal n\n  n += 1\n return model\nmodel = make(0)",
    "def model(x): model.calls += 1\nmodel.calls = 0",
    "state = types.SimpleNamespace(n=0)\ndef model(x): state.n += 1",
    "work = np.empty(3)\ndef model(x): work[:] = x",
    "work = np.empty(3)\nmodel = lambda x: np.add(x, 1, out=work)",
    "work = np.empty(3)\nmodel = lambda x: np.copyto(work, x)",
    "work = np.zeros(3)\ndef step(u): u += 1\nmodel = lambda x: step(work)",
    "A = sparse.csr_array([[1.0]])\ndef model(x): A.data[:] = x",
    "A = sparse.lil_array([[1.0]])\ndef model(x): A[0, 0] = x",
    "@functools.cache\ndef f(x): return x\nmodel = lambda x: f(x)",
    "rng, n, lock = np.random.default_rng(), itertools.count(), threading.Lock()\n"
    "log, sobol = logging.getLogger('a'), stats.qmc.Sobol(1)\n"
    "model = lambda x: (rng.random(), next(n), lock.locked(), log.debug(x), sobol.random())",
    "law = stats.norm()\nmodel = lambda x: law.rvs()",
    "class M:\n def __init__(self): self.count, self.cache = 0, {0: 0}\n"
    " def __call__(self, x):\n  self.count += 1\n  own = self.cache\n  own[x] = 1\nmodel = M()",
    "class M:\n made = 0\n def __init__(self, x): M.made += 1\nmodel = lambda x: M(x)",
    "class M:\n solver = None\n def __call__(self, x): self.solver = self.solver or [x]\n"
    "model = M()",
    "class M:\n def __call__(self, x):\n  if not hasattr(self, 'first'): self.first = x\n"
    "model = M()",
    "class M:\n n = 0\n def __call__(self, x): setattr(self, 'n', self.n + 1)\nmodel = M()",
    "class M:\n @functools.cached_property\n def k(self): return time.time_ns()\n"
    " def __call__(self, x): return self.k\nmodel = M()",
]


@pytest.fixture(autouse=True)
def _own_surroundings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))


@pytest.mark.parametrize("source", CHANGES)
def test_a_change_is_seen(source):
    assert changed(*edited(source)), source


@pytest.mark.parametrize("source", NO_CHANGES)
def test_anything_else_is_no_change(source):
    before, after = edited(source)
    assert before
    assert changed(before, after) == []


@pytest.mark.parametrize("source", FILLED)
def test_what_a_model_fills_is_no_change(source):
    model = model_of(source)
    first = digest_of(model)
    for x in (1, 2):
        model(x)
        assert digest_of(model) == first != {}


def test_parts_are_named_in_words():
    script = "viscosity = «1|2»\ndef solve(x): return viscosity «*|/» x\nmodel = lambda x: solve(x)"
    version = platform.python_version()
    assert changed(*edited(script)) == [
        "its function solve",
        f"its function solve, as Python {version} compiles it",
        "its setting `viscosity`",
    ]


def test_real_code_may_get_a_comment_after_each_function_and_loop():
    source = (ROOT / "tests" / "helpers.py").read_text()
    scripts = [{}, {}]
    for text, script in zip(
        [source, re.sub(r"(?m)^( *(def|for) .*:)$", r"\1\n# Why.\n", source)], scripts
    ):
        script["__file__"] = __file__
        exec(text, script)
    first, second = (digest_of(tuple(script.values())[2:]) for script in scripts)
    assert first == second
    assert len(first) > 20


@pytest.mark.parametrize(
    "script",
    [
        "P = {f'k{n}': n for n in range(2000)}; P['k999'] = «1|2»\nmodel = lambda x: x(**P)",
        "class A:\n def __init__(self, k): self.k = k\n def f(self): return self.k\n"
        "P = [A(n) for n in range(1000)]; P[999].k = «1|2»\nmodel = lambda x: [a.f() for a in P]",
    ],
)
def test_thousands_of_settings_give_a_small_digest(script):
    before, after = edited(script)
    assert changed(before, after)
    assert len(json.dumps(before)) < 10_000


def test_no_object_makes_it_raise():
    class Hostile:
        def __dir__(self):
            raise RuntimeError

    hostile, loop, k = Hostile(), [1], 1
    loop.append(loop)

    def model(x):
        return hostile, loop, k

    before = digest_of(model)
    k = 2
    assert changed(before, digest_of(model)) == ["its setting `k`"]


@pytest.mark.parametrize(
    "script, whole",
    [
        ("import own_solver\nmodel = lambda x: own_solver.solve(x)", False),
        ("def model(x):\n from own_solver import solve\n return solve(x)", True),
    ],
)
def test_a_module_counts_by_what_is_reached_or_as_a_whole_if_the_model_imports_it(
    script, whole, monkeypatch
):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digest(used, unused):
        text = f"def helper(): return {used}\ndef solve(x): return helper()\nOTHER = {unused}\n"
        Path("own_solver.py").write_text(f"{text}def plot(): return {unused}\n")
        importlib.invalidate_caches()
        found = digest_of(model_of(script))
        sys.modules.pop("own_solver", None)
        return found

    assert digest(1, 1) == digest(1, "1  # one")
    assert changed(digest(1, 1), digest(1, 2)) == (["its file own_solver.py"] if whole else [])
    assert changed(digest(1, 1), digest(2, 1))


def replace_in(path, old, new):
    content = Path(path).read_bytes()
    assert old.encode() in content
    Path(path).write_bytes(content.replace(old.encode(), new.encode()))


def finest(folder, *, solvers=True):
    problem = read_study(Path(folder, "study.toml")).problem(None, keep=False, solvers=solvers)
    return digest_of(problem.models[0].function)


@pytest.mark.parametrize("solvers", [True, False])
@pytest.mark.parametrize(
    "name, old, new, parts",
    [
        ("study.toml", "tolerance = 1e-4", "budget = 5", []),
        ("study.toml", "cost = 256", "cost = 300", []),
        ("study.toml", "timeout = 60", "timeout = 90", []),
        ("study.toml", "cells = 4 ", "cells = 8 ", []),
        ("study.toml", "cells = 256", "cells = 512", ["its setting `cells`"]),
        ("study.toml", '"-f"', '"-v", "a=1", "-f"', ["its command"]),
        ("case.template", "\n", "\r\n", []),
        ("case.template", "{{ load }}", "-{{ load }}", ["its template case.in"]),
        ("solver.awk", "END", "# A comment.\n\nEND", []),
        ("solver.awk", "END {", "END { load *= 2;", ["its file solver.awk"]),
    ],
)
def test_a_study_file_that_was_moved_and_edited(name, old, new, parts, solvers):
    before = finest(shutil.copytree(ROOT / "applications" / "template", "here"))
    replace_in(Path("here").rename("there") / name, old, new)
    after = finest("there", solvers=solvers)
    assert (changed(before, after), after.keys()) == (parts, before.keys())


def test_what_is_absent_is_left_out():
    before = finest(shutil.copytree(ROOT / "applications" / "template", "here"))
    for name in ("solver.awk", "case.template"):
        Path("here", name).unlink()
    replace_in("here/study.toml", "cells = 256", "cells = 512")
    after = finest("here", solvers=False)
    assert before.keys() - after.keys() == {"its file solver.awk", "its template case.in"}
    assert changed(before, after) == ["its setting `cells`"]


def test_a_script_counts_but_not_its_folder_its_interpreter_or_its_log():
    def digest(folder, python, code):
        folder = Path(folder).absolute()
        folder.mkdir()
        (folder / python).symlink_to(sys.executable)
        (folder / "solve.py").write_text(code)
        (folder / "calls.txt").write_text(folder.name)
        words = [folder / python, folder / "solve.py", folder / "calls.txt", folder]
        return digest_of(bluest.Command(words, environment={"DATA": folder}))

    first = digest("a", "python", "print(1)")
    assert digest("b", "python3.13", "print(1)  # one") == first
    assert changed(first, digest("c", "python", "print(2)")) == ["its file solve.py"]


FENICS = """
import json, shutil
from pathlib import Path
from mpi4py import MPI
import ufl
from dolfinx import io, mesh
from scipy import stats
import bluest
from bluest import fenics
from bluest.support.fingerprint import digest_of

NAMES = set("abcdefgh")
TABLE = dict.fromkeys(NAMES, 1)

def square(comm, size, width=1):
    return mesh.create_rectangle(comm, [(0, 0), (width, 1)], [round(1 / size)] * 2)

def area(domain, given, k=1):
    return (lambda: None), {"q": lambda: k * float(given["a"].value)}

def saved(name, width):
    with io.XDMFFile(MPI.COMM_SELF, f"{name}{MPI.COMM_WORLD.rank}.xdmf", "w") as file:
        file.write_mesh(square(MPI.COMM_SELF, 0.25, width))
    return [f"{name}{MPI.COMM_WORLD.rank}.xdmf"]

def finest(equations=area, geometry=square, sizes=(0.25,), **more):
    inputs = {"a": stats.uniform()}
    problem = fenics.problem(equations, geometry, sizes=sizes, inputs=inputs, **more)
    return problem.models[0].function

first = finest()
found = {"first": digest_of(first)}
first(MPI.COMM_SELF)({"a": 0.5})
others = {
    "run": first,
    "sets": lambda x: (x in {"p", "q", "r"}, NAMES, TABLE),
    "more models": finest(sizes=[0.25, 0.5], variants={"v": {"settings": {"k": 2}}}),
    "size": finest(sizes=[0.125]),
    "setting": finest(settings={"k": 2}),
    "equations": finest(lambda domain, given: area(domain, given, 2)),
    "function": finest(geometry=lambda comm, size: square(comm, size, 2)),
    **{name: finest(geometry=saved(name, 1 + (name == "wide"))) for name in ("a", "b", "wide")},
}
found |= {name: digest_of(function) for name, function in others.items()}
Path(f"digests{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(found))
"""


def test_a_dolfinx_model_has_one_digest_in_all_processes():
    Path("script.py").write_text(FENICS)
    launch("script.py", ranks=2, PYTHONHASHSEED="random")  # so the ranks order sets differently
    found, other = (json.loads(Path(f"digests{rank}.json").read_text()) for rank in (0, 1))
    assert found == other
    first = found["first"]
    assert found["run"] == found["more models"] == first
    assert changed(first, found["size"]) == ["its mesh size"]
    assert changed(first, found["setting"]) == ["its setting `k`"]
    assert "its function" in changed(first, found["equations"])
    assert "its function geometry" in changed(first, found["function"])
    assert found["a"] == found["b"]
    assert changed(found["a"], found["wide"]) == ["its geometry"]


def test_the_flag_that_vouches_for_changes(monkeypatch):
    study = Study(name="a", title="A", problem=print, presets={"": Preset(request={"budget": 1})})
    words = ["--trust-changes", "fine", "sampler", "--seed", "1", "--trust-changes", "coarse"]
    assert parse(study, words).trust_changes == ["fine", "sampler", "coarse"]
    assert parse(study, []).trust_changes == []
    monkeypatch.setattr(sys, "orig_argv", ["python", "study.py", *words])
    assert Provenance.here(1, "A").command.split() == sys.orig_argv
