"""Checks the private parts of SciPy that we rely on, so that a change gives an error.

They tell a law's parameters, whether it has a formula for its quantiles, and how Sobol points are
scrambled.
"""

import functools
import math

import numpy as np

from ..support.errors import BluestError

TRIED = "1.18"  # the latest SciPy that the tests have run with
SECOND_POINT = [0.5070137643904573, 0.1297325487097556]  # of two dimensions, with the seed 0


def _changed(what: str) -> BluestError:
    import scipy

    return BluestError(
        f"SciPy {scipy.__version__} has changed {what}, so a seed could give other inputs than "
        f"before. Upgrade bluest, or run: pip install 'scipy=={TRIED}.*'"
    )


@functools.cache
def require_known_laws() -> None:
    from scipy import stats  # slow to load

    try:
        gamma, plain = type(stats.gamma), stats.rv_continuous
        known = [
            stats.gamma._parse_args(2, 3, scale=4) == ((2,), 3, 4),
            math.isclose(stats.poisson._pmf(0, 1.0), math.exp(-1)),
            *(
                getattr(gamma, name) is not getattr(plain, name)
                for name in ("_ppf", "_isf", "_rvs")
            ),
        ]
        if hasattr(stats, "Normal"):
            known.append((2 * stats.Normal())._dist._overrides("_icdf_formula"))
    except (AttributeError, TypeError):
        known = [False]
    if not all(known):
        raise _changed("the inside of its distributions")


@functools.cache
def require_known_sobol() -> None:
    from scipy.stats import qmc  # slow to load

    try:
        engine = qmc.Sobol(2, bits=50, seed=np.random.default_rng(0))
        known = ((engine._shift ^ engine._sv[:, 0]) / 2**50).tolist() == SECOND_POINT
    except (AttributeError, TypeError, IndexError):
        known = False
    if not known:
        raise _changed("its Sobol points")
