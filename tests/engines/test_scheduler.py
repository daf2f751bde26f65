import io
import sys

import numpy as np
import pytest
from hypothesis import given, strategies

from bluest.engines import progress
from bluest.evaluation.jobs import Job
from bluest.evaluation.moments import Forest, summarise
from bluest.values.layout import Layout

from helpers import monomials
from simulation import simulate


@pytest.mark.parametrize("ranks", [2, 32, 1024])
@pytest.mark.parametrize("misjudged", [1, 10])
def test_groups_whose_costs_differ_by_1e5_are_balanced(ranks, misjudged):
    seconds, counts = [10, 0.1, 1e-4], [3 * ranks + 1, 300 * ranks, 200_000 * ranks]
    costs = [seconds[0] * misjudged, *seconds[1:]]
    jobs = [Job("", (), count, 1, cost) for count, cost in zip(counts, costs)]
    assert simulate(jobs, seconds, ranks)[0] > 0.9


@given(strategies.sets(strategies.integers(1, 199)), strategies.randoms())
def test_moments_do_not_depend_on_how_samples_are_split(cuts, random):
    layout, values = Layout(monomials(2)), np.random.default_rng(0).normal(size=(200, 2, 1))
    succeeded = values[:, 0, 0] < 1

    def total(edges):
        forest, pieces = Forest(layout), list(zip(edges, edges[1:]))
        random.shuffle(pieces)
        for a, b in pieces:
            forest.add(summarise(a, values[a:b], succeeded[a:b], layout))
        assert len(forest.nodes) == 3  # 200 = 128 + 64 + 8
        return forest.total()

    whole = total([0, 200])
    np.testing.assert_equal(total([0, *sorted(cuts), 200]), whole)
    expected = np.cov(values[succeeded, :, 0].T) * (succeeded.sum() - 1)
    assert whole.squares[0, :, :, 0] == pytest.approx(expected, rel=1e-12)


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
