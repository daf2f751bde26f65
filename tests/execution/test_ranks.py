"""The same script under a real mpirun."""

from collections import Counter

import pytest
import threadpoolctl

import bluest

from helpers import hand_plan


def test_any_number_of_ranks_gives_the_same_bits_and_evaluations(attempt, tmp_path):
    groups = [
        (["fine", "middle"], 1, [1, -1]),
        (["middle", "coarse"], 7, [1, -1]),
        (["coarse"], 613, [1]),
    ]
    hand_plan(groups, ["power", "sine"]).save(tmp_path / "plan.json")
    settings = {"plan": tmp_path / "plan.json", "options": {"seed": 4}, "delay": 0.001}
    runs = [attempt(ranks, **settings).finish() for ranks in (None, 2, 3)]
    for run in runs:
        assert run.outcome == runs[0].outcome
        assert Counter(call[0] for call in run.calls) == {"fine": 1, "middle": 8, "coarse": 620}
        assert {int(call[1]) for call in run.calls} == set(range(run.ranks or 1))


@pytest.mark.full
@pytest.mark.parametrize("method", [{"pilot_samples": 10}, {"adaptive": True}])
def test_a_whole_estimate_is_the_same_on_32_ranks(attempt, method):
    options = {"seed": 2, "normalized_tolerance": 0.02, **method}
    serial, parallel = (attempt(ranks, options=options).finish() for ranks in (None, 32))
    assert parallel.outcome == serial.outcome
    assert len(parallel.calls) == len(serial.calls)
    mean, stderr = (float.fromhex(part[0]) for part in parallel.outcome)
    assert mean == pytest.approx(1 / 4, abs=4 * stderr)


@pytest.fixture
def without_mpi4py(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('No module named mpi4py')")
    return {"PYTHONPATH": tmp_path}


def test_without_mpi_it_runs_serially(attempt, without_mpi4py):
    run = attempt(None, options={"seed": 0, "budget": 500}).finish(**without_mpi4py)
    assert isinstance(run.outcome, list)


def test_mpirun_without_mpi4py_is_an_error(attempt, without_mpi4py):
    run = attempt(2, options={"seed": 0, "budget": 500}).finish(**without_mpi4py)
    assert "pip install mpi4py" in run.outcome
    assert run.calls == []


@pytest.mark.parametrize("setting, threads", [("", 1), ("2", 2)])
def test_one_blas_thread_unless_the_user_says_otherwise(monkeypatch, setting, threads):
    def most_threads():
        return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

    for name in ("OPENBLAS", "MKL", "BLIS"):
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    seen = set()
    model = bluest.Model(lambda x: seen.add(most_threads()) or x)
    with threadpoolctl.threadpool_limits(2):
        bluest.pilot(bluest.Problem([model], lambda rng: rng.random()), 2)
        assert (seen, most_threads()) == ({threads}, 2)
