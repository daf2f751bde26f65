"""Executables as models, with real child processes."""

import codecs
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest

from harness import mpirun
from helpers import hand_plan, launch

HOSTILE = "a b; $(touch pwned) 'c' \"d\" {{ x }} \\ é *"
PYTHON = [sys.executable, "-IS", "-c"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my study").mkdir()
    monkeypatch.chdir(tmp_path / "my study")


def run(command, outputs=("y",), sampler=None, samples=3, **options):
    model = bluest.Model(command, name="f", cost=1, timeout=options.pop("timeout", None))
    problem = bluest.Problem([model], sampler or {"x": st.uniform()}, outputs)
    return bluest.run(
        problem, hand_plan([(["f"], samples, [1])], problem.outputs), seed=0, **options
    )


def test_numbers_keep_their_digits_and_text_stays_one_argument():
    script = "import sys, json; print(json.dumps({'words': sys.argv[1:]}))"
    command = bluest.Command(
        [*PYTHON, script, "{{ text }}", "{{x}}", "{{ v[1] }}/{{ x:.2f }}"], folder="runs here"
    )
    words = command({"text": HOSTILE, "x": np.float64(0.1) + 0.2, "v": np.arange(3)})["words"]
    assert words == [HOSTILE, "0.30000000000000004", "1/0.30"]
    assert list(Path("runs here").iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_is_copied_as_it_is_around_its_placeholders(encoding):
    Path("t").write_bytes("°C {a} {{1, 2}} {{0}} $x\r\n{{ é }} {{n}}\r\n".encode(encoding))
    Path("mesh").write_text("7")
    command = bluest.Command(
        ["true"],
        templates={"sub/in": "t"},
        files=["mesh"],
        values={"n": 4},
        results=lambda folder: [(folder / name).read_bytes() for name in ("sub/in", "mesh")],
    )
    expected = "°C {a} {{1, 2}} {{0}} $x\r\n1.5 4\r\n".encode(
        "cp1252" if encoding == "cp1252" else "utf-8"
    )
    assert command({"é": 1.5}) == [expected, b"7"]


@pytest.mark.parametrize(
    "content",
    [
        b"1.5 -2e-3",
        b"# a, b\r\n0.15D+01,\r\n-.2d-2\r\n\x1a",
        codecs.BOM_UTF8 + b"b -0.002\r\na 1.5\r\n",
        "Step 1\nT 20 °C\nb = -2E-3\nStep 2\na: 1.5\n".encode("cp1252"),
        "b\t-2e-3\na\t1.5".encode("utf-16"),
        b"-2e-3 b\n1.5 a",
        json.dumps({"b": -0.002, "a": 1.5, "note": "fine"}).encode(),
        b"[1.5, -0.002]",
    ],
)
def test_results_as_programs_write_them(content):
    Path("saved").write_bytes(content)
    command = bluest.Command(["cp", "saved", "out.txt"], files=["saved"], results="out.txt")
    assert run(command, ["a", "b"]).mean == {"a": 1.5, "b": -0.002}


@pytest.mark.parametrize(
    "script, words",
    [
        ("echo 1 > out; echo diverged >&2; exit 3", "exit status 3(?s:.*)diverged"),
        ("echo 1 > out; kill -SEGV $$", "signal 11"),
        ("true", "wrote no out"),
        (": > out", "empty"),
        ("echo NaN > out", "nan for 'y'"),
        ("echo 'y ******' > out", "not numbers"),
        ("echo 1 2 > out", "2 number"),
        ("printf 'y 1\\ny 2' > out", "print each output once"),
        ("echo 1 > out; sleep 30", "timeout of 0.3 s"),
    ],
)
def test_a_failure_keeps_its_folder_and_says_what_happened(script, words):
    Path("out").write_text("5")  # left by an earlier run
    with pytest.raises(bluest.ModelError, match=words) as caught:
        run(bluest.Command(["sh", "-c", script], results="out", folder="runs"), timeout=0.3)
    [kept] = Path("runs").absolute().iterdir()
    assert "/sh -c" in str(caught.value)
    assert re.search(f"Folder: {re.escape(str(kept))}(?s:.*)Input: {{'x'", str(caught.value))


@pytest.mark.parametrize(
    "make, words",
    [
        (
            lambda: bluest.Command(["touch", str(Path("ran").absolute()), "{{ xx }}"]),
            "'xx'.*Did you mean 'x'",
        ),
        (lambda: bluest.Command(["no-such-solver"]), "was not found"),
        (lambda: bluest.Command("echo 1"), "must be a list"),
        (lambda: bluest.Command(["true"], files=["mesh.inp"]), "mesh.inp does not exist"),
        (lambda: bluest.Command(["true"], results="/tmp/out"), "inside the sample's folder"),
        (
            lambda: bluest.Command(["true"], files=[__file__], results="test_command.py"),
            "more than one",
        ),
    ],
)
def test_mistakes_are_reported_before_anything_runs(make, words):
    with pytest.raises(bluest.InputError, match=words):
        run(make(), on_failure="skip")
    assert not Path("ran").exists()


@pytest.mark.parametrize("changed", ["template", "data", "solver"])
def test_a_store_notices_a_changed_file(changed):
    Path("template").write_text("{{ x }}\n")
    Path("data").write_text("1\n")
    Path("solver").write_text("#!/bin/sh\ncat in data | awk '{ s += $1 } END { print s }'\n")
    Path("solver").chmod(0o755)
    command = bluest.Command(["./solver"], templates={"in": "template"}, files=["data"])
    first, again = (run(command, store="store") for _ in range(2))
    assert (again.mean, again.reused, again.warnings) == (first.mean, 3, first.warnings)
    text = Path(changed).read_text()
    Path(changed).write_text(text + "\n")
    with pytest.raises(bluest.StoreError, match="has changed in its (template in|file)"):
        run(command, store="store")
    assert run(command, store="store", trust_changes=["f"]).mean == first.mean
    Path(changed).write_text(text.replace("print s", "print 2 * s") + "1\n" * (changed != "solver"))
    with pytest.raises(bluest.StoreError, match="no longer repeats"):
        run(command, store="store", trust_changes=["f"])


NESTED = """
import bluest, sys
solver = "from mpi4py import MPI; c = MPI.COMM_WORLD; c.rank or print({{ input }} * c.size)"
commands = [[sys.executable], [sys.argv[1], "-n", "2", sys.executable]]
models = [bluest.Model(bluest.Command([*start, "-c", solver]), timeout=60) for start in commands]
found = bluest.pilot(bluest.Problem(models, lambda rng: rng.random()), 2, seed=0).covariance[0]
bluest.on_root(lambda: print(round(found[1, 1] / found[0, 0], 9)))
"""


def test_a_solver_built_on_mpi_runs_inside_our_mpi_job():
    assert launch("-c", NESTED, mpirun(2)[0], ranks=2, timeout=90).stdout.split() == ["4.0"]
