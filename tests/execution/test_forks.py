"""What a fork would lose or repeat: threads and random numbers."""

import ctypes
import ctypes.util
import queue
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.execution.external import Unavailable
from bluest.execution.timeouts import ForkedModel

from helpers import hand_plan, launch


def run(function, sampler=None, timeout=5, lazy=False):
    model = bluest.Model(function, name="f", timeout=timeout, lazy=lazy)
    problem = bluest.Problem([model], sampler or st.uniform(), ["y"])
    return bluest.run(problem, hand_plan([(["f"], 4, [1])]), seed=0, on_failure="skip")


def test_no_fork_repeats_the_noise_of_another():
    new, old, plain = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
    old.normal()  # it keeps the second number of the pair
    draws = [np.random.rand, random.random, new.random, old.normal, plain.random]
    draws += [lambda: new.spawn(1)[0].random(), ctypes.CDLL(None).rand]
    found = []
    for _ in range(3):
        model = ForkedModel(lambda: lambda _: [draw() for draw in draws], 5)
        found += model(None)
        model.close()
    assert len(set(found)) == 3 * len(draws)


def test_an_input_that_cannot_be_pickled_arrives_and_keeps_its_generator():
    def sampler(rng):
        return np.random.default_rng(rng.integers(2**32)), threading.Lock()  # one fork for each

    def model(given):
        return given[0].random()

    assert run(model, sampler).mean == run(model, sampler, timeout=None).mean


def test_a_thread_pool_that_has_been_used_works():
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        assert run(lambda x: pool.submit(float, x).result()).mean == run(float).mean


@pytest.fixture
def threaded():
    """Builds a model that hands its input to a thread."""
    started = []

    def build():
        asked, answered = queue.SimpleQueue(), queue.SimpleQueue()
        thread = threading.Thread(target=lambda: list(map(answered.put, iter(asked.get, None))))
        thread.start()
        started.append((asked, thread))
        return lambda x: asked.put(x) or answered.get()

    yield build
    for asked, thread in started:
        asked.put(None)
        thread.join()


def test_a_lazy_model_has_its_threads_and_building_is_not_timed(threaded):
    found = run(lambda: time.sleep(0.6) or threaded(), timeout=0.5, lazy=True)
    assert found.mean == run(float).mean


def test_a_lost_thread_is_named_and_never_skipped(threaded):
    model = threaded()
    with pytest.raises(bluest.ModelError, match=r"waiting for another thread.*forked"):
        run(lambda x: model(x), timeout=0.3)


def test_an_idle_thread_in_the_child_does_not_hide_a_lost_one(threaded):
    lost = threaded()
    with pytest.raises(Unavailable, match="waiting for another thread"):
        ForkedModel(lambda: threaded() and lost, 0.3)(1.0)


def test_a_time_out_names_the_threads_that_the_fork_has_lost(threaded):
    threaded()
    with pytest.raises(bluest.ModelError, match=r"timed out.*one of the threads.*forked"):
        ForkedModel(lambda: time.sleep, 0.05)(99)


def test_a_child_that_cannot_build_its_model_is_never_skipped():
    with pytest.raises(Unavailable, match="could not be set up: ZeroDivisionError"):
        ForkedModel(lambda: 1 / 0, 5)(0)


def test_compiled_code_that_waits_for_a_lost_thread_is_never_skipped():
    library = ctypes.CDLL(None)
    condition, mutex = (ctypes.create_string_buffer(128) for _ in range(2))
    with pytest.raises(bluest.ModelError, match="waiting for another thread"):
        run(lambda x: library.pthread_cond_wait(condition, mutex), timeout=0.2)


OPENMP = """
import ctypes
from bluest.execution.timeouts import ForkedModel
gomp, members = ctypes.CDLL("libgomp.so.1"), []
task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(members.append)
def model(x):
    members.clear()
    gomp.GOMP_parallel(task, None, 3, 0)
    return len(members) + x
model(0)
print(ForkedModel(lambda: model, 9)(0))
"""


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="needs GNU OpenMP")
def test_openmp_works_after_it_has_run_in_the_parent():
    assert launch("-c", OPENMP).stdout.split()[-1] == "3"
