"""The right program runs, on the sample's own copy of the user's case, and leaves nothing."""

import os
import shutil
import sys
from pathlib import Path

import pytest
import scipy.stats as st

import bluest
from bluest.execution import guardian

from harness import ENVIRONMENT
from helpers import wait_for


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(path, text, first="#!/bin/sh\n"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes((first + text).encode())
    Path(path).chmod(0o755)


def pilot(command, timeout=None, **options):
    model = bluest.Model(command, name="f", cost=1, timeout=timeout)
    problem = bluest.Problem([model], {"x": st.uniform()}, ["y"])
    return bluest.pilot(problem, 3, seed=0, **options)


@pytest.mark.parametrize(
    "arguments, path",
    [
        (["case/run"], ""),
        (["sh", "./case/run"], ""),
        (["mine/case/run"], ""),
        (["sh", "HERE/mine/case/run"], ""),
        (["run"], "case"),
        (["run"], "HERE/mine/case"),
    ],
)
def test_a_script_in_the_case_runs_on_the_copy(arguments, path, tmp_path):
    script("mine/case/run", 'cd "$(dirname "$0")"; cp link log; cat log')
    Path("mine/case/input").write_text("y 7")
    Path("mine/case/link").symlink_to("input")
    Path("template").write_text("y {{ x }}")
    command = bluest.Command(
        [each.replace("HERE", str(tmp_path)) for each in arguments],
        files=["mine/case"],
        templates={"case/input": "template"},
        environment={"PATH": f"{path.replace('HERE', str(tmp_path))}:/usr/bin:/bin"},
        folder="mine/case/runs",
    )
    assert command({"x": 0.25}) == {"y": 0.25}
    assert sorted(os.listdir("mine/case")) == ["input", "link", "run", "runs"]


def test_the_case_may_lie_beside_the_samples_folders(tmp_path):
    script("case/run", 'cd "$(dirname "$0")"; touch log; echo y 1')
    command = bluest.Command([tmp_path / "case/run"], files=["case"], folder=".")
    assert (command(0.0), os.listdir("case")) == ({"y": 1}, ["run"])


def test_each_model_finds_its_program_on_its_own_path(tmp_path):
    for version in (1, 2):
        script(f"v{version}/cat", f"echo y {version}", first="")
        command = bluest.Command(["cat"], environment={"PATH": tmp_path / f"v{version}"})
        assert command(0.0) == {"y": version}


def test_a_copied_folder_does_not_hide_a_program_and_an_output_is_not_the_users_file():
    Path("sort").mkdir()
    Path("sort/data").write_text("y 3\n")
    Path("out.m").write_text("mine")
    read = lambda folder: (folder / "out.m").read_text()  # noqa: E731
    command = bluest.Command(["sort", "-o", "out.m", "sort/data"], files=["sort"], results=read)
    assert (command(0.0), Path("out.m").read_text()) == ("y 3\n", "mine")


def test_a_script_that_cannot_start_is_told_why():
    script("windows.sh", "\r\nexit 0\r\n", first="#!/bin/sh\r\n")
    script("lost", "", first="#!/no/such/shell\n")
    for name in ("./windows.sh", "./lost"):
        with pytest.raises(bluest.ModelError, match="Unix line ends, and the interpreter"):
            pilot(bluest.Command([name]), on_failure="skip")
    Path("lost").chmod(0o644)
    with pytest.raises(bluest.InputError, match="chmod"):
        bluest.Command(["./lost"])


def test_a_function_may_read_a_copied_mesh_but_not_an_old_result():
    Path("case").mkdir()
    Path("case/mesh").write_text("2")
    Path("case/result").write_text("7")

    def command(line, names):
        def read(folder):
            return sum(float((folder / "case" / name).read_text()) for name in names)

        return bluest.Command(["sh", "-c", line], files=["case"], results=read, folder=".")

    assert command("echo {{ x }} > case/result", ["mesh", "result"])({"x": 1}) == 3
    assert command("echo {{ x }} > case/result", ["result"])({"x": 7}) == 7
    with pytest.raises(bluest.ModelError, match="old result"):
        command("echo {{ x }} > elsewhere", ["mesh", "result"])({"x": 1})


def test_a_study_that_has_moved_is_the_same_study(monkeypatch):
    script("old/solve", 'echo y "$1"')
    for place in ("old", "new"):
        monkeypatch.chdir(place)
        found = pilot(bluest.Command(["./solve", "{{ x }}"], folder="runs"), store="store")
        assert not found.warnings
        monkeypatch.chdir("..")
        shutil.copytree("old", "new", dirs_exist_ok=True)


MINE = {"OMPI_MCA_btl": "self,sm", "HYDRA_IFACE": "lo", "PMIN": "3", "PMI_NO_FORK": "1"}


@pytest.mark.parametrize("launcher", [{}, {"PMI_FD": "9", "PMI_RANK": "0", "SLURM_JOB_ID": "1"}])
def test_only_a_launchers_own_variables_are_hidden(launcher, monkeypatch):
    for name, value in (MINE | launcher).items():
        monkeypatch.setenv(name, value)
    read = lambda folder: (folder / "stdout.log").read_text()  # noqa: E731
    lines = bluest.Command(["env"], results=read)(0.0).splitlines()
    seen = dict(line.split("=", 1) for line in lines if "=" in line)
    assert MINE.items() <= seen.items()
    assert not {"PMI_FD", "PMI_RANK"} & seen.keys() - ENVIRONMENT.keys()
    assert seen.get("SLURM_OVERLAP") == ("1" if launcher else None)


def alive(pid):
    stat = Path(f"/proc/{pid}/stat")
    return stat.exists() and ") Z" not in stat.read_text()


def test_a_solver_is_asked_to_end_and_killed_if_it_will_not(tmp_path, monkeypatch):
    monkeypatch.setattr(guardian, "GRACE", 1)
    stubborn = f"""
import os, signal, time
asked = {str(tmp_path / "asked")!r}
signal.signal(signal.SIGTERM, lambda *_: open(asked, "w").write(str(os.getpid())))
time.sleep(60)
"""
    with pytest.raises(bluest.ModelError, match="timed out"):
        pilot(bluest.Command([sys.executable, "-IS", "-c", stubborn], folder="."), timeout=1)
    assert not alive(int(Path("asked").read_text()))


def test_a_detached_helper_ends_with_the_run(tmp_path):
    line = f"setsid sleep 60 & echo $! >> {tmp_path}/pids; sleep 0.05; echo {{{{ x }}}}"
    pilot(bluest.Command(["sh", "-c", line]))
    pids = Path("pids").read_text().split()
    assert len(pids) == 3
    wait_for(lambda: not any(map(alive, pids)), 1)


@pytest.mark.parametrize("inherited", [False, True])
def test_a_script_finds_the_samples_copy_on_the_path(inherited, tmp_path, monkeypatch):
    script("case/solve", 'cd "$(dirname "$0")"; echo y $1 > out; cat out')
    path = f"{tmp_path / 'case'}:{os.environ['PATH']}"
    if inherited:
        monkeypatch.setenv("PATH", path)
    environment = {} if inherited else {"PATH": path}
    command = bluest.Command(["sh", "-c", "solve {{ x }}"], files=["case"], environment=environment)
    assert command({"x": 2.0}) == {"y": 2.0}
    assert os.listdir("case") == ["solve"]


def test_placeholders_in_the_environment_are_filled_in_or_refused():
    program = ["awk", 'BEGIN { print "y", ENVIRON["LOAD"] + length(ENVIRON["OWN"]) }']
    command = bluest.Command(program, environment={"LOAD": "{{ x }}", "OWN": "{{ab}}"})
    assert command({"x": 2.0}) == {"y": 8.0}
    assert command._unused({"x": 2.0, "z": 1.0}) == {"z"}
    with pytest.raises(bluest.InputError, match="environment variable LOAD"):
        bluest.Command(program, environment={"LOAD": "{{ 2 * x }}"})({"x": 2.0})
