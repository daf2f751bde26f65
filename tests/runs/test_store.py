"""Finished work survives, and another study's work is never used."""

import os
import shutil
import signal
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.execution import evaluator
from bluest.runs.store import journal

from helpers import ROOT, hand_plan, launch, numbers, wait_for

PLAN = hand_plan([(["fine", "coarse"], 50, [1, -1]), (["coarse"], 3000, [1])])


def counted(exponent=3, sampler=None, cost=30):
    calls = Counter()

    def model(name, power):
        return lambda x: calls.update([name]) or x**power

    fine = bluest.Model(model("fine", exponent), name="fine", cost=cost)
    coarse = bluest.Model(model("coarse", 2), name="coarse", cost=cost and 1)
    return bluest.Problem([fine, coarse], sampler or st.uniform(), ["y"]), calls


def under_way(run, seconds):
    times = [float(call[3]) for call in run.calls]
    return len(run.pids) == (run.ranks or 1) and times and max(times) - min(times) > seconds


OPTIONS = {"seed": 1, "normalized_tolerance": 0.02, "pilot_samples": 20}
ADAPTIVE = {"seed": 1, "tolerance": 0.006, "adaptive": True}  # test_kills.py has a quick such case


@pytest.mark.parametrize("asked", [OPTIONS, pytest.param(ADAPTIVE, marks=pytest.mark.full)])
def test_kill_and_resume_on_other_numbers_of_ranks(attempt, tmp_path, asked):
    whole = attempt(None, options=asked).finish()
    options, done = {**asked, "store": tmp_path / "store"}, []
    for ranks, seconds in [(2, 0.2), (3, 5)]:  # in the pilot, and then in the run
        run = attempt(ranks, options=options, delay=0.01)
        process = run.start()
        wait_for(lambda run=run, seconds=seconds: under_way(run, seconds))
        if ranks == 3:
            assert "in use by a live run" in attempt(None, options=options).finish().outcome
        for pid in run.pids:
            if Path(f"/proc/{pid}").exists():
                os.kill(pid, signal.SIGKILL)
        process.communicate(timeout=60)
        done = run.calls
    last = attempt(2, options=options).finish()
    assert last.outcome == whole.outcome
    repeated = {(name, x) for name, _, x, _ in last.calls}
    lost = [float(when) for name, _, x, when in done if (name, x) in repeated]
    assert len(lost) < len(done)
    early = [when for when in lost if when <= max(float(call[3]) for call in done) - 3]
    assert len(early) <= 3 * bluest.Estimate.load(tmp_path / "store" / "estimate.json").checked


@pytest.mark.parametrize("ranks, number", [(None, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_signal_saves_and_says_how_to_resume(attempt, tmp_path, ranks, number):
    options = {**OPTIONS, "store": tmp_path / "store"}
    run = attempt(ranks, options=options, delay=0.01)
    process = run.start()
    wait_for(lambda: under_way(run, 1.5))
    process.send_signal(number)
    said = process.communicate(timeout=60)[1]
    if not ranks or "Open MPI" not in subprocess.getoutput(f"'{process.args[0]}' --version"):
        assert "run the same command to resume" in said  # Open MPI drops what comes after a signal
    resumed, whole = (attempt(None, options=o).finish() for o in (options, OPTIONS))
    assert resumed.outcome == whole.outcome
    in_hand = 3 * (ranks or 1)
    checks = 3 * bluest.Estimate.load(tmp_path / "store" / "estimate.json").checked
    assert 0 <= len(run.calls) + len(resumed.calls) - len(whole.calls) <= in_hand + checks


def test_tightening_evaluates_only_the_additional_samples(attempt, tmp_path):
    options = {**OPTIONS, "store": tmp_path / "store", "normalized_tolerance": 0.04}
    first = attempt(2, options=options).finish()
    second = attempt(3, options={**options, "normalized_tolerance": 0.02}).finish()
    result = bluest.Estimate.load(tmp_path / "store" / "estimate.json")
    in_estimate = sum(n * len(group.split(" + ")) for group, n in result.samples.items())
    assert len({(call[0], call[2]) for call in first.calls + second.calls}) == 3 * 20 + in_estimate
    assert len(first.calls) + len(second.calls) <= 3 * 20 + in_estimate + 3 * result.checked
    (tmp_path / "store" / "estimate.json").unlink()  # a worse answer would not replace it
    looser = attempt(None, options=options).finish()
    assert looser.outcome == first.outcome
    assert len(looser.calls) <= 3 * bluest.Estimate.load(tmp_path / "store/estimate.json").checked


def test_a_restart_keeps_the_measured_costs_and_the_plan(tmp_path):
    results = []
    for _ in range(2):
        problem, calls = counted(cost=None)
        results.append(
            bluest.estimate(problem, normalized_tolerance=0.05, store=tmp_path, adaptive=False)
        )
    assert max(calls.values()) <= results[1].checked < 0.1 * results[1].reused
    assert numbers(results[0]) == numbers(results[1])


def test_smaller_and_larger_plans_share_a_store(tmp_path):
    for counts in [(50, 3000), (64, 1111), (7, 5000)]:
        plan = hand_plan([(["fine", "coarse"], counts[0], [1, -1]), (["coarse"], counts[1], [1])])
        stored, fresh = (bluest.run(counted()[0], plan, seed=0, store=s) for s in (tmp_path, None))
        assert numbers(stored) == numbers(fresh)


@pytest.mark.parametrize(
    "problem, seed, message",
    [
        (counted()[0], 1, "has the seed 0, not 1"),
        (counted(exponent=4)[0], 0, "'fine' has changed"),
        (counted(sampler=st.uniform(0, 2))[0], 0, "The input 'input' has changed"),
        (bluest.Problem(counted()[0].models[::-1], st.uniform(), ["y"]), 0, "its models are"),
    ],
)
def test_another_studys_store_is_refused_and_left_alone(tmp_path, problem, seed, message):
    bluest.run(counted()[0], PLAN, seed=0, store=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(bluest.StoreError, match=message):
        bluest.run(problem, PLAN, seed=seed, store=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_sweep_by_an_environment_variable_is_noticed(tmp_path, monkeypatch):
    def pilot(rate):
        monkeypatch.setenv("RATE", rate)
        model = bluest.Model(lambda x: x * float(os.environ["RATE"]))
        bluest.pilot(bluest.Problem([model], lambda rng: rng.random()), 5, store=tmp_path)

    pilot("5")
    with pytest.raises(bluest.StoreError, match="has changed"):
        pilot("50")


@pytest.mark.parametrize("keep", [False, True])
def test_a_torn_or_damaged_journal_gives_the_same_bits(tmp_path, keep):
    whole = bluest.run(counted()[0], PLAN, seed=0, store=tmp_path / "whole", keep=keep)
    [path] = (tmp_path / "whole" / "runs").glob("*.journal")
    content = path.read_bytes()
    middle = len(content) // 2
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    for k, damaged in enumerate(
        [content[:-1], content[:middle], b"", flipped, content + b"\0" * 99]
    ):
        store = shutil.copytree(tmp_path / "whole", tmp_path / str(k))
        (store / "runs" / path.name).write_bytes(damaged)
        problem, calls = counted()
        result = bluest.run(problem, PLAN, seed=0, store=store, keep=keep)
        assert numbers(result) == numbers(whole)
        assert calls["coarse"] == 3050 - result.reused + result.checked
        assert k or result.reused >= 50  # the records before the tear still count
    assert result.reused == 3050


FULL_DISK = """
import resource, sys, bluest
calls = []
model = bluest.Model(lambda x: calls.append(x) or x, name="f")
problem = bluest.Problem([model], lambda rng: rng.random())
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]), -1))
try:
    found = bluest.pilot(problem, 50_000, seed=0, store=sys.argv[1], keep="outputs")
    print(found.covariance.item().hex())
except bluest.StoreError as error:
    print(error)
print(len(calls))
"""


def test_a_full_disk_loses_nothing_that_was_saved(tmp_path):
    full, resumed, whole = (
        launch("-c", FULL_DISK, tmp_path / store, limit).stdout.splitlines()
        for store, limit in [("a", 300_000), ("a", 10**9), ("b", 10**9)]
    )
    assert "Raise the limit on a file's size" in full[0]
    assert resumed[0] == whole[0]
    assert 0 < int(resumed[1]) < 50_000


def test_a_long_journal_is_compacted(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SAVE_EVERY", 0)
    monkeypatch.setattr(journal, "COMPACT_ABOVE", 2000)
    monkeypatch.setattr(evaluator, "MOST_ROWS", 10)
    monkeypatch.setattr(evaluator, "LONGEST_SLICE", 1000)
    plan = hand_plan([(["fine", "coarse"], 50, [1, -1]), (["coarse"], 100_000, [1])])
    first = bluest.run(counted()[0], plan, seed=0, store=tmp_path)
    [path] = (tmp_path / "runs").glob("*.journal")
    problem, calls = counted()
    again = bluest.run(problem, plan, seed=0, store=tmp_path)
    assert numbers(again) == numbers(first)
    assert path.stat().st_size < 15_000  # each of the 100 slices took over 500 bytes
    assert (again.reused, calls["coarse"]) == (100_050, again.checked)


def test_kept_inputs_have_the_form_that_was_drawn(tmp_path):
    sampler = bluest.GroupSampler(lambda rng, names: [{"x": rng.random(2), "n": 7}] * len(names))
    problem = bluest.Problem([bluest.Model(lambda given: given["x"].sum(), name="f")], sampler)
    bluest.pilot(problem, 5, seed=0, store=tmp_path)
    with pytest.raises(bluest.StoreError, match="keep=True"):
        bluest.read_samples(tmp_path, "pilot")
    bluest.pilot(problem, 9, seed=0, store=tmp_path, keep=True)
    kept = bluest.read_samples(tmp_path, "pilot")["f",]
    assert kept.numbers.tolist() == list(range(9))
    assert kept.inputs["f"]["n"].tolist() == [7] * 9
    assert np.array_equal(kept.inputs["f"]["x"].sum(axis=1), kept.outputs["output"][:, 0])


def test_the_samples_that_a_version_1_store_kept_are_still_there(tmp_path):
    store = shutil.copytree(ROOT / "tests" / "formats" / "store-1", tmp_path / "store")
    saved, plan = (
        kind.load(store / f"{kind.__name__.lower()}.json")
        for kind in (bluest.Estimate, bluest.Plan)
    )
    result = bluest.run(counted()[0], plan, store=store)
    assert (result.mean, result.stderr) == (saved.mean, saved.stderr)
    assert result.reused == sum(saved.samples.values())
    for folder in (store, ROOT / "tests" / "formats" / "store-1"):
        [kept] = bluest.read_samples(folder, "pilot").values()
        assert kept.outputs["y"] == pytest.approx(kept.inputs[:, None] ** [3, 2])
        assert bluest.Statistics.load(store / "statistics.json").samples == len(kept.numbers)
