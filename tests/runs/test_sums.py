import numpy as np
import pytest
from hypothesis import given, strategies

from bluest.runs.blocks import block_of, edges
from bluest.runs.design import Design, Stream
from bluest.runs.layout import Layout
from bluest.runs.rows import Record, Rows
from bluest.runs.tally import Tally

from helpers import monomials

VALUES = np.random.default_rng(0).normal(size=(640, 2, 1))
GOOD = VALUES[:, 0, 0] < 2
SPLITS = given(strategies.sets(strategies.integers(1, 639)), strategies.randoms())


def tally_of(stream, cuts=(), random=None):
    tally, bounds = Tally(stream, Layout(monomials(2)), 100), [0, *sorted(cuts), 640]
    pieces = list(map(np.arange, bounds, bounds[1:]))
    for rows in random.sample(pieces, len(pieces)) if random else pieces:
        sums = tally.summarise(rows, VALUES[rows, : len(stream.models)], GOOD[rows])
        tally.add(Record(stream, [Rows(rows, VALUES[rows, 0], ~GOOD[rows])], sums))
    return tally


@SPLITS
def test_a_groups_moments_are_right_however_samples_are_split(cuts, random):
    stream = Stream.of_group("run", ("a", "b"))
    whole = tally_of(stream).total()
    np.testing.assert_equal(tally_of(stream, cuts, random).total(), whole)
    expected = np.cov(VALUES[GOOD, :, 0].T) * (GOOD.sum() - 1)
    assert whole.squares[0, 0] == pytest.approx(expected, rel=1e-12)


@SPLITS
def test_blocks_are_right_however_samples_are_split(cuts, random):
    stream = Stream(Design("random", grain=4), ("a",))
    whole = tally_of(stream).blocks(640)
    np.testing.assert_equal(tally_of(stream, cuts, random).blocks(640), whole)
    assert len(whole.counts) == block_of(640, 4) == 33
    np.testing.assert_equal(whole.values[:, 0], np.where(GOOD, VALUES[:, 0, 0], np.nan)[:100])
    last = VALUES[edges(4)[32] :, 0][GOOD[edges(4)[32] :]]
    assert whole.means[-1] == pytest.approx(last.mean(axis=0), rel=1e-12)
    assert whole.squares[-1] == pytest.approx(last.var(axis=0) * len(last), rel=1e-12)
