"""A search that is asked for again makes up for lost runs, and leaves other requests' runs."""

import numpy as np
import pytest
from scipy import stats

import bluest
from bluest.runs.store import records

from helpers import CALLS, STOP_AT, forget_calls, numbers, record_call

LAWS = {"rate": stats.norm(0, 0.4), "load": stats.lognorm(0.3, scale=2)}
RISK = {"risk": bluest.Probability("size", above=11.0)}


@pytest.fixture
def problem():
    forget_calls()

    def fine(given):
        record_call(given)
        return given["load"] * np.exp(given["rate"])

    def coarse(given):
        return given["load"] * (1 + given["rate"] / 2) ** 2

    return bluest.Problem(
        [bluest.Model(fine, cost=10), bluest.Model(coarse, cost=1)], LAWS, ["size"]
    )


def test_probes_that_a_kill_lost_are_run_again_after_the_search(problem, tmp_path):
    asked = {"mean": bluest.Mean("size"), **RISK}
    request = {"budget": 800, "quantities": asked, "seed": 0, "store": tmp_path}
    unbroken, table = bluest.estimate(problem, **request), bluest.read_runs(tmp_path)
    probes = table["sample"][(table["purpose"] == "probe") & (table["model"] == "coarse")]

    # The root has saved the search's end, but another rank has not yet saved its probes.
    (journal,) = tmp_path.rglob("*.journal")
    frames = list(records.read(journal))
    end = max(k for k, frame in enumerate(frames) if frame.header.get("key") == "search")
    saved = [
        frame.framed()
        for frame in frames[: end + 1]
        if frame.header.get("models") != ["coarse"] or frame.header["spans"][0][0] not in probes
    ]
    assert len(saved) <= end
    journal.write_bytes(b"".join(saved))

    np.testing.assert_equal(numbers(bluest.estimate(problem, **request)), numbers(unbroken))
    np.testing.assert_equal(bluest.read_runs(tmp_path), table)


@pytest.mark.parametrize("asked", [RISK, {"mean": bluest.Mean("size"), **RISK}])
def test_a_repeated_search_does_not_finish_the_round_of_a_larger_request(problem, tmp_path, asked):
    STOP_AT[0] = 600
    how = {"seed": 0, "store": tmp_path}
    first = bluest.estimate(problem, budget=800, quantities=asked, **how)
    with pytest.raises(KeyboardInterrupt):
        bluest.estimate(problem, budget=200_000, **how)
    CALLS.clear()
    again = bluest.estimate(problem, budget=800, quantities=asked, **how)
    assert len(CALLS) <= again.checked
    assert again.value["risk"] == pytest.approx(first.value["risk"], abs=4 * first.stderr["risk"])
