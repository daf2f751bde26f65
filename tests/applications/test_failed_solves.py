"""A good input gives the same bits after a failed solve as before it."""

import contextlib

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

from bluest_applications.diffusion.inputs import Input, white_noise
from bluest_applications.diffusion.models import Diffusion
from bluest_applications.hodgkin_huxley.models import INPUTS, VARIANTS, Kind, Neuron
from bluest_applications.navier_stokes.channel import CHANNELS
from bluest_applications.navier_stokes.models import NavierStokes

from square_template import Plate


def assert_recovers(model, good, bad_inputs):
    before = model(good)
    assert np.isfinite(before).all()
    for bad in bad_inputs:
        with contextlib.suppress(PETSc.Error, ArithmeticError), np.errstate(all="ignore"):
            assert not np.isfinite(model(bad)).all()
        assert np.array_equal(model(good), before)


def test_template():
    bad = [[z, 0, 0, 0] for z in (-5000, np.nan, np.inf, -5000)]
    assert_recovers(Plate(4), [0.3, -1, 0.5, 1], bad)


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_diffusion(solver):
    load, theta = white_noise(np.random.default_rng(0), 16), np.array([0.2, -0.3, 0.1])
    bad = [Input(np.full_like(load, value), theta) for value in (-1e3, 1e3, np.nan, np.inf)]
    bad += [Input(1e4 * load, theta), Input(load, np.nan * theta)]
    assert_recovers(Diffusion(16, solver, MPI.COMM_SELF), Input(load, theta), bad)


def test_navier_stokes():
    good, *bad = ({"viscosity": value, "speed": 0.3} for value in (1e-3, np.nan, np.inf, 1e150))
    assert_recovers(NavierStokes(CHANNELS["16_neither"]), good, bad)


@pytest.mark.parametrize("variant", VARIANTS)
def test_hodgkin_huxley_across_lanes_and_blocks(variant):
    model, good = Neuron(Kind(False, True, 8), variant), [1.1, 40, 0.3]
    bad = [[np.nan, 40, 0.3], [1.1, np.nan, 0.3], [1.1, np.inf, 0.3], [1.1, 1e9, 0.3]]
    before = model(dict(zip(INPUTS, good)))
    found = model(dict(zip(INPUTS, np.transpose(bad * 17 + [good] * 70))))
    assert np.isnan(found[:68]).any(axis=1).all()
    assert (found[68:] == before).all()
