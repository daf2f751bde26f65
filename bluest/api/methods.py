"""Which arguments belong to which method. Python, `study.toml` and a `Study` all go by this."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..adaptive.goal import TOLERANCES, TOTAL
from ..mlblue.allocation.allocate import allocate
from ..support import checks
from ..support.errors import InputError

PLANNING = tuple(inspect.signature(allocate).parameters)[1:]
FIXED_PLAN = (*PLANNING, "pilot_samples", "statistics", "on_plan")
ADAPTIVE = (*TOLERANCES, TOTAL, "budget", "max_samples", "points", "quantities", "learn")
REQUEST = (*FIXED_PLAN, *ADAPTIVE)
GOAL = (*TOLERANCES, TOTAL, "budget", "tau", "max_samples")


def method_asked(request: Mapping[str, Any], adaptive: bool | None) -> bool | None:
    """Return whether a request is for an adaptive estimate, or None if either method would do.

    `request` has the arguments that were given, and `adaptive` is the user's own choice, if any.
    """
    for name, value in (("adaptive", adaptive), ("learn", request.get("learn"))):
        if value not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {checks.shown(value)}.")
    for_a_plan = [name for name in request if name in FIXED_PLAN and name not in ADAPTIVE]
    for_rounds = [name for name in request if name in ADAPTIVE and name not in FIXED_PLAN]
    # A fixed plan has random points and no surrogate, so it can honour a request for those.
    if request.get("points") == "random":
        for_rounds.remove("points")
    if "learn" in request and not request["learn"]:
        for_rounds.remove("learn")
    if adaptive:
        if for_a_plan:
            raise InputError(
                f"{for_a_plan[0]} belongs to a fixed plan, and an adaptive estimate cannot honour "
                "it. Leave out either it or the request to be adaptive."
            )
        return True
    if adaptive is None and not for_a_plan:
        both_goals = "budget" in request and not request.keys().isdisjoint(TOLERANCES)
        return True if for_rounds or both_goals else None
    if for_rounds:
        cause = for_a_plan[0] if adaptive is None else "turning adaptive off"
        raise InputError(
            f"{for_rounds[0]} needs an adaptive estimate, but {cause} asks for a fixed plan. Leave "
            "out one of the two, which in a study may come from its preset or its file."
        )
    return False
