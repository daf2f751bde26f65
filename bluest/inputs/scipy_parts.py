"""Checks the private part of SciPy that tells how Sobol points are scrambled."""

import functools

import numpy as np

from ..support.errors import BluestError

TRIED = "1.18"  # the latest SciPy that the tests have run with
SECOND_POINT = [0.5070137643904573, 0.1297325487097556]  # of two dimensions, with the seed 0


@functools.cache
def require_known_sobol() -> None:
    import scipy
    from scipy.stats import qmc  # slow to load

    try:
        engine = qmc.Sobol(2, bits=50, seed=np.random.default_rng(0))
        known = ((engine._shift ^ engine._sv[:, 0]) / 2**50).tolist() == SECOND_POINT
    except (AttributeError, TypeError, IndexError):
        known = False
    if not known:
        raise BluestError(
            f"SciPy {scipy.__version__} has changed its Sobol points, so a seed could give other "
            f"inputs than before. Upgrade bluest, or run: pip install 'scipy=={TRIED}.*'"
        )
