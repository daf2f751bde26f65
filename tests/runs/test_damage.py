"""A damaged store is repaired by running what was lost, or is refused. It gives no other answer."""

import shutil

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.runs.store import records

from helpers import numbers

LAWS = {"a": st.norm(), "b": st.norm()}
PROBLEM = bluest.Problem(
    [bluest.Model(lambda x: (x["a"] + x["b"]) / 2**0.5, name="f", cost=1, vectorized=True)],
    LAWS,
    ["y"],
)
RARE = {"p": bluest.Probability("y", above=3.7)}


def search(store):
    return bluest.estimate(PROBLEM, relative_tolerance=0.1, quantities=RARE, seed=0, store=store)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole")
    return store, search(store)


def without_a_frame(wanted):
    def damage(path):
        frames = list(records.read(path))
        lost = [frame for frame in frames if wanted(frame.header)][-2]
        return b"".join(frame.framed() for frame in frames if frame is not lost)

    return damage


DAMAGES = {
    "emptied": lambda path: b"",
    "halved": lambda path: path.read_bytes()[: path.stat().st_size // 2],
    "without its end": lambda path: path.read_bytes()[:-9],
    "without targeted runs": without_a_frame(lambda h: h.get("design", [""])[0] == "targeted"),
    "without samples": without_a_frame(lambda h: h.get("design", [""])[0] == "slices"),
    "without points": without_a_frame(lambda h: len(h.get("key", "")) == 24 and h["arrays"]),
}


@pytest.mark.parametrize("how", DAMAGES)
def test_a_question_refuses_a_damaged_search_and_the_estimate_repairs_it(whole, tmp_path, how):
    store, expected = shutil.copytree(whole[0], tmp_path / "store"), whole[1]
    assert expected.value["p"] == pytest.approx(st.norm.sf(3.7), rel=0.3)
    [path] = store.glob("runs/*.journal")
    path.write_bytes(DAMAGES[how](path))
    with pytest.raises(bluest.StoreError, match=r"damaged.* Repeat the estimate"):
        bluest.analyze(PROBLEM, store, quantities=RARE)
    with pytest.warns(bluest.BluestWarning, match="damaged"):
        bluest.read_runs(store)
    assert numbers(search(store)) == numbers(expected)
    assert bluest.analyze(PROBLEM, store, quantities=RARE).value == expected.value


@pytest.mark.parametrize("deleted", [False, True])
def test_lost_imports_stop_an_estimate_until_they_are_imported_again(tmp_path, deleted):
    a, b = np.random.default_rng(0).normal(size=(2, 60))
    table = {"a": a, "b": b, "y": (a + b) / 2**0.5}
    bluest.import_runs(PROBLEM, tmp_path, table)
    [path] = tmp_path.glob("runs/*.journal")
    path.unlink() if deleted else path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(bluest.StoreError, match="Import that table again"):
        bluest.estimate(PROBLEM, budget=20, store=tmp_path)
    assert bluest.import_runs(PROBLEM, tmp_path, table) == 60
    assert bluest.estimate(PROBLEM, budget=20, store=tmp_path).imported == {"f": 60}


def test_to_repeat_an_import_keeps_the_part_that_was_not_lost(tmp_path):
    cheap = bluest.Model(lambda given: given["a"], name="g", cost=0.1)
    problem, (a, b) = bluest.Problem([*PROBLEM.models, cheap], LAWS, ["y"]), np.eye(2)
    table = {"model": ["f", "g"], "a": a, "b": b, "y": [2**-0.5, 0]}
    bluest.import_runs(problem, tmp_path, table)
    [path] = tmp_path.glob("runs/*.journal")
    path.write_bytes(path.read_bytes()[:-9])
    assert bluest.import_runs(problem, tmp_path, table) == 1
    assert list(bluest.read_runs(tmp_path)["model"]) == ["f", "g"]
