"""A failed write names its own cause."""

import errno
import os

import pytest

import bluest
from bluest.runs.store import records


@pytest.mark.parametrize(
    "number, words",
    [
        (errno.ENOENT, "another node's own disk"),
        (errno.EROFS, "Make the store writable"),
        (errno.EDQUOT, "Free some space"),
        (errno.EIO, "Check the file system"),
    ],
)
def test_the_remedy_fits_the_cause(tmp_path, monkeypatch, number, words):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(records, "append", fail)
    problem = bluest.Problem([bluest.Model(float, cost=1)], lambda rng: rng.random())
    with pytest.raises(bluest.StoreError, match=words) as caught:
        bluest.pilot(problem, 4, store=tmp_path)
    assert ("space" in str(caught.value)) == (number == errno.EDQUOT)
