"""A field's modes give back a field of few dimensions."""

import numpy as np
import pytest

from bluest.surrogates.modes import Modes


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_two_modes_give_back_a_plane_in_any_unit_even_if_the_first_run_failed(unit):
    rng = np.random.default_rng(0)
    values = unit * rng.normal(size=(40, 2)) @ rng.normal(size=(2, 9))
    values[0] = np.nan
    modes = Modes({0: values}, rng.uniform(1, 2, 9))
    assert len(modes.shapes) == 2
    np.testing.assert_allclose(modes.scores(values) @ modes.shapes, values, atol=1e-9 * unit)
