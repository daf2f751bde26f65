"""No failure is silent, and none hangs."""

import json
import os
import re
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.stats as st

import bluest

from helpers import hand_plan, launch, numbers

ALONE = hand_plan([(["f"], 20_000, [1])])


ON_RANK_1 = """
import json, sys, time, numpy as np, bluest
from mpi4py import MPI
outcomes = []
for fault in sys.argv[1:]:
    inputs = []
    def fine(x):
        inputs.append(x)
        time.sleep(0.002)
        return eval(fault) if MPI.COMM_WORLD.rank == 1 else [x, x]
    problem = bluest.Problem([bluest.Model(fine)], lambda rng: rng.random(), ["a", "b"])
    try:
        bluest.pilot(problem, 10_000, seed=0, store=False)
    except bluest.ModelError as error:
        outcomes.append(MPI.COMM_WORLD.gather((str(error), inputs)))
bluest.on_root(lambda: print(json.dumps(outcomes)))
"""
FAULTS = {
    "1 / 0": "ZeroDivisionError",
    "[np.nan, 1]": "nan",
    "[1, np.inf]": "inf",
    "[1, 2, 3]": "the shape (3,)",
    "sys.exit(0)": "SystemExit",
}


def test_a_failure_on_rank_1_stops_every_rank():
    outcomes = json.loads(launch("-c", ON_RANK_1, *FAULTS, ranks=3).stdout)
    for words, by_rank in zip(FAULTS.values(), outcomes, strict=True):
        (error,) = {error for error, _ in by_rank}
        assert re.match(r"The model 'fine' failed on sample \d+ of the pilot", error)
        assert words in error
        assert float(error.partition("Input: ")[2]) in by_rank[1][1]


def fails_above_1(how):
    def raising(x):
        if np.any(x > 1):
            raise ArithmeticError("diverged")
        return x

    return raising if how == "raise" else lambda x: np.where(x > 1, np.nan, x)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("how", ["raise", "nan"])
def test_skipping_is_opt_in_counted_and_marked(tmp_path, how, vectorized):
    model = bluest.Model(fails_above_1(how), name="f", vectorized=vectorized)
    problem = bluest.Problem([model], st.norm(), ["y"])
    with pytest.warns(bluest.BluestWarning, match="conditional on success"):
        result = bluest.run(problem, ALONE, seed=0, on_failure="skip", store=tmp_path, keep=True)
    kept = bluest.read_samples(tmp_path)["f",]
    assert result.conditional
    assert result.failures == {"f": (kept.inputs > 1).sum()}
    assert result.mean["y"] == pytest.approx(kept.inputs[kept.inputs <= 1].mean(), rel=1e-12)
    assert result.mean["y"] == pytest.approx(-st.norm.pdf(1) / st.norm.cdf(1), abs=0.02)
    first = np.flatnonzero(kept.inputs > 1)[0]
    with pytest.raises(bluest.ModelError, match=f"sample {first} of"):
        bluest.run(problem, ALONE, seed=0, store=tmp_path)


@pytest.mark.parametrize(
    "answer, vectorized, words",
    [
        (lambda x: x, False, r"the shape \(\), not \(2,\)"),
        (lambda x: None, False, "None, where real numbers"),
        (lambda x: np.array([1j, 1]), False, "real numbers"),
        (lambda x: {"a": x}, False, "no 'b'"),
        (lambda x: [x, x], True, r"the shape \(2, 1\), not \(1, 2\)"),
        (lambda x: np.ones((1, 2)), True, r"the shape \(1, 2\), not \(4, 2\)"),
    ],
)
def test_nothing_is_broadcast(answer, vectorized, words):
    problem = bluest.Problem([bluest.Model(answer, vectorized=vectorized)], st.norm(), ["a", "b"])
    with pytest.raises(bluest.ModelError, match=words):
        bluest.pilot(problem, 512, seed=0)


def test_the_sampler_a_build_and_an_exit_cannot_be_skipped():
    def exits_on_one_sample(x):
        return sys.exit(0) if len(x) == 1 else 1 / 0

    batched = bluest.Model(exits_on_one_sample, vectorized=True, batch_size=4)
    for problem, words in [
        (bluest.Problem([bluest.Model(lambda x: sys.exit(0))], st.norm()), "SystemExit"),
        (bluest.Problem([batched], st.norm()), "SystemExit"),
        (bluest.Problem([bluest.Model(abs)], lambda rng: 1 / 0), "The sampler failed"),
        (bluest.Problem([bluest.Model(lambda: 1 / 0, lazy=True)], st.norm()), "Building the model"),
    ]:
        with pytest.raises(bluest.ModelError, match=words):
            bluest.pilot(problem, 5, on_failure="skip")


def test_a_repaired_model_resumes_after_its_failure(tmp_path):
    def problem(limit):
        seen = []
        model = bluest.Model(lambda x: seen.append(x) or (x if x < limit else 1 / 0), name="f")
        return bluest.Problem([model], st.norm(), ["y"]), seen

    broken, before = problem(3.2)
    with pytest.raises(bluest.ModelError, match="run the same command to resume"):
        bluest.run(broken, ALONE, seed=0, store=tmp_path)
    repaired, after = problem(np.inf)
    result = bluest.run(repaired, ALONE, seed=0, store=tmp_path, trust_changes=["f"])
    assert result.stderr["y"] < 0.01
    assert len(before) > 10
    assert len(before) + len(after) == 20_000 + 1 + result.checked  # the failed one, again


TEAM = """
import sys, bluest
from mpi4py import MPI
bluest.execution.engines.mpi.TEAM_PATIENCE = 2
def shared(x, comm):
    assert comm.size == 2
    failing = MPI.COMM_WORLD.rank == 3
    if failing and when == "inside":
        raise ValueError("no convergence")
    total = comm.allreduce(x * (1 + comm.rank))
    if failing and when == "after":
        raise ValueError("no convergence")
    return total
models = [bluest.Model(shared, parallel=True), bluest.Model(lambda x: x, name="serial")]
problem = bluest.Problem(models, lambda rng: rng.random())
for when in ("never", "after", "inside"):
    try:
        found = bluest.pilot(problem, 40, seed=0, team_size=2)
        outcome = round(found.covariance[0, 0, 0] / found.covariance[0, 1, 1], 9)
    except bluest.ModelError as error:
        outcome = "no convergence" in str(error)
    outcomes = MPI.COMM_WORLD.gather(outcome)
    bluest.on_root(lambda: print(when, *outcomes, flush=True))
"""


def test_teams_and_their_failures():
    stuck = launch("-c", TEAM, ranks=4, status=None, timeout=60)
    assert stuck.stdout.startswith("never 9.0 9.0 9.0 9.0\nafter True True True True\n")
    assert stuck.returncode
    assert re.search(
        "ModelError: The model 'shared' failed on sample.*no convergence", stuck.stderr
    )


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        from distributed import Client

        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with Client(n_workers=2, **options) as client:
            yield client.get_executor()
    else:
        spawn = get_context("spawn")
        pool = (
            ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(2, spawn)
        )
        with pool:
            yield pool


def of_uniform(*functions):
    """Return a problem that a new process can unpickle without importing scipy.stats."""
    models = [bluest.Model(function, name=name) for name, function in zip("fg", functions)]
    return bluest.Problem(models, lambda rng: rng.random(), ["y"])


def test_executors_give_the_serial_bits_and_report_failures(executor, tmp_path):
    problem = of_uniform(lambda x: x**5, lambda x: x**4)
    plan = hand_plan([(["f", "g"], 40, [1, -1]), (["g"], 500, [1])])
    result = bluest.run(problem, plan, seed=0, executor=executor, store=tmp_path)
    assert vars(result) == vars(bluest.run(problem, plan, seed=0)) | {"store": tmp_path}
    assert numbers(result) == numbers(bluest.run(problem, plan, store=tmp_path, executor=executor))
    with pytest.raises(bluest.ModelError, match="'f' failed on sample.*ZeroDivisionError"):
        bluest.run(of_uniform(lambda x: 1 / int(x < 0.98)), ALONE, seed=0, executor=executor)
    limited = bluest.Model(lambda x: x**5, name="f", timeout=30)  # even a daemon can fork it
    limited = bluest.Problem([limited, problem.models[1]], problem.sampler, ["y"])
    assert bluest.run(limited, plan, seed=0, executor=executor).mean == result.mean
    if isinstance(executor, ProcessPoolExecutor):
        with pytest.raises(bluest.ModelError, match="killed a worker"):
            bluest.run(of_uniform(lambda x: os._exit(1)), ALONE, seed=0, executor=executor)


def test_after_a_failure_the_solves_that_are_under_way_are_saved(tmp_path):
    begun, failed = threading.Event(), threading.Event()
    first = threading.Lock()

    def model(x):
        if first.acquire(blocking=False):
            begun.wait(30)
            failed.set()
            raise ArithmeticError
        begun.set()
        failed.wait(30)
        time.sleep(0.3)
        return x

    with ThreadPoolExecutor(2) as pool, pytest.raises(bluest.ModelError, match="ArithmeticError"):
        bluest.run(of_uniform(model), ALONE, seed=0, executor=pool, store=tmp_path)
    assert set(bluest.read_runs(tmp_path)["failed"]) == {False, True}


@pytest.mark.parametrize("lazy", [False, True])
def test_an_error_of_any_kind_points_at_the_users_own_line(lazy):
    class NoException(BaseException):
        pass

    def model(*given):
        raise NoException("arity")

    def through_a_library(*given):
        return np.linalg.inv(np.zeros((2, 2)))

    for function in (model, through_a_library):
        problem = bluest.Problem([bluest.Model(function, lazy=lazy)], lambda rng: 0.0)
        line = function.__code__.co_firstlineno + 1
        with pytest.raises(bluest.ModelError, match=f"at test_failures.py, line {line}"):
            bluest.pilot(problem, 2)
