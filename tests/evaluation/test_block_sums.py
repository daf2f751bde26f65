import numpy as np
import pytest
from hypothesis import given, strategies

from bluest.evaluation.block_sums import BlockSums
from bluest.values.blocks import block_of, edges


@given(strategies.sets(strategies.integers(1, 639)), strategies.randoms())
def test_blocks_are_right_and_do_not_depend_on_how_samples_are_split(cuts, random):
    values = np.random.default_rng(0).normal(size=(640, 1, 2))
    succeeded = values[:, 0, 0] < 2

    def blocks(bounds):
        sums, pieces = BlockSums(4, kept=100, scalars=1), list(zip(bounds, bounds[1:]))
        random.shuffle(pieces)
        for a, b in pieces:
            sums.add(sums.summarise(a, values[a:b], succeeded[a:b]))
        return sums.blocks(640)

    whole = blocks([0, 640])
    np.testing.assert_equal(blocks([0, *sorted(cuts), 640]), whole)
    assert len(whole.counts) == block_of(640, 4) == 33
    np.testing.assert_equal(whole.values[:, 0], np.where(succeeded, values[:, 0, 0], np.nan)[:100])
    last = values[edges(4)[32] :, 0][succeeded[edges(4)[32] :]]
    assert whole.means[-1] == pytest.approx(last.mean(axis=0), rel=1e-12)
    assert whole.squares[-1] == pytest.approx(last.var(axis=0) * len(last), rel=1e-12)
