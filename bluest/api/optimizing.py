"""The call that chooses a design."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ..execution.engines.conduct import Method, conduct
from ..execution.engines.options import Options, takes_options
from ..optimization.request import DesignRequest
from ..optimization.result import optimum_of, with_design
from ..problem import Problem, checked_problem
from ..quantities import Quantity
from ..results.optimum import Optimum
from ..support.frozen import settle


@takes_options
def optimize(
    problem: Problem,
    *,
    over: Mapping[str, tuple[float, float]],
    minimize: str | None = None,
    maximize: str | None = None,
    quantities: Mapping[str, Quantity],
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    relative_tolerance: float | None = None,
    budget: float | None = None,
    **options: Any,
) -> Optimum:
    """Find the best design that keeps its limits, and confirm it by runs of the finest model.

    Args:
        problem: The models, their outputs and their random input.
        over: The lowest and the highest value of each design variable, which is an input that is a
            plain number.
        minimize: A formula of the design variables and of the quantities' names.
        maximize: The same, in place of `minimize`.
        quantities: A name for each quantity, such as a `Mean` or a `Probability`.
        at_most: Upper limits, by a quantity's name or by a formula of the design variables.
        at_least: Lower limits, in the same way.
        relative_tolerance: How far the objective may be from its best; by default 0.01.
        budget: The largest cost.
    """
    shared = Options.of(options)
    request = DesignRequest(
        checked_problem(problem),
        over=over,
        minimize=minimize,
        maximize=maximize,
        quantities=quantities,
        at_most=at_most,
        at_least=at_least,
        relative_tolerance=relative_tolerance,
        budget=budget,
    )
    method = Method(partial(optimum_of, request=request), adaptive=True)
    return with_its_problem(conduct(problem, shared, lambda *_: method), problem)


def with_its_problem(best: Optimum, problem: Problem) -> Optimum:
    """Give an optimum its problem. Each rank does so itself, since models may not be pickled."""
    settle(best, problem=with_design(problem, best.design, best.runs))
    return best
