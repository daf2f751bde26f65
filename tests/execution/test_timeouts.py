"""Hangs and crashes become errors, and no child is left behind."""

import ctypes
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
import scipy.stats as st

import bluest

from harness import ENVIRONMENT
from helpers import command, hand_plan, launch, numbers, wait_for

PLAN = hand_plan([(["f"], 24, [1])])
# One child stays in the group, and one leaves it and loses its parent, as a daemon does.
FAMILY = "(setsid sleep 600 & echo $! >> {0}); sleep 600 & echo $! >> {0}; wait"


def living(record):
    def alive(pid):
        try:
            return ") Z" not in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return False

    return list(filter(alive, record.read_text().split()))


def run(function, sampler=None, timeout=0.5, lazy=False, **options):
    model = bluest.Model(function, name="f", timeout=timeout, lazy=lazy)
    return bluest.run(
        bluest.Problem([model], sampler or st.uniform(), ["y"]), PLAN, seed=0, **options
    )


@pytest.mark.parametrize(
    "fault, words",
    [
        (lambda: ctypes.PyDLL(None).sleep(600), "timeout of 0.5 s"),
        (lambda: os.kill(os.getpid(), signal.SIGSEGV), "signal 11"),
        (lambda: os._exit(0), "exit status 0"),
        (lambda: 1 / 0, "ZeroDivisionError.*test_timeouts.py"),
    ],
)
def test_a_fault_names_its_input_or_is_skipped_and_the_model_is_built_once(fault, words, tmp_path):
    def build():
        with (tmp_path / "builds").open("a") as file:
            file.write("x")
        return lambda x: x if x < 0.9 else fault()

    with pytest.raises(bluest.ModelError, match=f"{words}(?s:.*)Input: 0.9"):
        run(build, lazy=True)
    skipped = run(build, lazy=True, on_failure="skip")
    plain = run(lambda x: x if x < 0.9 else float("nan"), timeout=None, on_failure="skip")
    assert numbers(skipped) == numbers(plain)
    assert (tmp_path / "builds").read_text() == "xx"


@pytest.mark.parametrize("external", [False, True])
def test_a_time_out_ends_the_whole_tree(tmp_path, external):
    arguments = ["sh", "-c", FAMILY.format(tmp_path / "pids")]
    with pytest.raises(bluest.ModelError, match="timed out"):
        run(
            bluest.Command(arguments, folder=tmp_path)
            if external
            else lambda x: subprocess.run(arguments),
            timeout=1,
        )
    assert len((tmp_path / "pids").read_text().split()) == 2
    wait_for(lambda: not living(tmp_path / "pids"), 5)


SCRIPT = """
import os, signal, subprocess, sys, time, bluest
from concurrent.futures import ThreadPoolExecutor
signal.signal(signal.SIGINT, signal.default_int_handler)
arguments = ["sh", "-c", sys.argv[1]]
bluest.pilot(bluest.Problem([bluest.Model({})], lambda rng: rng.random()), 8, {})
"""


@pytest.mark.parametrize(
    "model, options, ranks, number",
    [
        ("bluest.Command(arguments, folder='.')", "", None, signal.SIGKILL),
        (
            "bluest.Command(arguments, folder='.')",
            "executor=ThreadPoolExecutor(2)",
            None,
            signal.SIGINT,
        ),
        ("lambda x: subprocess.run(arguments), timeout=99", "", 2, signal.SIGTERM),
    ],
)
def test_no_child_outlives_a_signal(tmp_path, model, options, ranks, number):
    pids = tmp_path / "pids"
    arguments = command("-c", SCRIPT.format(model, options), FAMILY.format(pids), ranks=ranks)
    process = subprocess.Popen(arguments, env=ENVIRONMENT, cwd=tmp_path, stderr=subprocess.DEVNULL)
    wait_for(pids.exists)
    time.sleep(0.3)
    process.send_signal(number)
    assert process.wait(20)
    wait_for(lambda: not living(pids), 10)


ON_RANKS = """
import ctypes, os, subprocess, sys, time, psutil, bluest
from mpi4py import MPI
comm = MPI.COMM_WORLD

def start_family():
    record = f"pids{comm.rank}"
    subprocess.run(["sh", "-c", sys.argv[1].format(record).removesuffix("wait")])
    if not (copy := os.fork()):  # it holds the pipe to the rank open
        time.sleep(600)
    with open(record, "a") as file:
        print(copy, os.getpid(), file=file)

def is_alive(pid):
    try:
        return psutil.Process(pid).status() != "zombie"
    except psutil.NoSuchProcess:
        return False

def pilot(fault, timeout, **options):
    model = bluest.Model(lambda x: start_family() or fault(), timeout=timeout)
    bluest.pilot(bluest.Problem([model], lambda rng: rng.random()), 8, store=False, **options)

for fault in (lambda: ctypes.PyDLL(None).sleep(600), os.abort):
    try:
        pilot(fault, timeout=2)
    except bluest.ModelError as error:
        pids = list(map(int, open(f"pids{comm.rank}").read().split()))
        sys.stdout.write(f"{len(pids)} started, {sum(map(is_alive, pids))} left, {error!r}\\n")
        sys.stdout.flush()
    os.remove(f"pids{comm.rank}")

rank = os.getpid()
pilot(lambda: os.kill(rank, 9) or time.sleep(600), timeout=600, comm=MPI.COMM_SELF)
"""


def test_under_mpirun_a_hang_a_crash_or_a_killed_rank_leaves_no_process(tmp_path):
    done = launch("-c", ON_RANKS, FAMILY, ranks=2, status=None, timeout=90, cwd=tmp_path)
    lines = [line for line in done.stdout.splitlines() if "Input: 0." in line]
    for words in ("timed out", "signal 6"):  # each rank has its own family, and gets the error
        assert sum(line.startswith("4 started, 0 left") and words in line for line in lines) == 2
    records = list(tmp_path.glob("pids*"))
    assert done.returncode and records
    wait_for(lambda: not any(map(living, records)), 10)


def test_a_team_that_is_stuck_ends_the_job():
    script = SCRIPT.format(
        "lambda x, comm: time.sleep(99), parallel=True, timeout=1", "team_size=2"
    )
    done = launch("-c", script, "", ranks=2, status=None, timeout=60)
    assert done.returncode
    assert "timeout of 1 s.\nInput: 0." in done.stderr
