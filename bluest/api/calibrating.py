"""The call that infers the inputs from measurements."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..calibration.constants import TOLERANCE
from ..calibration.data import Data
from ..calibration.prediction import problem_of
from ..calibration.result import posterior_of
from ..execution.engines.conduct import Method, conduct
from ..execution.engines.options import Options, takes_options
from ..problem import Problem, checked_problem
from ..results.posterior import Posterior
from ..runs.source import Source
from ..support import checks
from ..support.frozen import settle


@takes_options
def calibrate(
    problem: Problem,
    data: Mapping[str, Any],
    *,
    noise: Any,
    tolerance: float | None = None,
    budget: float | None = None,
    **options: Any,
) -> Posterior:
    """Find the inputs that explain some measurements of the outputs, as their posterior.

    The problem's laws are the prior. Data that no input explains, or that lie far outside the
    prior, raise an `InputError`.

    Args:
        problem: The models, their outputs and their random input.
        data: By output, a number or an array of its shape. A further first axis holds repeated
            readings, and NaN is a missing one.
        noise: By output, the deviation of the readings' independent normal errors. It is a number,
            an array, or a law if it is to be inferred. It may stand alone for one measured output.
        tolerance: The largest `error`, in posterior deviations. Without a budget it is 0.25.
        budget: The largest cost.
    """
    shared = Options.of(options)
    estimator = calibration(problem, data, noise, tolerance, budget)
    return with_problem(conduct(problem, shared, lambda *_: Method(estimator, True)), problem)


def calibration(
    problem: Problem, data: Any, noise: Any, tolerance: Any = None, budget: Any = None
) -> Callable[[Source], Posterior]:
    """Check the arguments of `calibrate`, and return what makes its result from a source."""
    measured = Data(checked_problem(problem), data, noise)
    if tolerance is not None or budget is None:
        tolerance = checks.positive(TOLERANCE if tolerance is None else tolerance, "tolerance")
    budget = math.inf if budget is None else checks.positive(budget, "budget")
    return partial(posterior_of, data=measured, tolerance=tolerance, budget=budget)


def with_problem(posterior: Posterior, problem: Problem) -> Posterior:
    """Give a posterior its problem. Each rank does so itself, since models may not be pickled."""
    settle(posterior, problem=problem_of(problem, posterior))
    return posterior
