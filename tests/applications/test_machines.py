"""The cache among threads and ranks, and the advice on machines that have no wheels."""

import fcntl
import os
import platform
import subprocess

import numpy as np
import pytest

import bluest
from bluest_applications import requirements

from helpers import ROOT, launch

FORMS = """
from concurrent.futures import ThreadPoolExecutor
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
from bluest_applications import compile_forms
form = 3 * ufl.dx(mesh.create_unit_interval(MPI.COMM_SELF, 2))
with ThreadPoolExecutor(2) as pool:
    print(*(fem.assemble_scalar(f) for [f] in pool.map(compile_forms, [form, form])))
"""


def test_threads_share_a_cold_cache_and_nobody_queues_for_a_warm_one(tmp_path):
    assert launch("-c", FORMS, BLUEST_CACHE=tmp_path).stdout == "3.0 3.0\n"
    with (tmp_path / "forms/lock").open("a") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        assert launch("-c", FORMS, BLUEST_CACHE=tmp_path, timeout=60).stdout == "3.0 3.0\n"


@pytest.mark.parametrize(
    "name, answer, package, words",
    [
        ("libc_ver", ("glibc", "2.28"), "dolfinx", "glibc 2.34.*environment.yml"),
        ("system", "Darwin", "dolfinx", "not Darwin.*environment.yml"),
        ("machine", "aarch64", "gmsh", "python-gmsh"),
    ],
)
def test_the_remedy_suits_the_machine(monkeypatch, name, answer, package, words):
    monkeypatch.setattr(platform, name, lambda: answer)
    with pytest.raises(bluest.InputError, match=words):
        raise requirements.missing(package)


def test_complex_petsc_is_named(monkeypatch):
    monkeypatch.setattr("dolfinx.default_scalar_type", np.complex128)
    with pytest.raises(bluest.InputError, match="complex PETSc"):
        requirements.require_real_petsc()


def test_set_up_stops_on_an_old_glibc(tmp_path):
    (tmp_path / "getconf").write_text("#!/bin/sh\necho glibc 2.28\n")
    (tmp_path / "getconf").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CC": "absent"}
    done = subprocess.run(["bash", ROOT / "scripts/setup.sh"], env=environment, capture_output=True)
    assert done.returncode == 2
    assert b"has glibc 2.28" in done.stderr
