"""Launchers, ranks that fail alone, and executors on clusters, with real processes."""

import threading
import time

import pytest

import bluest

from helpers import hand_plan, launch, monomials, numbers

START = """
import os, subprocess, sys, time, numpy as np, bluest
rank = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)
def pilot(function=float, outputs=("y",), samples=8, **options):
    problem = bluest.Problem([bluest.Model(function, name="f")], lambda rng: rng.random(), outputs)
    return bluest.pilot(problem, samples, seed=0, **options).covariance.item()
"""
STUDY = """
from bluest.studies import Preset, Study, main
def problem(options):
    rank == 1 and open("absent.msh")
    return bluest.Problem([bluest.Model(float)], lambda rng: rng.random())
presets = {"p": Preset(pilot_samples=5, request={"budget": 1})}
main(Study(name="s", problem=problem, presets=presets), [])
"""


@pytest.mark.parametrize(
    "script, words",
    [
        ("rank == 1 and open('absent.msh'); pilot()", "absent.msh"),
        ("from mpi4py import MPI; rank == 0 and open('absent.msh'); pilot()", "absent.msh"),
        ("pilot(); rank == 1 and open('absent.msh'); pilot()", "absent.msh"),
        ("pilot(); rank == 1 and sys.exit(); pilot()", "Rank 1 has ended"),
        (STUDY, "error: absent.msh: No such file"),
    ],
)
def test_a_rank_that_fails_alone_ends_the_job(script, words, tmp_path):
    done = launch("-c", START + script, ranks=2, status=None, timeout=60, cwd=tmp_path)
    assert done.returncode
    assert words in done.stderr


def test_an_mpi_pool_is_an_executor(tmp_path):
    script = """
from mpi4py.futures import MPIPoolExecutor
if __name__ == "__main__":
    pool = MPIPoolExecutor()
    bluest.on_root(lambda: print(pilot(executor=pool) == pilot()))
"""
    (tmp_path / "script.py").write_text(START + script)
    done = launch("-m", "mpi4py.futures", tmp_path / "script.py", ranks=3, timeout=60)
    assert done.stdout == "True\n"


@pytest.mark.parametrize(
    "variables, words",
    [
        ({"ALPS_APP_PE": 2}, "started this process as rank 2"),
        ({"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0}, "started 4 processes"),
    ],
)
def test_copies_of_one_run_are_refused_unless_they_are_meant(variables, words):
    script = "print(pilot() > 0); del os.environ['BLUEST_INDEPENDENT']; pilot(print)"
    done = launch("-c", START + script, status=None, BLUEST_INDEPENDENT=1, **variables)
    assert done.returncode
    assert done.stdout == "True\n"
    assert f"{words}, but MPI sees only 1" in done.stderr
    assert "BLUEST_INDEPENDENT=1" in done.stderr
    assert ("--mpi=pmi2" in done.stderr) == ("SLURM_PROCID" in variables)


def test_a_model_may_start_an_mpi_program_and_ranks_may_end_at_different_times():
    script = """
def model(x):
    child = [sys.executable, "-c", "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"]
    return x * int(subprocess.check_output(child, env=dict(os.environ) if rank else None))
same = pilot(model, samples=2, store=False, progress=False) == pilot(samples=2)
rank or (time.sleep(3.5), print(same))
"""
    done = launch("-c", START + script, ranks=2, timeout=90)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_the_root_samples_on_while_a_long_report_waits_for_its_sender(tmp_path):
    script = """
def model(x):
    if rank and os.path.exists("first"):  # until the root has gone on, with this report under way
        seen = len(os.listdir())
        while len(os.listdir()) < min(seen + 3, 12):
            time.sleep(0.02)
    open("first" if rank else str(x), "w").close()
    time.sleep(0.1)
    return np.full(200_000, x)
pilot(model, [bluest.Field("u", 200_000)], 30)
"""
    slow_paths = {"MPIR_CVAR_CH4_CMA_ENABLE": 0, "OMPI_MCA_smsc": "^cma"}
    launch("-c", START + script, ranks=2, timeout=60, cwd=tmp_path, **slow_paths)
    assert len(list(tmp_path.iterdir())) >= 12


def test_dask_workers_may_come_late_and_leave(tmp_path):
    from distributed import Client, get_worker

    def model(x):
        (tmp_path / str(get_worker().name)).touch()
        time.sleep(0.1)
        return x**5

    problem = bluest.Problem([bluest.Model(model, name="x5", cost=1)], monomials(1).sampler, ["y"])
    plan = hand_plan([(["x5"], 100, [1])])
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with Client(n_workers=0, threads_per_worker=1, processes=False, **options) as client:
        changes = [
            threading.Timer(when, client.cluster.scale, [n]) for when, n in [(0.3, 6), (2, 3)]
        ]
        for change in changes:
            change.start()
        result = bluest.run(problem, plan, seed=0, executor=client)
        changes[1].join()
    assert numbers(result) == numbers(bluest.run(monomials(1), plan, seed=0))
    assert len(list(tmp_path.iterdir())) == 6


def test_a_result_that_dask_lost_with_its_worker_is_evaluated_again(monkeypatch):
    from distributed import Client, Future

    usual, lost = Future._result, []

    async def lose_the_first(future, raiseit=True):
        result = await usual(future, raiseit)
        if not lost:
            lost.append(future.key)
            state = future._state
            state.status = "lost"  # until Dask has computed it again
            threading.Timer(0.05, setattr, [state, "status", "finished"]).start()
        return result

    monkeypatch.setattr(Future, "_result", lose_the_first)
    plan = hand_plan([(["x5"], 100, [1])])
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with Client(n_workers=1, threads_per_worker=1, processes=False, **options) as client:
        result = bluest.run(monomials(1), plan, seed=0, executor=client)
    assert lost
    assert numbers(result) == numbers(bluest.run(monomials(1), plan, seed=0))
