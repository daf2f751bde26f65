import io
import sys

import pytest

from bluest.execution.engines import progress
from bluest.execution.jobs import Job

from simulation import simulate


@pytest.mark.parametrize("ranks", [2, 32, 1024])
@pytest.mark.parametrize("misjudged", [1, 10])
def test_groups_whose_costs_differ_by_1e5_are_balanced(ranks, misjudged):
    seconds, counts = [10, 0.1, 1e-4], [3 * ranks + 1, 300 * ranks, 200_000 * ranks]
    costs = [seconds[0] * misjudged, *seconds[1:]]
    jobs = [Job("", (), count, 1, cost) for count, cost in zip(counts, costs)]
    assert simulate(jobs, seconds, ranks)[0] > 0.9


@pytest.mark.parametrize("terminal", [False, True])
def test_a_bar_on_a_terminal_and_sparse_lines_in_a_log(monkeypatch, terminal):
    stream, clock = io.StringIO(), iter(range(10_000))
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    shown = progress.Progress(shown=True)
    shown.start("Sampling", 3600)
    for left in range(3600, 0, -1):
        shown.update(left, left)
    shown.close()
    assert ("\r" in stream.getvalue()) == terminal
    assert terminal or 5 < stream.getvalue().count("left\n") < 20
