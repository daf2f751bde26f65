"""A store of any released version opens whole, answers as it did, and serves a later estimate."""

import csv
import json
from collections import Counter, defaultdict

import broken_migration
import numpy as np
import pytest
from old_stores import BY_NAME, CALLS, FORMATS, STORES

import bluest
from bluest.cli import main

from helpers import launch, numbers

RECORDED = json.loads((FORMATS / "recorded.json").read_text())
MORE = 1.5  # a later estimate's budget, as a multiple of the recorded one


def for_stores(condition=lambda old: True, slow=()):
    """Run a test on the stores that meet a condition. Only the full suite has the slow ones."""
    chosen = [
        pytest.param(old, id=old.name, marks=pytest.mark.full if old.name in slow else ())
        for old in STORES
        if condition(old)
    ]
    return pytest.mark.parametrize("old", chosen)


def files_of(store):
    """Return the bytes of each file. The lock is empty, and any claim may create it."""
    paths = [path for path in store.rglob("*") if path.is_file() and path.name != "lock"]
    return {path.relative_to(store): path.read_bytes() for path in paths}


def input_names(old):
    return [name for name in RECORDED[old.name]["runs"][0]["sums"] if name != "y"]


def rows_of(table, columns):
    """Count a table's rows by their model, their failure and their values in some columns."""
    values = [map(repr, table[name].tolist()) for name in columns]
    return Counter(zip(table["model"], table["failed"].tolist(), *values))


def assert_has_old_runs(old, store):
    """Check that each run is still there, with the very bits of its output and known inputs."""
    then, now = bluest.read_runs(FORMATS / old.name), bluest.read_runs(store)
    assert not rows_of(then, ["y"]) - rows_of(now, ["y"])
    for name in input_names(old):
        known = {column: values[np.isfinite(then[name])] for column, values in then.items()}
        assert not rows_of(known, [name, "y"]) - rows_of(now, [name, "y"])
    for purpose in ("imported", "targeted"):
        special = {column: values[then["purpose"] == purpose] for column, values in then.items()}
        assert not rows_of(special, ["purpose", "y"]) - rows_of(now, ["purpose", "y"])


def assert_inputs_give_outputs(old, table):
    """Run the models on the listed inputs, some of which a migration may have filled in."""
    functions = {model.name: model.function for model in old.problem().models}
    others = ("sample", "model", "y", "failed", "cause", "purpose")
    columns = [name for name in table if name not in others]
    for row in np.flatnonzero(~table["failed"]):
        given = defaultdict(list)
        for name in columns:
            value = table[name][row]
            if np.isnan(value):
                continue
            if "[" in name:
                given[name.partition("[")[0]].append(value)
            else:
                given[name] = value
        if given:
            outputs = functions[table["model"][row]](given.get("input", given))
            assert table["y"][row] == pytest.approx(outputs["y"], rel=1e-9)


def assert_is_exact(old, result):
    for name, value in {**result.mean, **result.value}.items():
        exact = old.exact(name, result.quantities.get(name))
        assert np.linalg.norm(value - exact) < 4 * result.stderr[name], name


def assert_is_as_recorded(result, recorded):
    values = {**result.mean, **result.value}
    for name, value in recorded["value"].items():
        then, now = recorded["stderr"][name], result.stderr[name]
        assert np.linalg.norm(values[name] - np.array(value)) < 2 * np.hypot(then, now), name
        assert now < 3 * then, name


def assert_is_migrated(store):
    assert json.loads((store / "store.json").read_text())["version"] == 5
    assert list(store.glob("runs/*.journal"))
    assert not (store / "samples").exists()
    assert not (store / "requests").exists()


def test_every_store_has_its_problem_and_its_record():
    folders = {path.name for path in FORMATS.glob("store-*")}
    assert folders == set(BY_NAME) == set(RECORDED)


@for_stores()
def test_the_table_has_every_recorded_row(old, tmp_path):
    store = old.copy(tmp_path)
    table, recorded = bluest.read_runs(store), RECORDED[old.name]
    assert len(table["y"]) == sum(group["rows"] for group in recorded["runs"])
    assert len(set(table["sample"])) == recorded["samples"]
    for group in recorded["runs"]:
        chosen = (table["model"] == group["model"]) & (table["failed"] == group["failed"])
        if not old.wrong_law:
            chosen &= table["purpose"] == group["purpose"]
        assert chosen.sum() == group["rows"]
        assert set(table["cause"][chosen]) - {""} == set(group["causes"])
        for name, total in group["sums"].items():
            known = np.isfinite(table[name][chosen]).sum()
            assert known >= group["known"][name]
            if known == group["known"][name]:
                assert np.nansum(table[name][chosen]) == pytest.approx(total, rel=1e-12)
    assert_inputs_give_outputs(old, table)
    assert files_of(store) == files_of(FORMATS / old.name)


@for_stores()
def test_the_command_shows_and_exports_it_and_changes_nothing(old, tmp_path, capsys):
    store = old.copy(tmp_path)
    assert main(["status", str(store)]) == 0
    state = "Stopped" if old.name == "store-4-killed" else "Finished"
    assert capsys.readouterr().out.startswith(state)
    assert main(["export", str(store), str(tmp_path / "runs.csv")]) == 0
    with open(tmp_path / "runs.csv", encoding="utf-8-sig", newline="") as file:
        exported = [float(row["y"] or "nan") for row in csv.DictReader(file)]
    np.testing.assert_array_equal(exported, bluest.read_runs(store)["y"])
    assert files_of(store) == files_of(FORMATS / old.name)


@for_stores(lambda old: not old.wrong_law, slow=["store-3-surrogate", "store-4", "store-4-added"])
def test_analyze_gives_the_recorded_answers_and_changes_nothing(old, tmp_path):
    store = old.copy(tmp_path)
    CALLS.clear()
    for topic, quantities in old.questions().items():
        recorded = RECORDED[old.name]["answers"][topic]
        if "refusal" in recorded:
            assert_is_exact_or_refused(old, store, quantities)
        else:
            result = bluest.analyze(old.problem(), store, quantities=quantities)
            assert_is_as_recorded(result, recorded)
            assert_is_exact(old, result)
            for model, runs in recorded["evaluations"].items():
                assert result.evaluations[model] >= runs
    assert not CALLS
    assert files_of(store) == files_of(FORMATS / old.name)


def assert_is_exact_or_refused(old, store, quantities):
    try:
        result = bluest.analyze(old.problem(), store, quantities=quantities)
    except bluest.StoreError:
        return
    assert_is_exact(old, result)


@for_stores(lambda old: len(RECORDED[old.name]["sensitivity"].get("first", ())) > 1)
def test_the_sobol_indices_are_the_recorded_ones(old, tmp_path):
    store = old.copy(tmp_path)
    found, recorded = bluest.sensitivity(old.problem(), store), RECORDED[old.name]["sensitivity"]
    for kind, indices in [("first", found.first), ("total", found.total)]:
        for name, (low, high) in recorded["intervals"][kind].items():
            assert indices["y"][name] == pytest.approx(recorded[kind][name], abs=high - low)
    assert files_of(store) == files_of(FORMATS / old.name)


@for_stores(lambda old: not old.wrong_law, slow=["store-2", "store-4", "store-4-imported"])
def test_a_later_estimate_builds_on_the_stored_runs(old, tmp_path):
    store = old.copy(tmp_path)
    then = bluest.read_runs(store)
    stored = set(zip(then["model"], then["y"].tolist()))
    budget = MORE * old.request["budget"]
    CALLS.clear()
    result = bluest.estimate(old.problem(), store=store, **old.arguments(budget=budget))
    repeated = Counter(model for model, y in CALLS if (model, y) in stored)
    assert 0 < repeated["fine"] <= max(repeated.values()) <= result.checked
    assert result.reused >= RECORDED[old.name]["later"]["reused"]
    assert result.cost <= budget
    assert_is_exact(old, result)
    assert_has_old_runs(old, store)
    assert_inputs_give_outputs(old, bluest.read_runs(store))
    assert_is_migrated(store)


@for_stores(
    lambda old: not old.wrong_law and old.name != "store-4-killed",
    slow=["store-2-extended", "store-3-failures", "store-3-surrogate", "store-4-added"],
)
def test_the_recorded_request_needs_next_to_no_runs(old, tmp_path):
    store, problem = old.copy(tmp_path), old.problem()
    CALLS.clear()
    result = bluest.estimate(problem, store=store, **old.arguments())
    calls = Counter(model for model, _ in CALLS)
    if old.name == "store-1-failures":
        # Version 1 does not say which samples failed, so a group with a failure may run again.
        del calls["coarse"]
    then = bluest.read_runs(FORMATS / old.name)
    stored = set(zip(then["model"], then["y"].tolist()))
    calls -= Counter(model for model, y in CALLS if (model, y) in stored)
    spent = sum(model.cost * calls[model.name] for model in problem.models)
    assert spent <= 0.2 * old.request["budget"]
    assert_is_as_recorded(result, RECORDED[old.name]["answers"]["own" if old.own else "means"])
    assert_is_as_recorded(bluest.analyze(problem, store), RECORDED[old.name]["answers"]["means"])
    assert_has_old_runs(old, store)
    assert_is_migrated(store)
    again = bluest.estimate(problem, store=store, **old.arguments())  # verifies old and new runs
    assert again.evaluations == result.evaluations


@for_stores()
@pytest.mark.parametrize("change", [{"factor": 1.001}, {"stretch": 1.01}], ids=["model", "law"])
def test_a_changed_problem_is_refused_and_the_store_stays_as_it_is(old, change, tmp_path):
    store = old.copy(tmp_path)
    with pytest.raises(bluest.StoreError):
        bluest.estimate(old.problem(**change), store=store, **old.arguments())
    assert files_of(store) == files_of(FORMATS / old.name)


@for_stores(lambda old: old.name in ("store-3-surrogate", "store-4-imported", "store-4-field"))
def test_analyze_refuses_a_changed_law(old, tmp_path):
    with pytest.raises(bluest.StoreError, match="rate"):
        bluest.analyze(old.problem(stretch=1.01), old.copy(tmp_path))


@for_stores(lambda old: old.wrong_law)
def test_runs_from_a_wrong_law_are_kept_as_imported_and_bias_nothing(old, tmp_path):
    store = old.copy(tmp_path)
    for quantities in old.questions().values():
        assert_is_exact_or_refused(old, store, quantities)
    assert files_of(store) == files_of(FORMATS / old.name)

    asked = old.questions()["formula"]
    result = bluest.estimate(old.problem(), store=store, quantities=asked, **old.arguments())
    assert_is_exact(old, result)
    assert_is_exact(old, bluest.analyze(old.problem(), store))
    then, now = bluest.read_runs(FORMATS / old.name), bluest.read_runs(store)
    imported = {name: values[now["purpose"] == "imported"] for name, values in now.items()}
    assert rows_of(imported, ["y"]) == rows_of(then, ["y"])
    assert_inputs_give_outputs(old, now)
    assert_is_migrated(store)


@for_stores(slow=set(BY_NAME) - {"store-4-function"})
def test_a_migration_that_is_killed_or_fills_the_disk_loses_nothing(old, tmp_path):
    def finish(store):
        answer = numbers(bluest.estimate(old.problem(), store=store, **old.arguments()))
        return answer, bluest.read_runs(store)

    expected = finish(old.copy(tmp_path / "unbroken"))
    launch(broken_migration.__file__, old.name, tmp_path / "broken")
    stores = sorted(tmp_path.glob("broken/*/store"))
    faults = Counter(store.parent.name.partition("-")[0] for store in stores)
    assert min(faults[fault] for fault in broken_migration.FAULTS) > 2
    states = {frozenset(files_of(store).items()): store for store in stores}
    for store in states.values():
        assert_has_old_runs(old, store)
        if not old.wrong_law:
            recorded = RECORDED[old.name]["answers"]["means"]
            assert_is_as_recorded(bluest.analyze(old.problem(), store), recorded)
        np.testing.assert_equal(finish(store), expected, err_msg=str(store))
        assert_is_migrated(store)
